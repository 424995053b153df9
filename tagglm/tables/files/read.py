"""Reading a table from a file, as people really save it."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError, DataWarning, quoted, require_choice, rows_phrase, warn
from tagglm.core.data.table import column_list, level_positions
from tagglm.tables import names
from tagglm.tables.cell_text import cell_text
from tagglm.tables.date_cells import ORDERS
from tagglm.tables.dates import FROM_1904
from tagglm.tables.files import other_files, totals
from tagglm.tables.files.column_types import ColumnTypes, Reading, code_remark, missing_codes
from tagglm.tables.files.grid import Remark, column_of, find_table, is_table, tidy
from tagglm.tables.files.limits import MAX_MEGABYTES, require_small
from tagglm.tables.files.text_files import text_rows
from tagglm.tables.files.workbooks import Workbook
from tagglm.tables.personal import personal_columns


class Contents(NamedTuple):
    """A table, indexed as a spreadsheet numbers its rows, and how any doubtful values in it were taken."""

    frame: pd.DataFrame
    remarks: list[Remark]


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
    swapped_dates: bool | None = None,
    time_zone: str | None = None,
    as_written: bool = False,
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
        A file that unpacks to more is refused, since reading takes about 15 times that size in memory.
    swapped_dates : bool, optional
        Whether a spreadsheet swapped the day and month of the dates that it converted, where too few dates show it.
    time_zone : str, optional
        The clock, such as "Australia/Hobart", of times that R saved with no zone.
    as_written : bool
        Keep a row that looks like the sum of others, and a number such as 9999 that looks like a code for missing.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "fish.csv").write_text("Returns in 2003\\n\\ntag;years\\n007;1,5\\n")
    ...     read_table(Path(folder, "fish.csv")).to_dict("list")
    {'tag': ['007'], 'years': [1.5]}
    """
    options = (date_order, encoding, decimal, max_megabytes, swapped_dates, time_zone, as_written)
    frame, remarks = read_sheet(Path(path), sheet, Reading(column_list(na_values), *options))
    personal = personal_columns(frame) if remarks else {}
    for remark in (remark for remark in remarks if remark.column not in personal):
        warn(remark.text, DataWarning)
    return frame if row_numbers else frame.reset_index(drop=True)


def read_sheet(path: Path, sheet: str | int | None, reading: Reading) -> Contents:
    """The table that `sheet` names, or the file's only one."""
    sheets = open_sheets(path, reading)
    if sheet is None:
        tables = {name: found for name, read in sheets.items() if (found := read(len(sheets) == 1)) is not None}
        if len(tables) != 1:
            choice = f"tables in {quoted(tables)}. Choose one with sheet=." if tables else "no table."
            raise DataError(f"{path} has {choice}")
        return next(iter(tables.values()))
    place = level_positions([str(sheet).casefold()], [name.casefold() for name in sheets])[0]
    place = sheet if isinstance(sheet, int) and place < 0 and 0 <= sheet < len(sheets) else place
    if place < 0:
        require_choice(sheet, sheets, f"sheet of {path}:")
    contents = list(sheets.values())[place](True)
    assert contents is not None
    return contents


def open_sheets(path: Path, reading: Reading) -> dict[str, Callable[[bool], Contents | None]]:
    """A way to read each of a file's tables. Unless told that it must be one, it gives None for a sheet of notes."""
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name one of its files.")
    require_choice(reading.date_order or ORDERS[0], ORDERS, "date_order")
    require_choice(reading.decimal or ".", ".,", "decimal mark")
    require_small(path, path.stat().st_size, reading.max_megabytes)
    kind = other_files.kind_of(path) if path.is_file() else "text"
    if kind == "text":
        return {"": partial(_from_text, path, reading)}
    if kind == "workbook":
        book = Workbook(path, reading.max_megabytes)
        return {name: partial(_from_sheet, book, name, f'sheet "{name}" of {path}', reading) for name in book.sheets}
    if kind == "parquet":
        frames = {"": (other_files.parquet_frame(path, reading.max_megabytes), list[Remark]())}
    else:
        from tagglm.tables.files.r_files import r_frames  # Its library takes a second to load.

        with _no_collection():
            frames = r_frames(path, reading.max_megabytes, reading.time_zone)
    return {name: partial(_from_frame, Contents(*own), str(path), reading) for name, own in frames.items()}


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


def _from_text(path: Path, reading: Reading, required: bool) -> Contents | None:
    with _no_collection():
        return _from_rows(text_rows(path, reading.encoding), str(path), reading, required)


def _from_sheet(book: Workbook, name: str, source: str, reading: Reading, required: bool) -> Contents | None:
    with _no_collection():
        rows, mark = book.rows(name, source)
        return _from_rows(rows, source, reading._replace(decimal=reading.decimal or mark), required, book.from_1904)


def _from_rows(
    rows: list[list[str]], source: str, reading: Reading, required: bool, from_1904: bool = False
) -> Contents | None:
    if not (required or is_table(rows)):
        return None
    columns, numbers = find_table(rows, source, reading.as_written)
    rows.clear()
    types = ColumnTypes(columns, numbers, reading, from_1904)
    frame = types.frame()
    frame.attrs |= {FROM_1904: True} if from_1904 else {}
    return Contents(frame, types.remarks)


def _from_frame(contents: Contents, source: str, reading: Reading, required: bool) -> Contents:
    """A table that has types keeps them, but for tag numbers, and for dates that it holds as text or serials."""
    frame, remarks = contents
    frame = frame.set_axis([tidy(str(name)) for name in frame.columns], axis=1).set_axis(np.arange(len(frame)) + 1)
    if frame.columns.has_duplicates:
        raise DataError(f"More than one column is named {quoted(frame.columns[frame.columns.duplicated()])}.")
    frame = _without_totals(frame, source) if frame.size and not reading.as_written else frame
    texts, plain = [], dict[str, Any]()
    for name, column in frame.items():
        numeric = column.dtype.kind in "iuf"
        values = column.to_numpy(dtype=float, na_value=np.nan) if numeric else np.zeros(0)
        largest = np.fmax.reduce(values, initial=0)
        is_tag = names.is_tag_number(name) and (not numeric or largest > 2) and column.dtype.kind != "b"
        is_tag |= column.dtype.kind in "iu" and largest >= 1e15  # A float would lose its last digits.
        if numeric and not is_tag:
            given = pd.to_numeric(pd.Series([*reading.na_values, None]), errors="coerce")
            values = np.where(np.isin(values, given), np.nan, values)
            distinct, counts = np.unique(values, return_counts=True)
            if len(codes := distinct[missing_codes(name, distinct, counts, reading)]):
                coded = np.isin(values, codes)
                remarks.append(Remark(name, code_remark(name, codes[0], rows_phrase(frame.index[coded]))))
                values[coded] = np.nan
            plain[name] = values.astype(np.int64) if column.dtype.kind != "f" and np.isfinite(values).all() else values
        elif column.dtype.kind == "M" and (dummy := ~column.dt.year.between(1901, 2999) & column.notna()).any():
            text = f'In "{name}", {column[dummy].iloc[0].date()} is taken to mean that there is no date, in '
            remarks.append(Remark(name, f"{text}{rows_phrase(frame.index[dummy])}."))
            plain[name] = column.mask(dummy)
        elif is_tag or (column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype)):
            hashable = column.map(str, na_action="ignore") if column.dtype == object else column
            places, found = pd.factorize(hashable)
            texts.append(column_of(name, np.array([*map(cell_text, found), ""], dtype=object)[places]))
    types = ColumnTypes(texts, frame.index, reading)
    return Contents(frame.assign(**plain, **types.frame(may_be_numbers=False)), remarks + types.remarks)


def _without_totals(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    if len(frame) > totals.MOST_SUMMED:
        return frame
    cells = [column.astype(object).map(cell_text, na_action="ignore").fillna("") for _, column in frame.items()]
    if (summed := totals.summed_rows([own.to_numpy(dtype=object) for own in cells])).any():
        warn(totals.left_out(source, frame.index[summed]), DataWarning)
    return frame[~summed]
