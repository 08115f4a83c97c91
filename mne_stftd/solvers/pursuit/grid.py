"""The coarse grid on which atoms are sought, and its products with a signal."""

from dataclasses import dataclass
from math import ceil, inf, log2
from typing import NamedTuple

import numpy as np
from scipy import fft

NARROWEST = 2.0
"""In samples. Anything narrower is left to the Dirac atoms."""
WINDOW_REACH = 1.5

_FIRST_WIDTH = 4.0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Dictionary:
    """The atoms that may be chosen."""

    freqs: tuple[float, float] = (0.0, 0.5)
    widths: tuple[float, float] | None = (NARROWEST, inf)
    """The limits of the Gabor atoms, or None if there are to be none."""
    dirac: bool = True
    fourier: float = 1.0
    """The share of its energy with which a Fourier atom competes. Zero is none."""
    steps: tuple[float, float] | None = None
    """The time and frequency steps of a fixed grid, on which the atoms then stay."""

    def limits(self, length: int) -> np.ndarray:
        """Give the lowest and highest centre, freq and width of a Gabor atom."""
        low, high = self.widths or (NARROWEST, NARROWEST)
        return np.array(
            [(0, length - 1), self.freqs, (low, max(min(high, length), low))], float
        )

    def scales(self, length: int) -> list[float]:
        """Give widths so close that any other is within a factor of 1.41 of one."""
        if self.widths is None:
            return []
        low, high = self.limits(length)[2]
        low = min(max(low, _FIRST_WIDTH / 2**0.5), high)
        count = max(ceil(log2(high / low) - 1e-9), 1)
        return (low * (high / low) ** ((np.arange(count) + 0.5) / count)).tolist()

    def n_cells(self, length: int) -> float:
        """Estimate the size of the grid."""
        band = 2 * (self.freqs[1] - self.freqs[0])
        each = 2 * band if self.steps is None else band / 2 / np.prod(self.steps)
        return length * (each * len(self.scales(length)) + bool(self.fourier))


class Grid(NamedTuple):
    """Frames, each of one width and centre, with a run of cells along frequency."""

    widths: np.ndarray
    sizes: np.ndarray
    """For each width, the inverse of the step in frequency."""
    starts: np.ndarray
    """For each width its first frame, and then the number of frames."""
    centres: np.ndarray
    lowest: np.ndarray
    """The frequency of each frame's first cell."""
    cells: np.ndarray
    """For each frame its first cell, and then the number of cells."""
    handicap: float
    """The factor on the scores of Fourier atoms."""

    @classmethod
    def lay(cls, dictionary: Dictionary, length: int, offset: int) -> "Grid":
        """Cover a signal, with frames that any other at its ``offset`` shares."""
        (low, high), fixed = dictionary.freqs, dictionary.steps
        widths = dictionary.scales(length) + [inf] * bool(dictionary.fourier)
        sizes, centres, lowest, counts = [], [], [], []
        shifts: np.ndarray | float
        for width in widths:
            if width == inf:
                size, own, shifts = (
                    fft.next_fast_len(2 * length),
                    np.r_[(length - 1) / 2],
                    0.0,
                )
            else:
                hop = fixed[0] if fixed else max(round(width / 2), 1)
                size = (
                    max(round(1 / fixed[1]), 2)
                    if fixed
                    else fft.next_fast_len(ceil(2 * width))
                )
                numbers = np.arange(
                    ceil(offset / hop), (offset + length - 1) // hop + 1
                )
                own = numbers * hop - offset if len(numbers) else np.r_[length // 2]
                # No two frames share their frequencies, so that none is preferred.
                shifts = 0.0 if fixed else np.resize(numbers * _GOLDEN % 1, len(own))
            first = (np.ceil(low * size - shifts - 1e-9) + shifts) / size + 0.0 * own
            first = np.where(first > high, (low + high) / 2, first)
            sizes.append(size)
            centres.append(own)
            lowest.append(first)
            counts.append(((high - first) * size + 1e-9).astype(int) + 1)
        return cls(
            np.array(widths, float),
            np.array(sizes, np.int64),
            np.cumsum([0, *map(len, centres)], dtype=np.int64),
            np.concatenate([np.empty(0), *centres]),
            np.concatenate([np.empty(0), *lowest]),
            np.cumsum(np.concatenate([[0], *counts]), dtype=np.int64),
            float(dictionary.fourier),
        )
