"""What CrossPARAFAC finds in real recordings, in planted rhythms and in noise.

Name any of the parts to run those alone. ``labels`` needs mne-icalabel and onnxruntime.
"""

import sys
import warnings

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ..rhythms import recordings as real
from ..rhythms.planting import find_planted, mixed_noise, plant_dipole
from .common import start

N_PLANTED = 40
RESTING = ("rest-19", "emotiv", "eegmat", "eegmmidb")
FILTERS = {
    "high-pass at 1 Hz": lambda raw: raw.filter(1, None),
    "high-pass at 6 Hz": lambda raw: raw.filter(6, None),
    "Butterworth high-pass at 4 Hz": lambda raw: raw.filter(4, None, method="iir"),
    "low-pass at 30 Hz": lambda raw: raw.filter(None, 30),
    "low-pass at 15 Hz": lambda raw: raw.filter(None, 15),
    "Butterworth low-pass at 25 Hz": lambda raw: raw.filter(None, 25, method="iir"),
    "notch at 25 Hz": lambda raw: raw.notch_filter(25),
    "notch of 2 Hz at 16.7 Hz": lambda raw: raw.notch_filter(16.7, notch_widths=2),
}


def quietly(function, *args, **kwargs):
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        return function(*args, **kwargs)


def each(function, cases, **kwargs):
    return Parallel(-1)(delayed(quietly)(function, *case, **kwargs) for case in cases)


def paradigms():
    for name, group in real.GROUPS.items():
        people = [
            (folder, p) for folder in ("rest-19", "emotiv") for p in group[folder]
        ]
        for spoiled in (False, True):
            ratios = np.array(each(real.eyes_closed_ratio, people, spoiled=spoiled))
            kind = "interpolated and filtered" if spoiled else "untouched"
            print(
                f"Alpha, {name}, {kind}: {sum(ratios >= 1.2)} of {len(ratios)}",
                ratios.round(2),
            )
        aucs = np.ravel(each(real.flicker_aucs, zip(group["ssvep"])))
        print(f"Flicker, {name}: {sum(aucs >= 0.8)} of {len(aucs)}", aucs.round(2))
    print("Movement:", {side: round(auc, 2) for side, auc in real.motor_aucs().items()})


def planted_case(name, level_db, seed):
    """Give whether the rhythm was found, and the mm to its image and its dipole."""
    raw = real.read_scalp(name)
    # The dipoles lie on another grid than the estimates.
    forward = real.forward_of(name, 0.013)
    planted, position = plant_dipole(raw, forward, level_db, seed)
    model = real.fit(planted.raw)
    if (atom := find_planted(model, planted)) is None or len(raw.ch_names) < 64:
        return atom is not None, np.nan, np.nan
    grid = real.forward_of(name, 0.01)
    peak = model.to_source_estimate(grid, picks=atom).data.argmax()
    places = grid["source_rr"][peak], model.to_dipoles(grid, picks=atom).pos[0]
    return True, *(1000 * np.linalg.norm(place - position) for place in places)


def planted():
    # Not eegmat: it has been cleaned by ICA, and anything is found in what that
    # emptied.
    for name, group in real.GROUPS.items():
        for folder in ("rest-19", "eegmmidb"):
            files = real.files_in(group, folder)
            for level in (0, -5, -10):
                cases = [
                    (files[i // 2 % len(files)], level, 5000 + i)
                    for i in range(N_PLANTED)
                ]
                found, *distances = np.transpose(each(planted_case, cases))
                line = f"Planted in {folder}, {name}, {level} dB: "
                line += f"{found.sum():.0f} of {N_PLANTED}"
                if folder == "eegmmidb":
                    medians = np.nanmedian(distances, axis=1)
                    line += ", eLORETA {:.1f} mm, dipole {:.1f} mm".format(*medians)
                print(line, flush=True)


def noise_case(seed, kind=None):
    """Give whether noise has any significant peak, and any rhythm."""
    n_channels, seconds = (8, 19, 32, 64)[seed % 4], (60, 120, 300)[seed % 3]
    exponent = (
        np.random.default_rng(seed).uniform(0.5, 2, n_channels) if seed % 5 == 0 else 1
    )
    raw = mixed_noise(10**6 + seed, n_channels, seconds, exponent=exponent)
    if kind:  # The header is made anew, and so does not tell of the filter.
        raw = mne.io.RawArray(
            FILTERS[kind](raw).get_data(), mne.create_info(n_channels, 128, "eeg")
        )
    table = real.fit(raw).to_data_frame()
    return (table["p_value"] < 1).any(), (table["label"] == "rhythm").any()


def noise():
    for kind, count in ({None: 300} | dict.fromkeys(FILTERS, 100)).items():
        peak, rhythm = 100 * np.mean(
            each(noise_case, zip(range(count)), kind=kind), axis=0
        )
        print(
            f"Noise, {kind or 'unfiltered'}: a peak in {peak:.1f} %, "
            f"a rhythm in {rhythm:.1f} % of {count}",
            flush=True,
        )


def labels_case(name):
    """Give, for each source that has a rhythm, whether ICLabel calls it brain."""
    from mne_icalabel.iclabel import iclabel_label_components

    # ICLabel was trained on data that were prepared so.
    raw = real.read_scalp(name).copy().set_eeg_reference("average").filter(1, None)
    model = real.fit(raw)
    classes = iclabel_label_components(raw, model.to_ica(), backend="onnx").argmax(
        axis=1
    )
    return classes[real.rhythms(model)["source"].unique()] == 0


def labels():
    for name, group in real.GROUPS.items():
        by_folder = {
            f: np.concatenate(each(labels_case, zip(real.files_in(group, f))))
            for f in RESTING
        }
        by_folder["all"] = np.concatenate(list(by_folder.values()))
        shares = (
            f"{folder} {100 * b.mean():.0f} % of {len(b)}"
            for folder, b in by_folder.items()
        )
        print(f"Brain by ICLabel, {name}:", ", ".join(shares))


def halves_case(name):
    table = real.recurrence(*map(real.fit, real.halves(real.read(name))))
    return table.assign(folder=name.split("/")[0])


def reliability():
    for name, group in real.GROUPS.items():
        table = pd.concat(each(halves_case, zip(real.files_in(group, *RESTING))))
        table = table.assign(
            recurs=table["best"] >= 0.9, reliable=table["reliability"] >= 0.9
        )
        for folder, rows in [*table.groupby("folder"), ("all", table)]:
            reliable = rows[rows["reliable"]]
            print(
                f"Halves, {name}, {folder}: {len(reliable)} of {len(rows)} rhythms are "
                f"reliable, and {100 * reliable['recurs'].mean():.0f} % of those recur"
            )
        table["like"] = table["best"] >= 0.85
        bins = pd.cut(table["reliability"], [0, 0.5, 0.7, 0.9, 1])
        means = table.groupby(bins)[["reliability", "like", "recurs"]].mean()
        print(means.assign(n=table.groupby(bins).size()).round(2))


if __name__ == "__main__":
    start()
    parts = (paradigms, planted, noise, labels, reliability)
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            quietly(part)
