"""Each release's years, the returns that fall in them, and the arithmetic of attrition.

Discounting a catch by natural mortality back to the day of release makes it a share of the fish released. With R the
share that is left after taking those away, N(t) = N(0) R(t) exp(-M t), and a year's F is log(R at its start / R at its
end). That is the step-by-step recursion of Eveson and Polacheck (2009), for any number of fisheries.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import DataError, DataWarning, warn, within
from tagglm.core.data.table import Table
from tagglm.corrections.known_rates import KnownRates
from tagglm.corrections.lookup import SheddingCorrection, exact_weights
from tagglm.estimators.attrition.natural import ByAge
from tagglm.estimators.attrition.releases import RELEASES, RETURNS, Releases

#: W for some rows after so many years.
Weigh: TypeAlias = Callable[[pd.DataFrame, Array], SheddingCorrection]
_NONE_LEFT = 1e-12


class Inputs(NamedTuple):
    """What F is computed from, each with one column or a column for each replicate.

    `returns` (as shares of their release) and `shedding` (W) are by cell, `reporting` by rate, and the last by age.
    """

    returns: Array
    shedding: Array
    reporting: Array
    natural_mortality: Array


class CohortYears:
    """A *row* is one year of one release, and a *cell* the returns of one stratum in one row and fishery.

    A row with no returns has a `spare` cell, which holds none. It says how many fish a return there would have stood
    for, in the fishery where that is most.
    """

    def __init__(
        self,
        tables: Releases,
        weigh: Weigh,
        columns: Sequence[Any],
        rates: KnownRates,
        natural: ByAge,
        last_year: float | None,
        oldest_age: float | None,
    ) -> None:
        self.tables, self._columns, self.rates = tables, columns, rates
        self.times = np.array(list(tables.fisheries.values()))
        self.fish = np.bincount(tables.release, tables.released)
        row_of_return = self._lay_out(natural, last_year, oldest_age)
        self.ages, self._age = np.unique(self.labels["age"], return_inverse=True)
        self.natural = natural.at(self.ages)

        used = np.flatnonzero((row_of_return >= 0) & (tables.returned > 0))
        self.returned = np.bincount(row_of_return[used], tables.returned[used], len(self.release))
        self._rate = self._match_rates(row_of_return[used], tables.fishery[used])
        own = [tables.back.levels(name)[0] + 1 for name in columns if name in tables.back.frame]
        cell = combine([codes[used] for codes in (row_of_return, tables.fishery, tables.source, *own)], len(used))
        first = used[first_rows(cell)]
        row, fishery = row_of_return[first], tables.fishery[first]
        with within(RETURNS):
            real = weigh(tables.described(first, columns), self.step[row] + self.times[fishery])

        empty = np.flatnonzero(self.returned == 0)
        spare_fishery, spare_weight = self._least_seen(empty, weigh, real.values)
        order = np.argsort(np.append(row, empty), kind="stable")

        def joined(of_real: Array, of_spare: Any) -> Array:
            return np.concatenate([of_real, np.broadcast_to(of_spare, (len(empty), *of_real.shape[1:]))])[order]

        self.row, self.fishery = joined(row, empty), joined(fishery, spare_fishery)
        self.count, self.source = joined(np.bincount(cell, tables.returned[used]), 0), joined(tables.source[first], 0)
        self.weight = joined(real.values, spare_weight)
        self._real, self._places = (
            exact_weights(real.values)._replace(cov_root=real.cov_root, replicates=real.replicates),
            np.argsort(order)[: len(row)],
        )
        self.spare = self.count == 0
        self.in_row = sparse.csr_array(
            (np.ones(len(order)), np.arange(len(order)), np.append(0, np.bincount(self.row).cumsum()))
        )

    def _lay_out(self, natural: ByAge, last_year: float | None, oldest_age: float | None) -> Array:
        """Follow each release to the last year, or the last age that has an M. Gives each return's row, or -1."""
        tables, first = self.tables, first_rows(self.tables.release)
        cohort, release_age = tables.cohort[first], tables.release_age[first]
        start, own = cohort + release_age, tables.release[tables.source]
        wanted = (tables.source >= 0) & (tables.year >= start[own])
        cut = np.minimum(
            np.inf if last_year is None else last_year, cohort + (np.inf if oldest_age is None else oldest_age)
        )
        wanted &= tables.year <= cut[own]
        natural.at((tables.year - cohort[own])[wanted & (tables.returned > 0)])
        latest = (tables.year if len(tables.year) else start).max() if last_year is None else last_year
        end = np.minimum(np.maximum(np.minimum(latest, cohort + natural.oldest), start), cut)
        years = np.maximum(end - start + 1, 0).astype(np.intp)
        if not 0 < years.max() <= 200:
            raise DataError(
                f'The releases would be followed for {years.max():,} years. Check that "year" is the cohort plus '
                "the age, and any last_year= or oldest_age=."
            )
        offsets = np.cumsum(years) - years
        #: For each row: its release, and the whole years since that.
        self.release = np.arange(len(years)).repeat(years)
        self.step = np.arange(years.sum()) - offsets[self.release]
        self.labels = {key: tables.out.column(key).array[first[self.release]] for key in tables.keys}
        self.labels |= {"age": release_age[self.release] + self.step, "year": start[self.release] + self.step}
        return np.where(wanted & (tables.year <= end[own]), offsets[own] + tables.year - start[own], -1)

    def _match_rates(self, row: Array, fishery: Array) -> Array:
        """The reporting rate of each row and fishery. One with neither a rate nor returns is closed, and gets -1."""
        rows, count = len(self.release), len(self.times)
        names = np.array(list(self.tables.fisheries), dtype=object)
        every = {key: self.labels[key].repeat(count) for key in self.rates.keys if key != "fishery"}
        table = Table(pd.DataFrame(every | {"fishery": np.tile(names, rows)}))
        places = self.rates.places(table).reshape(rows, count)
        needed = np.repeat((places < 0).all(axis=1, keepdims=True), count, axis=1)
        needed[row, fishery] = True
        self.rates.require(table, (needed & (places < 0)).ravel())
        if (closed := places.ravel() < 0).any():
            warn(
                f"There is no reporting rate for {self.rates.describe(table, closed)}, and no return. The fishery is "
                "taken as closed then. If it was not, add a rate.",
                DataWarning,
            )
        return places

    def _least_seen(self, empty: Array, weigh: Weigh, known: Array) -> tuple[Array, Array]:
        """For rows with no returns: the fishery in which a catch was likeliest to be missed, and W there."""
        tables, count = self.tables, len(self.times)
        place, member = np.nonzero(self.release[empty][:, None] == tables.release[first_rows(tables.stratum)])
        strata, fish = first_rows(tables.stratum)[member], np.bincount(tables.stratum, tables.released)[member] + 1e-9
        rows = tables.out.frame[[name for name in self._columns if name in tables.out.frame]].iloc[strata.repeat(count)]
        try:
            with within(RELEASES):
                weights = weigh(rows, (self.step[empty][place, None] + self.times).ravel()).values
        except DataError:  # A tagger with no returns has no W of their own, so the largest of the others stands in.
            if not len(known):
                raise
            weights = np.full(len(rows), known.max())
        kept = np.zeros((len(empty), count))
        np.add.at(kept, place, fish[:, None] / weights.reshape(-1, count))
        kept /= np.bincount(place, fish, len(empty))[:, None]
        seen = np.append(self.rates.estimate, np.inf)[self._rate[empty]] * kept
        fishery = np.argmin(seen * np.exp(-self.natural[self._age[empty], None] * self.times), axis=1)
        return fishery, 1 / kept[np.arange(len(empty)), fishery]

    def inputs(self) -> Inputs:
        """The data and the assumptions, as they were given."""
        shares = self.count / np.maximum(self.fish, 1)[self.release[self.row]]
        return Inputs(*(values[:, None] for values in (shares, self.weight, self.rates.estimate, self.natural)))

    def draw_weights(self, rng: np.random.Generator, n: int) -> Array:
        """W as cells by replicates, or as one column if it is exact."""
        if not self._real.cov_root.any():
            return self.weight[:, None]
        draws = np.repeat(self.weight[:, None], n, axis=1)
        draws[self._places] = self._real.quick_draws(rng, n).T
        return draws

    def _before(self, per_row: Array) -> Array:
        """The sum over the earlier rows of each one's release."""
        result = np.zeros_like(per_row)
        for step in range(1, self.step.max() + 1):
            rows = np.flatnonzero(self.step == step)
            result[rows] = result[rows - 1] + per_row[rows - 1]
        return result

    @np.errstate(all="ignore")
    def fishing(self, inputs: Inputs) -> tuple[Array, Array]:
        """F as rows by replicates, and where the fish had run out, so that it has no value and is infinite.

        Returns in a spare cell give their row an F, and leave the later ones alone.
        """
        natural = inputs.natural_mortality[self._age]
        dead = self._before(natural)[self.row] + self.times[self.fishery, None] * natural[self.row]
        scale = np.exp(dead) * inputs.shedding / inputs.reporting[self._rate[self.row, self.fishery]]
        taken = self.in_row @ (inputs.returns * scale)
        real = np.where(self.returned[:, None] > 0, taken, 0.0)
        left = 1 - self._before(real)
        after = left - taken
        fishing = np.log1p(taken / after)
        fishing[~(after > _NONE_LEFT)] = np.inf
        return fishing, ~(left - real > _NONE_LEFT)
