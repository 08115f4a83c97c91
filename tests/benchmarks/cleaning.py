"""Screening in another person, and blink removal beside MNE's ICA."""

import mne
import numpy as np
import pandas as pd

import mne_stftd as st

from .. import blinks
from ..real_data import data_folder
from .common import start, timed

SEEDS = range(5)


def screening(folder):
    runs = {
        person: [
            mne.io.read_raw(folder / "eegmmidb" / f"S00{person}R0{run}.edf")
            for run in (1, 2)
        ]
        for person in blinks.PEOPLE
    }
    model = st.PARAFAC(rng=0).fit(runs[1])
    alpha = model.to_data_frame().query("band == 'alpha'")["atom"].item()
    for person in (3, 4):
        opened, closed = (
            model.get_sources(raw).get_data(alpha, reject_by_annotation="omit").mean()
            for raw in runs[person]
        )
        print(
            f"S001's alpha atom in S00{person}: closed over open {closed / opened:.2f}"
        )


def added_blinks(folder):
    rows = []
    for person in blinks.PEOPLE:
        single = blinks.cut_blinks(blinks.read_run(folder, person, 1))
        clean = blinks.read_run(folder, person, 2)
        for kind, pool in (
            ("average", single.mean(axis=0)[None]),
            ("individual", single),
        ):
            for seed in SEEDS:
                dirty = blinks.add_blinks(clean, pool, seed)
                seconds, cleaned = timed(lambda raw=dirty: blinks.clean_by_default(raw))
                ica_seconds, ica = timed(
                    lambda raw=dirty, seed=seed: blinks.fit_ica(raw, seed)
                )
                alpha = [blinks.occipital_alpha(raw) for raw in (clean, dirty, cleaned)]
                rows.append(
                    {
                        "blinks": kind,
                        "person": person,
                        "n": len(single),
                        "atoms_db": blinks.removed_db(clean, dirty, cleaned),
                        "ica_db": blinks.best_ica_db(clean, dirty, ica),
                        "alpha_added": 100 * (alpha[1] / alpha[0] - 1),
                        "alpha_left": 100 * (alpha[2] / alpha[0] - 1),
                        "faster": ica_seconds / seconds,
                    }
                )
    table = pd.DataFrame(rows).eval("gain = atoms_db - ica_db")
    groups = table.groupby(["blinks", "person"])
    worst = {
        "least_gain": groups["gain"].min(),
        "worst_alpha": groups["alpha_left"].agg(lambda change: max(change, key=abs)),
    }
    print(groups.mean().assign(**worst).round(1).to_string())
    print(table.groupby("blinks")[["atoms_db", "ica_db", "gain"]].mean().round(1))
    print(
        f"Fit, search and removal against ICA's fit: {table['faster'].median():.1f} "
        "times faster"
    )


def real_blinks(folder):
    files = {"eeglab/eeglab_data.set": "FPz"}
    files |= {
        f"eegmmidb/S00{run}.edf": "Fpz." for run in ("1R01", "1R03", "3R01", "4R01")
    }
    for path, name in files.items():
        raw = mne.io.read_raw(folder / path, preload=True)
        cleaned = blinks.clean_by_default(raw)
        changed = np.any(cleaned.get_data() != raw.get_data(), axis=0).mean()
        print(
            f"{path}: {len(blinks.blink_samples(raw, name))} blinks fall by "
            f"{blinks.blink_reduction(raw, cleaned, name):.0%}; {changed:.0%} of "
            "samples change"
        )


if __name__ == "__main__":
    start()
    for measure in (screening, added_blinks, real_blinks):
        measure(data_folder())
