"""Data with a known truth for the bootstrap, and the coverage of its intervals."""

import numpy as np
import tensorly
from scipy.signal import lfilter

import mne_stftd as st


def autocorrelated(rng, shape, memory):
    """Give noise of unit variance whose neighbours in time correlate by ``memory``."""
    warm = rng.standard_normal((*shape[:-1], shape[-1] + 100))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], warm)[..., 100:]


def make_series(seed, n_times, memory):
    """Give three atoms in 30 % noise, and their true topographies and spectra."""
    rng = np.random.default_rng(seed)
    true = [0.1 + rng.random((size, 3)) ** 2 for size in (12, 15)]
    true = [factor / np.linalg.norm(factor, axis=0) for factor in true]
    courses = np.exp(0.6 * autocorrelated(rng, (3, n_times), memory)).T
    data = tensorly.cp_to_tensor((None, [*true, courses]))
    noise = autocorrelated(rng, data.shape, memory)
    return data + 0.3 * np.sqrt(np.mean(data**2)) * noise, true


def coverage(data, true, seed, **options):
    """Give the share of the true signatures' entries that their intervals hold."""
    model = st.PARAFAC(true[0].shape[1], rng=seed).fit(data)
    validation = model.validate(data, n_components=[], n_init=1, **options)
    order = ((true[0].T @ model.spatial_) * (true[1].T @ model.spectral_)).argmax(
        axis=1
    )
    held = [
        (bounds[0][:, order] <= factor) & (factor <= bounds[1][:, order])
        for bounds, factor in zip(validation.intervals.values(), true, strict=True)
    ]
    return np.vstack(held).mean()
