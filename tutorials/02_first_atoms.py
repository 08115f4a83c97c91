"""
Which rhythms change with a task?
=================================

PARAFAC splits a recording into atoms, each with a place, a rhythm and a time course.
Here one person rests and then counts backwards (Zyma et al. 2019, from PhysioNet).
"""

# %%
# Fit both recordings together, so that they share their atoms. The files need no
# preparation: a warning tells that the ECG and the ear channel are left out.

import mne

import mne_stftd as st

rest, task = (
    mne.io.read_raw(st.datasets.fetch_arithmetic(1, name))
    for name in ("rest", "arithmetic")
)
model = st.PARAFAC(rng=0).fit([rest, task])
model.to_data_frame()

# %%
# Each row is an atom, and the dashed line is where the task begins. Alpha lies at the
# back of the head and theta over the frontal midline. The atom that is highest at 2 Hz
# is the background, not a rhythm. Red dots are frames that were set aside as outliers.

model.plot_components()

# %%
# Compare the time courses. Alpha is somewhat weaker in the task, and theta stronger.

counting = model.times_ > rest.times[-1]
ratios = model.temporal_[counting].mean(axis=0) / model.temporal_[~counting].mean(
    axis=0
)
for freq, ratio in zip(model.to_data_frame()["peak_freq"], ratios, strict=True):
    print(f"{freq:4g} Hz: {ratio:.2f} times its amplitude at rest")

# %%
# When it misleads
# ----------------
# An artifact is an atom like any other, and two rhythms that always rise together are
# one. A ratio in one person is no test: of the first six here, only this one has a
# theta atom. For a test, see :doc:`12_bids_study`.
