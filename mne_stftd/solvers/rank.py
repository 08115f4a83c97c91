"""Choose the number of atoms from fits at successive ranks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .diagnostics import (
    core_consistency,
    dead_atoms,
    degenerate_pairs,
    explained_variance,
)
from .hals import CPFit
from .unfolding import Unfolding

MIN_CORCONDIA = 80.0
ACCEPTED = "accepted"

# Smaller gains are within the rounding of single-precision data.
_ROUNDING_GAIN = 1e-6
# Noise is seldom white, and a speck of it can pass every other test.
_MATERIAL_GAIN = 1e-3


class RankScore(NamedTuple):
    """One row of the table behind the choice."""

    n_components: int
    explained_variance: float
    corcondia: float
    converged: bool
    verdict: str


def score_ranks(data: Unfolding, fits: Sequence[CPFit]) -> list[RankScore]:
    """Judge fits of rising rank, each also against the ones before it."""
    scores = []
    best_loss = np.inf
    for fit in fits:
        corcondia = core_consistency(data, fit)
        gain = best_loss - fit.loss
        if dead_atoms(fit):
            verdict = "dead atom"
        elif degenerate_pairs(fit):
            verdict = "degenerate"
        elif corcondia < MIN_CORCONDIA:
            verdict = "low core consistency"
        elif gain < max(_gain_from_noise(data, fit), _ROUNDING_GAIN):
            verdict = "fits only noise"
        elif gain < min(_MATERIAL_GAIN, fit.loss):
            verdict = "negligible gain"
        else:
            verdict = ACCEPTED
        best_loss = min(best_loss, fit.loss)
        scores.append(
            RankScore(
                len(fit.weights),
                explained_variance(fit),
                corcondia,
                fit.converged,
                verdict,
            )
        )
    return scores


def choose_rank(scores: Sequence[RankScore]) -> int:
    """Give the index of the largest accepted rank, or else of the first.

    Core consistency is not monotone in the rank, so a failure does not end the search.
    """
    return max(
        (i for i, score in enumerate(scores) if score.verdict == ACCEPTED), default=0
    )


def _gain_from_noise(data: Unfolding, fit: CPFit) -> float:
    """Bound what one more atom could take from white noise of the residual's size.

    The best rank-one fit to unit noise has a norm below the sum of the roots of
    the sizes. Such an atom can pass the core consistency test by chance.
    """
    n_values = data.matrix.size if data.observed is None else data.observed.sum()
    n_parameters = len(fit.weights) * (sum(data.shape) - len(data.shape) + 1)
    return (
        max(fit.loss, 0)
        / max(n_values - n_parameters, 1)
        * np.sqrt(data.shape).sum() ** 2
    )
