"""Centre and scale a tensor in place (Bro and Smilde 2003), and record how."""

from collections.abc import Sequence

import numpy as np

from .recipe import Step

_SIGNATURE_DIMS = ("channel", "freq")


def center(data: np.ndarray, dims: Sequence[str], dim: str) -> Step:
    """Subtract the mean across ``dim``. Missing values stay missing."""
    means = _mean(data, (dims.index(dim),))
    data -= means
    return Step(
        "center", dim, None if dim in _SIGNATURE_DIMS else _per_signature(means, dims)
    )


def scale(data: np.ndarray, dims: Sequence[str], dim: str) -> Step:
    """Give each slice of ``dim`` a root mean square of one, unless it is all zero."""
    axis = dims.index(dim)
    sizes = np.array([_root_mean_square(part) for part in np.moveaxis(data, axis, 0)])
    sizes = np.where(sizes > 0, sizes, 1).reshape(-1, *[1] * (data.ndim - axis - 1))
    sizes = sizes[(None,) * axis]
    data /= sizes
    return Step("scale", dim, None if dim == "time" else _per_signature(sizes, dims))


def equalize_types(
    data: np.ndarray, ch_types: np.ndarray, *, logarithmic: bool
) -> Step:
    """Bring each type of the first axis's channels to one level."""
    if logarithmic:
        levels = np.array([_mean(row, None).item() for row in data])
    else:
        levels = np.array([_root_mean_square(row) for row in data])
    for ch_type in np.unique(ch_types):
        own = levels[ch_types == ch_type]
        levels[ch_types == ch_type] = (
            _mean(own, None) if logarithmic else _root_mean_square(own) or 1
        )
    for row, level in zip(data, levels, strict=True):
        if logarithmic:
            row -= level
        else:
            row /= level
    return Step("center" if logarithmic else "scale", "channel type", levels[:, None])


def _mean(data: np.ndarray, axes: tuple[int, ...] | None) -> np.ndarray:
    """Average what is present, and give zero where nothing is."""
    means = data.mean(axis=axes, keepdims=True, dtype=np.float64)
    if np.isnan(means).any():
        present = ~np.isnan(data)
        sums = data.sum(axis=axes, keepdims=True, dtype=np.float64, where=present)
        means = sums / np.maximum(present.sum(axis=axes, keepdims=True), 1)
    return means


def _root_mean_square(data: np.ndarray) -> float:
    return float(np.sqrt(_mean(np.square(data, dtype=np.float64), None).item()))


def _per_signature(values: np.ndarray, dims: Sequence[str]) -> np.ndarray:
    """Average over the dims that new data do not share, leaving (channel, freq)."""
    others = tuple(axis for axis, dim in enumerate(dims) if dim not in _SIGNATURE_DIMS)
    values = values.mean(axis=others, keepdims=True)
    axes = [dims.index(dim) for dim in _SIGNATURE_DIMS if dim in dims]
    shape = [
        values.shape[dims.index(dim)] if dim in dims else 1 for dim in _SIGNATURE_DIMS
    ]
    return values.transpose(*axes, *others).reshape(shape)
