"""A first look at a tensor: its means by channel, by frequency and over time."""

import numpy as np
from matplotlib.figure import Figure

from .axes import DimAxes
from .components import draw_spectrum
from .figures import finish, new_figure
from .timeline import add_legend, breaks, draw_timeline, name_parts
from .topography import draw_topography, group_channels


def plot_overview(
    data: np.ndarray, dims: DimAxes, quantity: str, *, centred: bool, show: bool
) -> Figure:
    """Draw the means of (channel, freq, time, ...), ignoring missing values.

    The means of ``centred`` values would be zero, so their size is drawn instead.
    """
    sums, counts = np.zeros((2, *data.shape[1:3]))
    by_channel = np.zeros(len(data))
    for channel, values in enumerate(data):  # One at a time, to hold no second tensor.
        present, further = np.isfinite(values), tuple(range(2, values.ndim))
        values = np.abs(values) if centred else values
        own = values.sum(axis=further, where=present, dtype=np.float64)
        sums += own
        counts += present.sum(axis=further)
        by_channel[channel] = own.sum() / max(present.sum(), 1)
    image = np.ma.masked_where(counts == 0, sums / np.maximum(counts, 1))
    groups = group_channels(dims.info, len(data))
    widths = [*[2.6] * len(groups), 2.6, 6.5]
    figure = new_figure(sum(widths), 3.2)
    figure.suptitle(
        f"Mean size of centred {quantity}" if centred else f"Mean {quantity}",
        x=0.01,
        ha="left",
        fontsize="medium",
        fontweight="bold",
    )
    *maps, spectrum, spectrogram = figure.subplots(1, len(widths), width_ratios=widths)
    for axes, group in zip(maps, groups, strict=True):
        draw_topography(axes, by_channel, group, from_zero=False)
    draw_spectrum(spectrum, image.mean(axis=1), dims.freqs)
    spectrum.spines[["top", "right"]].set_visible(False)
    spectrum.ticklabel_format(axis="y", scilimits=(-3, 4))

    times = np.arange(image.shape[1]) if dims.times is None else dims.times
    freqs = np.arange(image.shape[0]) if dims.freqs is None else dims.freqs
    # Artifacts would otherwise take the whole colour range.
    low, high = np.percentile(image.compressed() if counts.any() else 0, [1, 99])
    for frames in np.split(np.arange(len(times)), breaks(times, dims.timeline)):
        mesh = spectrogram.pcolormesh(
            _edges(times[frames]),
            _edges(freqs),
            image[:, frames],
            vmin=low,
            vmax=high,
            rasterized=True,
        )
    figure.colorbar(mesh, ax=spectrogram, extend="both", pad=0.01)
    if dims.timeline.annotations:  # Room for their strip.
        bottom, top = spectrogram.get_ylim()
        spectrogram.set_ylim(bottom, top + 0.08 * (top - bottom))
    draw_timeline(spectrogram, times, dims.timeline)
    name_parts(spectrogram, dims.timeline)
    spectrogram.set(
        xlabel="Time (index)" if dims.times is None else "Time (s)",
        ylabel=spectrum.get_xlabel(),
    )
    add_legend(figure, dims.timeline)
    return finish(figure, show)


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05])
    middles = (centres[:-1] + centres[1:]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
