"""Reading a table from a file, as people really save it."""

from __future__ import annotations

import gc
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, quoted, require_choice
from tagglm.core.table import column_list, level_positions
from tagglm.tables import names
from tagglm.tables.dates import ORDERS
from tagglm.tables.files import other_files
from tagglm.tables.files.column_types import ColumnTypes
from tagglm.tables.files.grid import cell_text, column_of, find_table, is_table, tidy
from tagglm.tables.files.text_files import text_rows

MAX_MEGABYTES = 250
# A workbook's XML is about so many times as long as the same table in CSV.
_XML = 6


class Reading(NamedTuple):
    """The options of `read_table` that describe a file."""

    na_values: Collection[Any] = ()
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    max_megabytes: float = MAX_MEGABYTES


def read_table(
    path: str | PathLike[str],
    *,
    row_numbers: bool = False,
    sheet: str | int | None = None,
    na_values: Any = None,
    date_order: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    max_megabytes: float = MAX_MEGABYTES,
) -> pd.DataFrame:
    """Read a CSV or TSV file, a sheet of a workbook, a Parquet file, or a data frame saved by R.

    The encoding, separator and decimal mark are recognised. A title above the header, empty rows and stray spaces are
    passed over. Tag numbers, and codes with leading zeros, stay text. Dates become datetimes.

    Parameters
    ----------
    path : str or Path
    row_numbers : bool
        Index the rows as a spreadsheet numbers them, so that error messages point into the file.
    sheet : str or int, optional
        Which sheet, or which of R's data frames, if there are several. The first is 0.
    na_values : list, optional
        Further values that mean missing. Among numbers and dates, ``NA`` and the like always do. In text only a blank
        does, since ``NA`` may be someone's initials.
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates such as 01/02/2003, where no other date shows the order. They otherwise stay text, with a warning.
    encoding : str, optional
        For a file that is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        For numbers such as 1,234, where no other number shows the mark.
    max_megabytes : float
        A larger file is refused, since reading takes about 15 times its size in memory.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "fish.csv").write_text("Returns in 2003\\n\\ntag;years\\n007;1,5\\n")
    ...     read_table(Path(folder, "fish.csv")).to_dict("list")
    {'tag': ['007'], 'years': [1.5]}
    """
    sheets = open_sheets(Path(path), Reading(column_list(na_values), date_order, encoding, decimal, max_megabytes))
    if sheet is None:
        tables = {name: frame for name, read in sheets.items() if (frame := read(len(sheets) == 1)) is not None}
        if len(tables) != 1:
            choice = f"tables in {quoted(tables)}. Choose one with sheet=." if tables else "no table."
            raise DataError(f"{path} has {choice}")
        (frame,) = tables.values()
    else:
        place = level_positions([str(sheet).casefold()], [name.casefold() for name in sheets])[0]
        place = sheet if isinstance(sheet, int) and place < 0 and 0 <= sheet < len(sheets) else place
        if place < 0:
            require_choice(sheet, sheets, f"sheet of {path}:")
        frame = list(sheets.values())[place](True)
    assert frame is not None
    return frame if row_numbers else frame.reset_index(drop=True)


def open_sheets(path: Path, reading: Reading) -> dict[str, Callable[[bool], pd.DataFrame | None]]:
    """A way to read each of a file's tables. Unless told that it must be one, it gives None for a sheet of notes."""
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name one of its files.")
    require_choice(reading.date_order or ORDERS[0], ORDERS, "date_order")
    require_choice(reading.decimal or ".", ".,", "decimal mark")
    _require_small(path, path.stat().st_size, reading)
    kind = other_files.kind_of(path) if path.is_file() else "text"
    if kind == "text":
        return {"": partial(_from_rows, partial(text_rows, path, reading.encoding), str(path), reading)}
    if kind == "workbook":
        _require_small(path, other_files.unpacked_size(path) / _XML, reading)
        own = reading._replace(decimal=reading.decimal or ".")  # Its true numbers have been written with a point.
        sheets = other_files.workbook_rows(path)
        return {name: partial(_from_rows, rows, f'sheet "{name}" of {path}', own) for name, rows in sheets.items()}
    with _no_collection():
        frames = other_files.r_frames(path) if kind == "R" else {"": other_files.parquet_frame(path)}
    return {name: partial(_from_frame, frame, reading) for name, frame in frames.items()}


def _require_small(path: Path, size: float, reading: Reading) -> None:
    if size > reading.max_megabytes * 1e6:
        raise DataError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit is {reading.max_megabytes:g} MB, since reading takes "
            "about 15 times that in memory.\nRemove the columns that are not needed, or raise max_megabytes=."
        )


@contextmanager
def _no_collection() -> Iterator[None]:
    """Python would search millions of new lists for cycles again and again, which doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _types(columns: Any, index: Any, reading: Reading) -> ColumnTypes:
    return ColumnTypes(columns, index, [str(x) for x in reading.na_values], reading.decimal, reading.date_order)


def _from_rows(cells: Callable[[], list[list[str]]], source: str, reading: Reading, required: bool) -> Any:
    with _no_collection():
        rows = cells()
        table = find_table(rows, source) if required or is_table(rows) else None
        del rows
        return table and _types(*table, reading).frame()


def _from_frame(frame: pd.DataFrame, reading: Reading, required: bool) -> pd.DataFrame:
    """A table that has types keeps them, but for tag numbers, and for dates that it holds as text or serials."""
    frame = frame.set_axis([tidy(str(name)) for name in frame.columns], axis=1).set_axis(np.arange(len(frame)) + 1)
    if frame.columns.has_duplicates:
        raise DataError(f"More than one column is named {quoted(frame.columns[frame.columns.duplicated()])}.")
    texts, plain = [], {}
    for name, column in frame.items():
        numeric = column.dtype.kind in "iuf"
        values = column.to_numpy(dtype=float, na_value=np.nan) if numeric else np.zeros(0)
        is_tag = (
            names.is_tag_number(name) and (not numeric or np.nanmax(values, initial=0) > 2) and column.dtype.kind != "b"
        )
        if numeric and not is_tag:
            values = np.where(
                np.isin(values, pd.to_numeric(pd.Series([*reading.na_values, None]), errors="coerce")), np.nan, values
            )
            plain[name] = values.astype(np.int64) if column.dtype.kind != "f" and np.isfinite(values).all() else values
        elif is_tag or (column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype)):
            codes, found = pd.factorize(column)
            cells = np.array([*map(cell_text, found), ""], dtype=object)
            texts.append(column_of(name, cells[codes]))
    return frame.assign(**plain, **_types(texts, frame.index, reading).frame(may_be_numbers=False))
