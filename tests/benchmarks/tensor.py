"""The Morlet tensor against MNE's ``compute_tfr``, one thread each."""

import numpy as np

import mne_stftd as st

from .common import DECIM, FREQS, load_runs, start, timed


def main():
    start()
    raw = load_runs()
    options = {"freqs": FREQS, "n_cycles": 7, "decim": DECIM, "output": "power"}
    theirs, tfr = timed(
        lambda: raw.compute_tfr("morlet", reject_by_annotation=False, **options), 3
    )
    ours, tensor = timed(lambda: st.compute_tensor(raw, **options), 5)
    # MNE's wavelets reach across joins and into zeros at the ends. Ours do neither.
    gaps = np.flatnonzero(np.diff(tensor.times) > 1.5 * DECIM / raw.info["sfreq"])
    edges = tensor.times[[0, *gaps, *(gaps + 1), -1]]
    inner = np.abs(tensor.times[:, None] - edges).min(axis=1) > 5 * 7 / (
        2 * np.pi * FREQS[0]
    )
    expected = tfr.data[..., np.searchsorted(tfr.times, tensor.times[inner] - 1e-6)]
    difference = np.abs(tensor.data[..., inner] - expected).max() / expected.max()
    print(f"compute_tfr    {theirs:6.2f} s  {tfr.shape}")
    print(f"compute_tensor {ours:6.2f} s  {tensor.shape}")
    print(
        f"{theirs / ours:.1f} times faster; differs by {difference:.1e} of the maximum"
    )


if __name__ == "__main__":
    main()
