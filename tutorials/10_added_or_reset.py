"""
An added response, or a reset of phase?
=======================================

Both give the same average and raise inter-trial coherence (ITC). They differ in the
shape of the cloud that the trials' wavelet coefficients form.
"""

# %%
# Two simulations with one average
# --------------------------------
# An added response moves the cloud and leaves it round, so the angles around its mean
# stay even.

import mne
import numpy as np

import mne_stftd as st

added = st.simulation.added_response_epochs(200, rng=0)
reset = st.simulation.phase_reset_epochs(200, rng=0)
results = [epochs.stftd.erbd(np.arange(5, 15)) for epochs in (added, reset)]
results[0].plot_cloud(added, freq=10, time=0.2)

# %%
# A reset stretches it along one direction. Only that gives phase concentration.

results[1].plot_cloud(reset, freq=10, time=0.2)
for name, result in zip(("Added", "Reset"), results, strict=True):
    print(f"{name}:", ", ".join(sorted(set(result.to_data_frame()["effect"]))))

# %%
# Real trials
# -----------
# These are 80 responses to a target, from EEGLAB's tutorial. Outlines mark what is
# significant, dots the baseline, and grey what the epoch's edges touch. The mean and
# ITC rise together, and there is no sign of a reset.

epochs = mne.read_epochs_eeglab(st.datasets.fetch_eeglab(epochs=True), verbose="error")
erbd = epochs.stftd.erbd(np.arange(3, 26), picks="POz")
erbd.plot_maps()

# %%
# When it misleads
# ----------------
# The colours are not significance: the paper's T-like values reach 20 in pure noise. No
# phase concentration does not rule a reset out, least of all with under 100 trials, and
# a response whose latency varies can give one.
