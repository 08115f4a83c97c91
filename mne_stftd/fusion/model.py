"""What can be read from a fitted N-PLS: its maps, its tests and its tables."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..decomposition.finding import ScreeningModel
from ..decomposition.imaging import ImagingModel
from ..solvers.npls.nulls import batches
from ..solvers.npls.nulls import block_length as choose_block_length
from ..utils.checks import (
    Seed,
    check_count,
    check_option,
    check_positive,
    check_rng,
    check_some_atoms,
    draw_seed,
)
from ..utils.messages import Verbosity, logger, progress
from .coupled import Coupled
from .maps import list_clusters

if TYPE_CHECKING:
    import pandas as pd
    from nibabel import Nifti1Image

T_THRESHOLD = 3.5


class CoupledModel(ScreeningModel, ImagingModel):
    """Atoms of the EEG, each with a map and a time course of the BOLD data."""

    max_iter: int
    _other: Coupled
    _tested: dict[str, Any] | None = None

    @property
    def _coupled(self) -> Coupled:
        self._require_fit()
        return self._other

    @property
    def bold_spatial_(self) -> np.ndarray:
        """The maps, as (n_voxels, n_components), each of unit norm."""
        return self._coupled.maps

    @property
    def bold_temporal_(self) -> np.ndarray:
        """The maps' time courses, as (n_times, n_components). They carry the scale."""
        return self._coupled.courses

    @property
    def correlations_(self) -> np.ndarray:
        """Between each atom's two courses. Chance makes them high, so :meth:`test`."""
        return self._coupled.correlations

    @property
    def mask_img_(self) -> "Nifti1Image":
        """The voxels of :attr:`bold_spatial_`, in the order of nilearn's maskers."""
        voxels = self._coupled.voxels
        ones = voxels.to_image(np.ones(len(self.bold_spatial_)))
        return voxels.wrap(np.asarray(ones.dataobj, np.uint8))

    def test(
        self,
        n_resamples: int = 1000,
        *,
        method: str = "sign_flip",
        block_length: int | None = None,
        rng: Seed = None,
        verbose: Verbosity = None,
    ) -> np.ndarray:
        """Test each atom's coupling, beyond that of the atoms before it.

        Every resample is refitted. The tables and figures show the latest result.

        Parameters
        ----------
        n_resamples : int
            The number of resamples.
        method : "sign_flip" | "block_bootstrap"
            The default gives random signs to the cosine coefficients of the BOLD data,
            which keeps their spectra, and tests the EEG course's mean squared
            correlation with the voxels. The paper's bootstrap of the EEG tests
            :attr:`correlations_`, and gives too many false positives.
        block_length : int | None
            The bootstrap's volumes in a block. The default is the paper's 2p + 1, with
            p the autoregressive order of the atom's time course.
        rng : int | numpy.random.Generator | None
            The seed.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        p_values : array, shape (n_components,)
            Not corrected for the number of atoms.
        """
        coupled, count = self._coupled, check_count("n_resamples", n_resamples)
        flips = (
            check_option("method", method, ["sign_flip", "block_bootstrap"])
            == "sign_flip"
        )
        most = len(coupled.gram) // 2
        if block_length is not None and (
            flips or check_count("block_length", block_length) > most
        ):
            raise ValueError(
                f'block_length is for method="block_bootstrap", and at most {most}.'
            )
        seed, p_values = draw_seed(check_rng(rng)), np.ones(self.n_components_)
        with mne.use_log_level(verbose):
            for atom, weights in enumerate(coupled.weights.flat()):
                if (null := coupled.null(atom)).is_empty:
                    continue
                own = np.random.default_rng([seed, atom])
                if flips:
                    found, draws = null.share(weights), null.flipped_shares(count, own)
                else:
                    course = self.temporal_[coupled.volumes.kept, atom]
                    length = block_length or choose_block_length(course)
                    logger.info(f"Atom {atom}: blocks of {length} volumes.")
                    found = null.correlation(weights)
                    draws = null.bootstrapped_correlations(count, length, own)
                steps = progress(batches(count), f"Atom {atom}")
                # Single precision must not break a tie.
                larger = sum(np.sum(next(draws) >= found * (1 - 1e-5)) for _ in steps)
                p_values[atom] = (1 + larger) / (1 + count)
        self._tested = {
            "p_values": p_values.copy(),
            "about": f"{count} resamples, {method}",
        }
        return p_values

    def get_maps(self, picks: ArrayLike | None = None) -> "Nifti1Image":
        """Give :attr:`bold_spatial_` as an image, which its ``to_filename`` saves.

        Parameters
        ----------
        picks : int | array-like of int | None
            The atoms. None takes all. A single integer gives a 3-D image.

        Returns
        -------
        image : nibabel.Nifti1Image
            A volume for each atom. A voxel is positive if it rises with the rhythm.
        """
        return self._coupled.voxels.to_image(
            self.bold_spatial_[:, self._columns(picks)]
        )

    def jackknife(self, picks: ArrayLike | None = None) -> Any:
        """Give the paper's pseudo-t of each weight, from fits that each lack a volume.

        Volumes are not independent, so it ranks the voxels and is no test.

        Parameters
        ----------
        picks : int | array-like of int | None
            The atoms. None takes all. A single integer gives a 3-D image.

        Returns
        -------
        image : nibabel.Nifti1Image | array
            A volume for each atom, or (n_columns, n_components) if a table was fitted.
        """
        voxels, columns = self._coupled.voxels, self._columns(picks)
        values = self._coupled.jackknife(self.max_iter)[:, columns]
        return values.copy() if voxels.mask is None else voxels.to_image(values)

    def get_clusters(
        self, *, threshold: float = T_THRESHOLD, min_voxels: int = 5
    ) -> "pd.DataFrame":
        """List the clusters of the :meth:`jackknife` images.

        Parameters
        ----------
        threshold : float
            The least size of the pseudo-t. The default is the paper's.
        min_voxels : int
            The least number of voxels, which share faces and a sign.

        Returns
        -------
        table : pandas.DataFrame
            The ``atom``, the ``cluster``, its peak's ``x_mm``, ``y_mm``, ``z_mm`` and
            ``value``, its ``n_voxels`` and its ``volume_mm3``.
        """
        limit, least = (
            check_positive("threshold", threshold),
            check_count("min_voxels", min_voxels),
        )
        values = self._coupled.jackknife(self.max_iter)
        return list_clusters(
            self._coupled.voxels, values * (np.abs(values) >= limit), least, "atom"
        )

    def to_data_frame(self) -> "pd.DataFrame":
        """Describe the atoms in a table.

        Returns
        -------
        table : pandas.DataFrame
            The columns of :meth:`PARAFAC.to_data_frame`, the ``correlation``, the
            ``bold_variance_share`` that the atom's EEG course explains, and the
            ``p_value``, which is NaN before :meth:`test`.
        """
        return self._atoms.to_table().assign(
            correlation=self.correlations_,
            bold_variance_share=self._coupled.shares,
            p_value=self._tested["p_values"] if self._tested else np.nan,
        )

    def _columns(self, picks: ArrayLike | None) -> Any:
        chosen = check_some_atoms("picks", picks, self.n_components_)
        return chosen[0] if picks is not None and np.ndim(picks) == 0 else chosen
