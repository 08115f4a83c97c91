"""Score a model's sources as eyes, heart or muscle, in any recording."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..recording.channels.eyes import (
    NoEyesError,
    beside_eyes,
    check_names,
    eog_names,
    good_channels,
)
from ..recording.channels.names import is_ecg
from ..recording.channels.selection import channel_indices
from ..solvers.cross import measures
from ..solvers.cross.coefs import power_of
from ..solvers.cross.extraction import SourceSpectra
from ..solvers.diagnostics.labels import muscle_scores
from ..solvers.signal.aperiodic import fit_background
from ..time_frequency.fourier import read_frames, sample_excerpts
from ..utils.messages import listing, logger
from .atoms import SignedAtoms
from .fitting import MAX_SECONDS
from .planning import MIN_SECONDS, plan_windows
from .screening import Opened
from .search import Sample

# From this coherence on, the reference explains a quarter of a source. A convention.
COHERENCE = 0.5
# The bands in Hz in which a source is compared with the EOG and with the ECG. They are
# about those of MNE's ICA.find_bads_eog, and of a heartbeat's sharp QRS complex.
_EYE_BAND, _HEART_BAND = (0.0, 10.0), (5.0, 25.0)


def score_eyes(opened: Opened, ch_name: Any) -> np.ndarray:
    """Give each source's coherence with the EOG, or the channels beside the eyes."""
    sample, spectra, patterns = _sample_sources(opened)
    infos = [part.inst.info for part in opened.recording.parts]
    if names := eog_names(infos) if ch_name is None else check_names(ch_name, infos):
        logger.info(f"Comparing the sources with {listing(names)}.")
        return _coherence(spectra, _other_channels(sample, names), _EYE_BAND)
    near = beside_eyes(sample.info)
    if not near.any():
        raise NoEyesError(
            "The recording has no EOG channel, and neither names nor positions tell "
            "which channels lie near the eyes. Give one as ch_name."
        )
    if spectra.freqs[0] > measures.SLOW_HZ:
        raise NoEyesError(
            "Without an EOG, eyes are told by their power below "
            f"{measures.SLOW_HZ:g} Hz, and the model begins at "
            f"{spectra.freqs[0]:g} Hz. Lower fmin, or give a ch_name."
        )
    # Subtracting the mean makes the reference matter little. These channels see the
    # brain too, so they vouch only for slow sources that stand out there.
    mixing = (np.eye(len(near)) - 1 / len(near))[near]
    scores = _coherence(spectra, sample.spectra_of(mixing)[0].coefs, _EYE_BAND)
    stands_out = measures.slow_loudness(spectra, patterns) > 1
    return scores * (stands_out & measures.is_slow_and_frontal(spectra, patterns, near))


def score_heart(opened: Opened, ch_name: Any) -> tuple[np.ndarray, bool]:
    """Give each source's score as the heart, and whether an ECG was at hand."""
    sample, spectra, _ = _sample_sources(opened)
    infos = [part.inst.info for part in opened.recording.parts]
    ecg = good_channels(infos, "ecg", is_ecg)
    if names := ecg if ch_name is None else check_names(ch_name, infos):
        logger.info(f"Comparing the sources with {listing(names)}.")
        return _coherence(spectra, _other_channels(sample, names), _HEART_BAND), True
    if not measures.can_show_heartbeats(spectra.freqs):
        raise ValueError(
            "Without an ECG channel, heartbeats are told by their repeating, which "
            "needs 4 s without a bad span or an epoch's end, and frequencies up to "
            f"{measures.FAST_HZ:g} Hz. Give longer stretches, or a ch_name."
        )
    return measures.heartbeat(spectra), False


def score_muscle(opened: Opened) -> np.ndarray:
    """Score each source of a flat spectrum by its loudness at high frequencies."""
    _, spectra, patterns = _sample_sources(opened)
    freqs = spectra.freqs
    if freqs[-1] < measures.FAST_HZ + 5:
        raise ValueError(
            f"Muscle shows above {measures.FAST_HZ:g} Hz, and the model ends at "
            f"{freqs[-1]:g} Hz. Fit it to data with a higher low-pass, or raise fmax."
        )
    background = fit_background(np.log(spectra.spectra), freqs)
    fast = measures.fast_loudness(spectra, patterns)
    return muscle_scores(measures.spectral_slopes(background, freqs), fast)


def atoms_above(
    model: SignedAtoms, scores: np.ndarray, threshold: float, label: str
) -> tuple[list[int], np.ndarray]:
    """Give the atoms of the sources that reach ``threshold``, and every atom's score.

    A source that is no atom yet becomes one.
    """
    n_before = len(model.items)
    order = np.argsort(-scores, kind="stable").tolist()
    found = [model.atom_of_source(k, label) for k in order if scores[k] >= threshold]
    if added := [atom for atom in found if atom >= n_before]:
        logger.info(f"Added the atoms {listing(added)}, as whole sources of {label}.")
    return found, np.array([scores[a.source] * a.is_whole for a in model.items])


def _sample_sources(opened: Opened) -> tuple[Sample, SourceSpectra, np.ndarray]:
    """Give a sample of the recording, and the sources' spectra and scaled patterns."""
    recording, sources = opened.recording, opened.sources
    if recording.usable_seconds < MIN_SECONDS:
        raise ValueError(
            f"Artifacts are sought in {MIN_SECONDS:g} s or more, but only "
            f"{recording.usable_seconds:.1f} s are usable. Give the Raw or the Epochs."
        )
    fourier = plan_windows(recording, sources.freqs[0], sources.freqs[-1])
    excerpts = sample_excerpts(recording, MAX_SECONDS, np.random.default_rng(0))
    sample = Sample(excerpts, fourier, recording.make_info(), sources.scales)
    patterns = sources.patterns * sources.scales
    norms = np.linalg.norm(patterns, axis=1, keepdims=True)
    spectra, _ = sample.spectra_of(sources.filters / sources.scales * norms)
    return sample, spectra, patterns / norms


def _other_channels(sample: Sample, names: list[str]) -> np.ndarray:
    """Give the coefficients of channels that the model need not have, in any unit."""
    excerpts = [
        e._replace(
            part=replace(e.part, indices=channel_indices(e.part.inst.info, names))
        )
        for e in sample.excerpts
    ]
    gains = np.full(len(names), sample.scales.min())
    # These channels have not been checked, and may hold NaN or infinity.
    with np.errstate(invalid="ignore"):
        coefs = read_frames(excerpts, sample.fourier, sample.step, gains).coefs
    usable = np.isfinite(coefs).all(axis=(1, 2)) & coefs.any(axis=(1, 2))
    if not usable.any():
        raise ValueError(
            f"{listing(names)} cannot be compared with: flat, or with NaN or infinite "
            "values. Choose another ch_name, or mark them as bad."
        )
    return coefs[usable]


def _coherence(
    sources: SourceSpectra, references: np.ndarray, band: tuple[float, float]
) -> np.ndarray:
    """Give the root of the share of each source's power that a reference explains.

    That is a correlation within the band, which no delay or filter between them lowers.
    """
    inside = (sources.freqs >= band[0]) & (sources.freqs <= band[1])
    if not inside.any():
        raise ValueError(
            f"This artifact shows at {band[0]:g} to {band[1]:g} Hz, where the model "
            "has no frequency. Fit it with a wider band."
        )
    signals, references = sources.coefs[:, inside], references[:, inside]
    references = references / np.abs(references).max(axis=(1, 2), keepdims=True)
    cross = signals.swapaxes(0, 1) @ references.conj().transpose(1, 2, 0)
    explained = power_of(cross) / power_of(references).sum(axis=2).T[:, None]
    shares = explained.sum(axis=0).max(axis=1) / power_of(signals).sum(axis=(1, 2))
    # By chance, each of the few independent frames explains its own share.
    chance = min(2 / signals.shape[2], 0.5)
    return np.sqrt(np.clip((shares - chance) / (1 - chance), 0, 1), dtype=float)
