"""The PARAFAC loop: hierarchical alternating least squares with extrapolation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from .regression import improve_factor, pair_products, unpack_pairs
from .unfolding import COLUMNS, ROWS, Sketch, Unfolding, contract, khatri_rao

# The loss is a difference of terms of order one, so it cannot resolve less.
LOSS_RESOLUTION = 1e-15


@dataclass
class CPFit:
    """A sum of atoms, each a weight times an outer product of unit vectors."""

    weights: np.ndarray
    factors: list[np.ndarray]
    loss: float = np.inf
    """The residual sum of squares, as a share of the data's."""
    converged: bool = False
    history: list[float] = field(default_factory=list)
    """The loss after each iteration."""


def run_hals(
    data: Unfolding | Sketch,
    start: CPFit,
    nonneg: Sequence[bool],
    *,
    tol: float,
    max_iter: int,
) -> CPFit:
    """Iterate from ``start`` until the loss falls by less than ``tol`` of itself.

    Each sweep starts a step further along the last one's direction. A sweep that
    raises the loss is discarded, so it never rises.
    """
    previous, current = start, _sweep(data, start, nonneg)
    history = [current.loss]
    momentum, streak, small_gains = 0.0, 0, 0
    # Two small gains in a row, because one may be an overshoot that broke even.
    while len(history) < max_iter and small_gains < 2:
        trial = _sweep(data, _extrapolate(previous, current, momentum, nonneg), nonneg)
        gain = current.loss - trial.loss
        if gain >= 0 or not momentum:
            small = gain <= tol * max(current.loss, 0) + LOSS_RESOLUTION
            small_gains = small_gains + 1 if small else 0
        if gain >= 0:
            previous, current = current, trial
            streak += 1
            momentum = streak / (streak + 2)
        else:
            streak //= 2
            momentum = 0.0
        history.append(current.loss)
    current.converged, current.history = small_gains >= 2, history
    return current


def _extrapolate(
    previous: CPFit, current: CPFit, momentum: float, nonneg: Sequence[bool]
) -> CPFit:
    if not momentum:
        return current
    weights = np.maximum(
        current.weights + momentum * (current.weights - previous.weights), 0
    )
    factors = []
    for old, new, clip in zip(previous.factors, current.factors, nonneg, strict=True):
        ahead = new - old
        ahead *= momentum
        ahead += new
        if clip:
            np.maximum(ahead, 0, out=ahead)
        _normalize(ahead, fallback=new)
        factors.append(ahead)
    return CPFit(weights, factors)


def _sweep(data: Unfolding | Sketch, fit: CPFit, nonneg: Sequence[bool]) -> CPFit:
    """Update every mode once. The weights travel with the mode being updated."""
    weights, factors = fit.weights, list(fit.factors)
    grams = [factor @ factor.T for factor in factors]
    observed = data.observed if isinstance(data, Unfolding) else None
    for side in (COLUMNS, ROWS):
        modes, others = data.sides[side], data.sides[1 - side]
        fixed = khatri_rao([factors[m] for m in others])
        partial = data.contract(side, fixed)
        if observed is not None:
            partial_gram = contract(observed, side, pair_products(fixed))
        for mode in modes:
            target = _reduce(partial, [factors[m] for m in modes], mode - modes.start)
            if observed is None:
                gram = reduce(np.multiply, grams[:mode] + grams[mode + 1 :])
            else:
                pairs = [pair_products(factors[m]) for m in modes]
                gram = unpack_pairs(_reduce(partial_gram, pairs, mode - modes.start))
            scaled = improve_factor(
                factors[mode] * weights[:, None], target, gram, nonneg[mode]
            )
            weights = _normalize(scaled, fallback=factors[mode])
            factors[mode] = scaled
            grams[mode] = scaled @ scaled.T
    last = factors[mode] * weights[:, None]
    fitted = gram @ last if gram.ndim == 2 else np.einsum("rsi,si->ri", gram, last)
    return CPFit(weights, factors, 1 + float(np.vdot(last, fitted - 2 * target)))


def _reduce(partial: np.ndarray, factors: list[np.ndarray], keep: int) -> np.ndarray:
    """Contract a side's partial product with all of its factors but one."""
    rank = len(partial)
    if keep > 0:
        before = khatri_rao(factors[:keep])
        partial = before[:, None, :] @ partial.reshape(rank, before.shape[1], -1)
    if keep < len(factors) - 1:
        after = khatri_rao(factors[keep + 1 :])
        partial = partial.reshape(rank, -1, after.shape[1]) @ after[:, :, None]
    return partial.reshape(rank, -1)


def _normalize(factor: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Scale each signature to unit norm in place, and return the norms."""
    norms = np.sqrt(np.vecdot(factor, factor))
    if norms.all():
        factor *= 1 / norms[:, None]
    else:
        # An atom at zero keeps its direction, so a later update can revive it.
        alive = norms > 0
        factor[alive] /= norms[alive, None]
        factor[~alive] = fallback[~alive]
    return norms
