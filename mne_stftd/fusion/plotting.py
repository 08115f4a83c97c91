"""The figures and the report of a fitted N-PLS."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..io.tables import facts_to_html, table_to_html
from ..source.wiring import CannotLocalizeError
from ..utils.checks import check_one_atom, check_positive, check_some_atoms
from .maps import make_panel
from .model import T_THRESHOLD, CoupledModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.brain import Panel

_CLUSTERS_IN_REPORT = 10
_CAVEAT = (
    "Atoms are fitted to covary, so their correlations are high by chance. Only the "
    "p-value tells of coupling, and the map of an atom without it means nothing."
)


class PlottedCoupling(CoupledModel):
    """An N-PLS that draws itself."""

    _concerns: list[str]

    def plot_atom(
        self, atom: int = 0, *, threshold: float = T_THRESHOLD, show: bool = True
    ) -> "Figure":
        """Plot one atom's spectrum, topography, two time courses and BOLD map.

        Parameters
        ----------
        atom : int
            The atom.
        threshold : float
            The size of the :meth:`jackknife`'s pseudo-t below which nothing is drawn.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The map is on slices of the mean volume, or for a table its weights as bars.
        """
        from ..viz.fusion import plot_atom

        atom, coupled = check_one_atom("atom", atom, self.n_components_), self._coupled
        bold: Any = (coupled.maps[:, atom], coupled.voxels.names)
        if coupled.voxels.mask is not None:
            bold = self._panel(atom, threshold)
        return plot_atom(
            self._title(atom),
            (self.spatial_[:, atom], self.spectral_[:, atom]),
            np.array([self.temporal_[:, atom], coupled.courses[:, atom]]),
            coupled.volumes.kept,
            self._atoms.labels.to_axes(),
            bold,
            show=show,
        )

    def plot_glass_brain(
        self,
        picks: ArrayLike | None = None,
        *,
        threshold: float = T_THRESHOLD,
        show: bool = True,
        **options: Any,
    ) -> "Figure":
        """Plot each atom's EEG sources above its BOLD map, which must be in MNI space.

        Parameters
        ----------
        picks : int | array-like of int | None
            The atoms. None takes all.
        threshold : float
            The size of the :meth:`jackknife`'s pseudo-t below which nothing is drawn.
        show : bool
            Whether to show the figure.
        **options
            The keywords of :meth:`to_source_maps`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Two rows of glass brains for each atom.
        """
        from ..viz.brain import plot_brains

        chosen, panels = check_some_atoms("picks", picks, self.n_components_), []
        bold = [self._panel(atom, threshold) for atom in chosen]
        sources = self.to_source_maps(**options)._panels(chosen, 0.25)
        for atom, *pair in zip(chosen, sources, bold, strict=True):
            panels += [
                own._replace(title=f"Atom {atom} ({self._verdict(atom)}): {side}")
                for own, side in zip(pair, ("EEG sources", "BOLD"), strict=True)
            ]
        return plot_brains(panels, glass=True, show=show)

    def add_to_report(self, report: mne.Report, *, title: str = "N-PLS") -> None:
        """Add the atoms, their figures and clusters to a report.

        Atoms that have not been tested are, by the defaults of :meth:`test` and seed 0.

        Parameters
        ----------
        report : mne.Report
            The report, which is changed in place.
        title : str
            The title of the new section.
        """
        from ..viz.report import Section

        section = Section(report, title, tag="npls")
        if not self._tested:
            self.test(rng=0)
        table = table_to_html(self.to_data_frame())
        section.add_html("Atoms", table, note=_CAVEAT, warnings=self._concerns)
        for atom in range(self.n_components_):
            section.add_figure(f"Atom {atom}", self.plot_atom(atom, show=False))
        if self._coupled.voxels.mask is not None:
            clusters = self.get_clusters().groupby("atom").head(_CLUSTERS_IN_REPORT)
            note = f"The pseudo-t, beyond ±{T_THRESHOLD}, ranks voxels and is no test."
            section.add_html("Clearest clusters", table_to_html(clusters), note=note)
            if self._atoms.labels.recipe.quantity != "log":
                try:
                    figure = self.plot_glass_brain(show=False, verbose="error")
                except CannotLocalizeError as error:
                    section.add_html("Sources", note=str(error))
                else:
                    caption = (
                        "The sources are of the topography's positive part, on a "
                        "template head. The outlines fit the BOLD maps only in MNI "
                        "space."
                    )
                    section.add_figure("Sources and BOLD", figure, caption=caption)
        section.add_html("Data and settings", facts_to_html(self._facts()))

    def _title(self, atom: int) -> str:
        title, r = self._atoms.titles()[atom], self.correlations_[atom]
        return f"{title}; r = {r:.2f}, {self._verdict(atom)}"

    def _verdict(self, atom: int) -> str:
        return (
            f"p = {self._tested['p_values'][atom]:.2g}"
            if self._tested
            else "not tested"
        )

    def _panel(self, atom: int, threshold: float) -> "Panel":
        values = self._coupled.jackknife(self.max_iter)[:, atom]
        limit = check_positive("threshold", threshold)
        return make_panel(self._coupled.voxels, values, "BOLD", limit, "Pseudo-t")
