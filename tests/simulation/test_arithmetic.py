import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import mne_stftd as st
from mne_stftd.simulation.arithmetic import simulate_rest_and_arithmetic


@pytest.mark.parametrize("seed", [0, 1])
def test_the_default_fit_finds_every_simulated_source(seed):
    raw, topographies, envelopes = simulate_rest_and_arithmetic(seed)
    model = st.PARAFAC(rng=0).fit(raw)
    table = model.to_data_frame()
    for name, freq, channels in (
        ("alpha", 10, "O1 Oz O2"),
        ("theta", 6, "Fz"),
        ("blink", 2, "Fp1 Fp2"),
    ):
        atom = table.query("peak_freq == @freq and peak_channel in @channels.split()")[
            "atom"
        ].item()
        # A wavelet of 7 cycles sees an envelope through a Gaussian window.
        seen = gaussian_filter1d(
            envelopes[name], 7 / (2 * np.pi * max(freq, 3)) * raw.info["sfreq"]
        )
        assert (
            np.corrcoef(model.spatial_[:, atom], np.abs(topographies[name]))[0, 1]
            > 0.97
        ), channels
        assert (
            np.corrcoef(
                model.temporal_[:, atom], seen[raw.time_as_index(model.times_)]
            )[0, 1]
            > 0.95
        )
