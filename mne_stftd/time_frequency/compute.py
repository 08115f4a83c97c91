"""The public way to a tensor."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..recording.recording import Recording
from ..utils.checks import check_flag, check_option
from ..utils.messages import Verbosity, listing, logger
from .frames import count_threads
from .from_recording import tensor_from_recording
from .from_tfr import is_tfr, tensor_from_tfr
from .planning import plan_morlet
from .recipe import OUTPUTS
from .scaling import equalize_types
from .tensor import TFTensor


def compute_tensor(
    inst: Any,
    method: str = "morlet",
    *,
    freqs: ArrayLike | None = None,
    picks: Any = None,
    output: str = "auto",
    n_cycles: ArrayLike | None = None,
    decim: int | None = None,
    average: bool | str | None = None,
    reject_by_annotation: bool = True,
    n_jobs: int | None = None,
    verbose: Verbosity = None,
) -> TFTensor:
    """Compute the channel by frequency by time tensor of a recording.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | list | RawTFR | EpochsTFR | AverageTFR
        The data, which are not modified and need not be loaded. A list of
        recordings is joined in time. A TFR object is converted, not recomputed.
    method : "morlet"
        The transform: MNE's zero-mean Morlet wavelets.
    freqs : array-like | None
        Rising frequencies in Hz. The default is 2 to 20 Hz in steps of 0.5 Hz,
        less any that the sampling rate or an epoch's length rules out.
    picks : str | array-like | slice | None
        Channels, as in MNE. None and channel types leave out bad and flat channels
        and those named like ECG, EOG, EMG or status, with a warning. Channels
        given by name or index are always used.
    output : "auto" | "amplitude" | "power" | "log"
        The root of power, power, or the base-10 logarithm of power. ``"auto"``
        gives amplitude for a recording, and leaves a TFR's values as they are.
    n_cycles : float | array-like | None
        The cycles of each wavelet. The default is 7. For Epochs and Evoked it
        falls to as few as 3 where the wavelet would be long for the epoch.
    decim : int | None
        The samples from one frame to the next. The default gives at least 10
        frames per second for Raw, and 50 for Epochs and Evoked.
    average : bool | "time" | None
        Whether to average power over epochs. If not, they become a last dim,
        ``"epoch"``, and a list of Epochs is pooled along it. ``"time"`` averages
        power within each epoch, and puts that dim in the place of time; use it for
        epochs that are cut from rest. By default Epochs are averaged, and an
        EpochsTFR keeps its epochs.
    reject_by_annotation : bool
        Whether to leave out the spans of a Raw that are annotated as bad. No
        wavelet reaches across such a span, a join or a flat stretch.
    n_jobs : int | None
        The number of threads, or -1 for all cores. It does not change the result.
    verbose : bool | str | int | None
        MNE's logging level for this call.

    Returns
    -------
    tensor : TFTensor
        The values, with the dims ``("channel", "freq", "time")``. Channels of
        several types are brought to one level, and then have no unit.
    """
    check_option("method", method, ["morlet"])
    check_option("output", output, ["auto", *OUTPUTS])
    check_flag("reject_by_annotation", reject_by_annotation)
    if isinstance(average, str):
        check_option("average, unless True, False or None,", average, ["time"])
    elif average is not None:
        average = check_flag("average", average)
    n_threads = count_threads(n_jobs)
    with mne.use_log_level(verbose):
        if is_tfr(inst):
            refuse_options(
                "A TFR is already computed", freqs=freqs, n_cycles=n_cycles, decim=decim
            )
            data, labels = tensor_from_tfr(inst, picks, output, average)
        elif isinstance(inst, list | tuple) and any(map(is_tfr, inst)):
            raise TypeError(
                "TFR objects cannot be joined. Pass one, or stack their data along a "
                "further dim of a TFTensor."
            )
        else:
            recording = Recording(
                inst,
                picks,
                reject_by_annotation=reject_by_annotation,
                pool=average in (False, "time"),
            )
            if average == "time" and not recording.pooled:
                raise ValueError(f'average="time" needs Epochs, got {recording.kind}.')
            morlet = plan_morlet(recording, freqs, n_cycles, decim)
            output = "amplitude" if output == "auto" else output
            data, labels = tensor_from_recording(
                recording, morlet, output, n_threads, over_time=average == "time"
            )
        assert labels.info is not None
        ch_types = np.array(labels.info.get_channel_types())
        if len(set(ch_types)) > 1:
            logger.info(
                f"Bringing {listing(np.unique(ch_types))} channels to one level."
            )
            step = equalize_types(
                data, ch_types, logarithmic=labels.recipe.quantity == "log"
            )
            labels = replace(labels, recipe=labels.recipe.then(step))
    return TFTensor._from_labels(data, labels)


def refuse_options(reason: str, **options: Any) -> None:
    """Raise if an option was given that could only be ignored."""
    if given := [name for name, value in options.items() if value is not None]:
        raise ValueError(
            f"{reason}, so {listing(given)} cannot be applied. Leave "
            f"{'it' if len(given) == 1 else 'them'} out, or pass the recording itself."
        )
