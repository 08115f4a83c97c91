"""The sources of a model's atoms, by Source Spectra Imaging."""

from typing import Any

import mne
import numpy as np

from ..io.paths import FileName
from ..recording.reference import reference_of_power
from ..source.inverse import log_fits
from ..source.leadfield import LeadField, check_forward, make_leadfield
from ..source.maps import SourceMaps
from ..source.methods import Fits, Method
from ..source.wiring import CannotLocalizeError, ReferenceArgument, check_reference
from ..time_frequency.recipe import QUANTITY_NAMES
from ..utils.messages import Verbosity, listing, logger, warn
from .atoms import Atoms
from .model import AtomModel

_NOTABLE_CLIPPING = 0.1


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

        Any scaling of the channels is undone, negative values are clipped, and
        amplitude is squared. Log power and statistics are refused.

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
        return self._image(forward, strength, depth, reference, verbose)[0]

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
        stc, field, fits = self._image(forward, strength, depth, reference, verbose)
        titles = [title.split(", largest at")[0] for title in self._atoms.titles()]
        maps = SourceMaps(stc, forward, titles=titles, subjects_dir=subjects_dir)
        maps._about |= {
            "Method": "Source Spectra Imaging",
            "Channels": str(len(field.rows)),
        }
        if field.wiring is not None:
            maps._about["EEG reference"] = field.wiring.describe()
        maps._about |= {
            "Strengths": listing(f"{own:.2g}" for own in fits["strength"]),
            "Explained share of each topography": listing(
                f"{100 * own:.1f} %" for own in fits["explained_variance"]
            ),
        }
        return maps

    def _image(
        self,
        forward: Any,
        strength: Any,
        depth: Any,
        reference: Any,
        verbose: Verbosity,
    ) -> tuple[Any, LeadField, Fits]:
        labels, method = self._atoms.labels, Method.checked("ssi", strength, depth)
        check_forward(forward)
        check_reference(reference)
        if (info := labels.info) is None:
            raise CannotLocalizeError(
                "The model knows neither channel names nor positions. Fit a recording, "
                "or a TFTensor that has an info."
            )
        with mne.use_log_level(verbose):
            power = power_maps(self._atoms)
            found = labels.reference or reference_of_power(info, None)
            if info["bads"]:
                warn(f"Left out {listing(info['bads'])} (marked bad).")
            rows = np.flatnonzero(~np.isin(info.ch_names, info["bads"]))
            field = make_leadfield(info, rows, forward, reference, found)
            sources, fits = method.solve(field, power[field.rows])
            log_fits("SSI", fits)
        return field.conductor.layout.estimate(sources[:, 0], 0, 1), field, fits


def power_maps(atoms: Atoms) -> np.ndarray:
    """Give each atom's mean power at its spectral peak, as (n_channels, n_atoms)."""
    recipe = atoms.labels.recipe
    if recipe.quantity is None:
        logger.info("Taking the tensor's values to be power.")
    elif recipe.quantity not in ("amplitude", "power"):
        raise ValueError(
            "Source Spectra Imaging needs power or amplitude, whose sources add up, "
            f"but the model was fitted to {QUANTITY_NAMES[recipe.quantity]}. Fit it "
            'with output="amplitude" or "power", and no baseline correction.'
        )
    factors = dict(atoms.factors)
    for step in recipe.steps:
        if step.action == "scale" and step.values is not None:
            dim = step.dim.removesuffix(" type")
            if dim in ("channel", "freq"):
                factors[dim] = factors[dim] * step.values.reshape(-1, 1)
    maps = factors.pop("channel")
    # Types differ in their unit, so the loss is judged on the scale that was fitted.
    fitted = atoms.factors["channel"]
    lost = (np.minimum(fitted, 0) ** 2).sum(axis=0)
    if len(much := np.flatnonzero(lost > _NOTABLE_CLIPPING * (fitted**2).sum(axis=0))):
        warn(
            "Power cannot be negative, so topographies are clipped at zero. That drops "
            + listing(f"{100 * lost[atom]:.0f} % of atom {atom}" for atom in much)
            + ", whose sources then show only the positive part."
        )
    exponent = 2 if recipe.quantity == "amplitude" else 1
    maps = np.maximum(maps, 0) ** exponent
    for dim, factor in factors.items():
        sizes = (
            np.abs(np.delete(factor, atoms.outliers.get(dim, []), axis=0)) ** exponent
        )
        maps = maps * (sizes.max(axis=0) if dim == "freq" else sizes.mean(axis=0))
    return maps
