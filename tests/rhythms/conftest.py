import mne
import pytest

import mne_stftd as st
from mne_stftd.simulation.arithmetic import simulate_rest_and_arithmetic

from .planting import mixed_noise


@pytest.fixture(scope="session")
def demo():
    """Alpha, theta, a hidden mu rhythm and blinks. Do not modify it."""
    return simulate_rest_and_arithmetic(hidden_rhythm=True)


@pytest.fixture(scope="session")
def fitted(demo):
    with mne.use_log_level("warning"):
        return st.CrossPARAFAC().fit(demo.raw)


@pytest.fixture
def model(fitted):
    return fitted.copy()


@pytest.fixture
def empty():
    return st.CrossPARAFAC().fit(mixed_noise(0, 6))
