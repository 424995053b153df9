"""The likelihood of a long table, in which each row is one outcome and a set of rows is one multinomial."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.parameters.jet import Jet, Second
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import RowTerms

#: The inputs that such a model supplies: the number of each row's set, the fish that the row puts at risk, and
#: whether it is one of those with which its set's other rows are compared.
SET, EXPOSURE, REFERENCE = "tagglm set", "tagglm exposure", "certain"


def log_shares(log_weights: Array, sets: Array, copies: Array | float = 1.0) -> Array:
    """Normalise weights within sets. A merged row counts for so many `copies`."""
    top = np.full(sets.max() + 1, -np.inf)
    np.maximum.at(top, sets, log_weights)
    shifted = log_weights - top[sets]
    return shifted - np.log(np.bincount(sets, copies * np.exp(shifted))[sets])


def spread_over_sets(counts: Array, sets: Array, exposure: Array) -> Array:
    """Each set's fish, shared among its rows by their exposure: a row with no returns has information too."""
    totals = np.bincount(sets, exposure)[sets]
    return np.bincount(sets, counts)[sets] * exposure / np.where(totals > 0, totals, 1.0)


class SetLikelihood(Likelihood):
    """The model gives one log-weight a row, and the weights are normalised within each set."""

    def _set_counts(self, counts: Array) -> None:
        super()._set_counts(counts)
        inputs = self.predictors.inputs
        self._sets = inputs[SET].astype(np.intp)
        self._copies = np.bincount(self.predictors.inverse).astype(float)
        self._set_totals = np.bincount(self._sets, self.counts[0])
        self.totals = spread_over_sets(self.counts[0], self._sets, inputs[EXPOSURE] * self._copies)

    def _weights(self, theta: Array, differentiate: bool) -> tuple[Jet, Array]:
        """Each merged row's log-weight, and the log-probability of one copy of it."""
        predictors = self.predictors
        (weight,) = self.log_weights(predictors.values(predictors.linear(theta), differentiate), predictors.inputs)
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
        """X'g for an excess of fish, and X'WX with and without the bend of the weights."""

        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            first = {i: entry[rows] for i, entry in weight.first.items()}
            plain: Second = {(i, j): fish[rows] * first[i] * first[j] for i in first for j in first if i <= j}
            bent = {pair: plain[pair] - excess[rows] * entry[rows] for pair, entry in weight.second.items()}
            return RowTerms(0.0, {i: excess[rows] * entry for i, entry in first.items()}, [plain | bent, plain])

        return self.predictors.total(theta, terms, differentiate=True)[1:]

    @np.errstate(all="ignore")
    def _total(self, theta: Array, matrices: int) -> tuple[float, Array, list[Array]]:
        weight, logs = self._weights(theta, matrices > 0)
        value = float(self.counts[0] @ logs)
        if not matrices:
            return value, np.zeros(len(theta)), []
        fitted = self._set_totals[self._sets] * self._copies * np.exp(logs)
        gradient, products = self._products(theta, weight, fitted, self.counts[0] - fitted)
        means = self._mean_slopes(weight, logs, len(theta))
        shared = means.T @ (self._set_totals[:, None] * means)
        return value, gradient, [matrix - shared for matrix in products[:matrices]]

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
        """Each set keeps its total. A row that is repeated shares its probability among the repeats."""
        merged = self.predictors.inverse[rows]
        sets = self._sets[merged]
        order = np.argsort(sets, kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(len(rows)) - np.searchsorted(sets[order], sets[order])
        table = np.zeros((len(self._set_totals), place.max() + 1))
        table[sets, place] = np.exp(self.log_probabilities(theta))[0, merged] / np.bincount(rows)[rows]
        table /= np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
        return rng.multinomial(self._set_totals.round().astype(np.int64), table)[sets, place][None]
