"""What every result can do: be saved, be copied and describe itself."""

from abc import ABC, abstractmethod
from copy import deepcopy
from html import escape
from typing import Any, Self

from .hdf5 import State, write_state
from .paths import FileName
from .tables import facts_to_html


class Result(ABC):
    """The base of every object that :func:`mne_stftd.read_stftd` can return."""

    _KIND: str
    """The name under which it is saved, which a user's subclass inherits."""

    def save(self, fname: FileName, *, overwrite: bool = False) -> None:
        """Save to a file that :func:`mne_stftd.read_stftd` opens.

        Parameters
        ----------
        fname : path-like
            The file, whose name must end in ``-stftd.h5`` or ``_stftd.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        write_state(fname, self._KIND, self._to_state(), overwrite=overwrite)

    def copy(self) -> Self:
        """Copy the object.

        Returns
        -------
        copy : same type
            A copy that shares nothing with the original.
        """
        return deepcopy(self)

    @abstractmethod
    def add_to_report(self, report: Any, *, title: str = "") -> None:
        """Add a section to an ``mne.Report``."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._headline()}>"

    def _repr_html_(self) -> str:
        return f"<b>{escape(type(self).__name__)}</b>{facts_to_html(self._facts())}"

    @abstractmethod
    def _headline(self) -> str:
        """Describe the object in a line."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """Describe the object in a few named values, for notebooks and reports."""

    @abstractmethod
    def _to_state(self) -> State:
        """Give a tree of JSON values and arrays."""

    @classmethod
    @abstractmethod
    def _from_state(cls, state: State) -> Self:
        """Invert :meth:`_to_state`."""
