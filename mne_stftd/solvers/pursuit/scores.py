"""Keep each cell's products with the residual, and its score, up to date.

When an atom is subtracted, only the cells that overlap it change. They do so by the
product of two Gabor functions, which is known in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from . import FREE_PHASE, Least
from .gabor import compiled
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
    least_ptp: float
    least_energy: float

    @classmethod
    def empty(cls, grid: Grid, n_channels: int, mode: int, least: Least) -> "Scores":
        """Make room for a grid."""
        n_cells, n_frames = grid.cells[-1], len(grid.centres)
        return cls(
            np.empty((n_cells, 2, n_channels), np.float32),
            np.empty((n_cells, 2), np.float32),
            np.empty(n_cells, np.float32),
            np.empty(n_frames, np.float32),
            np.empty(n_frames),
            mode,
            float(least.ptp),
            float(least.energy),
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
        _rescore(grid, scores, frame, grid.cells[frame], grid.cells[frame + 1])


@compiled
def _rescore(grid: Grid, scores: Scores, frame: int, first: int, stop: int) -> None:
    products, gains, values = scores.products, scores.gains, scores.values
    least = scores.least_ptp**2 * scores.energies[frame] / 8
    least = _LEAST_SEEN * max(least, scores.least_energy)
    for cell in range(first, stop):
        xx = xy = yy = np.float32(0)
        for channel in range(products.shape[2]):
            x, y = products[cell, 0, channel], products[cell, 1, channel]
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        a, b = gains[cell, 0], gains[cell, 1]
        value = a * xx + b * yy
        if scores.mode != FREE_PHASE:
            value = (
                value + math.sqrt((a * xx - b * yy) ** 2 + 4 * a * b * xy * xy)
            ) / 2
        if least:
            strongest = np.float32(0)
            for channel in range(products.shape[2] if value >= least else 0):
                x, y = products[cell, 0, channel], products[cell, 1, channel]
                strongest = max(strongest, a * x * x + b * y * y)
            value = value if strongest >= least else 0.0
        values[cell] = value
    find_best(grid, scores, frame)


@compiled
def find_best(grid: Grid, scores: Scores, frame: int) -> None:
    """Note a frame's highest value."""
    scores.best[frame] = largest(
        scores.values[grid.cells[frame] : grid.cells[frame + 1]]
    )


@compiled
def largest(values: np.ndarray) -> float:
    """Give the maximum of values that are not negative."""
    # Their bits are ordered alike, and integers can be compared many at a time.
    bits, top = values.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        top = max(top, bits[i])
    return float(np.int32(top).view(np.float32))


@compiled
def subtract(
    grid: Grid, scores: Scores, atom: np.ndarray, amplitudes: np.ndarray, length: int
) -> None:
    """Update the cells for the loss of an atom, as if the signal had no ends."""
    centre, width = atom[0], max(atom[2], 1e-3)
    own, halves = math.pi / width**2, (amplitudes / 2).astype(np.float32)
    for scale in range(len(grid.widths)):
        other, size = math.pi / grid.widths[scale] ** 2, grid.sizes[scale]
        both, begin = own + other, grid.starts[scale]
        if not both:
            continue
        area = math.sqrt(math.pi / both) if atom[2] else 1.0
        centres = grid.centres[begin : grid.starts[scale + 1]]
        norms = (
            max(min(width / 2**0.5, length), 1)
            * scores.energies[begin + len(centres) // 2]
        )
        room = math.log(area / math.sqrt(norms) / NEGLIGIBLE)
        if room <= 0:
            continue
        decay = own * other / both
        reach = math.sqrt(room / decay)
        for frame in range(
            begin + np.searchsorted(centres, centre - reach),
            begin + np.searchsorted(centres, centre + reach),
        ):
            gap = centre - grid.centres[frame]
            spread = math.sqrt(max(room - decay * gap**2, 0.0) * both) / math.pi
            count = grid.cells[frame + 1] - grid.cells[frame]
            first, stop = count, 0
            # A real, sampled atom has a mirror image and aliases. A Dirac is them all.
            for image in range(6 if atom[2] else 1):
                sign, alias = 1 - 2 * (image % 2), (image // 2 + 1) % 3 - 1
                freq = sign * atom[1] + alias
                low = int(max(np.ceil((freq - spread - grid.lowest[frame]) * size), 0))
                high = int(
                    min(
                        np.floor((freq + spread - grid.lowest[frame]) * size) + 1, count
                    )
                )
                if low >= high:
                    continue
                first, stop = min(first, low), max(stop, high)
                start = grid.lowest[frame] + low / size
                off, steep = start - freq, math.pi**2 / both
                phase = alias * centre - gap * (freq * other + start * own) / both
                value = area * np.exp(
                    complex(-decay * gap**2 - steep * off**2, math.tau * phase)
                )
                ratio = np.exp(
                    complex(
                        -steep * (2 * off + 1 / size) / size,
                        -math.tau * gap * own / both / size,
                    )
                )
                cells = scores.products[
                    grid.cells[frame] + low : grid.cells[frame] + high
                ]
                _take(
                    cells,
                    halves,
                    sign,
                    value * (1 if atom[2] else 2),
                    ratio,
                    math.exp(-2 * steep / size**2),
                )
            if first < stop:
                _rescore(
                    grid,
                    scores,
                    frame,
                    grid.cells[frame] + first,
                    grid.cells[frame] + stop,
                )


@compiled
def _take(
    cells: np.ndarray,
    halves: np.ndarray,
    sign: int,
    value: complex,
    ratio: complex,
    change: float,
) -> None:
    """Subtract a Gaussian along frequency, times each channel's complex amplitude."""
    for k in range(len(cells)):
        x, y = np.float32(value.real), np.float32(value.imag)
        u, v = np.float32(sign * y), np.float32(sign * x)
        for channel in range(cells.shape[2]):
            cells[k, 0, channel] -= x * halves[0, channel] + u * halves[1, channel]
        for channel in range(cells.shape[2]):
            cells[k, 1, channel] -= y * halves[0, channel] - v * halves[1, channel]
        value *= ratio
        ratio = complex(ratio.real * change, ratio.imag * change)
