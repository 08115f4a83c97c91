import numpy as np
import pytest
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose

import mne_stftd as st

from ..pursuit.test_mmp import PLANTED, SFREQ, planted
from ..sleep import simulate_discharge


def test_the_energy_map_holds_the_atoms_and_nothing_between():
    model = planted().stftd.mmp(3)
    image = model.plot_energy(fmax=50, show=False).axes[0].images[0].get_array()
    times, freqs = np.linspace(0, 9.99, 800), np.linspace(0, 50, 300)
    area = 9.99 / 800 * 50 / 300
    assert image.sum() * area == pytest.approx(model.atoms_["energy"].sum() / SFREQ)
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert_allclose([times[column], freqs[row]], PLANTED[0, :2], atol=0.2)
    time, freq = PLANTED[:2, :2].mean(axis=0)
    assert (
        image[np.searchsorted(freqs, freq), np.searchsorted(times, time)]
        < 1e-9 * image.max()
    )


def test_phase_arrows_point_apart():
    raw = simulate_discharge()[0]
    figure = raw.stftd.mmp(5, method="free_phase").plot_topographies([0], show=False)
    (arrows,) = figure.findobj(Quiver)
    front, back = (raw.ch_names.index(name) for name in ("F3", "P7"))
    assert arrows.U[front] * arrows.U[back] < 0
    assert arrows.Y[front] > 0 > arrows.Y[back]
    assert max(arrows.X[front], arrows.X[back]) < 0
    assert not raw.stftd.mmp(5).plot_topographies(show=False).findobj(Quiver)


def test_the_reconstruction_and_the_decay(epochs):
    model = st.MMP(100).fit(epochs)
    figure = model.plot_reconstruction(epochs, "O1", epoch=4, tmin=0, show=False)
    signal, atoms = (line.get_ydata() / 1e6 for line in figure.axes[0].lines)
    assert_allclose(signal, epochs.get_data("O1", tmin=0)[4, 0])
    assert_allclose(atoms, model.reconstruct().get_data("O1", tmin=0)[4, 0], atol=1e-15)
    whole = model.plot_decay(show=False).axes[0].lines[-2].get_ydata()
    assert (whole[0], whole[-1]) == pytest.approx(
        (100, 100 - 100 * model.explained_variance_)
    )
    with pytest.raises(ValueError, match="must span some of"):
        model.plot_energy(tmin=50)


def test_channels_without_positions_get_bars():
    model = planted(0.1).stftd.mmp(3, method="free_phase")
    assert len(model.plot_topographies(show=False).axes[0].child_axes) == 3


def test_one_channel_gets_labels_alone():
    axes = planted().pick([0]).stftd.mmp(3).plot_topographies(show=False).axes[0]
    assert (len(axes.texts), axes.child_axes) == (3, [])
