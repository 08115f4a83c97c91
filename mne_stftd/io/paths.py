"""Write files so that a failure never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FileName = str | os.PathLike[str]


def as_path(fname: FileName) -> Path:
    """Give a file name as a path, with ``~`` expanded."""
    if not isinstance(fname, str | os.PathLike):
        raise TypeError(f"fname must be a path, got {type(fname).__name__}.")
    return Path(fname).expanduser()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path, which takes the place of ``path`` if all goes well."""
    ending = "".join(path.suffixes[-2:]) if path.suffix == ".gz" else path.suffix
    temporary = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{ending}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
