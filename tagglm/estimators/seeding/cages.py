"""A table of seeded cages, checked and sorted into cages and seasons."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows, is_within
from tagglm.core.data.errors import DataError, listed, quoted
from tagglm.core.data.table import Table, as_frame, column_list, name_words
from tagglm.corrections.lookup import column_or_none, read_returned


class Cages:
    """A table of seeded fish, whose rows are grouped into cages, and the cages into seasons.

    `cage` numbers each row's cage and `season` each cage's season, in order of season. `seeded` and `returned` are
    by row, and `fish` is the number seeded in each cage. `labels` and `seasons` name the cages and the seasons.
    """

    def __init__(self, data: Any, seeded: Hashable, returned: Hashable, by: Any, cage: Any) -> None:
        self.table = table = Table(as_frame(data))
        if not len(table):
            raise DataError("The table of cages has no rows.")
        self.by, cage = column_list(column_or_none(by, table.frame)), column_list(column_or_none(cage, table.frame))
        self.seeded, self.returned = read_returned(table, seeded, returned)
        self.season_of_row = table.groups(self.by)
        self.cage = combine([self.season_of_row, table.groups(cage) if cage else np.arange(len(table))], len(table))
        self._first = first_rows(self.cage)
        self.season = self.season_of_row[self._first]
        self.labels = table.frame[list(dict.fromkeys([*self.by, *cage]))].iloc[self._first]
        self.seasons = self.labels[self.by].iloc[first_rows(self.season)].reset_index(drop=True)
        self.count = np.bincount(self.season)
        #: These add rows up by cage, and cages by season.
        self.in_cage, self.in_season = (
            sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
            for codes in (self.cage, self.season)
        )
        self.fish = self.in_cage @ self.seeded
        remedy = "An empty cage says nothing of reporting. Remove its row, and count it only in total_cages."
        table.require(seeded, self.fish[self.cage] > 0, "1 or more in each cage", remedy)
        for name in (name for name in table.frame if name_words(name) in (["season"], ["year"])):
            if not is_within(self.cage, table.levels(name)[0] + 1):
                raise DataError(
                    f'Rows with the same {quoted(cage)} differ in "{name}", so they would be taken for one cage.\n'
                    f"Give by={name!r}, or cage={[name, *cage]!r}."
                )

    def keys(self) -> list[Hashable]:
        """Return each season as a user names it: a value, or a tuple if there are several columns."""
        return [row[0] if len(row) == 1 else row for row in self.seasons.itertuples(index=False, name=None)]

    def name(self, seasons: Array) -> str:
        """Name the seasons of a mask, for a message."""
        rows = self.seasons[seasons].to_dict("records")
        return listed(" ".join(f"{key} {value}" for key, value in row.items()) for row in rows) or "the table"

    def per_cage(self, column: Hashable, remedy: str) -> Array:
        """Read a column of positive numbers that repeats on a cage's rows."""
        values = self.table.numbers(column)
        self.table.require(column, values > 0, "above zero", remedy)
        self.table.require(column, values == values[self._first][self.cage], "the same in each row of a cage", remedy)
        return values[self._first]

    def per_season(self, given: Any, argument: str) -> Array:
        """Read a number for each season, from one number, a column, or a dict by season."""
        if isinstance(given, str):
            remedy = "It is the total of the whole season, repeated on each of its rows."
            values = self.per_cage(given, remedy)
            by_season = values[first_rows(self.season)]
            constant = (values == by_season[self.season])[self.cage]
            self.table.require(given, constant, "the same throughout a season", remedy)
            return by_season
        if isinstance(given, Mapping | pd.Series):
            known = {str(key): value for key, value in given.items()} | dict(given.items())
            numbers = [known.get(key, known.get(str(key))) for key in self.keys() or [None]]
            if (absent := np.array([value is None for value in numbers])).any():
                raise DataError(
                    f"{argument}= has no entry for {self.name(absent)}.\nAdd it, keyed by {quoted(self.by)}."
                )
        else:
            numbers = [given] * len(self.count)
        if (bad := np.array([not (isinstance(x, Real) and 0 < float(x) < np.inf) for x in numbers])).any():
            raise DataError(f"{argument}= must give a positive number, and does not for {self.name(bad)}.")
        return np.array(numbers, dtype=float)

    def design(self, total_cages: Any, fish: Any, total_fish: Any) -> tuple[Array, Array]:
        """Return each cage's share of its season's mean, and the fraction of each season that was seeded."""
        sampled = np.zeros(len(self.count))
        if total_cages is not None:
            sampled = self._fraction(self.count, self.per_season(total_cages, "total_cages"), "cages", "total_cages")
        if fish is None:
            if total_fish is not None:
                raise DataError(
                    'total_fish= is for the weighted mean, which also needs fish="column", each cage\'s fish.'
                )
            return 1 / self.count[self.season], sampled
        stock = self.per_cage(fish, "It is all the fish in the cage, tagged or not, and repeats on each of its rows.")
        totals = self.in_season @ stock
        if total_fish is not None:
            sampled = self._fraction(
                totals, self.per_season(total_fish, "total_fish"), "fish in seeded cages", "total_fish"
            )
        elif total_cages is not None:
            raise DataError(
                "The variance of the weighted mean needs the share of all fish that were in seeded cages.\n"
                "Give total_fish=, or leave out total_cages= to treat the cages as a sample of very many."
            )
        return stock / totals[self.season], sampled

    def _fraction(self, part: Array, whole: Array, what: str, argument: str) -> Array:
        if (over := part > whole * (1 + 1e-12)).any():
            counts = listed(f"{a:,.0f} against {b:,.0f}" for a, b in zip(part[over], whole[over], strict=True))
            raise DataError(
                f"There are more {what} in {self.name(over)} than {argument}= says exist ({counts}), in "
                f"{self.table.rows(over[self.season_of_row])}.\nCorrect {argument}, or name with cage= the column "
                "that shows which rows are one cage."
            )
        return np.minimum(part / whole, 1.0)
