"""Products of complex Fourier coefficients, done in real arithmetic.

The mixing is real, so it treats real and imaginary parts alike. Viewing them as twice
as many real frames halves the cost of every product.
"""

import numpy as np

# Power below this share of a spectrum's peak counts as that share. A simulation without
# noise has only rounding errors there, which must not pass for sources or peaks.
POWER_FLOOR = 1e-7


def as_real(coefs: np.ndarray) -> np.ndarray:
    """View (n_signals, n_freqs, n_frames) as one real row for each signal."""
    return coefs.view(np.float32).reshape(len(coefs), -1)


def mix(matrix: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Give the coefficients of the signals that the rows of a real matrix combine."""
    mixed = matrix.astype(np.float32) @ as_real(coefs)
    return mixed.view(np.complex64).reshape(len(matrix), *coefs.shape[1:])


def power_of(coefs: np.ndarray) -> np.ndarray:
    """Give the squared magnitudes."""
    power = np.abs(coefs)
    return np.square(power, out=power)


def cross_spectra(coefs: np.ndarray) -> np.ndarray:
    """Give the mean of Re(x xᴴ) over the frames, as (n_freqs, n_signals, n_signals)."""
    by_freq = coefs.view(np.float32).swapaxes(0, 1)
    return by_freq @ by_freq.swapaxes(1, 2) / np.float32(coefs.shape[2])
