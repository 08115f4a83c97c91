"""The saved file: a versioned tree of JSON values and arrays, in HDF5."""

import json
from pathlib import Path
from typing import Any

import h5io
import h5py
import numpy as np

from .._version import __version__
from .migrations import migrate
from .paths import FileName, as_path, replacing

FORMAT_VERSION = 3

_TITLE = "mne_stftd"
_ENDINGS = ("-stftd.h5", "_stftd.h5")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ARRAY_KEY = "__array__"
# For other node types h5io would unpickle tables or import the classes they name.
_PLAIN_NODES = {"dict", "int", "ndarray", "unicode"}

State = dict[str, Any]


def write_state(fname: FileName, kind: str, state: State, *, overwrite: bool) -> None:
    """Save a result's state under the name of its class."""
    path = as_path(fname)
    if not path.name.endswith(_ENDINGS):
        raise ValueError(
            f"The file name must end in {' or '.join(_ENDINGS)}, got {path.name!r}."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    arrays: dict[str, np.ndarray] = {}

    def set_apart(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"A {type(value).__name__} cannot be saved.")
        name = str(len(arrays))
        arrays[name] = value
        return {_ARRAY_KEY: name}

    content = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "kind": kind,
        "state": json.dumps(state, default=set_apart),
        "arrays": arrays,
    }
    with replacing(path) as temporary:
        h5io.write_hdf5(temporary, content, title=_TITLE)


def read_state(fname: FileName) -> tuple[str, State]:
    """Give the kind of a saved result and its state, in today's format."""
    path = as_path(fname)
    with path.open("rb") as file:
        if not _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE))):
            raise _foreign(path, "is not an HDF5 file")
    try:
        with h5py.File(path, "r") as file:
            version = _read_version(file)
            plain = version is not None and _holds_only_plain_nodes(file[_TITLE])
    except (OSError, KeyError, RuntimeError) as error:
        raise damaged(path, error) from error
    if version is not None and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} was saved by a newer mne-stftd, in format {version}. Version "
            f"{__version__} reads formats up to {FORMAT_VERSION}: upgrade it."
        )
    if not plain:
        raise _foreign(path, "is an HDF5 file of another program")
    try:
        content = h5io.read_hdf5(path, title=_TITLE)
        state = json.loads(
            content["state"],
            object_hook=lambda node: (
                content["arrays"][node[_ARRAY_KEY]]
                if node.keys() == {_ARRAY_KEY}
                else node
            ),
        )
        return content["kind"], migrate(
            content["kind"], state, content["format_version"]
        )
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise damaged(path, error) from error


def damaged(path: FileName, cause: Exception) -> ValueError:
    """Make the error for a file that is ours but cannot be read whole."""
    return ValueError(
        f"{path} is truncated or damaged. Copy it again, or save the result anew. "
        f"({type(cause).__name__}: {cause})"
    )


def _foreign(path: Path, fact: str) -> ValueError:
    return ValueError(
        f"{path} {fact}, not a result saved by mne-stftd. Those have names that end "
        f"in {' or '.join(_ENDINGS)}."
    )


def _read_version(file: h5py.File) -> int | None:
    node = file.get(f"{_TITLE}/key_format_version")
    return None if node is None else int(np.ravel(node)[0])


def _holds_only_plain_nodes(group: h5py.Group) -> bool:
    titles = [group.attrs["TITLE"]]
    group.visititems(lambda _, node: titles.append(node.attrs["TITLE"]))
    return set(titles) <= _PLAIN_NODES
