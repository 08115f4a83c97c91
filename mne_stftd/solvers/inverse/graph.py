"""Differences between neighbouring sources."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def factorize(matrix: sparse.sparray) -> Any:
    """Factorise a sparse, symmetric, positive definite matrix."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


def on_sources(solve: Any, gains: np.ndarray) -> np.ndarray:
    """Apply a map of (n_sources, n) matrices along the sources of gains."""
    n_channels, n_sources, n_directions = gains.shape
    mapped = solve(gains.swapaxes(0, 1).reshape(n_sources, -1))
    return np.ascontiguousarray(
        mapped.reshape(-1, n_channels, n_directions).swapaxes(0, 1)
    )


@dataclass(frozen=True)
class Graph:
    """Sources, and the pairs of them that are neighbours."""

    edges: np.ndarray
    leaks: np.ndarray
    """How firmly each source is tied to zero, which makes the Laplacian invertible."""

    @cached_property
    def differences(self) -> sparse.csr_array:
        """A row for each edge and each leak, whose Gram matrix is the Laplacian."""
        tied = np.flatnonzero(self.leaks)
        n_edges = len(self.edges)
        rows = np.r_[np.arange(n_edges).repeat(2), n_edges + np.arange(len(tied))]
        values = np.r_[np.tile([1.0, -1.0], n_edges), np.sqrt(self.leaks[tied])]
        return sparse.csr_array(
            (values, (rows, np.r_[self.edges.ravel(), tied])),
            shape=(n_edges + len(tied), len(self.leaks)),
        )

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The second differences, with the sign that makes them positive definite."""
        return sparse.csr_array(self.differences.T @ self.differences)

    def operator(self, order: int) -> sparse.csr_array:
        """Give the matrix that takes the differences of an order from 0 to 3."""
        even = self.laplacian if order > 1 else sparse.eye_array(len(self.leaks))
        return sparse.csr_array(self.differences @ even if order % 2 else even)

    def integrate(self, values: np.ndarray, order: int) -> np.ndarray:
        """Give the sources that have these differences, by least squares."""
        if order % 2:
            values = self._factors.solve(self.differences.T @ values)
        return self._factors.solve(values) if order > 1 else values

    def design(self, gains: np.ndarray, order: int) -> np.ndarray:
        """Give the gains of the differences: the transpose of :meth:`integrate`."""
        if order > 1:
            gains = on_sources(self._factors.solve, gains)
        if order % 2:
            gains = on_sources(
                lambda own: self.differences @ self._factors.solve(own), gains
            )
        return gains

    def repeated(self, count: int) -> "Graph":
        """Give the graph in which each of a source's directions is a source."""
        edges = count * self.edges[:, None] + np.arange(count)[:, None]
        return Graph(edges.reshape(-1, 2), self.leaks.repeat(count))

    @cached_property
    def _factors(self) -> Any:
        return factorize(self.laplacian)
