"""The result of a validation, with its figures and its report."""

from math import prod
from typing import TYPE_CHECKING

import mne

from ...io.tables import facts_to_html, table_to_html
from ...solvers.rank import MIN_SPLIT_HALF
from .evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The other columns have figures of their own.
_SHOWN = [
    "atom",
    "peak_freq",
    "peak_channel",
    "restart_agreement",
    "split_half",
    "bootstrap_agreement",
    "verdict",
]


class Validation(Evidence):
    """The evidence on whether a model's atoms are real.

    :meth:`PARAFAC.validate` makes it. An atom that passes is a reproducible
    feature of the data. That does not make it a brain source: artifacts pass too.
    """

    _KIND = "Validation"

    def plot_ranks(self, *, show: bool = True) -> "Figure":
        """Plot the rank table.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Explained variance, core consistency and agreement, by number of atoms.
        """
        from ...viz.diagnostics import plot_ranks

        return plot_ranks(self.rank_table, show=show)

    def plot_influence(self, *, show: bool = True) -> "Figure":
        """Plot the residuals and leverages, with the outliers marked.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One row for each dim.
        """
        from ...viz.influence import plot_influence

        limits = {dim: self._limit(dim) for dim in self._atoms.labels.dims}
        return plot_influence(
            self.influence, limits, self._atoms.labels.to_axes(), show=show
        )

    def plot_uniqueness(self, *, show: bool = True) -> "Figure":
        """Plot the cosines that show degeneracy, and Kruskal's condition.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The cosines between the atoms' signatures in each dim, and their product.
        """
        from ...viz.diagnostics import plot_cosines

        pairs = zip(self.kruskal_ranks.items(), self._fit().factors, strict=True)
        cosines = {f"{dim}: Kruskal rank {k}": own @ own.T for (dim, k), own in pairs}
        return plot_cosines(
            cosines | {"whole atoms": self.congruence},
            self.degenerate_pairs,
            f"Kruskal's condition {self._kruskal()}",
            show=show,
        )

    def plot_convergence(self, *, show: bool = True) -> "Figure":
        """Plot how random starts converge, and whether they reach the model's atoms.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Each start's loss by iteration, and its agreement with each atom.
        """
        from ...viz.diagnostics import plot_convergence

        own = self._found["replication"]
        kept = self._found["convergence"]["kept"]
        return plot_convergence(own["histories"], own["starts"], kept, show=show)

    def plot_amplitudes(self, *, show: bool = True) -> "Figure":
        """Plot the least-squares amplitudes beside the fitted ones.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The amplitudes, and the variance that each atom alone explains.
        """
        from ...viz.diagnostics import plot_amplitudes

        return plot_amplitudes(**self._found["amplitudes"], show=show)

    def plot_intervals(self, *, show: bool = True) -> "Figure":
        """Plot the signatures with their bootstrap intervals.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One row for each atom, one panel for each dim that was not resampled.
        """
        from ...viz.intervals import plot_intervals

        if not self.intervals:
            raise RuntimeError(
                "There are no intervals. Validate with n_resamples above 0."
            )
        atoms = self._atoms
        return plot_intervals(
            atoms.factors,
            self.intervals,
            atoms.titles(),
            atoms.labels.to_axes(),
            self._describe_bootstrap(),
            show=show,
        )

    def plot_pca(self, *, show: bool = True) -> "Figure":
        """Plot each atom beside the most similar Varimax-rotated principal component.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One row for each atom, with both topographies and both planes of
            frequency by time.
        """
        from ...viz.pca import plot_pca

        atoms, pca = self._atoms, self._found["pca"]
        first, *plane = pca["dims"]
        titles = atoms.titles()
        return plot_pca(
            [atoms.factors[dim][:, pca["atoms"]] for dim in (first, *plane)],
            pca["loadings"],
            pca["planes"],
            [
                f"{titles[atom]}. Likeness {of_map:.2f} and {of_plane:.2f}"
                for atom, of_map, of_plane in zip(
                    pca["atoms"], *pca["cosines"], strict=True
                )
            ],
            pca["dims"],
            atoms.labels.to_axes(),
            atoms.outliers,
            show=show,
        )

    def add_to_report(self, report: mne.Report, *, title: str = "Validation") -> None:
        """Add every check, with its figure, to a report.

        Parameters
        ----------
        report : mne.Report
            The report, which is changed in place.
        title : str
            The title of the new section.
        """
        from ...viz.report import Section

        section = Section(report, title, tag="validation")
        section.add_html(
            "Are the atoms real?",
            table_to_html(self.to_data_frame()[_SHOWN]) + facts_to_html(self._facts()),
            warnings=self.concerns,
            note="An atom is stable if it comes back from most other starts, in two "
            "halves of the data and in resamples, each with an agreement of "
            f"{MIN_SPLIT_HALF:g} or more. That makes it reproducible. An artifact can "
            "be so too.",
        )
        section.add_html("Rank table", table_to_html(self.rank_table))
        figures = [
            (
                "Ranks",
                self.plot_ranks,
                "With too many atoms, core consistency or agreement falls.",
            ),
            (
                "Residuals and leverages",
                self.plot_influence,
                "A high residual marks what the atoms fit badly. A high leverage marks "
                "what has much of an atom to itself.",
            ),
            (
                "Degeneracy and uniqueness",
                self.plot_uniqueness,
                "Whole atoms with a cosine near -1 cancel each other, and mean "
                "nothing.",
            ),
            (
                "Convergence",
                self.plot_convergence,
                "Starts that end at different losses have found different minima.",
            ),
            (
                "Least-squares amplitudes",
                self.plot_amplitudes,
                "All amplitudes are fitted at once, for fixed signatures. An atom that "
                "is large but explains little alone resembles the others.",
            ),
            (
                "Bootstrap intervals",
                self.plot_intervals,
                "Each interval holds for its own entry, given the number of atoms.",
            ),
            ("Principal components", self.plot_pca, self._compare_with_pca()),
        ]
        for name, plot, caption in figures:
            if self.intervals or plot != self.plot_intervals:
                section.add_figure(name, plot(show=False), caption=caption)

    def _compare_with_pca(self) -> str:
        pca, shape = self._found["pca"], self._atoms.labels.shape
        n_components, n_variables = pca["loadings"].shape
        theirs = n_components * (n_variables + prod(shape) // n_variables) + n_variables
        return (
            "Varimax-rotated PCA of the unfolded tensor explains "
            f"{100 * pca['explained_variance']:.1f} % with {theirs:,} numbers, and the "
            f"atoms {100 * self._atoms.explained_variance:.1f} % with "
            f"{self._n_atoms * sum(shape):,}. Likeness is the cosine between the "
            "topographies, and the correlation between the planes."
        )
