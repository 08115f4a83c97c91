"""A one-sample test of many values at once, by flipping the observations' signs."""

import numpy as np

_VALUES_AT_ONCE = 2**22


def flip_test(values: np.ndarray, count: int, two_sided: bool, seed: int) -> np.ndarray:
    """Give p-values for the columns of (n, m) that hold over all of them."""
    n = len(values)
    if 2**n <= count:
        signs = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    else:
        signs = np.random.default_rng(seed).choice([-1, 1], (count, n))
        signs[0] = 1
    # Flips keep each column's sum of squares, so its t rises with its scaled sum.
    norms = np.linalg.norm(values, axis=0)
    scaled = values / np.where(norms > 0, norms, np.inf)
    size = np.abs if two_sided else np.positive
    groups = np.array_split(
        signs.astype(scaled.dtype), len(signs) * len(norms) // _VALUES_AT_ONCE + 1
    )
    maxima = np.sort(np.concatenate([size(own @ scaled).max(axis=1) for own in groups]))
    return 1 - np.searchsorted(maxima, size(scaled.sum(axis=0)) - 1e-5) / len(signs)
