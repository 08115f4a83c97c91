"""What every estimator of atoms shares: its summary, its report and its state."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import mne

from ..io.hdf5 import State
from ..io.tables import facts_to_html, table_to_html
from ..time_frequency.labels import MAIN_DIMS
from ..utils.checks import check_count
from ..utils.messages import counted, listing
from .atoms import Atoms
from .constraints import describe_constraints
from .estimator import Estimator
from .imaging import ImagingModel
from .preparation import describe_outliers
from .sources import ScreeningModel

if TYPE_CHECKING:
    from ..viz.report import Section


class AtomEstimator(Estimator, ScreeningModel, ImagingModel):
    """A sum of atoms that is fitted to one tensor."""

    n_components: int | str
    n_init: int
    _CAPTION = "Each atom is the product of the signatures in its row."

    @property
    @abstractmethod
    def corcondia_(self) -> float:
        """The core consistency in per cent."""

    def _check_settings(self) -> None:
        super()._check_settings()
        check_count("n_init", self.n_init)

    @property
    def _chooses_rank(self) -> bool:
        return isinstance(self.n_components, str) and self.n_components == "auto"

    def _start_section(self, report: mne.Report, title: str) -> "Section":
        """Add the atoms and the settings to a report."""
        from ..viz.report import Section

        table = self.to_data_frame()
        section = Section(report, title, tag=self._KIND.lower())
        section.add_html("Atoms", table_to_html(table), warnings=self._concerns)
        section.add_figure(
            "Topographies, spectra and time courses",
            self.plot_components(show=False),
            caption=f"{self._CAPTION} One whose "
            "spectrum is highest at the lowest frequency is usually background "
            "activity or eye movement, not a rhythm. Atoms describe the data, and are "
            "not tests of significance.",
        )
        for dim in self.factors_:
            if dim not in MAIN_DIMS:
                section.add_figure(
                    f"Weights by {dim}", self.plot_weights(dim, show=False)
                )
        section.add_html("Data and settings", facts_to_html(self._facts()))
        return section

    def _headline(self) -> str:
        if self._fitted is None:
            return f"n_components={self.n_components!r}, not fitted"
        return (
            f"{counted(self.n_components_, 'atom')} of "
            f"{self._atoms.labels.describe_shape()}, "
            f"{100 * self.explained_variance_:.1f} % explained, CORCONDIA "
            f"{self.corcondia_:.0f} %"
        )

    def _facts(self) -> dict[str, str]:
        if self._fitted is None:
            return {"Atoms": f"{self.n_components} (not fitted)"}
        labels = self._atoms.labels
        facts = (
            {
                "Atoms": str(self.n_components_),
                "Explained variance": f"{100 * self.explained_variance_:.2f} %",
                "Core consistency": f"{self.corcondia_:.1f} %",
                "Constraints": describe_constraints(self.constraints_),
                "Starts": f"{self.n_init}"
                + (f", seed {self.rng}" if isinstance(self.rng, int) else ""),
            }
            | labels.facts()
            | describe_outliers(labels, self.outliers_)
        )
        if excluded := self._excluded():
            facts["Excluded atoms"] = listing(excluded)
        return facts

    def _to_state(self) -> State:
        return {
            "settings": self._settings(),
            "atoms": self._atoms.to_state(),
            "concerns": self._concerns,
            "exclude": self._excluded(),
        }

    def _restore(self, state: State, kind: type[Atoms] = Atoms) -> None:
        self._fitted = kind.from_state(state["atoms"])
        self._concerns, self.exclude = state["concerns"], state["exclude"]
