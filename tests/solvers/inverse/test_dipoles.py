import mne
import numpy as np

from mne_stftd.solvers.inverse.dipoles import scan_dipoles, sphere_gains


def test_the_scan_is_least_squares_at_every_source():
    rng = np.random.default_rng(0)
    gains, maps = rng.standard_normal((12, 30, 3)), rng.standard_normal((12, 4))
    fits = scan_dipoles(gains, maps)
    for column, target in enumerate(maps.T):
        solutions = [np.linalg.lstsq(gains[:, s], target) for s in range(30)]
        best = np.argmin([solution[1][0] for solution in solutions])
        assert fits.sources[column] == best
        np.testing.assert_allclose(fits.moments[column], solutions[best][0], rtol=1e-6)
        left = solutions[best][1][0] / (target @ target)
        np.testing.assert_allclose(fits.explained[column], 1 - left, rtol=1e-6)


def test_the_rough_sphere_explains_the_dipoles_of_mnes_layered_one():
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    space = mne.setup_volume_source_space(sphere=sphere, pos=35.0, verbose="error")
    forward = mne.make_forward_solution(info, None, space, sphere, verbose="error")
    above = np.repeat(forward["source_rr"][:, 2] >= sphere["r0"][2], 3)
    maps = forward["sol"]["data"][:, above]
    gains = sphere_gains(np.array([channel["loc"][:3] for channel in info["chs"]]))
    gains -= gains.mean(axis=0)
    assert scan_dipoles(gains, maps - maps.mean(axis=0)).explained.min() > 0.97
    noise = np.random.default_rng(0).standard_normal((32, 20))
    assert scan_dipoles(gains, noise - noise.mean(axis=0)).explained.max() < 0.6
