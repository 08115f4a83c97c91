"""Keep each cell's products with the residual, and its score, up to date.

When an atom is subtracted, only the cells that overlap it change. They do so by the
product of two Gabor functions, which is known in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from . import FREE_PHASE
from .gabor import compiled, inlined
from .grid import WINDOW_REACH, Grid

NEGLIGIBLE = 1e-3
"""Cells that overlap an atom by less than this are not updated."""
# Errors in a sine of almost no norm must not be blown up.
_LEAST_NORM = 0.1
# A cell sees as little as this share of the energy of an atom beside it.
_LEAST_SEEN = 0.6


class Scores(NamedTuple):
    """The state of a search."""

    products: np.ndarray
    """As (n_cells, 2, n_channels): with the cosine, and with minus the sine."""
    gains: np.ndarray
    """As (n_cells, 2): the inverse squared norms of those waves."""
    values: np.ndarray
    best: np.ndarray
    """Each frame's highest value."""
    energies: np.ndarray
    """The squared norm of each frame's window, within the signal."""
    mode: int
    least_energy: float
    """What an atom must have in its strongest channel, or be passed over."""

    @classmethod
    def empty(
        cls, grid: Grid, n_channels: int, mode: int, least_energy: float
    ) -> "Scores":
        """Make room for a grid."""
        n_cells, n_frames = grid.cells[-1], len(grid.centres)
        return cls(
            np.empty((n_cells, 2, n_channels), np.float32),
            np.empty((n_cells, 2), np.float32),
            np.empty(n_cells, np.float32),
            np.empty(n_frames, np.float32),
            np.empty(n_frames),
            mode,
            float(least_energy),
        )


@compiled
def fold(
    samples: np.ndarray,
    grid: Grid,
    scale: int,
    frames: np.ndarray,
    energies: np.ndarray,
) -> np.ndarray:
    """Window (n_samples, n_channels), shift it down in frequency, and wrap it round."""
    width, size = grid.widths[scale], grid.sizes[scale]
    folded = np.zeros((len(frames), size, samples.shape[1]), np.complex64)
    decay, change = math.pi / width**2, math.exp(-2 * math.pi / width**2)
    for i, frame in enumerate(frames):
        centre = grid.centres[frame]
        first = int(max(np.ceil(centre - WINDOW_REACH * width), 0))
        stop = int(min(np.floor(centre + WINDOW_REACH * width) + 1, len(samples)))
        lag, turn = first - centre, -2j * math.pi * grid.lowest[frame]
        value = np.exp(turn * lag - decay * lag**2)
        ratio, energy = np.exp(turn - decay * (2 * lag + 1)), 0.0
        place = (first - int(centre)) % size
        for t in range(first, stop):
            x, y = np.float32(value.real), np.float32(value.imag)
            for channel in range(samples.shape[1]):
                own = samples[t, channel]
                folded[i, place, channel] += complex(x * own, y * own)
            energy += value.real**2 + value.imag**2
            value *= ratio
            ratio = complex(ratio.real * change, ratio.imag * change)
            place = place + 1 if place + 1 < size else 0
        energies[frame] = energy
    return folded


@compiled
def store(
    spectra: np.ndarray, grid: Grid, scores: Scores, scale: int, frames: np.ndarray
) -> None:
    """Keep the folded frames' spectra, as (n_frames, size, n_channels)."""
    width, size, products = grid.widths[scale], grid.sizes[scale], scores.products
    for i, frame in enumerate(frames):
        gain = 2 / scores.energies[frame] * (grid.handicap if width == np.inf else 1)
        turn, value = np.exp(2j * math.pi * (grid.centres[frame] % 1) / size), 1 + 0j
        for cell in range(grid.cells[frame], grid.cells[frame + 1]):
            k, shift = cell - grid.cells[frame], np.complex64(value)
            for channel in range(products.shape[2]):
                own = spectra[i, k, channel] * shift
                products[cell, 0, channel], products[cell, 1, channel] = (
                    own.real,
                    own.imag,
                )
            value *= turn
            # Near no frequency or the highest, the cosine takes the sine's norm.
            freq = grid.lowest[frame] + k / size
            cycles = min(freq, 0.5 - freq) * min(width, scores.energies[frame] * 1.41)
            share = math.exp(-2 * math.pi * cycles**2) if cycles < 1.2 else 0.0
            scores.gains[cell, 0] = gain / (1 + share)
            scores.gains[cell, 1] = gain / max(1 - share, _LEAST_NORM)
        first, stop = grid.cells[frame], grid.cells[frame + 1]
        least = _LEAST_SEEN * scores.least_energy
        _rescore(products, scores.gains, scores.values, first, stop, scores.mode, least)
        scores.best[frame] = largest(scores.values.view(np.int32), first, stop)


@inlined
def _rescore(
    products: np.ndarray,
    gains: np.ndarray,
    values: np.ndarray,
    first: int,
    stop: int,
    mode: int,
    least: float,
) -> None:
    for cell in range(np.uint64(first), np.uint64(stop)):
        xx = xy = yy = np.float32(0)
        for channel in range(products.shape[2]):
            x, y = products[cell, 0, channel], products[cell, 1, channel]
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        a, b = gains[cell, 0], gains[cell, 1]
        value = a * xx + b * yy
        if mode != FREE_PHASE:
            gap = a * xx - b * yy
            value = (
                value + np.sqrt(gap * gap + np.float32(4) * a * b * xy * xy)
            ) * np.float32(0.5)
        if least:
            strongest = np.float32(0)
            for channel in range(products.shape[2] if value >= least else 0):
                x, y = products[cell, 0, channel], products[cell, 1, channel]
                strongest = max(strongest, a * x * x + b * y * y)
            value *= np.float32(strongest >= least)
        values[cell] = value


@inlined
def largest(bits: np.ndarray, first: int, stop: int) -> float:
    """Give the maximum of floats that are not negative, from their view as integers."""
    # Those are ordered alike, and can be compared many at a time.
    top = np.int32(0)
    for i in range(np.uint64(first), np.uint64(stop)):
        top = np.int32(max(top, bits[i]))
    return float(np.int32(top).view(np.float32))


@compiled
def subtract(
    grid: Grid, scores: Scores, atom: np.ndarray, amplitudes: np.ndarray, length: int
) -> None:
    """Update the cells for the loss of an atom, as if the signal had no ends."""
    # Bare arrays, as each use of a tuple or a slice would count references.
    products, gains, values, best, energies, mode, least_energy = scores
    least = _LEAST_SEEN * least_energy
    widths, sizes, starts, centres, lowest, cells, _ = grid
    centre, freq, width, dirac = atom[0], atom[1], max(atom[2], 1e-3), not atom[2]
    own, bits = math.pi / width**2, values.view(np.int32)
    halves = (amplitudes / 2).astype(np.float32)
    for scale in range(len(widths)):
        other, size = math.pi / widths[scale] ** 2, sizes[scale]
        both, begin, end = own + other, starts[scale], starts[scale + 1]
        if not both:
            continue
        area = 1.0 if dirac else math.sqrt(math.pi / both)
        norms = max(min(width / 2**0.5, length), 1) * energies[(begin + end) // 2]
        room = math.log(area / math.sqrt(norms) / NEGLIGIBLE)
        if room <= 0:
            continue
        decay, steep = own * other / both, math.pi**2 / both
        reach, change = math.sqrt(room / decay), math.exp(-2 * steep / size**2)
        first = begin + np.searchsorted(centres[begin:end], centre - reach)
        for frame in range(
            first, begin + np.searchsorted(centres[begin:end], centre + reach)
        ):
            gap, base, count = (
                centre - centres[frame],
                cells[frame],
                cells[frame + 1] - cells[frame],
            )
            spread = math.sqrt(max(room - decay * gap**2, 0.0) / steep)
            changed_from, changed_to = count, 0
            # A real, sampled atom has a mirror image and aliases. A Dirac is them all.
            for image in range(1 if dirac else 6):
                sign, alias = 1 - 2 * (image % 2), (image // 2 + 1) % 3 - 1
                middle = sign * freq + alias
                low = int(max(np.ceil((middle - spread - lowest[frame]) * size), 0))
                high = int(
                    min(np.floor((middle + spread - lowest[frame]) * size) + 1, count)
                )
                if low >= high:
                    continue
                changed_from, changed_to = min(changed_from, low), max(changed_to, high)
                start = lowest[frame] + low / size
                off = start - middle
                phase = alias * centre - gap * (middle * other + start * own) / both
                value = (
                    area * (1 + dirac) * _polar(-decay * gap**2 - steep * off**2, phase)
                )
                ratio = _polar(
                    -steep * (2 * off + 1 / size) / size, -gap * own / both / size
                )
                for cell in range(np.uint64(base + low), np.uint64(base + high)):
                    x, y = np.float32(value.real), np.float32(value.imag)
                    u, v = np.float32(sign * y), np.float32(sign * x)
                    for c in range(products.shape[2]):
                        products[cell, 0, c] -= x * halves[0, c] + u * halves[1, c]
                    for c in range(products.shape[2]):
                        products[cell, 1, c] -= y * halves[0, c] - v * halves[1, c]
                    value *= ratio
                    ratio = complex(ratio.real * change, ratio.imag * change)
            if changed_from < changed_to:
                _rescore(
                    products,
                    gains,
                    values,
                    base + changed_from,
                    base + changed_to,
                    mode,
                    least,
                )
                best[frame] = largest(bits, base, base + count)


@inlined
def _polar(logarithm: float, turns: float) -> complex:
    size, angle = math.exp(logarithm), math.tau * (turns - np.floor(turns + 0.5))
    return complex(size * math.cos(angle), size * math.sin(angle))
