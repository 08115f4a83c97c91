"""What the figures of signed atoms need to know. It imports no Matplotlib."""

from typing import NamedTuple

import numpy as np

NO_RHYTHM = "No rhythm stands out of the background."


class AtomView(NamedTuple):
    """One atom, in SI units. Its spectra and its course are those at ``channel``."""

    atom: int
    title: str
    channel: int
    topography: np.ndarray
    """Its root mean square at each channel, with the sign."""
    peak_freq: float
    reliability: float
    spectrum: np.ndarray
    background: np.ndarray | None
    """None for a whole source."""
    in_band: np.ndarray
    course: np.ndarray


class Waveform(NamedTuple):
    """An atom's share of one channel, and that channel as it was recorded."""

    channel: int
    times: np.ndarray
    signal: np.ndarray
    recorded: np.ndarray


class DipoleView(NamedTuple):
    """A dipole in the head frame, and all the places that were tried."""

    position: np.ndarray
    orientation: np.ndarray
    gof: float
    places: np.ndarray
