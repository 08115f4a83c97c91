import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import find_peaks

import mne_stftd as st

from ..synthetic import THETA_MAP, make_raw, with_data

ONSETS, DURATIONS = [5, 17, 30], [1, 3, 2]


@pytest.fixture(scope="module")
def model():
    return st.PARAFAC(2, rng=0).fit(make_raw(), verbose=False)


def theta_bursts(first_samp=0):
    raw = make_raw(first_samp=first_samp)
    on = sum(
        (raw.times >= a) & (raw.times < a + b)
        for a, b in zip(ONSETS, DURATIONS, strict=True)
    )
    noise = 0.3 * np.random.default_rng(0).standard_normal((8, raw.n_times))
    return with_data(
        raw, 1e-5 * (noise + np.outer(THETA_MAP, on * np.sin(10 * np.pi * raw.times)))
    )


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize("first_samp", [0, 12345])
def test_bursts_lie_where_they_were_planted(model, date, first_samp):
    raw = theta_bursts(first_samp).set_meas_date(date)
    raw.set_annotations(model.find_bursts(raw, 1, threshold=8))
    starts, stops = raw.get_annotation_spans()
    assert set(raw.annotations.description) == {"ATOM001"}
    assert_allclose(
        (starts + stops) / 2, np.add(ONSETS, np.divide(DURATIONS, 2)), atol=0.1
    )
    assert_allclose(stops - starts, DURATIONS, atol=0.7)


def test_short_bursts_and_breaks(model):
    raw = theta_bursts()
    assert len(model.find_bursts(raw, 1, min_duration=2)) == 2
    raw.set_annotations(mne.Annotations([18], [1], ["BAD_x"]))
    bursts = model.find_bursts([raw, raw], 1, threshold=8)
    assert len(bursts) == 8
    assert_allclose(
        [bursts.onset[1] + bursts.duration[1], bursts.onset[2]], [18, 19], atol=0.06
    )
    assert_allclose(bursts.onset[4:], bursts.onset[:4] + 40)


def test_a_baseline_makes_recordings_comparable(blinking):
    rest, task = (blinking.raw.copy().crop(start, start + 28) for start in (1, 31))
    seconds = [
        blinking.model.find_bursts(raw, blinking.theta, baseline=rest).duration.sum()
        for raw in (rest, task)
    ]
    assert seconds[0] < 5
    assert seconds[1] > 25


def test_every_blink_is_a_burst(blinking):
    bursts = blinking.model.find_bursts(blinking.raw, blinking.eye, threshold=2)
    peaks = blinking.raw.times[find_peaks(blinking.envelopes["blink"], 5e-5)[0]][
        :, None
    ]
    inside = (peaks > bursts.onset) & (peaks < bursts.onset + bursts.duration)
    assert inside.any(axis=0).all()
    assert inside.any(axis=1).mean() > 0.9


def test_bad_requests(model, raw, epochs):
    with pytest.raises(TypeError, match="marked in a Raw, got Epochs"):
        model.find_bursts(epochs)
    with pytest.raises(ValueError, match="min_duration"):
        model.find_bursts(raw, min_duration=-1)


def test_a_huge_artifact_hides_no_burst():
    model = st.PARAFAC(2, rng=0).fit(make_raw(), output="power")
    raw = theta_bursts()
    raw[:, 2400:2420] = 1e-2 * np.random.default_rng(0).standard_normal((8, 20))
    bursts = model.find_bursts(raw, 1, threshold=8)
    assert all(np.abs(bursts.onset - onset).min() < 0.5 for onset in ONSETS)
