"""The sources of a model's atoms, by Source Spectra Imaging."""

from typing import Any

import mne
import numpy as np

from ..io.paths import FileName
from ..source.maps import SourceMaps
from ..source.wiring import ReferenceArgument
from ..utils.messages import Verbosity
from .model import AtomModel
from .power import (
    SSI_NAME,
    Imaged,
    image_power,
    power_exponent,
    require_channels,
    to_power,
)


class ImagingModel(AtomModel):
    """A model whose topographies can be taken into the brain."""

    def to_source_estimate(
        self,
        forward: mne.Forward | None = None,
        *,
        strength: float | str = "auto",
        depth: float = 0.0,
        reference: ReferenceArgument = "auto",
        verbose: Verbosity = None,
    ) -> Any:
        """Estimate each atom's sources by Source Spectra Imaging.

        Any scaling of channels and frequencies is undone, negative values are clipped,
        and amplitude is squared. Log power and statistics are refused.

        Parameters
        ----------
        forward : mne.Forward | None
            The head model. None takes the template head, with a grid of 10 mm.
        strength : float | "auto"
            The smoothing, as in :func:`localize`.
        depth : float
            The depth weighting, as in :func:`localize`.
        reference : str | list of str | dict
            The EEG's reference, as in :func:`localize`. ``"auto"`` takes what the
            fitted recording showed.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        stc : mne.VolSourceEstimate | mne.SourceEstimate | mne.MixedSourceEstimate
            One column for each atom, whose index is its "time". It holds the atom's
            mean power at its spectral peak.
        """
        with mne.use_log_level(verbose):
            return self._image(forward, strength, depth, reference).stc

    def to_source_maps(
        self,
        forward: mne.Forward | None = None,
        *,
        strength: float | str = "auto",
        depth: float = 0.0,
        reference: ReferenceArgument = "auto",
        subjects_dir: FileName | None = None,
        verbose: Verbosity = None,
    ) -> SourceMaps:
        """Give :meth:`to_source_estimate` in MNI space, for peaks, images and figures.

        Parameters
        ----------
        forward : mne.Forward | None
            The head model. None takes the template head, with a grid of 10 mm.
        strength : float | "auto"
            The smoothing, as in :func:`localize`.
        depth : float
            The depth weighting, as in :func:`localize`.
        reference : str | list of str | dict
            The EEG's reference, as in :func:`localize`.
        subjects_dir : path-like | None
            As in :class:`SourceMaps`.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        maps : SourceMaps
            One map for each atom.
        """
        titles = self._atoms.titles(short=True)
        with mne.use_log_level(verbose):
            imaged = self._image(forward, strength, depth, reference)
        return imaged.to_maps(forward, titles, subjects_dir, SSI_NAME)

    def _image(self, forward: Any, strength: Any, depth: Any, reference: Any) -> Imaged:
        labels = self._atoms.labels
        require_channels(labels)
        return image_power(
            labels, self._power_maps(), forward, strength, depth, reference
        )

    def _power_maps(self) -> np.ndarray:
        """Give each atom's mean power at its spectral peak, by channel and atom."""
        atoms = self._atoms
        exponent = power_exponent(atoms.labels)
        maps = atoms.factors["channel"].copy()
        for dim in (own for own in atoms.factors if own not in ("channel", "freq")):
            usual = np.delete(atoms.factors[dim], atoms.outliers.get(dim, []), axis=0)
            maps *= np.mean(np.abs(usual) ** exponent, axis=0) ** (1 / exponent)
        return to_power(atoms, maps[..., None])
