"""A default fit of one hour on disk, against the same of six minutes."""

import tempfile
from pathlib import Path
from statistics import median

import mne
import numpy as np

import mne_stftd as st

from .common import in_new_process, load_runs, peak_gigabytes, start, timed

SFREQ = 500
MINUTES = (6, 60)


def write_recording(path, minutes):
    """Repeat real EEG at 500 Hz, with fresh noise so that no stretches are equal."""
    mne.set_log_level("error")
    source = load_runs().resample(SFREQ)
    data = np.take(
        source.get_data(), np.arange(minutes * 60 * SFREQ), axis=1, mode="wrap"
    )
    data += 5e-6 * np.random.default_rng(0).standard_normal(
        data.shape, dtype=np.float32
    )
    raw = mne.io.RawArray(data, mne.create_info(source.ch_names, SFREQ, "eeg"))
    raw.export(path)


def fit(path):
    """Give the seconds and the peak gigabytes of this whole process (Linux only)."""
    mne.set_log_level("error")
    seconds, model = timed(lambda: st.PARAFAC(rng=0).fit(mne.io.read_raw(path)))
    return seconds, peak_gigabytes(), repr(model)


def main():
    start()
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for minutes in MINUTES:
            path = Path(folder) / f"{minutes}.edf"
            in_new_process(write_recording, path, minutes)
            times, peaks, models = zip(
                *(in_new_process(fit, path) for _ in range(3)), strict=True
            )
            seconds.append(median(times))
            print(
                f"{minutes:2} min: {seconds[-1]:5.1f} s, {max(peaks):.2f} GB, "
                f"{models[0]}"
            )
    print(f"Ten times the length takes {seconds[1] / seconds[0]:.1f} times as long")


if __name__ == "__main__":
    main()
