"""The log-likelihood of a model as a function of theta, with exact derivatives."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.formulas.factors import OFFSET_FLOOR
from tagglm.core.likelihoods.effects import RandomEffects
from tagglm.core.likelihoods.multinomial import RowLikelihood, log_probabilities, multinomial, outcome_slopes
from tagglm.core.likelihoods.penalty import Penalty
from tagglm.core.likelihoods.structure import RowStructure
from tagglm.core.parameters.jet import First, Jet, Second, add_to, as_jet, first_order
from tagglm.core.parameters.quantities import Kink
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.coordinates import Coordinates
from tagglm.core.predictors.linear import Predictors, RowTerms

LogWeights: TypeAlias = Callable[[Values, Mapping[str, Array]], Sequence[Any]]
Starts: TypeAlias = Callable[[Array, Mapping[str, Array]], Sequence[Mapping[str, Any]]]
# A log-probability below this comes only from the floor that stands in for a probability of zero.
IMPOSSIBLE = -340.0


class Derivatives(NamedTuple):
    """A function's value, its gradient, minus its Hessian (`observed`), and if asked for the `expected` Hessian."""

    value: float
    gradient: Array
    observed: Array
    expected: Array | None

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all() and np.isfinite(self.observed).all())


class Likelihood:
    """A multinomial likelihood of independent rows, which are merged where they are identical.

    `starts` are points from which to maximise. The first, `centre`, has the same moderate value for every fish, so a
    predictor that ends far from it may have run to a boundary. Newton's method cannot move the parameter of a `kink`,
    so its coordinate is `held` there, and scanned instead. Its value and derivatives include any `penalty`.
    """

    structure_class = RowStructure
    #: Whether a gradient costs so much less than a Hessian that quasi-Newton steps should do most of an ascent.
    has_cheap_gradient = False

    def __init__(
        self, predictors: Predictors, log_weights: LogWeights, counts: Array, starts: Starts, kink: Kink | None = None
    ) -> None:
        self.predictors = predictors
        self.kink = kink
        self._log_weights = log_weights
        self._set_counts(counts)
        self.shares = self.totals / self.size
        self.coordinates = Coordinates(predictors, self.shares)
        self.coordinates.adopt(predictors)
        self.blocks = self.coordinates.blocks
        self.random = RandomEffects(self.coordinates.rank)
        self.penalty = Penalty.none(self.coordinates.rank)
        #: Directions in theta, as columns, that the data determine too weakly to trust wherever a fit ends.
        self.confounded = np.zeros((self.coordinates.rank, 0))
        self.held = slice(0) if kink is None else self.blocks[kink.name]
        self.links = {slot.parameter: slot.link for slot in predictors.slots}

        points = [
            {name: self._on_link_scale(name, start[name]) for name in self.blocks}
            for start in starts(self.counts, predictors.inputs)
        ]
        self.starts = [self._constant(point) for point in points]
        self.centre = self.starts[0]
        self.units = {name: self.links[name].unit(eta) for name, eta in points[0].items()}

    def _set_counts(self, counts: Array) -> None:
        inverse, size = self.predictors.inverse, self.predictors.size
        self.counts = np.array([np.bincount(inverse, outcome, size) for outcome in counts])
        self.totals = self.counts.sum(axis=0)
        self.size = self.nobs = float(self.totals.sum())

    def with_counts(self, counts: Array) -> Likelihood:
        """Copy the likelihood, giving it other counts, as outcomes by the table's rows."""
        other = copy.copy(self)
        other._set_counts(counts)
        return other

    def with_predictors(self, predictors: Predictors) -> Likelihood:
        """Copy the likelihood, giving it other linear predictors in the same coordinates."""
        other = copy.copy(self)
        other.predictors = predictors
        return other

    def with_penalty(self, penalty: Penalty | None) -> Likelihood:
        """Copy the likelihood, giving it another penalty, or none."""
        other = copy.copy(self)
        other.penalty = Penalty.none(self.coordinates.rank) if penalty is None else penalty
        return other

    def repeated(self, counts: Array, times: Array) -> Likelihood:
        """Copy the likelihood, with each of the table's rows occurring the given number of times."""
        return self.with_counts(counts * times)

    def thinned(self, step: int) -> Likelihood:
        """Copy the likelihood, keeping its coordinates and one merged row in every `step`."""
        return self._on_rows(np.arange(0, self.predictors.size, step))

    def occupied(self) -> Likelihood:
        """Leave out the merged rows that have no fish, where that is quicker. The result serves only to maximise."""
        rows = np.flatnonzero(self.totals)
        return self._on_rows(rows) if type(self) is Likelihood and len(self.totals) - len(rows) > 500 else self

    def _on_rows(self, rows: Array) -> Likelihood:
        other = self.with_predictors(self.predictors.take(rows))
        other._set_counts(self.counts[:, rows])
        return other

    @property
    def conditional(self) -> Likelihood:
        """The likelihood given the random effects, whose coefficients are theta followed by those effects."""
        return self

    def other_starts(self, theta: Array, derivatives: Derivatives, converged: bool) -> list[Array]:
        """List starts from which a higher peak than this one might be reached."""
        return []

    def refine(self, theta: Array, derivatives: Derivatives) -> bool:
        """Become exact if the likelihood is an approximation that is poor at this maximum. Tell whether it changed."""
        return False

    def integrate_exactly(self, ranges: Any = None) -> bool:
        """Integrate any random effects out by quadrature from now on, and tell whether that is possible."""
        return False

    def kink_at(self, theta: Array) -> float:
        """The natural value of the kink's parameter."""
        assert self.kink is not None
        slot = self.predictors.of(self.kink.name)[0]
        return float(slot.link.backward(self.predictors.linear(slot, theta)[0]))

    def _on_link_scale(self, name: str, value: Any) -> float:
        if isinstance(value, Jet):  # A start too extreme for a float is given by its logarithm.
            if value.log is not None and self.links[name].name == "log":
                return float(value.log.value)
            value = value.value
        with np.errstate(invalid="ignore"):
            return float(self.links[name].forward(value))

    def _constant(self, etas: Mapping[str, float]) -> Array:
        theta = np.zeros(self.coordinates.rank)
        for name, eta in etas.items():
            theta[self.blocks[name]] = self.nearest(name, [eta] * len(self.predictors.slots_of(name)))
        return theta

    def nearest(self, name: str, etas: Sequence[Any]) -> Array:
        """Find the block of theta whose predictors, with their offsets, are nearest to one target for each slot."""
        targets = []
        for slot, eta in zip(self.predictors.of(name), etas, strict=True):
            offset = self.predictors.offset(slot)
            if np.any(floored := offset < OFFSET_FLOOR / 2) and not np.all(floored):
                offset = np.where(floored, np.mean(offset, where=np.logical_not(floored)), offset)
            targets.append(eta - offset)
        return self.project(name, targets)

    def project(self, name: str, etas: Sequence[Any]) -> Array:
        """Find, by least squares, the change in a block of theta that moves each slot's predictor by an amount."""
        slots = self.predictors.of(name)
        parts = [self.predictors.transposed_times(s, self.shares * eta) for s, eta in zip(slots, etas, strict=True)]
        return np.mean(parts, axis=0)

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> list[Jet]:
        """The model's log-weights, each as a jet."""
        return [as_jet(weight) for weight in self._log_weights(values, inputs)]

    def _row_likelihood(self, values: Values, inputs: Mapping[str, Array], rows: slice) -> RowLikelihood:
        return multinomial(self.log_weights(values, inputs), self.counts[:, rows], self.totals[rows])

    def _evaluate(self, theta: Array, order: int) -> tuple[float, Array, list[Array]]:
        """Give the value; from order 1 the gradient and observed information; and at 2 the expected information."""

        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            row = self._row_likelihood(values, inputs, rows)
            return RowTerms(float(row.value.sum()), row.score, [row.observed, row.expected][:order])

        return self.predictors.total(theta, terms, differentiate=order > 0)

    def _penalised(self, theta: Array, order: int) -> tuple[float, Array, list[Array]]:
        evaluated = self._evaluate(theta, order)
        return self.penalty.applied(theta, *evaluated) if len(self.penalty.targets) else evaluated

    def value(self, theta: Array) -> float:
        """The log-likelihood; minus infinity where it cannot be computed."""
        value = self._penalised(theta, 0)[0]
        return value if np.isfinite(value) else -np.inf

    def gradient(self, theta: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient, without the cost of a Hessian."""
        with first_order():
            return self._penalised(theta, 1)[:2]

    def derivatives(self, theta: Array, expected: bool = False) -> Derivatives:
        """The log-likelihood, its gradient and the information."""
        value, gradient, informations = self._penalised(theta, 1 + expected)
        return Derivatives(value, gradient, informations[0], informations[1] if expected else None)

    def expected(self, theta: Array) -> Array:
        """The expected information."""
        return self._penalised(theta, 2)[2][1]

    @np.errstate(all="ignore")
    def by_row(self, theta: Array) -> Array:
        """Each merged row's log-likelihood."""
        return (self.counts * self.log_probabilities(theta)).sum(axis=0)

    def changes(self, theta: Array, other: Array) -> Array:
        """Measure how much each merged row's likelihood changes when the coefficients move to `other`."""
        return self.by_row(other) - self.by_row(theta)

    @np.errstate(all="ignore")
    def information_by_row(self, theta: Array) -> Array:
        """The expected information that each merged row has about each slot's predictor (slots by rows)."""
        result = np.zeros((len(self.predictors.slots), self.predictors.size))
        for rows, values, inputs in self.predictors.in_chunks(theta, True):
            expected = self._row_likelihood(values, inputs, rows).expected
            for i, information in enumerate(result):
                information[rows] = expected.get((i, i), 0.0)
        return result

    @np.errstate(all="ignore")
    def log_probabilities(self, theta: Array) -> Array:
        """Compute the log-probabilities, as outcomes by merged rows."""
        result = np.empty(self.counts.shape)
        for rows, values, inputs in self.predictors.in_chunks(theta, False):
            for outcome, log in zip(result, log_probabilities(self.log_weights(values, inputs)), strict=True):
                outcome[rows] = log
        return result

    def row_log_probabilities(self, theta: Array) -> Array:
        """Compute the log-probabilities, as outcomes by the table's rows."""
        return self.log_probabilities(theta)[:, self.predictors.inverse]

    def impossible_rows(self, theta: Array, counts: Array) -> Array:
        """Mark the table's rows that have fish with an outcome to which these coefficients give no probability."""
        return np.any(~(self.row_log_probabilities(theta) > IMPOSSIBLE) & (counts > 0), axis=0)

    def by_table_row(self, theta: Array, counts: Array) -> Array:
        """The log-likelihood of each of the table's rows, given their counts."""
        return (counts * self.row_log_probabilities(theta)).sum(axis=0)

    def correlations(self, theta: Array) -> Array:
        """For each of the table's rows, the correlation between the outcomes of its fish."""
        return np.zeros(len(self.predictors.inverse))

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
        """Simulate the outcomes of the given numbers of fish in these rows of the table, as outcomes by rows."""
        probabilities = np.exp(self.row_log_probabilities(theta))[:, rows]
        # Between two equally likely outcomes, such as tags A and B, NumPy's draw turns on the last bit of their
        # probabilities. Rounding lets one seed give one answer on every machine.
        rounded = (probabilities / probabilities.sum(axis=0)).round(9)
        return rng.multinomial(fish.astype(np.int64), (rounded / rounded.sum(axis=0)).T).T

    def draw_observed(self, counts: Array, rng: np.random.Generator) -> Array:
        """Resample each row's own fish with replacement."""
        fish = counts.sum(axis=0)
        return rng.multinomial(fish.astype(np.int64), (counts / np.maximum(fish, 1)).T).T

    @np.errstate(all="ignore")
    def group_scores(self, theta: Array, counts: Array, groups: Array) -> Array:
        """The gradient that each group of the table's rows contributes, given their counts."""
        predictors = self.predictors
        slopes = outcome_slopes(self.log_weights(predictors.values_at(theta, True), predictors.inputs))
        by_slot: First = {}
        for count, slope in zip(counts, slopes, strict=True):
            for i, entry in slope.items():
                add_to(by_slot, i, count * np.broadcast_to(entry, predictors.size)[predictors.inverse])
        return predictors.group_sums(by_slot, groups, len(theta))

    def score_products(self, theta: Array) -> Array:
        """The sum over fish of the outer product of each one's gradient."""

        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            slopes = outcome_slopes(self.log_weights(values, inputs))
            products: Second = {}
            for count, slope in zip(self.counts[:, rows], slopes, strict=True):
                for i, j in combinations_with_replacement(slope, 2):
                    add_to(products, (i, j), count * slope[i] * slope[j])
            return RowTerms(0.0, {}, [products])

        return self.predictors.total(theta, terms, differentiate=True)[2][0]

    def scales(self, theta: Array) -> Array:
        """The size of a moderate step in each coordinate. It grows with predictors that are very far out."""
        result = np.ones(len(theta))
        for name, block in self.blocks.items():
            distance = float(np.linalg.norm(theta[block] - self.centre[block]))
            result[block] = self.units[name] if distance < 1e6 * self.units[name] else distance
        return result
