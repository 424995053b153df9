"""The likelihood with random effects integrated out, by Laplace's approximation.

In the terms of `mode`, the log-likelihood is h - log det(A) / 2 at the mode of u. Its derivatives need the third
and fourth of h, but only along the directions that A whitens. They are differences of the exact Hessian. Where no
multinomial spans two groups, all groups take their step in one evaluation.

A group's likelihood need not be concave: with `initial` below 1, it is level as a tagger's `rate` goes to zero. A
can then be nearly singular, and the approximation has a spike that the integral has not. The effects'
`diagnostics` mark such places.
"""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives, Likelihood
from tagglm.core.likelihoods.penalty import Penalty
from tagglm.core.mixed.mode import Mode, NormalEffects
from tagglm.core.optimise.boundary import pull_inside

# In conditional standard deviations of u. The differences then keep about seven digits.
_STEP = 2e-3
# With this much information about each log sd, its peak is the only one.
_SHARP = 10.0
# Otherwise it is also sought from these distances from its usual start.
_NARROW, _BROAD = -4.0, 1.0


class Laplace(Likelihood):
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

    def with_counts(self, counts: Array) -> Likelihood:
        return Laplace(self._plain.with_counts(counts), self._sd_names, self._fixed, self._count)

    def with_penalty(self, penalty: Penalty | None) -> Likelihood:
        return Laplace(self._plain.with_penalty(penalty), self._sd_names, self._fixed, self._count)

    def thinned(self, step: int) -> Likelihood:
        return Laplace(self._plain.thinned(step), self._sd_names, self._fixed, self._count)

    @np.errstate(all="ignore")
    def _penalised(self, theta: Array, order: int) -> tuple[float, Array, list[Array]]:
        p, mode = self.coordinates.rank, self.random.mode(theta)  # The joint density already has any penalty.
        if mode is None:
            return np.nan, np.full(p, np.nan), [np.full((p, p), np.nan)] * order
        if not order:
            return mode.value, np.zeros(p), []
        centre = mode.derivatives.observed
        path = np.vstack([np.eye(p), mode.slopes])  # How theta and the mode move with theta.
        observed, logdet_gradient = path.T @ centre @ path, np.zeros(len(centre))  # Of -log det(A) / 2.
        for k in range(self.random.blocks.shape[1]):
            direction = np.zeros(len(mode.u))
            direction[self.random.blocks] = mode.roots[:, :, k]
            up, down = (
                self.random.joint_derivatives(theta, mode.u + way * _STEP * direction).observed for way in (1, -1)
            )
            third = (up - down)[p:] / (2 * _STEP)
            logdet_gradient -= direction @ third / 2
            change = self.random.by_block(mode.roots.transpose(0, 2, 1), third @ path)
            observed += path.T @ (up + down - 2 * centre) @ path / (2 * _STEP**2) - change.T @ change / 2
        # The mode's own path is curved, which matters in proportion to the gradient of the determinant in u.
        whitened = self.random.by_block(mode.roots.transpose(0, 2, 1), logdet_gradient[p:])
        if (reach := np.abs(whitened).max() / (0.01 * _STEP)) > 1:
            beside = self.random.joint_derivatives(
                theta, mode.u + self.random.by_block(mode.roots, whitened) / reach
            ).observed
            observed += path.T @ (beside - centre) @ path * reach
        gradient = (mode.derivatives.gradient + logdet_gradient) @ path
        both = [observed, *([self._expected(mode)] if order > 1 else [])]
        return mode.value if np.isfinite(both).all() else np.nan, gradient, both

    def _expected(self, mode: Mode) -> Array:
        """The expected information of the linear mixed model that agrees with this one at the mode."""
        p, sd = self.coordinates.rank, self.random.sd(mode.theta)
        joint = self.random.standardise_information(
            self.conditional.expected(self.random.extend(mode.theta)), sd, 0 * sd
        )
        inverse = np.linalg.inv(self.random.diagonal_blocks(joint))
        fixed = joint[:p, :p] - joint[:p, p:] @ self.random.by_block(inverse, joint[p:, :p])
        learned = np.eye(inverse.shape[1]) - inverse
        return fixed + 2 * self.random.loadings.T @ self.random.by_block(learned**2, self.random.loadings)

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
        raise ValueError("With random effects the likelihood is a sum over groups, so single rows have none.")

    by_table_row = group_scores = score_products = _refuse_rows  # type: ignore[assignment]
