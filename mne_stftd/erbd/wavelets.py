"""Complex Morlet coefficients of short trials, as products with banded matrices."""

import mne
import numpy as np

_FRAMES_PER_BLOCK = 24


class Wavelet:
    """One of MNE's zero-mean wavelets, at some samples of an epoch that is mirrored."""

    def __init__(
        self,
        sfreq: float,
        freq: float,
        n_cycles: float,
        n_samples: int,
        samples: np.ndarray,
    ) -> None:
        (wavelet,) = mne.time_frequency.morlet(sfreq, [freq], n_cycles, zero_mean=True)
        lags = len(wavelet) // 2 - np.arange(len(wavelet))
        self._blocks = []
        for first in range(0, len(samples), _FRAMES_PER_BLOCK):
            own = samples[first : first + _FRAMES_PER_BLOCK]
            # Next to zeros, a drift would be a step, which all frequencies would see.
            places = (own[:, None] + lags) % (2 * n_samples - 2)
            places = np.minimum(places, 2 * n_samples - 2 - places)
            start, size = places.min(), np.ptp(places) + 1
            flat = (places - start + size * np.arange(len(own))[:, None]).ravel()
            parts = [
                np.bincount(flat, np.tile(part, len(own)), len(own) * size).reshape(
                    -1, size
                )
                for part in (wavelet.real, wavelet.imag)
            ]
            matrix = np.stack(parts, axis=1).reshape(-1, size).astype(np.float32)
            self._blocks.append((2 * first, start, matrix))
        self._n_frames = len(samples)

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        """Turn (n_samples, n_signals) into (n_frames, 2, n_signals)."""
        out = np.empty((2 * self._n_frames, signals.shape[1]), signals.dtype)
        for row, start, matrix in self._blocks:
            own = signals[start : start + matrix.shape[1]]
            np.matmul(matrix, own, out=out[row : row + len(matrix)])
        return out.reshape(self._n_frames, 2, -1)
