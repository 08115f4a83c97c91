"""The single dipole that explains a topography best."""

from typing import NamedTuple

import numpy as np

# The places that are tried in a sphere of radius 1: a grid with this step, as far out
# as the cortex lies below the scalp, and down to the level of the cerebellum.
_STEP, _MAX_RADIUS, _LOWEST = 0.1, 0.72, -0.3


class DipoleFits(NamedTuple):
    """One dipole for each topography."""

    sources: np.ndarray
    """Their indices among the places that were tried."""
    moments: np.ndarray
    """(n_topographies, n_directions)."""
    explained: np.ndarray
    """The share of each topography's sum of squares."""


def scan_dipoles(gains: np.ndarray, topographies: np.ndarray) -> DipoleFits:
    """Try each source of (n_channels, n_sources, n_directions) on each column."""
    by_source = gains.swapaxes(0, 1)
    grams = by_source.swapaxes(1, 2) @ by_source
    # MEG cannot see a radial dipole. A trace of a ridge keeps that direction at zero.
    ridge = 1e-8 * np.trace(grams, axis1=1, axis2=2) + np.finfo(float).tiny
    inverses = np.linalg.inv(grams + ridge[:, None, None] * np.eye(gains.shape[2]))
    # For gains G and a topography a, the moment m = (GᵀG)⁻¹ Gᵀa explains mᵀ Gᵀa.
    products = np.tensordot(gains, topographies, (0, 0))
    moments = inverses @ products
    explained = np.sum(moments * products, axis=1)
    best, columns = explained.argmax(axis=0), np.arange(topographies.shape[1])
    shares = explained[best, columns] / np.sum(topographies**2, axis=0)
    return DipoleFits(best, moments[best, :, columns], shares)


def sphere_gains(positions: np.ndarray) -> np.ndarray:
    """Give rough EEG gains, which tell a dipolar map from others without a head model.

    The head is a homogeneous sphere through the (n_channels, 3) ``positions``.
    """
    # |r - centre|² = radius² is linear in the centre, and in radius² - |centre|².
    design = np.c_[2 * positions, np.ones(len(positions))]
    centre = np.linalg.lstsq(design, np.sum(positions**2, axis=1))[0][:3]
    electrodes = positions - centre
    electrodes /= np.linalg.norm(electrodes, axis=1, keepdims=True)
    axis = _STEP * np.arange(-10, 11)
    grid = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    inside = (np.linalg.norm(grid, axis=1) <= _MAX_RADIUS) & (
        grid[:, 2] > _LOWEST - 1e-9
    )
    # The potential on the surface, in closed form (Brody et al. 1973).
    electrodes = electrodes.astype(np.float32)
    r = electrodes[:, None]
    d = r - grid[inside].astype(np.float32)
    distance = np.sqrt(np.einsum("csx,csx->cs", d, d))[..., None]
    along = np.einsum("cx,csx->cs", electrodes, d)[..., None]
    return 2 * d / distance**3 + (r + d / distance) / (distance + along)
