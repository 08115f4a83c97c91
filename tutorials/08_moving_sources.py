"""
Does a response travel?
=======================

PARAFAC gives an atom one time course for all channels. PARAFAC2 gives it one in each,
so its topography can change.
"""

# %%
# A simulation, whose truth is known
# ----------------------------------
# A simulated dipole moves from the back of the head to the front in 25 ms.

import mne

import mne_stftd as st
from mne_stftd import simulation

clean = simulation.moving_dipole()
noisy = simulation.add_background(clean, snr=10, rng=0)
truth, tensor = (
    st.compute_tensor(inst, "rid", freqs=range(15, 601, 15)) for inst in (clean, noisy)
)
models = [kind(1, rng=0).fit(tensor) for kind in (st.PARAFAC, st.PARAFAC2)]
for model in models:
    score = simulation.score_atoms(model, truth)[0]
    print(f"{type(model).__name__} correlates with the truth at {score:.2f}")

# %%
# One atom of PARAFAC2 follows it.

models[1].plot_topographies()

# %%
# A real response
# ---------------
# This is the average response to a target in EEGLAB's tutorial recording. The first
# figure has each atom's maps over time, and the second its course in every channel. A
# delay would show there as a slant, and this response has next to none.

epochs = mne.read_epochs_eeglab(st.datasets.fetch_eeglab(epochs=True), verbose="error")
evoked = epochs.drop_channels(["EOG1", "EOG2"]).average().crop(-0.3, 0.9)
model = st.PARAFAC2(2, rng=0).fit(st.compute_tensor(evoked, "rid"))
model.plot_topographies()
model.plot_courses()

# %%
# When it misleads
# ----------------
# PARAFAC2 has far more parameters, so it fits better even if nothing moves, and keeps
# each channel's noise. Two fixed sources of one rhythm that take turns look like one
# that travels.
