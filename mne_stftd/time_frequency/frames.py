"""Lay frames over a recording's usable spans, and compute them block by block."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from numbers import Integral

import joblib
import numpy as np

from ..recording.part import VALUES_PER_READ, Part
from ..recording.recording import Recording
from ..recording.spans import Span
from .morlet import Morlet, MorletFilter, shortest_signal
from .planning import require_fit

_FRAMES_PER_BLOCK = 4000


@dataclass(frozen=True)
class Block:
    """Consecutive frames of some trials, all within one usable span."""

    part: Part
    trials: slice
    span: Span
    samples: range
    """The sample of the part at which each frame lies."""
    frames: slice
    """The block's place among all of the frames."""
    epochs: slice
    """Its trials' place among all pooled epochs."""

    def amplitudes(
        self, wavelets: MorletFilter, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Compute (n_trials, n_channels, n_freqs, n_frames), in ``out`` if given."""
        reach = wavelets.morlet.margin * wavelets.morlet.decim
        first, stop = self.samples[0] - reach, self.samples[-1] + reach + 1
        inner = max(first, self.span[0]), min(stop, self.span[1])
        data = self.part.read(*inner, self.trials)
        signals = data.reshape(-1, data.shape[-1])
        if inner != (first, stop):
            # Next to zeros, an offset or a drift would be a step, and ring.
            widths = (0, 0), (inner[0] - first, stop - inner[1])
            signals = np.pad(signals, widths, mode="reflect")
        if out is None:
            out = np.empty(
                (len(signals), len(wavelets.morlet.freqs), len(self.samples))
            )
        wavelets.amplitudes(signals, out)
        return out.reshape(*data.shape[:2], *out.shape[1:])


def prepare_spans(recording: Recording, morlet: Morlet, *, adjustable: bool) -> None:
    """Read the recording once, and keep the spans in which the wavelets fit."""
    recording.inspect()
    require_fit(morlet, recording, adjustable=adjustable)
    needed = shortest_signal(morlet.freqs, morlet.n_cycles)
    purpose = f"for {morlet.freqs[needed.argmax()]:g} Hz"
    recording.leave_out_short_spans(needed.max(), purpose)


def plan_blocks(recording: Recording, morlet: Morlet) -> tuple[list[Block], np.ndarray]:
    """Give the blocks, and each frame's sample in the joined recording.

    Frames lie on every ``decim``-th sample, so a gap does not shift later ones.
    """
    n_channels = len(recording.ch_names)
    longest = min(_FRAMES_PER_BLOCK, VALUES_PER_READ // (n_channels * morlet.decim))
    longest = max(longest, 8 * morlet.margin)
    blocks, frame_samples, position = [], [np.empty(0, int)], 0
    earlier = 0
    for part in recording.parts:
        if recording.pooled:
            frame_samples, position = frame_samples[:1], 0
        for start, stop in part.spans:
            samples = range(
                start + -(start + part.offset) % morlet.decim, stop, morlet.decim
            )
            if not samples:
                continue
            frame_samples.append(
                part.offset + np.arange(samples.start, stop, morlet.decim)
            )
            size = ceil(len(samples) / ceil(len(samples) / longest))
            padded = (size + 2 * morlet.margin) * morlet.decim
            for first in range(0, len(samples), size):
                own = samples[first : first + size]
                frames = slice(position, position + len(own))
                position = frames.stop
                blocks += [
                    Block(
                        part,
                        trials,
                        (start, stop),
                        own,
                        frames,
                        slice(earlier + trials.start, earlier + trials.stop),
                    )
                    for trials in part.trial_batches(
                        max(padded, size * len(morlet.freqs))
                    )
                ]
        earlier += part.n_trials if recording.pooled else 0
    if not blocks:
        raise ValueError(
            f"With decim={morlet.decim} no frame falls on usable data. Lower it."
        )
    return blocks, np.concatenate(frame_samples)


def count_threads(n_jobs: int | None) -> int:
    """Interpret ``n_jobs`` as MNE and joblib do."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of threads, -1 for all, or None, got {n_jobs!r}."
        )
    return int(joblib.effective_n_jobs(n_jobs))


@contextmanager
def open_filter(morlet: Morlet, n_threads: int) -> Iterator[MorletFilter]:
    """Give a filter whose threads end with the block."""
    with ThreadPoolExecutor(n_threads) as pool:
        yield MorletFilter(morlet, pool)
