"""The atoms of a matching pursuit, on the plane of time and frequency."""

from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

from ..recording.annotations.timeline import Timeline
from ..utils.units import display_unit
from .figures import (
    LINE_COLOR,
    SECOND_COLOR,
    finish,
    literal,
    new_figure,
    tidy,
)
from .panels.timeline import add_legend, draw_timeline
from .panels.topography import (
    ChannelGroup,
    draw_topography,
    group_channels,
    sensor_places,
)

if TYPE_CHECKING:
    import pandas as pd

# The pixels of the image of energy.
_N_TIMES = 800
_N_FREQS = 300
_ATOMS_PER_BATCH = 2000
# The columns and rows of the grid of places for topographies.
_SLOTS = (7, 3)


class Plane(NamedTuple):
    """A table of atoms, and the range of time and frequency to show them in."""

    table: "pd.DataFrame"
    times: tuple[float, float]
    fmax: float
    sfreq: float
    timeline: Timeline

    def density(self) -> np.ndarray:
        """Give the energy per second and hertz, as (n_freqs, n_times) pixels.

        It is the sum of the atoms' Wigner distributions, without cross terms. Each is
        integrated over the pixels, not sampled, so that no atom falls between two.
        """
        times = np.linspace(*self.times, _N_TIMES + 1)
        freqs = np.linspace(0, self.fmax, _N_FREQS + 1)
        # A Gabor atom has no energy to speak of beyond two widths from its centre.
        centres, reach = self.table["time"], 2 * self.table["width"]
        table = self.table[(centres + reach > times[0]) & (centres - reach < times[-1])]
        image = np.zeros((_N_FREQS, _N_TIMES))
        for first in range(0, len(table), _ATOMS_PER_BATCH):
            time, freq, width, energy, kind = (
                table[name].to_numpy()[first : first + _ATOMS_PER_BATCH, None]
                for name in ("time", "freq", "width", "energy", "kind")
            )
            # The envelope exp(-pi (t / width)^2) spreads the energy as a product of
            # two Gaussians, whose deviations are width / scale in time and
            # 1 / (scale width) in frequency. A pixel's share is the product of the
            # steps of their distribution functions across it.
            scale = 2 * np.pi**0.5
            time_cdf = ndtr(scale * (times - time) / width)
            # A sinusoid is even over its width.
            even = np.clip((times - time) / width, -0.5, 0.5)
            time_cdf = np.where(kind == "fourier", even, time_cdf)
            # What lies below 0 Hz is mirrored, and an impulse is even up to Nyquist.
            freq_cdf = ndtr(scale * width * (freqs - freq))
            freq_cdf += ndtr(scale * width * (freqs + freq))
            freq_cdf = np.where(kind == "dirac", 2 * freqs / self.sfreq, freq_cdf)
            image += (energy * np.diff(freq_cdf)).T @ np.diff(time_cdf)
        return image / (times[1] - times[0]) / freqs[1]


def plot_energy(plane: Plane, *, show: bool) -> Figure:
    """Draw the density of the atoms' energy."""
    figure = new_figure(11, 4)
    _draw_density(figure.subplots(), plane, "PuBu")
    add_legend(figure, plane.timeline)
    return finish(figure, show)


def plot_topographies(
    plane: Plane, rows: np.ndarray, maps: np.ndarray, info: mne.Info, *, show: bool
) -> Figure:
    """Draw the (n_channels, n_rows) ``maps`` of some atoms over the energy density."""
    figure = new_figure(12, 6)
    axes = figure.subplots()
    _draw_density(axes, plane, "Greys")
    add_legend(figure, plane.timeline)
    # All places are in the coordinates of the axes, from 0 to 1.
    atoms = plane.table.iloc[rows]
    tmin, tmax = plane.times
    places = np.c_[(atoms["time"] - tmin) / (tmax - tmin), atoms["freq"] / plane.fmax]
    slots = _assign_slots(places)
    size = 0.74 / np.array(_SLOTS)
    groups = group_channels(info, len(maps))
    leader: dict[str, Any] = {"color": SECOND_COLOR, "transform": axes.transAxes}
    style: dict[str, Any] = {"fontsize": "x-small", "backgroundcolor": "white"}
    for atom, values, place, slot in zip(
        atoms.itertuples(), maps.T, places, slots, strict=True
    ):
        axes.plot(*np.c_[place, slot], lw=1, **leader)
        axes.plot(*place, "o", ms=4, **leader)
        title = f"{atom.Index}: {atom.freq:.3g} Hz, {atom.time:.2f} s"
        if len(values) == 1:  # One channel has no topography.
            x, y = slot
            axes.text(x, y, title, style, ha="center", transform=axes.transAxes)
            continue
        inset = axes.inset_axes((*(slot - size / 2), *size))
        inset.set_in_layout(False)
        # There is room for one type of channel: that of the strongest.
        strongest = np.abs(values).argmax()
        group = next(group for group in groups if strongest in group.indices)
        _draw_weights(inset, values / values[strongest], group)
        inset.set_title(title, pad=2, **style)
    return finish(figure, show)


def plot_reconstruction(
    traces: np.ndarray, names: list[str], types: list[str], *, show: bool
) -> Figure:
    """Draw the times, signals and sums of atoms, as (3, n_channels, n_samples)."""
    figure = new_figure(11, 1.1 * len(names) + 1)
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name, ch_type, times, signal, model in zip(
        panels, names, types, *traces, strict=True
    ):
        gain, unit = display_unit(ch_type)
        axes.plot(times, gain * signal, color="0.6", linewidth=0.7, label="Signal")
        axes.plot(times, gain * model, color=LINE_COLOR, linewidth=1, label="Atoms")
        axes.set_ylabel(f"{literal(name, 14)}\n({unit})", fontsize="small")
        axes.margins(x=0)
    panels[-1].set_xlabel("Time (s)")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=2, frameon=False)
    tidy(*panels)
    return finish(figure, show)


def plot_decay(energies: np.ndarray, totals: np.ndarray, *, show: bool) -> Figure:
    """Draw the share of each channel's total energy that is left after each atom.

    ``energies`` is (n_atoms, n_channels), in the order in which they are removed.
    """
    figure = new_figure(7, 4)
    axes = figure.subplots()
    left = totals - np.cumsum(np.vstack([0 * totals, energies]), axis=0)
    # A thousand points draw the curve well enough.
    counts = np.unique(np.linspace(0, len(energies), 1000).round().astype(int))
    shares = 100 * left[counts] / np.where(totals > 0, totals, np.nan)
    lines = axes.plot(counts, np.maximum(shares, 1e-10), color="0.7", linewidth=0.6)
    lines[0].set_label("Each channel")
    whole = np.maximum(100 * left[counts].sum(axis=1) / (totals.sum() or 1), 1e-10)
    axes.plot(counts, whole, color=LINE_COLOR, linewidth=2, label="All channels")
    # On the logarithmic axis, exponential decay is the straight line between the ends.
    ends = counts[[0, -1]], whole[[0, -1]]
    axes.plot(*ends, ":", color=SECOND_COLOR, label="Exponential decay")
    axes.set(xlabel="Atoms", ylabel="Energy left (%)", yscale="log")
    axes.locator_params(axis="x", integer=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    axes.legend(frameon=False, fontsize="small")
    tidy(axes)
    return finish(figure, show)


def _assign_slots(places: np.ndarray) -> np.ndarray:
    """Give each of the (n_atoms, 2) places a slot of its own, as near as can be."""
    # The slots' centres are lowered, so that titles stay below the annotations' strip.
    slots = (np.argwhere(np.ones(_SLOTS)) + 0.5) / _SLOTS * [1, 0.92]
    offsets = places[:, None] - slots
    # The axes are about twice as wide as they are high.
    distances = np.sum((offsets * [2, 1]) ** 2, axis=2)
    # A slot whose map would hide any of the atoms costs 1 more.
    hiding = (np.abs(offsets) * _SLOTS < 0.42).all(axis=2).any(axis=0)
    return slots[linear_sum_assignment(distances + hiding)[1]]


def _draw_density(axes: Axes, plane: Plane, cmap: str) -> None:
    density = plane.density()
    # Slow waves would otherwise take the whole colour range.
    vmax = np.quantile(density, 0.999) or density.max() or 1
    image = axes.imshow(
        density,
        cmap,
        PowerNorm(0.4, 0, vmax),
        aspect="auto",
        origin="lower",
        extent=(*plane.times, 0, plane.fmax),
    )
    axes.figure.colorbar(image, ax=axes, label="Power per Hz", extend="max", pad=0.01)
    draw_timeline(axes, np.array(plane.times), plane.timeline)
    axes.set(xlim=plane.times, xlabel="Time (s)")
    axes.set(ylim=(0, plane.fmax), ylabel="Frequency (Hz)")


def _draw_weights(axes: Axes, values: np.ndarray, group: ChannelGroup) -> None:
    """Draw weights of size 1 or less. Complex ones get an arrow for their phase."""
    if not np.iscomplexobj(values):
        colors = ScalarMappable(Normalize(-1, 1), "RdBu_r")
        draw_topography(axes, values, group, colors=colors)
        return
    # The darkest reds are left out, so that the arrows show.
    colors = ScalarMappable(Normalize(0, 1.3), "Reds")
    draw_topography(axes, np.abs(values), group, colors=colors)
    if group.sites is not None:
        x, y = sensor_places(axes, group).T
        z = values[group.indices][group.site_of >= 0]
        axes.quiver(
            x, y, z.real, z.imag, pivot="middle", scale=5, width=0.012, zorder=9
        )
