"""A tensor seen as one matrix, exactly or through a low-rank sketch.

The leading modes index the rows and the others the columns. One product with
that matrix then serves every mode on a side, and the tensor is never transposed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

ROWS, COLUMNS = 0, 1


def khatri_rao(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Flatten each atom's outer product, giving (n_components, product of sizes)."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None] * factor[:, None, :]).reshape(len(factor), -1)
    return product


def split_modes(shape: Sequence[int]) -> int:
    """Give the number of leading modes that makes the most nearly square matrix."""
    return min(range(1, len(shape)), key=lambda s: prod(shape[:s]) + prod(shape[s:]))


def squares_fit_float32(magnitude: float) -> bool:
    """Whether values of this size can be squared and summed in single precision."""
    return 1e-14 < magnitude < 1e14


def require_signal(peak: float) -> None:
    """Refuse a tensor whose largest absolute value is zero or infinite."""
    if not 0 < peak < np.inf:
        raise ValueError(
            "The tensor holds infinite values. Set them to NaN to treat them as "
            "missing."
            if peak
            else "The tensor holds only zeros or missing values, so there is nothing "
            "to decompose."
        )


class Unfolding:
    """A tensor as a matrix of unit norm, whose NaNs are missing values.

    The data are copied only if they have missing values or an extreme scale.
    """

    def __init__(self, tensor: np.ndarray) -> None:
        self.shape = shape = tensor.shape
        split = split_modes(shape)
        self.sides = (range(split), range(split, len(shape)))
        matrix = tensor.reshape(prod(shape[:split]), -1)
        self.observed: np.ndarray | None = None
        norm = _norm(matrix)
        if np.isnan(norm):
            present = ~np.isnan(matrix)
            self.observed = present.astype(np.float64)
            # Double precision: sums over a mask cannot go through a sketch, and
            # rounding in single precision would hide the last gains of a fit.
            matrix = np.where(present, matrix, np.float64(0))
            norm = _norm(matrix)
        prescale = 1.0
        if not squares_fit_float32(norm / np.sqrt(matrix.size)):
            prescale = float(max(matrix.max(), -matrix.min()))
            require_signal(prescale)
            matrix = matrix / prescale
            norm = _norm(matrix)
        self.matrix = matrix
        self.n_values = (
            matrix.size if self.observed is None else int(self.observed.sum())
        )
        self.matrix_norm = norm
        self.norm = norm * prescale

    def contract(self, side: int, vectors: np.ndarray) -> np.ndarray:
        """Sum the other side against each of ``vectors``, leaving ``side``."""
        return contract(self.matrix, side, vectors) / self.matrix_norm

    def model(self, weights: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
        """Add up atoms that were fitted at unit norm, on the matrix's own scale."""
        rows, columns = (
            khatri_rao([factors[m] for m in modes]) for modes in self.sides
        )
        return (rows.T * (weights * self.matrix_norm)) @ columns

    def filled(self, guess: np.ndarray | None = None) -> "Unfolding":
        """Fill the gaps from ``guess``, which is overwritten, or from the means."""
        assert self.observed is not None
        if guess is None:
            rows = self.matrix.sum(axis=1) / np.maximum(self.observed.sum(axis=1), 1)
            seen = np.maximum(rows**2 @ self.observed, np.finfo(rows.dtype).tiny)
            guess = np.outer(rows, rows @ self.matrix / seen)
        np.copyto(guess, self.matrix, where=self.observed > 0)
        return Unfolding(guess.reshape(self.shape))


@dataclass
class Sketch:
    """An unfolding projected onto a few orthonormal vectors over its rows."""

    sides: tuple[range, range]
    basis: np.ndarray
    scores: np.ndarray

    @classmethod
    def randomized(
        cls, source: Unfolding, size: int, rng: np.random.Generator
    ) -> "Sketch":
        """Find the dominant subspace by a randomised power iteration."""
        probes = rng.standard_normal((size, source.matrix.shape[0]))
        over_columns = orthonormalize(source.contract(COLUMNS, probes))
        basis = orthonormalize(source.contract(ROWS, over_columns))
        return cls(source.sides, basis, source.contract(COLUMNS, basis))

    def extended(self, source: Unfolding, vectors: np.ndarray) -> "Sketch":
        """Return a sketch of ``source`` whose basis also spans ``vectors``."""
        # Twice, because one pass leaves rounding errors along the old basis.
        for _ in range(2):
            vectors = orthonormalize(vectors - (vectors @ self.basis.T) @ self.basis)
        scores = np.vstack([self.scores, source.contract(COLUMNS, vectors)])
        return Sketch(self.sides, np.vstack([self.basis, vectors]), scores)

    def truncated(self, size: int) -> "Sketch":
        """Keep the ``size`` directions that hold the most energy."""
        strongest = np.linalg.eigh(self.scores @ self.scores.T)[1].T[-size:]
        return Sketch(self.sides, strongest @ self.basis, strongest @ self.scores)

    def thinned(self, n_columns: int, rng: np.random.Generator) -> "Sketch":
        """Keep about ``n_columns`` columns, weighted to stand for them all.

        Columns are drawn by their energy, so that a short, strong event stays.
        """
        energy = np.einsum("kt,kt->t", self.scores, self.scores)
        chance = np.minimum(n_columns * energy / energy.sum(), 1)
        drawn = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
        return Sketch(
            self.sides, self.basis, self.scores[:, drawn] / np.sqrt(chance[drawn])
        )

    def contract(self, side: int, vectors: np.ndarray) -> np.ndarray:
        """Sum the other side against each of ``vectors``, leaving ``side``."""
        if side == ROWS:
            return (vectors @ self.scores.T) @ self.basis
        return (vectors @ self.basis.T) @ self.scores


def contract(matrix: np.ndarray, side: int, vectors: np.ndarray) -> np.ndarray:
    """Multiply in the matrix's own precision, so that it is never copied."""
    vectors = vectors.astype(matrix.dtype, copy=False)
    # BLAS is faster with the large matrix as it is stored.
    product = (matrix @ vectors.T).T if side == ROWS else vectors @ matrix
    return np.ascontiguousarray(product, np.float64)


def _norm(matrix: np.ndarray) -> float:
    with np.errstate(over="ignore", under="ignore"):
        return float(np.sqrt(np.vecdot(matrix, matrix).sum(dtype=np.float64)))


def orthonormalize(vectors: np.ndarray) -> np.ndarray:
    """Give orthonormal rows with the same span, dropping dependent directions."""
    for _ in range(2):  # The Gram matrix squares the condition number.
        lengths = np.sqrt(np.vecdot(vectors, vectors))
        vectors = vectors[lengths > 0] / lengths[lengths > 0, None]
        values, directions = np.linalg.eigh(vectors @ vectors.T)
        kept = values > 1e-13 * values.max(initial=0)
        vectors = (directions[:, kept] / np.sqrt(values[kept])).T @ vectors
    return vectors
