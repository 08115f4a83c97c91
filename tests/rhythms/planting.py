"""Rhythms with a known truth, planted in real EEG or in noise."""

from typing import NamedTuple

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import welch


class Planted(NamedTuple):
    raw: mne.io.BaseRaw
    freq: float
    envelope: np.ndarray
    topography: np.ndarray
    signal: np.ndarray
    """Times the topography, it is what was added."""


def pink(rng, n_signals, n_samples, sfreq, exponent=1.0):
    """Give signals whose power falls as a power of the frequency."""
    freqs = np.fft.rfftfreq(n_samples, 1 / sfreq)
    spectrum = np.fft.rfft(rng.standard_normal((n_signals, n_samples)))
    gains = np.maximum(freqs, freqs[1]) ** (-np.reshape(exponent, (-1, 1)) / 2)
    return np.fft.irfft(spectrum * gains, n_samples)


def mixed_noise(seed, n_channels=19, seconds=60, sfreq=128.0, exponent=1.0):
    """Give spatially mixed 1/f noise. Without positions, any peak can be a rhythm."""
    rng = np.random.default_rng(seed)
    sources = pink(rng, n_channels, round(seconds * sfreq), sfreq, exponent)
    data = 5e-6 * rng.standard_normal((n_channels, n_channels)) @ sources
    info = mne.create_info(n_channels, sfreq, "eeg")
    return mne.io.RawArray(data, info, verbose="error")


def slow_noise(rng, times, seconds):
    """Give Gaussian noise of unit variance that is smooth over this many seconds."""
    noise = gaussian_filter1d(
        rng.standard_normal(int(10 * times[-1]) + 2), 10 * seconds
    )
    return np.interp(times, np.arange(len(noise)) / 10, noise / noise.std())


def plant(raw, topography, freq, level_db, rng, kind=0):
    """Add a waxing and waning rhythm to a copy.

    At 0 dB it has the power that its best channel has within 1 Hz of it. That is a
    median over time, so artifacts do not make the task easier. The kinds differ in
    their envelope, and in how far their frequency wanders.
    """
    times, sfreq = raw.times, raw.info["sfreq"]
    envelope, wander = [
        (np.exp(0.6 * slow_noise(rng, times, 1)), 0.25),
        (np.maximum(slow_noise(rng, times, 2) + 0.5, 0), 0.3),
        (np.abs(slow_noise(rng, times, 1)) + 0.1, 0.0),
    ][kind % 3]
    cycles = np.cumsum(freq + wander * slow_noise(rng, times, 0.5)) / sfreq
    signal = envelope * np.cos(2 * np.pi * cycles)
    best, data = np.abs(topography).argmax(), raw.get_data()
    freqs, density = welch(
        data[best], sfreq, nperseg=round(2 * sfreq), average="median"
    )
    size = np.sqrt(2 * density[np.abs(freqs - freq) <= 1].mean()) * 10 ** (
        level_db / 20
    )
    signal *= size / signal.std() / abs(topography[best])
    planted = mne.io.RawArray(
        data + np.outer(topography, signal), raw.info, verbose="error"
    )
    return Planted(planted, freq, envelope, topography, signal)


def plant_dipole(raw, forward, level_db, seed):
    """Plant a rhythm of 5-18 Hz from a random dipole, and give its position too."""
    rng = np.random.default_rng(seed)
    source = rng.integers(forward["nsource"])
    topography = forward["sol"]["data"][:, 3 * source : 3 * source + 3] @ rng.normal(
        size=3
    )
    # Some files end flat, where the rhythm would be alone.
    raw = raw.copy().crop(0, min(raw.times[-1] - 2.5, 120 if seed % 2 else np.inf))
    planted = plant(
        raw, topography - topography.mean(), rng.uniform(5, 18), level_db, rng, seed
    )
    return planted, forward["source_rr"][source]


def find_planted(model, planted):
    """Give the rhythm within 1 Hz whose course correlates best, if at 0.7 or more."""
    table = model.to_data_frame().query("label == 'rhythm'")
    near = table.index[(table["peak_freq"] - planted.freq).abs() <= 1]
    envelope = np.interp(model.times_, planted.raw.times, planted.envelope)
    scores = {
        atom: np.corrcoef(envelope, model.temporal_[:, atom])[0, 1] for atom in near
    }
    best = max(scores, key=scores.get, default=None)
    return best if best is not None and scores[best] >= 0.7 else None


def atom_like(model, topography):
    """Give the atom whose map is most like a topography, and their correlation."""
    scores = np.abs(np.corrcoef(topography, model.spatial_.T)[0, 1:])
    return int(scores.argmax()), scores.max()


def with_added(raw, topography, signal):
    data = raw.get_data() + np.outer(topography, signal)
    return mne.io.RawArray(data, raw.info, verbose="error")
