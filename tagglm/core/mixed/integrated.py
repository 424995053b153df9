"""The likelihood with its random effects integrated out: by Laplace's approximation or, where that is poor, exactly."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives, Likelihood
from tagglm.core.likelihoods.penalty import Penalty
from tagglm.core.mixed.laplace import laplace
from tagglm.core.mixed.mode import NormalEffects
from tagglm.core.mixed.quadrature import Quadrature, quadrature_size
from tagglm.core.optimise.boundary import pull_inside

# With this much information about each log sd, its peak is the only one.
_SHARP = 10.0
# Otherwise it is also sought from these distances from its usual start.
_NARROW, _BROAD = -4.0, 1.0
# Laplace's approximation is kept unless the exact likelihood differs by more, or peaks so many standard errors away.
_MOST_ERROR, _MOST_SHIFT = 0.25, 0.2
# The most rows times nodes for checking an approximation that shows no sign of failing, and for replacing one.
_MOST_TO_CHECK, _MOST_TO_REPLACE = 300_000, 3_000_000


class IntegratedLikelihood(Likelihood):
    """A `plain` likelihood with random effects added and integrated out. `NormalEffects` describes the arguments.

    Theta holds the fixed coefficients and the log standard deviations, and `predictors` are those of a typical group.
    """

    random: NormalEffects

    def __init__(self, plain: Likelihood, sd_names: Mapping[str, str], fixed: Mapping[str, float], count: int) -> None:
        self._plain, self._sd_names, self._fixed, self._count = plain, sd_names, fixed, count
        self.random = NormalEffects(plain, sd_names, fixed, count)

    def __getattr__(self, name: str) -> Any:
        # Random effects change neither the rows and their counts, nor the coordinates and starting values.
        return getattr(object.__getattribute__(self, "_plain"), name)

    @property
    def conditional(self) -> Likelihood:
        return self.random.conditional

    def gradient(self, theta: Array) -> tuple[float, Array]:
        return self._penalised(theta, 1)[:2]  # The approximation is built from Hessians.

    def _of(self, plain: Likelihood) -> Likelihood:
        other = IntegratedLikelihood(plain, self._sd_names, self._fixed, self._count)
        if self.random.is_exact:
            other.integrate_exactly(self.random.ranges())
        return other

    def with_counts(self, counts: Array) -> Likelihood:
        return self._of(self._plain.with_counts(counts))

    def with_penalty(self, penalty: Penalty | None) -> Likelihood:
        return self._of(self._plain.with_penalty(penalty))

    def thinned(self, step: int) -> Likelihood:
        return self._of(self._plain.thinned(step))

    def integrate_exactly(self, ranges: Any = None) -> bool:
        if quadrature_size(self._plain, self.random) > _MOST_TO_REPLACE:
            return False
        self.random = Quadrature(self._plain, self._sd_names, self._fixed, self._count, ranges)
        return True

    def refine(self, theta: Array, derivatives: Derivatives) -> bool:
        if self.random.is_exact:
            return False
        if self.random.diagnostics(theta).poor or not derivatives.finite:
            return self.integrate_exactly()
        is_narrow = (self.random.sd(theta) / self.random.units).max() < 0.01
        if is_narrow or quadrature_size(self._plain, self.random) > _MOST_TO_CHECK:
            return False
        value, gradient, _ = Quadrature(self._plain, self._sd_names, self._fixed, self._count).integrate(theta, 1)
        shift = gradient - derivatives.gradient
        shift = shift @ np.linalg.pinv(derivatives.observed, 1e-9, hermitian=True) @ shift
        return (abs(value - derivatives.value) > _MOST_ERROR or shift > _MOST_SHIFT**2) and self.integrate_exactly()

    @np.errstate(all="ignore")
    def _penalised(self, theta: Array, order: int) -> tuple[float, Array, list[Array]]:
        if isinstance(self.random, Quadrature):
            value, gradient, observed = self.random.integrate(theta, order)
        else:
            value, gradient, observed = laplace(self.random, theta, order > 0)
        if not np.isfinite(value):
            return np.nan, np.full(len(theta), np.nan), [np.full((len(theta),) * 2, np.nan)] * order
        both = [observed, *([self._expected(theta)] if order > 1 else [])][:order]
        return value if np.isfinite(both).all() else np.nan, gradient, both

    def _expected(self, theta: Array) -> Array:
        """The expected information of the linear mixed model that agrees with this one at the estimated effects."""
        p, random = len(theta), self.random
        joint, inverse = random.joint_information(theta)
        fixed = joint[:p, :p] - joint[:p, p:] @ random.by_block(inverse, joint[p:, :p])
        learned = np.eye(inverse.shape[1]) - inverse
        return fixed + 2 * random.loadings.T @ random.by_block(learned**2, random.loadings)

    def other_starts(self, theta: Array, derivatives: Derivatives, converged: bool) -> list[Array]:
        """List starts at other standard deviations: with few groups there can be a peak at zero and one inside."""
        starts = []
        for sd_name in (sd_name for sd_name in self._sd_names.values() if sd_name in self.blocks):
            block = self.blocks[sd_name]
            if converged and derivatives.observed[block, block].item() > _SHARP:
                continue
            unit = self.project(sd_name, [1.0])
            at_zero = converged and ((theta - self.centre)[block] / unit).item() < _NARROW
            for shift in (_BROAD,) if at_zero else (_NARROW, _BROAD):
                starts.append(pull_inside(self, theta) if converged else self.centre.copy())
                starts[-1][block] = self.centre[block] + shift * unit
        return starts

    def by_row(self, theta: Array) -> Array:
        return self.conditional.by_row(self.random.extend(theta))

    def changes(self, theta: Array, other: Array) -> Array:
        there = self.random.extend(other)
        return self.conditional.changes(self.random.extend(theta), there)

    def log_probabilities(self, theta: Array) -> Array:
        """Compute the log-probabilities, given each group's estimated effects."""
        return self.conditional.log_probabilities(self.random.extend(theta))

    def correlations(self, theta: Array) -> Array:
        return self.conditional.correlations(self.random.extend(theta))

    def information_by_row(self, theta: Array) -> Array:
        result = self.conditional.information_by_row(self.random.extend(theta))[: len(self.predictors.slots)]
        expected = np.diag(self.expected(theta))
        for sd_name in self._sd_names.values():
            for i in self.predictors.slots_of(sd_name):
                result[i] = expected[self.blocks[sd_name]] * self.totals / self.size
        return result

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
        """Simulate outcomes, with a new effect drawn for each group."""
        sd = self.random.sd(theta)
        return self.conditional.draw(np.concatenate([theta, sd * rng.standard_normal(len(sd))]), rows, fish, rng)

    def _refuse_rows(self, *_: Array) -> NoReturn:
        raise ValueError(
            "With random effects the likelihood is a sum over groups, so single rows have none. Use loglike and score, "
            "and for standard errors bse or bootstrap()."
        )

    by_table_row = group_scores = score_products = _refuse_rows  # type: ignore[assignment]
