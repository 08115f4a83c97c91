"""Mark the times at which atoms are unusually strong."""

from collections.abc import Iterator

import numpy as np

from ..recording.annotations.spans import true_runs
from ..recording.annotations.timeline import Period
from ..solvers.diagnostics.outliers import median_and_spread
from .screening import Screening, atom_name

# The usual three robust standard deviations. So that a steady course does not have its
# ripples marked, one counts as at least a hundredth of the course's size. Both are
# conventions.
DEFAULT_THRESHOLD = 3.0
_MIN_SPREAD = 0.01


def burst_levels(course: np.ndarray, threshold: float) -> tuple[float, float]:
    """Give the strength at which a burst begins and ends, and that it must reach."""
    usual, spread = median_and_spread(course)
    spread = max(spread, _MIN_SPREAD * float(np.quantile(np.abs(course), 0.9)))
    return usual + threshold * spread / 2, usual + threshold * spread


def find_bursts(
    screening: Screening,
    baseline: np.ndarray,
    atoms: np.ndarray,
    threshold: float,
    min_duration: float,
) -> list[Period]:
    """Give atoms' bursts, against their courses (n_trials, n_atoms, n_frames)."""
    return [
        burst
        for atom in atoms
        for burst in _bursts(
            screening, atom, burst_levels(baseline[:, atom], threshold)
        )
        if burst.stop - burst.start >= min_duration - 1e-9
    ]


def _bursts(
    screening: Screening, atom: int, levels: tuple[float, float]
) -> Iterator[Period]:
    """Give the bursts in Raw data, on their joint times. None crosses a break."""
    recording, course = screening.recording, screening.courses[0, atom]
    half_frame = screening.decim / 2
    for part, span, _ in recording.runs():
        begin, end = (part.offset + edge for edge in span)
        frames = slice(*np.searchsorted(screening.samples, [begin, end]))
        values, samples = course[frames], screening.samples[frames]
        # Two levels keep a burst whole when its course dips below the higher one.
        for first, stop in true_runs(values > levels[0]):
            if values[first:stop].max() > levels[1]:
                edges = samples[first] - half_frame, samples[stop - 1] + half_frame
                start, finish = recording.to_times(np.clip(edges, begin, end))
                yield Period(float(start), float(finish), atom_name(atom))
