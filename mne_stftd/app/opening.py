"""Open the files that are named on the command line."""

import warnings
from pathlib import Path

import mne

from ..recording.part import Inst
from ..utils.messages import warn

# Recordings of several files are opened by their header.
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def open_recording(path: Path) -> list[Inst]:
    """Open a Raw or Epochs without loading it, or every average in a file."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.is_dir() and not path.suffix:
        raise IsADirectoryError(f"{path} is a folder. Name a recording inside it.")
    header = path.with_suffix(_HEADERS.get(path.suffix.lower(), path.suffix))
    path = header if header.exists() else path
    try:
        # Held back, because a file that fails also warns of each thing it lacks.
        with (
            warnings.catch_warnings(record=True) as caught,
            mne.use_log_level("warning"),
        ):
            warnings.filterwarnings("ignore", "This filename .* does not conform")
            insts = _read(path)
    except Exception as error:  # Each format's reader fails in its own way.
        cause = str(error) or "it is in no format that MNE knows."
        raise ValueError(f"{path} could not be read as a recording: {cause}") from error
    for warning in caught:
        warn(f"{path.name}: {warning.message}")
    return insts


def recording_name(path: Path) -> str:
    """Give a file's name without its extensions."""
    return Path(path.name.removesuffix(".gz")).stem


def _read(path: Path) -> list[Inst]:
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".fif"):
        content = mne.what(path)
        if content == "epochs":
            return [mne.read_epochs(path, preload=False)]
        # MNE also calls a Raw that it cannot read "evoked", with no averages in it.
        evokeds = mne.read_evokeds(path) if content == "evoked" else []
        if averages := [evoked for evoked in evokeds if evoked.kind == "average"]:
            return averages
    try:
        return [mne.io.read_raw(path)]
    except TypeError:
        if not name.endswith(".set"):
            raise
    # EEGLAB gives continuous and epoched data the same extension.
    return [mne.read_epochs_eeglab(path)]
