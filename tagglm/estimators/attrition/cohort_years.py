"""Each release's years, the returns that fall in them, and the arithmetic of attrition.

Discounting a catch by natural mortality back to the day of release makes it a share of the fish released. With R the
share that is left after taking those away, N(t) = N(0) R(t) exp(-M t), and a year's F is log(R at its start / R at its
end). That is the step-by-step recursion of Eveson and Polacheck (2009), for any number of fisheries.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import DataError, DataWarning, warn, within
from tagglm.core.data.table import Table
from tagglm.corrections.known_rates import KnownRates
from tagglm.corrections.lookup import SheddingCorrection, exact_weights
from tagglm.estimators.attrition.natural import ValuesByAge
from tagglm.estimators.attrition.releases import RELEASES, RETURNS, CohortTables

#: Gives W for some rows, at a time in years for each.
SheddingLookup: TypeAlias = Callable[[pd.DataFrame, Array], SheddingCorrection]
_NONE_LEFT = 1e-12


class FishingTerms(NamedTuple):
    """The four things that F is computed from, each with one column or a column for each replicate.

    `returns` (as shares of their release) and `shedding` (W) are by cell, `reporting` by rate, and the last by age.
    """

    returns: Array
    shedding: Array
    reporting: Array
    natural_mortality: Array


class CohortYears:
    """The years through which each release is followed, with their returns, from which `fishing` computes F.

    A *row* is one year of one release, and a *cell* the returns of one stratum in one row and fishery.
    A row with no returns has a `spare` cell, which holds none. It says how many fish a return there would have stood
    for, in the fishery where that is most. The spare cells come last.
    """

    def __init__(
        self,
        tables: CohortTables,
        correct: SheddingLookup,
        columns: Sequence[Hashable],
        rates: KnownRates,
        natural: ValuesByAge,
        last_year: float | None,
        oldest_age: float | None,
    ) -> None:
        self.tables, self._columns, self.rates = tables, columns, rates
        self.times = np.array(list(tables.fisheries.values()))
        self.fish = np.bincount(tables.release_id, tables.released)
        row_of_return = self._lay_out(natural, last_year, oldest_age)
        self.ages, self._age = np.unique(self.labels["age"], return_inverse=True)
        self.natural = natural.at(self.ages)

        used = np.flatnonzero((row_of_return >= 0) & (tables.returned > 0))
        self.returned = np.bincount(row_of_return[used], tables.returned[used], len(self.release))
        self._rate = self._match_rates(row_of_return[used], tables.fishery[used])
        covariates = [tables.returns.levels(name)[0] + 1 for name in columns if name in tables.returns.frame]
        keys = (row_of_return, tables.fishery, tables.release_row, *covariates)
        cell = combine([codes[used] for codes in keys], len(used))
        first = used[first_rows(cell)]
        row, fishery = row_of_return[first], tables.fishery[first]
        with within(RETURNS):
            shedding = correct(tables.return_covariates(first, columns), self.step[row] + self.times[fishery])
        # Its function for refitting is not needed, and might not pickle.
        self._shedding = shedding._replace(draw=exact_weights(shedding.values).draw)
        #: For each cell but the spare ones: its returns, and a row of the releases that they came from.
        self.count, self.release_row = np.bincount(cell, tables.returned[used]), tables.release_row[first]

        empty = np.flatnonzero(self.returned == 0)
        spare_fishery, spare_weight = self._least_detected(empty, correct, shedding.values)
        self.row, self.fishery = np.append(row, empty), np.append(fishery, spare_fishery)
        self.weight = np.append(shedding.values, spare_weight)
        cells = np.arange(len(self.row))
        self.spare = cells >= len(row)
        self.in_row = sparse.csr_array((np.ones(len(cells)), (self.row, cells)))

    def _lay_out(self, natural: ValuesByAge, last_year: float | None, oldest_age: float | None) -> Array:
        """Follow each release to the last year, or the last age that has an M. Give each return its row, or -1."""
        tables, first = self.tables, first_rows(self.tables.release_id)
        cohort, release_age = tables.cohort[first], tables.release_age[first]
        start, release = cohort + release_age, tables.release_id[tables.release_row]
        wanted = (tables.release_row >= 0) & (tables.year >= start[release])
        limit = np.minimum(
            np.inf if last_year is None else last_year, cohort + (np.inf if oldest_age is None else oldest_age)
        )
        wanted &= tables.year <= limit[release]
        natural.at((tables.year - cohort[release])[wanted & (tables.returned > 0)])
        latest = (tables.year if len(tables.year) else start).max() if last_year is None else last_year
        end = np.minimum(np.maximum(np.minimum(latest, cohort + natural.oldest), start), limit)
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
        self.labels = {key: tables.releases.column(key).array[first[self.release]] for key in tables.keys}
        self.labels |= {"age": release_age[self.release] + self.step, "year": start[self.release] + self.step}
        return np.where(wanted & (tables.year <= end[release]), offsets[release] + tables.year - start[release], -1)

    def _match_rates(self, row: Array, fishery: Array) -> Array:
        """Find the reporting rate of each row and fishery. One with no rate and no returns is closed, and gets -1."""
        rows, count = len(self.release), len(self.times)
        names = np.array(list(self.tables.fisheries), dtype=object)
        labels = {key: self.labels[key].repeat(count) for key in self.rates.keys if key != "fishery"}
        table = Table(pd.DataFrame(labels | {"fishery": np.tile(names, rows)}))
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

    def _least_detected(self, empty: Array, correct: SheddingLookup, other_weights: Array) -> tuple[Array, Array]:
        """Return the fishery in which a catch was likeliest to be missed in each `empty` row, and W there."""
        tables, count = self.tables, len(self.times)
        releases, first = tables.releases.frame, first_rows(tables.stratum)
        place, stratum = np.nonzero(self.release[empty][:, None] == tables.release_id[first])
        fish = np.bincount(tables.stratum, tables.released)[stratum] + 1e-9
        rows = releases[[name for name in self._columns if name in releases]].iloc[first[stratum].repeat(count)]
        try:
            with within(RELEASES):
                weights = correct(rows, (self.step[empty][place, None] + self.times).ravel()).values
        except DataError:  # A tagger with no returns has no W of their own, so the largest of the others stands in.
            if not len(other_weights):
                raise
            weights = np.full(len(rows), other_weights.max())
        tagged = np.zeros((len(empty), count))
        np.add.at(tagged, place, fish[:, None] / weights.reshape(-1, count))
        tagged /= np.bincount(place, fish, len(empty))[:, None]
        detected = np.append(self.rates.estimate, np.inf)[self._rate[empty]] * tagged
        fishery = np.argmin(detected * np.exp(-self.natural[self._age[empty], None] * self.times), axis=1)
        return fishery, 1 / tagged[np.arange(len(empty)), fishery]

    def observed_terms(self) -> FishingTerms:
        """Return the data and the assumptions as they were given, in one column."""
        shares = np.pad(self.count, (0, self.spare.sum())) / np.maximum(self.fish, 1)[self.release[self.row]]
        return FishingTerms(*(values[:, None] for values in (shares, self.weight, self.rates.estimate, self.natural)))

    def draw_weights(self, rng: np.random.Generator, n: int) -> Array:
        """Draw W as cells by replicates, or as one column if it is exact."""
        if not self._shedding.cov_root.any():
            return self.weight[:, None]
        draws = np.repeat(self.weight[:, None], n, axis=1)
        draws[~self.spare] = self._shedding.quick_draws(rng, n).T
        return draws

    def _sum_earlier(self, per_row: Array) -> Array:
        """Sum the values of the earlier rows of each row's release."""
        result = np.zeros_like(per_row)
        for step in range(1, self.step.max() + 1):
            rows = np.flatnonzero(self.step == step)
            result[rows] = result[rows - 1] + per_row[rows - 1]
        return result

    @np.errstate(all="ignore")
    def fishing(self, terms: FishingTerms) -> tuple[Array, Array]:
        """Compute F as rows by replicates, and mark where the fish had run out, so that F is infinite.

        Returns in a spare cell give their row an F, and leave the later ones alone.
        """
        natural = terms.natural_mortality[self._age]
        cumulative_m = self._sum_earlier(natural)[self.row] + self.times[self.fishery, None] * natural[self.row]
        scale = np.exp(cumulative_m) * terms.shedding / terms.reporting[self._rate[self.row, self.fishery]]
        taken = self.in_row @ (terms.returns * scale)
        removed = np.where(self.returned[:, None] > 0, taken, 0.0)
        left = 1 - self._sum_earlier(removed)
        after = left - taken
        fishing = np.log1p(taken / after)
        fishing[~(after > _NONE_LEFT)] = np.inf
        return fishing, ~(left - removed > _NONE_LEFT)
