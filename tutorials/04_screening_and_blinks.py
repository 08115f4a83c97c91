"""
Where else is this atom, and can I remove it?
=============================================

Atoms can be looked for in other recordings, and taken out of the signal. The data are
from Schalk et al. (2004) and from EEGLAB's tutorial.
"""

# %%
# Screening
# ---------
# Learn the atoms of one person, with eyes open and closed, and look for them in
# another. Only the time courses are fitted anew. Alpha rises when the second minute
# begins, which is when the eyes close.

import matplotlib.pyplot as plt
import mne

import mne_stftd as st

first, second = (
    [mne.io.read_raw(st.datasets.fetch_motor(person, run)) for run in (1, 2)]
    for person in (1, 3)
)
model = st.PARAFAC(rng=0).fit(first)
alpha = model.to_data_frame().query("band == 'alpha'").index[0]
sources = model.get_sources(second)

_, axes = plt.subplots(figsize=(8, 2.5), layout="constrained")
axes.plot(sources.times, sources.get_data(picks=[alpha])[0], linewidth=0.7)
axes.set_xlabel("Time (s)")
axes.set_ylabel("Strength of alpha")

# %%
# Removing blinks
# ---------------
# The verbs are those of MNE's ICA. The first figure shows the atom that holds the
# blinks, and the second the signal before and after its bursts are removed.

raw = mne.io.read_raw(st.datasets.fetch_eeglab(), preload=True, verbose="error")
model = st.PARAFAC(rng=0).fit(raw)
model.exclude, scores = model.find_bads_eog(raw)
model.plot_properties(raw, model.exclude[0])
model.plot_overlay(raw)
model.apply(raw)

# %%
# When it misleads
# ----------------
# Screening does not notice another reference or unit, and whatever resembles an atom
# leaks into it. Slow frontal bursts of the brain, such as K-complexes, are removed
# along with blinks. Clean the continuous recording, and average afterwards.
