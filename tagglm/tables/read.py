"""Reading a table from a text file."""

from __future__ import annotations

import codecs
import csv
import io
import unicodedata
from collections import Counter
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, DataWarning, quoted, rows_phrase, warn

_NO_NUMBER = {"na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?"}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_table(path: str | PathLike[str], *, row_numbers: bool = False) -> pd.DataFrame:
    """Read a CSV file whose first row names the columns.

    The separator may be a comma, a semicolon, a tab or a bar. Spaces around cells and empty rows are ignored.
    A column of numbers may mark a missing value with a blank or ``NA``. In a column of text only a blank is
    missing, since ``NA`` may be someone's initials. Codes with leading zeros stay text.

    Parameters
    ----------
    path : str or Path
    row_numbers : bool
        Index the rows as a spreadsheet numbers them, so that error messages point into the file.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "fish.csv").write_text("tag;years\\n007;1,5\\n")
    ...     read_table(Path(folder, "fish.csv")).to_dict("list")
    {'tag': ['007'], 'years': [1.5]}
    """
    text = _decode(Path(path))
    header_line = next((line for line in text.splitlines() if line.strip()), "")
    separator = max(",;\t|", key=lambda mark: len(next(csv.reader([header_line[:50_000]], delimiter=mark), [])))
    rows: dict[int, list[str]] = {}
    number = 0
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
        for number, cells in enumerate(reader, start=1):
            if any(stripped := [cell.strip() for cell in cells]):
                rows[number] = stripped
    except csv.Error as error:
        raise DataError(f"Cannot read row {number + 1} of {path}: {error}. Look for an unclosed quote.") from None
    if len(rows) < 2:
        raise DataError(f"{path} has no rows of data. It needs a row of column names, and then the fish.")
    header = rows.pop(min(rows))
    _check_shape(path, header, rows)
    cells = pd.DataFrame([row[: len(header)] for row in rows.values()], index=list(rows), dtype=object).fillna("")
    kept = [i for i in cells.columns if header[i] or (cells[i] != "").any()]
    names = [header[i] or f"column {i + 1}" for i in kept]
    frame = pd.DataFrame({name: _typed(name, cells[i], separator) for name, i in zip(names, kept, strict=True)})
    return frame if row_numbers else frame.reset_index(drop=True)


def _decode(path: Path) -> str:
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name the CSV file of recaptures.")
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:4096]:
        raise DataError(f"{path} is not a CSV file in a known encoding. Save the sheet as CSV (UTF-8).")
    try:
        return unicodedata.normalize("NFC", raw.decode(encoding))  # One spelling for each accented name.
    except UnicodeDecodeError:
        warn(f"{path} is not UTF-8, and was read as Windows-1252. Check any accented names.", DataWarning)
        return raw.decode("latin-1").translate(_WINDOWS)


_WINDOWS = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0xA0)}


def _check_shape(path: str | PathLike[str], header: list[str], rows: dict[int, list[str]]) -> None:
    repeated = [name for name, count in Counter(header).items() if name and count > 1]
    if repeated:
        raise DataError(f"{path} has more than one column named {quoted(repeated)}. Rename all but one.")
    named = max(i for i, name in enumerate(header, start=1) if name)
    uneven = [number for number, row in rows.items() if len(row) < named or any(row[len(header) :])]
    if uneven:
        raise DataError(
            f"The first row of {path} names {named} {'column' if named == 1 else 'columns'}, but the number of cells "
            f"differs in {rows_phrase(uneven)}.\nRemove any title or note, and put quotes around a cell with a comma."
        )
    # An unclosed quote swallows the rows after it into one cell.
    swallowed = [number for number, row in rows.items() if any(_holds_rows(cell, named) for cell in row)]
    if swallowed:
        raise DataError(f"A cell of {path} runs over whole rows, in {rows_phrase(swallowed)}.\nClose the quote there.")


def _holds_rows(cell: str, width: int) -> bool:
    return "\n" in cell and any(cell.splitlines()[-1].count(mark) == width - 1 for mark in ",;\t|")


def _typed(name: str, cells: pd.Series, separator: str) -> pd.Series:
    """A column as numbers if all of its values are, and otherwise as text."""
    codes, uniques = pd.factorize(cells)
    values = pd.Series(uniques, dtype=object)
    coded = values.str.lower().isin(_NO_NUMBER)
    absent = coded | (values == "")
    numbers = values[~absent]
    # 1,234 may be a thousand or a decimal, so a decimal comma needs a cell that can only be one.
    if separator != "," and not numbers.str.contains(".", regex=False).any():
        with_comma = numbers[numbers.str.contains(",", regex=False)]
        if not with_comma.str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").all():
            numbers = numbers.str.replace(",", ".", regex=False)
    is_code = numbers.str.fullmatch(r"0\d+|\d{16,}").any()
    if numbers.str.fullmatch(_NUMBER).all() and not is_code and not (numbers.empty and coded.any()):
        parsed = numbers.astype(float).reindex(values.index).to_numpy()[codes]
        whole = not absent.any() and numbers.str.fullmatch(r"[+-]?\d+").all()
        return pd.Series(parsed.astype(np.int64) if whole else parsed, cells.index)
    suspects = coded & (values.str.lower() != "none")
    if suspects.any():
        where = rows_phrase(cells.index[suspects.to_numpy()[codes]])
        message = f'In the text column "{name}", {quoted(values[suspects])} is kept as a value in {where}.'
        warn(f"{message} If it means missing, leave those cells blank.", DataWarning)
    return cells.mask(cells == "").infer_objects()
