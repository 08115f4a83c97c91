"""The figure of atoms: one row for each, one panel for each dim."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .axes import DimAxes
from .figures import LINE_COLOR, finish, literal, new_figure
from .timeline import OUTLIER_STYLE, add_legend, draw_course, name_parts
from .topography import draw_topography, group_channels

_WIDTHS = {"map": 2.3, "bars": 3.0, "freq": 2.6, "time": 6.0, "other": 2.6}
_ROW_HEIGHT = 2.3
_MAX_BARS = 16


def plot_components(
    factors: dict[str, np.ndarray],
    titles: list[str],
    dims: DimAxes,
    outliers: dict[str, np.ndarray],
    *,
    show: bool,
) -> Figure:
    """Draw the columns of ``factors``, each under its title."""
    groups = (
        group_channels(dims.info, len(factors["channel"]))
        if "channel" in factors
        else []
    )
    others: list[str] = [dim for dim in ("freq", "time") if dim in factors]
    others += [dim for dim in factors if dim not in ("channel", *others)]
    widths = [_WIDTHS["bars" if group.sites is None else "map"] for group in groups]
    widths += [_WIDTHS.get(dim, _WIDTHS["other"]) for dim in others]
    figure = new_figure(sum(widths), _ROW_HEIGHT * len(titles) + 0.4)
    # Each title has a thin row of its own, so that all panels line up.
    grid = figure.add_gridspec(
        2 * len(titles),
        len(widths),
        width_ratios=widths,
        height_ratios=[0.16, 1] * len(titles),
    )
    for atom, title in enumerate(titles):
        header = figure.add_subplot(grid[2 * atom, :], label="title")
        header.set_axis_off()
        header.text(0, 0, literal(title), fontweight="bold", in_layout=False)
        panels = [
            figure.add_subplot(grid[2 * atom + 1, column])
            for column in range(len(widths))
        ]
        for axes, group in zip(panels, groups, strict=False):
            draw_topography(axes, factors["channel"][:, atom], group)
        for axes, dim in zip(panels[len(groups) :], others, strict=True):
            marked = outliers.get(dim, np.empty(0, int))
            _draw_signature(axes, dim, factors[dim][:, atom], dims, marked)
            if dim == "time" and not atom:
                name_parts(axes, dims.timeline)
    add_legend(figure, dims.timeline, any(map(len, outliers.values())))
    return finish(figure, show)


def draw_spectrum(axes: Axes, values: np.ndarray, freqs: np.ndarray | None) -> None:
    """Draw values by frequency, or by index if the frequencies are unknown."""
    axes.plot(
        np.arange(len(values)) if freqs is None else freqs,
        values,
        color=LINE_COLOR,
        marker="." if len(values) < 12 else "",
    )
    axes.set_xlabel("Frequency (index)" if freqs is None else "Frequency (Hz)")
    axes.margins(x=0)


def _draw_signature(
    axes: Axes, dim: str, values: np.ndarray, dims: DimAxes, outliers: np.ndarray
) -> None:
    if dim == "time":
        times = np.arange(len(values)) if dims.times is None else dims.times
        draw_course(axes, times, values, outliers, dims.timeline)
        axes.set(
            xlabel="Time (index)" if dims.times is None else "Time (s)",
            ylabel="Strength",
        )
    else:
        if dim == "freq":
            draw_spectrum(axes, values, dims.freqs)
        else:
            _draw_weights(axes, values, dims.coords.get(dim), outliers)
            axes.set_xlabel(dim.capitalize())
        axes.set_ylabel("Weight")
        axes.set_ylim(bottom=0 if values.min() >= 0 else None)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize="small")
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    axes.yaxis.get_offset_text().set_fontsize("small")


def _draw_weights(
    axes: Axes, values: np.ndarray, names: list[str] | None, outliers: np.ndarray
) -> None:
    positions = np.arange(len(values))
    if len(values) > _MAX_BARS:
        axes.plot(positions, values, ".", color=LINE_COLOR, markersize=4)
    else:
        axes.bar(positions, values, color=LINE_COLOR)
        labels = [literal(name, 14) for name in names or map(str, positions)]
        axes.set_xticks(
            positions, labels, rotation=90 if sum(map(len, labels)) > 24 else 0
        )
    axes.plot(positions[outliers], values[outliers], **OUTLIER_STYLE)
