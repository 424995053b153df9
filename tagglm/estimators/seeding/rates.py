"""Reporting rates from tag seeding: each cage's, and their mean in each season (Hearn and Eveson 2009)."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import prints_whole
from tagglm.core.data.errors import CalibrationWarning, DataError, require_choice, suggestion, warn
from tagglm.core.model.results import check_alpha
from tagglm.corrections.lookup import TAGS_COLUMN, Borrow, CorrectionRows, OptionalColumn, SheddingCorrection
from tagglm.corrections.published import as_shedding
from tagglm.estimators.seeding.cages import Cages
from tagglm.inference.estimation.estimates import beside
from tagglm.inference.resampling.parallel import replicate
from tagglm.inference.resampling.percentiles import percentile_limits

_SEASON, _CAGE = OptionalColumn("season"), OptionalColumn("cage")
# The variance that the formula leaves out gets a note, once it would raise the standard error by a fifth.
_NOTABLE = 1.2**2 - 1
_FEW_CAGES = 12


class _CageRates(NamedTuple):
    """Each cage's reporting rate, with its W and its variance.

    `cov_root` is a root of the covariance that W gives the rates. `left_out` marks, for each bootstrap replicate of W,
    the cages in which it was not finite.
    """

    estimate: Array
    weight: Array
    variance: Array
    cov_root: Array
    left_out: Array | None


def _cage_rates(
    cages: Cages, weights: SheddingCorrection, weight_variance: str, n: int, seed: Any, n_jobs: int
) -> _CageRates:
    """Estimate each cage's rate (equations 1 to 3). With several taggers, a cage's W is the mean over its returns."""
    require_choice(weight_variance, ["delta", "bootstrap"], "weight_variance")
    share = cages.in_cage @ cages.returned / cages.fish
    estimate = cages.in_cage @ (weights.values * cages.returned) / cages.fish
    of_seeded = cages.in_cage @ (weights.values * cages.seeded) / cages.fish
    weight = np.divide(estimate, share, out=of_seeded, where=share > 0)
    within = weight**2 * share * (1 - share) / np.where(cages.fish > 1, cages.fish - 1, np.nan)
    cov_root = cages.in_cage @ (cages.returned[:, None] * weights.cov_root) / cages.fish[:, None]
    from_weights, left_out = np.sum(cov_root**2, axis=1), None
    if weight_variance == "bootstrap":
        draws = np.array(replicate(weights.draw, n, seed, n_jobs))
        rates = np.ma.masked_invalid(cages.in_cage @ _corrected_returns(draws, cages.returned).T) / cages.fish[:, None]
        from_weights, left_out = rates.var(axis=1, ddof=1).filled(np.nan), np.ma.getmaskarray(rates).T
        _warn_of_left_out(left_out)
    return _CageRates(estimate, weight, within + from_weights, cov_root, left_out)


@prints_whole
def cage_rates(
    cages: Any,
    seeded: str = "seeded",
    returned: str = "returned",
    shedding: Any = None,
    by: Any = _SEASON,
    cage: Any = _CAGE,
    *,
    tags_per_fish: Any = TAGS_COLUMN,
    time: Any = None,
    time_unit: str | None = None,
    borrow: Borrow | None = None,
    weight_variance: str = "delta",
    n: int = 1000,
    seed: Any = 0,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Estimate the reporting rate of each cage: W times the share of its seeded fish that were returned.

    The arguments are those of `reporting_rates`.

    Returns
    -------
    DataFrame
        The `by` and `cage` columns, `seeded`, `returned`, the `weight` W, the `estimate`, which may exceed 1, and its
        `se`, which is NaN for a cage with one seeded fish.

    Examples
    --------
    >>> import tagglm as tg
    >>> tg.cage_rates({"cage": [1, 2], "seeded": [10, 10], "returned": [3, 9]}, shedding=tg.Retention(0.5)).round(3)
       cage  seeded  returned  weight  estimate     se
    0     1      10         3   1.333       0.4  0.204
    1     2      10         9   1.333       1.2  0.133
    """
    cages = Cages(cages, seeded, returned, by, cage)
    weights = CorrectionRows(cages.table, tags_per_fish, time, time_unit, borrow).weights(as_shedding(shedding))
    rates = _cage_rates(cages, weights, weight_variance, n, seed, n_jobs)
    columns = {"seeded": cages.fish.astype(int), "returned": (cages.in_cage @ cages.returned).astype(int)}
    columns |= {"weight": rates.weight, "estimate": rates.estimate, "se": np.sqrt(rates.variance)}
    columns |= {} if rates.left_out is None else {"left_out": rates.left_out.sum(axis=0)}
    table = beside(cages.labels, pd.DataFrame(columns))
    return table if len(cages.labels.columns) > len(cages.by) else table.set_axis(cages.labels.index)


@prints_whole
def reporting_rates(
    cages: Any,
    seeded: str = "seeded",
    returned: str = "returned",
    shedding: Any = None,
    by: Any = _SEASON,
    cage: Any = _CAGE,
    total_cages: Any = None,
    tags_per_fish: Any = TAGS_COLUMN,
    fish: str | None = None,
    total_fish: Any = None,
    time: Any = None,
    alpha: float = 0.05,
    *,
    time_unit: str | None = None,
    borrow: Borrow | None = None,
    relative_to: Any = None,
    method: str = "formula",
    weight_variance: str = "delta",
    n: int = 1000,
    seed: Any = 0,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Estimate the mean reporting rate over each season's cages, from seeded fish, corrected for shedding.

    These are equations 4 to 6 of Hearn and Eveson (2009).

    Parameters
    ----------
    cages : table
        A row for each cage, or for each tagger and number of tags in a cage.
    seeded, returned : str
        The columns that count each row's fish.
    shedding, tags_per_fish, time, time_unit, borrow
        How to correct for shed tags, as in `SeedingModel`.
    by, cage : str or list of str
        The columns that tell the seasons apart, and the cages of a season. By default "season" and "cage", if the
        table has them. With None the table is one season, or each row a cage.
    total_cages : dict, column or number, optional
        The cages of each season, seeded or not. Without it, they are taken as a sample of very many.
    fish : str, optional
        The column of all fish in each cage, by which to weight the mean.
    total_fish : dict, column or number, optional
        With `fish`, the fish in all of a season's cages. It takes the place of `total_cages`.
    alpha : float
    relative_to : optional
        A season whose rate is taken as 1, so that the others are divided by it.
    method : {"formula", "bootstrap"}
        The paper's variance takes cages as independent, although they share a W, and its interval is normal. The
        bootstrap draws one W for all of them, then the cages and their returns, and gives percentile limits.
    weight_variance : {"delta", "bootstrap"}
        How the formula gets Var(W).
    n, seed, n_jobs
        For either bootstrap.

    Returns
    -------
    DataFrame
        The `by` columns, `estimate`, `se`, `lower`, `upper` and `cv`; the seeded `cages`; after a bootstrap, the
        replicates `left_out`; and a `note` where there is no variance, or the formula's is much too small. Nothing
        is clipped to lie from 0 to 1.

    Warns
    -----
    CalibrationWarning
        If the formula's interval is too narrow, because few cages were seeded or because they share an uncertain W.

    Examples
    --------
    >>> import tagglm as tg
    >>> cages = {"season": [2008] * 3, "seeded": [10, 10, 10], "returned": [3, 6, 6]}
    >>> rates = tg.reporting_rates(cages, shedding=tg.Retention(0.8), total_cages=4)
    >>> rates[["season", "estimate", "se", "lower", "upper"]].round(3)
       season  estimate     se  lower  upper
    0    2008     0.521  0.098  0.328  0.713
    """
    z = check_alpha(alpha)
    require_choice(method, ["formula", "bootstrap"], "method")
    cages = Cages(cages, seeded, returned, by, cage)
    shares, sampled = cages.design(total_cages, fish, total_fish)
    weights = CorrectionRows(cages.table, tags_per_fish, time, time_unit, borrow).weights(as_shedding(shedding))
    rates = _cage_rates(cages, weights, weight_variance if method == "formula" else "delta", n, seed, n_jobs)

    mean = cages.in_season @ (shares * rates.estimate)
    squares = cages.in_season @ (shares * (rates.estimate - mean[cages.season])) ** 2
    between = cages.count * squares / np.where(cages.count > 1, cages.count - 1, np.nan)
    within = cages.in_season @ (shares**2 * rates.variance)
    variance = np.where(sampled < 1, (1 - sampled) * between, 0.0) + np.where(sampled > 0, sampled * within, 0.0)
    notes = _notes(cages, sampled, variance)
    mean_root = shares[:, None] * rates.cov_root
    shared = np.sum((cages.in_season @ mean_root) ** 2 - cages.in_season @ mean_root**2, axis=1)
    if method == "formula":
        notes[shared > _NOTABLE * variance] = 'se too small, since cages share a W: use method="bootstrap"'
        _warn_of_narrow_intervals(cages, shared > _NOTABLE / 2 * variance, np.isfinite(variance) & (sampled < 0.9))
    left_out = None if rates.left_out is None else (cages.in_season @ rates.left_out.T.astype(float)).T > 0

    base = None if relative_to is None else _reference_season(cages, relative_to, mean)
    if base is not None:
        variance = (variance + (mean / mean[base]) ** 2 * variance[base]) / mean[base] ** 2
        mean, variance[base] = mean / mean[base], 0.0
    se = np.sqrt(variance)
    lower, upper = mean - z * se, mean + z * se
    if method == "bootstrap":
        draw = partial(_draw_season_means, cages, weights, shares, sampled)
        draws = np.array(replicate(draw, n, seed, n_jobs))
        with np.errstate(all="ignore"):
            draws = draws if base is None else draws / draws[:, [base]]
        _warn_of_left_out(left_out := ~np.isfinite(draws))
        # Infinite replicates are left out of the standard error, but stay among the percentiles.
        se = np.ma.masked_invalid(draws).std(axis=0, ddof=1).filled(np.nan)
        se, lower, upper = np.where(np.isnan(variance), np.nan, [se, *percentile_limits(draws, alpha)])
    columns = {"estimate": mean, "se": se, "lower": lower, "upper": upper, "cv": se / np.where(mean > 0, mean, np.nan)}
    columns |= {"cages": cages.count} | ({} if left_out is None else {"left_out": left_out.sum(axis=0)})
    return beside(cages.seasons, pd.DataFrame(columns | {"note": notes}))


def _warn_of_narrow_intervals(cages: Cages, shares_weight: Array, is_sample: Array) -> None:
    """Warn of the seasons in which the paper's formula is known to give too narrow an interval."""
    reasons = {
        "the cages share a correction for shedding, and the formula takes them as independent": shares_weight,
        f"under {_FEW_CAGES} cages show how much cages differ": is_sample & (cages.count < _FEW_CAGES),
    }
    if found := [f"in {cages.name(seasons)}, {reason}" for reason, seasons in reasons.items() if seasons.any()]:
        warn(
            f"The intervals of the reporting rate are too narrow: {'; and '.join(found)}. "
            'SeedingModel with overdispersed=True holds its level, and method="bootstrap" comes close.',
            CalibrationWarning,
        )


def _notes(cages: Cages, sampled: Array, variance: Array) -> Array:
    """Say why any season has no variance, and set that `variance` to NaN where the formula's zero would mislead."""
    lone_fish = (cages.in_season @ (cages.fish == 1).astype(float) > 0) & (sampled > 0)
    no_returns = np.bincount(cages.season_of_row, cages.returned) == 0
    reasons = {
        "only one cage was seeded, which says nothing of how cages differ": (cages.count == 1) & (sampled < 1),
        "a cage has only one seeded fish, which says nothing of its binomial variance": lone_fish,
        "no seeded fish was returned": no_returns,
        "the returns do not vary": variance < 1e-24,
        "too few bootstrap replicates had a finite W": np.isnan(variance),
    }
    notes = np.full(len(variance), "", dtype=object)
    for reason, seasons in reasons.items():
        if (seasons := seasons & (notes == "")).any():
            notes[seasons], variance[seasons] = f"no variance: {reason}", np.nan
            warn(f"There is no variance for {cages.name(seasons)}: {reason}. SeedingModel can still give an interval.")
    return notes


def _reference_season(cages: Cages, season: Any, means: Array) -> int:
    keys = cages.keys()
    if season not in keys:
        raise DataError(f"relative_to={season!r} is not a season of this table. {suggestion(season, keys)}")
    if not means[keys.index(season)] > 0:
        raise DataError(f"relative_to={season!r} has a reporting rate of 0. Choose another season.")
    return keys.index(season)


def _corrected_returns(weights: Array, returned: Array) -> Array:
    """Multiply the returns by W. No returns stand for no fish, even if W is infinite."""
    return np.where(returned == 0, 0.0, weights) * np.where(np.isinf(weights), 1.0, returned)


def _draw_season_means(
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


def _warn_of_left_out(left_out: Array) -> None:
    """Warn if any replicate has an estimate that is not finite. `left_out` marks those, as replicates by estimates."""
    if count := int(left_out.any(axis=1).sum()):
        warn(
            f"In {count} of {len(left_out)} bootstrap replicates a W was infinite, because no fish of a group kept "
            'both tags, or its refit failed. They are left out of the standard errors, and counted in "left_out". '
            "Pool the small groups of the shedding fit."
        )
