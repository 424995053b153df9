"""Reading a table from a file, as people really save it."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError, DataWarning, quoted, require_choice, rows_phrase, warn
from tagglm.core.data.table import column_list, level_positions
from tagglm.tables import names
from tagglm.tables.cell_text import cell_text, cell_texts
from tagglm.tables.date_cells import ORDERS
from tagglm.tables.dates import FROM_1904
from tagglm.tables.files import other_files, totals
from tagglm.tables.files.column_types import ColumnTypes, ReadOptions, code_remark, missing_codes, no_date_remark
from tagglm.tables.files.grid import Contents, Remark, column_of, find_table, is_table, tidy
from tagglm.tables.files.limits import MAX_MEGABYTES, require_small
from tagglm.tables.files.text_files import text_rows
from tagglm.tables.files.workbooks import Workbook
from tagglm.tables.personal import personal_columns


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
    >>> from pathlib import Path
    >>> import tagglm as tg
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "fish.csv").write_text("Returns in 2003\\n\\ntag;years\\n007;1,5\\n")
    ...     tg.read_table(Path(folder, "fish.csv")).to_dict("list")
    {'tag': ['007'], 'years': [1.5]}
    """
    options = (date_order, encoding, decimal, max_megabytes, swapped_dates, time_zone, as_written)
    frame, remarks = read_sheet(Path(path), sheet, ReadOptions(column_list(na_values), *options))
    warn_of_remarks(frame, remarks)
    return frame if row_numbers else frame.reset_index(drop=True)


def warn_of_remarks(frame: pd.DataFrame, remarks: list[Remark]) -> None:
    """Warn of how the doubtful values of a table were taken, unless the values are a finder's details."""
    personal = personal_columns(frame) if remarks else {}
    for remark in (remark for remark in remarks if remark.column not in personal):
        warn(remark.text, DataWarning)


def read_sheet(path: Path, sheet: str | int | None, reading: ReadOptions) -> Contents:
    """Read the table that `sheet` names, or the file's only one."""
    if len(tables := read_sheets(path, reading, sheet)) != 1:
        choice = f"tables in {quoted(tables)}. Choose one with sheet=." if tables else "no table."
        raise DataError(f"{path} has {choice}")
    return next(iter(tables.values()))


def _chosen(sheets: list[str], sheet: str | int | None, path: Path) -> list[str]:
    """Return the one of a file's sheets that the user chose by its name or number, or else all of them."""
    if sheet is None:
        return sheets
    place = level_positions([str(sheet).casefold()], [name.casefold() for name in sheets])[0]
    place = sheet if isinstance(sheet, int) and place < 0 and 0 <= sheet < len(sheets) else place
    if place < 0:
        require_choice(sheet, sheets, f"sheet of {path}:")
    return [sheets[place]]


@contextmanager
def _no_collection() -> Iterator[None]:
    """Pause the search for cycles, which would go through millions of new lists repeatedly and double the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_no_collection()
def read_sheets(
    path: Path, reading: ReadOptions, sheet: str | int | None = None, required: bool = True
) -> dict[str, Contents]:
    """Read the tables of a file, or of one `sheet`. Sheets of notes are passed over, unless a lone one is required."""
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name one of its files.")
    require_choice(reading.date_order or ORDERS[0], ORDERS, "date_order")
    require_choice(reading.decimal or ".", ".,", "decimal mark")
    require_small(path, path.stat().st_size, reading.max_megabytes)
    kind = other_files.kind_of(path) if path.is_file() else "text"
    if kind in ("parquet", "R"):
        frames = _stored_frames(path, kind, reading)
        return {name: _from_frame(*frames[name], str(path), reading) for name in _chosen([*frames], sheet, path)}
    book, tables = Workbook(path, reading.max_megabytes) if kind == "workbook" else None, {}
    for name in (chosen := _chosen(book.sheets if book else [""], sheet, path)):
        source = f'sheet "{name}" of {path}' if book else str(path)
        rows, mark = book.rows(name, source) if book else (text_rows(path, reading.encoding), None)
        if (required and len(chosen) == 1) or is_table(rows):
            options = reading._replace(decimal=reading.decimal or mark)
            tables[name] = _from_rows(rows, source, options, book is not None and book.from_1904)
    return tables


def _stored_frames(path: Path, kind: str, reading: ReadOptions) -> dict[str, Contents]:
    if kind == "parquet":
        return {"": (other_files.parquet_frame(path, reading.max_megabytes), [])}
    from tagglm.tables.files.r_files import r_frames  # Its library takes a second to load.

    return r_frames(path, reading.max_megabytes, reading.time_zone)


def _from_rows(rows: list[list[str]], source: str, reading: ReadOptions, from_1904: bool) -> Contents:
    columns, numbers = find_table(rows, source, reading.as_written)
    rows.clear()
    types = ColumnTypes(columns, numbers, reading, from_1904)
    frame = types.frame()
    frame.attrs |= {FROM_1904: True} if from_1904 else {}
    return frame, types.remarks


def _from_frame(frame: pd.DataFrame, remarks: list[Remark], source: str, reading: ReadOptions) -> Contents:
    """Tidy a table that has types. It keeps them, but for tag numbers, and for dates held as text or serials."""
    frame = frame.set_axis([tidy(str(name)) for name in frame.columns], axis=1).set_axis(np.arange(len(frame)) + 1)
    if frame.columns.has_duplicates:
        raise DataError(f"More than one column is named {quoted(frame.columns[frame.columns.duplicated()])}.")
    frame = _without_totals(frame, source) if frame.size and not reading.as_written else frame
    texts, typed = [], dict[str, Any]()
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
                remarks.append(code_remark(name, codes[0], rows_phrase(frame.index[coded])))
                values[coded] = np.nan
            typed[name] = values.astype(np.int64) if column.dtype.kind != "f" and np.isfinite(values).all() else values
        elif column.dtype.kind == "M" and (dummy := ~column.dt.year.between(1901, 2999) & column.notna()).any():
            remarks.append(no_date_remark(name, column[dummy].iloc[0].date(), rows_phrase(frame.index[dummy])))
            typed[name] = column.mask(dummy)
        elif is_tag or (column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype)):
            hashable = column.map(str, na_action="ignore") if column.dtype == object else column
            places, cells = pd.factorize(hashable)
            texts.append(column_of(name, np.array([*map(cell_text, cells), ""], dtype=object)[places]))
    types = ColumnTypes(texts, frame.index, reading)
    return frame.assign(**typed, **types.frame(may_be_numbers=False)), remarks + types.remarks


def _without_totals(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    if len(frame) > totals.MOST_SUMMED:
        return frame
    cells = [cell_texts(column).fillna("").to_numpy(dtype=object) for _, column in frame.items()]
    if (summed := totals.summed_rows(cells)).any():
        warn(totals.left_out(source, frame.index[summed]), DataWarning)
    return frame[~summed]
