"""What a figure needs to know about the dims. It imports no Matplotlib."""

from typing import NamedTuple

import mne
import numpy as np

from ..recording.timeline import Timeline


class DimAxes(NamedTuple):
    """The labels along each dim. Where one is None, indices are drawn."""

    info: mne.Info | None
    freqs: np.ndarray | None
    times: np.ndarray | None
    coords: dict[str, list[str]]
    timeline: Timeline
