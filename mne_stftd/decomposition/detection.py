"""Score atoms as eye or muscle artifacts."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..recording.eyes import eye_signals
from ..recording.recording import Recording
from ..recording.signals import lay_out, type_gains
from ..recording.spans import true_runs
from ..solvers.outliers import median_and_spread, robust_size
from ..solvers.regression import solve_weights
from ..time_frequency.frames import open_filter, plan_blocks
from ..time_frequency.morlet import shortest_signal
from ..utils.messages import listing, logger, progress, warn
from .atoms import Atoms
from .screening import Screened

_EYE_TOP = 10.0
_EYE_EVENT_SIZE, _UNMISTAKABLE = 6.5, 10.0
_CHANCE_EVENTS = 2.5
_EYE_EVENT_SECONDS = 0.25
_HIGHEST_EYE_PEAK = 8.0
_SIGNIFICANT_RISE = 3.0

# Below mains noise, and above all but the fastest rhythms.
_MUSCLE_TOP, _LOWEST_MUSCLE_TOP, _MUSCLE_WIDTH = 45.0, 24.0, 1.8
_MUSCLE_QUANTILE, _MUSCLE_SIZE = 0.98, 5.0
_MUSCLE_CYCLES = 7.0


def find_eye_atoms(
    atoms: Atoms, screened: Screened, ch_name: str | list[str] | None, threshold: float
) -> tuple[list[int], np.ndarray]:
    """Score each atom by its share of the energy that blinks add to all atoms."""
    n_events, distance = _find_eye_events(screened.recording, ch_name)
    logger.info(f"Blinks and large eye movements: {n_events}.")
    rises = np.zeros(len(atoms.amplitudes))
    if not n_events:
        return [], rises
    far = distance >= np.quantile(distance, 0.5, method="lower")
    for atom in range(len(rises)):
        course = screened.at_samples(atom)
        usual, spread = median_and_spread(course[far])
        rise = course[distance == 0].mean() - usual
        if rise > _SIGNIFICANT_RISE * spread / np.sqrt(n_events):
            rises[atom] = rise
    scores = (rises / (rises.max() or 1)) ** 2
    scores /= scores.sum() or 1
    peaks = atoms.labels.along("freq")[atoms.as_amplitudes("freq").argmax(axis=0)]
    # A blink leaks into any frontal atom, and a rhythm must not be removed for that.
    slow = (peaks < _HIGHEST_EYE_PEAK) & [not band.is_rhythm for band in atoms.bands()]
    found = _above(np.where(slow, scores, 0), threshold)
    if not found and not scores[slow].sum() > 0.5:
        warn(
            f"The recording has blinks or large eye movements ({n_events}), "
            "but no slow, broadband atom follows them. To give them one, mark very "
            "noisy channels as bad, or fit from 2 Hz with "
            f"n_components={len(scores) + 2} and outlier_threshold=None."
        )
    return found, scores


def _find_eye_events(recording: Recording, ch_name: Any) -> tuple[int, np.ndarray]:
    """Count the blinks, and give each sample's distance in seconds to the nearest."""
    segments = lay_out(recording)
    eyes = segments.without_drift(eye_signals(recording, ch_name), _EYE_TOP)
    if segments.are_short:
        # A blink's slow tail can fill an epoch, but it is steep only for a moment.
        slopes = eyes.copy()
        for runs in segments.split(slopes):
            runs[:] = np.gradient(runs, axis=-1)
        eyes = np.vstack([eyes, slopes])
    sizes = np.max([np.abs(eye) / robust_size(eye) for eye in eyes], axis=0)
    distance = segments.distance(sizes > _EYE_EVENT_SIZE)
    n_events = len(true_runs(distance < _EYE_EVENT_SECONDS))
    # Clean EEG has an odd wave of this size now and then.
    by_chance = _CHANCE_EVENTS * min(segments.size / segments.sfreq / 60, 1)
    if n_events <= by_chance and sizes.max() < _UNMISTAKABLE:
        n_events = 0
    return n_events, distance


def find_muscle_atoms(
    atoms: Atoms, screened: Screened, threshold: float
) -> tuple[list[int], np.ndarray]:
    """Score each atom by the share of its peak that it keeps at high frequencies."""
    recording = screened.recording
    # A low-pass filter's edge, seen through a wavelet, begins well below it.
    cutoff = min(part.inst.info["lowpass"] for part in recording.parts)
    top = min(_MUSCLE_TOP, 0.8 * min(cutoff, recording.sfreq / 2))
    if top < _LOWEST_MUSCLE_TOP:
        raise ValueError(
            "Muscle is known by its high frequencies, but the recording holds none "
            f"above {min(cutoff, recording.sfreq / 2):g} Hz. It needs at least "
            f"{_LOWEST_MUSCLE_TOP / 0.8:g} Hz."
        )
    freqs = top / 2 ** (np.arange(27)[::-1] / 6)
    freqs = freqs[shortest_signal(freqs, _MUSCLE_CYCLES) <= recording.longest_span]
    high = freqs >= top / _MUSCLE_WIDTH
    spectra, fast = _extend_spectra(atoms, screened, freqs, high)
    peaks = spectra.max(axis=1)
    scores = spectra[:, high].min(axis=1) / np.where(peaks, peaks, 1)
    found = _above(scores, threshold)
    strong = np.quantile(fast, _MUSCLE_QUANTILE, axis=1) > _MUSCLE_SIZE * np.median(
        fast
    )
    if strong.any() and not found:
        warn(
            f"{listing(np.array(recording.ch_names)[strong])} may hold muscle, but no "
            "atom does. The default frequencies end below it, and outliers do not "
            f"shape the atoms. Fit with freqs=np.arange(2, {top + 1:.0f}), "
            f"outlier_threshold=None and n_components={len(scores) + 3}."
        )
    return found, scores


def _extend_spectra(
    atoms: Atoms, screened: Screened, freqs: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit amplitude spectra at ``freqs``, with topographies and courses held fixed.

    Also give each channel's mean amplitude at the ``high`` ones, frame by frame.
    """
    morlet = replace(
        screened.morlet, freqs=freqs, n_cycles=np.full(len(freqs), _MUSCLE_CYCLES)
    )
    courses = screened.courses - min(screened.courses.min(), 0)
    if atoms.labels.recipe.quantity == "power":
        courses = np.sqrt(courses)
    courses /= courses.max() or 1
    topographies = atoms.as_amplitudes("channel")[screened.channels].T
    topographies /= topographies.max()
    gains = type_gains(screened.recording)[:, None, None]
    target, fast = np.zeros((len(topographies), len(freqs))), []
    with open_filter(morlet, 1) as wavelets:
        for block in progress(plan_blocks(screened.recording, morlet)[0], "Spectra"):
            amplitudes = block.amplitudes(wavelets)
            amplitudes *= gains
            fast.extend(amplitudes[:, :, high].mean(axis=2))
            seen = np.tensordot(topographies, amplitudes, (1, 1))
            target += np.einsum(
                "keft,ekt->kf", seen, courses[block.epochs, :, block.frames]
            )
    gram = topographies @ topographies.T * np.einsum("ekt,elt->kl", courses, courses)
    return solve_weights(target, gram, nonneg=True), np.hstack(fast)


def _above(scores: np.ndarray, threshold: float) -> list[int]:
    return [int(atom) for atom in np.argsort(-scores) if scores[atom] >= threshold]
