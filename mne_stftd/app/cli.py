"""The ``mne-stftd`` command."""

import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .arguments import FLAGS_OF_ARGUMENTS, PROGRAM, parse_arguments

# The library raises these, with a remedy, for what a user can mend.
_USER_ERRORS = (ValueError, TypeError, RuntimeError, OSError, MemoryError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    args = parse_arguments(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A channel's name must not fail a finished run on a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    from . import single, study

    try:
        with _plain_warnings() as warned:
            if args.dipole_study is None:
                single.run(args, warned)
            else:
                study.run(args)
    except _USER_ERRORS as error:
        _tell("error", error)
        return 1
    except KeyboardInterrupt:
        _tell("error", "interrupted")
        return 130
    return 0


@contextmanager
def _plain_warnings() -> Iterator[list[str]]:
    """Print each warning once, as a line, and collect them for the report."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            _tell("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = show
        yield seen


def _tell(level: str, message: object) -> None:
    """Print a message on one line, with the flags for the arguments that it names."""
    text = " ".join(str(message).split())
    flags = [flag for name, flag in FLAGS_OF_ARGUMENTS.items() if name in text]
    hint = f" (See {'; '.join(flags)}.)" if flags else ""
    print(f"{PROGRAM}: {level}: {text}{hint}", file=sys.stderr)
