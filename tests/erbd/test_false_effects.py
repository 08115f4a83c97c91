"""Recordings without any event, whose flaws could pass for an effect."""

import numpy as np
import pytest
from scipy import signal

import mne_stftd as st

from ..trials import STATS, as_epochs

SFREQ, FREQS = 250.0, np.arange(6.0, 61, 3)
TIMES = np.arange(376) / SFREQ - 0.5


def noise(rng, exponent=1, lowpass=None):
    freqs = np.fft.rfftfreq(2048, 1 / SFREQ)
    spectrum = np.fft.rfft(rng.standard_normal((100, 1, 2048)))
    data = np.fft.irfft(spectrum / np.maximum(freqs, freqs[1]) ** (exponent / 2))
    if lowpass:
        data = signal.sosfilt(signal.butter(8, lowpass, fs=SFREQ, output="sos"), data)
    return data[..., 500:876] / data.std()


def analyse(data, freqs=FREQS, **options):
    return st.compute_erbd(as_epochs(data, SFREQ), freqs, verbose="error", **options)


def steep(rng):
    return analyse(noise(rng, 2), np.arange(4, 20))


def few_cycles(rng):
    return analyse(noise(rng, 2), n_cycles=2)


def near_nyquist(rng):
    return analyse(noise(rng), np.arange(90, 124, 3))


def above_a_low_pass(rng):
    return analyse(noise(rng, lowpass=30))


def line_noise(rng):
    phases = rng.uniform(0, 2 * np.pi, (100, 1, 1))
    return analyse(noise(rng) + 20 * np.sin(2 * np.pi * 50 * TIMES + phases))


def a_tfr_of_offsets(rng):
    epochs = as_epochs(noise(rng) + rng.normal(10, 30, (100, 1, 1)), SFREQ)
    tfr = epochs.compute_tfr("morlet", FREQS[3:], n_cycles=7, output="complex", decim=4)
    return st.compute_erbd(tfr, n_cycles=7, verbose="error")


def dropouts(rng):
    return analyse(noise(rng) * np.repeat([0, 0.02, 1], [15, 15, 70])[:, None, None])


@pytest.mark.parametrize(
    "flaw",
    [
        steep,
        few_cycles,
        near_nyquist,
        above_a_low_pass,
        line_noise,
        a_tfr_of_offsets,
        dropouts,
    ],
)
def test_no_effect_is_found(flaw):
    rng = np.random.default_rng(0)
    runs = [
        [erbd.significant(s).any() for s in STATS] for erbd in map(flaw, [rng] * 20)
    ]
    assert np.sum(runs, axis=0).max() <= 3


def test_what_is_left_untested_is_told():
    data = noise(np.random.default_rng(0))
    for options, message in [
        ({"freqs": [20], "n_cycles": 2}, "At 20 Hz the wavelets have under 3 cycles"),
        ({"freqs": [20, 110]}, "At 110 Hz the wavelets reach the Nyquist"),
    ]:
        with pytest.warns(RuntimeWarning, match=message):
            st.compute_erbd(as_epochs(data, SFREQ), **options)
    data[[3, 8]] = 0
    with pytest.warns(RuntimeWarning, match=r"nearly flat in some trials: 0 \(3, 8\)"):
        st.compute_erbd(as_epochs(data, SFREQ), [20])
