"""The recording and the stopwatch that the benchmarks share."""

import os
import platform
import time
from importlib.metadata import version
from statistics import median

import mne
import numpy as np
from threadpoolctl import threadpool_info

from ..real_data import data_folder

FREQS = np.arange(1.0, 41.0)
DECIM = 4


def load_runs():
    """Give the three runs of eegmmidb S001, joined."""
    paths = [data_folder() / "eegmmidb" / f"S001R0{run}.edf" for run in (1, 2, 3)]
    return mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])


def timed(call, repeats=1):
    """Give the median seconds that ``call`` takes, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return median(seconds), result


def start():
    """Silence MNE, and print what the figures depend on."""
    mne.set_log_level("error")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "mne", "tensorly")
    )
    kernels = {
        f"{pool['internal_api']} {pool.get('architecture', '')}"
        for pool in threadpool_info()
    }
    print(
        f"{os.cpu_count()} {platform.machine()} cores; {packages}; "
        f"{', '.join(sorted(kernels))}"
    )
