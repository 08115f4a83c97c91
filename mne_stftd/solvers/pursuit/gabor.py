"""Fit, refine, subtract and add up single atoms.

An atom's cosine and sine are made orthonormal, and a channel's two coordinates in that
basis are one complex weight. Its squared size is then exactly the energy.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from . import AVERAGE, FREE_PHASE, REACH

_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
compiled = njit(cache=True, nogil=True, **_OPTIONS)
inlined = njit(inline="always", **_OPTIONS)

_MAX_STEPS, _LONGEST_STEP, _SMALL_GAIN = 40, 0.5, 1e-7
# In cycles per width. At no frequency at all the sine would vanish.
_SLOWEST = 0.01


@compiled
def waves(
    centre: float, freq: float, width: float, low: int, high: int
) -> tuple[int, np.ndarray]:
    """Give the first sample of an atom within ``low:high``, and its cosine and sine."""
    first = int(max(np.ceil(centre - REACH * width), low))
    stop = int(min(np.floor(centre + REACH * width) + 1, high))
    pair = np.empty((2, max(stop - first, 0)))
    decay = math.pi / width**2 if width else 0.0
    lag, turn = first - centre, 2j * math.pi * freq
    value = np.exp(turn * lag - decay * lag**2)
    ratio, change = np.exp(turn - decay * (2 * lag + 1)), math.exp(-2 * decay)
    for t in range(pair.shape[1]):
        pair[0, t], pair[1, t] = value.real, value.imag
        value *= ratio
        ratio = complex(ratio.real * change, ratio.imag * change)
    return first, pair


@compiled
def _whitening(pair: np.ndarray) -> tuple[float, float, float]:
    """Give the entries of the Gram matrix's inverse root, without a null direction."""
    cc = cs = ss = 0.0
    for t in range(pair.shape[1]):
        cc += pair[0, t] ** 2
        cs += pair[0, t] * pair[1, t]
        ss += pair[1, t] ** 2
    angle, gap = math.atan2(2 * cs, cc - ss) / 2, math.hypot(2 * cs, cc - ss)
    large, small = (cc + ss + gap) / 2, (cc + ss - gap) / 2
    a = large**-0.5 if large > 0 else 0.0
    b = small**-0.5 if small > 1e-7 * large else 0.0
    x, y = math.cos(angle), math.sin(angle)
    return a * x * x + b * y * y, (a - b) * x * y, a * y * y + b * x * x


@compiled
def fit(
    signals: np.ndarray, first: int, pair: np.ndarray, mode: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """Give an atom's energy, and by channel its weights and its waves' amplitudes."""
    p, q, r = _whitening(pair)
    cosine, sine = pair[0], pair[1]
    weights = np.empty(len(signals), np.complex128)
    for channel in range(len(signals)):
        own, x, y = signals[channel, first : first + len(cosine)], 0.0, 0.0
        for t in range(len(own)):
            x += own[t] * cosine[t]
            y += own[t] * sine[t]
        weights[channel] = complex(p * x + q * y, -q * x - r * y)
    if mode != FREE_PHASE:
        total = 0j
        for weight in weights:
            total += weight if mode == AVERAGE else weight * weight
        angle = math.atan2(total.imag, total.real) / (1 if mode == AVERAGE else 2)
        along = complex(math.cos(angle), math.sin(angle))
        for channel in range(len(weights)):
            weights[channel] = (weights[channel] * along.conjugate()).real * along
    energy = 0.0
    for weight in weights:
        energy += weight.real**2 + weight.imag**2
    return energy, weights, _amplitudes(weights, p, q, r)


@compiled
def _amplitudes(weights: np.ndarray, p: float, q: float, r: float) -> np.ndarray:
    amplitudes = np.empty((2, len(weights)))
    for channel, weight in enumerate(weights):
        amplitudes[0, channel] = p * weight.real - q * weight.imag
        amplitudes[1, channel] = q * weight.real - r * weight.imag
    return amplitudes


@compiled
def add(
    signals: np.ndarray,
    first: int,
    pair: np.ndarray,
    amplitudes: np.ndarray,
    sign: float,
) -> None:
    """Add an atom, as far as it lies within the signals."""
    skipped = max(-first, 0)
    cosine, sine = pair[0, skipped:], pair[1, skipped:]
    for channel in range(len(signals)):
        own = signals[channel, first + skipped : max(first + pair.shape[1], 0)]
        a, b = sign * amplitudes[0, channel], sign * amplitudes[1, channel]
        for t in range(len(own)):
            own[t] += a * cosine[t] + b * sine[t]


@compiled
def describe(
    pair: np.ndarray, weights: np.ndarray, amplitudes: np.ndarray
) -> tuple[float, float]:
    """Give the peak to peak and the phase in the strongest channel."""
    strongest = 0
    for channel in range(len(weights)):
        if abs(weights[channel]) > abs(weights[strongest]):
            strongest = channel
    a, b = amplitudes[0, strongest], amplitudes[1, strongest]
    low = high = 0.0
    for t in range(pair.shape[1]):
        value = a * pair[0, t] + b * pair[1, t]
        low, high = min(low, value), max(high, value)
    return high - low, math.atan2(-b, a)


@compiled
def _climb(
    signals: np.ndarray, atom: np.ndarray, mode: int, slopes: np.ndarray
) -> float:
    """Give the energy, and its logarithm's slopes by centre, freq and log width."""
    first, pair = waves(atom[0], atom[1], atom[2], 0, signals.shape[1])
    energy, _, amplitudes = fit(signals, first, pair, mode)
    # What the atom leaves, as its cosine's and its sine's topographies see it.
    left = np.zeros(pair.shape)
    on_cosine, on_sine, aa, ab, bb = left[0], left[1], 0.0, 0.0, 0.0
    for channel in range(len(signals)):
        own = signals[channel, first : first + pair.shape[1]]
        a, b = amplitudes[0, channel], amplitudes[1, channel]
        aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
        for t in range(len(own)):
            on_cosine[t] += a * own[t]
            on_sine[t] += b * own[t]
    by_centre = by_freq = by_width = 0.0
    for t in range(pair.shape[1]):
        c, s, lag = pair[0, t], pair[1, t], first + t - atom[0]
        x, y = on_cosine[t] - aa * c - ab * s, on_sine[t] - ab * c - bb * s
        by_centre += lag * (x * c + y * s)
        by_width += lag * lag * (x * c + y * s)
        by_freq += lag * (y * c - x * s)
    scale = 4 * math.pi / energy if energy > 0 else 0.0
    slopes[0], slopes[1] = scale * by_centre / atom[2] ** 2, scale * by_freq
    slopes[2] = scale * by_width / atom[2] ** 2
    return energy


@compiled
def _confine(atom: np.ndarray, limits: np.ndarray) -> None:
    for i in range(3):
        atom[i] = min(max(atom[i], limits[i, 0]), limits[i, 1])
    edge = _SLOWEST / atom[2]
    if limits[1, 0] < limits[1, 1]:
        atom[1] = min(max(atom[1], edge), 0.5 - edge)


@compiled
def refine(
    signals: np.ndarray, atom: np.ndarray, limits: np.ndarray, mode: int
) -> None:
    """Move an atom to the nearest maximum of its energy, by quasi-Newton steps."""
    size = min(atom[2], signals.shape[1])
    # In these units, the curvature around an atom that fits exactly is one.
    units = np.array([size / math.tau**0.5, 1 / size / math.tau**0.5, 1.0])
    inverse, trial = np.eye(3), atom.copy()
    slopes, later, step, free = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3)
    _confine(atom, limits)
    energy, length = _climb(signals, atom, mode, slopes), 1.0
    for _ in range(_MAX_STEPS):
        for i in range(3):
            blocked = (
                atom[i] >= limits[i, 1] if slopes[i] > 0 else atom[i] <= limits[i, 0]
            )
            free[i] = 0.0 if blocked else units[i]
        gain = longest = 0.0
        for i in range(3):
            step[i] = 0.0
            for j in range(3 if free[i] else 0):
                step[i] += length * inverse[i, j] * slopes[j] * free[j]
            gain, longest = (
                gain + step[i] * slopes[i] * free[i],
                max(longest, abs(step[i])),
            )
        if not gain > _SMALL_GAIN:
            break
        shrink = min(2 * _LONGEST_STEP / longest, 1.0)
        for i in range(2):
            trial[i] = atom[i] + shrink * step[i] * units[i]
        trial[2] = atom[2] * math.exp(shrink * step[2])
        _confine(trial, limits)
        higher = _climb(signals, trial, mode, later)
        if not higher > energy:
            length = 0.3 * length * shrink
            continue
        for i in range(3):
            moved = trial[i] - atom[i] if i < 2 else math.log(trial[i] / atom[i])
            step[i] = moved / units[i] if free[i] else 0.0
            free[i] *= slopes[i] - later[i]
            atom[i], slopes[i] = trial[i], later[i]
        _learn(inverse, step, free)
        small, energy, length = higher < energy * (1 + _SMALL_GAIN), higher, 1.0
        if small:
            break


@compiled
def _learn(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> None:
    """Update an inverse Hessian by the BFGS formula."""
    mapped, curvature, weight = np.zeros(3), 0.0, 0.0
    for i in range(3):
        for j in range(3):
            mapped[i] += inverse[i, j] * change[j]
        curvature += step[i] * change[i]
        weight += mapped[i] * change[i]
    for i in range(3):
        for j in range(3):
            if curvature > 1e-12:
                both = (1 + weight / curvature) * step[i] * step[j]
                inverse[i, j] += (
                    both - step[i] * mapped[j] - mapped[i] * step[j]
                ) / curvature
            else:  # The slope has grown, so the next step can too.
                inverse[i, j] *= 2


@compiled
def take_out(
    signals: np.ndarray, atoms: np.ndarray, bounds: np.ndarray, mode: int
) -> tuple[np.ndarray, np.ndarray]:
    """Subtract given atoms in turn. Give their weights, and peak to peak and phase."""
    weights = np.empty((len(atoms), len(signals)), np.complex128)
    facts = np.empty((len(atoms), 2))
    for i in range(len(atoms)):
        first, pair = waves(
            atoms[i, 0], atoms[i, 1], atoms[i, 2], bounds[i, 0], bounds[i, 1]
        )
        _, own, amplitudes = fit(signals, first, pair, mode)
        add(signals, first, pair, amplitudes, -1.0)
        facts[i, 0], facts[i, 1] = describe(pair, own, amplitudes)
        for channel in range(len(own)):
            weights[i, channel] = own[channel]
    return weights, facts


@compiled
def add_up(
    signals: np.ndarray, atoms: np.ndarray, bounds: np.ndarray, weights: np.ndarray
) -> None:
    """Add atoms to the signals, which may hold only a part of them."""
    for i in range(len(atoms)):
        first, pair = waves(
            atoms[i, 0], atoms[i, 1], atoms[i, 2], bounds[i, 0], bounds[i, 1]
        )
        p, q, r = _whitening(pair)
        add(signals, first, pair, _amplitudes(weights[i], p, q, r), 1.0)
