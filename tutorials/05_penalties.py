"""
Can I ask for simpler atoms?
============================

A penalty trades a little fit for a signature that is smooth, sparse or flat in steps.
Here one person has the eyes open for a minute, and then closed (Schalk et al. 2004).
"""

# %%
import matplotlib.pyplot as plt
import mne

import mne_stftd as st
from mne_stftd import penalties

raws = [mne.io.read_raw(st.datasets.fetch_motor(1, run)) for run in (1, 2)]
tensor = st.compute_tensor(raws)

# %%
# A Lasso on the differences of a time course makes it flat between a few jumps. The
# stronger it is, the fewer are left, until little but the closing of the eyes remains.

_, panels = plt.subplots(3, sharex=True, figsize=(8, 5.5), layout="constrained")
for axes, strength in zip(panels, (None, 0.5, 10), strict=True):
    wanted = strength and {"time": penalties.Lasso(strength, order=1)}
    model = st.PARAFAC(3, penalties=wanted, rng=0).fit(tensor)
    alpha = model.to_data_frame().query("band == 'alpha'").index[0]
    axes.plot(model.times_, model.temporal_[:, alpha], linewidth=0.8)
    axes.set_title(
        f"Penalty of {strength or 0}: {model.explained_variance_:.1%} explained"
    )
    axes.set_ylabel("Alpha")
axes.set_xlabel("Time (s)")

# %%
# Without a strength, generalised cross-validation chooses one. The figure shows its
# score along the strengths that it tried.

model = st.PARAFAC(3, penalties={"time": penalties.Lasso(order=1)}, rng=0).fit(tensor)
model.plot_penalty_path()

# %%
# When it misleads
# ----------------
# A penalty gives the shape that it asks for, whether or not the data have it: those
# steps are no evidence of states. It also shrinks the atoms. Cross-validation takes the
# noise to be independent, which EEG's is not, so it chooses weak penalties.
