"""Fit CrossPARAFAC: unmix a sample of the data, find its atoms, and follow them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..recording.annotations.timeline import Period, Timeline
from ..recording.channels.reference import reference_of_recording
from ..recording.recording import Recording
from ..recording.signals import type_gains
from ..solvers.cross.unmixing import (
    MAX_ITER,
    MAX_SOURCES_PER_FRAME,
    Unmixing,
    equalize,
    typical_spectrum,
    unmix,
    whitening_filters,
)
from ..solvers.signal.aperiodic import find_pass_band
from ..time_frequency.fourier import Fourier, read_frames, sample_excerpts
from ..time_frequency.from_recording import event_names
from ..time_frequency.labels import MAIN_DIMS, Labels
from ..time_frequency.recipe import Recipe
from ..utils.memory import require_memory
from ..utils.messages import counted, logger
from .atoms import SignedAtoms
from .courses import band_amplitudes
from .planning import MIN_FREQS, NotSeparableError, halved
from .search import Sample, find_atoms

# The seconds that the sources are found from. By then the peaks' own variation over
# time limits them more than the noise does, and 64 channels take 100 MB. A convention.
MAX_SECONDS = 1200.0
# The courses' window, as a share of the spectra's. A longer one follows faint rhythms
# better, and a shorter one the trials of a motor task. This lost little of either.
_COURSE_WINDOW = 0.75


class Separation(NamedTuple):
    """The sources of a sample, which has been narrowed to its pass band."""

    sample: Sample
    unmixing: Unmixing
    warnings: list[str]


def sample_recording(
    recording: Recording, fourier: Fourier, rng: np.random.Generator
) -> Sample:
    """Give the data to find the sources from: all of them, unless they are long."""
    excerpts = sample_excerpts(recording, MAX_SECONDS, rng)
    return Sample(excerpts, fourier, recording.make_info(), type_gains(recording))


def follow_atoms(
    recording: Recording, sample: Sample, unmixing: Unmixing, alpha: float
) -> SignedAtoms:
    """Find the atoms in a sample's sources, and follow them through the recording."""
    sources, items = find_atoms(sample, unmixing, alpha)
    # Every source is followed too, as it may turn out to be an artifact later.
    wholes = [sources.as_atom(source, "") for source in range(len(sources.patterns))]
    window = _COURSE_WINDOW * sample.fourier.duration
    courses, samples = band_amplitudes(recording, sources, items + wholes, window)
    if recording.kind == "Raw":
        times, timeline = recording.to_times(samples), recording.make_timeline()
    else:
        times, timeline = samples / recording.sfreq, _epochs_end_to_end(recording)
    labels = Labels(
        MAIN_DIMS,
        (len(sample.scales), len(sources.freqs), len(times)),
        sample.info,
        sources.freqs,
        times,
        recipe=Recipe("amplitude"),
        timeline=timeline,
        reference=reference_of_recording(recording),
    )
    of_atoms, of_sources = np.split(courses, [len(items)])
    return SignedAtoms(labels, sources, items, of_atoms, of_sources, window)


def separate(sample: Sample, n_sources: int | None) -> Separation:
    """Find as many sources as were asked for, and as the sample allows."""
    fourier, n_channels = halved(sample.fourier), len(sample.scales)
    seconds = sum(e.n_trials * e.length for e in sample.excerpts) / fourier.sfreq
    # The finer spectra take the most: four frames to a window, and a few copies.
    require_memory(
        3 * 8 * n_channels * 4 * seconds * (fourier.fmax - fourier.fmin),
        f"A fit of {n_channels} channels up to {fourier.fmax:g} Hz",
        "Lower fmax, or pick fewer channels.",
    )
    frames = read_frames(sample.excerpts, fourier, fourier.length // 2, sample.scales)
    coefs = equalize(frames.coefs)
    start = whitening_filters(coefs)
    # What a filter has stopped is rounding errors, which would count as much as the
    # rest.
    band = find_pass_band(typical_spectrum(frames.coefs, start), frames.freqs)
    freqs = frames.freqs[band]
    if len(freqs) < len(frames.freqs):
        logger.info(
            f"Filters have left {freqs[0]:g} to {freqs[-1]:g} Hz to be searched."
        )
        narrowed = replace(sample.fourier, fmin=freqs[0], fmax=freqs[-1])
        if len(narrowed.freqs) < MIN_FREQS:
            raise NotSeparableError(
                f"Filters have left only {freqs[0]:g} to {freqs[-1]:g} Hz of the data, "
                "which is too narrow to tell a peak from its background. Give the data "
                "before that filter."
            )
        sample = sample._replace(fourier=narrowed)
        coefs = equalize(frames.coefs[:, band])
        start = whitening_filters(coefs)
    count, warnings = _count_sources(n_sources, len(start), coefs.shape[2], seconds)
    logger.info(f"Separating {counted(count, 'source')}, from {seconds:.0f} s.")
    unmixing = unmix(coefs, start[:count])
    if not unmixing.converged:
        warnings.append(
            f"CrossPARAFAC did not converge within {MAX_ITER} iterations, so faint "
            "rhythms may be missing. Mark large artifacts as bad, or lower n_sources."
        )
    return Separation(sample, unmixing, warnings)


def _count_sources(
    asked: int | None, rank: int, n_frames: int, seconds: float
) -> tuple[int, list[str]]:
    """Give the number of sources to fit, and a warning if it is less than expected."""
    if rank < 2:
        raise NotSeparableError(
            "The channels are all copies of one signal, so there are no sources to "
            "separate. For one signal, use PARAFAC or MMP."
        )
    wanted, supported = asked or rank, int(MAX_SOURCES_PER_FRAME * n_frames)
    if supported < min(wanted, rank):
        return supported, [
            f"Fitted {supported} sources, not {wanted}: {seconds:.0f} s are too few "
            "frames for more. Faint rhythms may be missed. Give a longer recording."
        ]
    if rank < wanted:
        return rank, [f"Fitted {rank} sources, not {wanted}, which is the data's rank."]
    return wanted, []


def _epochs_end_to_end(recording: Recording) -> Timeline:
    """Give the timeline of epochs that follow one another, each named by its event."""
    timeline, start = Timeline(), 0.0
    for part in recording.parts:
        seconds, names = part.n_samples / recording.sfreq, event_names(part.inst)
        if len(set(names)) > 1:
            timeline.annotations.extend(
                Period(start + index * seconds, start + (index + 1) * seconds, name)
                for index, name in enumerate(names)
            )
        if start:
            timeline.joins.append(start)
        timeline.parts.append(Period(start, start + len(names) * seconds, part.label))
        start = timeline.parts[-1].stop
    return timeline
