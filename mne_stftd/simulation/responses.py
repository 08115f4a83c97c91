"""The two simulations of Martínez-Montes et al. (2008): one mean, two causes."""

import mne
import numpy as np

from ..utils.checks import Seed, check_count, check_rng, draw_seed

_SFREQ, _HALF, _VOLTS, _SNR = 200.0, 0.4, 1e-5, 30


def phase_reset_epochs(n_trials: int = 100, *, rng: Seed = None) -> mne.EpochsArray:
    """Simulate alpha whose phase is reset by the event, and theta that grows.

    Parameters
    ----------
    n_trials : int
        The number of trials.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    epochs : mne.EpochsArray
        One channel from -0.4 to 0.4 s, at 200 Hz.
    """
    return _simulate(n_trials, rng, reset=True)


def added_response_epochs(n_trials: int = 100, *, rng: Seed = None) -> mne.EpochsArray:
    """Simulate the same mean response as an addition to alpha that goes on.

    Parameters
    ----------
    n_trials : int
        The number of trials.
    rng : int | numpy.random.Generator | None
        The seed. With that of :func:`phase_reset_epochs`, all else is the same.

    Returns
    -------
    epochs : mne.EpochsArray
        One channel from -0.4 to 0.4 s, at 200 Hz.
    """
    return _simulate(n_trials, rng, reset=False)


def _simulate(n_trials: int, seed: Seed, *, reset: bool) -> mne.EpochsArray:
    rng = np.random.default_rng(draw_seed(check_rng(seed)))
    times = np.arange(-round(_HALF * _SFREQ), round(_HALF * _SFREQ) + 1) / _SFREQ
    after, shape = times >= 0, (check_count("n_trials", n_trials), 1)
    # The paper's amplitudes have a mean of zero, which would cancel its response.
    size, weak, strong = np.abs(rng.standard_normal((3, *shape)))
    phases = rng.uniform(0, 2 * np.pi, (2, *shape))
    alpha = size * np.sin(2 * np.pi * 10 * times + phases[0])
    locked = size * np.sin(
        2 * np.pi * 10 * times + rng.normal(np.pi / 3, (np.pi / 16) ** 0.5, shape)
    )
    theta = np.where(after, strong, 0.1**0.5 * weak) * np.sin(
        2 * np.pi * 6 * times + phases[1]
    )
    data = theta + np.where(
        after, locked if reset else alpha + locked.mean(axis=0), alpha
    )
    data += data.std() / _SNR**0.5 * rng.standard_normal(data.shape)
    info = mne.create_info(["Cz"], _SFREQ, "eeg")
    info["description"] = "Simulated by mne-stftd"
    return mne.EpochsArray(_VOLTS * data[:, None], info, tmin=times[0], verbose="error")
