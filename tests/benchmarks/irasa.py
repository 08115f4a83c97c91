"""IRASA of all segments against YASA called on each, and the multitaper against MNE."""

import mne
import numpy as np

import mne_stftd as st

from ..peers import irasa_by_segment
from ..real_data import data_folder
from .common import start, timed


def compare(raw):
    seconds, tensor = timed(lambda: st.compute_tensor(raw, "irasa"), 3)
    peer_seconds, (fractal, _) = timed(lambda: irasa_by_segment(raw, tensor.times - 2))
    errors = np.abs(tensor.fractal.data / fractal - 1)
    print(
        f"IRASA, {tensor.shape}, {raw.info['sfreq']:g} Hz: {seconds:.2f} s against "
        f"{peer_seconds:.2f} s, {peer_seconds / seconds:.1f} times faster. The fractal "
        f"part differs by {np.median(errors):.2%} (median) and {errors.max():.2%} "
        "(most)."
    )
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    expected = epochs.compute_psd(
        "multitaper", 2, 20, bandwidth=2, normalization="full"
    )
    found = st.compute_tensor(raw, "multitaper", output="power", step=2).data
    errors = np.abs(found / np.moveaxis(expected.get_data(), 0, -1) - 1)
    print(
        f"The multitaper differs from MNE's by at most {errors.max():.1e} of each "
        "value."
    )


if __name__ == "__main__":
    start()
    compare(
        mne.io.read_raw(data_folder() / "eegmmidb" / "S001R03.edf")
        .crop(0, 120)
        .load_data()
    )
    compare(
        mne.io.read_raw(data_folder() / "eegmat" / "Subject00_1.edf")
        .crop(0, 120)
        .pick(range(19))
        .load_data()
    )
