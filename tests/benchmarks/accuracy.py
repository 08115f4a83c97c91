"""The figures behind the tests' pass marks, on real and simulated data."""

from collections import Counter
from itertools import product

import mne
import numpy as np
from scipy.io import loadmat

import mne_stftd as st

from ..decomposition.test_real_data import fit_pair, posterior_alpha
from ..real_data import data_folder
from ..synthetic import make_tensor, similarity
from .common import start


def real_atoms():
    pairs = [[f"eegmat/Subject0{n}_{run}.edf" for run in (1, 2)] for n in range(6)]
    pairs += [[f"eegmmidb/S00{n}R0{run}.edf" for run in (1, 2)] for n in (1, 3, 4)]
    for pair in pairs:
        table = fit_pair(data_folder() / name for name in pair)
        rows = [
            *posterior_alpha(table).itertuples(),
            *table.query("band == 'theta'").itertuples(),
        ]
        found = [f"{r.peak_freq:g} Hz at {r.peak_channel} x{r.ratio:.2f}" for r in rows]
        print(pair[0], f"{len(table)} atoms:", "; ".join(found))


def amino_acids():
    data = loadmat(data_folder() / "nway" / "claus.mat")["X"]
    print(st.PARAFAC(rng=0).fit(data).rank_table_.to_string())
    print(
        "auto:",
        Counter(st.PARAFAC(rng=seed).fit(data).n_components_ for seed in range(20)),
    )
    for n_init in (1, 5):
        models = [
            st.PARAFAC(4, n_init=n_init, rng=seed).fit(data) for seed in range(20)
        ]
        values = Counter(round(max(model.corcondia_, 0)) for model in models)
        print(f"rank 4, {n_init} starts, CORCONDIA (0 for negative):", values)


def simulated_ranks():
    shapes = (8, 10, 20), (12, 15, 40), (19, 30, 400)
    for noise, rectified in ((0, False), (0.1, False), (0.3, False), (0.1, True)):
        errors = Counter()
        cases = product(shapes, range(2, 6), (False, not rectified), range(2))
        for seed, (shape, rank, signed, _) in enumerate(cases):
            data, _ = make_tensor(shape, rank, noise, signed, seed)
            model = st.PARAFAC(rng=0).fit(np.abs(data) if rectified else data)
            errors[model.n_components_ - rank] += 1
        print(f"noise {noise}, rectified {rectified}: chosen minus true rank", errors)


def invariance():
    raw = mne.io.read_raw(data_folder() / "eegmmidb" / "S003R02.edf", preload=True)
    expected = st.PARAFAC(rng=0).fit(raw)
    for unit in (1e-12, 1e6):
        model = st.PARAFAC(rng=0).fit(raw.copy().rescale(unit))
        change = max(
            np.abs(model.factors_[dim] - expected.factors_[dim]).max()
            for dim in ("channel", "freq")
        )
        print(f"scaled by {unit:g}: signatures change by {change:.0e}")
    for shape, rank, missing in (((16, 20, 700), 3, 0.2), ((3, 15, 40), 5, 0)):
        data, factors = make_tensor(shape, rank, 0.05, signed=True)
        data[np.random.default_rng(1).random(shape) < missing] = np.nan
        found = st.PARAFAC(rank, rng=0).fit(data).factors_.values()
        print(
            f"{shape}, rank {rank}, {missing:.0%} missing: "
            f"{similarity(found, factors):.4f}"
        )


if __name__ == "__main__":
    start()
    real_atoms()
    amino_acids()
    simulated_ranks()
    invariance()
