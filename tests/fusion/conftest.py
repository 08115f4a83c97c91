import mne
import nibabel
import numpy as np
import pytest

import mne_stftd as st


@pytest.fixture(scope="session")
def simulated():
    return st.simulation.eeg_fmri(rng=0)


@pytest.fixture(scope="session")
def fitted(simulated):
    return simulated.raw.stftd.npls(simulated.img, 3, verbose="error")


@pytest.fixture
def small(simulated):
    """Give five channels, and a block of occipital voxels in 100 volumes."""
    with mne.use_log_level("error"):
        raw = simulated.raw.copy().pick(["Fz", "C4", "Pz", "O1", "O2"]).crop(0, 209.995)
    img = simulated.img.slicer[14:21, 6:12, 11:15, :100]
    return raw, nibabel.Nifti1Image(np.array(img.dataobj), img.affine, img.header)
