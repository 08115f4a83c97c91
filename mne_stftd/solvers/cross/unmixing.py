"""Find the sources by maximising the Whittle likelihood.

With the filters W = A⁻¹ and the sources y = W x, the loss is::

    L = mean over f, t of Σ_k (|y_k|² / v_k + log v_k) - 2 log |det W|

Every cell is weighed by its own variance v_k(f, t) = b_k(f) c_k(t), so a quiet rhythm
counts as much as a loud one. W is updated to (I + D) W, by the quasi-Newton step of
Pham and Cardoso (2001).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .coefs import POWER_FLOOR, as_real, cross_spectra, mix, power_of

# Directions with less than this share of the largest variance are rounding errors. It
# is the limit beyond which MNE's ICA warns of an unstable mixing matrix.
_RANK_TOL = 1e-6
# Each frequency's cross-spectrum must have full rank, or the loss has no minimum. A
# frame gives it two real samples, and this leaves a margin of 60 %.
MAX_SOURCES_PER_FRAME = 1.25
# A course of mean 1 has this added, or single quiet frames would decide the fit. With a
# fifth of it, the rhythms of real recordings recurred no more often.
_COURSE_FLOOR = 1.0
# Two sources with one spectrum and course leave a pair's Hessian singular. As in Picard
# (Ablin et al. 2018), its eigenvalues are raised to a floor.
_MIN_EIGENVALUE = 0.05
# A stage ends when the loss of a source falls by less than this, several times running.
# Twenty times less found no more planted rhythms, and took twice as long.
_SPECTRA_TOL, _COURSES_TOL, _PATIENCE = 5e-5, 2e-4, 3
# For each stage. Real recordings need well under 100 in both together.
MAX_ITER = 300
_STEP_SIZES = 0.5 ** np.arange(8)
# The stretches of time whose disagreement gives the filters' errors. A convention.
N_BLOCKS = 12


class Unmixing(NamedTuple):
    """The sources of a set of channels."""

    filters: np.ndarray
    """W, as (n_sources, n_channels)."""
    block_steps: np.ndarray
    """The D that each block of time asks for, as (n_blocks, n_sources, n_sources).

    Their squares add up to the sampling variance of W's relative error.
    """
    n_iter: int
    converged: bool


def equalize(coefs: np.ndarray) -> np.ndarray:
    """Divide each frequency, and then each frame, by its level over all channels.

    The model absorbs both factors. Without them, the principal components that the fit
    starts from would be those of the slowest waves and the loudest artifacts.
    """
    power = power_of(coefs)
    # Channels count alike in the level, so that no broken one decides it.
    typical = np.median(power.mean(axis=1), axis=1)
    weights = np.divide(1, typical, out=np.zeros_like(typical), where=typical > 0)
    level = np.tensordot(weights, power, 1)
    by_freq = np.median(level, axis=1, keepdims=True)
    by_freq += 10 * POWER_FLOOR * by_freq.max()
    by_frame = (level / by_freq).mean(axis=0)
    return coefs * (by_freq * by_frame) ** -0.5


def whitening_filters(coefs: np.ndarray) -> np.ndarray:
    """Give the filters of the principal components, as many as the data's rank."""
    covariance = cross_spectra(coefs).mean(axis=0, dtype=float)
    # The rank is judged by the correlations, so a loud channel cannot hide the others.
    sizes = np.sqrt(np.diag(covariance))
    sizes = np.maximum(sizes, _RANK_TOL * sizes.max())
    standardised = np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))
    rank = np.sum(standardised > _RANK_TOL * standardised[-1])
    variances, directions = np.linalg.eigh(covariance)
    return (directions / np.sqrt(np.abs(variances) + 1e-30)).T[::-1][:rank]


def typical_spectrum(coefs: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Give the log spectrum that most principal components have, as any filter gives.

    A loud rhythm fills every channel, but few components. The weaker half is left out,
    which may be noise that was added after the filter.
    """
    power = power_of(mix(whitening[: max(len(whitening) // 2, 3)], coefs))
    power += POWER_FLOOR * power.mean(axis=2, keepdims=True).max(axis=1, keepdims=True)
    log_power = np.log(power).mean(axis=2, dtype=float)
    return np.median(log_power - log_power.mean(axis=1, keepdims=True), axis=0)


def unmix(coefs: np.ndarray, start: np.ndarray) -> Unmixing:
    """Fit as many sources as ``start`` has filters."""
    # Spectra do most of the separating. With constant courses the loss depends on the
    # cross-spectra alone, which makes an iteration about ten times cheaper.
    first, n_first = diagonalize(cross_spectra(mix(start, coefs)))
    second = _fit_with_courses(mix(first @ start, coefs))
    return second._replace(
        filters=second.filters @ first @ start, n_iter=n_first + second.n_iter
    )


def diagonalize(matrices: np.ndarray) -> tuple[np.ndarray, int]:
    """Minimise the loss for c = 1, and give W with the number of iterations.

    That is the joint diagonalisation of Pham (2001), of (n_freqs, n, n) cross-spectra.
    """
    n_freqs, n_sources, _ = matrices.shape
    identity = filters = np.eye(n_sources)
    # With the frequencies in the middle, either side is multiplied in one product.
    stack = matrices.swapaxes(0, 1).copy()
    # This keeps the diagonals positive in single precision.
    stack += (
        10 * POWER_FLOOR * identity[:, None] * np.einsum("kfk->f", stack)[:, None]
    ).astype(np.float32)
    gains: list[float] = []
    while len(gains) < MAX_ITER and not _has_settled(gains, _SPECTRA_TOL):
        spectra = np.einsum("kfk->kf", stack)
        gradient = ((1 / spectra)[:, None] @ stack)[:, 0] / n_freqs - identity
        direction = newton_step(gradient, (1 / spectra) @ spectra.T / n_freqs)
        for size in _STEP_SIZES:
            step = (identity + size * direction).astype(np.float32)
            half = stack.reshape(-1, n_sources) @ step.T
            moved = (step @ half.reshape(n_sources, -1)).reshape(stack.shape)
            # The best b is the diagonal itself, so only the terms in log b change.
            ratios = np.einsum("kfk->kf", moved) / spectra
            gain = 2 * _log_det(step) - np.log(ratios).sum(dtype=float) / n_freqs
            if gain > 0:
                stack, filters = moved, step @ filters
                break
        gains.append(gain / n_sources)
    return filters, len(gains)


def newton_step(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Give D, from G_ij = mean Re(y_i y_j*) / v_i - δ_ij and h_ij = mean |y_j|² / v_i.

    For independent sources the Hessian couples D_ij with D_ji alone, so each pair
    solves [[h_ij, 1], [1, h_ji]] [D_ij, D_ji]ᵀ = -[G_ij, G_ji]ᵀ. ``gradient`` may be a
    stack of matrices.
    """
    hessian = hessian.astype(float)
    lowest = (hessian + hessian.T - np.sqrt((hessian - hessian.T) ** 2 + 4)) / 2
    hessian = hessian + np.maximum(_MIN_EIGENVALUE - lowest, 0)
    determinants = hessian * hessian.T - 1
    step = (gradient.swapaxes(-1, -2) - hessian.T * gradient) / determinants
    # The diagonal would only rescale the sources.
    return step * (1 - np.eye(len(hessian)))


def _fit_with_courses(sources: np.ndarray) -> Unmixing:
    """Minimise the whole loss from W = I, by turns in b and c, and in W."""
    n_sources, n_freqs, n_frames = sources.shape
    identity = filters = np.eye(n_sources)
    power = power_of(sources)
    spectra = power.mean(axis=2)
    weighted = np.empty_like(sources)
    gains: list[float] = []
    while True:
        # c_k(t) is the mean over f of |y_k|² / b_k(f), and b_k(f) likewise.
        levels = ((1 / spectra)[:, None] @ power)[:, 0]
        levels /= levels.mean(axis=1, keepdims=True)
        courses = levels + np.float32(_COURSE_FLOOR)
        spectra = _mean_over_frames(power, courses)
        # The real view has two columns for each frame.
        halves = weighted.view(np.float32)
        np.divide(sources.view(np.float32), spectra[:, :, None], out=halves)
        halves *= np.repeat(1 / courses, 2, axis=1)[:, None]
        # Under the model h_ij is a mean over f times a mean over t, which spares a
        # product of the full size.
        over_time = (1 / courses) @ levels.T
        hessian = (1 / spectra) @ spectra.T / n_freqs * over_time / np.diag(over_time)
        converged = _has_settled(gains, _COURSES_TOL)
        if converged or len(gains) == MAX_ITER:
            break
        gradient = as_real(weighted) @ as_real(sources).T / (n_freqs * n_frames)
        direction = newton_step(gradient - identity, hessian)
        for size in _STEP_SIZES:
            step = identity + size * direction
            moved = mix(step, sources)
            new_power = power_of(moved)
            # With v held, the mean of |y_k|² / v_k was 1 before the step.
            ratios = _mean_over_frames(new_power, courses) / spectra
            gain = 2 * _log_det(step) - (ratios - 1).sum(dtype=float) / n_freqs
            if gain > 0:
                sources, power, filters = moved, new_power, step @ filters
                break
        gains.append(gain / n_sources)
    steps = newton_step(_block_gradients(weighted, sources), hessian)
    return Unmixing(filters, steps, len(gains), converged)


def _block_gradients(weighted: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Give what each block of time adds to G, beyond the blocks' mean."""
    edges = 2 * np.linspace(0, sources.shape[2], N_BLOCKS + 1).astype(int)
    blocks = [
        [
            part.view(np.float32)[..., a:b].reshape(len(part), -1)
            for part in (weighted, sources)
        ]
        for a, b in pairwise(edges)
    ]
    sums = np.array([left @ right.T for left, right in blocks])
    return (sums - sums.mean(axis=0)) / sources[0].size


def _mean_over_frames(power: np.ndarray, courses: np.ndarray) -> np.ndarray:
    return (power @ (1 / courses)[:, :, None])[..., 0] / np.float32(power.shape[2])


def _log_det(matrix: np.ndarray) -> float:
    return float(np.linalg.slogdet(matrix.astype(float))[1])


def _has_settled(gains: list[float], tol: float) -> bool:
    return len(gains) >= _PATIENCE and max(gains[-_PATIENCE:]) < tol
