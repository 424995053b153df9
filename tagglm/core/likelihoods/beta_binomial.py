"""The likelihood of two outcomes whose chance varies between rows, as a beta distribution.

With p that chance's mean and g = correlation / (1 - correlation), r fish of n have the probability

    prod(p + j g, j < r) * prod(1 - p + j g, j < n - r) / prod(1 + j g, j < n)

but for the binomial coefficient. Unlike beta functions, the products keep their digits as g goes to zero.
"""

import copy
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any, NoReturn

import numpy as np
from scipy import special

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.multinomial import RowLikelihood
from tagglm.core.parameters.jet import Jet, as_jet, expit
from tagglm.core.parameters.values import Values

#: Besides `UNIT`, which keeps each row apart, the model supplies this input: the number of times the row occurred.
COPIES = "tagglm copies"
_ONE_ROW_EACH = "A beta-binomial is drawn a row at a time. Repeat the rows, in place of freq_weights."


class BetaBinomialLikelihood(Likelihood):
    """A likelihood whose log-weights give each row's mean chance, and whose `correlation` its variation."""

    def _by_count(self, values: Values, inputs: Mapping[str, Array], fish: Array) -> Jet:
        """The log-likelihood of each possible count of the first outcome, as counts by rows."""
        first, other = self.log_weights(values, inputs)
        overdispersion = as_jet(values["correlation"] / (1 + 1e-12 - values["correlation"]))
        counts = np.arange(fish.max(initial=0) + 1)[:, None]

        def products(base: Any, upto: Array) -> Jet:
            def total(entry: Any) -> Array:
                terms = np.broadcast_to(entry, (len(counts), len(fish)))
                sums = np.vstack([np.zeros(len(fish)), np.cumsum(terms[:-1], axis=0)])
                return np.take_along_axis(sums, np.broadcast_to(upto, sums.shape), axis=0)

            return as_jet(np.log(base + overdispersion * counts)).mapped(total)

        rest = np.maximum(fish - counts, 0)
        return products(expit(first - other), counts) + products(expit(other - first), rest) - products(1.0, fish)

    def _row_likelihood(self, values: Values, inputs: Mapping[str, Array], rows: slice) -> RowLikelihood:
        copies = inputs[COPIES]
        one_copy = self.counts[:, rows] / np.where(copies > 0, copies, 1.0)
        if np.abs(one_copy - one_copy.round()).max(initial=0) > 1e-6:
            raise DataError(_ONE_ROW_EACH)
        first, fish = one_copy[0].round().astype(np.intp), one_copy.sum(axis=0).round().astype(np.intp)
        every = self._by_count(values, inputs, fish)
        seen = every.mapped(lambda entry: copies * entry[first, np.arange(len(fish))])
        counts = np.arange(len(every.value))[:, None]
        ways = -np.log1p(fish) - special.betaln(np.maximum(fish - counts, 0) + 1, counts + 1)
        chances = copies * np.exp(np.where(counts <= fish, ways + every.value, -np.inf))
        pairs = combinations_with_replacement(sorted(every.first), 2)
        expected = {(i, j): np.sum(chances * every.first[i] * every.first[j], axis=0) for i, j in pairs}
        return RowLikelihood(seen.value, seen.first, {pair: -entry for pair, entry in seen.second.items()}, expected)

    def repeated(self, counts: Array, times: Array) -> Likelihood:
        other = self.with_counts(counts * times).with_predictors(copy.copy(self.predictors))
        other.predictors.inputs = self.predictors.inputs | {
            COPIES: self.predictors.inputs[COPIES] * times[self.predictors.chosen]
        }
        return other

    def _whole(self, theta: Array, differentiate: bool) -> RowLikelihood:
        values = self.predictors.values_at(theta, differentiate)
        with np.errstate(all="ignore"):
            return self._row_likelihood(values, self.predictors.inputs, slice(None))

    def by_row(self, theta: Array) -> Array:
        return self._whole(theta, False).value

    def by_table_row(self, theta: Array, counts: Array) -> Array:
        return self.by_row(theta)[self.predictors.inverse]

    def correlations(self, theta: Array) -> Array:
        values = self.predictors.values_at(theta, False)
        return np.broadcast_to(values["correlation"].value, self.predictors.size)[self.predictors.inverse]

    def group_scores(self, theta: Array, counts: Array, groups: Array) -> Array:
        scores = self.with_counts(counts)._whole(theta, True).score  # type: ignore[attr-defined]
        return self.predictors.group_sums(
            {i: s[self.predictors.inverse] for i, s in scores.items()}, groups, len(theta)
        )

    def score_products(self, theta: Array) -> NoReturn:
        raise ValueError('The fish of a row are not independent. Use cov_type="cluster", in place of "HC0".')

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
        copies = self.predictors.inputs[COPIES][self.predictors.inverse]
        if (np.bincount(rows, minlength=len(copies)) < copies).any():
            raise DataError(_ONE_ROW_EACH)
        mean = np.exp(self.row_log_probabilities(theta))[:, rows]
        size = 1 / np.clip(self.correlations(theta)[rows], 1e-12, 1 - 1e-9) - 1
        first = rng.binomial(fish.astype(np.int64), rng.beta(*(mean * size + 1e-300)))
        return np.array([first, fish - first])
