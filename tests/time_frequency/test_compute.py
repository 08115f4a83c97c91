import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stftd as st

from ..synthetic import NAMES, make_raw, with_data


def test_the_three_outputs(raw):
    amplitude, power, log = (
        st.compute_tensor(raw, output=output) for output in ("auto", "power", "log")
    )
    assert [tensor.quantity for tensor in (amplitude, power, log)] == [
        "amplitude",
        "power",
        "log",
    ]
    assert_allclose(amplitude.data**2, power.data, rtol=1e-5)
    assert_allclose(10.0 ** log.data.astype(float), power.data, rtol=1e-4)


@pytest.mark.parametrize("method", ["morlet", "multitaper", "rid"])
def test_frequencies_that_were_filtered_out_are_told_of(raw, method):
    st.compute_tensor(raw.copy().filter(4, 15), method)
    with pytest.warns(RuntimeWarning, match="8-13 Hz, so 26 of the 37") as told:
        st.compute_tensor(raw.filter(8, 13), method)
    assert len(told) == 1


@pytest.mark.parametrize("sfreq", [30, 100, 128, 256, 999.41])
def test_default_axes(sfreq):
    raw = make_raw(12, sfreq)
    tensor = st.compute_tensor(raw)
    assert tensor.dims == ("channel", "freq", "time")
    assert_allclose(tensor.freqs, np.arange(2, min(20, 0.4 * sfreq) + 0.1, 0.5))
    assert 10 <= round(1 / np.diff(tensor.times).max(), 6) < 11
    assert tensor.recipe["sfreq"] == sfreq
    assert_allclose(tensor.times, raw.times[:: tensor.recipe["decim"]])


def test_short_epochs_get_wavelets_that_fit(epochs):
    tensor = st.compute_tensor(epochs.crop(-0.2, 0.5))
    assert tensor.freqs[0] == 3
    assert tensor.recipe["n_cycles"][[0, -1]].tolist() == [3, 7]
    assert_allclose(tensor.times, epochs.times[::2])


def test_lists_of_epochs_are_joined_in_time_or_pooled(epochs):
    left, right = epochs["left"], epochs["right"]
    joined = st.compute_tensor([left, right], decim=1)
    apart = [st.compute_tensor(item, decim=1).data for item in (left, right)]
    assert_allclose(joined.data, np.concatenate(apart, axis=-1), rtol=1e-6)
    assert_allclose(np.diff(joined.times), 0.01)
    pooled = st.compute_tensor([left, right], average=False)
    assert pooled.dims[-1] == "epoch"
    assert pooled.coords["epoch"] == ["left"] * len(left) + ["right"] * len(right)
    assert_allclose(
        pooled.data[..., len(left) :],
        st.compute_tensor(right, average=False).data,
        rtol=1e-6,
    )
    assert_allclose(pooled.times, epochs.times[::2])


@pytest.mark.parametrize("output", ["amplitude", "power", "log"])
def test_no_channel_type_drowns_another(output):
    raw = make_raw(
        10,
        names=[f"{kind}{n}" for kind in "ab" for n in range(8)],
        types=["eeg"] * 8 + ["mag"] * 8,
    )
    data = raw.get_data()
    data[8:] = 1e-8 * data[:8]
    tensor = st.compute_tensor(with_data(raw, data), output=output)
    assert_allclose(tensor.data[8:], tensor.data[:8], atol=1e-3 * tensor.data.max())
    assert tensor.recipe["steps"][0]["dim"] == "channel type"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"freqs": [10, 50]}, ValueError, "50 Hz is not below.*Nyquist"),
        ({"freqs": [0.1, 1]}, ValueError, r"too short for 0\.1 Hz.*44\.56 s.*40\.00 s"),
        ({"freqs": [0, 1]}, ValueError, "above 0 Hz"),
        ({"freqs": [8, 4]}, ValueError, "rise"),
        ({"freqs": []}, ValueError, "non-empty"),
        ({"freqs": [4, np.nan]}, ValueError, "finite"),
        ({"freqs": "alpha"}, TypeError, "freqs must be numbers"),
        ({"n_cycles": [3, 4]}, ValueError, "each of the 37"),
        ({"n_cycles": 0}, ValueError, "n_cycles must be above 0"),
        ({"decim": 0}, ValueError, "decim must be a positive"),
        ({"decim": 2.5}, TypeError, "decim must be a positive"),
        ({"output": "phase"}, ValueError, "output must be one of"),
        ({"method": "fft"}, ValueError, "method must be one of"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"average": "no"}, ValueError, "average, unless"),
        ({"average": 1}, TypeError, "average must be True or False"),
    ],
)
def test_bad_requests_are_refused_before_any_sample_is_read(
    monkeypatch, raw, options, error, message
):
    monkeypatch.setattr(raw, "get_data", None)
    with pytest.raises(error, match=message):
        st.compute_tensor(raw, **options)


def test_a_tensor_beyond_memory_is_refused_before_reading(monkeypatch):
    raw = make_raw(10_000, names=NAMES[:2])
    monkeypatch.setattr(raw, "get_data", None)
    with pytest.raises(MemoryError, match=r"needs 8\.0 TB.*Raise decim"):
        st.compute_tensor(raw, freqs=np.linspace(2, 40, 10**6), decim=1)


def test_verbose_is_obeyed(raw):
    with mne.utils.catch_logging("info") as log:
        st.compute_tensor(raw, verbose=False)
        assert log.getvalue(close=False) == ""
        st.compute_tensor(raw)
        assert "37 frequencies" in log.getvalue(close=False)


TFR = {"method": "morlet", "freqs": np.arange(6.0, 14), "n_cycles": 4, "decim": 5}


def test_mnes_tfr_objects_are_taken_as_they_are(raw, epochs):
    for tfr in (raw.compute_tfr(**TFR), epochs.compute_tfr(**TFR, average=True)):
        tensor = st.compute_tensor(tfr)
        assert tensor.quantity == "power"
        assert_array_equal(tensor.data, tfr.data)
        assert_array_equal(tensor.times, tfr.times)
        assert_allclose(
            st.compute_tensor(tfr, output="amplitude", picks=["O1"]).data[0] ** 2,
            tfr.data[6],
        )
        assert_allclose(st.compute_tensor(tfr, output="log").data, np.log10(tfr.data))


@pytest.mark.parametrize("output", ["power", "complex"])
def test_an_epochs_tfr_keeps_its_epochs(epochs, output):
    power, tfr = epochs.compute_tfr(**TFR), epochs.compute_tfr(**TFR, output=output)
    tensor = st.compute_tensor(tfr)
    assert tensor.coords["epoch"][:2] == ["left", "right"]
    assert_allclose(tensor.data, np.moveaxis(power.data, 0, -1))
    assert_allclose(st.compute_tensor(tfr, average=True).data, power.average().data)


def test_a_tfr_that_is_not_power_says_so(epochs):
    power, itc = epochs.compute_tfr(**TFR, average=True, return_itc=True)
    assert st.compute_tensor(itc).quantity == "itc"
    assert (
        st.compute_tensor(power.apply_baseline((None, 0), "ratio")).quantity
        == "relative"
    )
    with pytest.raises(
        ValueError, match="baseline-corrected power, from which amplitude"
    ):
        st.compute_tensor(power, output="amplitude")
    with pytest.raises(ValueError, match="phases"):
        st.compute_tensor(epochs.compute_tfr(**TFR, output="phase"))
    with pytest.raises(ValueError, match="already computed, so freqs"):
        st.compute_tensor(power, freqs=[8])


def test_nans_in_a_tfr_stay_missing_values(raw):
    tfr = raw.compute_tfr(**TFR)
    tfr.data[..., 100:120] = np.nan
    assert_array_equal(
        np.isnan(st.compute_tensor(tfr, output="log").data), np.isnan(tfr.data)
    )


def test_a_tfr_of_nothing_but_nans_and_a_list_of_tfrs(raw):
    tfr = raw.compute_tfr(**TFR)
    with pytest.raises(TypeError, match="cannot be joined"):
        st.compute_tensor([tfr, tfr])
    tfr.data[:] = np.nan
    with pytest.raises(ValueError, match=r"only NaN.*Pass the Raw"):
        st.compute_tensor(tfr)


def test_averaging_within_each_epoch(raw, epochs):
    for inst in (epochs, [epochs[:3], epochs[3:]], epochs.compute_tfr(**TFR)):
        expected = st.compute_tensor(inst, output="power", average=False)
        tensor = st.compute_tensor(inst, output="power", average="time")
        assert (tensor.dims, tensor.times) == (("channel", "freq", "epoch"), None)
        assert tensor.coords == expected.coords
        assert_allclose(tensor.data, expected.data.mean(axis=2), rtol=1e-5)
    for inst in (raw, raw.compute_tfr(**TFR)):
        with pytest.raises(ValueError, match=r"needs [Ee]pochs"):
            st.compute_tensor(inst, average="time")
