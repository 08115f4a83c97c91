"""CrossPARAFAC's sources against Picard's and SSD's, under one search for peaks.

It needs python-picard. The recordings are those that were set aside.
"""

import time
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
from mne.decoding import SSD

import mne_stftd as st
from mne_stftd.rhythms.fitting import follow_atoms, sample_recording
from mne_stftd.rhythms.planning import open_recording
from mne_stftd.solvers.cross.unmixing import Unmixing

from ..rhythms import recordings as real
from ..rhythms.planting import find_planted, mixed_noise, plant_dipole
from .common import start
from .rhythms import each

N_PLANTED, N_NOISE = 24, 20
# SSD needs a band, so it gets each of these, and a third of the level in each.
BANDS = ((4, 8), (8, 13), (13, 30))


def search(raw, filters, alpha=0.05):
    """Give the atoms in the sources of any (n_sources, n_channels) filters."""
    recording, fourier = open_recording(raw, None, (None, None), True)
    sample = sample_recording(recording, fourier, np.random.default_rng(0))
    steps = np.zeros((12, len(filters), len(filters)))
    unmixing = Unmixing(filters / sample.scales, steps, 0, True)
    return follow_atoms(recording, sample, unmixing, alpha)


def as_model(atoms):
    model = st.CrossPARAFAC()
    model._fitted = atoms
    return model


def by_picard(raw):
    options = {"ortho": False, "extended": True}
    ica = mne.preprocessing.ICA(method="picard", fit_params=options, rng=0)
    ica.fit(raw.copy().filter(1, 40))
    filters = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_]
    return as_model(search(raw, filters / ica.pre_whitener_.T))


def by_ssd(raw):
    items, courses = [], []
    for low, high in BANDS:
        edges = {"l_trans_bandwidth": 1, "h_trans_bandwidth": 1}
        signal = {"l_freq": low, "h_freq": high} | edges
        flanks = {"l_freq": low - 2, "h_freq": high + 2} | edges
        ssd = SSD(raw.info, signal, flanks).fit(raw.get_data())
        atoms = search(raw, ssd.filters_, 0.05 / len(BANDS))
        for atom, course in zip(atoms.items, atoms.courses, strict=True):
            if low <= atom.peak_freq < high:
                items.append(atom)
                courses.append(course)
    courses = np.reshape(courses, (len(items), len(atoms.labels.times)))
    return as_model(replace(atoms, items=items, courses=courses))


METHODS = {"CrossPARAFAC": real.fit, "Picard": by_picard, "SSD": by_ssd}


def planted_case(method, name, level_db, seed):
    forward = real.forward_of(name, 0.013)
    raw = real.read_scalp(name).copy().crop(0, 125)
    planted, _ = plant_dipole(raw, forward, level_db, seed)
    begin = time.process_time()
    model = METHODS[method](planted.raw)
    seconds = time.process_time() - begin
    return find_planted(model, planted) is not None, seconds


def halves_case(method, name):
    return real.recurrence(*map(METHODS[method], real.halves(real.read_scalp(name))))


def noise_case(method, seed):
    return len(real.rhythms(METHODS[method](mixed_noise(seed)))) > 0


def main():
    start()
    files = real.files_in(real.SET_ASIDE, "rest-19")
    resting = files[::2] + real.files_in(real.SET_ASIDE, "emotiv")
    for method in METHODS:
        cases = [
            (method, files[seed // 2 % len(files)], level, 7000 + seed)
            for level in (-5, -10)
            for seed in range(N_PLANTED)
        ]
        found, seconds = np.transpose(each(planted_case, cases))
        table = pd.concat(each(halves_case, [(method, name) for name in resting]))
        false = sum(each(noise_case, [(method, seed) for seed in range(N_NOISE)]))
        at_5, at_10 = found.reshape(2, -1).sum(axis=1)
        print(
            f"{method}: planted {at_5:.0f} and {at_10:.0f} of {N_PLANTED} at -5 and "
            f"-10 dB; {len(table)} rhythms in halves, of which "
            f"{sum(table['best'] >= 0.9)} recur; noise {false} of {N_NOISE}; "
            f"{np.median(seconds):.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
