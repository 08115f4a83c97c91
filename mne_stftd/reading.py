"""Open whatever was saved."""

from typing import Any

from .decomposition.parafac import PARAFAC
from .decomposition.parafac2 import PARAFAC2
from .decomposition.tucker import Tucker
from .decomposition.tucker3 import Tucker3
from .decomposition.validation.result import Validation
from .erbd.result import ERBD
from .fusion.correlation import BoldCorrelation
from .fusion.npls import NPLS
from .io.hdf5 import damaged, read_state
from .io.paths import FileName
from .io.result import Result
from .pursuit.mmp import MMP
from .source.hotelling import Hotelling
from .source.maps import SourceMaps
from .time_frequency.tensor import TFTensor

_CLASSES: tuple[type[Result], ...] = (
    PARAFAC,
    PARAFAC2,
    MMP,
    ERBD,
    NPLS,
    BoldCorrelation,
    Tucker,
    Tucker3,
    TFTensor,
    Validation,
    SourceMaps,
    Hotelling,
)


def read_stftd(fname: FileName) -> Any:
    """Read a result that its ``save`` method wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : object
        The model, tensor or other result, as it was saved.
    """
    kind, state = read_state(fname)
    for cls in _CLASSES:
        if kind == cls._KIND:
            try:
                return cls._from_state(state)
            except (KeyError, TypeError, ValueError) as error:
                raise damaged(fname, error) from error
    raise ValueError(
        f"{fname} holds a {kind}, which a newer mne-stftd saved. Upgrade to read it."
    )
