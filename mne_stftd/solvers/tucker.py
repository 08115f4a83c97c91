"""The general Tucker model, through TensorLy. Import this module late."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorly
from tensorly.decomposition import non_negative_tucker_hals, tucker
from tensorly.tenalg import multi_mode_dot

from .unfolding import Unfolding

_MAX_FILLINGS = 200
_ITERATIONS_PER_FILLING = 3


@dataclass
class TuckerFit:
    """A core, in the data's unit, and factors as (size, rank) of unit norm."""

    core: np.ndarray
    factors: list[np.ndarray]
    loss: float
    converged: bool


def fit_tucker(
    tensor: np.ndarray,
    ranks: Sequence[int],
    *,
    nonneg: bool,
    tol: float,
    max_iter: int,
    seed: int,
) -> TuckerFit:
    """Fit orthogonal factors with a free core, or make both non-negative."""
    data = Unfolding(tensor)
    whole = data if data.observed is None else data.filled()
    # TensorLy's floors and tolerances are absolute, and suit values near one.
    size = data.matrix_norm / np.sqrt(data.n_values)
    values = (whole.matrix / np.float64(size)).reshape(tensor.shape)
    missing = np.isnan(tensor)
    has_gaps = data.observed is not None
    start: Any = "random"
    loss, converged = np.inf, False
    for _ in range(min(_MAX_FILLINGS, max_iter) if has_gaps else 1):
        limit = _ITERATIONS_PER_FILLING if has_gaps else max_iter
        method = non_negative_tucker_hals if nonneg else tucker
        with tensorly.backend_context("numpy"), np.errstate(invalid="ignore"):
            start, errors = method(
                values,
                list(ranks),
                n_iter_max=limit,
                init=start,
                tol=tol,
                random_state=seed % 2**32,
                return_errors=True,
            )
            model = tensorly.tucker_to_tensor(start)
        values[missing] = model[missing]
        before, loss = loss, float(np.sum((values - model) ** 2) / data.n_values)
        converged = (
            before - loss <= max(tol, 1e-5 * loss)
            if has_gaps
            else len(errors) < max_iter
        )
        if converged:
            break
    core, factors = start
    core, factors = _standardize(core, factors, nonneg)
    return TuckerFit(
        core * (size * data.norm / data.matrix_norm), factors, loss, converged
    )


def _standardize(
    core: np.ndarray, factors: list[np.ndarray], nonneg: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Give unit columns with positive sums, ordered by their slices of the core."""
    norms = [np.linalg.norm(factor, axis=0) for factor in factors]
    core = multi_mode_dot(core, [np.diag(own) for own in norms])
    factors = [
        f / np.where(own > 0, own, 1) for f, own in zip(factors, norms, strict=True)
    ]
    for mode, factor in enumerate(factors):
        slices = tensorly.unfold(core, mode)
        if nonneg:
            turn = np.eye(len(slices))[
                :, np.argsort(-np.linalg.norm(slices, axis=1), kind="stable")
            ]
        else:
            # Any rotation fits as well. This one makes the core's slices orthogonal.
            turn = np.linalg.eigh(slices @ slices.T)[1][:, ::-1]
            turn = turn * np.where((factor @ turn).sum(axis=0) < 0, -1, 1)
        factors[mode], core = factor @ turn, multi_mode_dot(core, [turn.T], [mode])
    return core, factors
