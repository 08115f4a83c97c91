import mne
import numpy as np
from scipy import signal

from mne_stftd.recording.recording import Recording
from mne_stftd.time_frequency import fourier
from mne_stftd.time_frequency.fourier import Fourier, read_frames, sample_excerpts

WINDOWS = Fourier(100.0, 2.0, 2, 40)


def frames_of(inst, seconds=1e6):
    excerpts = sample_excerpts(Recording(inst), seconds, np.random.default_rng(0))
    return read_frames(excerpts, WINDOWS, 100, np.full(8, 1e5))


def test_the_coefficients_are_scipys_however_they_are_read(raw, monkeypatch):
    options = {"window": "hann", "nperseg": 200, "noverlap": 100, "detrend": False}
    freqs, _, expected = signal.spectrogram(
        1e5 * raw.get_data(), 100, mode="complex", **options
    )
    expected = np.sqrt(2) * expected[:, (freqs >= 2) & (freqs <= 40)]
    np.testing.assert_allclose(frames_of(raw).coefs, expected, atol=1e-5)
    monkeypatch.setattr(fourier, "VALUES_PER_READ", 5000)
    np.testing.assert_allclose(frames_of(raw).coefs, expected, atol=1e-5)


def test_no_frame_reaches_across_a_bad_span_or_between_epochs(raw):
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True)
    assert frames_of(epochs).runs.tolist() == np.repeat(range(10), 3).tolist()
    raw[:, 1000:1100] = 1.0
    frames = frames_of(raw.set_annotations(mne.Annotations(10, 1, "BAD_jump")))
    assert np.bincount(frames.runs).tolist() == [9, 28]
    assert np.abs(frames.coefs).max() < 10


def test_a_sample_comes_from_all_over_a_long_recording(raw):
    recording = Recording([raw] * 30)
    excerpts = sample_excerpts(recording, 200, np.random.default_rng(0))
    assert sum(excerpt.length for excerpt in excerpts) == 200 * 100
    thirds = [recording.parts.index(excerpt.part) // 3 for excerpt in excerpts]
    assert thirds == list(range(10))
