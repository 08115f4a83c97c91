"""Options from a TOML file."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

from ..io.text import read_text
from .options import ANALYSES, OPTIONS, Option

Values = dict[str, Any]


def read_config(path: Path) -> tuple[Values, dict[str, Values]]:
    """Give the options for all analyses, and those of each one's own table."""
    try:
        content = tomllib.loads("\n".join(read_text(path).splitlines()))
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path.name} is not valid TOML: {error}. Text needs straight quotes, a "
            "decimal needs a point, and a Windows path needs single quotes"
        ) from error
    tables = {name: own for name, own in content.items() if isinstance(own, dict)}
    if unknown := [name for name in tables if name not in ANALYSES]:
        raise ValueError(
            f"{path.name} has the table [{unknown[0]}], which is none of "
            f"{', '.join(ANALYSES)}"
        )
    shared = {key: own for key, own in content.items() if key not in tables}
    return _read(shared, None, path), {
        name: _read(own, name, path) for name, own in tables.items()
    }


def _read(table: Values, analysis: str | None, path: Path) -> Values:
    values = {}
    for key, value in table.items():
        name = key.strip().lower().lstrip("-").replace("-", "_")
        if name not in OPTIONS:
            near = difflib.get_close_matches(name, OPTIONS, 1)
            raise ValueError(
                f"{path.name} has the unknown option {key}"
                + "".join(f"; is it {own}?" for own in near)
            )
        if analysis and analysis not in OPTIONS[name].analyses:
            raise ValueError(
                f"{path.name} has {key} under [{analysis}], which does not take it. "
                "Options for all go above the first table"
            )
        try:
            values[name] = _convert(OPTIONS[name], value, path.parent)
        except ValueError as error:
            raise ValueError(f"{key} in {path.name}: {error}") from error
    return values


def _convert(option: Option, value: Any, folder: Path) -> Any:
    if (option.kind == "switch") != isinstance(value, bool):
        expected = "true or false" if option.kind == "switch" else "a value"
        raise ValueError(f"expected {expected}, got {value!r}")
    if option.kind == "switch":
        return value
    items = value if isinstance(value, list) else [value]
    if not items or (isinstance(value, list) and not option.many):
        raise ValueError(
            f"expected {'a' if option.many else 'one'} value, got {value!r}"
        )
    if option.kind == "path":
        items = [folder / Path(str(own).strip()).expanduser() for own in items]
    converted = [option.convert(str(own)) for own in items]
    return converted if option.many else converted[0]
