"""All rhythms of a recording on one page."""

from math import ceil

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ...utils.units import display_unit
from ..figures import (
    LINE_COLOR,
    add_title,
    finish,
    message,
    new_figure,
    tidy,
)
from ..panels.topography import draw_topography, group_channels
from .views import NO_RHYTHM, AtomView

_N_COLUMNS = 8
_WIDTH, _ROW_HEIGHT, _CHART_HEIGHT = 11.0, 1.6, 2.4
_FAINT_COLOR = "0.45"


def plot_overview(
    views: list[AtomView],
    info: mne.Info,
    freqs: np.ndarray,
    reliable: float,
    *,
    show: bool,
) -> Figure:
    """Draw the rhythms' amplitudes by frequency, and below them their maps."""
    if not views:
        return finish(message(NO_RHYTHM), show)
    views = sorted(views, key=lambda view: view.peak_freq)
    groups, types = group_channels(info, info["nchan"]), info.get_channel_types()
    # Bars need more room than maps.
    n_columns = _N_COLUMNS if all(group.sites for group in groups) else _N_COLUMNS // 2
    heights = [_CHART_HEIGHT] + [_ROW_HEIGHT] * ceil(len(views) / n_columns)
    figure = new_figure(_WIDTH, sum(heights) + 0.3)
    parts = figure.add_gridspec(2, height_ratios=[heights[0], sum(heights[1:])])
    chart, page = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    add_title(
        figure,
        f"Rhythms by frequency. Filled and bold: reliability of {reliable:g} or more",
    )
    shown = list(dict.fromkeys(types[view.channel] for view in views))
    for axes, ch_type in zip(
        chart.subplots(1, len(shown), squeeze=False)[0], shown, strict=True
    ):
        of_type = [view for view in views if types[view.channel] == ch_type]
        _draw_amplitudes(axes, of_type, ch_type, reliable)
        axes.set_xlim(freqs[0], freqs[-1])

    grid = page.add_gridspec(len(heights) - 1, n_columns)
    colors = ScalarMappable(Normalize(-1, 1), "RdBu_r")
    for place, view in enumerate(views):
        axes = page.add_subplot(grid[divmod(place, n_columns)])
        group = next(group for group in groups if view.channel in group.indices)
        values = view.topography / view.topography[view.channel]
        draw_topography(axes, values, group, colors=colors)
        is_reliable = view.reliability >= reliable
        axes.set_title(
            f"{view.atom}: {view.peak_freq:.1f} Hz\nreliability {view.reliability:.2f}",
            fontsize="small",
            fontweight="bold" if is_reliable else "normal",
            color="k" if is_reliable else _FAINT_COLOR,
        )
    return finish(figure, show)


def _draw_amplitudes(
    axes: Axes, views: list[AtomView], ch_type: str, reliable: float
) -> None:
    """Draw a stem for each rhythm, with its atom's number."""
    factor, unit = display_unit(ch_type)
    for view in views:
        point = view.peak_freq, factor * abs(view.topography[view.channel])
        is_reliable = view.reliability >= reliable
        color = LINE_COLOR if is_reliable else _FAINT_COLOR
        axes.vlines(point[0], 0, point[1], color="0.8", linewidth=0.8, zorder=1)
        axes.plot(*point, "o", color=color, mfc=color if is_reliable else "none", ms=5)
        axes.annotate(
            str(view.atom),
            point,
            (4, 1),
            textcoords="offset points",
            fontsize="x-small",
            color=color,
        )
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Amplitude ({unit})")
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    tidy(axes)
