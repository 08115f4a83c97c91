"""Backgrounds, pass bands and peaks, in spectra whose truth is known."""

import numpy as np
import pytest
from scipy import signal

from mne_stftd.solvers.signal.aperiodic import (
    find_pass_band,
    fit_background,
    fit_power_law,
)
from mne_stftd.solvers.signal.peaks import bin_covariance, find_spectral_peaks

FREQS = np.arange(2, 40.1, 0.25)


def hump(centre, width, height):
    return height * np.exp(-0.5 * ((FREQS - centre) / width) ** 2)


def log_spectra(rng, n_spectra, seconds=120):
    """Give the log of Welch's spectra of white noise, and their number of frames."""
    noise = rng.standard_normal((n_spectra, 100 * seconds))
    freqs, power = signal.welch(noise, 100, nperseg=400, noverlap=300)
    return np.log(power[:, np.isin(freqs, FREQS)]), seconds - 3


def search(log_power, n_frames):
    background = fit_background(log_power, FREQS)
    frames, covariance = np.full(len(log_power), n_frames), bin_covariance(np.ones(3))
    return find_spectral_peaks(log_power, background, FREQS, covariance, frames, 0.05)


def test_the_covariance_is_that_of_welchs_spectra():
    log_power, n_frames = log_spectra(np.random.default_rng(0), 200)
    centred = log_power - log_power.mean()
    measured = [
        np.mean(centred[:, lag:] * centred[:, : len(FREQS) - lag]) for lag in range(4)
    ]
    expected = bin_covariance(np.ones(3))[:4]
    np.testing.assert_allclose(n_frames * np.array(measured), expected, atol=0.06)


@pytest.mark.parametrize("exponent", [0, 1, 2.5])
def test_peaks_and_notches_do_not_move_the_power_law(exponent):
    log_power = np.log(3) - exponent * np.log(FREQS) + hump(10, 1, 3) + hump(20, 2, 1)
    background = fit_background((log_power - hump(30, 0.3, 8))[None], FREQS)
    offset, found = fit_power_law(background, FREQS)[:, 0]
    assert found == pytest.approx(exponent, abs=0.05)
    assert offset == pytest.approx(np.log10(3), abs=0.06)


@pytest.mark.parametrize(
    ("kind", "edges", "expected"),
    [
        ("highpass", 7, (7, 40)),
        ("lowpass", 22, (2, 22)),
        ("bandpass", (6, 28), (6, 28)),
    ],
)
def test_the_pass_band_is_read_from_the_spectrum(kind, edges, expected):
    log_power = -1.5 * np.log(FREQS) + hump(11, 1, 4)
    assert find_pass_band(log_power, FREQS) == slice(0, len(FREQS))
    sections = signal.butter(8, edges, kind, fs=128, output="sos")
    gains = np.abs(signal.sosfreqz(sections, FREQS, fs=128)[1]) ** 4 + 1e-8
    band = find_pass_band(log_power + np.log(gains), FREQS)
    assert FREQS[band][[0, -1]] == pytest.approx(expected, abs=1.5)


def test_humps_and_a_line_on_a_flank_are_found_in_their_source():
    log_power, n_frames = log_spectra(np.random.default_rng(0), 6)
    log_power[2] += hump(10, 1.7, 2.5) + hump(13, 0.15, 1) + hump(24, 2.5, 0.9)
    peaks = search(log_power - np.log(FREQS), n_frames)
    assert {peak.source for peak in peaks} == {2}
    assert sorted(FREQS[peak.top] for peak in peaks) == pytest.approx(
        [10, 13, 24], abs=1
    )
    assert all(peak.p_value < 0.05 for peak in peaks)


def test_a_hump_that_all_sources_share_is_no_peak():
    log_power, n_frames = log_spectra(np.random.default_rng(0), 6)
    assert not search(log_power + hump(10, 2, 1.5), n_frames)
