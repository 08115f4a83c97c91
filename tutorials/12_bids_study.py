"""
What do my participants have in common?
=======================================

The BIDS app analyses each person, and then matches their atoms. Here six people rest
and do arithmetic (Zyma et al. 2019).
"""

# %%
# Lay the study out as BIDS, and run both levels. In a terminal, the first is
# ``mne-stftd study out participant``. Two slow steps are left out here.

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import mne_stftd as st

folder = tempfile.TemporaryDirectory()
study = st.datasets.arithmetic_to_bids(Path(folder.name, "study"))
out = Path(folder.name, "out")
command = [sys.executable, "-m", "mne_stftd", study, out]
subprocess.run([*command, "participant", "--no-validation", "--no-sources"], check=True)
subprocess.run([*command, "group"], check=True)

# %%
# ``group/group_report.html`` shows all that follows. Everyone has a posterior alpha
# atom.

pd.read_csv(out / "group" / "group_desc-parafac_clusters.tsv", sep="\t").head(3)

# %%
# The tidy table has each person's values. Alpha is lower during arithmetic in all six,
# but by very different amounts.

tidy = pd.read_csv(out / "group" / "group_summary.tsv", sep="\t")
alpha = tidy.query("item == 0 and measure == 'strength'")
strengths = alpha.pivot_table("value", "participant_id", "task")
_, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.bar(strengths.index, strengths["arithmetic"] / strengths["rest"])
axes.axhline(1, color="k", linewidth=0.8)
axes.set_ylabel("Alpha, arithmetic over rest")

# %%
# So the ratio's interval is wide, and the t-test is not significant, although the signs
# agree.

tests = pd.read_csv(out / "group" / "group_desc-parafac_tests.tsv", sep="\t")
folder.cleanup()
tests[["cluster", "n_lower", "ratio", "ci_low", "ci_high", "p_value", "p_wilcoxon"]]

# %%
# When it misleads
# ----------------
# A cluster is tested only in the people who show it, and a person without it may have
# the rhythm within another atom. Choose your test before you look, as two are shown.
