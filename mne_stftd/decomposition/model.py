"""The vocabulary that every model made of atoms shares."""

from copy import deepcopy
from math import prod
from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..io.result import Result
from ..io.tables import table_to_html
from ..solvers.unfolding import khatri_rao
from ..time_frequency.tensor import TFTensor
from ..utils.checks import (
    NotFittedError,
    check_atoms,
    check_some_atoms,
)
from ..utils.memory import require_memory
from ..utils.messages import listing
from .atoms import Atoms

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from tensorly.cp_tensor import CPTensor


class AtomModel(Result):
    """A sum of atoms, each the outer product of one signature for each dim."""

    _fitted: Atoms | None = None
    exclude: list[int]
    """The atoms that are left out of a reconstruction, and removed from a signal."""

    @property
    def _atoms(self) -> Atoms:
        return self._require_fit()

    @property
    def factors_(self) -> dict[str, np.ndarray]:
        """Each dim's signatures, as (size, n_components)."""
        return self._atoms.factors

    @property
    def spatial_(self) -> np.ndarray:
        """The topographies, as (n_channels, n_components), each of unit norm."""
        return self._factor("channel")

    @property
    def spectral_(self) -> np.ndarray:
        """The spectra, as (n_freqs, n_components), each of unit norm."""
        return self._factor("freq")

    @property
    def temporal_(self) -> np.ndarray:
        """The time courses, as (n_times, n_components). They carry the scale."""
        return self._factor("time")

    @property
    def n_components_(self) -> int:
        """The number of atoms."""
        return len(self._atoms.variance_shares)

    @property
    def amplitudes_(self) -> np.ndarray:
        """The norm of each atom."""
        return self._atoms.amplitudes

    @property
    def explained_variance_(self) -> float:
        """The share, from 0 to 1, of the fitted values' sum of squares explained."""
        return self._atoms.explained_variance

    @property
    def outliers_(self) -> dict[str, np.ndarray]:
        """The indices of the frames or epochs that did not shape the atoms, by dim."""
        return self._atoms.outliers

    @property
    def freqs_(self) -> np.ndarray | None:
        """The frequencies in Hz."""
        return self._atoms.labels.freqs

    @property
    def times_(self) -> np.ndarray | None:
        """Each frame's time in seconds. Spans that were left out have no frames."""
        return self._atoms.labels.times

    @property
    def ch_names(self) -> list[str] | None:
        """The fitted channels, spelled as in the recording."""
        return self._atoms.labels.ch_names

    @property
    def info(self) -> mne.Info | None:
        """The fitted channels, with template positions if they had none."""
        return self._atoms.labels.info

    @property
    def coords_(self) -> dict[str, list[str]]:
        """The labels along further dims, such as each epoch's event."""
        return self._atoms.labels.coords

    def reconstruct(
        self, include: ArrayLike | None = None, *, exclude: ArrayLike | None = None
    ) -> TFTensor:
        """Add atoms up to a tensor. Without its artifacts, that is a clean spectrum.

        Parameters
        ----------
        include : int | array-like of int | None
            The atoms to add. None takes all that are not excluded.
        exclude : int | array-like of int | None
            The atoms to leave out, besides those in :attr:`exclude`.

        Returns
        -------
        tensor : TFTensor
            The model's values, with the fitted tensor's labels and scaling.
        """
        labels, chosen = self._atoms.labels, self._kept(include, exclude)
        require_memory(
            8 * prod(labels.shape), "The reconstruction", "Fit with a higher decim."
        )
        data = np.zeros(labels.shape)
        if len(chosen):
            *leading, last = (self.factors_[dim].T[chosen] for dim in labels.dims)
            np.matmul(khatri_rao(leading).T, last, out=data.reshape(-1, last.shape[1]))
        return TFTensor._from_labels(data, deepcopy(labels))

    def to_data_frame(self) -> "pd.DataFrame":
        """Describe the atoms in a table.

        Returns
        -------
        table : pandas.DataFrame
            One row for each atom: ``atom``, ``peak_freq`` in Hz, ``band``,
            ``peak_channel``, ``variance_share`` and ``amplitude``. The shares add
            up to :attr:`explained_variance_`.
        """
        return self._atoms.to_table()

    def to_tensorly(self) -> "CPTensor":
        """Export the atoms to TensorLy.

        Returns
        -------
        cp_tensor : tensorly.cp_tensor.CPTensor
            :attr:`amplitudes_` as weights, and factors of unit norm in the order
            of the tensor's dims.
        """
        import tensorly
        from tensorly.cp_tensor import CPTensor

        factors = [tensorly.tensor(factor) for factor in self._atoms.unit_factors()]
        return CPTensor((tensorly.tensor(self.amplitudes_), factors))

    def plot_components(
        self, picks: ArrayLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Plot each atom's topography, spectrum and time course.

        Parameters
        ----------
        picks : int | array-like of int | None
            The atoms to plot. None takes all.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One row for each atom. Time courses show the annotations, the spans
            that were left out and the outliers. Further dims get a column each.
        """
        from ..viz.components import plot_components

        atoms = self._atoms
        chosen = check_some_atoms("picks", picks, self.n_components_)
        titles = atoms.titles()
        return plot_components(
            {dim: factor[:, chosen] for dim, factor in atoms.factors.items()},
            [titles[atom] for atom in chosen],
            atoms.labels.to_axes(),
            atoms.outliers,
            show=show,
        )

    def _require_fit(self) -> Atoms:
        if self._fitted is None:
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit first."
            )
        return self._fitted

    def _kept(self, include: ArrayLike | None, exclude: ArrayLike | None) -> np.ndarray:
        """Give the atoms that stay. As in ICA, ``include`` overrides the attribute."""
        n_atoms = self.n_components_
        kept = check_atoms("include", include, n_atoms)
        named = check_atoms("exclude", [] if exclude is None else exclude, n_atoms)
        if include is None:
            return np.setdiff1d(kept, [*named, *self._excluded()])
        if len(both := np.intersect1d(kept, named)):
            raise ValueError(
                f"The atoms {listing(both)} are in both include and exclude."
            )
        return kept

    def _excluded(self) -> list[int]:
        marked = [] if self.exclude is None else self.exclude
        return check_atoms("The model's exclude", marked, self.n_components_).tolist()

    def _factor(self, dim: str) -> np.ndarray:
        if dim not in self.factors_:
            raise AttributeError(f"The fitted tensor had no {dim!r} dim. See factors_.")
        return self.factors_[dim]

    def _repr_html_(self) -> str:
        table = "" if self._fitted is None else table_to_html(self.to_data_frame())
        return super()._repr_html_() + table
