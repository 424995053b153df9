"""The likelihood of releases that are followed year by year, in a table with a row for each release and year.

A release's returns are multinomial over its years and "never". That is the same as a binomial for each row, among the
fish that have not yet come back, so the rest of the core sees ordinary rows with two outcomes. Only their chances are
linked: a row's depends on the predictors of all the earlier rows of its chain.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.structure import UNIT, CellStructure, ResidualPiece
from tagglm.core.parameters.jet import NEED_HESSIAN, NEVER, TINY, as_jet, log_odds_from_log
from tagglm.core.parameters.quantities import Contrast
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import Predictors, RowTerms

#: Besides `UNIT`, which numbers the releases, the model supplies this input: the whole years since the row's release.
STEP = "tagglm step"


def earlier_rows(inputs: Mapping[str, Array]) -> sparse.csr_array:
    """A matrix that sums over the earlier rows of each row's chain."""
    order = np.lexsort([inputs[STEP], inputs[UNIT]])
    steps = inputs[STEP][order].astype(np.intp)
    rows = np.arange(len(order)).repeat(steps)
    back = np.arange(len(rows)) - (steps.cumsum() - steps).repeat(steps) + 1
    return sparse.csr_array((np.ones(len(rows)), (order[rows], order[rows - back])), (len(order),) * 2)


class Chances:
    """For each merged row: the chance `p` that a released fish is returned in it, and that it is still `out` after.

    `log_weights` are the logs of two chances for a fish alive at the row's start: that it is `returned` in the row,
    and that it `survives` to the next.
    """

    def __init__(self, predictors: Predictors, log_weights: Sequence[Any], earlier: sparse.csr_array) -> None:
        self._predictors, self.earlier = predictors, earlier
        self.returned, self.survives = (
            as_jet(np.maximum(as_jet(weight), NEVER)).mapped(lambda entry: entry + np.zeros(predictors.size))
            for weight in log_weights
        )
        self.log_p = self.returned.value + earlier @ self.survives.value
        self.p = np.exp(self.log_p)
        # Free survival and recovery can return more fish than were released. That has no likelihood.
        out = 1 - self.so_far(self.p)
        self.out = np.where(out > -1e-12, np.maximum(out, TINY), np.nan)

    def so_far(self, per_row: Array) -> Array:
        """The sum over each row and those before it."""
        return per_row + self.earlier @ per_row

    def from_here(self, per_row: Array) -> Array:
        """The sum over each row and those after it."""
        return per_row + self.earlier.T @ per_row

    def slopes(self, width: int) -> tuple[Array, Array]:
        """The gradients of log p and of -log out."""
        own, later = (self._predictors.jacobian(j.first, slice(None), width) for j in (self.returned, self.survives))
        of_p = own + self.earlier @ later
        return of_p, self.so_far(self.p[:, None] * of_p) / self.out[:, None]


class _Counts(NamedTuple):
    """By merged row: the fish that were `released` in its chain, and in its last row those `never` returned."""

    released: Array
    never: Array
    last: Array


def _weighted_square(slopes: Array, weights: Array) -> Array:
    rows = weights != 0
    return slopes[rows].T @ (weights[rows, None] * slopes[rows])


class RecoveryStructure(CellStructure):
    """Rows that are the successive years of releases. Each release is a unit."""

    def residual_pieces(
        self, counts: Array, log_probabilities: Array, kind: str, outcomes: Sequence[str], contrasts: Sequence[Contrast]
    ) -> Iterator[ResidualPiece]:
        """Set a year's returns among the fish still out; or for Pearson's residuals, among all the fish released."""
        if kind != "pearson":
            yield from super().residual_pieces(counts, log_probabilities, kind, outcomes, contrasts)
            return
        earlier = earlier_rows(self.inputs)
        log_odds = log_odds_from_log(log_probabilities[0] + earlier @ log_probabilities[1])
        yield ResidualPiece(outcomes[0], counts[0], counts.sum(axis=0) + earlier @ counts[0], log_odds)

    def rows_depending_on(self, rows: Array) -> Array:
        return rows | (earlier_rows(self.inputs) @ rows > 0)

    def cell_log_odds(self, predictors: Predictors, log_weights: Any, width: int) -> tuple[Array, Array]:
        chances = Chances(predictors, log_weights, earlier_rows(self.inputs))
        return log_odds_from_log(chances.log_p), chances.slopes(width)[0] / np.maximum(1 - chances.p, TINY)[:, None]


class RecoveryLikelihood(Likelihood):
    """A likelihood in which a row's two outcomes are its returns, and the fish that are still out after it."""

    structure_class = RecoveryStructure

    def _set_counts(self, counts: Array) -> None:
        super()._set_counts(counts)
        inputs = self.predictors.inputs
        if not hasattr(self, "_earlier"):
            self._earlier = earlier_rows(inputs)
        self._chain, first = inputs[UNIT].astype(np.intp), inputs[STEP] == 0
        last = inputs[STEP] == np.bincount(self._chain)[self._chain] - 1
        self._own = _Counts(np.bincount(self._chain, self.totals * first)[self._chain], self.counts[1] * last, last)
        self.nobs = float(self.totals[first].sum())

    def thinned(self, step: int) -> Likelihood:
        return self  # No row of a chain can be spared.

    def _chances(self, theta: Array, differentiate: bool) -> Chances:
        predictors = self.predictors
        values = predictors.values_at(theta, differentiate)
        return Chances(predictors, self.log_weights(values, predictors.inputs), self._earlier)

    @np.errstate(all="ignore")
    def _total(self, theta: Array, matrices: int) -> tuple[float, Array, list[Array]]:
        at, (released, never, last) = self._chances(theta, matrices > 0), self._own
        value = float(self.counts[0] @ at.log_p + never @ np.log(at.out))
        if not matrices:
            return value, np.zeros(len(theta)), []
        fitted = at.p * at.from_here(never / at.out)
        excess = self.counts[0] - fitted
        weighted = at.returned * excess + at.survives * (at.from_here(excess) - excess)

        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            part = weighted.mapped(lambda entry: entry[rows])
            return RowTerms(0.0, part.first, [part.second])

        _, gradient, (bend,) = self.predictors.total(theta, terms, differentiate=True)
        if not NEED_HESSIAN.get():
            return value, gradient, []
        of_p, of_out = at.slopes(len(theta))
        results = [_weighted_square(of_p, fitted) + _weighted_square(of_out, never) - bend]
        if matrices > 1:
            results.append(_weighted_square(of_p, released * at.p) + _weighted_square(of_out, released * at.out * last))
        return value, gradient, results

    @np.errstate(all="ignore")
    def log_probabilities(self, theta: Array) -> Array:
        at = self._chances(theta, False)
        return np.array([at.log_p, np.log(at.out)]) - np.log(at.out + at.p)

    @np.errstate(all="ignore")
    def changes(self, theta: Array, other: Array) -> Array:
        """The returns that would come or go, in the row itself and through its survival in the later ones."""
        at, there = self._chances(theta, False), self._chances(other, False)
        later, row = at.earlier.nonzero()
        if_surviving = np.bincount(row, np.exp(at.log_p[later] - at.survives.value[row]), len(at.p))
        alive = np.exp(at.earlier @ at.survives.value)
        now, after = (
            np.abs(np.exp(a.value) - np.exp(b.value))
            for a, b in ((at.returned, there.returned), (at.survives, there.survives))
        )
        return self._own.released * (now * alive + after * if_surviving)

    @np.errstate(all="ignore")
    def information_by_row(self, theta: Array) -> Array:
        at = self._chances(theta, True)
        later, never = at.earlier.T @ at.p, at.from_here(at.out * self._own.last)
        result = np.zeros((len(self.predictors.slots), self.predictors.size))
        for i, information in enumerate(result):
            now, after = at.returned.first.get(i, 0.0), at.survives.first.get(i, 0.0)
            information += at.p * now**2 + later * after**2 + (at.p * now + later * after) ** 2 / never
        return result * self._own.released

    @np.errstate(all="ignore")
    def group_scores(self, theta: Array, counts: Array, groups: Array) -> Array:
        at, rows = self._chances(theta, True), self.predictors.inverse
        excess = counts[0] - counts.sum(axis=0) * (at.p / (at.p + at.out))[rows]
        return sparse.csr_array((excess, (groups, rows)), (groups.max() + 1, len(rows))) @ sum(at.slopes(len(theta)))

    @np.errstate(all="ignore")
    def score_products(self, theta: Array) -> Array:
        of_p, of_out = self._chances(theta, True).slopes(len(theta))
        return _weighted_square(of_p, self.counts[0]) + _weighted_square(of_out, self._own.never)

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
        """Each release keeps its number of fish."""
        if not np.array_equal(rows, np.arange(self.predictors.size)):
            raise DataError("Releases are simulated whole. In place of freq_weights, multiply the counts.")
        return self._drawn(self._chances(theta, False).p, rng)

    def draw_observed(self, counts: Array, rng: np.random.Generator) -> Array:
        return self._drawn(self.counts[0] / np.maximum(self._own.released, 1), rng)

    def _drawn(self, chances: Array, rng: np.random.Generator) -> Array:
        merged = self.predictors.inverse
        chain, step = self._chain, self.predictors.inputs[STEP].astype(np.intp)
        table, released = np.zeros((chain.max() + 1, step.max() + 2)), np.zeros(chain.max() + 1, dtype=np.int64)
        table[chain, step], released[chain] = chances, self._own.released.round()
        returns = rng.multinomial(released, table / np.maximum(table.sum(axis=1, keepdims=True), 1.0))
        return np.array([returns, released[:, None] - returns.cumsum(axis=1)])[:, chain[merged], step[merged]]
