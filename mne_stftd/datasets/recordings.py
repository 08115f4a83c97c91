"""The recordings of the manual."""

from numbers import Integral
from pathlib import Path
from typing import Any

from ..io.paths import FileName
from ..utils.checks import check_flag, check_option
from .downloads import fetch

ARITHMETIC_URL = "https://physionet.org/files/eegmat/1.0.0"
ARITHMETIC_TASKS = ("rest", "arithmetic")

_MOTOR_URL = "https://physionet.org/files/eegmmidb/1.0.0"
_EEGLAB_URL = (
    "https://raw.githubusercontent.com/sccn/eeglab/"
    "94b8557aa27484c4e2cb4775315802d420b93f32/sample_data"
)
_EEGLAB_SUMS = {
    "eeglab_data.fdt": (
        "3ec388b9a080c723c00cd380403d64cc754929d828375bbd53bd83b468136759"
    ),
    "eeglab_data.set": (
        "27594dc378685d25d5f5f762f4f8332e7a3d988b6d5d41832bb2252d93988718"
    ),
    "eeglab_data_epochs_ica.fdt": (
        "466cbea87b0fb2298db291011902000848e10ec265ed982dd54a8fa768d5e11f"
    ),
    "eeglab_data_epochs_ica.set": (
        "8aa47f3d4e6fb6aa3fa3120806e6017e7b652e92d62221fa7115a75e3ed8a699"
    ),
}


def fetch_arithmetic(
    subject: int,
    task: str = "rest",
    *,
    path: FileName | None = None,
    base_url: str = ARITHMETIC_URL,
) -> Path:
    """Give a recording of "EEG During Mental Arithmetic Tasks" (Zyma et al. 2019).

    Parameters
    ----------
    subject : int
        From 0 to 35.
    task : "rest" | "arithmetic"
        Three minutes of rest, or one of serial subtraction.
    path : path-like | None
        The folder for downloads. By default the file is taken from the folder that
        ``MNE_STFTD_DATA`` names, or else kept in the user's cache.
    base_url : str
        PhysioNet's folder, or a mirror.

    Returns
    -------
    fname : pathlib.Path
        An EDF file of 19 EEG channels at 500 Hz.
    """
    number = ARITHMETIC_TASKS.index(check_option("task", task, ARITHMETIC_TASKS)) + 1
    name = f"Subject{_within('subject', subject, 0, 35):02d}_{number}.edf"
    return fetch("eegmat", name, base_url, path, None)


def fetch_motor(
    subject: int, run: int, *, path: FileName | None = None, base_url: str = _MOTOR_URL
) -> Path:
    """Give a recording of "EEG Motor Movement/Imagery" (Schalk et al. 2004).

    Parameters
    ----------
    subject : int
        From 1 to 109.
    run : int
        From 1 to 14: 1 is eyes open, 2 eyes closed, and 3 moving either hand.
    path : path-like | None
        As in :func:`fetch_arithmetic`.
    base_url : str
        PhysioNet's folder, or a mirror.

    Returns
    -------
    fname : pathlib.Path
        An EDF file of 64 channels at 160 Hz.
    """
    person = f"S{_within('subject', subject, 1, 109):03d}"
    name = f"{person}/{person}R{_within('run', run, 1, 14):02d}.edf"
    return fetch("eegmmidb", name, base_url, path, None)


def fetch_eeglab(
    *, epochs: bool = False, path: FileName | None = None, base_url: str = _EEGLAB_URL
) -> Path:
    """Give the tutorial recording of EEGLAB, a task of visual attention.

    Parameters
    ----------
    epochs : bool
        Whether to give the 80 epochs of 3 s, and not the continuous recording.
    path : path-like | None
        As in :func:`fetch_arithmetic`.
    base_url : str
        EEGLAB's folder ``sample_data``, or a mirror.

    Returns
    -------
    fname : pathlib.Path
        A ``.set`` file of 32 channels at 128 Hz, with its ``.fdt`` beside it.
    """
    stem = "eeglab_data" + "_epochs_ica" * check_flag("epochs", epochs)
    names = f"{stem}.fdt", f"{stem}.set"
    return [fetch("eeglab", own, base_url, path, _EEGLAB_SUMS[own]) for own in names][1]


def _within(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(
            f"{name} must be an integer from {low} to {high}, got {value!r}."
        )
    return int(value)
