"""The time at liberty of each recapture, and the dates that cannot be true."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.time_units import DAYS_IN
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sheets.base import Sheet
from tagglm.tables.columns.profile import today_number

FUTURE, FAR, EARLY = "date in the future", "date far from all the others", "recaptured before release"
#: A fish with one of these faults was still returned.
TIMELESS = ["no date", "unreadable date", FUTURE, FAR, EARLY, "harvested before capture"]
_YEAR = DAYS_IN["years"]
# A date is doubted beyond a gap of the first, or of the programme's own length. Beyond the second it cannot be true.
_LONG_GAP, _IMPOSSIBLE_GAP = 4 * _YEAR, 50 * _YEAR
_FEWEST_DATES = 10


def as_datetimes(days: Array) -> Any:
    return pd.DatetimeIndex(
        np.where(np.isnan(days), np.datetime64("NaT"), np.nan_to_num(days).astype("datetime64[D]"))
    ).as_unit("us")


def _written(days: Array, rows: Array) -> Array:
    texts = np.full(len(days), "", dtype=object)
    texts[rows] = days[rows].astype("datetime64[D]").astype(str)
    return texts


class Calendar:
    """The days that a programme's dates can plausibly fall on."""

    def __init__(self, out: Sheet, back: Sheet, questions: Questions) -> None:
        self._questions = questions
        today = today_number() + 1  # It is tomorrow already on the other side of the world.
        is_planned = (out.days > today).sum() > np.isfinite(out.days).sum() / 2
        if is_planned:
            questions.say(
                "Most of the releases are dated in the future. Unless the data are simulated, check the years."
            )
        self._last = np.inf if is_planned else today
        days = np.unique(np.concatenate([out.days, back.days]))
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
        days, ledger, choice = sheet.days, sheet.ledger, sheet.choices.get("odd_dates")
        if (future := (days > self._last) & ledger.kept).any():
            ledger.leave_out(future, FUTURE, cells := _written(days, future))
            self._questions.say(
                f"In the {sheet.name}, a date in the future, such as {cells[future][0]}, is not used in "
                f"{sheet.rows(future)}."
            )
        for gap in [] if choice == "use" else [_IMPOSSIBLE_GAP, _LONG_GAP]:
            first, last = self._beyond(gap)
            if not (far := ((days < first) | (days > last)) & ledger.kept).any():
                continue
            cells = _written(days, far)
            cause = (
                f"In the {sheet.name}, the date is years from any other in {sheet.rows(far)}, as in {cells[far][0]}."
            )
            if gap == _IMPOSSIBLE_GAP or choice:
                ledger.leave_out(far, FAR, cells)
                self._questions.say(f"{cause} It is not used.", sheet.name, {"odd_dates": "use"})
            else:
                answers = {"odd_dates": "leave out"}, {"odd_dates": "use"}
                self._questions.ask_if_able(
                    f"{cause} Is it a slip, or is it true?", "It is used.", sheet.name, *answers
                )


def times_at_liberty(
    out: Sheet, back: Sheet, release: Array, identified: Array, questions: Questions
) -> dict[str, Any]:
    """Leaves out the recaptures that have no possible time at liberty."""
    into, harvest = back.days_of("farm_date"), back.days_of("harvest_date")
    unreadable = (back.written("farm_date") & np.isnan(into)) | (back.written("harvest_date") & np.isnan(harvest))
    back.ledger.leave_out(unreadable, "unreadable date", "that of the farm or harvest")
    start = np.where(identified, out.days[release], np.nan)
    days = _within_the_month(start, back.days, back.month_only | out.month_only[release])
    caught, seen = np.where(np.isnan(into), days, into), np.where(np.isnan(harvest), days, harvest)
    _require_few_early(back, (caught < start) & back.ledger.kept, questions)
    _require_some_time(back, (caught == start) & back.ledger.kept, questions)
    back.ledger.leave_out(caught < start, EARLY, [f"by {x:.0f} days" if x > 0 else "" for x in start - caught])
    back.ledger.leave_out(seen < caught, "harvested before capture")
    times = {"recapture_date": as_datetimes(caught), "days": seen - start, "years": (seen - start) / _YEAR}
    farmed = {"farm_date", "harvest_date"} & back.columns.keys()
    stages = {"ocean": caught - start, "farm": seen - caught} if farmed else {}
    return times | {f"{name}_{unit}": x / DAYS_IN[unit] for name, x in stages.items() for unit in ("days", "years")}


def _within_the_month(start: Array, end: Array, month_only: Array) -> Array:
    """A fish that is recaptured in its month of release is given half of what was left of the month."""
    if not month_only.any():
        return end
    months = [np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]") for days in (start, end)]
    last = (months[0] + 1).astype("datetime64[D]").astype(float) - 1
    return np.where(month_only & (months[0] == months[1]) & (end <= start), np.ceil((start + last) / 2), end)


def _require_some_time(back: Sheet, same_day: Array, questions: Questions) -> None:
    if same_day.sum() >= max(5, 0.8 * back.ledger.kept.sum()) and "odd_dates" not in back.choices:
        questions.ask_if_able(
            f"Of the recaptures, {back.rows(same_day)} have the date of their release. Which column has the date of "
            "recapture?",
            "Their time at liberty is 0.",
            "recaptures",
            {"date": FillIn('"COLUMN"')},
        )


def _require_few_early(back: Sheet, early: Array, questions: Questions) -> None:
    """A few are slips. Many mean that a whole column is misread, and then the other rows are wrong too."""
    if early.sum() >= max(5, 0.2 * back.ledger.kept.sum()) and "odd_dates" not in back.choices and not questions.open:
        questions.ask_if_able(
            f"Of the recaptures, {back.rows(early)} are dated before their release. So many suggest that a sheet's "
            "days and months are swapped, that the wrong column is taken as its date, or that the two sheets are "
            'mixed up. Check those first. Only if the other rows are right, set odd_dates to "leave out" for the '
            "recaptures.",
            "Those rows are left out.",
            "recaptures",
        )
