"""Some of a pursuit's atoms, by their measures or by their shape."""

from copy import copy, deepcopy
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..utils.checks import check_atoms, check_positive, check_range
from .book import Book
from .model import BookModel
from .settings import Range, check_kinds

_RHYTHMIC_CYCLES = 3.0


class SelectingBook(BookModel):
    """A pursuit that gives parts of itself."""

    width: Range | float

    def select(
        self,
        picks: ArrayLike | None = None,
        *,
        freq: Range = None,
        width: Range = None,
        ptp: Range = None,
        time: Range = None,
        channel: str | list[str] | None = None,
        kind: str | list[str] | None = None,
        epoch: ArrayLike | None = None,
    ) -> Self:
        """Keep the atoms that meet every condition.

        A range is ``(lowest, highest)``, ends included, with None for an open end.

        Parameters
        ----------
        picks : array-like of int | array-like of bool | None
            Rows of :attr:`atoms_`, or a mask of them. None takes all.
        freq : tuple | None
            The range of frequencies in Hz.
        width : tuple | None
            The range of widths in seconds.
        ptp : tuple | None
            The range of peak-to-peak amplitudes, in the data's unit.
        time : tuple | None
            The range of centres in seconds.
        channel : str | list of str | None
            The channels of which one must be the strongest.
        kind : str | list of str | None
            ``"gabor"``, ``"dirac"`` or ``"fourier"``.
        epoch : int | array-like of int | None
            The epochs, if Epochs were fitted.

        Returns
        -------
        selection : MMP
            A new object, which may hold no atoms.
        """
        table, kept = self.atoms_, np.zeros(self.n_atoms_, bool)
        kept[self._rows(picks)] = True
        for name, limits in {
            "freq": freq,
            "width": width,
            "ptp": ptp,
            "time": time,
        }.items():
            low, high = check_range(name, limits)
            # An atom at a limit of the dictionary is there only to within rounding.
            values = table[name].to_numpy()
            kept &= (values >= low - 1e-9 * abs(low)) & (
                values <= high + 1e-9 * abs(high)
            )
        if channel is not None:
            kept &= np.isin(self._book.strongest, self._channels(channel))
        if kind is not None:
            kept &= table["kind"].isin(check_kinds("kind", kind)).to_numpy()
        origin = self._book.origin
        spans = np.clip(origin.spans, *check_range("time", time))
        if epoch is not None:
            if origin.kind != "Epochs":
                raise ValueError(
                    f"epoch needs a model of Epochs, not of {origin.kind}."
                )
            epochs = np.unique(check_atoms("epoch", epoch, len(spans)))
            kept &= np.isin(self._book.epochs, epochs)
            spans[~np.isin(np.arange(len(spans)), epochs)] = 0
        book = self._book.take(np.flatnonzero(kept))
        return self._with(replace(book, origin=replace(origin, spans=spans)))

    def select_spikes(
        self, *, width: Range = (0.015, 0.15), threshold: float = 5.0
    ) -> Self:
        """Keep brief, large atoms of few cycles. A research tool, not a diagnosis.

        Electrode pops and muscle twitches pass too.

        Parameters
        ----------
        width : tuple
            The range of widths in seconds.
        threshold : float
            The least peak to peak, in usual standard deviations of the atom's channel.

        Returns
        -------
        selection : MMP
            A new object.
        """
        table = self.atoms_
        brief = table["freq"] * table["width"] < 2
        return self.select(brief & self._exceeds(threshold), width=width, kind="gabor")

    def select_discharges(
        self,
        *,
        freq: Range = (2.5, 30),
        min_cycles: float | None = None,
        threshold: float = 6.0,
    ) -> Self:
        """Keep large, rhythmic atoms. A research tool, not a diagnosis.

        Strong bursts of alpha, and spindles, pass too.

        Parameters
        ----------
        freq : tuple
            The range of frequencies in Hz.
        min_cycles : float | None
            The least frequency times width. The default is 3, or no limit if the
            dictionary has one width, which then tells nothing of a rhythm's length.
        threshold : float
            The least peak to peak, in usual standard deviations of the atom's channel.

        Returns
        -------
        selection : MMP
            A new object.
        """
        table = self.atoms_
        if min_cycles is not None:
            least = check_positive("min_cycles", min_cycles)
        else:
            least = 0 if self._has_one_width() else _RHYTHMIC_CYCLES
        rhythmic = table["freq"] * table["width"] >= least
        return self.select(rhythmic & self._exceeds(threshold), freq=freq, kind="gabor")

    def _has_one_width(self) -> bool:
        ends = np.array(self.width, float, ndmin=1)
        return bool(ends[0] == ends[-1])

    def _with(self, book: Book) -> Self:
        model = copy(self)
        model._fitted = None
        model = deepcopy(model)
        model._fitted = book
        return model

    def _exceeds(self, threshold: float) -> np.ndarray:
        book = self._book
        usual = book.origin.levels[book.strongest]
        return book.facts[:, 0] >= check_positive("threshold", threshold) * usual
