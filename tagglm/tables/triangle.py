"""From a triangular matrix of recoveries to a long table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, listed, within
from tagglm.core.data.table import Table


def recovery_table(
    matrix: Any, released: Any = "released", first_year: int | None = None, **labels: Any
) -> pd.DataFrame:
    """The long table that `BrownieModel` and `HoenigModel` take, from a matrix of releases by years.

    Parameters
    ----------
    matrix : array, list of lists or DataFrame
        Cells before a release may be blank, 0 or -1; or the rows of a list may each start at their own release. A
        data frame's columns are named for the years, and its column "release", or else its index, has the years of
        release.
    released : list or str
        The fish of each release, or the data frame's column of them.
    first_year : int, optional
        The year of the first row and column, where the matrix does not name its years. It is 1 by default.
    **labels
        Columns to add, such as ``release_age=2``, so that several tables can be joined with `pandas.concat`.

    Returns
    -------
    DataFrame
        The labels, `release`, `year`, `released` and `returned`.

    Examples
    --------
    >>> import tagglm as tg
    >>> tg.recovery_table([[30, 12], [0, 41]], released=[500, 600], first_year=2001)
       release  year  released  returned
    0     2001  2001       500        30
    1     2001  2002       500        12
    2     2002  2002       600        41
    """
    frame = matrix if isinstance(matrix, pd.DataFrame) else _from_rows(matrix)
    with within("the matrix"):
        not_years = [name for name in ("release", released) if isinstance(name, str) and name in frame]
        if isinstance(released, str):
            released = Table(frame).non_negative(released)
        if np.shape(released) != (len(frame),):
            raise DataError(f"released= must have a number for each of the {len(frame)} rows.")
        fish = Table(pd.DataFrame({"released": np.asarray(released)}, frame.index)).non_negative("released")
        table = Table(frame.drop(columns=not_years))
        releases, years = _years(frame, table.frame.columns, first_year)
        counts = np.zeros((len(frame), len(years)), dtype=np.int64)
        for j, name in enumerate(table.frame.columns):
            values, due = table.parsed(name), releases <= years[j]
            empty = table.missing(name) | (values == 0) | (values == -1) | table.column(name).isin(["-"]).to_numpy()
            remedy = "A fish cannot be caught before its release. Start each row under its own year."
            table.require(name, due | empty, "empty before the year of release", remedy)
            whole = (values >= 0) & (values == np.round(values))
            table.require(name, ~due | whole, "a number of fish", "Write 0 where none came back.")
            counts[due, j] = values[due]
    if (late := releases > years.max()).any():
        raise DataError(
            f"The matrix has no column for the releases of {listed(releases[late])}. Add it, or remove them."
        )
    row, column = np.nonzero(releases[:, None] <= years)
    cells = {
        "release": releases[row],
        "year": years[column],
        "released": fish[row].astype(float if (fish % 1).any() else np.int64),
    }
    return pd.DataFrame(labels | cells | {"returned": counts[row, column]})


def _from_rows(matrix: Any) -> pd.DataFrame:
    rows = [list(row) if np.ndim(row) == 1 else [] for row in matrix] if np.iterable(matrix) else []
    if not rows or not rows[0]:
        raise DataError("The matrix must have a row for each release, and a column for each year.")
    if len({len(row) for row in rows}) == 1:
        return pd.DataFrame(rows)
    if odd := [i + 1 for i, row in enumerate(rows) if len(row) != len(rows[0]) - i]:
        raise DataError(f"Each row must be one shorter than the last, and row {listed(odd)} is not. Fill it with 0.")
    return pd.DataFrame([[np.nan] * i + row for i, row in enumerate(rows)])


def _years(frame: pd.DataFrame, columns: pd.Index, first_year: int | None) -> tuple[Array, Array]:
    """Return the years of release of the matrix's rows, and the years of recovery of its columns."""
    if first_year is not None or list(columns) == list(range(len(columns))):
        first = 1 if first_year is None else first_year
        years = first + np.arange(len(columns))
    else:
        names = Table(pd.DataFrame({"year": [str(name).strip().removeprefix("X") for name in columns]}, columns))
        if np.isnan(names.parsed("year")).any():
            odd = listed(columns[np.isnan(names.parsed("year"))])
            raise DataError(f"The columns {odd} are not named for years. Remove them, or give first_year=.")
        years = names.whole_numbers("year")
    if "release" in frame:
        return Table(frame).whole_numbers("release"), years
    index = Table(pd.DataFrame({"release": frame.index}, frame.index))
    if first_year is not None or list(frame.index) == list(range(len(frame))):
        return years.min() + np.arange(len(frame)), years
    remedy = 'Give the years of release as the index or a column "release", or give first_year=.'
    index.require("release", np.isin(index.parsed("release"), years), "one of the columns' years", remedy)
    return index.whole_numbers("release"), years
