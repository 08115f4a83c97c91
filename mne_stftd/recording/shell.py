"""An MNE object without its samples, which can be saved and filled again."""

import json
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .channels import private_info
from .part import Inst, Part
from .spans import read_annotations


@dataclass(frozen=True)
class Shell:
    """What a Raw, Epochs or Evoked has besides the samples of some channels."""

    kind: str
    info: dict[str, Any]
    offset: int
    """The number of samples that come before it in the joined recording."""
    n_trials: int
    n_samples: int
    details: dict[str, Any]

    @classmethod
    def of(cls, kind: str, part: Part) -> "Shell":
        """Describe the channels in use."""
        inst = part.inst
        names = [inst.ch_names[index] for index in part.indices]
        details: dict[str, Any] = {"tmin": float(inst.times[0])}
        if kind == "Raw":
            periods = [list(own) for own in read_annotations(inst, names)]
            details |= {"first_samp": int(inst.first_samp), "annotations": periods}
        elif kind == "Evoked":
            details |= {"comment": inst.comment, "nave": int(inst.nave)}
        else:
            metadata = inst.metadata
            details |= {
                "events": inst.events.copy(),
                "event_id": {name: int(code) for name, code in inst.event_id.items()},
                "selection": np.array(inst.selection),
                "drop_log": [list(own) for own in inst.drop_log],
                "metadata": None
                if metadata is None
                else metadata.to_json(
                    orient="split", double_precision=15, date_format="iso"
                ),
            }
        info = private_info(inst.info, names).to_json_dict()
        return cls(kind, info, part.offset, part.n_trials, part.n_samples, details)

    def fill(self, data: np.ndarray) -> Inst:
        """Give the object with (n_trials, n_channels, n_samples) as its samples."""
        info, own = mne.Info.from_json_dict(self.info), self.details
        with mne.use_log_level("error"):
            if self.kind == "Raw":
                raw = mne.io.RawArray(data[0], info, own["first_samp"])
                starts, stops, labels = (
                    list(zip(*own["annotations"], strict=True)) or [()] * 3
                )
                marks = mne.Annotations(starts, np.subtract(stops, starts), labels)
                return raw.set_annotations(marks, emit_warning=False)
            if self.kind == "Evoked":
                inst = mne.EvokedArray(
                    data[0], info, comment=own["comment"], nave=own["nave"]
                )
            else:
                inst = mne.EpochsArray(
                    data,
                    info,
                    own["events"],
                    event_id=own["event_id"],
                    metadata=_read_table(own["metadata"]),
                    selection=own["selection"],
                    drop_log=tuple(map(tuple, own["drop_log"])),
                    on_missing="ignore",
                    proj=False,
                )
            return inst.shift_time(own["tmin"], relative=False)


def _read_table(text: str | None) -> Any:
    if text is None:
        return None
    import pandas as pd

    return pd.DataFrame(**json.loads(text))
