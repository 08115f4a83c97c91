"""Whether atoms come back when the data are split in two."""

from collections.abc import Callable, Sequence

import numpy as np

from .cp import CPSolver
from .diagnostics import worst_match
from .hals import CPFit

# Runs, because neighbouring frames share their noise. Many, so that each half sees
# every state of the recording.
_N_RUNS = 20
MIN_SLICES = 4

MakeSolver = Callable[[np.ndarray], CPSolver]
Signatures = list[np.ndarray]


def without_mode(fit: CPFit, mode: int) -> Signatures:
    """Give the signatures that every part of ``mode`` shares."""
    return fit.factors[:mode] + fit.factors[mode + 1 :]


def fit_halves(
    tensor: np.ndarray, mode: int, ranks: Sequence[int], make_solver: MakeSolver
) -> dict[int, tuple[Signatures, Signatures]]:
    """Fit alternate runs of ``mode`` apart. Give nothing if it cannot be split."""
    size = tensor.shape[mode]
    if size < MIN_SLICES:
        return {}
    first = np.arange(size) * min(_N_RUNS, size) // size % 2 == 0
    halves = []
    for half in (first, ~first):
        part = tensor.compress(half, axis=mode)
        if is_empty(part):
            return {}
        solver = make_solver(part)
        halves.append([without_mode(solver.fit(rank), mode) for rank in ranks])
        del part, solver
    return dict(zip(ranks, zip(*halves, strict=True), strict=True))


def split_half_agreement(
    tensor: np.ndarray, mode: int, rank: int, make_solver: MakeSolver
) -> float:
    """Give the worst match between the halves' atoms, or NaN without halves.

    A match is the product of the cosines between two atoms' signatures in the
    other modes.
    """
    halves = fit_halves(tensor, mode, [rank], make_solver)
    return worst_match(*halves[rank]) if halves else np.nan


def is_empty(tensor: np.ndarray) -> bool:
    """Whether every value is zero or missing."""
    return not (
        np.fmax.reduce(tensor, axis=None) > 0 or np.fmin.reduce(tensor, axis=None) < 0
    )
