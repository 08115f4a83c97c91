"""Small recordings and tensors whose truth is known."""

import mne
import numpy as np
import tensorly
from tensorly.metrics import congruence_coefficient

NAMES = ["Fp1", "Fz", "C3", "C4", "Pz", "P7", "O1", "O2"]
ALPHA_MAP = np.array([0.0, 0.1, 0.2, 0.2, 0.6, 0.5, 1.0, 0.8])
THETA_MAP = np.array([0.6, 1.0, 0.4, 0.4, 0.1, 0.0, 0.0, 0.0])


def alpha_envelope(times):
    return 1.1 + np.sin(2 * np.pi * times / 13)


def theta_envelope(times):
    return 1.1 + np.cos(2 * np.pi * times / 7)


def make_raw(
    seconds=40, sfreq=100.0, names=NAMES, types="eeg", first_samp=0, noise=0.03, seed=0
):
    """Give 10 Hz at O1 and 5 Hz at Fz, which wax and wane, in volts."""
    times = np.arange(round(seconds * sfreq)) / sfreq
    data = 1.5 * np.outer(
        ALPHA_MAP, alpha_envelope(times) * np.sin(2 * np.pi * 10 * times)
    )
    data += np.outer(THETA_MAP, theta_envelope(times) * np.sin(2 * np.pi * 5 * times))
    data = np.resize(data, (len(names), len(times)))
    data += noise * np.random.default_rng(seed).standard_normal(data.shape)
    info = mne.create_info(list(names), sfreq, types)
    return mne.io.RawArray(1e-5 * data, info, first_samp, verbose="error")


def with_data(raw, data):
    """Give a Raw like ``raw`` that holds other samples."""
    return mne.io.RawArray(data, raw.info, raw.first_samp).set_annotations(
        raw.annotations
    )


def make_tensor(shape, rank, noise=0.0, signed=False, seed=0):
    """Give ``rank`` atoms plus noise of this relative norm, and their factors."""
    rng = np.random.default_rng(seed)
    factors = [
        rng.standard_normal((n, rank)) if signed else rng.random((n, rank)) ** 2
        for n in shape
    ]
    data = tensorly.cp_to_tensor((None, factors))
    errors = rng.standard_normal(shape)
    return data + noise * errors * np.linalg.norm(data) / np.linalg.norm(
        errors
    ), factors


def similarity(found, true):
    """Give TensorLy's congruence between two lists of factors, from 0 to 1."""
    return congruence_coefficient(list(found), list(true))[0]


def assert_same_atoms(first, second, gain=1, tolerance=1e-4):
    assert first.n_components_ == second.n_components_
    for dim, factor in first.factors_.items():
        expected = factor * (gain if dim == "time" else 1)
        np.testing.assert_allclose(
            second.factors_[dim],
            expected,
            rtol=0,
            atol=tolerance * np.abs(expected).max(),
        )
