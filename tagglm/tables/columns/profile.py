"""What the values of each column of a sheet could be, whatever its header says."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.table import column_list
from tagglm.tables import names
from tagglm.tables.columns import date_parts, tag_cells
from tagglm.tables.columns.flags import as_counts, as_flags, runs_by_one
from tagglm.tables.columns.tag_cells import NUMBER, ROUNDED, TagCells
from tagglm.tables.dates import dates_of

SERIES = "series prefix batch letter letters serie prefijo prefixe prefixo colour color"
_SAMPLE, _MOST_SERIES = 60, 50
# A placeholder may be on thousands of rows, so no value counts for more than this many.
_MOST_REPEATS = 5


class Numbering(NamedTuple):
    """A column of numbers, and the column of their series if they are unique only within one."""

    column: Any
    series: Hashable = None


class TagKeys:
    """A column's `distinct` tag numbers in loose form, with their `counts`, and each row's place or -1."""

    def __init__(self, loose: pd.Series, codes: Array) -> None:
        places, distinct = pd.factorize(loose.mask(loose == ""))
        self.places, self.distinct = places[codes], pd.Index(np.asarray(distinct, dtype=object), dtype=object)
        self.filled = self.places >= 0
        self.counts = np.bincount(self.places[self.filled], minlength=len(distinct))
        #: Near 1 if each number is on one row.
        self.uniqueness = len(distinct) / max(np.minimum(self.counts, _MOST_REPEATS).sum(), 1)
        self._first_rows = np.full(len(distinct) + 1, -1)
        self._first_rows[self.places[self.filled][::-1]] = np.flatnonzero(self.filled)[::-1]

    @cached_property
    def lettered(self) -> float:
        """The share of the numbers that begin with letters."""
        sample = pd.Series(self.distinct[:1000], dtype=str)
        return float(sample.str.match(r"[A-Z]+\d").mean()) if len(sample) else 0.0

    @cached_property
    def digits(self) -> TagKeys:
        digits = tag_cells.digits_of(pd.Series([*self.distinct, ""], dtype="string[pyarrow]"))
        return TagKeys(digits, self.places)

    def rows_of(self, other: TagKeys) -> Array:
        """For each row of another column, the first row here with its number, or -1. A prefix may be in one only."""
        here, there = (self.digits, other.digits) if abs(self.lettered - other.lettered) > 0.9 else (self, other)
        return np.append(here._first_rows[here.distinct.get_indexer(there.distinct)], -1)[there.places]

    def rows_in(self, columns: Iterable[TagKeys]) -> Array:
        """For each row here, a row of another sheet that has its number in any of some `columns`, or -1."""
        return np.max([np.full(len(self.places), -1), *(column.rows_of(self) for column in columns)], axis=0)

    def share_in(self, rows: Array) -> float:
        """Return the share of the distinct numbers that are in some rows."""
        return len(np.unique(self.places[rows])) / max(len(self.distinct), 1)


class SheetProfile:
    """What each column of a sheet could hold, judged by its values. Each fact is worked out when first needed.

    In `frame`, a column with two tag numbers in a cell is two columns, and `seconds` names the second for the first.
    `absent` marks, for each column that only some stacked sheets have, the rows of the others.
    """

    def __init__(self, frame: pd.DataFrame, absent: Mapping[Any, Array] | None = None) -> None:
        halves = {name: pair for name in frame if (pair := tag_cells.two_in_a_cell(frame[name])) is not None}
        self.seconds = {name: f"{name} (second)" for name in halves}
        self.frame, self.absent = frame.copy() if halves else frame, dict(absent or {})
        for name, (first, second) in halves.items():
            self.frame[name] = first
            self.frame.insert(self.frame.columns.get_loc(name) + 1, self.seconds[name], second)
        self._cells: dict[Any, TagCells] = {}
        self._keys: dict[tuple[Hashable, Hashable], TagKeys] = {}

    def first_rows(self, name: Hashable) -> Array:
        """For each row, the first row that has its value in a column. A blank row is its own first."""
        codes, rows = pd.factorize(self.frame[name])[0], np.arange(len(self.frame))
        return np.where(codes < 0, rows, pd.Series(rows).groupby(codes).transform("first"))

    def of_rows(self, rows: Array) -> SheetProfile:
        return SheetProfile(self.frame[rows], {name: lacking[rows] for name, lacking in self.absent.items()})

    def cells(self, name: Hashable) -> TagCells:
        if name not in self._cells:
            self._cells[name] = TagCells(self.frame[name])
        return self._cells[name]

    def keys(self, name: Hashable, series: Hashable = None) -> TagKeys:
        """Return a column's tag numbers, after any `series`, in the form in which they are compared."""
        if (name, series) not in self._keys:
            cells = self.cells(name)
            if series is None:
                loose, codes = cells.loose.where((cells.kind == NUMBER) & ~cells.too_common, ""), cells.codes
            else:
                numbers = np.where(cells.too_common[cells.codes], "", self.numbers(name, series))
                loose, codes = tag_cells.loosely(pd.Series(numbers)), np.arange(len(numbers))
            self._keys[name, series] = TagKeys(loose, codes)
        return self._keys[name, series]

    def numbers(self, name: Hashable, series: Hashable = None) -> Array:
        """Each row's tag number as text, after any series, with "" for none."""
        cells = self.cells(name)
        if series is None:
            return cells.by_row(cells.number)
        numbers, prefixes = cells.by_row(cells.number.str.lstrip("0")), self.cells(series)
        letters = prefixes.number.to_numpy(dtype=object)[prefixes.codes]
        return np.where((numbers != "") & (letters != ""), letters + "-" + numbers, numbers)

    def date_column(self, name: Hashable) -> pd.Series:
        """One column, or the tuple of a date's parts as one."""
        return date_parts.joined(self.frame, name) if isinstance(name, tuple) else self.frame[name]

    def days(self, name: Hashable) -> Array:
        """The likeliest days of a column that is known to be dates."""
        days = self.dates[name] if name in self.dates else self._days(self.date_column(name), True)
        return np.full(len(self.frame), np.nan) if days is None else days

    def _days(self, column: pd.Series, numbers: bool) -> Array | None:
        """Days from 1970, if most of the column's values are dates."""
        if column.dtype.kind == "M":
            return day_numbers(column.dt.tz_localize(None)) if column.notna().any() else None
        sample = column.dropna().head(50 * _SAMPLE).drop_duplicates().head(_SAMPLE)
        if column.dtype.kind == "b" or not len(sample) or dates_of(sample, numbers)[1].readable[:-1].mean() < 0.5:
            return None
        codes, dates = dates_of(column, numbers)
        return day_numbers(dates.likeliest())[codes]

    @cached_property
    def dates(self) -> dict[Any, Array]:
        """The likeliest days of each column of dates, by its name or by the tuple of its year, month and day."""
        columns = [name for name in self.frame if not names.is_tag_number(name)]
        whole = {x: days for x in columns if (days := self._days(self.frame[x], names.is_date(x))) is not None}
        for parts in date_parts.split_dates(self.frame):
            days = self._days(self.date_column(parts), False)
            # A month and a year are often kept beside the date that they were taken from.
            if days is not None and not any(np.mean(np.abs(days - other) <= 16) > 0.5 for other in whole.values()):
                whole[parts] = days
        return whole | self._bare_dates(whole)

    def _bare_dates(self, others: dict[Any, Array]) -> dict[Any, Array]:
        """Plain numbers under a header that names no date. Those such as 20030101 speak for themselves.

        A count of days such as 37622 could be a tag number, so it is a date only if the sheet has no other; or if it
        follows the other by a few years in some rows, as a recapture does.
        """
        dates, today = {}, today_number()
        first = np.fmin.reduce([np.full(len(self.frame), np.nan), *others.values()])
        for name, column in self.frame.items():
            if name in others or names.mentions_tag(name) or names.is_date(name) or column.dtype.kind == "M":
                continue
            if (days := self._days(column, True)) is None or (days <= today).sum() < 0.95 * column.count():
                continue
            later = (days - first)[np.isfinite(days)]
            follows = len(later) < len(days) and np.mean((later >= 0) & (later < 7000)) > 0.95
            # Tag numbers that happen to read as packed dates run in small steps, through many different years.
            steps = pd.to_numeric(column, errors="coerce").dropna().drop_duplicates().sort_values().diff()
            long = column.dropna().astype(str).str.match(r"(?:19|20)\d{6}").all()
            few_years = 3 * len(np.unique(days[np.isfinite(days)] // 365)) <= len(steps)
            if (not others or follows) if self._is_serial(name) else few_years and (steps.max() > 1000 or long):
                dates[name] = days
        return dates

    def _is_serial(self, name: Hashable) -> bool:
        return bool(pd.to_numeric(self.frame[name].dropna(), errors="coerce").between(20_000, 80_000).mean() > 0.95)

    def is_bare_date(self, name: Hashable) -> bool:
        """Whether a column of `dates` is plain numbers that nothing else marks as dates."""
        return name in self.frame and not names.is_date(name) and self._days(self.frame[name], False) is None

    @cached_property
    def span(self) -> tuple[Array, Array]:
        """The first and the last date of each row, with NaN for none."""
        days = [np.full(len(self.frame), np.nan), *self.dates.values()]
        return np.fmin.reduce(days), np.fmax.reduce(days)

    @cached_property
    def flags(self) -> dict[Any, Array]:
        return {name: flags for name in self.frame if (flags := as_flags(self.frame[name])) is not None}

    @cached_property
    def counts(self) -> dict[Any, Array]:
        """The columns that could be counts of tags, and that have a 2."""
        counts = {name: as_counts(self.frame[name]) for name in self.frame}
        return {name: tags for name, tags in counts.items() if tags is not None and (tags == 2).any()}

    @cached_property
    def _date_columns(self) -> set[Any]:
        """Each column that is a date, or a part of one."""
        return {name for parts in self.dates for name in column_list(parts)}

    @cached_property
    def labels(self) -> list[Any]:
        """The columns with a few values, each on several rows."""
        undated = [name for name in self.frame if name not in self._date_columns]
        few = [name for name in undated if self.frame[name].head(5000).nunique() <= _MOST_SERIES]
        return [name for name in few if self.frame[name].nunique() <= min(_MOST_SERIES, max(len(self.frame) / 2, 2))]

    @cached_property
    def identifiers(self) -> list[Any]:
        """The columns that could hold tag numbers."""
        parts = self._date_columns - {name for name in self.dates if self.is_bare_date(name) and self._is_serial(name)}
        return [name for name in self.frame if name not in parts and self._could_be_numbers(name)]

    def _could_be_numbers(self, name: Hashable) -> bool:
        column, named = self.frame[name], names.is_tag_number(name)
        if column.dtype.kind in "bmM" or names.is_measure(name) or names.is_date(name) or names.is_reward(name):
            return False
        if column.dtype.kind == "f" and not named and (column.dropna() % 1 != 0).mean() > 0.1:
            return bool(column.between(900, 1000).sum() == column.count())  # A PIT tag is written 985.121012345678.
        if (name in self.flags or name in self.counts) and not (named and len(column) <= 2):
            return False
        cells = self.cells(name)
        numbers = cells.kind == NUMBER
        if (cells.kind == ROUNDED).any() or (named and numbers.any()):
            return True
        sample = cells.number[numbers].head(1000)
        tidy = len(sample) and (sample.str.contains(r"\d") & (sample.str.len() <= 24)).mean() > 0.8
        return bool(tidy and numbers.sum() >= cells.counts[numbers].sum() / _MOST_SERIES)

    def is_counter(self, name: Hashable) -> bool:
        """Whether a column numbers the rows from 0 or 1, as a database or R does."""
        column = self.frame[name]
        return column.dtype.kind in "iu" and runs_by_one(column, fewest_rows=3) and column.iloc[0] <= 1

    def shape(self, name: Hashable) -> set[str]:
        """The commoner shapes of a column's numbers."""
        cells = self.cells(name)
        shares = tag_cells.shapes_of(cells.number[cells.kind == NUMBER].head(5000)).value_counts(normalize=True)
        return set(shares.index[shares >= 0.1])

    def are_alike(self, first: Hashable, second: Hashable) -> bool:
        """Whether two columns hold numbers of the same shape."""
        return bool(self.shape(first) & self.shape(second))

    def numberings(self, name: Hashable) -> list[Numbering]:
        """A column alone, and with each column that could be its series."""
        plain, columns = self.keys(name), list(self.frame)
        numberings = [Numbering(name)]
        for series in (label for label in self.labels if label != name and plain.lettered < 0.5):
            letters = self.frame[series].dropna().drop_duplicates().astype(str).str.fullmatch(r"[A-Za-z]{1,4}-?")
            beside = columns.index(series) == columns.index(name) - 1 and len(letters) and letters.all()
            named = names.has_word(series, SERIES)
            if named or beside or (plain.uniqueness < 0.9 and self._tells_apart(series, plain)):
                numberings.append(Numbering(name, series))
        return numberings

    def _tells_apart(self, series: Hashable, keys: TagKeys) -> bool:
        if names.is_measure(series) or len(keys.distinct) * self.frame[series].nunique() < 0.5 * keys.filled.sum():
            return False
        pairs = (keys.places * (_MOST_SERIES + 1) + pd.factorize(self.frame[series])[0] + 1)[keys.filled]
        return len(pd.unique(pairs)) - len(keys.distinct) >= 0.5 * (len(pairs) - len(keys.distinct))


def day_numbers(dates: Any) -> Array:
    """Whole days from 1970, with NaN for no date. The time of day is seldom known at both release and recapture."""
    days = np.asarray(dates).astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.astype(np.int64))


def today_number() -> float:
    return day_numbers([date.today()])[0]
