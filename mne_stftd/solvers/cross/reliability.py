"""The chance that an atom comes back in another recording like this one.

To come back is to have a partner whose peak lies within the atom's band, and whose map
correlates at 0.85 or more, which Lorenzo-Seva and ten Berge (2006) call fair agreement.

A map's error follows from how far blocks of time disagree. Each block asks for a small
change of the map, and the squares of these add up to its variance. That takes no refit.
"""

import numpy as np

from .extraction import Extraction


def source_errors(patterns: np.ndarray, block_steps: np.ndarray) -> np.ndarray:
    """Give the expected 1 - r between each source's pattern and the true one."""
    # If the filters become (I + D) W, the patterns become about (I - D)ᵀ A.
    return _decorrelation(block_steps.swapaxes(1, 2) @ patterns, patterns)


def atom_error(
    atom: Extraction, spectra: np.ndarray, patterns: np.ndarray, block_steps: np.ndarray
) -> float:
    """Give the expected 1 - r between an atom's map and the true one."""
    # The map is a regression on the atom's signal. A block moves it through its own
    # noise, and by changing the filter. That lets other sources into the signal, each
    # of which counts by its power in the atom's band.
    leaks = atom.filter @ block_steps * (spectra @ atom.gain) / atom.power
    changes = (atom.block_patterns + leaks) @ patterns
    return float(_decorrelation(changes, atom.pattern @ patterns))


def peak_reliability(error: float, z: float, snr_db: float) -> float:
    """Give the chance that a peak comes back."""
    # A regression with the complementary log-log link, on 1,138 rhythms in alternate
    # stretches of the recordings that doc/validation.md names.
    return _chance(-3.98 - 0.54 * np.log(error) + 0.34 * np.log(z * snr_db))


def source_reliability(errors: np.ndarray) -> np.ndarray:
    """Give the chance that each source's pattern comes back."""
    # Likewise, on 405 sources that were artifacts.
    return np.array([_chance(-0.72 - 0.26 * np.log(error)) for error in errors])


def _chance(score: float) -> float:
    return float(-np.expm1(-np.exp(score)))


def _decorrelation(changes: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Give half the squared angle by which (n_blocks, ..., n_channels) turn maps."""
    # Centring takes a reference away, but would leave two channels nothing to turn.
    if maps.shape[-1] > 2:
        maps = maps - maps.mean(axis=-1, keepdims=True)
        changes = changes - changes.mean(axis=-1, keepdims=True)
    sizes = np.vecdot(maps, maps) + np.finfo(float).eps
    across = np.vecdot(changes, changes) - np.vecdot(changes, maps) ** 2 / sizes
    return np.maximum(across.sum(axis=0) / sizes / 2, np.finfo(float).eps)
