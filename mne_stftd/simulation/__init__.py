"""Signals whose truth is known, and the study of Mengelkamp, Weis and Husar."""

from .dipoles import add_background, moving_dipole, static_dipole
from .study import plot_study, run_study, score_atoms

__all__ = [
    "add_background",
    "moving_dipole",
    "plot_study",
    "run_study",
    "score_atoms",
    "static_dipole",
]
