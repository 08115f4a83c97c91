"""Hotelling's T² of many variables at once, and its maximum under changes of sign.

A change of sign leaves the subjects' scatter about zero as it is. After whitening by
that, each permutation is one matrix product, and T² rises with its squared length.
"""

import numpy as np

_VALUES_PER_BLOCK = 2**22
# A direction with less of the scatter than this is rounding, not data.
_LEAST_SCATTER = 1e-10


def draw_signs(n_subjects: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Give rows of signs, the first unchanged: all there are, or else ``count``."""
    # Changing all signs gives the same T², so the first subject's can stay.
    if 2 ** (n_subjects - 1) <= count:
        bits = np.arange(2 ** (n_subjects - 1))[:, None] >> np.arange(n_subjects)[::-1]
        return 1.0 - 2 * (bits & 1)
    signs = rng.choice([-1.0, 1.0], (count, n_subjects))
    signs[0] = 1
    return signs


def split(n_tests: int, n_dims: int, signs: np.ndarray) -> list[slice]:
    """Cut the tests into blocks that take little memory."""
    size = max(_VALUES_PER_BLOCK // (n_dims * max(signs.shape)), 1)
    return [slice(first, first + size) for first in range(0, n_tests, size)]


def permuted_t2(
    vectors: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the T² of (n_tests, n_dims, n_subjects), and each row of signs' largest."""
    n_tests, n_dims, n_subjects = vectors.shape
    _, sizes, whitened = np.linalg.svd(vectors, full_matrices=False)
    whitened *= (sizes**2 > _LEAST_SCATTER * sizes[:, :1] ** 2)[..., None]
    sums = (whitened.reshape(-1, n_subjects) @ signs.T).reshape(n_tests, n_dims, -1)
    lengths = np.einsum("tdp,tdp->tp", sums, sums)

    def t2(length: np.ndarray) -> np.ndarray:
        left = np.maximum(n_subjects - length, 1e-12 * n_subjects)
        return (n_subjects - 1) * length / left

    return t2(lengths[:, 0]), t2(lengths.max(axis=0))


def corrected_p_values(t2: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """Give the share of the maxima that reach each T². Ties count, within rounding."""
    below = np.searchsorted(np.sort(maxima), t2 * (1 - 1e-9))
    return 1 - below / len(maxima)
