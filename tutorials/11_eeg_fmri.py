"""
Which rhythm does the BOLD signal follow?
=========================================

N-PLS finds the atoms of the EEG that covary most with fMRI. A simulation stands in for
a simultaneous recording: its alpha goes with less occipital and more thalamic BOLD, and
its theta and gamma with nothing.
"""

# %%
# The scanner's markers are found in the Raw, and the TR in the image. Real EEG must
# first be freed of gradient and pulse artifacts.

import mne_stftd as st

raw, img, truth, course = st.simulation.eeg_fmri(rng=0)
model = raw.stftd.npls(img, 3)
model.test(rng=0)
model.to_data_frame()[["peak_freq", "peak_channel", "correlation", "p_value"]]

# %%
# All three correlations are high, because the atoms were fitted to covary. Only the
# first is significant. Blue voxels fall as alpha rises, and red ones rise with it.

model.plot_atom(0)

# %%
# The EEG's own sources lie in the occipital cortex. The thalamus shows in the fMRI
# alone.

model.plot_glass_brain(0)

# %%
# When it misleads
# ----------------
# The second atom is chance. Yet its scatter looks convincing, and its map shows a real
# network, which merely happened to move with it.

model.plot_atom(1)

# %%
# So never read a map without its atom's p-value. Head movement that disturbs both
# recordings is a true coupling, but not a neural one: pass the motion parameters as
# ``confounds``.
