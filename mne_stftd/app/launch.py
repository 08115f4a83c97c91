"""Tell whether this process is the command, before anything heavy is imported."""

import sys
from pathlib import PurePath

PROGRAM = "mne-stftd"


def is_the_command() -> bool:
    """Whether Python was started as ``mne-stftd`` or as ``-m mne_stftd``."""
    if sys.argv[:1] == ["-m"]:
        return sys.orig_argv[-len(sys.argv) :][:1] == ["mne_stftd"]
    return bool(sys.argv) and PurePath(sys.argv[0]).name in (PROGRAM, f"{PROGRAM}.exe")
