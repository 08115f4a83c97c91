"""Signed atoms one by one: map, peak, course, waveform and dipole."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...utils.units import display_unit
from ..figures import (
    ALERT_COLOR,
    LINE_COLOR,
    SECOND_COLOR,
    add_row_title,
    finish,
    literal,
    message,
    new_figure,
    tidy,
    titled_rows,
)
from ..panels.axes import DimAxes
from ..panels.timeline import add_legend, draw_course, name_parts
from ..panels.topography import (
    ChannelGroup,
    draw_topography,
    group_channels,
    panel_widths,
)
from .views import NO_RHYTHM, AtomView, DipoleView, Waveform

_ROW_HEIGHT, _SPECTRUM_WIDTH, _COURSE_WIDTH = 2.3, 3.0, 6.0
# A course's axis ignores what is this many times its 98th percentile, as a jolt of the
# cap is. Those frames are drawn as outliers.
_OUTLYING = 2.0
# The two views of a dipole: their titles, and the axes of the head frame that they
# show.
_VIEWS = {"from the right": (1, 2), "from above": (0, 1)}
_ARROW_METRES = 0.03


def plot_components(views: list[AtomView], dims: DimAxes, *, show: bool) -> Figure:
    """Draw a row for each atom."""
    if not views:
        return finish(message(NO_RHYTHM), show)
    groups = group_channels(dims.info, len(views[0].topography))
    widths = [*panel_widths(groups), _SPECTRUM_WIDTH, _COURSE_WIDTH]
    figure, rows = titled_rows([view.title for view in views], widths, _ROW_HEIGHT)
    clipped = [_draw_row(*row, groups, dims) for row in zip(rows, views, strict=True)]
    name_parts(rows[0][-1], dims.timeline)
    add_legend(figure, dims.timeline, any(clipped))
    return finish(figure, show)


def plot_properties(
    view: AtomView,
    dims: DimAxes,
    waveform: Waveform,
    dipole: DipoleView | str,
    *,
    show: bool,
) -> Figure:
    """Draw an atom's row, and below it its dipole, if it has one, and waveform."""
    groups = group_channels(dims.info, len(view.topography))
    widths = [*panel_widths(groups), _SPECTRUM_WIDTH, _COURSE_WIDTH]
    figure = new_figure(sum(widths), 2 * _ROW_HEIGHT + 0.8)
    grid = figure.add_gridspec(
        3, len(widths), width_ratios=widths, height_ratios=[0.16, 1, 1]
    )
    add_row_title(figure, grid[0, :], view.title)
    row = [figure.add_subplot(grid[1, column]) for column in range(len(widths))]
    add_legend(figure, dims.timeline, _draw_row(row, view, groups, dims))
    if isinstance(dipole, str):
        axes = figure.add_subplot(grid[2, :-1])
        axes.set_axis_off()
        text = fill(literal(f"No dipole. {dipole}", 400), 60)
        axes.text(0, 0.5, text, va="center", fontsize="small", in_layout=False)
    else:
        for cell, name in zip((grid[2, :-2], grid[2, -2]), _VIEWS, strict=True):
            _draw_dipole(figure.add_subplot(cell), dipole, name)
    _draw_waveform(figure.add_subplot(grid[2, -1]), waveform, dims)
    return finish(figure, show)


def _draw_row(
    panels: list[Axes], view: AtomView, groups: list[ChannelGroup], dims: DimAxes
) -> bool:
    """Draw an atom's maps, spectrum and course, and tell whether that has outliers."""
    assert dims.info is not None and dims.freqs is not None and dims.times is not None
    types = dims.info.get_channel_types()
    *maps, spectrum, course = panels
    for axes, group in zip(maps, groups, strict=True):
        factor, unit = display_unit(types[group.indices[0]])
        draw_topography(axes, factor * view.topography, group, title=unit, signed=True)

    factor, unit = display_unit(types[view.channel])
    power = factor**2 * view.spectrum
    spectrum.semilogy(dims.freqs, power, color=LINE_COLOR, linewidth=1)
    if view.background is not None:
        background = factor**2 * view.background
        spectrum.plot(dims.freqs, background, color="0.5", linestyle="--", linewidth=1)
        spectrum.fill_between(
            dims.freqs, background, power, view.in_band.tolist(), color=SECOND_COLOR
        )
    squared = f"({unit})²" if "/" in unit or "." in unit else f"{unit}²"
    spectrum.set(xlabel="Frequency (Hz)", ylabel=f"Power ({squared}/Hz)")
    spectrum.tick_params(which="minor", labelsize="x-small")
    spectrum.margins(x=0)

    outliers = np.flatnonzero(view.course > _OUTLYING * np.quantile(view.course, 0.98))
    draw_course(course, dims.times, factor * view.course, outliers, dims.timeline)
    course.set(xlabel="Time (s)", ylabel=f"Amplitude ({unit})")
    tidy(spectrum, course)
    return bool(len(outliers))


def _draw_waveform(axes: Axes, waveform: Waveform, dims: DimAxes) -> None:
    assert dims.info is not None
    factor, unit = display_unit(dims.info.get_channel_types()[waveform.channel])
    name = literal(dims.info.ch_names[waveform.channel], 20)
    axes.plot(
        waveform.times, factor * waveform.recorded, color="0.7", lw=0.7, label=name
    )
    axes.plot(
        waveform.times, factor * waveform.signal, color=LINE_COLOR, label="the atom"
    )
    axes.set(xlabel="Time (s)", ylabel=unit)
    axes.margins(x=0)
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 0.97),
        ncols=2,
        frameon=False,
        fontsize="small",
    )
    tidy(axes)


def _draw_dipole(axes: Axes, dipole: DipoleView, name: str) -> None:
    """Draw a dipole among the places that were tried, which outline the brain."""
    shown = list(_VIEWS[name])
    axes.plot(*dipole.places[:, shown].T, "o", color="0.88", markersize=6, mew=0)
    start = dipole.position[shown]
    end = start + _ARROW_METRES * dipole.orientation[shown]
    axes.plot(*np.c_[start, end], color=ALERT_COLOR, linewidth=2)
    axes.plot(*start, "o", color=ALERT_COLOR)
    axes.set_title(f"Dipole {name}, {dipole.gof:.0f} % fit", fontsize="small")
    axes.set_aspect("equal")
    axes.set_axis_off()
