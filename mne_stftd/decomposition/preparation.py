"""Turn whatever ``fit`` is given into the array that a solver gets."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..recording.recording import as_instances, is_recording
from ..solvers.outliers import find_outliers, set_aside
from ..time_frequency.compute import compute_tensor, refuse_options
from ..time_frequency.from_tfr import is_tfr
from ..time_frequency.labels import Labels, default_dims
from ..time_frequency.scaling import remove_levels
from ..time_frequency.tensor import TFTensor, as_float_array
from ..utils.messages import counted, logger

_DEFAULT_THRESHOLD = 3.5


@dataclass
class Prepared:
    """A tensor whose outlying slices, along the last axis, are set apart."""

    labels: Labels
    dims: tuple[str, ...]
    """The order of the axes here, which may differ from the labels'."""
    kept: np.ndarray
    aside: np.ndarray
    outliers: dict[str, np.ndarray]
    """The indices of the slices set apart, for the dim in which they were sought."""
    minimum: float
    has_missing: bool
    kind: str | None
    """Raw, Epochs or Evoked, or None if the data were no recording."""


def prepare(
    data: Any, options: dict[str, Any], outlier_threshold: float | str | None
) -> Prepared:
    """Compute a recording's tensor with ``options``, or take a tensor as it is."""
    recorded = is_recording(data)
    computed = recorded or is_tfr(data)
    tensor = compute_tensor(data, **options) if computed else _as_tensor(data, options)
    values, labels = (
        tensor.data,
        tensor._labels if computed else deepcopy(tensor._labels),
    )
    kind = as_instances(data)[0] if recorded else None
    if outlier_threshold == "auto":
        # In an average, the largest frames are the response itself.
        single = kind == "Raw" or (kind == "Epochs" and "epoch" in labels.dims)
        outlier_threshold = _DEFAULT_THRESHOLD if single else None
    dims, outliers = labels.dims, {}
    mask = np.zeros(values.shape[-1], bool)
    logarithmic = labels.recipe.quantity == "log"
    if outlier_threshold is not None:
        dim = observation_dim(dims)
        values = np.moveaxis(values, dims.index(dim), -1)
        dims = (*(other for other in dims if other != dim), dim)
        mask = find_outliers(values, float(outlier_threshold), logarithmic=logarithmic)
        outliers[dim] = np.flatnonzero(mask)
        logger.info(
            f"Outliers, which do not shape the atoms: {mask.sum()} of "
            f"{counted(len(mask), slice_noun(dim))}."
        )
    kept, aside = set_aside(values, mask, overwrite=computed)
    if computed and logarithmic:
        # A logarithm's zero depends on the unit, so only its changes mean anything.
        step = remove_levels(kept, aside, dims[2])
        labels = replace(labels, recipe=labels.recipe.then(step))
    minimum = kept.min()
    if has_missing := bool(np.isnan(minimum)):
        minimum = np.fmin.reduce(kept, axis=None)
    return Prepared(
        labels, dims, kept, aside, outliers, float(minimum), has_missing, kind
    )


def observation_dim(dims: tuple[str, ...]) -> str:
    """Give the dim whose slices are repeated looks at the same atoms."""
    return next((dim for dim in ("epoch", "time") if dim in dims), dims[-1])


def slice_noun(dim: str) -> str:
    """Give the word for one slice of a dim."""
    return "frame" if dim == "time" else dim


def _as_tensor(data: Any, options: dict[str, Any]) -> TFTensor:
    if not isinstance(data, TFTensor):
        items = data if isinstance(data, list | tuple) else [data]
        if not items or not all(
            isinstance(item, list | tuple) or hasattr(item, "__array__")
            for item in items
        ):
            given = type(data).__name__
            if items is data:
                given = (
                    f"a list of {type(items[0]).__name__}" if items else "an empty list"
                )
            raise TypeError(
                "data must be a Raw, Epochs or Evoked or a list of them, one of MNE's "
                f"TFR objects, a TFTensor or an array, got {given}."
            )
        array = as_float_array(data)
        data = TFTensor(array, default_dims(array.ndim))
    given_options = {
        name: options[name]
        for name in ("picks", "freqs", "n_cycles", "decim", "average")
    }
    refuse_options(
        "A TFTensor or an array is fitted as it is",
        **given_options,
        output=None if options["output"] == "auto" else options["output"],
    )
    return data
