"""The calendar of a study, cut into steps within which every rate is constant. Days are counted from 1970."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
# With fewer days than this in common, the ratio of two years' rates would rest on a handful of returns.
_LEAST_OVERLAP = 90
_TICKS_IN_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_ISO_DATE, _LONGEST = re.compile(r"\d{4}-\d\d?-\d\d?"), 150 * 365


def day_numbers(dates: Any) -> Array:
    """Convert dates to days from 1970, with NaN where a date is missing."""
    times = np.asarray(dates)
    if times.dtype.kind != "M" or np.datetime_data(times.dtype)[0] not in _TICKS_IN_SECOND:
        times = times.astype("datetime64[s]")
    ticks_in_day = 86_400 * _TICKS_IN_SECOND[np.datetime_data(times.dtype)[0]]  # This is faster than a cast to days.
    return np.where(np.isnat(times), np.nan, times.view(np.int64) // ticks_in_day)


def written_date(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def last_day(end: Any, released: pd.Series, recaptured: pd.Series) -> float:
    """Read ``end=``, which by default is the date of the last recapture."""
    if end is None and recaptured.isna().all():
        raise DataError("No return has a date, so the end of the study is not known. Give it as end=.")
    is_date = isinstance(end, date | np.datetime64) or (isinstance(end, str) and _ISO_DATE.match(end))
    last = recaptured.max() if end is None else pd.to_datetime(end, errors="coerce") if is_date else pd.NaT
    if pd.isna(last):
        raise DataError(f'end= must be the last day of the study, written as in "2020-05-31", not {end!r}.')
    day, first = day_numbers(last.tz_localize(None).to_datetime64()).item(), day_numbers(released).min(initial=np.inf)
    if not first <= day < first + _LONGEST:
        when = "no fish is released" if np.isinf(first) else f"the first release is on {written_date(first)}"
        raise DataError(f"The study ends on {written_date(day)}, but {when}. Correct end= or the dates.")
    return day


class Timeline:
    """The steps from 1 January of the year of the `first` release to the end of the `last` day.

    A step is a month, a quarter or a year. A `period`, to which the date of a recapture is rounded, is one step or
    several. `edges` are the days on which the steps start, followed by the day after the last.
    """

    def __init__(self, first: float, last: float, period: str, step: str) -> None:
        self.first, self.last, self.period = first, last, period
        first_month = np.datetime64(int(first), "D").astype("datetime64[Y]").astype("datetime64[M]")
        month, last_month = np.timedelta64(1, "M"), np.datetime64(int(last), "D").astype("datetime64[M]")
        months = np.arange(first_month, last_month + month, MONTHS_IN[step] * month)
        starts = pd.DatetimeIndex(months)
        self.edges = np.append(day_numbers(months), last + 1)
        #: What a formula may know of each step.
        self.steps = pd.DataFrame({"year": starts.year}, dtype=int)
        if step != "year":
            self.steps["quarter"] = starts.quarter.astype(int)
        if step == "month":
            self.steps["month"], self.steps["month_days"] = starts.month.astype(int), starts.days_in_month.astype(int)
        self.steps_in_period = MONTHS_IN[period] // MONTHS_IN[step]
        self.periods = -(-len(self.steps) // self.steps_in_period)
        self._new_years = day_numbers(first_month + 12 * np.arange(starts.year[-1] - starts.year[0] + 2))

    def __len__(self) -> int:
        return len(self.steps)

    def years(self, days: Array) -> Array:
        """Convert days to years from the first 1 January. Every calendar year has length 1."""
        return np.interp(days, self._new_years, np.arange(len(self._new_years)))

    def step_of(self, days: Array) -> Array:
        return np.minimum(np.searchsorted(self.edges, days, "right") - 1, len(self) - 1)

    def period_of(self, days: Array) -> Array:
        return self.step_of(days) // self.steps_in_period

    @property
    def repeats_a_season(self) -> bool:
        """Whether some season is seen in two years for long enough to tell the years from the seasons."""
        if self.period == "year":
            return self.periods > 1
        return self.last + 1 - self.first >= 365 + _LEAST_OVERLAP

    def period_edges(self) -> Array:
        return np.append(self.edges[: -1 : self.steps_in_period], self.edges[-1])
