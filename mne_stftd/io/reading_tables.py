"""Read a table of numbers, however a program or a spreadsheet saved it."""

import csv
import re
from pathlib import Path

import numpy as np

_MISSING = {"", "n/a", "na", "nan"}


def read_numbers(path: Path) -> tuple[np.ndarray, list[str] | None]:
    """Give (n_rows, n_columns) with NaN where a value is missing, and any header."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).splitlines(), 1)
        if not line.startswith("#")
    ]
    while lines and not lines[-1][1].strip(" \t,;"):
        lines.pop()
    while lines and not lines[0][1].strip(" \t,;"):
        lines.pop(0)
    if not lines:
        raise ValueError(f"{path.name} is empty.")
    numbers, texts = zip(*lines, strict=True)
    mark = next((own for own in "\t;," if own in texts[0]), None)
    if mark is None and path.suffix.lower() not in (".tsv", ".csv"):
        rows = [text.split() for text in texts]
    else:
        rows = list(csv.reader(texts, delimiter=mark or "\t"))
    width = len(rows[0])
    # In a single column a blank line is a missing value, and otherwise nothing.
    cells = [
        (number, [cell.strip() for cell in row] or [""])
        for number, row in zip(numbers, rows, strict=True)
        if row or width == 1
    ]
    names = None
    first = [_number(cell) for cell in cells[0][1]]
    # pandas heads unnamed columns with their indices.
    if None in first or (width > 1 and cells[0][1] == list(map(str, range(width)))):
        names = cells.pop(0)[1]
    values = np.empty((len(cells), width))
    for row, (number, own) in zip(values, cells, strict=True):
        if len(own) != width:
            raise ValueError(
                f"Line {number} of {path.name} has {len(own)} values, and the first "
                f"has {width}. Remove any title, and give each row all columns."
            )
        if wrong := [cell for cell in own if _number(cell) is None]:
            raise ValueError(
                f"Line {number} of {path.name} has {wrong[0]!r}, which is not a "
                "number. Keep only columns of numbers, with n/a where one is missing."
            )
        row[:] = [_number(cell) for cell in own]
    if names is None:
        return values, None
    # A column without a name is an index that pandas wrote, or a trailing separator.
    named = [bool(name) for name in names]
    return values[:, named], [name for name in names if name]


def read_text(path: Path) -> str:
    """Decode a file as Unix or Windows programs write it."""
    content = path.read_bytes()
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _number(cell: str) -> float | None:
    if cell.lower() in _MISSING:
        return np.nan
    try:
        return float(re.sub(r"^([-+]?\d*),(\d+([eE].*)?)$", r"\1.\2", cell))
    except ValueError:
        return None
