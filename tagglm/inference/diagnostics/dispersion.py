"""How much more the totals of groups vary than the model allows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import same_groups
from tagglm.core.data.errors import DataError, require_choice, warn
from tagglm.core.model.results import BaseResults


class Pearson(NamedTuple):
    """Pearson's statistic and its degrees of freedom, with the totals of the cells that they come from.

    `free` is the number of independent totals, before any is spent on fitting.
    """

    statistic: float
    df: float
    free: int
    observed: Array
    expected: Array


def pearson_by_group(fit: BaseResults, groups: Array) -> Pearson:
    """Pearson's statistic for the totals of each outcome in each group, and its degrees of freedom.

    The degrees of freedom are the statistic's expectation: the independent totals, less the share of each
    coefficient that fitting them uses up. That is the familiar whole number if covariates are constant
    within groups.
    """
    model, likelihood, theta = fit.model, fit.optimum.likelihood, fit.optimum.theta
    p = np.exp(likelihood.row_log_probabilities(theta))
    fitted, count = model.fish * p, groups.max() + 1

    def totals(values: Array) -> Array:
        return np.array([np.bincount(groups, row, count) for row in values]).T

    variance = np.stack([totals(-fitted * p[k]) for k in range(len(p))], axis=1)
    variance += totals(fitted)[:, :, None] * np.eye(len(p))
    sizes, directions = np.linalg.eigh(variance)
    varies = sizes > 1e-10 * np.bincount(groups, model.fish, count)[:, None] + 1e-300
    whiten = directions * np.where(varies, np.where(varies, sizes, 1.0) ** -0.5, 0.0)[:, None, :]
    statistic = np.sum(np.einsum("gk,gkj->gj", totals(model.weighted_counts - fitted), whiten) ** 2)

    root, point, one_outcome = _fitted_directions(fit), fit.optimum.point, np.eye(len(p))[:, :, None]
    slopes = [likelihood.conditional.group_scores(point, fitted * mask, groups) @ root for mask in one_outcome]
    df = varies.sum() - np.sum(np.einsum("kgc,gkj->gjc", slopes, whiten) ** 2)
    observed, expected = totals(model.weighted_counts), totals(fitted)
    cells = expected > 1e-10 * expected.sum(axis=1, keepdims=True)
    return Pearson(float(statistic), float(df), int(varies.sum()), observed[cells], expected[cells])


def _fitted_directions(fit: BaseResults) -> Array:
    """A root of the inverse expected information, about the coefficients and any random effects."""
    optimum, effects = fit.optimum, fit.optimum.effects
    sizes, rotation = np.linalg.eigh(optimum.curved.T @ optimum.likelihood.expected(optimum.theta) @ optimum.curved)
    root = optimum.curved @ rotation / np.sqrt(sizes)
    slopes = effects.slopes.copy()
    for spread in fit.model.designs.random.sd_names.values():  # A standard deviation fits no total of its own.
        slopes[:, optimum.likelihood.blocks.get(spread, slice(0))] = 0.0
    return effects._replace(slopes=slopes).joint_root(root)


def pearson_of_sets(fit: BaseResults) -> Pearson:
    """The same for a long table, whose cells are its rows."""
    model, sets = fit.model, fit.model.sets
    observed = model.weighted_counts[0]
    p = np.exp(fit.optimum.likelihood.row_log_probabilities(fit.optimum.theta))[0]
    cells = (model.fish > 0) & (p > 1e-10)
    observed, expected = observed[cells], (p * np.bincount(sets, observed)[sets])[cells]
    free = int(cells.sum()) - len(np.unique(sets[cells]))
    statistic = float(np.sum((observed - expected) ** 2 / expected))
    root = _fitted_directions(fit)
    spent = np.trace(root.T @ fit.optimum.likelihood.conditional.expected(fit.optimum.point) @ root)
    return Pearson(statistic, round(float(free - spent), 6), free, observed, expected)


def pearson_cells(fit: BaseResults, by: Any) -> Pearson:
    """The same for groups that a user names, or else for the rows."""
    model = fit.model
    if fit.optimum.likelihood.correlations(fit.optimum.theta).any():
        raise DataError("This model estimates its own overdispersion, as the parameter correlation. See estimates().")
    groups = np.arange(len(model.frame)) if by is None else model.group_codes(by)
    if model.sets is not None:
        if by is not None and not same_groups(groups, model.sets):
            raise DataError("This model's dispersion is that of its own release groups. Leave out by=.")
        return pearson_of_sets(fit)
    # A weighted row repeats one outcome, so only its own fish make it a group.
    fish = np.bincount(groups, model.counts.sum(axis=0) * (model.fish > 0) if by is None else model.fish)
    if np.median(fish[fish > 0]) <= 1:
        raise DataError(
            "Most of these groups hold one fish, which says nothing of dispersion. "
            'Name groups of fish that may be alike, as in dispersion(by="cage").'
        )
    return pearson_by_group(fit, groups)


def dispersion(fit: BaseResults, by: Any, method: str | None) -> float:
    """See `TagResults.dispersion`."""
    method = fit.model.dispersion_method if method is None else method
    require_choice(method, ["pearson", "fletcher"], "method")
    statistic, df, free, observed, expected = pearson_cells(fit, by)
    if df < 0.5:
        raise DataError(
            "The model fits the totals of these groups exactly, so they say nothing of dispersion. "
            "Use finer groups than the formula's own factors."
        )
    if df < 4.5:
        warn(f"This dispersion rests on only {df:.1f} degrees of freedom, and is very uncertain.")
    # A rare outcome that happens to occur inflates this mean as it does the statistic, so the two cancel.
    skew = np.sum((observed - expected) / expected) / free if method == "fletcher" else 0.0
    if skew <= -1 + 1e-9:
        raise DataError("These groups hold too few fish for Fletcher's estimate. Use larger groups.")
    return float(statistic / df / (1 + skew))
