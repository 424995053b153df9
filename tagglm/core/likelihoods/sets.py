"""The likelihood of a long table, in which each row is one outcome and a set of rows is one multinomial."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import same_groups
from tagglm.core.data.errors import DataError
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.structure import UNIT, CellStructure, PearsonStatistic, ResidualPiece
from tagglm.core.parameters.jet import TINY, Jet, Second, as_jet, log_odds_from_log
from tagglm.core.parameters.quantities import Contrast
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import Predictors, RowTerms

#: Besides `UNIT`, which numbers the sets, the model supplies two inputs: the fish that each row puts at risk, and
#: whether the row is one of those with which the other rows of its set are compared.
EXPOSURE, REFERENCE = "tagglm exposure", "tagglm reference"


def log_shares(log_weights: Array, sets: Array, copies: Array | float = 1.0) -> Array:
    """Normalise log-weights within sets. A merged row counts for its number of `copies`."""
    top = np.full(sets.max() + 1, -np.inf)
    np.maximum.at(top, sets, log_weights)
    shifted = log_weights - top[sets]
    return shifted - np.log(np.bincount(sets, copies * np.exp(shifted))[sets])


def spread_over_sets(counts: Array, sets: Array, exposure: Array) -> Array:
    """Share each set's fish among its rows by their exposure, since a row with no returns has information too."""
    totals = np.bincount(sets, exposure)[sets]
    return np.bincount(sets, counts)[sets] * exposure / np.where(totals > 0, totals, 1.0)


class SetStructure(CellStructure):
    """Rows that each hold one outcome of a multinomial. The rows of one multinomial are a set, which is a unit."""

    def fish(self, counts: Array) -> Array:
        return spread_over_sets(counts[0], self.units, self.inputs[EXPOSURE])

    def trials(self, counts: Array) -> Array:
        return np.bincount(self.units, counts[0])[self.units]

    def expected_in_bins(self, bins: Array, counts: Array, probabilities: Array) -> Array:
        return super().expected_in_bins(2 * bins + (self.inputs[REFERENCE] > 0), counts, probabilities)

    def residual_pieces(
        self, counts: Array, log_probabilities: Array, kind: str, outcomes: Sequence[str], contrasts: Sequence[Contrast]
    ) -> Iterator[ResidualPiece]:
        """Set each row against its set's reference rows, or against the rows before it, which makes it independent."""
        sets, reference = self.units, self.inputs[REFERENCE] > 0
        rows = pd.DataFrame({"fish": counts[0], "p": np.exp(log_probabilities[0])})
        if kind == "conditional":
            others = rows.mul(reference, axis=0).groupby(sets).transform("sum").mul(~reference, axis=0)
        else:
            order = np.lexsort([self.inputs[EXPOSURE], ~reference])
            so_far = rows.iloc[order].groupby(sets[order]).cumsum()
            others = so_far.groupby(sets[order]).shift(fill_value=0.0).sort_index()
        with np.errstate(divide="ignore"):
            log_odds = log_probabilities[0] - np.log(others["p"].to_numpy())
        yield ResidualPiece(outcomes[0], counts[0], counts[0] + others["fish"].to_numpy(), log_odds)

    def check_dispersion_groups(self, groups: Array | None, counts: Array, fish: Array) -> None:
        if groups is not None and not same_groups(groups, self.units):
            raise DataError("This model's dispersion is that of its own release groups. Leave out by=.")

    def pearson(
        self, likelihood: Likelihood, point: Array, cov_root: Array, counts: Array, groups: Array
    ) -> PearsonStatistic:
        """Compute Pearson's statistic with each row as a cell. The sets are the only groups that it can have."""
        p = np.exp(likelihood.row_log_probabilities(point))[0]
        cells = (self.fish(counts) > 0) & (p > 1e-10)
        observed, expected = counts[0, cells], (p * self.trials(counts))[cells]
        free = int(cells.sum()) - len(np.unique(self.units[cells]))
        statistic = float(np.sum((observed - expected) ** 2 / expected))
        spent = np.trace(cov_root.T @ likelihood.expected(point) @ cov_root)
        return PearsonStatistic(statistic, round(float(free - spent), 6), free, observed, expected)

    def rows_depending_on(self, rows: Array) -> Array:
        return np.bincount(self.units, rows)[self.units] > 0

    def cell_log_odds(self, predictors: Predictors, log_weights: Any, width: int) -> tuple[Array, Array]:
        sets, copies, weight = self.units, np.bincount(predictors.inverse), as_jet(log_weights[0])
        logs = log_shares(np.broadcast_to(weight.value, predictors.size), sets, copies)
        slopes = predictors.jacobian(weight.first, slice(None), width)
        means = np.zeros((sets.max() + 1, width))
        np.add.at(means, sets, slopes * (np.exp(logs) * copies)[:, None])
        return log_odds_from_log(logs), (slopes - means[sets]) / np.maximum(-np.expm1(logs), TINY)[:, None]


class SetLikelihood(Likelihood):
    """A likelihood in which the model gives each row one log-weight, and the weights are normalised within each set."""

    structure_class = SetStructure

    def _set_counts(self, counts: Array) -> None:
        super()._set_counts(counts)
        inputs = self.predictors.inputs
        self._sets = inputs[UNIT].astype(np.intp)
        self._copies = np.bincount(self.predictors.inverse).astype(float)
        self._set_totals = np.bincount(self._sets, self.counts[0])
        self.totals = spread_over_sets(self.counts[0], self._sets, inputs[EXPOSURE] * self._copies)

    def _weights(self, theta: Array, differentiate: bool) -> tuple[Jet, Array]:
        """Each merged row's log-weight, and the log-probability of one copy of it."""
        predictors = self.predictors
        (weight,) = self.log_weights(predictors.values_at(theta, differentiate), predictors.inputs)
        weight.first = {i: np.broadcast_to(entry, predictors.size) for i, entry in weight.first.items()}
        weight.second = {pair: np.broadcast_to(entry, predictors.size) for pair, entry in weight.second.items()}
        return weight, log_shares(np.broadcast_to(weight.value, predictors.size), self._sets, self._copies)

    def _sums(self, weight: Jet, per_row: Array, groups: Array, width: int) -> Array:
        """The gradients of the log-weights, times a number for each row of the table, summed in groups."""
        first = {i: per_row * entry[self.predictors.inverse] for i, entry in weight.first.items()}
        return self.predictors.group_sums(first, groups, width)

    def _mean_slopes(self, weight: Jet, logs: Array, width: int) -> Array:
        inverse = self.predictors.inverse
        return self._sums(weight, np.exp(logs)[inverse], self._sets[inverse], width)

    def _products(self, theta: Array, weight: Jet, fish: Array, excess: Array) -> tuple[Array, list[Array]]:
        """Compute X'g for an excess of fish, and X'WX with and without the weights' second derivatives."""

        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            first = {i: entry[rows] for i, entry in weight.first.items()}
            expected: Second = {(i, j): fish[rows] * first[i] * first[j] for i in first for j in first if i <= j}
            observed = {pair: expected[pair] - excess[rows] * entry[rows] for pair, entry in weight.second.items()}
            return RowTerms(
                0.0, {i: excess[rows] * entry for i, entry in first.items()}, [expected | observed, expected]
            )

        return self.predictors.total(theta, terms, differentiate=True)[1:]

    @np.errstate(all="ignore")
    def _evaluate(self, theta: Array, order: int) -> tuple[float, Array, list[Array]]:
        weight, logs = self._weights(theta, order > 0)
        value = float(self.counts[0] @ logs)
        if not order:
            return value, np.zeros(len(theta)), []
        fitted = self._set_totals[self._sets] * self._copies * np.exp(logs)
        gradient, products = self._products(theta, weight, fitted, self.counts[0] - fitted)
        means = self._mean_slopes(weight, logs, len(theta))
        shared = means.T @ (self._set_totals[:, None] * means)
        return value, gradient, [matrix - shared for matrix in products[:order]]

    @np.errstate(all="ignore")
    def log_probabilities(self, theta: Array) -> Array:
        return self._weights(theta, False)[1][None]

    @np.errstate(all="ignore")
    def by_row(self, theta: Array) -> Array:
        # A row's predictor moves the probability of every row of its set.
        return np.bincount(self._sets, super().by_row(theta))[self._sets]

    @np.errstate(all="ignore")
    def information_by_row(self, theta: Array) -> Array:
        weight, logs = self._weights(theta, True)
        share = self._copies * np.exp(logs)
        variance = self._set_totals[self._sets] * share * (1 - share)
        slopes = [weight.first.get(i, 0.0) for i in range(len(self.predictors.slots))]
        return np.array([variance * slope**2 for slope in slopes]).reshape(-1, len(share))

    @np.errstate(all="ignore")
    def group_scores(self, theta: Array, counts: Array, groups: Array) -> Array:
        weight, logs = self._weights(theta, True)
        means = self._mean_slopes(weight, logs, len(theta))
        fish = sparse.csr_array((counts[0], (groups, self._sets[self.predictors.inverse])))
        return self._sums(weight, counts[0], groups, len(theta)) - fish @ means

    @np.errstate(all="ignore")
    def score_products(self, theta: Array) -> Array:
        weight, logs = self._weights(theta, True)
        inverse, width = self.predictors.inverse, len(theta)
        means = self._mean_slopes(weight, logs, width)
        crossed = means.T @ self._sums(weight, (self.counts[0] / self._copies)[inverse], self._sets[inverse], width)
        products = self._products(theta, weight, self.counts[0], 0 * logs)[1][1]
        return products - crossed - crossed.T + means.T @ (self._set_totals[:, None] * means)

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
        """Simulate each set's total again. A row that is repeated shares its probability among the repeats."""
        merged = self.predictors.inverse[rows]
        sets = self._sets[merged]
        order = np.argsort(sets, kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(len(rows)) - np.searchsorted(sets[order], sets[order])
        table = np.zeros((len(self._set_totals), place.max() + 1))
        table[sets, place] = np.exp(self.log_probabilities(theta))[0, merged] / np.bincount(rows)[rows]
        table /= np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
        return rng.multinomial(self._set_totals.round().astype(np.int64), table)[sets, place][None]
