"""A long table of recoveries: its checks, and the rows that it leaves out because they had no returns."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows, is_within
from tagglm.core.data.errors import DataError, listed, quoted
from tagglm.core.data.table import Table, column_list, level_positions, name_words
from tagglm.core.likelihoods.recoveries import STEP, YEAR, earlier_rows
from tagglm.core.likelihoods.structure import UNIT

_MOST_YEARS = 500
_WAYS_OF_CAPTURE = {"fishery", "fisheries", "fleet", "gear", "sector", "fate", "disposition"}
_OF_RELEASE = {"release", "tagging", "tag"}


class RecoveryRows(NamedTuple):
    """The names of the columns of a long table of recoveries, with the checks that read them."""

    release: Any
    year: Any
    released: Any
    returned: Any
    by: Sequence[Any]
    #: The column of fisheries that compete for a release's fish, if there is one, and its levels.
    fishery: Any = None
    fisheries: Sequence[Any] = ()
    #: The periods in one unit of the columns of time: 1, unless those hold years with fractions.
    periods_in_unit: int = 1

    def periods(self, table: Table, name: Any) -> Array:
        """Read the column of releases or of years as whole periods."""
        if self.periods_in_unit == 1:
            remedy = "For periods shorter than a year, give periods_per_year=. Or correct those cells."
            return table.whole_numbers(name, remedy)
        periods = table.numbers(name) * self.periods_in_unit
        rule = f"a year and a whole number of its {self.periods_in_unit} periods"
        table.require(name, np.abs(periods - periods.round()) < 0.1, rule, "Give the time at which the period starts.")
        return periods.round().astype(np.intp)

    def _fishery_codes(self, table: Table) -> Array:
        if self.fishery is None:
            return np.zeros(len(table), dtype=np.intp)
        table.require_present(self.fishery)
        codes, levels = table.levels(self.fishery)
        codes = np.array(level_positions(levels, self.fisheries))[codes]
        table.require(self.fishery, codes >= 0, f"one of {quoted(self.fisheries)}", "Those are the fitted fisheries.")
        return codes

    def places(self, table: Table) -> dict[str, Array]:
        """Number each row's release, and count the years since that release, and with fisheries the rows too."""
        step = self.periods(table, self.year) - self.periods(table, self.release)
        remedy = "A fish cannot be caught before its release. Correct those rows, or remove them if they are empty."
        table.require(self.year, step >= 0, f'no earlier than "{self.release}"', remedy)
        remedy = "Number the two columns alike."
        table.require(self.year, step < _MOST_YEARS, f'within {_MOST_YEARS} of "{self.release}"', remedy)
        release = table.groups([*self.by, self.release])
        row = step * max(len(self.fisheries), 1) + self._fishery_codes(table)
        if (twice := pd.Series(release * (row.max() + 1) + row).duplicated(keep=False).to_numpy()).any():
            keys = quoted([*self.by, self.release, self.year, *column_list(self.fishery)])
            raise DataError(
                f"{table.rows(twice)} have the same {keys} as another.\nIf they are returns of the same fish by "
                "different fisheries or fates, name that column in HoenigModel's fishery=, or add up their returns. "
                "Only if they are different releases, each with its own fish, name the columns that tell them apart "
                "in by=."
            )
        return {UNIT: release, STEP: row} | ({} if self.fishery is None else {YEAR: step})

    def refuse_fisheries_as_releases(self, table: Table) -> None:
        """Raise if a column of `by` names ways of capture, and each way has the same fish as the others."""
        for name in (
            name
            for name in self.by
            if set(name_words(name)) & _WAYS_OF_CAPTURE and not set(name_words(name)) & _OF_RELEASE
        ):
            release = table.groups([*(other for other in self.by if other != name), self.release])
            shared = not is_within(release, table.levels(name)[0] + 1)
            if shared and _agrees(pd.Series(table.numbers(self.released)), release).all():
                raise DataError(
                    f'by= names "{name}", and "{self.released}" is the same for each {name}, so each release would be '
                    f"counted more than once.\nIf they compete for the same fish, "
                    f'use HoenigModel with fishery="{name}". '
                    f'If each {name} really had its own fish, rename the column "release_{name}".'
                )

    def require_whole(self, table: Table) -> dict[str, Array]:
        """Number each row's release and year, and raise unless the table has every year from each release on."""
        places = self.places(table)
        rows = np.bincount(places[UNIT])[places[UNIT]]
        if (late := (places[STEP] >= rows) | (rows % max(len(self.fisheries), 1) > 0)).any():
            raise DataError(
                f"The chances of {table.rows(late)} depend on earlier years, which have no row.\n"
                "Give every year from each release on, or leave out the table to predict for the fitted rows."
            )
        return places

    def require_same(self, table: Table, name: Any, release: Array) -> None:
        """Raise unless a column has one value for each release."""
        remedy = "It repeats on each of a release's rows. If these are different releases, tell them apart with by=."
        table.require(name, _agrees(pd.Series(table.numbers(name)), release), "the same throughout a release", remedy)

    def counts(self, table: Table) -> Array:
        """Each row's returns, and the fish still out after it."""
        places, returned = self.require_whole(table), table.counts(self.returned)
        self.require_same(table, self.released, places[UNIT])
        out = table.non_negative(self.released) - returned - earlier_rows(places) @ returned
        if (excess := np.bincount(places[UNIT], out < -1e-9)[places[UNIT]] > 0).any():
            raise DataError(
                f'"{self.returned}" adds up to more than "{self.released}" in {table.rows(excess & (returned > 0))}.\n'
                "Count fish, not tags, and give each year's returns, not their running total."
            )
        return np.array([returned, np.maximum(out, 0)])

    def add_implied_rows(self, table: Table, given: pd.DataFrame, needed: Sequence[Any]) -> Table:
        """Append a row of no returns for each year that a release lacks, up to the table's last year.

        `given` is the table before any rows were left out, and `needed` are the columns that the model reads.
        """
        places, frame = self.places(table), table.frame
        release, step = places[UNIT], places[STEP]
        self.require_same(table, self.released, release)
        self.refuse_fisheries_as_releases(table)
        first, year, count = first_rows(release), self.periods(table, self.year), max(len(self.fisheries), 1)
        start = self.periods(table, self.release)[first]
        if year.max() - start.min() >= _MOST_YEARS:
            raise DataError(
                f'"{self.year}" runs from {start.min()} to {year.max()}. Correct the years that are mistyped.'
            )
        absent = np.arange((year.max() - start.min() + 1) * count) // count <= (year.max() - start)[:, None]
        absent[release, step] = False
        if not absent.any():
            return table
        new_release, new_step = np.nonzero(absent)
        new_year, source = start[new_release] + new_step // count, first[new_release]
        keys = [*self.by, self.release, *column_list(self.fishery)]
        new = frame.iloc[source].reset_index(drop=True)
        old_rows = _Places(np.arange(len(frame)), year, step % count)
        new_rows, groups = _Places(source, new_year, new_step % count), table.groups(self.by)
        for name in (name for name in frame if name not in (*keys, self.year, self.released, self.returned)):
            new[name] = _inferred(table.column(name), release, groups, old_rows, new_rows, self.periods_in_unit)
        if self.fishery is not None:
            new[self.fishery] = frame[self.fishery].array.take(first_rows(old_rows.fishery)[new_rows.fishery])
        for name, values in ((self.year, new_year / self.periods_in_unit), (self.returned, 0)):
            whole_type = float if self.periods_in_unit > 1 and name == self.year else int
            keeps_type = table.is_numeric(name) and whole_type is int
            new[name] = pd.Series(values, new.index).astype(frame[name].dtype if keeps_type else whole_type)
        labels = [" ".join(map(str, row)) for row in new[[*keys, self.year]].itertuples(index=False)]
        new.index = pd.Index([f"added: {label}" for label in labels])

        left_out = new[[*keys, self.year]].astype(object).merge(given[[*keys, self.year]].astype(object))
        if len(left_out):
            raise DataError(
                f"subset= or a missing value leaves out {len(left_out):,} rows, such as "
                f"{left_out.iloc[0].to_dict()}, which would then count as years with no returns.\n"
                "Leave out whole releases, or the last years of all of them."
            )
        for name in (name for name in needed if new[name].isna().any()):
            raise DataError(
                f'Years with no row had no returns, but the other rows do not show what "{name}" was for '
                f"{quoted([*keys, self.year])} {listed(np.array(labels)[new[name].isna()], 5)}.\n"
                f'Add those rows, with "{self.returned}" 0.'
            )
        numbered = {
            name: pd.to_numeric(frame[name]) for name in (self.year, self.returned) if not table.is_numeric(name)
        }
        whole = pd.concat([frame.assign(**numbered), new.dropna(axis=1, how="all")])
        return Table(whole.set_axis(pd.Index([*frame.index.to_flat_index(), *new.index], tupleize_cols=False)))


def _agrees(values: pd.Series, groups: Array) -> Array:
    return values.groupby(groups).transform("nunique", dropna=False).to_numpy() == 1


class _Places(NamedTuple):
    """Some rows: a row of the table that is of the same release, and each one's period and fishery."""

    source: Array
    period: Array
    fishery: Array


def _inferred(column: pd.Series, release: Array, groups: Array, old: _Places, new: _Places, in_unit: int) -> pd.Series:
    """Work out a column's values in new rows from the old ones.

    A column may belong to the release, the year, the fishery or both of those, or grow with the year as an age does.
    It is missing where no such reading fits the table, or two that fit disagree.
    """
    column = column.reset_index(drop=True)
    readings = []
    if _agrees(column, release).all():
        readings.append(column.iloc[new.source])
    if column.dtype.kind in "iuf" and _agrees(at_start := column - old.period // in_unit, release).all():
        readings.append(at_start.iloc[new.source] + new.period // in_unit)
    by_what = [(0, 1), (1, 0), (1, 1)] if old.fishery.any() else [(1, 0)]
    for within, (by_period, by_fishery) in product((0 * groups, groups), by_what):
        key, wanted = (
            (within[x.source] * 10**4 + by_fishery * x.fishery) * 10**10 + by_period * x.period for x in (old, new)
        )
        if _agrees(column, key).all():
            readings.append(column.groupby(key).first().reindex(wanted))
            break
    if not readings:
        return pd.Series(np.nan, range(len(new.source)))
    first, *others = (reading.reset_index(drop=True) for reading in readings)
    for other in others:
        first = first.where(other.isna() | (first == other))
    return first
