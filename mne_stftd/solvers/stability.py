"""Whether atoms come back when the data are split in two."""

from collections.abc import Callable

import numpy as np

from .cp import CPSolver
from .diagnostics import worst_match

# Runs, because neighbouring frames share their noise. Many, so that each half sees
# every state of the recording.
_N_RUNS = 20
_MIN_SLICES = 4


def split_half_agreement(
    tensor: np.ndarray,
    mode: int,
    rank: int,
    make_solver: Callable[[np.ndarray], CPSolver],
) -> float:
    """Fit alternate runs of ``mode`` apart, and give the worst match between atoms.

    A match is the product of the cosines between two atoms' signatures in the
    other modes. It is NaN where the tensor cannot be split.
    """
    size = tensor.shape[mode]
    if size < _MIN_SLICES:
        return np.nan
    first = np.arange(size) * min(_N_RUNS, size) // size % 2 == 0
    signatures = []
    for half in (first, ~first):
        part = tensor.compress(half, axis=mode)
        if not (
            np.fmax.reduce(part, axis=None) > 0 or np.fmin.reduce(part, axis=None) < 0
        ):
            return np.nan
        factors = make_solver(part).fit(rank).factors
        signatures.append(factors[:mode] + factors[mode + 1 :])
    return worst_match(*signatures)
