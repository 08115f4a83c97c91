"""Split-half agreement around the true rank, and the bootstrap's coverage."""

import warnings

import mne
import numpy as np

import mne_stftd as st
from mne_stftd.simulation.arithmetic import simulate_rest_and_arithmetic

from ..resampling import coverage, make_series
from ..synthetic import make_tensor
from .common import start

N_RUNS = 30


def split_halves():
    for noise in (0.1, 0.3):
        rows = []
        for rank in (2, 3, 4, 5):
            for seed in range(5):
                data, _ = make_tensor((19, 30, 200), rank, noise, seed=seed)
                model = st.PARAFAC(rank, rng=seed).fit(data)
                validation = model.validate(
                    data, n_components=[rank + 1, rank + 2], n_init=1, n_resamples=0
                )
                rows.append(validation.rank_table["split_half"])
        for extra, values in enumerate(np.transpose(rows)):
            low, median, high = np.quantile(values, [0, 0.5, 1])
            print(
                f"Noise {noise:.0%}, true rank + {extra}: {median:.3f} "
                f"({low:.3f}-{high:.3f})"
            )


def report(name, cases):
    """Print the mean coverage of ``cases``, with blocks and with single frames."""
    shares = np.array(
        [
            [coverage(data, true, seed, block_length=length) for length in (None, 1)]
            for seed, (data, true) in enumerate(cases)
        ]
    )
    means, errors = (
        100 * shares.mean(axis=0),
        100 * shares.std(axis=0, ddof=1) / np.sqrt(len(shares)),
    )
    print(
        f"{name}: {means[0]:.1f} ± {errors[0]:.1f} % in blocks, {means[1]:.1f} ± "
        f"{errors[1]:.1f} % by frames",
        flush=True,
    )


def simulated_tensors():
    for n_times, memory in ((600, 0.0), (600, 0.8), (200, 0.8), (12_000, 0.8)):
        cases = (make_series(seed, n_times, memory) for seed in range(N_RUNS))
        report(f"{n_times} frames, autocorrelation {memory}", cases)


def simulated_recordings():
    """Take the truth from another hour of the same head."""
    raws = [
        simulate_rest_and_arithmetic(seed, head_seed=0).raw
        for seed in range(2 * N_RUNS)
    ]
    whole = st.PARAFAC(4, rng=0).fit(mne.concatenate_raws(raws[N_RUNS:]))
    true = [whole.spatial_, whole.spectral_]
    report("Recordings of 2 minutes", ((raw, true) for raw in raws[:N_RUNS]))


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore", RuntimeWarning)
    split_halves()
    simulated_tensors()
    simulated_recordings()
