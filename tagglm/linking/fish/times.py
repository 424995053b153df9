"""The time at liberty of each recapture, and the dates that cannot be true."""

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.time_units import DAYS_IN
from tagglm.linking.ledger import on_rows
from tagglm.linking.questions import FillIn
from tagglm.linking.sheets.base import Sheet
from tagglm.tables.columns.profile import today_number

FUTURE, FAR, EARLY = "date in the future", "date far from all the others", "recaptured before release"
#: A fish with one of these faults was still returned.
TIMELESS = ["no date", "unreadable date", FUTURE, FAR, EARLY, "harvested before capture"]
_YEAR = DAYS_IN["years"]
# A date is doubted beyond a gap of the first, or of the programme's own length. Beyond the second it cannot be true.
_LONG_GAP, _IMPOSSIBLE_GAP = 4 * _YEAR, 50 * _YEAR
_FEWEST_DATES = 10


def as_datetimes(days: Array) -> pd.DatetimeIndex:
    """Convert days from 1970 to dates, with NaT for NaN."""
    dates = np.where(np.isnan(days), np.datetime64("NaT", "D"), np.nan_to_num(days).astype("datetime64[D]"))
    return pd.DatetimeIndex(dates).as_unit("us")


def _written(days: Array, rows: Array) -> Array:
    return on_rows(rows, days[rows].astype("datetime64[D]").astype(str).tolist())


class Calendar:
    """The days that a programme's dates can plausibly fall on."""

    def __init__(self, releases: Sheet, recaptures: Sheet) -> None:
        today = today_number() + 1  # It is tomorrow already on the other side of the world.
        is_planned = (releases.days > today).sum() > np.isfinite(releases.days).sum() / 2
        if is_planned:
            advice = "Unless the data are simulated, check the years."
            releases.say(f"Most of the releases are dated in the future. {advice}")
        self._last = np.inf if is_planned else today
        days = np.unique(np.concatenate([releases.days, recaptures.days]))
        self._days = days[days <= self._last]

    def _beyond(self, gap: float) -> tuple[float, float]:
        """The first and last days before a gap that cuts off a few dates from all the others."""
        days, few = self._days, max(2, len(self._days) // 50)
        if len(days) < _FEWEST_DATES:
            return -np.inf, np.inf
        gaps = np.flatnonzero(np.diff(days) > max(gap, days[-few - 1] - days[few]))
        before, after = gaps[gaps < few], gaps[gaps >= len(days) - few - 1]
        return days[before.max() + 1] if len(before) else -np.inf, days[after.min()] if len(after) else np.inf

    def screen(self, sheet: Sheet) -> None:
        """Leave out the rows with no date, or with one that cannot be true."""
        if not {"date", "time"} & (sheet.columns.keys() | sheet.stated.keys()):
            return  # The date is an open question, and the rows are needed to find any others.
        sheet.leave_out_undated()
        name, days, ledger, choice = sheet.name, sheet.days, sheet.ledger, sheet.choices.get("odd_dates")
        if (future := (days > self._last) & ledger.kept).any():
            ledger.leave_out(future, FUTURE, cells := _written(days, future))
            subject = f"In the {name}, a date in the future, such as {cells[future][0]},"
            sheet.say(f"{subject} is not used in {sheet.rows(future)}.")
        for gap in [] if choice == "use" else [_IMPOSSIBLE_GAP, _LONG_GAP]:
            first, last = self._beyond(gap)
            if not (far := ((days < first) | (days > last)) & ledger.kept).any():
                continue
            cells = _written(days, far)
            cause = f"In the {name}, the date is years from any other in {sheet.rows(far)}, as in {cells[far][0]}."
            if gap == _IMPOSSIBLE_GAP or choice:
                ledger.leave_out(far, FAR, cells)
                sheet.say(f"{cause} It is not used.", {"odd_dates": "use"})
            else:
                answers = {"odd_dates": "leave out"}, {"odd_dates": "use"}
                sheet.ask_if_able(f"{cause} Is it a slip, or is it true?", "It is used.", *answers)


def times_at_liberty(releases: Sheet, recaptures: Sheet, release_rows: Array, start: Array) -> dict[str, Any]:
    """Return the times of each recapture from `start`, its day of release, and leave out those that are impossible."""
    into, harvest = recaptures.read_dates("farm_date")[0], recaptures.read_dates("harvest_date")[0]
    unreadable = recaptures.written("farm_date") & np.isnan(into)
    unreadable |= recaptures.written("harvest_date") & np.isnan(harvest)
    recaptures.ledger.leave_out(unreadable, "unreadable date", "that of the farm or harvest")
    days = _within_the_month(start, recaptures.days, recaptures.month_only | releases.month_only[release_rows])
    caught, seen = np.where(np.isnan(into), days, into), np.where(np.isnan(harvest), days, harvest)
    if "odd_dates" not in recaptures.choices:
        _doubt_date_column(recaptures, caught - start)
    recaptures.ledger.leave_out(caught < start, EARLY, [f"by {x:.0f} days" if x > 0 else "" for x in start - caught])
    recaptures.ledger.leave_out(seen < caught, "harvested before capture")
    times = {"recapture_date": as_datetimes(caught), "days": seen - start, "years": (seen - start) / _YEAR}
    farmed = {"farm_date", "harvest_date"} & recaptures.columns.keys()
    stages = {"ocean": caught - start, "farm": seen - caught} if farmed else {}
    return times | {f"{name}_{unit}": x / DAYS_IN[unit] for name, x in stages.items() for unit in ("days", "years")}


def _within_the_month(start: Array, end: Array, month_only: Array) -> Array:
    """Return the days of recapture, giving a fish caught in its month of release half of the rest of the month."""
    if not month_only.any():
        return end
    months = [np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]") for days in (start, end)]
    last = (months[0] + 1).astype("datetime64[D]").astype(float) - 1
    return np.where(month_only & (months[0] == months[1]) & (end <= start), np.ceil((start + last) / 2), end)


def _doubt_date_column(recaptures: Sheet, days_out: Array) -> None:
    """Ask if many fish were caught by their day of release. A few are slips, but many mean a misread column."""
    kept = recaptures.ledger.kept
    if (early := (days_out < 0) & kept).sum() >= max(5, 0.2 * kept.sum()) and not recaptures.questions.open:
        recaptures.ask_if_able(
            f"{recaptures.some(early)} are dated before their release. So many suggest that a sheet's "
            "days and months are swapped, that the wrong column is taken as its date, or that the two sheets are "
            'mixed up. Check those first. Only if the other rows are right, set odd_dates to "leave out" for the '
            "recaptures.",
            "Those rows are left out.",
        )
    if (same_day := (days_out == 0) & kept).sum() >= max(5, 0.8 * kept.sum()):
        recaptures.ask_if_able(
            f"{recaptures.some(same_day)} have the date of their release. Which column has the date of recapture?",
            "Their time at liberty is 0.",
            {"date": FillIn('"COLUMN"')},
        )
