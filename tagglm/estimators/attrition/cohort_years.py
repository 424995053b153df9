"""Each release's years, the returns that fall in them, and the arithmetic of attrition.

Discounting a catch by natural mortality back to the day of release makes it a share of the fish released. With R the
share that is left after taking those away, N(t) = N(0) R(t) exp(-M t), and a year's F is log(R at its start / R at its
end). That is the step-by-step recursion of Eveson and Polacheck (2009), for any number of fisheries.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import DataError, DataWarning, warn, within
from tagglm.core.data.table import Table
from tagglm.corrections.at_liberty import shedding_columns, weights_at_liberty
from tagglm.corrections.known_rates import read_rates
from tagglm.corrections.lookup import SheddingCorrection, column_or_none, exact_weights
from tagglm.corrections.published import as_shedding
from tagglm.estimators.attrition.inputs import RELEASES, RETURNS, AttritionInputs, CohortTables, ValuesByAge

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

    def __init__(self, inputs: AttritionInputs) -> None:
        self._retention, self._borrow, tags = as_shedding(inputs.shedding), inputs.borrow, inputs.tags_per_fish
        columns = [*shedding_columns(self._retention), *([tags] if isinstance(tags, str) else [])]
        columns = list(dict.fromkeys([*columns, *(name for picks, _ in inputs.borrow or [] for name in picks)]))
        self.tables = tables = CohortTables(inputs, columns)
        self._tags = column_or_none(tags, tables.releases.frame) or column_or_none(tags, tables.returns.frame)
        self.rates = read_rates(inputs.reporting, ["year", "fishery", "age", *tables.keys], fisheries=tables.fisheries)
        natural = ValuesByAge(inputs.natural_mortality, "natural_mortality")
        self.times = np.array(list(tables.fisheries.values()))
        self.fish = np.bincount(tables.release_id, tables.released)
        row_of_return = self._lay_out(natural, inputs.last_year, inputs.oldest_age)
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
            shedding = self._weights(tables.return_covariates(first, columns), self.step[row] + self.times[fishery])
        # Its function for refitting is not needed, and might not pickle.
        self._shedding = shedding._replace(draw=exact_weights(shedding.values).draw)
        #: For each cell but the spare ones: its returns, and a row of the releases that they came from.
        self.count, self.release_row = np.bincount(cell, tables.returned[used]), tables.release_row[first]

        empty = np.flatnonzero(self.returned == 0)
        spare_fishery, spare_weight = self._least_detected(empty, columns, shedding.values)
        self.row, self.fishery = np.append(row, empty), np.append(fishery, spare_fishery)
        cells = np.arange(len(self.row))
        self.spare = cells >= len(row)
        self.in_row = sparse.csr_array((np.ones(len(cells)), (self.row, cells)))
        self._cv = ValuesByAge(inputs.natural_mortality_cv, "natural_mortality_cv").at(self.ages)
        shares = np.pad(self.count, (0, len(empty))) / np.where(self.fish > 0, self.fish, 1)[self.release[self.row]]
        terms = (shares, np.append(shedding.values, spare_weight), self.rates.estimate, self.natural)
        #: The data and the assumptions as they were given, each in one column.
        self.observed = FishingTerms(*(values[:, None] for values in terms))

    def _weights(self, rows: pd.DataFrame, years: Array) -> SheddingCorrection:
        """Return W for some rows, at a time in years for each."""
        if not len(rows):
            return exact_weights(np.ones(0))
        return weights_at_liberty(self._retention, rows, years, self._tags, self._borrow)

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

    def _least_detected(self, empty: Array, columns: Sequence[Hashable], other_weights: Array) -> tuple[Array, Array]:
        """Return the fishery in which a catch was likeliest to be missed in each `empty` row, and W there."""
        tables, count = self.tables, len(self.times)
        releases, first = tables.releases.frame, first_rows(tables.stratum)
        place, stratum = np.nonzero(self.release[empty][:, None] == tables.release_id[first])
        fish = np.bincount(tables.stratum, tables.released)[stratum] + 1e-9
        rows = releases[[name for name in columns if name in releases]].iloc[first[stratum].repeat(count)]
        try:
            with within(RELEASES):
                weights = self._weights(rows, (self.step[empty][place, None] + self.times).ravel()).values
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

    def draw_terms(self, streams: Sequence[np.random.Generator], n: int) -> FishingTerms:
        """Draw replicates of each term, from a random stream of its own. A term that is exact keeps its one column."""
        of_returns, of_shedding, of_reporting, of_natural = streams
        _, weights, reporting, natural = self.observed
        if self._shedding.cov_root.any():
            weights = weights.repeat(n, axis=1)
            weights[~self.spare] = self._shedding.quick_draws(of_shedding, n).T
        if self.rates.se.any():
            reporting = self.rates.draw(of_reporting, n)
        if self._cv.any():  # M is lognormal, with the given value as its median. All ages share one error.
            natural = natural * np.exp(np.sqrt(np.log1p(self._cv**2))[:, None] * of_natural.standard_normal(n))
        return FishingTerms(self._draw_returns(of_returns, n), weights, reporting, natural)

    def _draw_returns(self, rng: np.random.Generator, n: int) -> Array:
        """Draw each cell's returns, as a share of its release, by replicates.

        Each fish is drawn a Poisson number of times. Given the total, that is drawing with replacement; its time does
        not grow with the fish, and letting the total vary makes up for the bootstrap's N in place of N - 1.
        """
        shares, tables = np.zeros((len(self.row), n)), self.tables
        release_of_cell = self.release[self.row[~self.spare]]
        for release in np.unique(release_of_cell):
            cells = np.flatnonzero(release_of_cell == release)
            count = self.count[cells]
            if tables.cluster is None:
                drawn = np.array([rng.poisson(mean, n) for mean in (*count, self.fish[release] - count.sum())])
                shares[cells] = drawn[:-1] / np.maximum(drawn.sum(axis=0), 1)
                continue
            rows = (tables.release_id == release) & (tables.released > 0)
            names, cluster = np.unique(tables.cluster[rows], return_inverse=True)
            # Drawing one cluster fewer than there are makes the variance unbiased (Rao and Wu).
            times = rng.multinomial(max(len(names) - 1, 1), np.full(len(names), 1 / len(names)), n).T
            drawn = np.bincount(cluster, tables.released[rows]) @ times
            cluster_of_cell = np.searchsorted(names, tables.cluster[self.release_row[cells]])
            shares[cells] = count[:, None] * times[cluster_of_cell] / drawn
        # The quantiles of a spare cell's share are Clopper and Pearson's upper limits for no returns.
        levels = rng.permutation((np.arange(n) + 0.5) / n)
        fish = np.maximum(self.fish, 1)[self.release[self.row[self.spare]]]
        shares[self.spare] = -np.expm1(np.log(levels) / fish[:, None])
        return shares

    def count_clusters(self) -> Array:
        """Count the clusters in each row's release. The count is infinite if the bootstrap draws single fish."""
        tables = self.tables
        if tables.cluster is None:
            return np.full(len(self.release), np.inf)
        pairs = np.unique(np.column_stack([tables.release_id, tables.cluster])[tables.released > 0], axis=0)
        return np.bincount(pairs[:, 0], minlength=len(self.fish))[self.release]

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
