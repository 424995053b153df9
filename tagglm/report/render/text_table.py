"""A table as the text that a report prints."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from tagglm.report.numbers import cell


class TextTable(NamedTuple):
    """A table of text. Columns in `numeric` are set flush right, and the `marked` row in bold. `frame` is exported."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    frame: pd.DataFrame
    marked: int | None = None


def text_table(frame: pd.DataFrame, shown: Mapping[str, tuple[str, Any]], marked: int | None = None) -> TextTable:
    """`shown` gives a heading and a format for some columns. The others are covariates."""
    columns = [shown.get(name, (str(name), cell)) for name in frame.columns]
    rows = [
        [show(value) for value, (_, show) in zip(row, columns, strict=True)] for row in frame.itertuples(index=False)
    ]
    numeric = [name in shown and frame[name].dtype.kind in "iuf" for name in frame.columns]
    return TextTable([heading for heading, _ in columns], rows, numeric, frame, marked)


def fixed(digits: int) -> Callable[[float], str]:
    return lambda value: "n/a" if pd.isna(value) else f"{value:,.{digits}f}"


def words(header: list[str], rows: Iterable[Sequence[str]]) -> TextTable:
    return text_table(pd.DataFrame(list(rows), columns=header), {})


def yes(value: bool) -> str:
    return "yes" if value else ""


def limits(show: Callable[[float], str]) -> dict[str, tuple[str, Callable[[Any], str]]]:
    return {"lower": ("Lower 95%", show), "upper": ("Upper 95%", show)}
