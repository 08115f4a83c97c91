"""The folder and the files that a run writes."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..utils.messages import listing


def claim(paths: Sequence[Path], *, overwrite: bool) -> None:
    """Make sure before any long work that files of one folder can be written."""
    folder = paths[0].parent
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(
            f"OUT must be a folder, but {folder} is a file. To fit several "
            "recordings together, use --join."
        )
    if not overwrite and (taken := [path.name for path in paths if path.exists()]):
        raise FileExistsError(
            f"{folder} already holds {listing(taken)}. Pass --overwrite to replace "
            "them."
        )
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"{folder} cannot be written to. Choose another OUT.")
