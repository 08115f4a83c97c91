"""Complex Fourier coefficients of a recording's frames, which keep the phase.

They are (n_signals, n_freqs, n_frames), from Hann windows. Their squared magnitude is a
one-sided density, per Hz.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..recording.annotations.spans import Span
from ..recording.part import VALUES_PER_READ, Part
from ..recording.recording import Recording
from ..utils.threads import map_in_threads
from .transforms.transform import EPS

# A long recording is sampled in stretches of this many seconds. That is a few windows,
# and less than an epoch of sleep. It is a convention.
_EXCERPT_SECONDS = 20.0
# The samples that are transformed at once, which fit a processor's cache.
_VALUES_IN_CACHE = 2**18


class Excerpt(NamedTuple):
    """A run of usable samples, in some of a part's trials."""

    part: Part
    trials: slice
    span: Span

    @property
    def n_trials(self) -> int:
        """The number of trials."""
        return self.trials.stop - self.trials.start

    @property
    def length(self) -> int:
        """The samples in each trial."""
        return self.span[1] - self.span[0]


class Frames(NamedTuple):
    """The coefficients of excerpts, one after another."""

    coefs: np.ndarray
    freqs: np.ndarray
    runs: np.ndarray
    """For each frame a number, which it shares with those of its excerpt and trial."""


@dataclass(frozen=True)
class Fourier:
    """Windows of one length, and the frequencies that are kept of them."""

    sfreq: float
    duration: float
    fmin: float
    fmax: float

    @property
    def length(self) -> int:
        """The samples in a window."""
        return round(self.duration * self.sfreq)

    @property
    def bins(self) -> slice:
        """The bins from ``fmin`` to ``fmax``. An offset leaks into the first two."""
        spacing = self.sfreq / self.length
        last = min(int(self.fmax / spacing + EPS), (self.length - 1) // 2)
        return slice(max(ceil(self.fmin / spacing - EPS), 2), last + 1)

    @property
    def freqs(self) -> np.ndarray:
        """Their frequencies in Hz."""
        return fft.rfftfreq(self.length, 1 / self.sfreq)[self.bins]

    def transform(self, signals: np.ndarray, step: int) -> np.ndarray:
        """Give the frames of (n_trials, n_signals, n_samples), trial after trial."""
        window = np.sin(np.pi * np.arange(self.length) / self.length) ** 2
        window = (window * np.sqrt(2 / self.sfreq / (window @ window))).astype("f4")
        segments = sliding_window_view(signals, self.length, axis=2)[:, :, ::step]
        n_trials, n_signals, n_frames, _ = segments.shape
        coefs = np.empty((n_signals, len(self.freqs), n_trials, n_frames), np.complex64)

        def fill(first: int) -> None:
            rows = slice(first, first + n_rows)
            spectra = fft.rfft(segments[:, rows] * window, overwrite_x=True)
            coefs[rows] = spectra[..., self.bins].transpose(1, 3, 0, 2)

        n_rows = max(_VALUES_IN_CACHE // segments[:, 0].size, 1)
        map_in_threads(fill, range(0, n_signals, n_rows))
        return coefs.reshape(n_signals, len(self.freqs), -1)


def sample_excerpts(
    recording: Recording, max_seconds: float, rng: np.random.Generator
) -> list[Excerpt]:
    """Give all usable samples, or ``max_seconds`` of them from all over."""
    runs = [Excerpt(p, slice(0, p.n_trials), span) for p, span, _ in recording.runs()]
    if (total := recording.usable_seconds) <= max_seconds:
        return runs
    pieces = cut_excerpts(runs)
    # One piece is drawn from each stretch of the recording. At even steps, the sample
    # could keep pace with an experiment's blocks, and miss a condition.
    strata = np.array_split(range(len(pieces)), int(len(pieces) * max_seconds / total))
    return [pieces[rng.choice(stratum)] for stratum in strata]


def cut_excerpts(excerpts: list[Excerpt]) -> list[Excerpt]:
    """Cut excerpts into single trials, and those into short pieces of even length."""
    pieces = []
    for part, trials, (start, stop) in excerpts:
        n_pieces = ceil((stop - start) / part.inst.info["sfreq"] / _EXCERPT_SECONDS)
        edges = np.linspace(start, stop, n_pieces + 1).astype(int).tolist()
        pieces += [
            Excerpt(part, slice(trial, trial + 1), span)
            for trial in range(trials.start, trials.stop)
            for span in pairwise(edges)
        ]
    return pieces


def read_frames(
    excerpts: list[Excerpt], fourier: Fourier, step: int, mixing: np.ndarray
) -> Frames:
    """Give the frames that lie wholly within the excerpts, ``step`` samples apart.

    ``mixing`` is a gain for each channel, or a matrix that combines them.
    """
    blocks, counts = [], []
    for excerpt in excerpts:
        starts = np.arange(excerpt.span[0], excerpt.span[1] - fourier.length + 1, step)
        if len(starts):
            blocks += list(frame_blocks(excerpt, fourier, starts, mixing))
            counts += [len(starts)] * excerpt.n_trials
    coefs = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=2)
    return Frames(coefs, fourier.freqs, np.arange(len(counts)).repeat(counts))


def frame_blocks(
    excerpt: Excerpt, fourier: Fourier, starts: np.ndarray, mixing: np.ndarray
) -> Iterator[np.ndarray]:
    """Give the frames that begin at evenly spaced samples, a few at a time.

    They come trial after trial. Beyond its ends, the excerpt is mirrored.
    """
    part, trials, (first, stop) = excerpt
    step = int(starts[1] - starts[0]) if len(starts) > 1 else fourier.length
    n_frames = max(VALUES_PER_READ // (len(part.indices) * step), 1)
    n_trials = max(n_frames // (len(starts) + fourier.length // step), 1)
    for trial in range(trials.start, trials.stop, n_trials):
        batch = slice(trial, min(trial + n_trials, trials.stop))
        for chunk in np.split(starts, range(n_frames, len(starts), n_frames)):
            begin, end = int(chunk[0]), int(chunk[-1]) + fourier.length
            data = part.read(max(begin, first), min(end, stop), batch)
            # Single precision could hold neither a small signal on a large offset, nor
            # the squares of every unit. So it comes after the centring and the gains.
            data = data - data.mean(axis=2, keepdims=True)
            mixed = mixing @ data if mixing.ndim == 2 else mixing[:, None] * data
            signals = mixed.astype(np.float32)
            if begin < first or end > stop:
                pads = max(first - begin, 0), max(end - stop, 0)
                signals = np.pad(signals, ((0, 0), (0, 0), pads), mode="reflect")
            yield fourier.transform(signals, step)
