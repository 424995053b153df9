"""The joint density h of the fish and the random effects, and its mode in those effects.

Each effect is b = sd * u, with u standard normal. Working in u keeps everything smooth as an sd goes to zero.
A is minus the Hessian of h in u.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives, Likelihood

_LARGEST_MOVE = 2.0


class Mode(NamedTuple):
    """The mode of u at some theta. `roots` are blocks whose squares invert A, and `slopes` is du / dtheta."""

    theta: Array
    u: Array
    at: Derivatives
    roots: Array
    slopes: Array
    value: float


class Joint:
    """Each effect's log sd is ``offsets + loadings @ theta``, and `units` is a moderate size for it.

    Each row of `blocks` lists effects that A links to one another, and to no others.
    """

    def __init__(self, conditional: Likelihood, offsets: Array, loadings: Array, units: Array, blocks: Array) -> None:
        self._conditional, self.offsets, self._rank = conditional, offsets, loadings.shape[1]
        self.loadings, self.units, self.blocks = loadings, units, blocks
        self._last: Mode | None = None
        # There may be several modes, so a theta that comes again must find the same one.
        self._seen: dict[bytes, Array] = {}

    def resume(self, theta: Array, effects: Array) -> None:
        self._last, self._seen[theta.tobytes()] = None, effects / np.maximum(self.sd(theta), 1e-300)

    def sd(self, theta: Array) -> Array:
        return np.exp(np.minimum(self.offsets + self.loadings @ theta, 50.0))

    def in_u(self, information: Array, sd: Array, u: Array) -> Array:
        """An information about theta and b, as one about theta and u with their prior."""
        p, moves = self._rank, (sd * u)[:, None] * self.loadings
        for _ in range(2):
            information = np.hstack([information[:, :p] + information[:, p:] @ moves, information[:, p:] * sd]).T
        information[p:, p:] += np.eye(len(u))
        return information

    def at(self, theta: Array, u: Array) -> Derivatives:
        """h, with its derivatives in theta and u."""
        p, sd = self._rank, self.sd(theta)
        at = self._conditional.derivatives(np.concatenate([theta, sd * u]))
        pull = at.gradient[p:] * sd
        bend = pull[:, None] * self.loadings
        observed = self.in_u(at.observed, sd, u)
        observed[:p, :p] -= self.loadings.T @ (u[:, None] * bend)
        observed[p:, :p] -= bend
        observed[:p, p:] -= bend.T
        gradient = np.concatenate([at.gradient[:p] + u @ bend, pull - u])
        return Derivatives(at.value - u @ u / 2, gradient, observed, None)

    def diagonal_blocks(self, information: Array) -> Array:
        places = self._rank + self.blocks
        return information[places[:, :, None], places[:, None, :]]

    def by_block(self, blocks: Array, columns: Array) -> Array:
        """A block-diagonal matrix times a vector or a matrix."""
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
        if self._last is not None and np.array_equal(theta, self._last.theta):
            return self._last
        p, sd, u = self._rank, self.sd(theta), self._first_guess(theta)
        at, previous = self.at(theta, u), np.inf
        for _ in range(100):
            if not at.finite:
                return None
            sizes, directions = np.linalg.eigh(self.diagonal_blocks(at.observed))
            uphill = np.where(sizes > 1e-3, sizes, 1 + np.abs(sizes))
            inverse = directions / uphill[:, None, :] @ directions.transpose(0, 2, 1)
            step = self.by_block(inverse, at.gradient[p:])
            decrement = float(step @ at.gradient[p:])
            # The determinant is first order in any error of u, so the mode is needed to the last digit.
            if decrement < 1e-20 or (decrement < 1e-13 and previous < 1e-10):
                if sizes.min() <= 1e-3:
                    return None
                roots, value = directions / np.sqrt(sizes)[:, None, :], at.value - np.log(sizes).sum() / 2
                slopes = -self.by_block(inverse, at.observed[p:, :p])
                self._last = Mode(theta.copy(), u, at, roots, slopes, float(value))
                self._seen[theta.tobytes()] = u
                return self._last
            moves = np.abs(step * sd / self.units)[self.blocks].max(axis=1, keepdims=True)
            step[self.blocks] /= np.maximum(moves / _LARGEST_MOVE, 1.0)
            for length in 0.5 ** np.arange(30):
                trial = self.at(theta, u + length * step)
                if trial.value >= at.value - 1e-12 * (1 + abs(at.value)):
                    break
            u, at, previous = u + length * step, trial, decrement
        return None
