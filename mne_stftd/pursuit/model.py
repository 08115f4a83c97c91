"""What can be read from a fitted pursuit: its atoms and its signals."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..io.result import Result
from ..recording.channels import channel_indices
from ..recording.export import to_annotations
from ..recording.names import match_names
from ..recording.part import Inst, Part
from ..recording.recording import as_instances
from ..recording.timeline import Period
from ..utils.checks import NotFittedError, check_atoms
from ..utils.memory import require_memory
from ..utils.messages import listing
from .book import Book
from .settings import KINDS

if TYPE_CHECKING:
    import pandas as pd


class BookModel(Result):
    """A sum of waveforms, each with a weight in every channel."""

    method: str
    _fitted: Book | None = None
    _from_list = False
    _complex = False

    @property
    def _book(self) -> Book:
        if self._fitted is None:
            raise NotFittedError("This MMP is not fitted yet. Call fit first.")
        return self._fitted

    @property
    def atoms_(self) -> "pd.DataFrame":
        """One row for each atom, as :meth:`to_data_frame` describes it."""
        return self._book.to_table()

    @property
    def n_atoms_(self) -> int:
        """The number of atoms."""
        return len(self._book)

    @property
    def spatial_(self) -> np.ndarray:
        """The weights of the waveforms at unit norm, as (n_channels, n_atoms).

        Their squared sizes are the energies. For ``"free_phase"`` they are complex,
        with each channel's phase. Otherwise the strongest channel's is positive.
        """
        return self._book.topographies(signed=not self._complex)

    @property
    def explained_variance_(self) -> float:
        """The atoms' share, from 0 to 1, of the sum of squares without offsets."""
        book = self._book
        total = book.totals.sum()
        return (
            min(float(book.energies[book.counted].sum() / total), 1.0) if total else 1.0
        )

    @property
    def info(self) -> mne.Info:
        """The fitted channels, with template positions if they had none."""
        return self._book.origin.info

    @property
    def ch_names(self) -> list[str]:
        """The fitted channels, spelled as in the recording."""
        return list(self.info.ch_names)

    def to_data_frame(self) -> "pd.DataFrame":
        """Describe the atoms in a table.

        Returns
        -------
        table : pandas.DataFrame
            One row for each atom, largest first or for spindles by time: its centre
            ``time``, ``freq``, ``width``, ``energy`` over all channels, its strongest
            ``channel`` with the ``ptp`` and ``phase`` there, its ``kind``, and for
            Epochs its ``epoch``.
        """
        return self._book.to_table()

    def summarize(self) -> "pd.DataFrame":
        """Count and average the atoms: all of them, each class or kind, each stage.

        Returns
        -------
        table : pandas.DataFrame
            The ``group``, its ``count``, its ``density`` per minute that was searched
            in its stage and any selected ``time``, and its mean ``freq``, ``duration``
            (the width) and ``ptp``.
        """
        import pandas as pd

        table, origin = self.atoms_, self._book.origin
        column, names = (
            ("class", ("slow", "fast")) if "class" in table else ("kind", KINDS)
        )
        groups = {"all": table} | {name: table[table[column] == name] for name in names}
        seconds = dict.fromkeys(groups, origin.seconds())
        for start, stop, stage in origin.stages:
            seconds[stage] = seconds.get(stage, 0) + origin.seconds(start, stop)
        groups |= {
            stage: table[table["stage"] == stage]
            for stage in sorted(seconds.keys() - groups.keys())
        }
        return pd.DataFrame(
            [
                (
                    name,
                    len(own),
                    60 * len(own) / seconds[name] if seconds[name] else np.nan,
                    *own[["freq", "width", "ptp"]].mean(),
                )
                for name, own in groups.items()
            ],
            columns=["group", "count", "density", "freq", "duration", "ptp"],
        )

    def reconstruct(self) -> Inst | list[Inst]:
        """Add the atoms up. To leave some out, :meth:`select` the others first.

        Returns
        -------
        inst : Raw | Epochs | Evoked | list
            Of the fitted data's kind, with the fitted channels. Spans that were left
            out are zero.
        """
        shells = self._book.origin.shells
        insts = [shell.fill(self._add_up(part)) for part, shell in enumerate(shells)]
        return insts if self._from_list else insts[0]

    def get_residual(self, inst: Any) -> Inst | list[Inst]:
        """Subtract the atoms from a copy of the fitted data.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            What was fitted, or the same stretch filtered otherwise. It is not modified.

        Returns
        -------
        residual : Raw | Epochs | Evoked | list
            As from :meth:`reconstruct`. Spans that were left out are unchanged.
        """
        insts = []
        for number, part in enumerate(self._parts(inst)):
            data = self._add_up(number, copies=2)
            np.subtract(part.read(0, part.n_samples), data, out=data)
            insts.append(self._book.origin.shells[number].fill(data))
        return insts if self._from_list else insts[0]

    def to_annotations(self, description: str | None = None) -> mne.Annotations:
        """Mark each atom for one width around its centre.

        Parameters
        ----------
        description : str | None
            The text of all. The default is each atom's kind, or a spindle's class.

        Returns
        -------
        annotations : mne.Annotations
            For ``raw.set_annotations``.
        """
        origin, table = self._book.origin, self.atoms_
        if origin.kind == "Epochs":
            raise TypeError(
                "Annotations have one time axis, and each epoch has its own. Fit the "
                "Raw, or use the columns epoch and time of atoms_."
            )
        starts, stops = (table["time"] + side * table["width"] for side in (-0.5, 0.5))
        labels = (
            [f"spindle/{own}" for own in table["class"]]
            if "class" in table
            else table["kind"]
        )
        labels = labels if description is None else [str(description)] * len(table)
        low, high = origin.limits
        ends = np.clip([starts, stops], low, high + 1 / origin.sfreq)
        periods = [Period(*own) for own in zip(*ends, labels, strict=True)]
        if origin.kind == "Evoked":
            return to_annotations(periods, None, 0)
        first_time = origin.shells[0].details["first_samp"] / origin.sfreq
        return to_annotations(periods, origin.info["meas_date"], first_time)

    def _rows(self, picks: ArrayLike | None) -> np.ndarray:
        mask = np.asarray(picks)
        if mask.dtype == bool and mask.shape == (self.n_atoms_,):
            return np.flatnonzero(mask)
        return check_atoms("picks", picks, self.n_atoms_)

    def _channels(self, names: Any) -> np.ndarray:
        wanted = [str(own) for own in np.atleast_1d(names)]
        if missing := [own for own in wanted if not match_names([own], self.ch_names)]:
            raise ValueError(
                f"The model has no channel {listing(missing)}. It has "
                f"{listing(self.ch_names)}."
            )
        return channel_indices(self.info, wanted)

    def _add_up(self, part: int, copies: int = 1) -> np.ndarray:
        book, shell = self._book, self._book.origin.shells[part]
        shape = (shell.n_trials, len(self.ch_names), shell.n_samples)
        require_memory(
            8 * copies * np.prod(shape, dtype=float),
            "The signal",
            "Fit a shorter recording.",
        )
        data = np.zeros(shape)
        for trial, out in enumerate(data):
            book.add_up(part, trial, 0, out)
        return data

    def _parts(self, inst: Any) -> list[Part]:
        """Open the data, if they can be those that were fitted."""
        origin, (kind, insts) = self._book.origin, as_instances(inst)
        known = all(
            len(match_names(self.ch_names, own.ch_names)) == len(self.ch_names)
            for own in insts
        )
        parts = [Part.open(own, self.ch_names, 0, False) for own in insts if known]
        sizes = [
            [(own.n_trials, own.n_samples) for own in items]
            for items in (parts, origin.shells)
        ]
        if (
            kind != origin.kind
            or sizes[0] != sizes[1]
            or (
                kind == "Raw"
                and [own.first_samp for own in insts]
                != [own.details["first_samp"] for own in origin.shells]
            )
            or not np.isclose(insts[0].info["sfreq"], origin.sfreq)
        ):
            raise ValueError(
                "These are not the data that the atoms were found in: their kind, "
                "channels, rate, start or length differ. Pass what fit was given."
            )
        return parts
