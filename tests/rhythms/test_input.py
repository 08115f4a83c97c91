"""Recordings as users bring them."""

import mne
import numpy as np
import pytest

import mne_stftd as st

from ..synthetic import make_raw, with_data
from .planting import atom_like, mixed_noise, plant


def peaks(model):
    return sorted(model.to_data_frame().query("label == 'rhythm'")["peak_freq"])


@pytest.mark.parametrize("gain", [1e-9, 1e6])
def test_neither_the_unit_nor_an_offset_matters(demo, model, gain):
    data = gain * (demo.raw.get_data() + 4e-3)
    raw = with_data(demo.raw, data.copy())
    scaled = raw.stftd.cross_parafac()
    np.testing.assert_array_equal(raw.get_data(), data)
    np.testing.assert_allclose(scaled.spatial_, model.spatial_, atol=2e-3)
    np.testing.assert_allclose(scaled.temporal_, gain * model.temporal_, rtol=0.02)


def test_no_type_of_channel_drowns_another():
    rng, raw = np.random.default_rng(0), mixed_noise(0, 18)
    types = np.repeat(["eeg", "mag", "grad"], 6)
    for freq, ch_type in zip((7, 12, 22), ("eeg", "mag", "grad"), strict=True):
        raw = plant(raw, rng.normal(size=18) * (types == ch_type), freq, 5, rng).raw
    units = np.repeat([1, 1e-8, 3e-7], 6)[:, None]
    raw = mne.io.RawArray(
        units * raw.get_data(), mne.create_info(18, 128, types.tolist())
    )
    model = raw.stftd.cross_parafac()
    table = model.to_data_frame().sort_values("peak_freq")
    assert types[table["peak_channel"].astype(int)].tolist() == ["eeg", "mag", "grad"]
    sizes = (
        model.get_sources(model.apply(raw.copy(), include=[])).get_data().mean(axis=1)
    )
    assert (sizes < 0.2 * model.temporal_.mean(axis=0)).all()
    assert len(model.plot_overview(show=False).axes) == 6


def test_data_that_lack_rank_are_fitted_at_their_rank(demo):
    raw = demo.raw.copy().set_eeg_reference("average")
    raw.info["bads"] = ["FC1", "P4"]
    model = raw.interpolate_bads().stftd.cross_parafac()
    assert model.n_sources_ == 30
    assert peaks(model) == pytest.approx([6, 10, 10.5], abs=0.2)
    with pytest.warns(
        RuntimeWarning, match="30 sources, not 32, which is the data's rank"
    ):
        raw.stftd.cross_parafac(n_sources=32)
    assert raw.stftd.cross_parafac(n_sources=10).patterns_.shape == (10, 32)


def test_too_few_frames_give_fewer_sources(demo):
    with pytest.warns(
        RuntimeWarning, match="Fitted 17 sources, not 32: 15 s are too few"
    ):
        model = demo.raw.copy().crop(0, 15).stftd.cross_parafac()
    assert atom_like(model, demo.topographies["alpha"])[1] > 0.98


@pytest.mark.parametrize("seconds", [1, 2, 5])
def test_epochs_are_laid_end_to_end(demo, seconds):
    epochs = mne.make_fixed_length_epochs(demo.raw, seconds)
    model = epochs.stftd.cross_parafac()
    atom, likeness = atom_like(model, demo.topographies["alpha"])
    assert likeness > 0.98
    np.testing.assert_allclose(model.times_, np.arange(1200) / 10)
    at_rest = model.times_ // 30 % 2 == 0
    ratio = (
        model.temporal_[at_rest, atom].mean() / model.temporal_[~at_rest, atom].mean()
    )
    assert ratio == pytest.approx(4, rel=0.2)


def test_bad_spans_and_joins_are_left_out_and_times_stay_true(demo, model):
    first, second = (
        demo.raw.copy().crop(10, 60, include_tmax=False),
        demo.raw.copy().crop(60),
    )
    first[:, 2000:3000] = np.nan
    first.annotations.append(first.first_time + 10, 5, "BAD_gap")
    joined = st.CrossPARAFAC().fit([first, second])
    assert not ((joined.times_ >= 10) & (joined.times_ < 15)).any()
    atom = atom_like(joined, demo.topographies["alpha"])[0]
    expected = np.interp(joined.times_ + 10, model.times_, model.temporal_[:, 0])
    assert np.corrcoef(joined.temporal_[:, atom], expected)[0, 1] > 0.99
    signals = joined.get_signals(first)
    assert signals.first_samp == first.first_samp
    assert not signals.get_data()[:, 2000:3000].any()


def test_channels_that_are_no_scalp_eeg_are_named_once(tmp_path):
    names = [
        "EEG Fp1-LE",
        "Fz.",
        "C3",
        "C4",
        "Pz",
        "T5",
        "O1",
        "O2",
        "EEG 23A-23R",
        "ECG",
    ]
    make_raw(names=names, noise=0.3).save(tmp_path / "a_raw.fif")
    with pytest.warns(RuntimeWarning, match="ECG .*; EEG 23A-23R .no scalp") as caught:
        model = mne.io.read_raw(tmp_path / "a_raw.fif").stftd.cross_parafac()
    assert len(caught) == 1
    assert model.ch_names == names[:8]
    assert peaks(model) == pytest.approx([5, 10], abs=0.1)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (
            lambda raw: mne.make_fixed_length_epochs(raw, 2).average(),
            {},
            "use PARAFAC2",
        ),
        (lambda raw: raw.pick("O1"), {}, "one channel, use PARAFAC or MMP"),
        (lambda raw: raw.crop(0, 5), {}, "only 5.0 s are usable.*use PARAFAC"),
        (
            lambda raw: mne.make_fixed_length_epochs(raw, 0.5),
            {},
            "at least 1 s.*PARAFAC",
        ),
        (
            lambda raw: with_data(raw, raw.get_data()[[0] * 8]),
            {},
            "copies of one signal",
        ),
        (lambda raw: raw.apply_function(lambda x: x * np.nan, "Fz"), {}, "NaN.* Fz"),
        (lambda raw: raw, {"fmax": 50}, "Nyquist frequency of 50 Hz"),
        (lambda raw: raw, {"fmin": 9, "fmax": 11}, "only 9 bins"),
        (lambda raw: raw, {"fmin": 9, "fmax": 8}, "below fmax"),
        (lambda raw: raw, {"alpha": 5}, "between 0 and 1"),
        (lambda raw: raw, {"n_sources": 1}, "at least 2"),
    ],
)
def test_refusals_name_their_cause(raw, make, options, message):
    with pytest.raises(ValueError, match=message):
        st.CrossPARAFAC(**options).fit(make(raw))


def test_a_model_is_used_only_once_fitted_and_on_loaded_data(demo, model, tmp_path):
    with pytest.raises(RuntimeError, match="not fitted"):
        st.CrossPARAFAC().get_signals(demo.raw)
    demo.raw.save(tmp_path / "a_raw.fif")
    with pytest.raises(RuntimeError, match="load_data"):
        model.apply(mne.io.read_raw(tmp_path / "a_raw.fif"), exclude=[0])
    with pytest.raises(ValueError, match="only 3 of the model's 32"):
        model.get_sources(demo.raw.copy().pick(["O1", "O2", "Oz"]))
    with pytest.raises(ValueError, match="reaches 40 Hz"):
        model.get_sources(demo.raw.copy().resample(64))


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_rounding_errors_are_neither_sources_nor_rhythms(noise):
    model = make_raw(noise=noise).stftd.cross_parafac()
    assert peaks(model) == pytest.approx([5, 10], abs=0.1)
    assert noise or model.n_sources_ == 2
