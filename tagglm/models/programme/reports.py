"""What can become of a tagged fish: its first report, or none. Reading that from a table, and writing it back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, quoted, warn
from tagglm.core.data.table import Table, as_frame, column_named, level_positions
from tagglm.linking.fish.linked import Linked
from tagglm.models.programme.timeline import Timeline, day_numbers
from tagglm.tables.ages import slice_cohorts
from tagglm.tables.columns.flags import flags_in

#: The columns of `Linked.histories` that describe a fish's first report.
OF_REPORT = ("returned", "recapture_date", "fishery", "let_go", "clipped", "tags")
ONE_FISHERY = "all"
_NO_FISHERY = ("unknown", "unk", "not known", "not recorded", "n/a", "?", "-")


class Reports(NamedTuple):
    """Some first reports. Each has a `period`, a `fishery` and whether it was `let_go`, which are -1 if unknown; and
    the `tags` on the fish, which are 0 if unknown.
    """

    period: Array
    fishery: Array
    let_go: Array
    tags: Array

    def picked(self, rows: Any) -> Reports:
        return Reports(*(column[rows] for column in self))


def read_histories(data: Any, cuts: Any, youngest: int | None) -> pd.DataFrame:
    """Give a table with a row for each fish released, from linked sheets or from a table like their `histories()`."""
    frame = data.histories() if isinstance(data, Linked) else as_frame(data)
    names = ["release_date", "tags_per_fish", "reward", "release_age", *OF_REPORT]
    frame = frame.rename(columns={column_named(name, frame.columns): name for name in names})
    if absent := [name for name in ("release_date", "recapture_date") if name not in frame]:
        raise DataError(
            f"ProgrammeModel takes what tagglm.read_programme returns, or a table with a row for every fish released. "
            f'This table has no column {quoted(absent)}.\nLeave "recapture_date" blank for a fish that never came back.'
        )
    if "release_row" in frame:
        raise DataError(
            "This table has only the fish that came back. Give the linked sheets themselves, in place of their .fish."
        )
    frame = frame.assign(**{name: _dates(Table(frame), name) for name in ("release_date", "recapture_date")})
    Table(frame).require_present("release_date", "Every fish needs its date of release.")
    defaults = {"tags_per_fish": 1, "release_year": frame["release_date"].dt.year}
    defaults["returned"] = frame["recapture_date"].notna()
    if "tags_per_fish" not in frame and "tags" in frame and (Table(frame).parsed("tags") == 2).any():
        raise DataError('Some fish came back with two tags. Add "tags_per_fish", the number put on each fish.')
    frame = frame.assign(**{name: value for name, value in defaults.items() if name not in frame})
    if "fishery" in frame:
        codes, levels = Table(frame).levels("fishery")
        is_unknown = np.array([str(level).strip().casefold() in _NO_FISHERY for level in levels] + [False])
        frame = frame.assign(fishery=pd.Categorical.from_codes(np.where(is_unknown[codes], -1, codes), levels))
    if cuts is None:
        return frame
    length = data.columns["releases"].get("length", "length") if isinstance(data, Linked) else "length"
    measured, ages = ~Table(frame).missing(length), np.full(len(frame), np.nan)
    fish = pd.DataFrame({length: frame[length], "date": frame["release_date"]})[measured]
    ages[measured] = slice_cohorts(fish, cuts=cuts, length=length, youngest=youngest)["release_age"]
    return frame.assign(release_age=ages)


def _dates(table: Table, name: str) -> pd.Series:
    column = table.column(name)
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None)
    # Only year-month-day is read, since any other order would be a guess.
    dates = pd.to_datetime(column.astype("string"), format="ISO8601", errors="coerce")
    remedy = "Write dates as in 2020-05-31, or let tagglm.read_programme read the sheets."
    table.require(
        name, (dates.notna().to_numpy() & ~np.bool_(table.is_numeric(name))) | table.missing(name), "a date", remedy
    )
    return dates


def flags(table: Table, name: str) -> Array:
    """Read a column of yes and no as 1 and 0, with NaN where it is blank or the table has no such column."""
    if name not in table.frame:
        return np.full(len(table), np.nan)
    column = table.column(name)
    values = column.to_numpy(dtype=float, na_value=np.nan) if column.dtype.kind == "b" else flags_in(column)
    if column.dtype.kind != "b":
        table.require(name, np.isfinite(values) | table.missing(name), "true or false", "Leave it blank if unknown.")
    return values


def returns_in_time(frame: pd.DataFrame, last_day: float) -> Array:
    """Mark the fish that were reported by the last day, or at an unknown date."""
    table, days = Table(frame), day_numbers(frame["recapture_date"])
    returned = flags(table, "returned") == 1
    remedy = 'A fish with a "recapture_date" was returned. Correct one of the two columns.'
    table.require("returned", returned | np.isnan(days), "true", remedy)
    return returned & ~(days > last_day)


def fisheries_of(fish: pd.DataFrame, last_day: float) -> list[Any]:
    """List the fisheries that the returns up to the last day name."""
    if "fishery" not in fish:
        return [ONE_FISHERY]
    returns = Table(fish.loc[returns_in_time(fish, last_day), ["fishery"]])
    codes, levels = returns.levels("fishery")
    return [levels[code] for code in np.unique(codes[~returns.missing("fishery")])] or [ONE_FISHERY]


class Outcomes:
    """Numbers every outcome that a fish can have. Outcome 0 is no report. Counts are sparse, as outcomes by fish."""

    def __init__(self, timeline: Timeline, fisheries: list[Any]) -> None:
        self.timeline, self.fisheries = timeline, fisheries
        self._shape = (timeline.periods + 1, len(fisheries) + 1, 3, 3)
        self.size = 1 + int(np.prod(self._shape))

    def codes(self, reports: Reports) -> Array:
        period, fishery, let_go, tags = reports
        return 1 + np.ravel_multi_index((period + 1, fishery + 1, let_go + 1, tags), self._shape)

    def reports(self, codes: Array) -> Reports:
        """Decode some outcomes. No report comes out as a report of which nothing is known."""
        period, fishery, let_go, tags = np.unravel_index(np.maximum(codes - 1, 0), self._shape)
        return Reports(period - 1, fishery - 1, let_go - 1, tags)

    def counts(self, codes: Array) -> sparse.csc_array:
        """Make the counts of fish that each have one of these outcomes."""
        return sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), (self.size, len(codes)))

    def read(self, table: Table) -> Array:
        """Find the outcome of each fish."""
        put_on = table.numbers("tags_per_fish")
        table.require("tags_per_fish", (put_on == 1) | (put_on == 2), "1 or 2", "It is the number put on each fish.")
        is_return = returns_in_time(table.frame, self.timeline.last)
        returns, put_on = Table(table.frame[is_return]), put_on[is_return]
        days, size = day_numbers(returns.frame["recapture_date"]), int(is_return.sum())
        remedy = "Correct the dates, or leave this one blank so that the return counts as undated."
        possible = ~(days < day_numbers(returns.frame["release_date"]))
        returns.require("recapture_date", possible, 'no earlier than "release_date"', remedy)
        fishery, tags = np.full(size, -1), np.full(size, np.nan)
        if "fishery" in returns.frame:
            codes, levels = returns.levels("fishery")
            fishery = np.append(level_positions(levels, self.fisheries), -1).astype(int)[codes]
        if "tags" in returns.frame:
            tags = returns.parsed("tags")
            valid = (np.isin(tags, [0, 1, 2]) & (tags <= put_on)) | returns.missing("tags")
            returns.require("tags", valid, 'from 1 to "tags_per_fish"', "Leave it blank if it is unknown.")
        reports = Reports(
            np.where(np.isnan(days), -1, self.timeline.period_of(np.nan_to_num(days, nan=self.timeline.last))),
            fishery if len(self.fisheries) > 1 else np.zeros(size, dtype=int),
            np.nan_to_num(flags(returns, "let_go"), nan=-1).astype(int),
            np.where(put_on == 1, 1, np.nan_to_num(tags)).astype(int),
        )
        if (bare := tags == 0).any():
            warn(
                f"The fish of {returns.rows(bare)} had no tag left when they were caught. They count as never "
                "reported, since the model describes reports of tags.",
                DataWarning,
            )
        codes = np.zeros(len(table), dtype=np.intp)
        codes[is_return] = np.where(bare, 0, self.codes(reports))
        return codes

    def write(self, frame: pd.DataFrame, codes: Array) -> None:
        """Record each fish's outcome in a table, in the form that `read` reads."""
        reports, returned, edges = self.reports(codes), codes > 0, self.timeline.period_edges()
        first = np.maximum(edges[reports.period], day_numbers(frame["release_date"]))
        # The model says nothing of the day, so multiples of the golden ratio spread the returns over their period.
        days = first + (edges[reports.period + 1] - first) * (np.arange(len(codes)) * 0.6180339887 % 1) // 1
        dates = days.astype(np.int64).astype("datetime64[D]").astype("datetime64[us]")
        frame["returned"], frame["recapture_date"] = (
            returned,
            np.where(reports.period < 0, np.datetime64("NaT", "D"), dates),
        )
        if "fishery" in frame and self.fisheries != [ONE_FISHERY]:
            frame["fishery"] = np.array([*self.fisheries, None], dtype=object)[reports.fishery]
        if "clipped" in frame:  # The share of reported fish that are clipped is no part of the model, and is kept.
            clipped = flags(Table(frame), "clipped")[flags(Table(frame), "let_go") == 1]
            values = np.full(len(frame), np.nan)
            values[reports.let_go == 1] = np.resize(clipped if len(clipped) else np.nan, (reports.let_go == 1).sum())
            frame["clipped"] = pd.array(values, dtype="boolean")
        frame["let_go"] = pd.array(np.where(reports.let_go < 0, np.nan, reports.let_go), dtype="boolean")
        frame["tags"] = np.where(reports.tags > 0, reports.tags, np.nan)
