"""Finding the table among the cells of a sheet: below any title, and without its empty rows and totals."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, quoted, rows_phrase, warn
from tagglm.tables.files import totals
from tagglm.tables.files.limits import require_compact

_SEARCHED = 50
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad")) | {0xA0: " ", 0x202F: " "}
_VALUE = re.compile(r"[-+.,/:\d ]*\d[-+.,/:\d ]*")


class Column(NamedTuple):
    """A column of text, as its distinct `values` and which of them each row has. A blank is ""."""

    name: str
    codes: Array
    values: pd.Series


class Remark(NamedTuple):
    """How a column's values were taken. The user hears it only if the column is used."""

    column: str
    text: str


#: A table, indexed as a spreadsheet numbers its rows, and how any doubtful values in it were taken.
Contents = tuple[pd.DataFrame, list[Remark]]


def tidy(text: str) -> str:
    """Remove the spaces around a text, and any characters in it that cannot be seen."""
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def column_of(name: str, cells: Array) -> Column:
    codes, values = pd.factorize(cells)
    is_tidy = (joined := "".join(values)).isascii() and joined.isalnum()  # As a column of tag numbers mostly is.
    tidied, distinct = pd.factorize(np.array([*(values if is_tidy else map(tidy, values)), ""], dtype=object))
    return Column(name, tidied[codes], pd.Series(distinct, dtype=object))


def _header(rows: list[list[str]]) -> int | None:
    """Return the place of the header: the first row, unless a far wider row of names follows it before the data."""
    filled = ((i, [cell for cell in map(tidy, row) if cell]) for i, row in enumerate(rows))
    first = dict(islice(((i, cells) for i, cells in filled if cells), _SEARCHED))
    best, widest = next(iter(first), None), max(map(len, first.values()), default=0)
    for i, cells in first.items():
        assert best is not None
        if any(map(_VALUE.fullmatch, cells)) and not (len(first[best]) <= 2 and _names_years(cells)):
            if len(cells) == widest or len(cells) > max(2, widest / 2):
                break
        elif len(cells) > len(first[best]) and len(first[best]) <= max(2, len(cells) / 2):
            best = i
    return best


def _names_years(cells: list[str]) -> bool:
    """Whether a row is some names followed by consecutive numbers, as in the header of a triangle of recoveries."""
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    named = [cell for cell in cells if not _VALUE.fullmatch(cell)]
    is_run = len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return is_run and cells[0] in named and len(named) + len(numbers) == len(cells)


def is_table(rows: list[list[str]]) -> bool:
    """Whether a sheet has more than notes."""
    return sum(sum(map(bool, row)) > 1 for row in rows[: 4 * _SEARCHED]) > 1


def find_table(rows: list[list[str]], source: str, as_written: bool) -> tuple[list[Column], Array]:
    """Find the table in a sheet's cells, and return its columns and the number that a spreadsheet gives each row."""
    top = _header(rows)
    header, body = ([], []) if top is None else ([tidy(cell) for cell in rows[top]], rows[top + 1 :])
    if top is not None and _is_data(header, body):
        header, body, top = [f"column {k + 1}" for k in range(len(header))], rows[top:], top - 1
        warn(f'{source} has no header, so its columns are called "column 1", "column 2" and so on.', DataWarning)
    widths = np.fromiter(map(len, body), int)
    stated = list(header)
    _trim(header, body, source)
    cells = np.array([header, *body], dtype=object)
    columns = [column_of(column[0], column[1:]) for column in cells.T]
    del cells
    filled = np.array([(column.values != "").to_numpy()[column.codes] for column in columns], dtype=bool)
    if top is None or not filled.any():
        raise DataError(f"{source} has no rows of data. It needs a row of column names, and then the fish.")
    row_numbers, kept = np.arange(len(body)) + top + 2, np.asarray(filled.any(axis=0))
    _check_shape(source, stated, widths, filled, columns, row_numbers)

    repeats_header = np.all([(column.values == column.name).to_numpy()[column.codes] for column in columns], axis=0)
    last = np.flatnonzero(kept)[-1]
    total = (row_numbers == row_numbers[last]) & totals.is_total_label(tidy(body[last][filled[:, last].argmax()]))
    if (data := kept & ~repeats_header).sum() <= totals.MOST_SUMMED and data.any() and not as_written:
        total[data] |= totals.summed_rows([column.values.to_numpy()[column.codes[data]] for column in columns])
    if (repeats_header & kept).any() and (kept & ~repeats_header).any():
        warn(
            f"In {source}, {rows_phrase(row_numbers[repeats_header])} is not read, since it repeats the column names.",
            DataWarning,
        )
        kept &= ~repeats_header
    if (total & kept).any() and (kept & ~total).any():
        warn(totals.left_out(source, row_numbers[total]), DataWarning)
        kept &= ~total
    named = [(i, column) for i, column in enumerate(columns) if column.name or filled[i].any()]
    return [_on_rows(column, kept, f"column {i + 1}") for i, column in named], row_numbers[kept]


def _is_data(header: list[str], body: list[list[str]]) -> bool:
    """Whether the first row is a fish like the others, in that it has a date where they do."""
    dated = [k for k, cell in enumerate(header) if totals.DATE.match(cell)]
    return any(totals.DATE.match(tidy(row[k])) for row in body[:3] for k in dated if k < len(row))


def _trim(header: list[str], body: list[list[str]], source: str) -> None:
    """Give every row one width, without the blank cells at its right, since one long row would make all as long."""

    def used(row: list[str]) -> int:
        return next((len(row) - k for k, cell in enumerate(reversed(row)) if tidy(cell)), 0)

    named = used(header)
    long_rows = [row for row in body if len(row) > named]
    width = max([named, *(used(row) for row in long_rows if any(row[named:]))])
    for row in (header, *long_rows):
        del row[width:]
    require_compact(source, len(body) + 1, width, sum(map(len, body)))
    for row in (row for row in (header, *body) if len(row) < width):
        row += [""] * (width - len(row))


def _on_rows(column: Column, rows: Array, unnamed: str) -> Column:
    codes, present = pd.factorize(column.codes[rows])
    return Column(column.name or unnamed, codes, column.values[present].reset_index(drop=True))


def _check_shape(
    source: str, header: list[str], widths: Array, filled: Array, columns: list[Column], numbers: Array
) -> None:
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise DataError(f"{source} has more than one column named {quoted(repeated)}. Rename all but one.")
    named = max(i for i, name in enumerate(header, start=1) if name)
    if (uneven := filled.any(axis=0) & ((widths < named) | filled[len(header) :].any(axis=0))).any():
        raise DataError(
            f"The header of {source} names {named} {'column' if named == 1 else 'columns'}, but the number of cells "
            f"differs in {rows_phrase(numbers[uneven])}.\nRemove any note, and put quotes around a cell with a comma."
        )
    # An unclosed quote swallows the rows after it into one cell.
    for column in columns:
        cells = column.values.tolist()
        if "\n" in "".join(cells) and (swallowing := [i for i, x in enumerate(cells) if _holds_rows(x, named)]):
            where = rows_phrase(numbers[np.isin(column.codes, swallowing)])
            raise DataError(f"A cell of {source} runs over whole rows, in {where}.\nClose the quote there.")


def _holds_rows(cell: str, width: int) -> bool:
    return "\n" in cell and any(cell.splitlines()[-1].count(mark) == width - 1 for mark in ",;\t|")
