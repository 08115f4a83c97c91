"""Lay the study of mental arithmetic out as BIDS."""

from collections.abc import Iterable
from pathlib import Path

import mne

from ..io.paths import FileName, as_path
from .recordings import ARITHMETIC_TASKS, ARITHMETIC_URL, fetch_arithmetic

_NAME = "EEG During Mental Arithmetic Tasks"
_TYPES = {"ECG ECG": "ecg", "EEG A2-A1": "misc"}


def arithmetic_to_bids(
    root: FileName,
    subjects: Iterable[int] = range(6),
    *,
    path: FileName | None = None,
    base_url: str = ARITHMETIC_URL,
) -> Path:
    """Copy recordings of :func:`fetch_arithmetic` into a BIDS dataset.

    Parameters
    ----------
    root : path-like
        A new or empty folder, or one that this function filled before.
    subjects : iterable of int
        The people, from 0 to 35.
    path : path-like | None
        As in :func:`fetch_arithmetic`.
    base_url : str
        As in :func:`fetch_arithmetic`.

    Returns
    -------
    root : pathlib.Path
        The dataset, with the tasks ``rest`` and ``arithmetic``.
    """
    import mne_bids

    folder = as_path(root)
    described = folder / "dataset_description.json"
    if any(folder.glob("*")) and not (
        described.is_file() and _NAME.encode() in described.read_bytes()
    ):
        raise FileExistsError(f"{folder} holds other files. Choose a new folder.")
    files = {
        (subject, task): fetch_arithmetic(subject, task, path=path, base_url=base_url)
        for subject in subjects
        for task in ARITHMETIC_TASKS
    }
    folder.mkdir(parents=True, exist_ok=True)
    with mne.use_log_level("error"):
        mne_bids.make_dataset_description(
            path=folder,
            name=_NAME,
            authors=["Zyma et al. (2019)"],
            references_and_links=[ARITHMETIC_URL],
            overwrite=True,
        )
        for (subject, task), fname in files.items():
            raw = mne.io.read_raw_edf(fname)
            raw.set_channel_types(
                {name: own for name, own in _TYPES.items() if name in raw.ch_names}
            ).set_annotations(None)
            raw.info["line_freq"] = 50
            target = mne_bids.BIDSPath(
                f"{subject:02d}", task=task, datatype="eeg", root=folder
            )
            written = mne_bids.write_raw_bids(raw, target, overwrite=True)
            mne_bids.update_sidecar_json(
                written.update(extension=".json"), {"EEGReference": "linked ears"}
            )
    return folder
