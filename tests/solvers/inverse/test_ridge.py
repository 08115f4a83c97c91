import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_stftd.solvers.inverse.ridge import STRENGTHS, RidgeInverse

from .grids import dense_design, small_problem


def dense_inverse(gains, operator, strength):
    flat, weights = gains.reshape(len(gains), -1), np.kron(operator, np.eye(3))
    weight = strength * dense_design(gains, operator)[1]
    return np.linalg.solve(flat.T @ flat + weight * weights.T @ weights, flat.T)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_it_solves_the_normal_equations(order):
    gains, graph, operators, target = small_problem(order)
    data = np.c_[target, target[::-1] + 1j * target]
    strengths = np.array([0.1, 1e-3])
    found = RidgeInverse(gains, graph, order).solve(data, strengths)
    for column, strength in enumerate(strengths):
        expected = dense_inverse(gains, operators[order], strength) @ data[:, column]
        assert_allclose(found[..., column].ravel(), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_strength_has_the_lowest_gcv_of_the_hat_matrix(seed):
    gains, graph, operators, target = small_problem(seed)
    hats = [
        gains.reshape(14, -1) @ dense_inverse(gains, operators[2], strength)
        for strength in STRENGTHS
    ]
    residuals = np.array([np.sum((target - hat @ target) ** 2) for hat in hats])
    traces = np.trace(hats, axis1=1, axis2=2)
    best = np.argmin(residuals / (14 - traces) ** 2)
    inverse = RidgeInverse(gains, graph, 2)
    chosen = inverse.choose(target[:, None])
    assert chosen == STRENGTHS[best]
    assert_allclose(
        np.ravel(inverse.describe(target[:, None], chosen)),
        [residuals[best], traces[best]],
        rtol=1e-5,
    )
