"""Bootstraps for the seeding estimates: of W alone, and of the whole analysis from double tags to season means."""

from __future__ import annotations

from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import warn
from tagglm.corrections.lookup import SheddingCorrection
from tagglm.estimators.seeding.cages import Cages
from tagglm.inference.resampling.parallel import replicate


def _corrected_returns(weights: Array, returned: Array) -> Array:
    """Multiply the returns by W. No returns stand for no fish, even if W is infinite."""
    return np.where(returned == 0, 0.0, weights) * np.where(np.isinf(weights), 1.0, returned)


def variance_through_weights(
    cages: Cages, weights: SheddingCorrection, n: int, seed: Any, n_jobs: int
) -> tuple[Array, Array]:
    """Return the variance that W gives each cage's estimate, and a mask of the replicates left out as not finite."""
    draws = np.array(replicate(weights.draw, n, seed, n_jobs))
    rates = np.ma.masked_invalid(cages.in_cage @ _corrected_returns(draws, cages.returned).T) / cages.fish[:, None]
    return rates.var(axis=1, ddof=1).filled(np.nan), np.ma.getmaskarray(rates).T


def draw_season_means(
    cages: Cages, weights: SheddingCorrection, shares: Array, sampled: Array, rng: np.random.Generator
) -> Array:
    """Draw one replicate of the season means: one W for all cages, then Rao and Wu's rescaled two-stage bootstrap.

    Resampling cages gives the variance between them and, with it, 1 - f of that within them. Redrawing the returns
    gives the other f. Both are scaled so that the variance is that of the formula when W is known.
    """
    drawn_weights, season, count = weights.draw(rng), cages.season, cages.count
    season_of_pick = np.arange(len(count)).repeat(count - 1)
    picks = (np.cumsum(count) - count)[season_of_pick] + rng.integers(count[season_of_pick])
    times = np.bincount(picks, minlength=len(season)) * (count / np.maximum(count - 1, 1))[season]
    times[count[season] == 1] = 1.0
    new_shares = shares * (1 + np.sqrt(1 - sampled)[season] * (times - 1))

    redrawn = rng.binomial(cages.seeded.astype(np.int64), cages.returned / np.maximum(cages.seeded, 1))
    stretch = np.sqrt(sampled[season] * cages.fish / np.maximum(cages.fish - 1, 1))[cages.cage]
    change = np.maximum(stretch * (redrawn - cages.returned), -cages.returned)
    # The two parts are added, since their product would bring a variance of its own.
    new_shares /= (cages.in_season @ new_shares)[season]
    returned = new_shares[cages.cage] * cages.returned + shares[cages.cage] * change
    return cages.in_season @ (cages.in_cage @ _corrected_returns(drawn_weights, returned) / cages.fish)


def warn_of_left_out(left_out: Array) -> None:
    """Warn if any replicate has an estimate that is not finite. `left_out` marks those, as replicates by estimates."""
    if count := int(left_out.any(axis=1).sum()):
        warn(
            f"In {count} of {len(left_out)} bootstrap replicates a W was infinite, because no fish of a group kept "
            'both tags, or its refit failed. They are left out of the standard errors, and counted in "left_out". '
            "Pool the small groups of the shedding fit."
        )
