"""A simulated recording of rest and mental arithmetic, seen through a head model."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import fft

# The settings of this module are conventions that give plausible EEG. None is fitted
# to data. Amplitudes are in volts.
_CHANNELS = (
    "Fp1 Fp2 AF3 AF4 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 "
    "CP5 CP1 CP2 CP6 P7 P3 Pz P4 P8 PO3 PO4 O1 Oz O2"
)
_SFREQ = 200.0
_BLOCK_SECONDS = 30.0
_N_BLOCKS = 4
_N_BACKGROUND = 200
_SENSOR_NOISE = 0.5e-6
_BACKGROUND_RMS = 5e-6


class Simulation(NamedTuple):
    """A recording, and the truth about each source in it."""

    raw: mne.io.RawArray
    topographies: dict[str, np.ndarray]
    envelopes: dict[str, np.ndarray]


def simulate_rest_and_arithmetic(
    seed: int = 0, *, head_seed: int | None = None, hidden_rhythm: bool = False
) -> Simulation:
    """Simulate two minutes in which rest and arithmetic take turns.

    Occipital alpha at 10 Hz is strong at rest, and frontal midline theta at 6 Hz
    during arithmetic. Blinks and a 1/f background run throughout. Recordings with
    one ``head_seed`` have the same background sources, whatever their ``seed``.
    ``hidden_rhythm`` adds a faint mu rhythm under C3, at 10.5 Hz beneath the alpha.
    """
    rng = np.random.default_rng(seed)
    times = np.arange(round(_N_BLOCKS * _BLOCK_SECONDS * _SFREQ)) / _SFREQ
    task = times // _BLOCK_SECONDS % 2 == 1
    blinks = _blinks(times, rng)
    envelopes = {
        "alpha": 30e-6 * np.where(task, 0.25, 1) * _envelope(len(times), rng),
        "theta": 25e-6 * np.where(task, 1, 0.2) * _envelope(len(times), rng),
        "blink": 120e-6 * blinks,
    }
    freqs = {"alpha": 10.0, "theta": 6.0, "blink": 0.0, "mu": 10.5}
    if hidden_rhythm:
        # A generator of its own leaves all other signals as they are without it.
        envelopes["mu"] = 3e-6 * _envelope(len(times), rng.spawn(1)[0]) ** 2
    sources = {name: (freqs[name], envelopes[name]) for name in envelopes}
    head_rng = rng if head_seed is None else np.random.default_rng(head_seed)
    raw, topographies = record_sources(standard_info(), sources, rng, head_rng)
    labels = ["rest", "arithmetic"] * (_N_BLOCKS // 2)
    onsets = _BLOCK_SECONDS * np.arange(_N_BLOCKS)
    annotations = mne.Annotations(onsets, _BLOCK_SECONDS, labels)
    raw.set_annotations(annotations, verbose="error")
    return Simulation(raw, topographies, envelopes)


def standard_info() -> mne.Info:
    """Describe 32 electrodes."""
    info = mne.create_info(_CHANNELS.split(), _SFREQ, "eeg")
    info.set_montage("fsaverage_1005")
    info["description"] = "Simulated by mne-stftd"
    return info


def record_sources(
    info: mne.Info,
    sources: dict[str, tuple[float, np.ndarray]],
    rng: np.random.Generator,
    head_rng: np.random.Generator,
) -> tuple[mne.io.RawArray, dict[str, np.ndarray]]:
    """Give a recording of sources in a 1/f background, and their topographies.

    ``sources`` maps any of "alpha", "theta", "mu", "gamma" and "blink" to a frequency
    and an envelope. ``head_rng`` places the background's dipoles, and ``rng`` draws the
    rest.
    """
    _, envelope = next(iter(sources.values()))
    times = np.arange(len(envelope)) / _SFREQ
    topographies, background = _lead_fields(info, head_rng)
    noise = background @ _pink_noise(_N_BACKGROUND, len(times), rng)
    data = _BACKGROUND_RMS * noise / noise.std()
    data += _SENSOR_NOISE * rng.standard_normal(data.shape)
    for name, (freq, envelope) in sources.items():
        phase = 2 * np.pi * freq * times
        if freq:
            # A random walk of one radian in a second widens the rhythm's line.
            phase += np.cumsum(rng.standard_normal(len(times))) / np.sqrt(_SFREQ)
        data += np.outer(topographies[name], envelope * np.cos(phase))
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw, {name: topographies[name] for name in sources}


def _lead_fields(
    info: mne.Info, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Give the sources' topographies, of peak one, and the background's gains."""
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    sites = {ch["ch_name"]: ch["loc"][:3] - sphere["r0"] for ch in info["chs"]}
    # The eyes lie under Fp1 and Fp2, a little below the sphere's centre.
    eyes = [sites[name] * [1, 1, 0] + [0, 0, -0.01] for name in ("Fp1", "Fp2")]
    # Radial dipoles, each with its distance from the centre as a share of the radius.
    sources = {
        "alpha": [(sites["O1"], 0.65), (sites["O2"], 0.65)],
        "theta": [(sites["Fz"], 0.55)],
        "mu": [(sites["C3"], 0.7)],
        "gamma": [(sites["C4"], 0.7)],
        "blink": [(eye, 0.8) for eye in eyes],
        "background": [
            (rng.standard_normal(3), rng.uniform(0.2, 0.7))
            for _ in range(_N_BACKGROUND)
        ],
    }
    dipoles = [dipole for group in sources.values() for dipole in group]
    directions, radii = map(np.array, zip(*dipoles, strict=True))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    positions = sphere["r0"] + sphere.radius * radii[:, None] * directions
    space = mne.setup_volume_source_space(
        pos={"rr": positions, "nn": directions}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, space, sphere, verbose="error")
    free = forward["sol"]["data"].reshape(info["nchan"], -1, 3)
    gains = np.einsum("csd,sd->cs", free, directions)
    # The dipoles of a named source are in phase, so their gains add up.
    ends = np.cumsum([len(group) for group in sources.values()])
    *named, background = np.split(gains, ends[:-1], axis=1)
    sums = [columns.sum(axis=1) for columns in named]
    topographies = [total / np.abs(total).max() for total in sums]
    return dict(zip(sources, topographies, strict=False)), background


def _pink_noise(n_signals: int, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Give signals whose power falls as 1/f above 1 Hz."""
    freqs = fft.rfftfreq(n_samples, 1 / _SFREQ)
    spectrum = fft.rfft(rng.standard_normal((n_signals, n_samples)))
    return fft.irfft(spectrum / np.sqrt(np.maximum(freqs, 1)), n_samples)


def _envelope(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Give an envelope near one that waxes and wanes over a second or two."""
    freqs = fft.rfftfreq(n_samples, 1 / _SFREQ)
    spectrum = fft.rfft(rng.standard_normal(n_samples))
    slow = fft.irfft(spectrum * np.exp(-((freqs / 0.5) ** 2)), n_samples)
    # The exponential keeps it positive, with a deviation of about 30 %.
    return np.exp(0.3 * slow / slow.std())


def _blinks(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give smooth pulses of a third of a second, about 15 a minute."""
    onsets = np.cumsum(rng.uniform(2, 6, int(times[-1] / 2)))
    onsets = onsets[onsets < times[-1] - 1]
    sizes = rng.uniform(0.7, 1.3, len(onsets))
    return sizes @ np.exp(-0.5 * ((times - onsets[:, None]) / 0.07) ** 2)
