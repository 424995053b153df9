"""Turning a data frame into a table of text, with each number rounded for reading."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from tagglm.report.numbers import cell, rounding

#: A column's heading, and the function that formats each of its values.
ColumnFormat: TypeAlias = tuple[str, Callable[[Any], str]]
ColumnFormats: TypeAlias = Mapping[str, ColumnFormat]


class TextTable(NamedTuple):
    """A table of text. Columns in `numeric` are set flush right, and the `marked` row in bold. `frame` is exported."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    frame: pd.DataFrame
    marked: int | None = None


#: Tables by the name that the template and the exported files know them by. One that does not apply is None.
Tables: TypeAlias = Mapping[str, "TextTable | Tables | Sequence[object] | None"]


def text_table(frame: pd.DataFrame, *formats: ColumnFormats, marked: int | None = None) -> TextTable:
    """Format a frame. `formats` have a heading and a format for some columns, and the others are covariates."""
    shown = {name: column for columns in formats for name, column in columns.items()}
    columns = [shown.get(name, (str(name), cell)) for name in frame.columns]
    rows = [
        [show(value) for value, (_, show) in zip(row, columns, strict=True)] for row in frame.itertuples(index=False)
    ]
    if {"estimate", "lower", "upper"} <= shown.keys() & set(frame):
        places = [k for k, name in enumerate(frame.columns) if name in ("estimate", "lower", "upper")]
        for row, values in zip(rows, frame.to_dict("records"), strict=True):
            show = rounding(values, shown["estimate"][1])
            for k in places:
                row[k] = show(values[frame.columns[k]])
    numeric = [name in shown and frame[name].dtype.kind in "iuf" for name in frame.columns]
    return TextTable([heading for heading, _ in columns], rows, numeric, frame, marked)


def subtable(frame: pd.DataFrame | None, *formats: ColumnFormats) -> TextTable | None:
    """Format only the columns that `formats` name, in that order. Without a frame there is no table."""
    return None if frame is None else text_table(frame[[name for columns in formats for name in columns]], *formats)


def fixed(digits: int) -> Callable[[float], str]:
    return lambda value: "n/a" if pd.isna(value) else f"{value:,.{digits}f}"


def plain_table(header: list[str], rows: Iterable[Sequence[str]]) -> TextTable:
    return text_table(pd.DataFrame(list(rows), columns=header))


def yes(value: bool) -> str:
    return "yes" if value else ""


def limits(show: Callable[[float], str], prefix: str = "") -> ColumnFormats:
    return {f"{prefix}lower": ("Lower 95%", show), f"{prefix}upper": ("Upper 95%", show)}
