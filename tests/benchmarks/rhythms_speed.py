"""CrossPARAFAC's time against Picard's, beside a busy process, and on eight hours.

It needs python-picard, and 2 GB of disk.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_stftd as st

from ..rhythms.recordings import read
from .common import in_new_process, load_runs, peak_gigabytes, start, timed

SFREQ = 250
MINUTES = (48, 480)


def against_picard():
    raw = read("eegmmidb/S001R03.edf")
    options = {"ortho": False, "extended": True}
    ica = mne.preprocessing.ICA(method="picard", fit_params=options, rng=0)
    filtered = raw.copy().filter(1, None)
    raw.stftd.cross_parafac()
    # A shared machine's speed drifts, so ours is timed on both sides of Picard.
    before, _ = timed(raw.stftd.cross_parafac, 15)
    theirs, _ = timed(lambda: ica.fit(filtered))
    ours = (before + timed(raw.stftd.cross_parafac, 15)[0]) / 2
    print(
        f"Picard {theirs:.1f} s, CrossPARAFAC {ours:.2f} s: {theirs / ours:.0f} times"
    )
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        beside, _ = timed(raw.stftd.cross_parafac, 15)
        busy.kill()
    print(f"Beside a busy process: {beside / ours:.2f} times as long")


def write_recording(path, minutes):
    """Repeat real EEG, with fresh noise so that no stretches are equal."""
    mne.set_log_level("error")
    source = load_runs().resample(SFREQ)
    samples = np.arange(minutes * 60 * SFREQ)
    data, rng = (
        np.take(source.get_data(), samples, 1, mode="wrap"),
        np.random.default_rng(0),
    )
    for row in data:
        row += 2e-6 * rng.standard_normal(len(row), dtype=np.float32)
    mne.io.RawArray(data, mne.create_info(source.ch_names, SFREQ, "eeg")).save(path)


def fit(path):
    """Give the seconds and the peak gigabytes of this whole process (Linux only)."""
    mne.set_log_level("error")
    seconds, model = timed(lambda: st.CrossPARAFAC(rng=0).fit(mne.io.read_raw(path)))
    return seconds, peak_gigabytes(), repr(model)


def main():
    start()
    against_picard()
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for minutes in MINUTES:
            path = Path(folder) / f"{minutes}_raw.fif"
            in_new_process(write_recording, path, minutes)
            seconds, peak, model = in_new_process(fit, path)
            times.append(seconds)
            print(f"{minutes} min: {seconds:.1f} s, {peak:.2f} GB, {model}")
    print(f"Ten times the length takes {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    main()
