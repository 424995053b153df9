"""Limits on what a file may unpack to, which are checked before the memory is spent."""

from pathlib import Path

from tagglm.core.data.errors import DataError

MAX_MEGABYTES = 250
#: About what one cell takes in a CSV file, which is the measure of every table's size.
CELL_BYTES = 6
# Up to this many cells, a sheet that is nearly all blank costs too little to refuse.
_FEW_CELLS = 3_000_000
_LEAST_FILLED = 0.05


def require_small(path: Path, size: float, max_megabytes: float, at_least: bool = False) -> None:
    """Raise a `DataError` if a file unpacks to a `size` in bytes that is over the limit."""
    if size > max_megabytes * 1e6:
        held = "more than the limit of" if at_least else f"{size / 1e6:,.0f} MB, and the limit is"
        raise DataError(
            f"Unpacked, {path} holds {held} {max_megabytes:g} MB. Reading takes about 15 times that in memory.\n"
            "Remove the columns that are not needed, or raise max_megabytes=."
        )


def require_compact(source: str, rows: int, columns: int, filled: int) -> None:
    """Raise a `DataError` if a stray cell, far from the table, would make a grid of millions of blanks."""
    if rows * columns > max(_FEW_CELLS, filled / _LEAST_FILLED):
        raise DataError(
            f"The cells of {source} reach row {rows:,} and column {column_letters(columns)}, yet only {filled:,} of "
            "them hold anything.\nClear the stray cells that lie beyond the table, and save the file again."
        )


def column_letters(number: int) -> str:
    """A spreadsheet's name for a column, counted from 1.

    >>> column_letters(28), column_number("AB")
    ('AB', 28)
    """
    return "" if number <= 0 else column_letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26)


def column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
