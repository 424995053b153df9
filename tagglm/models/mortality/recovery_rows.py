"""A long table of recoveries: its checks, and the rows that it leaves out because they had no returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows
from tagglm.core.data.errors import DataError, listed, quoted
from tagglm.core.data.table import Table
from tagglm.core.likelihoods.recoveries import STEP, earlier_rows
from tagglm.core.likelihoods.structure import UNIT

_MOST_YEARS = 500


class RecoveryRows(NamedTuple):
    """The names of the columns of a long table of recoveries, with the checks that read them."""

    release: Any
    year: Any
    released: Any
    returned: Any
    by: Sequence[Any]

    def places(self, table: Table) -> dict[str, Array]:
        """Number each row's release, and count the years since that release."""
        step = table.whole_numbers(self.year) - table.whole_numbers(self.release)
        remedy = "A fish cannot be caught before its release. Correct those rows, or remove them if they are empty."
        table.require(self.year, step >= 0, f'no earlier than "{self.release}"', remedy)
        remedy = "Number the two columns alike."
        table.require(self.year, step < _MOST_YEARS, f'within {_MOST_YEARS} of "{self.release}"', remedy)
        release = table.groups([*self.by, self.release])
        if (twice := pd.Series(release * _MOST_YEARS + step).duplicated(keep=False).to_numpy()).any():
            raise DataError(
                f"{table.rows(twice)} have the same {quoted([*self.by, self.release, self.year])} as another.\n"
                "Name the columns that tell such releases apart in by=, or add up their returns."
            )
        return {UNIT: release, STEP: step}

    def require_whole(self, table: Table) -> dict[str, Array]:
        """Number each row's release and year, and raise unless the table has every year from each release on."""
        places = self.places(table)
        if (late := places[STEP] >= np.bincount(places[UNIT])[places[UNIT]]).any():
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
        out = table.counts(self.released) - returned - earlier_rows(places) @ returned
        if (excess := np.bincount(places[UNIT], out < 0)[places[UNIT]] > 0).any():
            raise DataError(
                f'"{self.returned}" adds up to more than "{self.released}" in {table.rows(excess & (returned > 0))}.\n'
                "Count fish, not tags, and give each year's returns, not their running total."
            )
        return np.array([returned, out])

    def add_implied_rows(self, table: Table, given: pd.DataFrame, needed: Sequence[Any]) -> Table:
        """Append a row of no returns for each year that a release lacks, up to the table's last year.

        `given` is the table before any rows were left out, and `needed` are the columns that the model reads.
        """
        places, frame = self.places(table), table.frame
        release, step = places[UNIT], places[STEP]
        self.require_same(table, self.released, release)
        first, year = first_rows(release), table.whole_numbers(self.year)
        start = (year - step)[first]
        if year.max() - start.min() >= _MOST_YEARS:
            raise DataError(
                f'"{self.year}" runs from {start.min()} to {year.max()}. Correct the years that are mistyped.'
            )
        absent = np.arange(year.max() - start.min() + 1) <= (year.max() - start)[:, None]
        absent[release, step] = False
        if not absent.any():
            return table
        new_release, new_step = np.nonzero(absent)
        new_year, source = start[new_release] + new_step, first[new_release]
        keys = [*self.by, self.release]
        new = frame.iloc[source].reset_index(drop=True)
        groups = table.groups(self.by)
        for name in (name for name in frame if name not in (*keys, self.year, self.released, self.returned)):
            new[name] = _inferred(table.column(name), release, year, groups, source, new_year)
        for name, values in ((self.year, new_year), (self.returned, 0)):
            new[name] = pd.Series(values, new.index).astype(frame[name].dtype if table.is_numeric(name) else int)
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
            name: table.whole_numbers(name) for name in (self.year, self.returned) if not table.is_numeric(name)
        }
        whole = pd.concat([frame.assign(**numbered), new.dropna(axis=1, how="all")])
        return Table(whole.set_axis(pd.Index([*frame.index.to_flat_index(), *new.index], tupleize_cols=False)))


def _agrees(values: pd.Series, groups: Array) -> Array:
    return values.groupby(groups).transform("nunique", dropna=False).to_numpy() == 1


def _inferred(
    column: pd.Series, release: Array, year: Array, groups: Array, source: Array, new_year: Array
) -> pd.Series:
    """A column's values in new rows, each of the release of a `source` row.

    A column may belong to the release, or to the year, or grow with the year as an age does. It is missing where no
    such reading fits the table, or two that fit disagree.
    """
    column = column.reset_index(drop=True)
    readings = []
    if _agrees(column, release).all():
        readings.append(column.iloc[source])
    if column.dtype.kind in "iuf" and _agrees(column - year, release).all():
        readings.append((column - year).iloc[source] + new_year)
    for within in (0 * groups, groups):
        key, wanted = within * 10**10 + year, within[source] * 10**10 + new_year
        if _agrees(column, key).all():
            readings.append(column.groupby(key).first().reindex(wanted))
            break
    if not readings:
        return pd.Series(np.nan, range(len(source)))
    first, *others = (reading.reset_index(drop=True) for reading in readings)
    for other in others:
        first = first.where(other.isna() | (first == other))
    return first
