"""What PARAFAC and the paired Tucker model share, as fits of the one solver."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import mne

from ..io.hdf5 import State
from ..io.tables import facts_to_html, table_to_html
from ..solvers.cp import CPSolver, working_memory
from ..solvers.rules import Rules
from ..time_frequency.labels import MAIN_DIMS
from ..utils.checks import Seed, check_count, draw_seed
from ..utils.memory import require_memory
from ..utils.messages import counted, listing
from .artifacts import CleaningModel
from .atoms import Atoms
from .constraints import describe_constraints
from .estimator import Estimator
from .imaging import ImagingModel
from .preparation import Prepared, describe_outliers

if TYPE_CHECKING:
    from ..viz.report import Section


class TrilinearModel(Estimator, CleaningModel, ImagingModel):
    """A sum of atoms that the PARAFAC loop fits."""

    n_components: int | str
    n_init: int

    @property
    @abstractmethod
    def corcondia_(self) -> float:
        """The core consistency in per cent."""

    def _check_settings(self) -> None:
        super()._check_settings()
        check_count("n_init", self.n_init)

    def _require_room(self, prepared: Prepared, rank: int, copies: float = 0) -> None:
        tensor = prepared.kept
        require_memory(
            working_memory(tensor, rank, prepared.has_missing) + copies * tensor.nbytes,
            f"A fit of {counted(rank, 'atom')} to {prepared.labels.describe_shape()}",
            "Lower n_components, or raise decim.",
        )

    def _make_solver(
        self,
        prepared: Prepared,
        constraints: dict[str, list[str]],
        rules: Rules,
        rng: Seed,
    ) -> CPSolver:
        return CPSolver(
            prepared.kept,
            ["nonneg" in constraints[dim] for dim in prepared.dims],
            n_init=self.n_init,
            tol=self.tol,
            max_iter=self.max_iter,
            seed=draw_seed(rng),
            rules=rules,
        )

    def _start_section(self, report: mne.Report, title: str) -> "Section":
        """Add the atoms and the settings to a report."""
        from ..viz.report import Section

        table = self.to_data_frame()
        section = Section(report, title, tag=self._KIND.lower())
        section.add_html("Atoms", table_to_html(table), warnings=self._concerns)
        section.add_figure(
            "Topographies, spectra and time courses",
            self.plot_components(show=False),
            caption="Each atom is the product of the signatures in its row. One whose "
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

    def _restore(self, state: State) -> None:
        self._fitted = Atoms.from_state(state["atoms"])
        self._concerns, self.exclude = state["concerns"], state["exclude"]
