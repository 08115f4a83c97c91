"""Give values at a recording's frames back as an MNE object of the same kind."""

import mne
import numpy as np

from .part import Inst
from .recording import Recording
from .spans import true_runs
from .timeline import Period


def wrap_frames(
    values: np.ndarray,
    names: list[str],
    recording: Recording,
    decim: int,
    known: np.ndarray,
) -> Inst:
    """Wrap (n_trials, n_names, n_frames). Only the ``known`` frames hold results."""
    first = recording.parts[0].inst
    info = mne.create_info(names, recording.sfreq / decim, "misc")
    info.set_meas_date(first.info["meas_date"])
    with mne.use_log_level("error"):
        if recording.kind == "Raw":
            raw = mne.io.RawArray(values[0], info, round(first.first_samp / decim))
            gaps = np.ones(values.shape[-1], bool)
            gaps[known] = False
            annotations = _annotations(recording, true_runs(gaps) / info["sfreq"])
            return raw.set_annotations(annotations, emit_warning=False)
        if recording.kind == "Evoked":
            inst = mne.EvokedArray(
                values[0], info, comment=first.comment, nave=first.nave
            )
        else:
            inst = _epochs(values, info, recording)
        # Given as tmin, the first time would be rounded to a whole frame.
        return inst.shift_time(recording.tmin, relative=False)


def _annotations(recording: Recording, gaps: np.ndarray) -> mne.Annotations:
    timeline = recording.make_timeline()
    periods = [
        *timeline.annotations,
        *(Period(time, time, "EDGE boundary") for time in timeline.joins),
        *(Period(start, stop, "BAD_left_out") for start, stop in gaps),
    ]
    return mne.Annotations(
        [period.start for period in periods],
        [period.stop - period.start for period in periods],
        [period.label for period in periods],
    )


def _epochs(values: np.ndarray, info: mne.Info, recording: Recording) -> mne.BaseEpochs:
    ends = np.cumsum([part.n_trials for part in recording.parts])
    pieces = [
        mne.EpochsArray(
            own,
            info,
            part.inst.events,
            event_id=part.inst.event_id,
            metadata=part.inst.metadata,
            on_missing="ignore",
            selection=part.inst.selection,
            drop_log=part.inst.drop_log,
        )
        for own, part in zip(np.split(values, ends[:-1]), recording.parts, strict=True)
    ]
    return mne.concatenate_epochs(pieces) if len(pieces) > 1 else pieces[0]
