"""The integral over the random effects by adaptive quadrature, for where Laplace's approximation is poor.

A group that lost few tags has a likelihood that is level on one side and falls off a cliff on the other, which no
normal curve resembles. So each group gets evenly spaced nodes over the range in which its own effects could lie. The
trapezoid rule on such nodes converges faster than any power of their spacing, whatever the shape.

The nodes stay where they are for as long as they cover that range well. The derivatives are exact for those nodes:
the gradient is the mean gradient over the nodes, and the information is the mean information less its variance.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, special

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.effects import EffectEstimates, LaplaceDiagnostics
from tagglm.core.mixed.mode import NormalEffects

# The nodes along each axis, with one random effect in each group and with two.
_NODES = {1: 61, 2: 29}
# In standard deviations of the effects.
_WIDEST = 7.5
# A node with less than this share of its group's greatest weight is outside the range that matters.
_NEGLIGIBLE = 1e-9
_MOST_MOVES = 12
# The error of the log-likelihood is about this times the square of the widest standard deviation, or less.
_ERROR = 1e-3
# Beyond these standard deviations the cliff is narrower than the spacing of the nodes.
_POOR_SD, _FAILING_SD = 10.0, 25.0


def quadrature_size(plain: Likelihood, effects: NormalEffects) -> float:
    """Count the rows times nodes that quadrature would take. It needs independent rows, and at most two effects."""
    axes = effects.blocks.shape[1]
    return plain.predictors.size * _NODES[axes] ** axes if type(plain) is Likelihood and axes in _NODES else np.inf


class Quadrature(NormalEffects):
    """Normal random effects, which are estimated by their means given the data, and not by their mode.

    The rows are repeated for each node. Their coefficients are theta followed by the standard deviations, whose
    covariates are the nodes. `ranges` are those of an earlier quadrature, as groups by effects by two ends.
    """

    is_exact = True

    def __init__(
        self, plain: Likelihood, sd_names: Mapping[str, str], fixed: Mapping[str, float], count: int, ranges: Any = None
    ) -> None:
        super().__init__(plain, sd_names, fixed, count)
        self._plain, self._count, axes = plain, count, len(sd_names)
        self._steps = np.array(list(product(np.linspace(0, 1, _NODES[axes]), repeat=axes)))
        self._rows = plain.predictors.repeated(nodes := len(self._steps))
        # A cell in no group has no fish, so any group will do for it.
        groups = np.maximum(plain.predictors.groups, 0)
        self._of_cell = (np.arange(nodes)[:, None] * count + groups).ravel()
        self._of_row, self._counts = self._of_cell[self._rows.cells.codes], np.tile(plain.counts, nodes)
        self._place(np.tile([-_WIDEST, _WIDEST], (count, axes, 1)) if ranges is None else np.array(ranges, dtype=float))

    def ranges(self) -> Array:
        return self._ranges

    def _place(self, ranges: Array) -> None:
        self._ranges, widths = ranges, ranges[..., 1] - ranges[..., 0]
        #: The value of each effect, in standard deviations, as nodes by groups by effects.
        self._u = ranges[..., 0] + self._steps[:, None] * widths
        spacing = widths / (_NODES[widths.shape[1]] - 1)
        self._log_prior = np.sum(np.log(spacing / np.sqrt(2 * np.pi)) - self._u**2 / 2, axis=2)
        by_cell = self._u.reshape(-1, widths.shape[1])[self._of_cell]
        columns = {name: (np.array([self._rank + k]), by_cell[:, [k]]) for k, name in enumerate(self._positions)}
        self._stacked = self._plain.with_predictors(self._rows.with_columns(columns)).with_counts(self._counts)
        self._last_weights: tuple[bytes, float, Array] | None = None

    def _point(self, theta: Array) -> Array:
        return np.append(theta, self.sd(theta)[:: self._count])

    @np.errstate(all="ignore")
    def _weights(self, theta: Array, most_moves: int = _MOST_MOVES) -> tuple[float, Array]:
        """Give the log-likelihood, and each node's share of its group's integral. Move the nodes first if need be."""
        if self._last_weights is not None and self._last_weights[0] == theta.tobytes():
            return self._last_weights[1:]
        for moves in range(most_moves + 1):
            logs = np.bincount(self._of_row, self._stacked.by_row(self._point(theta)), self._log_prior.size)
            logs = np.nan_to_num(logs, nan=-np.inf).reshape(self._log_prior.shape) + self._log_prior
            totals = special.logsumexp(logs, axis=0)
            weights = np.exp(logs - totals)
            if moves == most_moves or not np.isfinite(weights).all() or not self._move(weights):
                break
        self._last_weights = theta.tobytes(), float(totals.sum()), weights
        return self._last_weights[1:]

    def _move(self, weights: Array) -> bool:
        """Move the nodes of any group whose weight reaches their edge or lies on too few. Tell whether any moved."""
        axes, ranges = self._ranges.shape[1], self._ranges.copy()
        nodes, grid = _NODES[axes], weights.reshape(*[_NODES[axes]] * axes, -1)
        for k in range(axes):
            along = grid.sum(axis=tuple(other for other in range(axes) if other != k))
            matters = along > _NEGLIGIBLE * along.max(axis=0)
            first, last = matters.argmax(axis=0), nodes - 1 - matters[::-1].argmax(axis=0)
            at_start, at_end, margin = first == 0, last == nodes - 1, 1 + 0.08 * (last - first)
            ends = np.column_stack([first - margin - at_start * nodes / 3, last + margin + at_end * nodes / 3])
            (low, high), is_poor = ranges[:, k].T, at_start | at_end | (last - first < 0.6 * nodes)
            ranges[is_poor, k] = (low[:, None] + ends * ((high - low) / (nodes - 1))[:, None])[is_poor]
        if has_moved := not np.array_equal(ranges, self._ranges):
            self._place(ranges)
        return has_moved

    def _chain(self, theta: Array) -> Array:
        """Give the derivative in theta of the coefficients of the repeated rows."""
        return np.vstack([np.eye(len(theta)), (self.sd(theta)[:, None] * self.loadings)[:: self._count]])

    def _scores(self, theta: Array) -> Array:
        """Give the gradient of each group's log-likelihood at each node, in the coefficients of the repeated rows."""
        scores = np.zeros((self._log_prior.size, len(point := self._point(theta))))
        found = self._stacked.group_scores(point, self._counts, self._of_row)
        scores[: len(found)] = np.nan_to_num(found)
        return scores.reshape(*self._log_prior.shape, -1)

    @np.errstate(all="ignore")
    def integrate(self, theta: Array, order: int) -> tuple[float, Array, Array]:
        """Give the log-likelihood and, unless the `order` is 0, its gradient and observed information."""
        (value, weights), p = self._weights(theta), len(theta)
        gradient, observed = np.zeros(p), np.zeros((p, p))
        if order and np.isfinite(value):
            weighted = self._stacked.with_counts(self._counts * weights.ravel()[self._of_row]).with_penalty(None)
            mean, scores, chain = weighted.derivatives(self._point(theta)), self._scores(theta), self._chain(theta)
            spread = (scores - np.einsum("kg,kgc->gc", weights, scores)) * np.sqrt(weights)[:, :, None]
            spread = spread.reshape(weights.size, -1)
            gradient, observed = mean.gradient @ chain, chain.T @ (mean.observed - spread.T @ spread) @ chain
            observed -= chain[p:].T @ (mean.gradient[p:, None] * self.loadings[:: self._count])
        value, gradient, (observed,) = self._plain.penalty.applied(theta, value, gradient, [observed])
        return value, gradient, observed

    def _means(self, theta: Array) -> Array:
        weights = self._weights(theta)[1]
        return np.einsum("kg,kga->ga", weights, self._u)

    def extend(self, theta: Array) -> Array:
        return np.concatenate([theta, self.sd(theta) * self._means(theta).T.ravel()])

    def estimates(self, theta: Array) -> EffectEstimates:
        sd, means, weights = self.sd(theta), self._means(theta), self._weights(theta)[1]
        away = self._u - means
        slopes = np.einsum("kg,kga,kgc->agc", weights, away, self._scores(theta)).reshape(len(sd), -1)
        slopes = slopes @ self._chain(theta) + means.T.reshape(-1, 1) * self.loadings
        sizes, directions = np.linalg.eigh(np.nan_to_num(np.einsum("kg,kga,kgb->gab", weights, away, away)))
        root = np.empty((len(sd), len(sd)))
        root[self.blocks.ravel()] = linalg.block_diag(*directions * np.sqrt(np.maximum(sizes, 0))[:, None, :])
        return EffectEstimates(sd * means.T.ravel(), sd[:, None] * slopes, sd[:, None] * root)

    def resume(self, theta: Array, effects: Array) -> None:
        self._weights(theta, most_moves=0)

    def diagnostics(self, theta: Array) -> LaplaceDiagnostics:
        widest = (self.sd(theta) / self.units).max()
        return LaplaceDiagnostics(_ERROR * max(widest, 1.0) ** 2, widest > _POOR_SD, widest > _FAILING_SD)
