"""Log lines, warnings and progress bars, all under MNE's ``verbose``."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import mne

Item = TypeVar("Item")
Verbosity = bool | str | int | None

logger = mne.utils.logger


def warn(message: str) -> None:
    """Raise a RuntimeWarning that points at the user's own line."""
    mne.utils.warn(message, module="mne_stftd", ignore_namespaces=("mne", "mne_stftd"))


def progress(items: Sequence[Item], label: str) -> Iterator[Item]:
    """Iterate with a progress bar, which appears only if the work proves long."""
    yield from mne.utils.ProgressBar(items, mesg=label, delay=2.0)


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join items with commas, and count those beyond ``limit``."""
    words = [str(item) for item in items]
    if len(words) > limit:
        return f"{', '.join(words[:limit])} and {len(words) - limit} more"
    return ", ".join(words)


def counted(number: int, noun: str) -> str:
    """Give a number with its noun, such as "1 atom" or "3 atoms"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
