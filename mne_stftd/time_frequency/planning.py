"""Choose and check wavelets and a frame rate for a recording."""

from typing import Any

import numpy as np

from ..recording.recording import Recording
from ..utils.checks import check_count, check_vector
from ..utils.messages import logger
from .morlet import Morlet, shortest_signal

# Below lie drifts and above lies muscle; either would take atoms from the rhythms.
DEFAULT_BAND = {"fmin": 2.0, "fmax": 20.0, "fstep": 0.5}
_HIGHEST_DEFAULT_START = 8.0
_CYCLES, _FEWEST_CYCLES = 7.0, 3.0
_FRAME_STEP = {"Raw": 0.1, "Epochs": 0.02, "Evoked": 0.02}


def frequency_grid(fmin: float, fmax: float, fstep: float) -> np.ndarray:
    """Step up from ``fmin``, and include ``fmax`` if a step lands on it."""
    return fmin + fstep * np.arange(int((fmax - fmin) / fstep + 1e-9) + 1)


def plan_morlet(recording: Recording, freqs: Any, n_cycles: Any, decim: Any) -> Morlet:
    """Fill in the defaults for whatever is None, and check the rest."""
    if n_cycles is not None:
        n_cycles = check_vector("n_cycles", n_cycles)
        if (n_cycles <= 0).any():
            raise ValueError(f"n_cycles must be above 0, got {n_cycles.min():g}.")
    if freqs is None:
        freqs = _default_freqs(recording, shorten=n_cycles is None)
    freqs = check_vector("freqs", freqs)
    if freqs[0] <= 0 or (np.diff(freqs) <= 0).any():
        raise ValueError(
            "freqs must be above 0 Hz and rise from each to the next, as in "
            "np.arange(2, 20.5, 0.5)."
        )
    if n_cycles is None:
        n_cycles = _default_cycles(recording, freqs)
    if len(n_cycles) not in (1, len(freqs)):
        raise ValueError(
            f"n_cycles must be one number or one for each of the {len(freqs)} "
            f"frequencies, got {len(n_cycles)}."
        )
    n_cycles = np.broadcast_to(n_cycles, freqs.shape).copy()
    if decim is None:
        # An amplitude changes little within twice its wavelet's standard deviation.
        step = min(_FRAME_STEP[recording.kind], (n_cycles / (np.pi * freqs)).min())
        decim = max(int(step * recording.sfreq + 1e-9), 1)
    morlet = Morlet(recording.sfreq, freqs, n_cycles, check_count("decim", decim))
    require_fit(morlet, recording, adjustable=True)
    return morlet


def require_fit(morlet: Morlet, recording: Recording, *, adjustable: bool) -> None:
    """Refuse wavelets that are too fast or too long for the recording."""
    nyquist = recording.sfreq / 2
    if morlet.freqs[-1] >= nyquist:
        remedy = "Lower freqs." if adjustable else "Fit a model with lower freqs."
        raise ValueError(
            f"The frequency {morlet.freqs[-1]:g} Hz is not below the recording's "
            f"Nyquist frequency of {nyquist:g} Hz. {remedy}"
        )
    needed = shortest_signal(morlet.freqs, morlet.n_cycles)
    longest = needed.argmax()
    if recording.longest_span < needed[longest]:
        remedy = "raise the lowest of freqs, or lower n_cycles"
        if not adjustable:
            remedy = "or fit a model with higher freqs or fewer n_cycles"
        raise ValueError(
            f"The recording is too short for {morlet.freqs[longest]:g} Hz: a wavelet "
            f"of {morlet.n_cycles[longest]:.3g} cycles needs {needed[longest]:.2f} s, "
            f"and the longest usable stretch is {recording.longest_span:.2f} s. Use "
            f"longer data, {remedy}."
        )


def _default_freqs(recording: Recording, shorten: bool) -> np.ndarray:
    grid = frequency_grid(**DEFAULT_BAND)
    freqs = grid[: max(np.sum(0.4 * recording.sfreq >= grid), 1)]
    if shorten and recording.kind != "Raw":
        fitting = freqs[
            shortest_signal(freqs, _FEWEST_CYCLES) <= recording.longest_span
        ]
        if len(fitting) and fitting[0] <= _HIGHEST_DEFAULT_START:
            freqs = fitting
    if len(freqs) < len(grid):
        logger.info(
            f"The recording's length and rate allow only {freqs[0]:g}-{freqs[-1]:g} Hz "
            "of the default frequencies."
        )
    return freqs


def _default_cycles(recording: Recording, freqs: np.ndarray) -> np.ndarray:
    if recording.kind == "Raw":
        return np.array([_CYCLES])
    # Keep the bulk of a wavelet within half of an epoch, where 3 cycles allow it.
    duration = min(part.n_samples for part in recording.parts) / recording.sfreq
    return np.clip(duration / 2 / shortest_signal(freqs, 1.0), _FEWEST_CYCLES, _CYCLES)
