"""Choose and check the segments of the multitaper method and of IRASA."""

from typing import Any

import numpy as np

from ..recording.recording import Recording
from ..utils.checks import check_count, check_positive, check_vector
from .planning import FRAME_STEP, check_freqs, default_freqs, require_fit
from .segmented import Irasa, Multitaper

_MULTITAPER_SECONDS, _IRASA_SECONDS = 2.0, 4.0
# Bandwidth times duration. Four gives three tapers, and below two none is low in bias.
_USUAL_PRODUCT, _LEAST_PRODUCT = 4.0, 2.0
_FACTORS = np.linspace(1.1, 1.9, 17).round(2)
_FEWEST_SAMPLES = 8


def plan_multitaper(
    recording: Recording,
    freqs: Any,
    decim: Any,
    duration: Any,
    step: Any,
    onsets: Any,
    bandwidth: Any,
) -> Multitaper:
    """Fill in the defaults for whatever is None, and check the rest."""
    longest = recording.longest_span / (1 if recording.kind == "Raw" else 2)
    duration = _check_seconds(
        "duration", duration, min(_MULTITAPER_SECONDS, longest), recording
    )
    if bandwidth is None:
        bandwidth = _USUAL_PRODUCT / duration
    if (
        not _LEAST_PRODUCT / duration - 1e-9
        <= check_positive("bandwidth", bandwidth)
        < recording.sfreq / 2 + 1e-9
    ):
        raise ValueError(
            f"With segments of {duration:g} s, bandwidth must lie between "
            f"{_LEAST_PRODUCT / duration:.3g} and {recording.sfreq / 2:g} Hz, got "
            f"{bandwidth:g}."
        )
    freqs = default_freqs(recording, 1 / duration) if freqs is None else freqs
    decim, firsts = _plan_frames(
        recording, decim, step, onsets, FRAME_STEP[recording.kind]
    )
    freqs = _require_a_cycle(check_freqs(freqs), duration, "duration")
    planned = Multitaper(
        recording.sfreq, freqs, decim, duration, firsts, float(bandwidth)
    )
    require_fit(planned, recording, adjustable=True)
    return planned


def plan_irasa(
    recording: Recording,
    freqs: Any,
    decim: Any,
    duration: Any,
    step: Any,
    onsets: Any,
    window: Any,
    hset: Any,
) -> Irasa:
    """Fill in the defaults for whatever is None, and check the rest."""
    duration = _check_seconds(
        "duration", duration, min(_IRASA_SECONDS, recording.longest_span), recording
    )
    hset = _FACTORS.copy() if hset is None else check_vector("hset", hset)
    if hset.min() <= 1 or len(hset) < 2:
        raise ValueError(f"hset must be two or more factors above 1, got {hset}.")
    most = hset.max()
    longest = (
        np.floor(duration * recording.sfreq / max(most, 2) + 1e-9) / recording.sfreq
    )
    window = _check_seconds("window", window, longest, recording)
    if window * most > duration + 1e-9:
        raise ValueError(
            f"IRASA stretches its window of {window:g} s {most:g} times, which exceeds "
            f"the duration of {duration:g} s. Lower window or hset, or raise duration."
        )
    if freqs is None:
        low, high = recording.pass_band
        freqs = default_freqs(recording, max(low * most, 1 / window), high / most)
    decim, firsts = _plan_frames(recording, decim, step, onsets, duration / 4)
    freqs = _require_a_cycle(check_freqs(freqs), window, "window")
    planned = Irasa(recording.sfreq, freqs, decim, duration, firsts, window, hset)
    require_fit(planned, recording, adjustable=True)
    return planned


def _check_seconds(
    name: str, seconds: Any, default: float, recording: Recording
) -> float:
    """Give a length that is a whole number of samples."""
    n_samples = round(
        (default if seconds is None else check_positive(name, seconds))
        * recording.sfreq
    )
    if n_samples < _FEWEST_SAMPLES:
        raise ValueError(
            f"A {name} of {n_samples} samples is too short for a spectrum. It is in "
            f"seconds, and needs {_FEWEST_SAMPLES} samples or more."
        )
    return n_samples / recording.sfreq


def _require_a_cycle(freqs: np.ndarray, seconds: float, name: str) -> np.ndarray:
    if freqs[0] * seconds < 0.99:
        raise ValueError(
            f"A {name} of {seconds:g} s is too short for {freqs[0]:g} Hz, because it "
            "holds less than one cycle. Raise it, or the lowest of freqs to "
            f"{1 / seconds:.3g} Hz."
        )
    return freqs


def _plan_frames(
    recording: Recording, decim: Any, step: Any, onsets: Any, longest_step: float
) -> tuple[int, np.ndarray | None]:
    """Give the samples between segments, and their first samples if those are given."""
    if sum(own is not None for own in (decim, step, onsets)) > 1:
        raise ValueError(
            "decim, step and onsets each place the segments. Give only one."
        )
    if decim is not None:
        return check_count("decim", decim), None
    if step is not None:
        return max(round(check_positive("step", step) * recording.sfreq), 1), None
    usual = max(int(longest_step * recording.sfreq + 1e-9), 1)
    if onsets is None:
        return usual, None
    seconds = check_vector("onsets", onsets)
    firsts = np.round((seconds - recording.tmin) * recording.sfreq).astype(np.int64)
    if firsts.min() < 0 or firsts.max() >= recording.n_samples:
        raise ValueError(
            f"onsets run from {seconds.min():g} to {seconds.max():g}, but are seconds "
            f"on inst.times, from {recording.tmin:g} to "
            f"{recording.to_times(recording.n_samples - 1):g}. Subtract raw.first_time "
            "from the onsets of annotations."
        )
    if (np.diff(firsts) <= 0).any():
        raise ValueError("onsets must rise by a sample or more from each to the next.")
    return (int(np.median(np.diff(firsts))) if len(firsts) > 1 else usual), firsts
