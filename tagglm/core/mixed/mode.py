"""The joint density h of the fish and the random effects, and its mode in those effects.

Each effect is b = sd * u, with u standard normal. Working in u keeps everything smooth as an sd goes to zero.
A is minus the Hessian of h in u.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives, Likelihood
from tagglm.core.likelihoods.effects import EffectEstimates, LaplaceDiagnostics, RandomEffects
from tagglm.core.predictors.linear import Predictors

_LARGEST_MOVE = 2.0
# Laplace's approximation is poor, and then fails, as the curvature of a u falls from its prior's 1, or as an sd grows.
_POOR_CURVATURE, _FAILING_CURVATURE = 0.5, 0.25
_POOR_SD, _FAILING_SD = 5.0, 20.0


class Mode(NamedTuple):
    """The mode of u at some theta. `roots` are blocks whose squares invert A, and `slopes` is du / dtheta."""

    theta: Array
    u: Array
    derivatives: Derivatives
    roots: Array
    slopes: Array
    value: float


class NormalEffects(RandomEffects):
    """Normal random intercepts in each of `count` groups. `sd_names` maps each parameter that has them to its sd.

    The `conditional` likelihood takes theta followed by the effects. `units` holds a moderate size for each effect,
    and each row of `blocks` lists effects that A links to one another and to no others.
    """

    def __init__(self, plain: Likelihood, sd_names: Mapping[str, str], fixed: Mapping[str, float], count: int) -> None:
        self._rank, size, predictors = plain.coordinates.rank, count * len(sd_names), plain.predictors
        positions = np.arange(size).reshape(len(sd_names), count)
        self._positions = dict(zip(sd_names, positions, strict=True))
        self.conditional = plain.with_predictors(self.add_to(predictors, sd_names))
        self.offsets, self.loadings = np.zeros(size), np.zeros((size, self._rank))
        for name, sd_name in sd_names.items():
            if sd_name in fixed:
                self.offsets[self._positions[name]] = np.log(fixed[sd_name])
            else:
                slot = predictors.of(sd_name)[0]
                self.loadings[self._positions[name], slot.block] = slot.loadings[0, 0]
        self.units = np.repeat([plain.units.get(name, 1.0) for name in sd_names], count)
        groups = predictors.groups[predictors.cells.codes]
        separate = plain.structure_class(predictors.inputs, predictors.size).holds_whole_units(groups, groups >= 0)
        self.blocks = positions.T if separate else positions.reshape(1, -1)
        self._last: Mode | None = None
        # There may be several modes, so a theta that comes again must find the mode that it found before.
        self._seen: dict[bytes, Array] = {}

    def add_to(self, predictors: Predictors, parameters: Collection[str]) -> Predictors:
        return predictors.with_effects({name: self._rank + self._positions[name] for name in parameters})

    def extend(self, theta: Array) -> Array:
        mode = self.mode(theta)
        return np.concatenate([theta, self.sd(theta) * (np.nan if mode is None else mode.u)])

    def estimates(self, theta: Array) -> EffectEstimates:
        mode, sd = self.mode(theta), self.sd(theta)
        if mode is None:
            return EffectEstimates(sd * np.nan, self.loadings * np.nan, np.diag(sd) * np.nan)
        root = np.empty((len(sd), len(sd)))
        root[self.blocks.ravel()] = linalg.block_diag(*mode.roots)
        slopes = mode.slopes + mode.u[:, None] * self.loadings
        return EffectEstimates(sd * mode.u, sd[:, None] * slopes, sd[:, None] * root)

    def diagnostics(self, theta: Array) -> LaplaceDiagnostics:
        mode, widest = self.mode(theta), (self.sd(theta) / self.units).max()
        if mode is None:
            return LaplaceDiagnostics(np.inf, True, True)
        curvatures = 1 / np.sum(mode.roots**2, axis=1)
        excess, least = -np.log(np.minimum(curvatures, 1.0)).sum() / 2, curvatures.min()
        poor = least < _POOR_CURVATURE or widest > _POOR_SD
        return LaplaceDiagnostics(float(excess), poor, least < _FAILING_CURVATURE or widest > _FAILING_SD)

    def resume(self, theta: Array, effects: Array) -> None:
        self._last, self._seen[theta.tobytes()] = None, effects / np.maximum(self.sd(theta), 1e-300)

    def sd(self, theta: Array) -> Array:
        return np.exp(np.minimum(self.offsets + self.loadings @ theta, 50.0))

    def standardise_information(self, information: Array, sd: Array, u: Array) -> Array:
        """Convert an information matrix from (theta, b) to (theta, u), where b = sd * u, and add u's prior."""
        p, moves = self._rank, (sd * u)[:, None] * self.loadings
        for _ in range(2):
            information = np.hstack([information[:, :p] + information[:, p:] @ moves, information[:, p:] * sd]).T
        information[p:, p:] += np.eye(len(u))
        return information

    def joint_derivatives(self, theta: Array, u: Array) -> Derivatives:
        """Compute the joint log density h, with its derivatives in theta and u."""
        p, sd = self._rank, self.sd(theta)
        joint = self.conditional.derivatives(np.concatenate([theta, sd * u]))
        effect_gradient = joint.gradient[p:] * sd
        mixed_derivative = effect_gradient[:, None] * self.loadings
        observed = self.standardise_information(joint.observed, sd, u)
        observed[:p, :p] -= self.loadings.T @ (u[:, None] * mixed_derivative)
        observed[p:, :p] -= mixed_derivative
        observed[:p, p:] -= mixed_derivative.T
        gradient = np.concatenate([joint.gradient[:p] + u @ mixed_derivative, effect_gradient - u])
        return Derivatives(joint.value - u @ u / 2, gradient, observed, None)

    def joint_information(self, theta: Array) -> tuple[Array, Array]:
        """Give the expected information of theta and u at the estimated effects, and the inverse of each block of u."""
        sd = self.sd(theta)
        joint = self.standardise_information(self.conditional.expected(self.extend(theta)), sd, 0 * sd)
        return joint, np.linalg.inv(self.diagonal_blocks(joint))

    def learned(self, theta: Array) -> Array:
        shares = np.empty(len(self.offsets))
        shares[self.blocks] = 1 - np.diagonal(self.joint_information(theta)[1], axis1=1, axis2=2)
        return shares.reshape(len(self._positions), -1)

    def diagonal_blocks(self, information: Array) -> Array:
        places = self._rank + self.blocks
        return information[places[:, :, None], places[:, None, :]]

    def by_block(self, blocks: Array, columns: Array) -> Array:
        """Multiply a vector or a matrix by a block-diagonal matrix."""
        result = np.empty_like(columns)
        result[self.blocks] = np.einsum("gij,gj...->gi...", blocks, columns[self.blocks])
        return result

    def _first_guess(self, theta: Array) -> Array:
        last = self._last
        if last is None or theta.tobytes() in self._seen:
            return self._seen.get(theta.tobytes(), np.zeros(len(self.offsets)))
        if np.abs(theta - last.theta).max(initial=0) < 0.5:
            return last.u + last.slopes @ (theta - last.theta)
        return last.u * np.minimum(1.0, np.exp(self.loadings @ (last.theta - theta)))

    @np.errstate(all="ignore")
    def mode(self, theta: Array) -> Mode | None:
        """Find the mode of u at this theta by Newton's method, or return None if it has no proper mode."""
        if self._last is not None and np.array_equal(theta, self._last.theta):
            return self._last
        p, sd, u = self._rank, self.sd(theta), self._first_guess(theta)
        joint, previous = self.joint_derivatives(theta, u), np.inf
        for _ in range(100):
            if not joint.finite:
                return None
            sizes, directions = np.linalg.eigh(self.diagonal_blocks(joint.observed))
            uphill = np.where(sizes > 1e-3, sizes, 1 + np.abs(sizes))
            inverse = directions / uphill[:, None, :] @ directions.transpose(0, 2, 1)
            step = self.by_block(inverse, joint.gradient[p:])
            decrement = float(step @ joint.gradient[p:])
            # The determinant is first order in any error of u, so the mode is needed to the last digit.
            if decrement < 1e-20 or (decrement < 1e-13 and previous < 1e-10):
                if sizes.min() <= 1e-3:
                    return None
                roots, value = directions / np.sqrt(sizes)[:, None, :], joint.value - np.log(sizes).sum() / 2
                slopes = -self.by_block(inverse, joint.observed[p:, :p])
                self._last = Mode(theta.copy(), u, joint, roots, slopes, float(value))
                self._seen[theta.tobytes()] = u
                return self._last
            moves = np.abs(step * sd / self.units)[self.blocks].max(axis=1, keepdims=True)
            step[self.blocks] /= np.maximum(moves / _LARGEST_MOVE, 1.0)
            for length in 0.5 ** np.arange(30):
                trial = self.joint_derivatives(theta, u + length * step)
                if trial.value >= joint.value - 1e-12 * (1 + abs(joint.value)):
                    break
            u, joint, previous = u + length * step, trial, decrement
        return None
