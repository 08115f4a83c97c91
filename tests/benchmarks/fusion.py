"""N-PLS: false positives, the simulated recording, and speed against TensorLy."""

import numpy as np
from tensorly.regression import CP_PLSR

import mne_stftd as st

from ..coupling import arrays, rejections
from .common import in_new_process, peak_gigabytes, start, timed

METHODS = ("sign_flip", "block_bootstrap")


def false_positives():
    for name, gains, n_voxels in [
        ("No coupling, first atom", (), 400),
        ("One true atom, second atom", (1,), 400),
        ("No coupling, first atom", (), 20),
    ]:
        runs = [
            rejections(seed, gains, 199, METHODS, n_voxels=n_voxels)
            for seed in range(1000)
        ]
        print(f"{name}, {n_voxels} voxels: {100 * np.mean(runs, axis=0)} %", flush=True)


def recordings():
    rows = []
    for seed in range(20):
        raw, img, truth, _ = st.simulation.eeg_fmri(rng=seed)
        chosen, model = raw.stftd.npls(img), raw.stftd.npls(img, 3)
        true = truth.get_fdata()[model.mask_img_.get_fdata() > 0]
        t = model.jackknife(0).get_fdata()[model.mask_img_.get_fdata() > 0]
        table = model.to_data_frame()
        rows.append(
            (
                chosen.n_components_,
                table["peak_freq"][0],
                np.corrcoef(true, chosen.bold_spatial_[:, 0])[0, 1],
                np.mean(t[true > 0.5] > 3.5),
                np.mean(t[true < -0.5] < -3.5),
                np.mean(np.abs(t[np.abs(true) < 1e-3]) > 3.5),
                *model.test(rng=0),
            )
        )
    print("Atoms, Hz, map r, thalamus, occipital, others beyond 3.5, three p-values")
    print(np.quantile(rows, [0, 0.5, 1], axis=0).round(3))
    print("Significant:", np.sum(np.array(rows)[:, -3:] <= 0.05, axis=0), flush=True)


def speed():
    rng = np.random.default_rng(0)
    eeg, bold = arrays(rng, (0.5,), (32, 60, 200), 50_000)
    fitting, model = timed(lambda: st.NPLS(3).fit(eeg, bold))
    tensor = np.moveaxis(eeg, 2, 0)
    peer = timed(
        lambda: CP_PLSR(3).fit(np.roll(tensor, rng.integers(20, 180), 0), bold), 5
    )[0]
    for method in METHODS:
        ours = fitting + timed(lambda: model.test(1000, method=method, rng=0))[0]  # noqa: B023
        print(
            f"{method}: {ours:.2f} s with the fit; one refit {peer:.2f} s: "
            f"{1000 * peer / ours:.0f}x"
        )


def jackknife():
    start()
    eeg, bold = arrays(np.random.default_rng(0), (0.5,), (32, 60, 300), 200_000)
    seconds = timed(lambda: st.NPLS(3).fit(eeg, bold).jackknife())[0]
    return f"Fit and jackknife: {seconds:.1f} s, {peak_gigabytes():.2f} GB"


if __name__ == "__main__":
    start()
    speed()
    print(in_new_process(jackknife), flush=True)
    recordings()
    false_positives()
