"""A data frame as lists and dicts that JSON can hold, and back, with its types."""

from typing import Any

import numpy as np
import pandas as pd


def plain_value(value: Any) -> Any:
    """Convert a value to a number, text, a truth value or None. Anything else, even an infinity, becomes text."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        value = value.item()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    finite = isinstance(value, float) and np.isfinite(value)
    return value if finite or isinstance(value, bool | int | str) else str(value)


def _from_column(column: pd.Series | pd.Index) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Categorical(column)
        described = {"levels": _from_column(levels.categories), "ordered": bool(levels.ordered)}
        return {"type": "category", **described, "values": levels.codes.tolist()}
    kind = str(column.dtype) if column.dtype.kind in "biufmM" else "object"
    kind = "text" if isinstance(column.dtype, pd.StringDtype) else kind
    return {"type": kind, "values": [plain_value(value) for value in column.tolist()]}


def _to_column(stored: dict[str, Any]) -> Any:
    if stored["type"] == "category":
        return pd.Categorical.from_codes(stored["values"], _to_column(stored["levels"]), stored["ordered"])
    if stored["type"] == "text":
        return pd.Series(stored["values"])
    return pd.Series(stored["values"], dtype=object).astype(stored["type"])


def to_plain(frame: pd.DataFrame) -> dict[str, Any]:
    """Convert a data frame's index and columns, with their types, to lists and dicts that JSON can hold."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    return {
        "index": [{"name": plain_value(level.name), **_from_column(level)} for level in levels],
        "columns": [{"name": plain_value(name), **_from_column(column)} for name, column in frame.items()],
    }


def from_plain(stored: dict[str, Any]) -> pd.DataFrame:
    """Rebuild a data frame from the lists and dicts that `to_plain` made of it."""
    frame = pd.DataFrame({i: _to_column(column) for i, column in enumerate(stored["columns"])})
    frame.columns = [column["name"] for column in stored["columns"]]
    levels = [pd.Index(_to_column(level), name=level["name"]) for level in stored["index"]]
    return frame.set_axis(levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels))
