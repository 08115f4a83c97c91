"""The solver, against the literal loss, a known mixture and SciPy's optimiser."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy.optimize import minimize

from mne_stftd.solvers.cross.coefs import cross_spectra, mix
from mne_stftd.solvers.cross.reliability import source_errors
from mne_stftd.solvers.cross.unmixing import (
    diagonalize,
    equalize,
    newton_step,
    unmix,
    whitening_filters,
)


def draw(rng, spectra, courses):
    """Give circular Gaussian sources with the variances b(f) c(t)."""
    variances = spectra[:, :, None] * courses[:, None]
    parts = rng.standard_normal((2, *variances.shape))
    return (np.sqrt(variances / 2) * (parts[0] + 1j * parts[1])).astype(np.complex64)


def separate(coefs):
    coefs = equalize(coefs)
    return unmix(coefs, whitening_filters(coefs))


def leakage(filters, mixing):
    """Give the largest share of an estimated source's power that is another's."""
    power = (filters @ mixing) ** 2
    assert len(set(power.argmax(axis=1))) == len(power)
    return (1 - power.max(axis=1) / power.sum(axis=1)).max()


def test_cross_spectra_are_the_mean_of_the_outer_products():
    coefs = draw(np.random.default_rng(0), np.ones((3, 4)), np.ones((3, 5)))
    for freq, matrix in enumerate(cross_spectra(coefs)):
        products = [np.outer(x, x.conj()).real for x in coefs[:, freq].T]
        np.testing.assert_allclose(matrix, np.mean(products, axis=0), atol=1e-6)


@given(seed=some.integers(0, 999))
def test_the_step_solves_each_pairs_system(seed):
    rng = np.random.default_rng(seed)
    gradient, hessian = rng.standard_normal((4, 4)), rng.uniform(1.2, 5, (4, 4))
    step = newton_step(gradient, hessian)
    assert not np.diag(step).any()
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        system = [[hessian[i, j], 1], [1, hessian[j, i]]]
        expected = -np.linalg.solve(system, [gradient[i, j], gradient[j, i]])
        np.testing.assert_allclose([step[i, j], step[j, i]], expected)


def test_the_first_stage_reaches_the_minimum_that_scipy_finds():
    rng = np.random.default_rng(0)
    sources = draw(rng, rng.lognormal(size=(4, 12)), np.ones((4, 30)))
    matrices = cross_spectra(mix(np.eye(4) + 0.4 * rng.normal(size=(4, 4)), sources))

    def loss(filters):
        filters = filters.reshape(4, 4)
        logs = [np.log(np.diag(filters @ m @ filters.T)).sum() for m in matrices]
        return np.mean(logs) - 2 * np.log(abs(np.linalg.det(filters)))

    best = minimize(loss, np.eye(4).ravel()).fun
    assert best < loss(np.eye(4)) - 1
    assert loss(diagonalize(matrices)[0]) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("differ_in", ["spectrum", "course"])
@given(seed=some.integers(0, 999))
def test_sources_that_differ_in_either_are_separated(differ_in, seed):
    rng = np.random.default_rng(seed)
    spectra, courses = np.ones((5, 40)), np.ones((5, 150))
    varying = spectra if differ_in == "spectrum" else courses
    varying *= rng.lognormal(sigma=0.8, size=varying.shape)
    mixing = np.eye(5) + 0.3 * rng.standard_normal((5, 5))
    unmixing = separate(mix(mixing, draw(rng, spectra, courses)))
    assert unmixing.converged
    assert leakage(unmixing.filters, mixing) < 0.02


def test_the_rank_is_found_beside_a_very_loud_channel():
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((8, 6)) * np.c_[[3000, *[1] * 7]]
    sources = draw(rng, rng.lognormal(size=(6, 40)), np.ones((6, 100)))
    assert leakage(separate(mix(mixing, sources)).filters, mixing) < 0.02


def test_the_blocks_predict_the_patterns_true_error():
    rng = np.random.default_rng(0)
    mixing = np.eye(6) + 0.3 * rng.standard_normal((6, 6))
    spectra, predicted, actual = rng.lognormal(sigma=0.4, size=(6, 40)), [], []
    for _ in range(40):
        filters, steps, *_ = separate(
            mix(mixing, draw(rng, spectra, np.ones((6, 120))))
        )
        patterns = np.linalg.inv(filters).T
        predicted.append(source_errors(patterns, steps))
        actual.append(1 - np.abs(np.corrcoef(patterns, mixing.T)[:6, 6:]).max(axis=1))
    assert np.mean(predicted) == pytest.approx(np.mean(actual), rel=0.3)
