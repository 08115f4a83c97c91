"""From Raw to chosen atoms, against the script that a user would write today."""

import subprocess
import sys
import tempfile

import mne
import numpy as np
from tensorly.decomposition import non_negative_parafac_hals
from tlviz.model_evaluation import core_consistency

import mne_stftd as st

from ..real_data import data_folder
from .common import start, timed

PEOPLE = {
    "eegmat": ["Subject01_1.edf", "Subject01_2.edf"],
    "eegmmidb": ["S001R01.edf", "S001R02.edf", "S001R03.edf"],
}


def by_hand(raws, model):
    """Use the same channels, frequencies, frame rate, ranks and number of starts."""
    options = {"picks": model.ch_names, "decim": round(raws[0].info["sfreq"] / 10)}
    power = [raw.compute_tfr("morlet", model.freqs_, **options).data for raw in raws]
    tensor = np.sqrt(np.concatenate(power, axis=2))
    tensor /= tensor.std()
    scores = []
    for rank in range(1, 6):
        fits = [
            non_negative_parafac_hals(
                tensor, rank, init="random", random_state=seed, return_errors=True
            )
            for seed in range(5)
        ]
        best = min(fits, key=lambda fit: fit[1][-1])[0]
        scores.append(core_consistency(best, tensor))
    return np.round(scores)


def whole_command(paths, *options):
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "mne_stftd", paths[0], out, "--join", *paths[1:]]
        return timed(
            lambda: subprocess.run([*line, *options], check=True, capture_output=True)
        )[0]


def compare(paths):
    raws = [mne.io.read_raw(path, preload=True) for path in paths]
    ours, model = timed(lambda: st.PARAFAC(rng=0).fit(raws), 5)
    theirs, scores = timed(lambda: by_hand(raws, model))
    print(
        f"{paths[0].name}: {ours:.2f} s, {model.n_components_} atoms; by hand "
        f"{theirs:.1f} s, CORCONDIA {scores}: {theirs / ours:.0f} times faster"
    )
    quick = whole_command(paths, "--no-validation", "--no-sources")
    print(f"The command: {whole_command(paths):.1f} s; the atoms alone {quick:.1f} s")


if __name__ == "__main__":
    start()
    for folder, names in PEOPLE.items():
        compare([data_folder() / folder / name for name in names])
