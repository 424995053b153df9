"""The likelihood with random effects integrated out, by Laplace's approximation.

Each effect is b = sd * u, with u standard normal. With h the log of the joint density and A minus its Hessian in u,
the log-likelihood is h - log det(A) / 2 at the mode of u. Working in u keeps that smooth as an sd goes to zero.

Its derivatives need the third and fourth of h, but only along the directions that A whitens. They are differences
of the exact Hessian. Where no multinomial spans two groups, all groups take their step in one evaluation.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import linalg

from tagglm.core.cells import is_within
from tagglm.core.jet import Array
from tagglm.core.likelihood import Derivatives, Effects, Likelihood
from tagglm.core.predictors import Predictors
from tagglm.core.sets import SET

# In conditional standard deviations of u. The differences then keep about seven digits.
_STEP = 2e-3
_LARGEST_MOVE = 2.0


class _Mode(NamedTuple):
    """The mode of u at some theta. `roots` are blocks whose squares invert A, and `slopes` is du / dtheta."""

    theta: Array
    u: Array
    at: Derivatives
    roots: Array
    slopes: Array
    value: float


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
        # Each effect's log sd is `_offsets + _loadings @ theta`.
        self._offsets, self._loadings = np.zeros(size), np.zeros((size, self._rank))
        for name, spread in spreads.items():
            if spread in fixed:
                self._offsets[self._places[name]] = np.log(fixed[spread])
            else:
                slot = plain.predictors.slots[plain.predictors.slots_of(spread)[0]]
                self._loadings[self._places[name], slot.block] = slot.loadings[0, 0]
        self._units = np.repeat([plain.units.get(name, 1.0) for name in spreads], count)
        predictors = plain.predictors
        sets, groups = predictors.inputs.get(SET), predictors.groups[predictors.cells.codes]
        separate = sets is None or is_within(sets[groups >= 0].astype(np.intp), groups[groups >= 0])
        self._blocks = places.T if separate else places.reshape(1, -1)
        self._last: _Mode | None = None
        self._start = np.zeros(size)

    @property
    def conditional(self) -> Likelihood:
        return self._conditional

    def with_effects(self, predictors: Predictors, parameters: Collection[str]) -> Predictors:
        return predictors.with_effects({name: self._rank + self._places[name] for name in parameters})

    def with_counts(self, counts: Array) -> Likelihood:
        return Laplace(self._plain.with_counts(counts), *self._arguments)

    def thinned(self, step: int) -> Likelihood:
        return Laplace(self._plain.thinned(step), *self._arguments)

    def resume(self, theta: Array, effects: Array) -> None:
        sd = self._sd(theta)
        self._last, self._start = None, np.divide(effects, sd, out=np.zeros(len(sd)), where=sd > 0)

    def _sd(self, theta: Array) -> Array:
        return np.exp(np.minimum(self._offsets + self._loadings @ theta, 50.0))

    def _in_u(self, information: Array, sd: Array, u: Array) -> Array:
        """An information about theta and b, as one about theta and u with their prior."""
        p, moves = self._rank, (sd * u)[:, None] * self._loadings
        for _ in range(2):
            information = np.hstack([information[:, :p] + information[:, p:] @ moves, information[:, p:] * sd]).T
        information[p:, p:] += np.eye(len(u))
        return information

    def _joint(self, theta: Array, u: Array) -> Derivatives:
        """h, with its derivatives in theta and u."""
        p, sd = self._rank, self._sd(theta)
        at = self._conditional.derivatives(np.concatenate([theta, sd * u]))
        pull = at.gradient[p:] * sd
        bend = pull[:, None] * self._loadings
        observed = self._in_u(at.observed, sd, u)
        observed[:p, :p] -= self._loadings.T @ (u[:, None] * bend)
        observed[p:, :p] -= bend
        observed[:p, p:] -= bend.T
        gradient = np.concatenate([at.gradient[:p] + u @ bend, pull - u])
        return Derivatives(at.value - u @ u / 2, gradient, observed, None)

    def _diagonal_blocks(self, information: Array) -> Array:
        places = self._rank + self._blocks
        return information[places[:, :, None], places[:, None, :]]

    def _by_block(self, blocks: Array, columns: Array) -> Array:
        """A block-diagonal matrix times a vector or a matrix."""
        result = np.empty_like(columns)
        result[self._blocks] = np.einsum("gij,gj...->gi...", blocks, columns[self._blocks])
        return result

    def _first_guess(self, theta: Array) -> Array:
        last = self._last
        if last is None:
            return self._start
        if np.abs(theta - last.theta).max(initial=0) < 0.5:
            return last.u + last.slopes @ (theta - last.theta)
        return last.u * np.minimum(1.0, np.exp(self._loadings @ (last.theta - theta)))

    @np.errstate(all="ignore")
    def _mode(self, theta: Array) -> _Mode | None:
        if self._last is not None and np.array_equal(theta, self._last.theta):
            return self._last
        p, sd, u = self._rank, self._sd(theta), self._first_guess(theta)
        at, previous = self._joint(theta, u), np.inf
        for _ in range(100):
            if not at.finite:
                return None
            sizes, directions = np.linalg.eigh(self._diagonal_blocks(at.observed))
            uphill = np.where(sizes > 1e-3, sizes, 1 + np.abs(sizes))
            inverse = directions / uphill[:, None, :] @ directions.transpose(0, 2, 1)
            step = self._by_block(inverse, at.gradient[p:])
            decrement = float(step @ at.gradient[p:])
            # The determinant is first order in any error of u, so the mode is needed to the last digit.
            if decrement < 1e-20 or (decrement < 1e-13 and previous < 1e-10):
                if sizes.min() <= 1e-3:
                    return None
                roots, value = directions / np.sqrt(sizes)[:, None, :], at.value - np.log(sizes).sum() / 2
                slopes = -self._by_block(inverse, at.observed[p:, :p])
                self._last = _Mode(theta.copy(), u, at, roots, slopes, float(value))
                return self._last
            moves = np.abs(step * sd / self._units)[self._blocks].max(axis=1, keepdims=True)
            step[self._blocks] /= np.maximum(moves / _LARGEST_MOVE, 1.0)
            for length in 0.5 ** np.arange(30):
                trial = self._joint(theta, u + length * step)
                if trial.value >= at.value - 1e-12 * (1 + abs(at.value)):
                    break
            u, at, previous = u + length * step, trial, decrement
        return None

    @np.errstate(all="ignore")
    def _total(self, theta: Array, matrices: int) -> tuple[float, Array, list[Array]]:
        p, mode = self._rank, self._mode(theta)
        if mode is None:
            return np.nan, np.full(p, np.nan), [np.full((p, p), np.nan)] * matrices
        if not matrices:
            return mode.value, np.zeros(p), []
        centre = mode.at.observed
        path = np.vstack([np.eye(p), mode.slopes])  # How theta and the mode move with theta.
        observed, tilt = path.T @ centre @ path, np.zeros(len(centre))  # `tilt` is the gradient of -log det(A) / 2.
        for k in range(self._blocks.shape[1]):
            direction = np.zeros(len(mode.u))
            direction[self._blocks] = mode.roots[:, :, k]
            up, down = (self._joint(theta, mode.u + way * _STEP * direction).observed for way in (1, -1))
            third = (up - down)[p:] / (2 * _STEP)
            tilt -= direction @ third / 2
            change = self._by_block(mode.roots.transpose(0, 2, 1), third @ path)
            observed += path.T @ (up + down - 2 * centre) @ path / (2 * _STEP**2) - change.T @ change / 2
        # The mode's own path is curved, which matters in proportion to the tilt in u.
        whitened = self._by_block(mode.roots.transpose(0, 2, 1), tilt[p:])
        if (reach := np.abs(whitened).max() / (0.01 * _STEP)) > 1:
            beside = self._joint(theta, mode.u + self._by_block(mode.roots, whitened) / reach).observed
            observed += path.T @ (beside - centre) @ path * reach
        gradient = (mode.at.gradient + tilt) @ path
        return mode.value, gradient, [observed, *([self._expected(mode)] if matrices > 1 else [])]

    def _expected(self, mode: _Mode) -> Array:
        """The expected information of the linear mixed model that agrees with this one at the mode."""
        p, sd = self._rank, self._sd(mode.theta)
        joint = self._in_u(self._conditional.expected(self.extended(mode.theta)), sd, 0 * sd)
        inverse = np.linalg.inv(self._diagonal_blocks(joint))
        fixed = joint[:p, :p] - joint[:p, p:] @ self._by_block(inverse, joint[p:, :p])
        learned = np.eye(inverse.shape[1]) - inverse
        return fixed + 2 * self._loadings.T @ self._by_block(learned**2, self._loadings)

    def effects(self, theta: Array) -> Effects:
        mode, sd = self._mode(theta), self._sd(theta)
        if mode is None:
            return Effects(sd * np.nan, self._loadings * np.nan, np.diag(sd) * np.nan)
        root = np.empty((len(sd), len(sd)))
        root[self._blocks.ravel()] = linalg.block_diag(*mode.roots)
        slopes = mode.slopes + mode.u[:, None] * self._loadings
        return Effects(sd * mode.u, sd[:, None] * slopes, sd[:, None] * root)

    def extended(self, theta: Array) -> Array:
        mode = self._mode(theta)
        return np.concatenate([theta, self._sd(theta) * (np.nan if mode is None else mode.u)])

    def by_row(self, theta: Array) -> Array:
        return self._conditional.by_row(self.extended(theta))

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
        sd = self._sd(theta)
        return self._conditional.draw(np.concatenate([theta, sd * rng.standard_normal(len(sd))]), rows, fish, rng)

    def _refuse_rows(self, *_: Array) -> NoReturn:
        raise ValueError("With random effects the likelihood is a sum over groups, so single rows have none.")

    by_table_row = group_scores = score_products = _refuse_rows  # type: ignore[assignment]
