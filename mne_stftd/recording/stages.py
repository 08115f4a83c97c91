"""Read a hypnogram, however its stages are spelled."""

import re
from typing import Any

import mne
import numpy as np

from ..utils.messages import listing
from .spans import Span, remove, to_span
from .timeline import Period

_STAGES = {"W": "W", "WAKE": "W", "0": "W", "R": "REM", "REM": "REM"}
_STAGES |= {"1": "N1", "2": "N2", "3": "N3", "4": "N3"}
_PREFIX = re.compile(r"^(SLEEP)?(STAGE)?(NREM|N|S)?(?=[0-4]|W|R)")


def stage_name(label: Any) -> str:
    """Give W, N1, N2, N3 or REM, or else the label. The old stage 4 is N3."""
    text = re.sub(r"[\s_\-/]", "", str(label).upper())
    return _STAGES.get(_PREFIX.sub("", text), str(label))


def read_stages(hypnogram: Any, raw: mne.io.BaseRaw, stages: Any) -> list[Period]:
    """Give the periods of these stages in order, on ``raw.times``."""
    if not isinstance(hypnogram, mne.Annotations):
        raise TypeError(
            "hypnogram must be an mne.Annotations with a stage as each description, "
            f"got {type(hypnogram).__name__}."
        )
    onsets, date = hypnogram.onset, raw.info["meas_date"]
    if hypnogram is raw.annotations:
        onsets = raw.get_annotation_spans()[0]
    elif hypnogram.orig_time is not None:
        if date is None:
            raise ValueError(
                "The hypnogram has an orig_time, and the recording no meas_date to "
                "compare it with. Give it none, and onsets on raw.times."
            )
        onsets = onsets + (hypnogram.orig_time - date).total_seconds() - raw.first_time
    names = np.array([stage_name(own) for own in hypnogram.description], object)
    wanted = [stage_name(own) for own in np.atleast_1d(np.array(stages, object))]
    # A stage without a duration lasts until the next one.
    changes = np.append(onsets[np.isin(names, [*_STAGES.values(), *wanted])], np.inf)
    nexts = changes[np.searchsorted(changes, onsets, "right")]
    stops = np.where(hypnogram.duration > 0, onsets + hypnogram.duration, nexts)
    end = raw.n_times / raw.info["sfreq"]
    periods = [
        Period(max(start, 0), min(stop, end), name)
        for start, stop, name in zip(onsets, stops, names, strict=True)
        if name in wanted and stop > 0 and start < end
    ]
    if not periods:
        span = f", from {onsets.min():g} to {stops.max():g} s" if len(names) else ""
        raise ValueError(
            f"The hypnogram has no {listing(wanted)} within the recording's {end:g} s. "
            f"It has {listing(dict.fromkeys(names)) or 'nothing'}{span}. Check stages, "
            "and its orig_time."
        )
    return periods


def outside(periods: list[Period], n_samples: int, sfreq: float) -> list[Span]:
    """Give the runs of samples that lie in none of the periods."""
    return remove([(0, n_samples)], [to_span(period, sfreq) for period in periods])
