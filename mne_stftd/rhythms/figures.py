"""Gather what the figures of CrossPARAFAC show, in the channels' own units."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..recording.signals import read_signals, signal_segments
from ..source.forward.derivations import CannotLocalizeError
from ..viz.rhythms.views import AtomView, DipoleView, Waveform
from .atoms import RELIABLE, SignedAtoms
from .imaging import fit_dipoles, source_places
from .screening import Opened, read_atoms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_STRONGEST = 5
_WAVEFORM_SECONDS = 5.0
# The waveform is shown where it is this strong, among all of its stretches. The very
# strongest is often an artifact.
_WAVEFORM_QUANTILE = 0.9


def draw_overview(model: SignedAtoms, show: bool) -> "Figure":
    """Plot all rhythms."""
    from ..viz.rhythms.overview import plot_overview

    views = [_view(model, index) for index in model.rhythms()]
    return plot_overview(views, model.info, model.sources.freqs, RELIABLE, show=show)


def draw_components(
    model: SignedAtoms, chosen: np.ndarray | None, show: bool
) -> "Figure":
    """Plot the chosen atoms, or the strongest rhythms."""
    from ..viz.rhythms.components import plot_components

    chosen = model.rhythms()[:_N_STRONGEST] if chosen is None else chosen
    views = [_view(model, index) for index in chosen]
    return plot_components(views, model.labels.to_axes(), show=show)


def draw_properties(
    model: SignedAtoms, opened: Opened, index: int, forward: Any, show: bool
) -> "Figure":
    """Plot one atom, with its waveform in a recording and its dipole."""
    from ..viz.rhythms.components import plot_properties

    dipole: DipoleView | str
    try:
        fit = fit_dipoles(model, np.array([index]), forward, "auto")
        dipole = DipoleView(fit.pos[0], fit.ori[0], fit.gof[0], source_places(forward))
    except CannotLocalizeError as error:
        dipole = str(error)
    view, axes = _view(model, index), model.labels.to_axes()
    waveform = _waveform(opened, index)
    return plot_properties(view, axes, waveform, dipole, show=show)


def _view(model: SignedAtoms, index: int) -> AtomView:
    atom, sources = model.items[index], model.sources
    channel = sources.peak_channel(atom)
    weight = abs(atom.pattern[channel])
    spectra = sources.plain_spectra if atom.is_whole else sources.spectra
    spectrum, spacing = spectra[atom.source], sources.freqs[1] - sources.freqs[0]
    # The source's spectrum is drawn at the size that the atom has at its peak channel.
    scale = (weight * atom.size) ** 2 / (spacing * spectrum @ atom.gain)
    return AtomView(
        atom=index,
        title=model.titles([index])[0],
        channel=channel,
        topography=atom.pattern * atom.size,
        peak_freq=atom.peak_freq,
        reliability=atom.reliability,
        spectrum=scale * spectrum,
        background=None if atom.is_whole else scale * sources.backgrounds[atom.source],
        in_band=atom.spectrum > 0,
        course=weight * model.courses[index],
    )


def _waveform(opened: Opened, index: int) -> Waveform:
    """Give a few seconds of an atom's signal, and of its peak channel."""
    recording, atom = opened.recording, opened.atoms[index]
    channel, segments = opened.sources.peak_channel(atom), signal_segments(recording)
    signals, norms = read_atoms(opened, np.array([index]))
    scale = opened.sources.scales[channel]
    recorded = read_signals(recording, scale * np.eye(len(atom.pattern))[[channel]])
    both = np.vstack([signals * norms * atom.pattern[channel], recorded / scale])
    length = round(_WAVEFORM_SECONDS * recording.sfreq)
    length = min(length, max(size for _, size in segments.groups))
    stretches = [
        (run.part.offset + run.span[0] + start, trial[:, start : start + length])
        for run, group in zip(recording.runs(), segments.split(both), strict=True)
        for trial in group.swapaxes(0, 1)
        for start in range(0, trial.shape[1] - length + 1, length)
    ]
    stretches.sort(key=lambda stretch: stretch[1][0].std())
    first, (signal, at_channel) = stretches[int(_WAVEFORM_QUANTILE * len(stretches))]
    times = recording.to_times(first + np.arange(length))
    return Waveform(
        channel=int(opened.channels[channel]),
        times=times,
        signal=signal,
        recorded=at_channel - np.median(at_channel),
    )
