"""The metadata of Epochs as plain values, which can be saved."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def pack_table(table: "pd.DataFrame") -> dict[str, Any]:
    """Keep each column's values and type. Unknown objects become their text."""
    return {
        "names": _plain(table.columns.tolist()),
        "columns": [_pack(column) for _, column in table.items()],
    }


def unpack_table(packed: dict[str, Any], index: np.ndarray) -> "pd.DataFrame":
    """Invert :func:`pack_table`."""
    import pandas as pd

    table = pd.DataFrame(
        dict(enumerate(map(_unpack, packed["columns"]))), index=range(len(index))
    )
    return table.set_axis(packed["names"], axis=1).set_axis(index)


def _pack(column: "pd.Series") -> dict[str, Any]:
    if column.dtype == "category":
        return {
            "categories": _pack(column.cat.categories.to_series()),
            "codes": column.cat.codes.tolist(),
            "ordered": bool(column.cat.ordered),
        }
    values = column.astype(object).where(column.notna(), None).tolist()
    return {"values": _plain(values), "dtype": str(column.dtype)}


def _unpack(packed: dict[str, Any]) -> "pd.Series":
    import pandas as pd

    if "categories" in packed:
        categories = _unpack(packed["categories"])
        return pd.Series(
            pd.Categorical.from_codes(packed["codes"], categories, packed["ordered"])
        )
    try:
        return pd.Series(packed["values"], dtype=packed["dtype"])
    except (TypeError, ValueError):  # Such as intervals, whose text cannot be parsed.
        return pd.Series(packed["values"])


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(own) for own in value]
    return value if isinstance(value, str | int | float | None) else str(value)
