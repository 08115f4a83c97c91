from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_stftd.solvers.diagnostics import (
    core_consistency,
    dead_atoms,
    degenerate_pairs,
    worst_match,
)
from mne_stftd.solvers.hals import CPFit

from ..synthetic import make_tensor
from .test_cp import solver


@pytest.mark.parametrize("shape", [(6, 7, 8), (9, 4, 5), (4, 5, 6, 5)])
@pytest.mark.parametrize("rank", [1, 2, 4])
def test_corcondia_equals_the_literal_regression(shape, rank):
    data, _ = make_tensor(shape, 3, noise=0.2)
    fitter = solver(data)
    fit = fitter.fit(rank)
    factors = [factor.T * fit.weights ** (1 / data.ndim) for factor in fit.factors]
    core = np.linalg.lstsq(reduce(np.kron, factors), data.ravel())[0].reshape(
        [rank] * data.ndim
    )
    core[np.diag_indices(rank, data.ndim)] -= 1
    assert_allclose(
        core_consistency(fitter.data, fit),
        100 * (1 - np.sum(core**2) / rank),
        rtol=1e-6,
    )


def test_corcondia_with_missing_values_still_finds_the_rank():
    data, _ = make_tensor((10, 12, 30), 3, noise=0.1, signed=True)
    data[np.random.default_rng(0).random(data.shape) < 0.2] = np.nan
    fitter = solver(data, nonneg=False)
    assert core_consistency(fitter.data, fitter.fit(3)) > 99
    assert core_consistency(fitter.data, fitter.fit(5)) < 80


def test_planted_faults_are_found():
    first, second = np.eye(2)
    pair = np.array([first, first, second])
    fit = CPFit(np.array([5, 5, 1e-9]), [pair, pair, np.array([first, -first, second])])
    assert degenerate_pairs(fit) == [(0, 1)]
    assert dead_atoms(fit) == [2]


def test_the_worst_match_ignores_order_and_sign():
    atoms = np.eye(3)
    other = np.array([[0, -1, 0], [0.8, 0, 0.6], [0, 0, 1]])
    assert_allclose(worst_match([atoms, atoms], [other, other]), 0.64)
