"""Whether a model's atoms come back in two halves of a recording, each fitted anew."""

from typing import TYPE_CHECKING, Self

import mne
import numpy as np

from ..decomposition.validation.evidence import STABLE
from ..io.result import Result
from ..io.state import State, state_of
from ..io.tables import table_to_html
from ..solvers.cross.extraction import SAME_HZ
from ..solvers.diagnostics.labels import SAME_PATTERN
from ..solvers.norms import unit_norm
from ..time_frequency.fourier import cut_excerpts, sample_excerpts
from ..utils.messages import counted
from .atoms import Atom, SignedAtoms
from .fitting import MAX_SECONDS, separate
from .planning import MIN_SECONDS, plan_windows
from .screening import Opened
from .search import Sample, find_atoms

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Replication(Result):
    """How well the atoms of a :class:`CrossPARAFAC` come back in halves of the data.

    :meth:`CrossPARAFAC.validate` makes it. The halves are alternate stretches of up to
    20 s, and each is fitted from scratch. Half of the data show less than the whole, so
    a faint atom may be real and still fail.

    Attributes
    ----------
    agreement : array, shape (n_components, 2)
        The correlation of each atom's map with the most similar one in each half,
        among those at its frequency. It is 0 where there is none.
    """

    _KIND = "Replication"
    _STATE_KEYS = ("agreement", "_titles", "_columns")
    agreement: np.ndarray
    _titles: list[str]
    _columns: dict[str, list]

    def to_data_frame(self) -> "pd.DataFrame":
        """Give the evidence on each atom.

        Returns
        -------
        table : pandas.DataFrame
            One row for each atom. ``first_half`` and ``second_half`` are the columns of
            :attr:`agreement`, and ``split_half`` is the lower. ``verdict`` is "stable"
            if that is at least 0.9, and otherwise says what is missing.
        """
        import pandas as pd

        verdicts = np.array(["in neither half", "in one half only", STABLE])
        return pd.DataFrame(self._columns).assign(
            first_half=self.agreement[:, 0],
            second_half=self.agreement[:, 1],
            split_half=self.agreement.min(axis=1),
            verdict=verdicts[(self.agreement >= SAME_PATTERN).sum(axis=1)],
        )

    def plot_agreement(self, *, show: bool = True) -> "Figure":
        """Plot each atom's agreement with both halves.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One row for each atom.
        """
        from ..viz.rhythms.replication import plot_agreement

        return plot_agreement(self._titles, self.agreement, SAME_PATTERN, show=show)

    def add_to_report(
        self, report: "mne.Report", *, title: str = "Replication"
    ) -> None:
        """Add the table and the figure to a report.

        Parameters
        ----------
        report : mne.Report
            The report, which is changed in place.
        title : str
            The title of the new section.
        """
        from ..viz.report import Section

        section = Section(report, title, tag="validation")
        table = table_to_html(self.to_data_frame())
        section.add_html("Do the atoms come back?", table, note=f"{self._headline()}.")
        section.add_figure("Agreement with the halves", self.plot_agreement(show=False))

    def _headline(self) -> str:
        stable = int(np.sum(self.agreement.min(axis=1) >= SAME_PATTERN))
        return f"{stable} of {counted(len(self.agreement), 'atom')} stable"

    def _facts(self) -> dict[str, str]:
        return {"In both halves": self._headline()}

    def _repr_html_(self) -> str:
        return super()._repr_html_() + table_to_html(self.to_data_frame())

    def _to_state(self) -> State:
        return state_of(self)

    @classmethod
    def _from_state(cls, state: State) -> Self:
        result = cls()
        vars(result).update({key: state[key] for key in cls._STATE_KEYS})
        return result


def replicate(
    model: SignedAtoms,
    opened: Opened,
    n_sources: int | None,
    alpha: float,
    rng: np.random.Generator,
) -> Replication:
    """Fit two halves of a recording, and look for the model's atoms in each."""
    recording, sources = opened.recording, opened.sources
    if (seconds := recording.usable_seconds) < 4 * MIN_SECONDS:
        raise ValueError(
            f"Two halves need {4 * MIN_SECONDS:g} s in all, but only {seconds:.1f} s "
            "are usable. Give a longer recording, or go by the table's reliability."
        )
    fourier = plan_windows(recording, sources.freqs[0], sources.freqs[-1])
    pieces = cut_excerpts(sample_excerpts(recording, 2 * MAX_SECONDS, rng))
    info, agreement = recording.make_info(), np.zeros((len(opened.atoms), 2))
    for half in range(2):
        sample = Sample(pieces[half::2], fourier, info, sources.scales)
        separation = separate(sample, n_sources)
        found, atoms = find_atoms(separation.sample, separation.unmixing, alpha)
        for index, atom in enumerate(opened.atoms):
            # An artifact need not be loud enough in a half to be listed there.
            rivals = (
                found.patterns
                if atom.is_whole
                else _at_its_peak(atom, atoms, sources.freqs)
            )
            if len(rivals):
                maps = np.vstack([atom.pattern, rivals]) * sources.scales
                maps = unit_norm(maps - maps.mean(axis=1, keepdims=True))
                agreement[index, half] = np.abs(maps[1:] @ maps[0]).max()
    columns = model.to_table()[
        ["atom", "label", "peak_freq", "peak_channel", "reliability"]
    ]
    state = {"_titles": model.titles(short=True), "_columns": columns.to_dict("list")}
    return Replication._from_state(state | {"agreement": agreement})


def _at_its_peak(atom: Atom, others: list[Atom], freqs: np.ndarray) -> np.ndarray:
    """Give the patterns of the other peaks at an atom's frequency."""
    upper = freqs[atom.spectrum**2 >= atom.spectrum.max() ** 2 / 2]
    low = min(upper[0], atom.peak_freq - SAME_HZ)
    high = max(upper[-1], atom.peak_freq + SAME_HZ)
    peaks = [other for other in others if not other.is_whole]
    return np.array([peak.pattern for peak in peaks if low <= peak.peak_freq <= high])
