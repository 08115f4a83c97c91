"""Find the real recordings, for tests and benchmarks alike."""

import os
from pathlib import Path

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


def data_folder():
    """Give the folder of real recordings, which may not exist."""
    return Path(os.environ.get("MNE_STFTD_DATA") or DEFAULT_FOLDER).expanduser()
