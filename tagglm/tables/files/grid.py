"""Finding the table among the cells of a sheet: below any title, and without its empty rows and totals."""

from __future__ import annotations

import re
from collections import Counter
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, DataWarning, quoted, rows_phrase, warn
from tagglm.core.jet import Array

_SEARCHED = 50
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad")) | {0xA0: " ", 0x202F: " "}
_VALUE = re.compile(r"[-+.,/:\d ]*\d[-+.,/:\d ]*")
_TOTAL = re.compile(r"(grand )?(totals?|sum)\b.{0,12}", re.IGNORECASE)


class Column(NamedTuple):
    """A column of text, as its distinct `values` and which of them each row has. A blank is ""."""

    name: str
    codes: Array
    values: pd.Series


def tidy(text: str) -> str:
    """Without the spaces around it, or characters that cannot be seen."""
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def cell_text(cell: Any) -> str:
    """As it was written, so that a code which became a float has no decimal point."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def column_of(name: str, cells: Array) -> Column:
    codes, values = pd.factorize(cells)
    again, distinct = pd.factorize(np.array([*map(tidy, values), ""], dtype=object))
    return Column(name, again[codes], pd.Series(distinct, dtype=object))


def _header(rows: list[list[str]]) -> int | None:
    """The first row, unless a far wider row of names follows it before the data begin."""
    filled = ((i, [cell for cell in map(tidy, row) if cell]) for i, row in enumerate(rows))
    first = dict(islice(((i, cells) for i, cells in filled if cells), _SEARCHED))
    best, widest = next(iter(first), None), max(map(len, first.values()), default=0)
    for i, cells in first.items():
        assert best is not None
        if any(map(_VALUE.fullmatch, cells)):
            if len(cells) == widest or len(cells) > max(2, widest / 2):
                break
        elif len(cells) > len(first[best]) and len(first[best]) <= max(2, len(cells) / 2):
            best = i
    return best


def is_table(rows: list[list[str]]) -> bool:
    """Whether a sheet has more than notes."""
    return sum(sum(map(bool, row)) > 1 for row in rows[: 4 * _SEARCHED]) > 1


def find_table(rows: list[list[str]], source: str) -> tuple[list[Column], Array]:
    """The columns, and the number that a spreadsheet gives each of their rows."""
    top = _header(rows)
    header, body = ([], []) if top is None else ([tidy(cell) for cell in rows[top]], rows[top + 1 :])
    cells = list(zip_longest(header, *body, fillvalue=""))
    columns = [column_of(own[0], np.array(own[1:], dtype=object)) for own in cells]
    del cells
    filled = np.array([(column.values != "").to_numpy()[column.codes] for column in columns], dtype=bool)
    if top is None or not filled.any():
        raise DataError(f"{source} has no rows of data. It needs a row of column names, and then the fish.")
    numbers, kept = np.arange(len(body)) + top + 2, np.asarray(filled.any(axis=0))
    _check_shape(source, header, np.fromiter(map(len, body), int), filled, columns, numbers)

    again = np.all([(column.values == column.name).to_numpy()[column.codes] for column in columns], axis=0)
    last = np.flatnonzero(kept)[-1]
    total = (numbers == numbers[last]) & bool(_TOTAL.fullmatch(tidy(body[last][filled[:, last].argmax()])))
    for skipped, why in ((again, "it repeats the column names"), (total, "it is a total")):
        if (skipped & kept).any() and (kept & ~skipped).any():
            warn(f"In {source}, {rows_phrase(numbers[skipped])} is not read, since {why}.", DataWarning)
            kept &= ~skipped
    named = [(i, column) for i, column in enumerate(columns) if column.name or filled[i].any()]
    return [_on_rows(column, kept, f"column {i + 1}") for i, column in named], numbers[kept]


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
        if swallowing := [
            i for i, cell in enumerate(column.values.tolist()) if "\n" in cell and _holds_rows(cell, named)
        ]:
            where = rows_phrase(numbers[np.isin(column.codes, swallowing)])
            raise DataError(f"A cell of {source} runs over whole rows, in {where}.\nClose the quote there.")


def _holds_rows(cell: str, width: int) -> bool:
    return any(cell.splitlines()[-1].count(mark) == width - 1 for mark in ",;\t|")
