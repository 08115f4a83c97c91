from types import SimpleNamespace

import numpy as np
import pytest

import mne_stftd as st
from mne_stftd.simulation.arithmetic import simulate_rest_and_arithmetic

from ..synthetic import with_data


@pytest.fixture(scope="session")
def _blinking():
    raw, topographies, envelopes = simulate_rest_and_arithmetic()
    blinks = np.outer(topographies["blink"], envelopes["blink"])
    model = st.PARAFAC(rng=0).fit(raw, verbose=False)
    table = model.to_data_frame().set_index("peak_channel")["atom"]
    return SimpleNamespace(
        raw=raw,
        clean=with_data(raw, raw.get_data() - blinks),
        model=model,
        envelopes=envelopes,
        alpha=table["Oz"],
        theta=table["Fz"],
        eye=table[table.index.str.startswith("Fp")].item(),
    )


@pytest.fixture
def blinking(_blinking):
    """Give a recording with blinks, the same without, and its default model."""
    copies = {
        name: getattr(_blinking, name).copy() for name in ("raw", "clean", "model")
    }
    return SimpleNamespace(**vars(_blinking) | copies)
