"""The figures of a pursuit."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..utils.checks import check_atoms, check_positive, check_range
from .book import Origin
from .model import BookModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.pursuit import Plane

_N_MAPS, _MOST_MAPS, _N_TRACES, _SECONDS = 8, 12, 6, 10.0


class PlottedBook(BookModel):
    """A pursuit that draws itself."""

    def plot_energy(
        self,
        channel: str | list[str] | None = None,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        fmax: float | None = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the sum of the atoms' Wigner distributions, which has no cross terms.

        Parameters
        ----------
        channel : str | list of str | None
            The channels whose energy is added up. None takes all.
        tmin : float | None
            The first second. The default is the recording's.
        tmax : float | None
            The last second. The default is the recording's.
        fmax : float | None
            The highest frequency. The default shows nearly all atoms.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The density over time and frequency. Epochs are averaged.
        """
        from ..viz.pursuit import plot_energy

        return plot_energy(self._plane(channel, tmin, tmax, fmax), show=show)

    def plot_topographies(
        self,
        picks: ArrayLike | None = None,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        fmax: float | None = None,
        show: bool = True,
    ) -> "Figure":
        """Plot atoms' topographies at their places in time and frequency.

        Parameters
        ----------
        picks : int | array-like of int | None
            Up to 12 atoms. None takes the eight largest that are in view.
        tmin : float | None
            The first second. The default is the recording's.
        tmax : float | None
            The last second. The default is the recording's.
        fmax : float | None
            The highest frequency. The default shows nearly all atoms.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The maps, each on its own scale. A complex one shows the weights' sizes,
            with arrows for their phases against that of the strongest channel.
        """
        from ..viz.pursuit import plot_topographies

        plane, table = self._plane(None, tmin, tmax, fmax), self.atoms_
        seen = table["time"].between(*plane.times) & (table["freq"] <= plane.fmax)
        rows = (
            table[seen & self._book.counted]
            .nlargest(_N_MAPS, "energy")
            .index.to_numpy()
            if picks is None
            else self._rows(picks)
        )
        if len(rows) > _MOST_MAPS:
            raise ValueError(
                f"At most {_MOST_MAPS} maps fit, got {len(rows)}. Pick fewer."
            )
        maps = self._book.take(rows).topographies(signed=not self._complex)
        return plot_topographies(
            plane, rows, maps * self._book.origin.gains[:, None], self.info, show=show
        )

    def plot_reconstruction(
        self,
        inst: Any,
        channel: str | list[str] | None = None,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        epoch: int = 0,
        show: bool = True,
    ) -> "Figure":
        """Plot the signal against the sum of the atoms.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            What was fitted.
        channel : str | list of str | None
            The channels. The default takes the six in which the atoms are largest.
        tmin : float | None
            The first second. The default shows ten seconds around the largest atom.
        tmax : float | None
            The last second.
        epoch : int
            The epoch, if Epochs were fitted.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One panel for each channel. No atoms are drawn where none were sought.
        """
        from ..viz.pursuit import plot_reconstruction

        book, parts = self._book, self._parts(inst)
        origin, number, trial = book.origin, None, 0
        if origin.kind == "Epochs":
            trials = [
                (n, own) for n, part in enumerate(parts) for own in range(part.n_trials)
            ]
            number, trial = trials[check_atoms("epoch", epoch, len(trials))[0]]
        low, high = origin.limits
        if tmin is None and tmax is None and len(book):
            largest = book.times[(book.energies * book.counted).argmax()]
            tmin = max(min(largest - _SECONDS / 2, high - _SECONDS), low)
        tmin = max(tmax - _SECONDS, low) if tmin is None and tmax is not None else tmin
        tmin = low if tmin is None else tmin
        tmin, tmax = self._window(tmin, tmin + _SECONDS if tmax is None else tmax)
        pieces = []
        for index, (part, shell) in enumerate(zip(parts, origin.shells, strict=True)):
            ends = np.round((np.array([tmin, tmax]) - low) * origin.sfreq) + np.arange(
                2
            )
            start, stop = np.clip(ends - shell.offset, 0, part.n_samples).astype(int)
            if start < stop and number in (None, index):
                signal = part.read(start, stop, slice(trial, trial + 1))[0]
                model = book.add_up(index, trial, start, np.zeros(signal.shape))
                times = low + (shell.offset + np.arange(start, stop)) / origin.sfreq
                model = _within_spans(model, signal, times, origin)
                pieces.append(
                    np.stack([np.broadcast_to(times, signal.shape), signal, model])
                )
        traces = np.concatenate(pieces, axis=2)
        sizes = np.ma.masked_invalid(traces[2]).std(axis=1).filled(0)
        rows = np.sort(np.argsort(-sizes * origin.gains)[:_N_TRACES])
        rows = rows if channel is None else self._channels(channel)
        return plot_reconstruction(
            traces[:, rows],
            [self.ch_names[row] for row in rows],
            self.info.get_channel_types(rows),
            show=show,
        )

    def plot_decay(self, *, show: bool = True) -> "Figure":
        """Plot how the residual's energy falls with each atom, largest first.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            A line for each channel, and one for all.
        """
        from ..viz.pursuit import plot_decay

        book = self._book.take(np.argsort(-self._book.energies))
        return plot_decay(
            np.abs(book.weights[book.counted]) ** 2, book.totals, show=show
        )

    def _window(self, tmin: float | None, tmax: float | None) -> tuple[float, float]:
        (first, last), (low, high) = (
            self._book.origin.limits,
            check_range("(tmin, tmax)", (tmin, tmax)),
        )
        if not max(low, first) < min(high, last):
            raise ValueError(
                f"tmin and tmax must span some of {first:g} to {last:g} s."
            )
        return max(low, first), min(high, last)

    def _plane(
        self, channel: Any, tmin: float | None, tmax: float | None, fmax: float | None
    ) -> "Plane":
        from ..viz.pursuit import Plane

        book, table = self._book, self.atoms_
        origin = book.origin
        rows = slice(None) if channel is None else self._channels(channel)
        energies = np.sum(np.abs(book.weights[:, rows]) ** 2, axis=1) * book.counted
        if origin.kind == "Epochs":
            energies /= sum(shell.n_trials for shell in origin.shells)
        if fmax is None:
            tops = (table["freq"] + 1 / table["width"])[table["kind"] != "dirac"]
            fmax = (
                min(1.2 * tops.quantile(0.9), origin.sfreq / 2)
                if len(tops)
                else origin.sfreq / 2
            )
        return Plane(
            table.assign(energy=energies / origin.sfreq),
            self._window(tmin, tmax),
            check_positive("fmax", fmax),
            origin.sfreq,
            origin.timeline,
        )


def _within_spans(
    model: np.ndarray, signal: np.ndarray, times: np.ndarray, origin: Origin
) -> np.ndarray:
    """Give NaN where nothing was searched, and put back any offsets."""
    shown = np.full(model.shape, np.nan)
    for ends in np.unique(origin.spans, axis=0):
        own = slice(*np.searchsorted(times, ends - 1e-9))
        shown[:, own] = model[:, own]
        if origin.centred and own.start < own.stop:
            shown[:, own] += (signal - model)[:, own].mean(axis=1, keepdims=True)
    return shown
