"""Space-time-frequency decomposition of EEG and MEG for MNE-Python."""

from ._version import __version__
from .accessor import install_accessor as _install_accessor
from .decomposition.parafac import PARAFAC
from .reading import read_stftd
from .time_frequency.compute import compute_tensor
from .time_frequency.tensor import TFTensor

__all__ = ["PARAFAC", "TFTensor", "__version__", "compute_tensor", "read_stftd"]

_install_accessor()
