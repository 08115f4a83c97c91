"""Small simulated BIDS datasets, and the command."""

import hashlib
import json

import mne
import mne_bids
import numpy as np
import pandas as pd

from mne_stftd.app.cli import main

from .synthetic import ALPHA_MAP, NAMES, make_raw

QUICK = ("--no-validation", "--no-sources", "--n-components", 2)
PARAFAC_ALONE = ("--analysis", "parafac")


def run(*args):
    return main([str(arg) for arg in args])


def table(path):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def contents(folder, pattern="*"):
    """Give each file's checksum."""
    return {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob(pattern)
        if path.is_file()
    }


def write(raw, root, subject, task, form="BrainVision", **entities):
    raw.info["line_freq"] = 50
    datatype = entities.pop("datatype", "eeg")
    path = mne_bids.BIDSPath(
        subject, task=task, root=root, datatype=datatype, **entities
    )
    options = {"allow_preload": True, "format": form, "overwrite": True}
    return mne_bids.write_raw_bids(raw, path, **options, verbose="error").fpath


def make_study(root, n_people=3, seconds=20):
    """Each person's alpha is about half as large in the task as at rest."""
    for person in range(n_people):
        for task, loss in (("rest", 0), ("task", 0.45 + 0.02 * (person % 5))):
            raw = make_raw(seconds, seed=2 * person + bool(loss))
            alpha = raw.copy().filter(8, 12, verbose="error").get_data("O1")
            raw._data -= loss * ALPHA_MAP[:, None] * alpha
            write(raw, root, f"{person + 1:02d}", task)
    return root


def responding_raw(seed, labels=("target", "other")):
    """Give 30 events of each label, of which the first adds 6 Hz at Pz."""
    rng, onsets = np.random.default_rng(seed), 2 + 1.6 * np.arange(60)
    data, times = rng.standard_normal((8, 10_000)), np.arange(10_000) / 100
    for onset in onsets[::2]:
        lags = times - onset - 0.3
        data[4] += 2 * np.exp(-((lags / 0.15) ** 2)) * np.cos(2 * np.pi * 6 * lags)
    raw = mne.io.RawArray(1e-5 * data, mne.create_info(NAMES, 100.0, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, 0, list(labels) * 30))


def write_fmri(root, subject, img, *, fmriprep):
    """Lay a BOLD run out as it is acquired, or as fMRIPrep leaves it."""
    import nibabel

    (root / "task-rest_bold.json").write_text(json.dumps({"RepetitionTime": 2.0}))
    home = root / "derivatives" / "fmriprep" if fmriprep else root
    (folder := home / f"sub-{subject}" / "func").mkdir(parents=True)
    stem, img = f"sub-{subject}_task-rest", nibabel.Nifti1Image(img.dataobj, img.affine)
    if not fmriprep:
        return img.to_filename(folder / f"{stem}_bold.nii.gz")
    for space, step in (("MNI152NLin2009cAsym", 1), ("T1w", 2)):
        in_space = img.slicer[::step]
        in_space.to_filename(folder / f"{stem}_space-{space}_desc-preproc_bold.nii.gz")
        mask = (in_space.get_fdata()[..., 0] > 1100).astype("u1")
        name = f"{stem}_space-{space}_desc-brain_mask.nii.gz"
        nibabel.Nifti1Image(mask, in_space.affine).to_filename(folder / name)
    names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    values = np.random.default_rng(0).random((img.shape[3], 200))
    values[0, 6:] = np.nan
    confounds = pd.DataFrame(values, columns=names + [f"a_{i}" for i in range(194)])
    path = folder / f"{stem}_desc-confounds_timeseries.tsv"
    return confounds.to_csv(path, sep="\t", index=False, na_rep="n/a")
