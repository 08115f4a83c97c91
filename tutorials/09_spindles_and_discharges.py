"""
When and where are the spindles?
================================

Matching pursuit finds single events, each with a time, a frequency and a topography. A
simulation stands in here, so that the truth is known.
"""

# %%
# Make two minutes of 1/f noise, with slow frontal spindles, fast parietal ones, and a
# discharge at 7 Hz whose phase is opposite at two electrodes.

import mne
import numpy as np

import mne_stftd as st

names = "Fp1,Fp2,F7,F3,Fz,F4,F8,T7,C3,Cz,C4,T8,P7,P3,Pz,P4,P8,O1,O2"
info = mne.create_info(names.split(","), 128.0, "eeg").set_montage("fsaverage_1005")
places = np.array([channel["loc"][:3] for channel in info["chs"]])
times, rng = np.arange(120 * 128) / 128, np.random.default_rng(0)


def around(name):
    """Give a map that is largest at one electrode."""
    distances = np.linalg.norm(places - places[info.ch_names.index(name)], axis=1)
    return np.exp(-((distances / 0.08) ** 2))[:, None]


def burst(time, freq):
    """Give a wave of one second."""
    return np.exp(-np.pi * (times - time) ** 2) * np.cos(2 * np.pi * freq * times)


spectrum = np.fft.rfft(rng.standard_normal((19, len(times))))
data = 3e-5 * np.fft.irfft(spectrum / np.sqrt(1 + np.fft.rfftfreq(len(times), 1 / 128)))
for time in range(5, 115, 20):
    data += 3e-5 * (around("Fz") * burst(time, 12) + around("Pz") * burst(time + 9, 14))
data += 8e-5 * (around("F3") - around("P7")) * burst(40, 7)
raw = mne.io.RawArray(data, info)

# %%
# Six spindles of each class were planted. With real sleep, also pass a ``hypnogram``.

spindles = st.detect_spindles(raw)
spindles.summarize()

# %%
# Each map is joined to its spindle's place in time and frequency. The patchy one is
# noise that passed for a seventh slow spindle.

spindles.plot_topographies(tmax=60)

# %%
# A free phase in each channel lets one atom hold the discharge. The arrows are its
# phases, and point apart at F3 and P7.

model = st.MMP(60, method="free_phase").fit(raw.crop(30, 50))
discharges = model.select_discharges(freq=(3, 10))
discharges.plot_topographies(fmax=20)
discharges.plot_reconstruction(raw, ["F3", "P7"])

# %%
# When it misleads
# ----------------
# Noise has atoms too, and waking alpha passes for a spindle more often still. A
# spindle's width is shorter than a scorer's mark. The selections of spikes and
# discharges also take electrode pops and strong alpha, and are no basis for a
# diagnosis.
