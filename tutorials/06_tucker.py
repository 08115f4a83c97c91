"""
Do several rhythms share a place?
=================================

The paired Tucker model gives each rhythm its own spectrum and time course, but mixes
all topographies from a few maps. Here a person moves either hand (Schalk et al. 2004).
"""

# %%
# Take the sensorimotor channels, and what the spectrum has above its 1/f background.

import mne
import numpy as np

import mne_stftd as st

raw = mne.io.read_raw(st.datasets.fetch_motor(1, 3), preload=True)
mne.datasets.eegbci.standardize(raw)
raw.set_eeg_reference("average")
names = ["FC3", "C1", "C3", "C5", "CP3", "FC4", "C2", "C4", "C6", "CP4"]
tensor = st.compute_tensor(
    raw,
    "irasa",
    picks=names,
    freqs=np.arange(4, 25.5, 0.5),
    duration=2,
    step=0.25,
    output="log",
).center()

# %%
# Four rhythms share two maps. The bars tell how much of each map an atom has.

model = st.Tucker(4, n_spatial=2, rng=0).fit(tensor)
model.plot_core()

# %%
# Each spectrum has one peak, by constraint. The strip above the time courses marks rest
# (T0) and movement of the left (T1) or right (T2) hand.

model.plot_components()

# %%
# The last row is PARAFAC, with a map for each atom. It explains no more.

model.compare_sizes(tensor, n_components=[4])

# %%
# When it misleads
# ----------------
# Two maps come out whether or not there are two places, and here they are front and
# back, not the two hemispheres. They depend on the reference. A smaller core is more
# consistent for that reason alone, so read it with the explained variance, which is low
# here: most of a short segment's spectrum is noise.
