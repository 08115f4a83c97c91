"""What the model finds in simulated recordings, and what it gives for each atom."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from scipy.ndimage import uniform_filter1d

import mne_stftd as st
from mne_stftd.rhythms import fitting
from mne_stftd.simulation.arithmetic import simulate_rest_and_arithmetic

from .planting import atom_like, find_planted, mixed_noise, pink, plant


def test_each_simulated_source_is_one_atom(demo, model):
    table = model.to_data_frame()
    assert table["label"].tolist() == ["rhythm"] * 3 + ["eye"]
    assert table["peak_freq"][:3].tolist() == pytest.approx([10, 6, 10.5], abs=0.2)
    assert table["peak_channel"][1:3].tolist() == ["Fz", "C3"]
    assert (table["p_value"][:3] < 1e-6).all()
    for atom, name in enumerate(["alpha", "theta", "mu", "blink"]):
        assert atom_like(model, demo.topographies[name]) == (
            atom,
            pytest.approx(1, abs=0.02),
        )


def test_parafac_misses_the_hidden_rhythm(demo):
    table = demo.raw.stftd.parafac(rng=0).to_data_frame()
    assert "C3" not in table["peak_channel"].tolist()


def test_amplitudes_and_courses_are_in_volts(demo, model):
    table = model.to_data_frame()
    for atom, name in enumerate(["alpha", "theta", "mu"]):
        power = demo.envelopes[name] ** 2 / 2
        assert table["amplitude"][atom] == pytest.approx(power.mean() ** 0.5, rel=0.12)
        truth = np.interp(
            model.times_, demo.raw.times, uniform_filter1d(power, 300) ** 0.5
        )
        course = model.temporal_[:, atom] * model.spatial_[:, atom].max()
        assert np.linalg.norm(course - truth) < 0.2 * np.linalg.norm(truth)


def test_shapes_and_norms(model):
    assert model.patterns_.shape == model.filters_.shape == (model.n_sources_, 32)
    np.testing.assert_allclose(
        model.filters_ @ model.patterns_.T, np.eye(32), atol=1e-8
    )
    assert model.spectral_.shape == (len(model.freqs_), model.n_components_)
    assert model.temporal_.shape == (len(model.times_), model.n_components_)
    for factor in (model.spatial_, model.spectral_, model.patterns_.T):
        np.testing.assert_allclose(np.linalg.norm(factor, axis=0), 1)
    assert model.converged_
    assert not hasattr(model, "explained_variance_")


def test_each_sources_power_law():
    rng, exponents = np.random.default_rng(0), np.array([0.3, 1.0, 1.6, 2.2])
    mixing = np.eye(4) + 0.3 * rng.standard_normal((4, 4))
    data = 1e-6 * mixing @ pink(rng, 4, 300 * 128, 128, exponents)
    model = mne.io.RawArray(data, mne.create_info(4, 128, "eeg")).stftd.cross_parafac()
    order = np.argsort(model.aperiodic_exponents_)
    np.testing.assert_allclose(model.aperiodic_exponents_[order], exponents, atol=0.06)
    # White noise of unit variance has a density of 2 / sfreq.
    offsets = np.log10(1e-12 * np.sum(mixing**2, axis=0) * 2 / 128)
    np.testing.assert_allclose(model.aperiodic_offsets_[order], offsets, atol=0.1)


@settings(max_examples=10)
@given(seed=some.integers(0, 999), freq=some.floats(5, 30))
def test_a_rhythm_in_mixed_noise_is_found(seed, freq):
    rng = np.random.default_rng(seed)
    planted = plant(mixed_noise(seed, 8), rng.standard_normal(8), freq, 3, rng, seed)
    model = planted.raw.stftd.cross_parafac()
    assert find_planted(model, planted) == 0
    assert atom_like(model, planted.topography)[1] > 0.95


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw,
        lambda raw: raw.filter(6, None),
        lambda raw: raw.filter(None, 20, method="iir"),
        lambda raw: raw.notch_filter(25),
    ],
    ids=["plain", "high-pass", "low-pass", "notch"],
)
def test_noise_seldom_has_a_peak(change):
    info, n_with_peaks = mne.create_info(12, 128, "eeg"), 0
    for seed in range(30):
        raw = mne.io.RawArray(change(mixed_noise(seed, 12)).get_data(), info)
        n_with_peaks += (raw.stftd.cross_parafac().to_data_frame()["p_value"] < 1).any()
    assert n_with_peaks <= 3


def test_a_long_recording_is_unmixed_from_a_sample(demo, model, monkeypatch):
    monkeypatch.setattr(fitting, "MAX_SECONDS", 80)
    first, again = (st.CrossPARAFAC(rng=1).fit(demo.raw) for _ in range(2))
    np.testing.assert_array_equal(first.temporal_, again.temporal_)
    assert not np.allclose(first.patterns_, model.patterns_, atol=1e-3)
    np.testing.assert_array_equal(first.times_, model.times_)
    alpha = atom_like(first, demo.topographies["alpha"])[0]
    assert np.corrcoef(first.temporal_[:, alpha], model.temporal_[:, 0])[0, 1] > 0.99


def test_sources_and_dipoles_lie_where_the_rhythm_was_planted(demo):
    forward = st.make_template_forward(demo.raw.info)
    source = np.linalg.norm(forward["source_rr"] - [0.04, -0.02, 0.09], axis=1).argmin()
    topography = forward["sol"]["data"][:, 3 * source + 2]
    planted = plant(demo.raw, topography, 17, 10, np.random.default_rng(0))
    model = planted.raw.stftd.cross_parafac()
    atom, place = find_planted(model, planted), forward["source_rr"][source]
    stc = model.to_source_estimate(forward)
    assert stc.shape == (forward["nsource"], model.n_components_)
    assert (
        np.linalg.norm(forward["source_rr"][stc.data[:, atom].argmax()] - place) < 0.015
    )
    for dipoles in (model.to_dipoles(), model.to_dipoles(forward)):
        assert len(dipoles) == model.n_components_
        np.testing.assert_allclose(dipoles.pos[atom], place, atol=1e-4)
        assert dipoles.gof[atom] > 98
        assert abs(dipoles.ori[atom, 2]) > 0.98
        assert dipoles.amplitude[atom] == pytest.approx(planted.signal.std(), rel=0.15)
    peaks = model.to_source_maps(picks=[atom]).to_data_frame()
    assert peaks["x_mm"][0] > 20
    assert peaks["title"][0].startswith(f"Atom {atom}: 1")


def test_the_ica_has_the_sources_and_removes_them_alike(demo, model):
    model.exclude = [3]
    ica = model.to_ica()
    sources = ica.get_sources(demo.raw).get_data()
    correlations = np.corrcoef(sources, model.filters_ @ demo.raw.get_data())
    np.testing.assert_allclose(np.diag(correlations, 32), 1)
    assert ica.exclude == ica.labels_["eog"] == [model.to_data_frame()["source"][3]]
    difference = (
        ica.apply(demo.raw.copy()).get_data() - model.apply(demo.raw.copy()).get_data()
    )
    assert difference.std(axis=1).max() < 1e-10
    assert len(ica.plot_components(picks=[0, 1], show=False).axes) == 2


def test_validation_tells_real_atoms_from_those_of_other_data(demo, model):
    table = model.validate(demo.raw).to_data_frame()
    assert (table["verdict"] == "stable").all()
    without = simulate_rest_and_arithmetic().raw
    assert model.validate(without).to_data_frame()["verdict"][:3].tolist() == [
        "stable",
        "stable",
        "in neither half",
    ]
    with pytest.raises(ValueError, match="Two halves need 40 s"):
        model.validate(demo.raw.copy().crop(0, 30))


def test_atoms_are_matched_across_models(demo, model):
    other = demo.raw.copy().crop(30).reorder_channels(demo.raw.ch_names[::-1])
    table = st.match_atoms(model, other.stftd.cross_parafac())
    assert (table["congruence"] > 0.9).all()
    assert table["second"][2:].tolist() == [2, 3]
    parafac = demo.raw.stftd.parafac(3, rng=0)
    pair = st.match_atoms(model, parafac).set_index("first").loc[0]
    assert parafac.to_data_frame()["band"][pair["second"]] == "alpha"
    assert pair["channel"] > 0.95


def test_an_atom_is_a_regressor_for_bold(demo, model):
    rng = np.random.default_rng(0)
    mu = demo.envelopes["mu"].reshape(60, -1).mean(axis=1)
    bold = np.c_[mu / mu.std() + 0.3 * rng.standard_normal(60), rng.standard_normal(60)]
    options = {"t_r": 2, "volume_onsets": 0, "hrf": None, "n_resamples": 99, "rng": 0}
    result = st.correlate_bold(demo.raw, bold, model, **options)
    assert result.titles[2].startswith("Atom 2: 10.")
    assert result.correlations[0, 2] > 0.8
    assert result.significant()[:, 2].tolist() == [True, False]


def test_no_atom_is_a_valid_result(empty, model, tmp_path):
    assert empty.n_components_ == 0
    assert empty.spatial_.shape == (6, 0)
    assert empty.temporal_.shape == (len(empty.times_), 0)
    assert empty.to_data_frame().dtypes.equals(model.to_data_frame().dtypes)
    assert "No rhythm" in repr(empty)
    empty.save(tmp_path / "a-stftd.h5")
    again, report, raw = (
        st.read_stftd(tmp_path / "a-stftd.h5"),
        mne.Report(),
        mixed_noise(0, 6),
    )
    np.testing.assert_array_equal(again.filters_, empty.filters_)
    again.add_to_report(report)
    assert "No rhythm" in "".join(report.html)
    for figure in (again.plot_overview(show=False), again.plot_components(show=False)):
        assert "No rhythm" in figure.axes[0].texts[0].get_text()
    assert again.validate(raw).to_data_frame().empty
    assert st.match_atoms(again, again).empty
    assert again.find_bads_muscle(raw)[0] == []
    np.testing.assert_array_equal(again.apply(raw.copy()).get_data(), raw.get_data())
    with pytest.raises(ValueError, match="has no atoms"):
        again.get_signals(raw)


def test_the_figures_show_the_atoms_in_microvolts(demo, model):
    overview = model.plot_overview(show=False)
    titles = [axes.get_title() for axes in overview.axes[1:]]
    assert [title[:2] for title in titles] == ["1:", "0:", "2:"]
    amplitudes = [line.get_ydata()[0] for line in overview.axes[0].lines]
    expected = 1e6 * model.to_data_frame()["amplitude"][[1, 0, 2]]
    np.testing.assert_allclose(amplitudes, expected)
    rows = model.plot_components(show=False).axes
    spectra = [axes for axes in rows if axes.get_ylabel() == "Power (µV²/Hz)"]
    assert len(spectra) == 3
    freqs, power = spectra[0].lines[0].get_data()
    assert np.trapezoid(power, freqs) ** 0.5 == pytest.approx(expected[0], rel=0.1)
    figure = model.plot_properties(demo.raw, 2, show=False)
    assert sum(axes.get_title().startswith("Dipole") for axes in figure.axes) == 2
    assert 1 < figure.axes[-1].lines[1].get_ydata().std() < 15
    assert (
        len(model.validate(demo.raw).plot_agreement(show=False).axes[0].get_yticks())
        == 4
    )
