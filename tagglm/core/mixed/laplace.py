"""Laplace's approximation to the integral over the random effects.

In the terms of `mode`, the log-likelihood is h - log det(A) / 2 at the mode of u. Its derivatives need the third
and fourth of h, but only along the directions that A whitens. They are differences of the exact Hessian. Where no
multinomial spans two groups, all groups take their step in one evaluation.

A group's likelihood need not be concave: with `initial` below 1, it is level as a tagger's `rate` goes to zero. A
can then be nearly singular, and the approximation has a spike that the integral has not. The effects'
`diagnostics` mark such places.
"""

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.mixed.mode import NormalEffects

# In conditional standard deviations of u. The differences then keep about seven digits.
_STEP = 2e-3


def laplace(effects: NormalEffects, theta: Array, differentiate: bool) -> tuple[float, Array, Array]:
    """Give the approximate log-likelihood, with its gradient and observed information if they are wanted."""
    p, mode = len(theta), effects.mode(theta)  # The joint density already has any penalty.
    if mode is None:
        return np.nan, np.full(p, np.nan), np.full((p, p), np.nan)
    if not differentiate:
        return mode.value, np.zeros(p), np.zeros((p, p))
    centre = mode.derivatives.observed
    path = np.vstack([np.eye(p), mode.slopes])  # How theta and the mode move with theta.
    observed, logdet_gradient = path.T @ centre @ path, np.zeros(len(centre))  # Of -log det(A) / 2.
    for k in range(effects.blocks.shape[1]):
        direction = np.zeros(len(mode.u))
        direction[effects.blocks] = mode.roots[:, :, k]
        up, down = (effects.joint_derivatives(theta, mode.u + way * _STEP * direction).observed for way in (1, -1))
        third = (up - down)[p:] / (2 * _STEP)
        logdet_gradient -= direction @ third / 2
        change = effects.by_block(mode.roots.transpose(0, 2, 1), third @ path)
        observed += path.T @ (up + down - 2 * centre) @ path / (2 * _STEP**2) - change.T @ change / 2
    # The mode's own path is curved, which matters in proportion to the gradient of the determinant in u.
    whitened = effects.by_block(mode.roots.transpose(0, 2, 1), logdet_gradient[p:])
    if (reach := np.abs(whitened).max() / (0.01 * _STEP)) > 1:
        beside = effects.joint_derivatives(theta, mode.u + effects.by_block(mode.roots, whitened) / reach).observed
        observed += path.T @ (beside - centre) @ path * reach
    gradient = (mode.derivatives.gradient + logdet_gradient) @ path
    return mode.value, gradient, observed
