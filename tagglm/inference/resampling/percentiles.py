"""Intervals from replicates."""

from typing import Any

import numpy as np
from scipy import special

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import warn


def _at_levels(draws: Array, below: Any, above: Any) -> Array:
    ordered, count = np.sort(draws.T, axis=1), np.sum(~np.isnan(draws), axis=0)
    lower, upper = (
        np.clip(((count + 1) * tail + 1e-9).astype(np.intp), 1, np.maximum(count, 1)) for tail in (below, above)
    )
    return ordered[np.arange(len(ordered)), [lower - 1, count - upper]]


def percentile_limits(draws: Array, alpha: float) -> Array:
    """The lower and upper limits of each column. NaN is left out, and an infinity is not."""
    return _at_levels(draws, alpha / 2, alpha / 2)


def bca_limits(draws: Array, estimates: Array, linear: Array, alpha: float) -> Array:
    """Efron's bias-corrected and accelerated limits.

    `linear` has each replicate's change to first order, a sixth of whose skewness is the acceleration. Where that or
    the bias has no value, as for an estimate at a boundary, the limits are the plain percentiles.
    """
    count = np.sum(~np.isnan(draws), axis=0)
    with np.errstate(all="ignore"):
        bias = special.ndtri((np.sum(draws < estimates, axis=0) + np.sum(draws == estimates, axis=0) / 2) / count)
        linear = linear - linear.mean(axis=0)
        acceleration = np.mean(linear**3, axis=0) / np.mean(linear**2, axis=0) ** 1.5 / 6
    usable = np.isfinite(bias) & np.isfinite(acceleration) & np.isfinite(estimates)
    bias, acceleration = np.where(usable, [bias, acceleration], 0.0)
    shifted = bias + special.ndtri(alpha / 2) * np.array([[1.0], [-1.0]])
    z = bias + shifted / np.maximum(1 - acceleration * shifted, 1e-9)
    below, above = special.ndtr(z[0]), special.ndtr(-z[1])
    if (usable & (np.minimum(below, above) * (count + 1) < 1)).any():
        warn("A BCa limit lies beyond the most extreme replicate, which stands in for it. Use more replicates.")
    return _at_levels(draws, below, above)
