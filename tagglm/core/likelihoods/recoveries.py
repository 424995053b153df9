"""The likelihood of releases that are followed year by year, in a table with a row for each release and year.

A release's returns are multinomial over its years and "never". That is the same as a binomial for each row, among the
fish that have not yet come back, so the rest of the core sees ordinary rows with two outcomes. Only their chances are
linked: a row's depends on the predictors of all the earlier rows of its release.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine
from tagglm.core.data.errors import DataError
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.structure import UNIT, CellStructure, ResidualPiece
from tagglm.core.parameters.jet import NEED_HESSIAN, NEVER, TINY, Jet, as_jet, log_odds_from_log, mean_survival
from tagglm.core.parameters.quantities import Contrast
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import Predictors, RowTerms

#: Besides `UNIT`, which numbers the releases, the model supplies this input: the whole years since the row's release.
STEP = "tagglm step"
#: Where several fisheries compete, a release has a row for each in every year. `STEP` then counts the rows, and this
#: input the years.
YEAR = "tagglm year"


def earlier_rows(inputs: Mapping[str, Array]) -> sparse.csr_array:
    """Build the matrix that sums, for each row, over the earlier years of its release."""
    order = np.lexsort([inputs[STEP], inputs[UNIT]])
    steps = inputs[STEP][order].astype(np.intp)
    rows = np.arange(len(order)).repeat(steps)
    years_before = np.arange(len(rows)) - (steps.cumsum() - steps).repeat(steps) + 1
    return sparse.csr_array((np.ones(len(rows)), (order[rows], order[rows - years_before])), (len(order),) * 2)


def _same_year(inputs: Mapping[str, Array]) -> sparse.csr_array:
    """Build the matrix that sums, for each row, over the rows of its release and year."""
    years = combine([inputs[key].astype(np.intp) for key in (UNIT, YEAR)], len(inputs[UNIT]))
    in_year = sparse.csr_array((np.ones(len(years)), (years, np.arange(len(years)))))
    return sparse.csr_array(in_year.T @ in_year)


class ReturnProbabilities:
    """For each merged row: the chance `p` that a released fish is returned in it, and that it is still `out` after.

    `log_weights` are the logs of two chances for a fish alive at the row's start: that it is `returned` in the row,
    and that it `survives` to the next. Where fisheries compete they are instead the log of the row's hazard of return,
    and minus the row's part of the year's hazard of death. `carried` is the slope of each log p in each `survives`.
    """

    def __init__(self, predictors: Predictors, log_weights: Sequence[Any], earlier: sparse.csr_array) -> None:
        self._predictors, self.earlier, self.carried = predictors, earlier, earlier
        self.returned, self.survives = (
            as_jet(np.maximum(as_jet(weight), NEVER)).mapped(lambda entry: entry + np.zeros(predictors.size))
            for weight in log_weights
        )
        self._same = _same_year(predictors.inputs) if YEAR in predictors.inputs else None
        if self._same is None:
            self.log_p = self.returned.value + earlier @ self.survives.value
        else:
            self._at_large = as_jet(np.log(mean_survival(-Jet(self._same @ self.survives.value, {0: 1.0}))))
            before = earlier - earlier * self._same
            self.log_p = self.returned.value + before @ self.survives.value + self._at_large.value
            self.carried = sparse.csr_array(before + self._same * self._at_large.first[0][:, None])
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
        of_return, of_survival = (
            self._predictors.jacobian(j.first, slice(None), width) for j in (self.returned, self.survives)
        )
        of_p = of_return + self.carried @ of_survival
        return of_p, self.so_far(self.p[:, None] * of_p) / self.out[:, None]

    def competition(self, weights: Array, width: int) -> Array | float:
        """The part of the Hessian of ``weights @ log_p`` that comes from fisheries competing within a year."""
        if self._same is None:
            return 0.0
        slopes = self._same @ self._predictors.jacobian(self.survives.first, slice(None), width)
        return _weighted_square(slopes, weights * self._at_large.second[0, 0])


class _ReleaseCounts(NamedTuple):
    """For each merged row, the fish `released` in its release; and in the `last` year, those `never` returned."""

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
        chances = ReturnProbabilities(predictors, log_weights, earlier_rows(self.inputs))
        return log_odds_from_log(chances.log_p), chances.slopes(width)[0] / np.maximum(1 - chances.p, TINY)[:, None]


class RecoveryLikelihood(Likelihood):
    """A likelihood in which a row's two outcomes are its returns, and the fish that are still out after it."""

    structure_class = RecoveryStructure

    def _set_counts(self, counts: Array) -> None:
        super()._set_counts(counts)
        inputs = self.predictors.inputs
        if not hasattr(self, "_earlier"):
            self._earlier = earlier_rows(inputs)
        self._release, first = inputs[UNIT].astype(np.intp), inputs[STEP] == 0
        last = inputs[STEP] == np.bincount(self._release)[self._release] - 1
        self._releases = _ReleaseCounts(
            np.bincount(self._release, self.totals * first)[self._release], self.counts[1] * last, last
        )
        self.nobs = float(self.totals[first].sum())

    def thinned(self, step: int) -> Likelihood:
        return self  # No year of a release can be spared.

    def _chances(self, theta: Array, differentiate: bool) -> ReturnProbabilities:
        predictors = self.predictors
        values = predictors.values_at(theta, differentiate)
        return ReturnProbabilities(predictors, self.log_weights(values, predictors.inputs), self._earlier)

    @np.errstate(all="ignore")
    def _evaluate(self, theta: Array, order: int) -> tuple[float, Array, list[Array]]:
        chances, (released, never, last) = self._chances(theta, order > 0), self._releases
        value = float(self.counts[0] @ chances.log_p + never @ np.log(chances.out))
        if not order:
            return value, np.zeros(len(theta)), []
        fitted = chances.p * chances.from_here(never / chances.out)
        excess = self.counts[0] - fitted
        weighted = chances.returned * excess + chances.survives * (chances.carried.T @ excess)

        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            part = weighted.mapped(lambda entry: entry[rows])
            return RowTerms(0.0, part.first, [part.second])

        _, gradient, (second_order,) = self.predictors.total(theta, terms, differentiate=True)
        if not NEED_HESSIAN.get():
            return value, gradient, []
        of_p, of_out = chances.slopes(len(theta))
        second_order = second_order + chances.competition(excess, len(theta))
        results = [_weighted_square(of_p, fitted) + _weighted_square(of_out, never) - second_order]
        if order > 1:
            results.append(
                _weighted_square(of_p, released * chances.p) + _weighted_square(of_out, released * chances.out * last)
            )
        return value, gradient, results

    @np.errstate(all="ignore")
    def log_probabilities(self, theta: Array) -> Array:
        chances = self._chances(theta, False)
        return np.array([chances.log_p, np.log(chances.out)]) - np.log(chances.out + chances.p)

    @np.errstate(all="ignore")
    def changes(self, theta: Array, other: Array) -> Array:
        """Count the returns that would come or go, in each row and through its survival in the later ones."""
        chances, others = self._chances(theta, False), self._chances(other, False)
        later, row = chances.carried.nonzero()
        if_surviving = np.bincount(row, np.exp(chances.log_p[later] - chances.survives.value[row]), len(chances.p))
        alive = np.exp(chances.earlier @ chances.survives.value)
        now, after = (
            np.abs(np.exp(a.value) - np.exp(b.value))
            for a, b in ((chances.returned, others.returned), (chances.survives, others.survives))
        )
        return self._releases.released * (now * alive + after * if_surviving)

    @np.errstate(all="ignore")
    def information_by_row(self, theta: Array) -> Array:
        chances = self._chances(theta, True)
        later, never = chances.carried.T @ chances.p, chances.from_here(chances.out * self._releases.last)
        result = np.zeros((len(self.predictors.slots), self.predictors.size))
        for i, information in enumerate(result):
            now, after = chances.returned.first.get(i, 0.0), chances.survives.first.get(i, 0.0)
            information += chances.p * now**2 + later * after**2 + (chances.p * now + later * after) ** 2 / never
        return result * self._releases.released

    @np.errstate(all="ignore")
    def group_scores(self, theta: Array, counts: Array, groups: Array) -> Array:
        chances, rows = self._chances(theta, True), self.predictors.inverse
        excess = counts[0] - counts.sum(axis=0) * (chances.p / (chances.p + chances.out))[rows]
        return sparse.csr_array((excess, (groups, rows)), (groups.max() + 1, len(rows))) @ sum(
            chances.slopes(len(theta))
        )

    @np.errstate(all="ignore")
    def score_products(self, theta: Array) -> Array:
        of_p, of_out = self._chances(theta, True).slopes(len(theta))
        return _weighted_square(of_p, self.counts[0]) + _weighted_square(of_out, self._releases.never)

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
        """Simulate the returns of whole releases, each of which keeps its number of fish."""
        if not np.array_equal(rows, np.arange(self.predictors.size)):
            raise DataError("Releases are simulated whole. In place of freq_weights, multiply the counts.")
        return self._drawn(self._chances(theta, False).p, rng)

    def draw_observed(self, counts: Array, rng: np.random.Generator) -> Array:
        return self._drawn(self.counts[0] / np.maximum(self._releases.released, 1), rng)

    def _drawn(self, chances: Array, rng: np.random.Generator) -> Array:
        merged = self.predictors.inverse
        release, step = self._release, self.predictors.inputs[STEP].astype(np.intp)
        table, released = np.zeros((release.max() + 1, step.max() + 2)), np.zeros(release.max() + 1, dtype=np.int64)
        table[release, step], released[release] = chances, self._releases.released.round()
        returns = rng.multinomial(released, table / np.maximum(table.sum(axis=1, keepdims=True), 1.0))
        return np.array([returns, released[:, None] - returns.cumsum(axis=1)])[:, release[merged], step[merged]]
