"""
Which rhythms does a person have?
=================================

CrossPARAFAC finds the rhythms of a recording, also those that a louder one hides. Here
one person rests, and opens and closes a hand (Schalk et al. 2004, from PhysioNet).
"""

# %%
# Fit three runs together. The files need no filtering and no montage. Each row of the
# table is an atom: a peak that stands out of one source's background, or an artifact.

import mne

import mne_stftd as st

runs = [mne.io.read_raw(st.datasets.fetch_motor(1, run)) for run in (3, 7, 11)]
raw = mne.concatenate_raws(runs)
model = raw.stftd.cross_parafac()
table = model.to_data_frame()
rhythms = table.query("label == 'rhythm'")
rhythms[["peak_freq", "peak_channel", "snr_db", "reliability"]].head(8).round(2)

# %%
# Several rhythms share the frequencies near 12 Hz, and only their maps tell them apart.
# The reliability is the chance that a rhythm comes back in another recording like this.

model.plot_overview()

# %%
# The two mu rhythms lie over the hand areas. Take the highest peak on each side. Their
# courses rise during rest (T0), and fall while a hand moves (T1 and T2).

mu = [
    rhythms[rhythms["peak_channel"].str.match(sites)]["snr_db"].idxmax()
    for sites in ("(Fc|C)[13]", "(Fc|C)[24]")
]
model.plot_components(mu)

# %%
# Each atom has a signal of its own, which MNE can treat like any channel.

signals = model.get_signals(raw, include=mu)
epochs = mne.Epochs(signals, tmin=0.5, tmax=4, baseline=None, preload=True)
resting = epochs["T0"].get_data().std(axis=2).mean(axis=0)
moving = epochs["T1", "T2"].get_data().std(axis=2).mean(axis=0)
for atom, ratio in zip(mu, moving / resting, strict=True):
    print(f"Atom {atom} has {ratio:.2f} times its resting amplitude during movement")

# %%
# Its map has signs, so one dipole or eLORETA can place it.

model.plot_properties(raw, mu[0])

# %%
# When it misleads
# ----------------
# The model assumes sources that stay in place, and differ in their spectrum or their
# course. Two alpha sources that do not differ come out as arbitrary mixtures, and their
# reliability is then low. It goes beyond the PARAFAC of Miwakeichi et al. (2004), which
# the next tutorial shows. :doc:`../rhythms` says how, and names its relatives.
