"""Ages and cohorts from lengths and dates, by cohort slicing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table, as_frame
from tagglm.tables.dates import as_dates


def slice_cohorts(
    fish: Any,
    growth: Callable[[Any], Any] | None = None,
    cuts: Sequence[float] | None = None,
    *,
    length: str = "length",
    date: str = "date",
    recaptured: str | None = None,
    youngest: int | None = None,
    oldest: int = 20,
    november_december: bool = False,
) -> pd.DataFrame:
    """Give each tagged fish a cohort and a release age. Every fish's birthday is 1 January.

    Parameters
    ----------
    fish : table
        A row for each fish, with its `length` on its `date` of release.
    growth : function, optional
        The mean length at an age in years. A fish takes the age whose mean length on that date is nearest its own.
    cuts : list of numbers, optional
        In place of `growth`, the lengths that bound the ages during the season of tagging. Each age includes its lower
        bound, and the last bound may be infinite.
    length, date, recaptured : str
        Columns. `recaptured` has the dates of recapture, blank for fish that never came back.
    youngest, oldest : int
        The ages to choose among. The youngest is 0 for `growth`, and 1 for `cuts`, which settle the oldest.
    november_december : bool
        Eveson and Polacheck's rule for a season that spans the new year: fish tagged in December, or caught in
        November or December, count in the next year, and so take its age.

    Returns
    -------
    DataFrame
        The table with `cohort` and `release_age`; and with `recaptured`, the `year` and `age` of recapture.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"length": [55, 82, 82], "date": ["2003-02-01", "2003-02-01", "2003-12-20"]}
    >>> tg.slice_cohorts(fish, cuts=[40, 70, 90], november_december=True)[["cohort", "release_age"]].to_numpy().tolist()
    [[2002, 1], [2001, 2], [2002, 2]]
    """
    if (growth is None) == (cuts is None):
        raise DataError("Give either growth=, the mean length at an age, or cuts=, the lengths between ages.")
    table = Table(as_frame(fish))
    table.require_present(date)
    lengths, released = table.numbers(length), _dates(table, date)
    next_year = (released.month == 12) * int(november_december)
    if growth is None:
        youngest, bounds = 1 if youngest is None else youngest, np.asarray(cuts, dtype=float)[None]
        ages = youngest + _slices(table, length, lengths, bounds, "cuts=")
    else:
        youngest = youngest or 0
        days, day = np.unique((released.day_of_year - 1) / (365 + released.is_leap_year), return_inverse=True)
        means = np.vectorize(growth, otypes=[float])(days[:, None] + np.arange(youngest, oldest + 2))
        middles = (means[:, 1:] + means[:, :-1]) / 2
        bounds = np.column_stack(
            [np.maximum(2 * means[:, 0] - middles[:, 0], 0).clip(max=middles[:, 0] - 1e-9), middles]
        )
        ages = youngest + _slices(table, length, lengths, bounds[day], "growth=, youngest= and oldest=") + next_year
    cohort = np.asarray(released.year + next_year - ages, dtype=np.int64)
    columns: dict[str, Any] = {"cohort": cohort, "release_age": np.asarray(ages, dtype=np.int64)}
    if recaptured is not None:
        caught = _dates(table, recaptured)
        remedy = "A fish cannot be caught before its release. Check both dates."
        table.require(recaptured, ~(caught < released), f'no earlier than "{date}"', remedy)
        year = pd.array(caught.year + (caught.month >= 11) * int(november_december), dtype="Int64")
        columns |= {"year": year, "age": year - cohort}
    if clashes := [name for name in columns if name in table.frame]:
        raise DataError(f'The table has a column "{clashes[0]}", which would be overwritten. Rename or remove it.')
    return table.frame.assign(**columns)


def _slices(table: Table, length: str, lengths: Array, bounds: Array, source: str) -> Array:
    """Return the age class of each length, counted from 0: between which of its row's bounds it lies."""
    if bounds.ndim != 2 or bounds.shape[1] < 2 or not (np.diff(bounds) > 0).all():
        raise DataError(f"The lengths must rise with age, for one age or more. Check {source}.")
    places = np.sum(lengths[:, None] >= bounds, axis=1) - 1
    inside = (places >= 0) & (places < bounds.shape[1] - 1)
    table.require(length, inside, "within the lengths of some age", f"Check their unit, and {source}.")
    return places


def _dates(table: Table, name: str) -> pd.DatetimeIndex:
    dates = as_dates(table.column(name))
    table.require(name, dates.notna().to_numpy() | table.missing(name), "a date", "Write it as in 2003-12-31.")
    return pd.DatetimeIndex(dates)
