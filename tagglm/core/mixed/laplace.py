"""The likelihood with random effects integrated out, by Laplace's approximation.

In the terms of `joint`, the log-likelihood is h - log det(A) / 2 at the mode of u. Its derivatives need the third
and fourth of h, but only along the directions that A whitens. They are differences of the exact Hessian. Where no
multinomial spans two groups, all groups take their step in one evaluation.

A group's likelihood need not be concave: with `initial` below 1, it is level as a tagger's `rate` goes to zero. A
can then be nearly singular, and the approximation has a spike that the integral has not. `doubt` marks such places.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from typing import NoReturn

import numpy as np
from scipy import linalg

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import is_within
from tagglm.core.likelihoods.base import Derivatives, Effects, LaplaceDiagnostics, Likelihood
from tagglm.core.likelihoods.recoveries import linked_rows
from tagglm.core.mixed.mode import Joint, Mode
from tagglm.core.optimise.boundary import pull_inside
from tagglm.core.predictors.linear import Predictors

# In conditional standard deviations of u. The differences then keep about seven digits.
_STEP = 2e-3
# The approximation is poor, and then fails, as the curvature of some u falls from its prior's 1, or as an sd grows.
_POOR, _FAILS = 0.5, 0.25
_WIDE, _ENDLESS = 5.0, 20.0
# With this much information about each log sd, its peak is the only one.
_SHARP = 10.0
# Otherwise it is also sought from these distances from its usual start.
_NARROW, _BROAD = -4.0, 1.0


class Laplace(Likelihood):
    """`spreads` names, for each parameter with an effect in each of `count` groups, its standard deviation.

    Theta holds the fixed coefficients and those of the standard deviations. `predictors` are those of a typical
    group, and the `conditional` likelihood's multiply theta followed by the effects.
    """

    def __init__(self, plain: Likelihood, spreads: Mapping[str, str], fixed: Mapping[str, float], count: int) -> None:
        vars(self).update(vars(plain))
        self._plain, self._arguments = plain, (spreads, fixed, count)
        self._rank, size = plain.coordinates.rank, count * len(spreads)
        places = np.arange(size).reshape(len(spreads), count)
        self._places = dict(zip(spreads, places, strict=True))
        self._conditional = copy.copy(plain)
        self._conditional.predictors = self.with_effects(plain.predictors, spreads)
        vars(self._conditional).pop("_extents", None)
        offsets, loadings = np.zeros(size), np.zeros((size, self._rank))
        for name, spread in spreads.items():
            if spread in fixed:
                offsets[self._places[name]] = np.log(fixed[spread])
            else:
                slot = plain.predictors.slots[plain.predictors.slots_of(spread)[0]]
                loadings[self._places[name], slot.block] = slot.loadings[0, 0]
        units, predictors = np.repeat([plain.units.get(name, 1.0) for name in spreads], count), plain.predictors
        sets, groups = linked_rows(predictors.inputs), predictors.groups[predictors.cells.codes]
        separate = sets is None or is_within(sets[groups >= 0].astype(np.intp), groups[groups >= 0])
        self._joint = Joint(
            self._conditional, offsets, loadings, units, places.T if separate else places.reshape(1, -1)
        )

    @property
    def conditional(self) -> Likelihood:
        return self._conditional

    def with_effects(self, predictors: Predictors, parameters: Collection[str]) -> Predictors:
        return predictors.with_effects({name: self._rank + self._places[name] for name in parameters})

    def log_sds(self) -> tuple[Array, Array]:
        return self._joint.offsets, self._joint.loadings

    def gradient(self, theta: Array) -> tuple[float, Array]:
        return self._total(theta, 1)[:2]  # The approximation is built from Hessians.

    def with_counts(self, counts: Array) -> Likelihood:
        return Laplace(self._plain.with_counts(counts), *self._arguments)

    def thinned(self, step: int) -> Likelihood:
        return Laplace(self._plain.thinned(step), *self._arguments)

    def resume(self, theta: Array, effects: Array) -> None:
        self._joint.resume(theta, effects)

    @np.errstate(all="ignore")
    def _total(self, theta: Array, matrices: int) -> tuple[float, Array, list[Array]]:
        p, mode = self._rank, self._joint.mode(theta)
        if mode is None:
            return np.nan, np.full(p, np.nan), [np.full((p, p), np.nan)] * matrices
        if not matrices:
            return mode.value, np.zeros(p), []
        centre = mode.at.observed
        path = np.vstack([np.eye(p), mode.slopes])  # How theta and the mode move with theta.
        observed, tilt = path.T @ centre @ path, np.zeros(len(centre))  # `tilt` is the gradient of -log det(A) / 2.
        for k in range(self._joint.blocks.shape[1]):
            direction = np.zeros(len(mode.u))
            direction[self._joint.blocks] = mode.roots[:, :, k]
            up, down = (self._joint.at(theta, mode.u + way * _STEP * direction).observed for way in (1, -1))
            third = (up - down)[p:] / (2 * _STEP)
            tilt -= direction @ third / 2
            change = self._joint.by_block(mode.roots.transpose(0, 2, 1), third @ path)
            observed += path.T @ (up + down - 2 * centre) @ path / (2 * _STEP**2) - change.T @ change / 2
        # The mode's own path is curved, which matters in proportion to the tilt in u.
        whitened = self._joint.by_block(mode.roots.transpose(0, 2, 1), tilt[p:])
        if (reach := np.abs(whitened).max() / (0.01 * _STEP)) > 1:
            beside = self._joint.at(theta, mode.u + self._joint.by_block(mode.roots, whitened) / reach).observed
            observed += path.T @ (beside - centre) @ path * reach
        gradient = (mode.at.gradient + tilt) @ path
        both = [observed, *([self._expected(mode)] if matrices > 1 else [])]
        return mode.value if np.isfinite(both).all() else np.nan, gradient, both

    def _expected(self, mode: Mode) -> Array:
        """The expected information of the linear mixed model that agrees with this one at the mode."""
        p, sd = self._rank, self._joint.sd(mode.theta)
        joint = self._joint.in_u(self._conditional.expected(self.extended(mode.theta)), sd, 0 * sd)
        inverse = np.linalg.inv(self._joint.diagonal_blocks(joint))
        fixed = joint[:p, :p] - joint[:p, p:] @ self._joint.by_block(inverse, joint[p:, :p])
        learned = np.eye(inverse.shape[1]) - inverse
        return fixed + 2 * self._joint.loadings.T @ self._joint.by_block(learned**2, self._joint.loadings)

    def doubt(self, theta: Array) -> LaplaceDiagnostics:
        mode, widest = self._joint.mode(theta), (self._joint.sd(theta) / self._joint.units).max()
        if mode is None:
            return LaplaceDiagnostics(np.inf, True, True)
        curvatures = 1 / np.sum(mode.roots**2, axis=1)
        excess, least = -np.log(np.minimum(curvatures, 1.0)).sum() / 2, curvatures.min()
        return LaplaceDiagnostics(float(excess), least < _POOR or widest > _WIDE, least < _FAILS or widest > _ENDLESS)

    def other_starts(self, theta: Array, at: Derivatives, converged: bool) -> list[Array]:
        """With few groups there can be one peak at an sd of zero and another inside."""
        starts = []
        for spread in (spread for spread in self._arguments[0].values() if spread in self.blocks):
            block = self.blocks[spread]
            if converged and at.observed[block, block].item() > _SHARP:
                continue
            unit = self.project(spread, [1.0])
            at_zero = converged and ((theta - self.centre)[block] / unit).item() < _NARROW
            for shift in (_BROAD,) if at_zero else (_NARROW, _BROAD):
                starts.append(pull_inside(self, theta) if converged else self.centre.copy())
                starts[-1][block] = self.centre[block] + shift * unit
        return starts

    def effects(self, theta: Array) -> Effects:
        mode, sd = self._joint.mode(theta), self._joint.sd(theta)
        if mode is None:
            return Effects(sd * np.nan, self._joint.loadings * np.nan, np.diag(sd) * np.nan)
        root = np.empty((len(sd), len(sd)))
        root[self._joint.blocks.ravel()] = linalg.block_diag(*mode.roots)
        slopes = mode.slopes + mode.u[:, None] * self._joint.loadings
        return Effects(sd * mode.u, sd[:, None] * slopes, sd[:, None] * root)

    def extended(self, theta: Array) -> Array:
        mode = self._joint.mode(theta)
        return np.concatenate([theta, self._joint.sd(theta) * (np.nan if mode is None else mode.u)])

    def by_row(self, theta: Array) -> Array:
        return self._conditional.by_row(self.extended(theta))

    def changes(self, theta: Array, other: Array) -> Array:
        there = self.extended(other)
        return self._conditional.changes(self.extended(theta), there)

    def log_probabilities(self, theta: Array) -> Array:
        """Given each group's estimated effects."""
        return self._conditional.log_probabilities(self.extended(theta))

    def correlations(self, theta: Array) -> Array:
        return self._conditional.correlations(self.extended(theta))

    def information_by_row(self, theta: Array) -> Array:
        result = self._conditional.information_by_row(self.extended(theta))[: len(self.predictors.slots)]
        expected = np.diag(self.expected(theta))
        for spread in self._arguments[0].values():
            for i in self.predictors.slots_of(spread):
                result[i] = expected[self.blocks[spread]] * self.totals / self.size
        return result

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
        """The groups get new effects."""
        sd = self._joint.sd(theta)
        return self._conditional.draw(np.concatenate([theta, sd * rng.standard_normal(len(sd))]), rows, fish, rng)

    def _refuse_rows(self, *_: Array) -> NoReturn:
        raise ValueError("With random effects the likelihood is a sum over groups, so single rows have none.")

    by_table_row = group_scores = score_products = _refuse_rows  # type: ignore[assignment]
