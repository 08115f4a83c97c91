"""The BOLD data that a fitted N-PLS expects from other EEG."""

from dataclasses import replace
from math import prod
from typing import Any

import mne
import numpy as np

from ..recording.names import match_names
from ..recording.recording import is_recording
from ..solvers.npls.fitting import eeg_courses
from ..solvers.npls.nuisance import Volumes, drifts
from ..time_frequency.compute import refuse_options
from ..time_frequency.labels import Labels
from ..utils.memory import require_memory
from ..utils.messages import Verbosity, listing, warn
from .alignment import Aligned
from .measures import Spectra
from .model import CoupledModel
from .options import Options
from .series import as_raws, measure_runs, take_tensor
from .timing import schedule

_OPTIONS = ("t_r", "hrf", "detrend", "high_pass", "outlier_threshold")


class PredictingModel(CoupledModel):
    """An N-PLS that treats new EEG as it did its own."""

    _treatment: dict[str, Any]

    def predict(
        self, eeg: Any, *, volume_onsets: Any = None, verbose: Verbosity = None
    ) -> Any:
        """Predict the BOLD data, without their drifts and confounds, from other EEG.

        Parameters
        ----------
        eeg : Raw | TFTensor | array
            One run, of the kind that was fitted and with the same channels.
        volume_onsets : str | float | array-like | None
            As in :meth:`fit`. Without markers, the volumes fill the recording.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        bold : nibabel.Nifti1Image | array, shape (n_times, n_columns)
            An image if images were fitted, around the means that those had.
        """
        coupled, own = self._coupled, self._treatment
        with mne.use_log_level(verbose):
            if is_recording(eeg):
                values = self._spectra(eeg, volume_onsets)
            else:
                refuse_options(
                    "A tensor is aligned already", volume_onsets=volume_onsets
                )
                values = self._frames(eeg)
        size = (
            len(coupled.maps)
            if coupled.voxels.mask is None
            else coupled.voxels.mask.size
        )
        require_memory(12.0 * len(values) * size, "The prediction", "Crop the EEG.")
        courses = eeg_courses(values, coupled.weights) @ coupled.coefficients
        bold = courses @ (coupled.maps.T * own["scales"]) + own["bold_means"]
        if coupled.voxels.mask is None:
            return bold
        image = coupled.voxels.to_image(bold.T)
        if t_r := own["options"]["t_r"]:
            image.header.set_zooms((*image.header.get_zooms()[:3], t_r))
            image.header.set_xyzt_units("mm", "sec")
        return image

    def _remember(self, data: Aligned, spectra: Spectra | None) -> None:
        options = {name: getattr(data.options, name) for name in _OPTIONS}
        self._treatment = {
            "options": options if spectra else options | {"hrf": None},
            "spectra": spectra
            and {
                "output": spectra.output,
                "bandwidth": spectra.bandwidth,
                "reject_by_annotation": spectra.reject_by_annotation,
            },
            "eeg_means": data.means[0],
            "bold_means": data.means[1],
            "scales": data.scales,
        }

    def _frames(self, eeg: Any) -> np.ndarray:
        series, shape = take_tensor(eeg), self._atoms.labels.shape[:2]
        if series.values.shape[1:] != shape:
            raise ValueError(
                "The model has {} channels and {} frequencies, and the tensor {} and "
                "{}.".format(*shape, *series.values.shape[1:])
            )
        if self.ch_names and series.labels.ch_names not in (None, self.ch_names):
            raise ValueError(
                "The tensor must have the model's channels, in their order."
            )
        return series.values - self._treatment["eeg_means"].reshape(shape)

    def _spectra(self, eeg: Any, volume_onsets: Any) -> np.ndarray:
        (raw, *others), own, names = as_raws(eeg), self._treatment, self.ch_names or []
        if others or own["spectra"] is None:
            raise TypeError("predict takes one Raw, and only if Raw was fitted.")
        found = match_names(names, raw.ch_names)
        if lacking := [
            n for n in names if n not in found or found[n] in raw.info["bads"]
        ]:
            raise ValueError(
                f"The recording lacks {listing(lacking)}, or marks it as bad. "
                "Interpolate it, or fit without it."
            )
        options = Options(**own["options"])
        runs, t_r = schedule([raw], [("the run", None)], options.t_r, volume_onsets, 0)
        spectra = Spectra(
            [found[name] for name in names], self.freqs_, **own["spectra"]
        )
        series = measure_runs([raw], runs, replace(options, t_r=t_r), spectra)
        for concern in series.concerns:
            warn(concern)
        values = (
            series.values * _divisors(series.labels) / _divisors(self._atoms.labels)
        )
        count = len(values)
        design = drifts(
            count, bool(options.detrend), float(options.high_pass or 0) * t_r * count
        )
        matrix = values.reshape(count, -1)
        Volumes([count], series.usable, design).clean(matrix)
        return matrix.reshape(values.shape)


def _divisors(labels: Labels) -> Any:
    """Give what types of channel, and slow waves, were divided by."""
    return prod(
        np.asarray(own.values) for own in labels.recipe.steps if own.action == "scale"
    )
