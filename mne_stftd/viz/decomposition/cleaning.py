"""Figures of signals: before and after cleaning, and that of a single atom."""

from typing import NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from ...utils.units import display_unit
from ..figures import (
    ALERT_COLOR,
    LINE_COLOR,
    add_title,
    finish,
    literal,
    new_figure,
    tidy,
)
from ..panels.axes import DimAxes
from ..panels.planes import draw_plane
from ..panels.timeline import add_legend
from ..panels.topography import draw_topography, group_channels, panel_widths
from .components import draw_signature

_COLORS = {"before": ALERT_COLOR, "after": "black"}


class Traces(NamedTuple):
    """Signals as (..., n_channels, n_times), with their labels."""

    values: np.ndarray
    times: np.ndarray
    names: list[str]
    types: list[str]


def plot_overlay(
    title: str,
    traces: Traces,
    spectra: tuple[np.ndarray, np.ndarray],
    removed: np.ndarray,
    info: mne.Info,
    *,
    show: bool,
) -> Figure:
    """Draw traces and spectra before and after cleaning, and a map of the change.

    The traces' values and the powers in ``spectra``, which follow their frequencies,
    have before and after as their first axis. ``removed`` is each channel's lost share
    of variance.
    """
    groups = group_channels(info, len(removed))
    n_traces = len(traces.names)
    figure = new_figure(11, 1.1 * n_traces + 3.8)
    add_title(figure, literal(title))
    top, bottom = _rows(figure, [1.1 * n_traces + 0.5, 3])
    panels = top.subplots(n_traces, 1, sharex=True, squeeze=False)[:, 0]
    for row, axes in enumerate(panels):
        gain, unit = display_unit(traces.types[row])
        for values, color in zip(traces.values[:, row], _COLORS.values(), strict=True):
            axes.plot(traces.times, gain * values, color=color, linewidth=0.8)
        axes.set_ylabel(f"{literal(traces.names[row], 12)}\n({unit})", fontsize="small")
        axes.margins(x=0)
    panels[-1].set_xlabel("Time (s)")
    widths = [6, *panel_widths(groups)]
    spectrum, *maps = bottom.subplots(1, len(widths), width_ratios=widths)
    freqs, powers = spectra
    for power, color in zip(powers, _COLORS.values(), strict=True):
        # In decibels from the highest peak of either, down to -120.
        level = 10 * np.log10(np.maximum(power / (powers.max() or 1), 1e-12))
        spectrum.plot(freqs, level, color=color, linewidth=1)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power of these channels (dB)")
    spectrum.margins(x=0)
    handles = [
        Line2D([], [], color=color, label=name) for name, color in _COLORS.items()
    ]
    spectrum.legend(handles=handles, frameon=False, fontsize="small", loc="upper right")
    for axes, group in zip(maps, groups, strict=True):
        draw_topography(axes, 100 * removed, group, title="Variance removed (%)")
    tidy(*panels, spectrum)
    return finish(figure, show)


def plot_properties(
    title: str,
    signatures: tuple[np.ndarray, np.ndarray],
    dims: DimAxes,
    courses: np.ndarray,
    burst_level: float,
    data_dims: DimAxes,
    signed: tuple[np.ndarray, Traces] | None,
    *,
    show: bool,
) -> Figure:
    """Draw an atom, its ``courses`` in each trial, and its pattern with its trace.

    ``dims`` label the model's signatures, and ``data_dims`` what comes from the data:
    the (n_trials, n_frames) courses, and ``signed``, the pattern and the trace of what
    would be removed.
    """
    topography, spectrum = signatures
    figure = new_figure(11, 8)
    add_title(figure, literal(title))
    first, second, third = _rows(figure, [1, 1, 1])
    frequencies, histogram = _maps_and_panels(
        first, topography, dims, "Topography", [3.5, 3.5]
    )
    draw_signature(frequencies, "freq", spectrum, dims)
    peak = np.abs(courses).max() or 1
    histogram.hist(courses.ravel() / peak, 50, color=LINE_COLOR, log=True)
    histogram.set(xlabel="Strength, over the largest", ylabel="Frames")
    level = burst_level / peak
    histogram.axvline(level, color=ALERT_COLOR, linestyle=":", label="burst level")
    histogram.legend(frameon=False, fontsize="small")
    tidy(histogram)
    _draw_courses(second.subplots(), courses, burst_level, data_dims)
    add_legend(figure, data_dims.timeline)
    if signed is None:
        note = "In these data, apply would remove nothing for this atom."
        third.text(0.5, 0.5, note, ha="center")
        return finish(figure, show)
    pattern, traces = signed
    (axes,) = _maps_and_panels(third, pattern, data_dims, "Signed pattern", [7.0])
    gain, unit = display_unit(traces.types[0])
    axes.plot(traces.times, gain * traces.values[0], color=LINE_COLOR, linewidth=0.8)
    axes.set(xlabel="Time (s)", ylabel=f"{literal(traces.names[0], 12)} ({unit})")
    axes.set_title("What apply removes, where that is largest", fontsize="small")
    axes.margins(x=0)
    tidy(axes)
    return finish(figure, show)


def _rows(figure: Figure, heights: list[float]) -> list[SubFigure]:
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    return [figure.add_subfigure(grid[row]) for row in range(len(heights))]


def _maps_and_panels(
    row: SubFigure, values: np.ndarray, dims: DimAxes, title: str, widths: list[float]
) -> list[Axes]:
    """Draw the maps of ``values``, and give the further panels of these widths."""
    groups = group_channels(dims.info, len(values))
    widths = panel_widths(groups) + widths
    panels = row.subplots(1, len(widths), width_ratios=widths)
    for axes, group in zip(panels, groups, strict=False):
        draw_topography(axes, values, group, title=title)
    return list(panels[len(groups) :])


def _draw_courses(
    axes: Axes, courses: np.ndarray, burst_level: float, data_dims: DimAxes
) -> None:
    """Draw one trial's course as a line, and those of several as an image."""
    if len(courses) == 1:
        draw_signature(axes, "time", courses[0], data_dims)
        axes.axhline(burst_level, color=ALERT_COLOR, linestyle=":")
    else:
        draw_plane(axes, courses, "epoch", "time", data_dims)
        axes.set_title("Strength", fontsize="small")
