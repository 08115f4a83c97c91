"""Turn whatever ``fit`` is given into the array that a solver gets."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..recording.recording import as_instances, is_recording
from ..recording.spans import is_bad
from ..solvers.outliers import DEFAULT_THRESHOLD, find_outliers, set_aside
from ..time_frequency.compute import compute_tensor, refuse_options
from ..time_frequency.from_tfr import is_tfr
from ..time_frequency.labels import Labels, default_dims
from ..time_frequency.recipe import OUTPUTS
from ..time_frequency.scaling import remove_levels
from ..time_frequency.tensor import TFTensor, as_float_array
from ..utils.messages import counted, logger

_FEWEST_TO_SPLIT = 8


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
    values, labels, computed = _take(data, options)
    kind = as_instances(data)[0] if is_recording(data) else None
    if outlier_threshold == "auto":
        # In an average, the largest frames are the response itself.
        single = kind == "Raw" or (kind == "Epochs" and "epoch" in labels.dims)
        outlier_threshold = DEFAULT_THRESHOLD if single else None
    outliers = {}
    if outlier_threshold is not None:
        dim = observation_dim(labels.dims)
        mask = find_outliers(
            np.moveaxis(values, labels.dims.index(dim), -1),
            float(outlier_threshold),
            logarithmic=labels.recipe.quantity == "log",
        )
        outliers[dim] = np.flatnonzero(mask)
        logger.info(
            f"Outliers, which do not shape the atoms: {mask.sum()} of "
            f"{counted(len(mask), slice_noun(dim))}."
        )
    return _set_apart(values, labels, outliers, kind, computed=computed)


def prepare_again(
    data: Any, labels: Labels, outliers: dict[str, np.ndarray], n_jobs: int | None
) -> Prepared:
    """Give the tensor that a model with these labels and outliers was fitted to."""
    options = dict.fromkeys(("picks", "freqs", "n_cycles", "decim", "average"))
    options |= {"output": "auto", "n_jobs": n_jobs}
    if is_recording(data) or is_tfr(data):
        options |= _original_options(labels, is_recording(data))
    values, found, computed = _take(data, options)
    if found.shape != labels.shape:
        raise not_the_fitted_data(
            f"They give {found.describe_shape()}, and the model has "
            f"{labels.describe_shape()}."
        )
    return _set_apart(values, labels, outliers, None, computed=computed)


def not_the_fitted_data(evidence: str) -> ValueError:
    """Make the error for other data than a model's own."""
    return ValueError(
        f"These are not the data that the model was fitted to. {evidence} Pass what "
        "fit was given, unchanged; for a centred or scaled tensor, that tensor. To "
        "look for the atoms in other data, use get_sources."
    )


def split_dim(prepared: Prepared) -> str:
    """Give the dim to split in halves: one of repeated looks, if long enough."""
    dim, shape = observation_dim(prepared.dims), prepared.kept.shape
    if shape[prepared.dims.index(dim)] < _FEWEST_TO_SPLIT:
        return prepared.dims[int(np.argmax(shape))]
    return dim


def observation_dim(dims: tuple[str, ...]) -> str:
    """Give the dim whose slices are repeated looks at the same atoms."""
    return next((dim for dim in ("epoch", "time") if dim in dims), dims[-1])


def slice_noun(dim: str) -> str:
    """Give the word for one slice of a dim."""
    return "frame" if dim == "time" else dim


def _take(data: Any, options: dict[str, Any]) -> tuple[np.ndarray, Labels, bool]:
    """Give values and labels, and whether the values are ours to overwrite."""
    if is_recording(data) or is_tfr(data):
        tensor = compute_tensor(data, **options)
        return tensor.data, tensor._labels, True
    tensor = _as_tensor(data, options)
    return tensor.data, deepcopy(tensor._labels), False


def _set_apart(
    values: np.ndarray,
    labels: Labels,
    outliers: dict[str, np.ndarray],
    kind: str | None,
    *,
    computed: bool,
) -> Prepared:
    dims, mask = labels.dims, np.zeros(values.shape[-1], bool)
    for dim, indices in outliers.items():
        values = np.moveaxis(values, dims.index(dim), -1)
        dims = (*(other for other in dims if other != dim), dim)
        mask = np.isin(np.arange(values.shape[-1]), indices)
    kept, aside = set_aside(values, mask, overwrite=computed)
    if computed and labels.recipe.quantity == "log":
        # A logarithm's zero depends on the unit, so only its changes mean anything.
        step = remove_levels(kept, aside, dims[2])
        labels = replace(labels, recipe=labels.recipe.then(step))
    minimum = kept.min()
    if has_missing := bool(np.isnan(minimum)):
        minimum = np.fmin.reduce(kept, axis=None)
    return Prepared(
        labels, dims, kept, aside, outliers, float(minimum), has_missing, kind
    )


def _original_options(labels: Labels, recorded: bool) -> dict[str, Any]:
    """Read from a tensor's labels the options that it was computed with."""
    morlet, quantity = labels.recipe.morlet, labels.recipe.quantity
    if recorded and morlet is None:
        raise not_the_fitted_data(
            "The model's tensor was not computed from a recording."
        )
    marked = {
        period.label for period in labels.timeline.annotations if is_bad(period.label)
    }
    left_out = {period.label for period in labels.timeline.left_out}
    averages = {"time": "time", "epoch": True}
    options = {
        "picks": labels.ch_names,
        "output": quantity if quantity in OUTPUTS else "auto",
        "average": next((averages[d] for d in averages if d not in labels.dims), False),
        "reject_by_annotation": not marked or bool(marked & left_out),
    }
    if recorded and morlet is not None:
        options |= {
            "freqs": morlet.freqs,
            "n_cycles": morlet.n_cycles,
            "decim": morlet.decim,
        }
    return options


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
