"""Bootstraps for the seeding estimates: of W alone, and of the whole chain from double tags to season means."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import warn
from tagglm.corrections.lookup import SheddingCorrection
from tagglm.estimators.seeding.cages import Cages
from tagglm.inference.resampling.parallel import replicate
from tagglm.inference.resampling.percentiles import percentile_limits


def scaled(weights: Array, returned: Array) -> Array:
    """W times the returns. No returns stand for no fish, even if W is infinite."""
    return np.where(returned == 0, 0.0, weights) * np.where(np.isinf(weights), 1.0, returned)


def variance_through_weights(
    cages: Cages, weights: SheddingCorrection, n: int, seed: Any, n_jobs: int
) -> tuple[Array, Array]:
    """The variance that W gives each cage's estimate, over the replicates where it is finite; and how many are not."""
    draws = np.array(replicate(weights.draw, n, seed, n_jobs))
    rates = np.ma.masked_invalid(cages.in_cage @ scaled(draws, cages.returned).T) / cages.fish[:, None]
    return rates.var(axis=1, ddof=1).filled(np.nan), np.ma.getmaskarray(rates).T


def chain(
    cages: Cages, weights: SheddingCorrection, shares: Array, sampled: Array, n: int, seed: Any, n_jobs: int
) -> Array:
    """Replicates by seasons."""
    return np.array(replicate(partial(_replicate, cages, weights, shares, sampled), n, seed, n_jobs))


def _replicate(
    cages: Cages, weights: SheddingCorrection, shares: Array, sampled: Array, rng: np.random.Generator
) -> Array:
    """One draw of W for all cages, and Rao and Wu's rescaled bootstrap of a two-stage sample.

    Resampling cages gives the variance between them and, with it, 1 - f of that within them. Redrawing the returns
    gives the other f. Both are scaled so that the variance is that of the formula when W is known.
    """
    drawn, season, count = weights.draw(rng), cages.season, cages.count
    of = np.arange(len(count)).repeat(count - 1)
    picks = (np.cumsum(count) - count)[of] + rng.integers(count[of])
    times = np.bincount(picks, minlength=len(season)) * (count / np.maximum(count - 1, 1))[season]
    times[count[season] == 1] = 1.0
    own = shares * (1 + np.sqrt(1 - sampled)[season] * (times - 1))

    again = rng.binomial(cages.seeded.astype(np.int64), cages.returned / np.maximum(cages.seeded, 1))
    stretch = np.sqrt(sampled[season] * cages.fish / np.maximum(cages.fish - 1, 1))[cages.cage]
    change = np.maximum(stretch * (again - cages.returned), -cages.returned)
    # The two parts are added, since their product would bring a variance of its own.
    own /= (cages.in_season @ own)[season]
    returned = own[cages.cage] * cages.returned + shares[cages.cage] * change
    return cages.in_season @ (cages.in_cage @ scaled(drawn, returned) / cages.fish)


def summarise(draws: Array, alpha: float) -> tuple[Array, Array, Array]:
    """The standard error of the finite replicates, and percentile limits among which the infinite ones stay."""
    se = np.ma.masked_invalid(draws).std(axis=0, ddof=1).filled(np.nan)
    return se, *percentile_limits(draws, alpha)


def warn_of_left_out(left_out: Array) -> None:
    """`left_out` marks, for each replicate, the estimates that were not finite."""
    if count := int(left_out.any(axis=1).sum()):
        warn(
            f"In {count} of {len(left_out)} bootstrap replicates a W was infinite, because no fish of a group kept "
            'both tags, or its refit failed. They are left out of the standard errors, and counted in "left_out". '
            "Pool the small groups of the shedding fit."
        )
