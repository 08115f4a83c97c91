"""The amplitudes of atoms over a whole recording, which is read a piece at a time."""

from functools import partial
from math import ceil

import numpy as np

from ..recording.recording import Recording
from ..solvers.cross.coefs import mix, power_of
from ..time_frequency.fourier import Excerpt, Fourier, frame_blocks
from ..utils.messages import progress
from ..utils.threads import map_in_threads
from .atoms import Atom, Sources

# Frames per second. For a Raw that is six to a window, which loses nothing. Epochs get
# more, to show the shape of a response.
_FRAME_RATES = {"Raw": 2.0, "Epochs": 10.0, "Evoked": 10.0}
# The frames for each step of the progress bar, and the bins that are mixed at once.
# Neither changes a result.
_FRAMES_PER_STEP, _N_BINS = 2000, 10


def frame_step(recording: Recording) -> int:
    """Give the samples from one frame to the next."""
    return max(round(recording.sfreq / _FRAME_RATES[recording.kind]), 1)


def band_amplitudes(
    recording: Recording, sources: Sources, atoms: list[Atom], window: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the atoms' amplitudes as (n_atoms, n_frames), and the frames' samples.

    Epochs follow one another, and so their samples count on from one to the next.
    """
    fourier = Fourier(recording.sfreq, window, sources.freqs[0], sources.freqs[-1])
    spacing = recording.sfreq / fourier.length
    gains = [np.interp(fourier.freqs, sources.freqs, atom.gain) for atom in atoms]
    weights = (spacing * np.array(gains)[:, None]).astype(np.float32)
    # Filters of unit norm on scaled channels keep the squares within single precision.
    filters = np.array([atom.filter for atom in atoms]) / sources.scales
    norms = np.linalg.norm(filters, axis=1, keepdims=True)
    filters /= np.where(norms > 0, norms, 1)

    step, pieces, samples = frame_step(recording), [], []
    for part, (start, stop), _ in recording.runs():
        # The grid is the joined recording's, so a gap does not shift later frames.
        offset = 0 if recording.kind == "Epochs" else part.offset
        middles = np.arange(start + -(start + offset) % step, stop, step)
        if not len(middles):
            continue
        excerpt = Excerpt(part, slice(0, part.n_trials), (start, stop))
        n_chunks = ceil(len(middles) / _FRAMES_PER_STEP) if part.n_trials == 1 else 1
        pieces += [(excerpt, chunk) for chunk in np.array_split(middles, n_chunks)]
        earlier = recording.parts[: recording.parts.index(part)]
        first = sum(before.n_trials * before.n_samples for before in earlier)
        onsets = first + part.n_samples * np.arange(part.n_trials)
        samples.append((onsets[:, None] + middles).ravel())
    power = []
    for excerpt, middles in progress(pieces, "Courses"):
        starts = middles - fourier.length // 2
        for coefs in frame_blocks(excerpt, fourier, starts, sources.scales):
            # A few frequencies at a time stay in the cache, and need only their atoms.
            bands = [slice(i, i + _N_BINS) for i in range(0, coefs.shape[1], _N_BINS)]
            in_bands = map_in_threads(partial(_power, filters, weights, coefs), bands)
            power.append(np.sum(in_bands, axis=0))
    return norms * np.sqrt(np.hstack(power)), np.concatenate(samples)


def _power(
    filters: np.ndarray, weights: np.ndarray, coefs: np.ndarray, band: slice
) -> np.ndarray:
    """Give the filters' power in each frame, summed over some bins with weights."""
    power = np.zeros((len(filters), coefs.shape[2]), np.float32)
    if (used := weights[:, 0, band].any(axis=1)).any():
        signals = mix(filters[used], coefs[:, band])
        power[used] = (weights[used][..., band] @ power_of(signals))[:, 0]
    return power
