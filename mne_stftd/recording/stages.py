"""Read a hypnogram, however its stages are spelled."""

import re
from typing import Any

import mne
import numpy as np

from ..utils.messages import listing, logger, warn
from .spans import Span, remove, to_span
from .timeline import Period

_STAGES = {"W": "W", "WAKE": "W", "0": "W", "R": "REM", "REM": "REM"}
_STAGES |= {"1": "N1", "2": "N2", "3": "N3", "4": "N3", "34": "N3", "SWS": "N3"}
_FILLER = re.compile(r"SLEEP|STAGE|\.0+$|[\s_\-/+]")
_PREFIX = re.compile(r"^(NREM|N|S)(?=\d|W$|R$)")
# These end the stage before them, as an arousal or a trigger does not.
_OTHER_SCORES = re.compile(r"\d|\?|MT?|MOVEMENT(TIME)?|UN(SCORED|KNOWN)")


def stage_name(label: Any) -> str:
    """Give W, N1, N2, N3 or REM, or else the label. The old stage 4 is N3."""
    return _STAGES.get(_PREFIX.sub("", _bare(label)), str(label))


def read_stages(hypnogram: Any, raw: mne.io.BaseRaw, stages: Any) -> list[Period]:
    """Give the periods of these stages in order, on ``raw.times``."""
    if not isinstance(hypnogram, mne.Annotations):
        raise TypeError(
            "hypnogram must be an mne.Annotations with a stage as each description, "
            f"got {type(hypnogram).__name__}."
        )
    onsets, date = hypnogram.onset, raw.info["meas_date"]
    if _is_from(hypnogram, raw.annotations):
        onsets = onsets - raw.first_time
    elif hypnogram.orig_time is not None:
        if date is None:
            raise ValueError(
                "The hypnogram has an orig_time, and the recording no meas_date to "
                "compare it with. Give it none, and onsets on raw.times."
            )
        onsets = onsets + (hypnogram.orig_time - date).total_seconds() - raw.first_time
    elif raw.first_samp:
        logger.info("The hypnogram's onsets are taken to count from the first sample.")
    names = np.array([stage_name(own) for own in hypnogram.description], object)
    wanted = [stage_name(own) for own in np.atleast_1d(np.array(stages, object))]
    # A stage without a duration lasts until the next one.
    known = np.isin(names, [*_STAGES.values(), *wanted])
    scored = known | np.array(
        [
            bool(_OTHER_SCORES.fullmatch(_bare(own)) or "STAGE" in own.upper())
            for own in names
        ],
        bool,
    )
    changes = np.append(onsets[scored], np.inf)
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
    _question_labels(hypnogram.description, names, wanted)
    if not known.all():
        logger.info(f"Not taken for stages: {listing(dict.fromkeys(names[~known]))}.")
    return periods


def outside(periods: list[Period], n_samples: int, sfreq: float) -> list[Span]:
    """Give the runs of samples that lie in none of the periods."""
    return remove([(0, n_samples)], [to_span(period, sfreq) for period in periods])


def _bare(label: Any) -> str:
    return _FILLER.sub("", str(label).strip().upper())


def _is_from(hypnogram: mne.Annotations, own: mne.Annotations) -> bool:
    """Whether it is all or part of a recording's annotations, on their time axis."""
    marks, others = (
        set(zip(each.onset, each.description, strict=True)) for each in (hypnogram, own)
    )
    return hypnogram.orig_time == own.orig_time and marks <= others


def _question_labels(labels: Any, names: np.ndarray, wanted: list[str]) -> None:
    if strange := [own for own in wanted if own not in [*_STAGES.values(), *names]]:
        warn(f"stages has {listing(strange)}, which the hypnogram does not.")
    numbers = {re.sub(r"\.0+$", "", own.strip()) for own in labels}
    if "4" in numbers and "N3" in wanted and "REM" not in names:
        warn(
            'The hypnogram\'s "4" is searched as the old stage 4, but some programs '
            'mean REM by it. Rename it to "N3" or "REM".'
        )
