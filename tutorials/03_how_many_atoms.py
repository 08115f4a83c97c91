"""
How many atoms, and are they real?
==================================

A fit always gives atoms. Whether other starts and other stretches of the recording give
the same ones is a separate question. The data are from Zyma et al. (2019).
"""

# %%
import mne

import mne_stftd as st

raws = [
    mne.io.read_raw(st.datasets.fetch_arithmetic(3, name))
    for name in ("rest", "arithmetic")
]
model = st.PARAFAC(rng=0).fit(raws)
model.rank_table_

# %%
# The explained variance rises with every atom, so it cannot choose. The core
# consistency collapses once atoms begin to share what one should hold.

validation = model.validate(raws)
validation.plot_ranks()

# %%
# An atom is stable if it comes back from random starts, in both halves of the data and
# in resamples. The bands are 95 % intervals from a bootstrap of blocks of time.

print(validation.to_data_frame()[["atom", "split_half", "verdict"]])
validation.plot_intervals()

# %%
# Residuals and leverages show the channels, frequencies and moments that the atoms fit
# badly, or that have an atom to themselves.

validation.plot_influence()

# %%
# When it misleads
# ----------------
# Stable does not mean neural: a broken channel gives the most stable atom of all. The
# intervals take the number of atoms as given, and a number near a threshold can change
# with the preprocessing. To compare people, fix ``n_components``.
