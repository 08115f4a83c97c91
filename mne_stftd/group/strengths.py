"""How strong a model's atoms are in each of its recordings and conditions."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..decomposition.atom_model import AtomModel
from ..recording.annotations.spans import is_bad
from ..rhythms.cross_parafac import CrossPARAFAC

if TYPE_CHECKING:
    import pandas as pd

Label = tuple[str, str | None]
"""A task, and a condition within it or None for all of it."""


def mean_strengths(
    model: AtomModel | CrossPARAFAC, parts: Sequence[Label], n_trials: Sequence[int]
) -> "pd.DataFrame":
    """Average the time courses, without outliers, given the label of each joined part.

    A Raw's annotations that have a duration are conditions. An average counts from its
    event on.
    """
    import pandas as pd

    factors, timeline = model.factors_, model._atoms.labels.timeline
    dim = "epoch" if "epoch" in factors else "time"
    values = factors[dim].copy()
    if dim == "epoch" and "time" in factors:
        values *= factors["time"].mean(axis=0)
    # Mark the epochs or frames of each task, and of each condition within it.
    masks: dict[Label, np.ndarray] = defaultdict(lambda: np.zeros(len(values), bool))
    for index, label in enumerate(parts):
        if dim == "epoch":
            masks[label] |= np.repeat(np.arange(len(parts)), n_trials) == index
            continue
        times, (start, stop, _) = np.asarray(model.times_), timeline.parts[index]
        start = max(start, timeline.origins[index]) if timeline.origins else start
        inside = (times >= start) & (times < stop)
        masks[label] |= inside
        for first, last, name in timeline.annotations:
            if not is_bad(name) and start <= first < stop:
                masks[label[0], name] |= inside & (times >= first) & (times < last)
    rows = []
    for (task, condition), mask in masks.items():
        if isinstance(model, AtomModel):
            mask[model.outliers_.get(dim, [])] = False
        if mask.any():
            means = values[mask].mean(axis=0)
            rows += [(atom, task, condition, mean) for atom, mean in enumerate(means)]
    return pd.DataFrame(rows, columns=["atom", "task", "condition", "strength"])
