"""Residuals of each row, and the dispersion of groups of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from tagglm.core.errors import DataError, require_choice, warn
from tagglm.core.jet import Array
from tagglm.core.results import BaseResults
from tagglm.inference.estimates import beside


def residuals(fit: BaseResults, kind: str, seed: Any) -> pd.DataFrame:
    """See `TagResults.residuals`."""
    model, table = fit.model, residuals_by_position(fit, kind, seed)
    weights = [] if model.weights_column is None else [model.weights_column]
    described = model.frame[list(dict.fromkeys([*model.inputs.values(), *model.covariates, *weights]))].iloc[
        table.index
    ]
    return beside(described, table).set_axis(described.index)


def residuals_by_position(fit: BaseResults, kind: str, seed: Any) -> pd.DataFrame:
    """The residuals alone, indexed by the position of their row."""
    require_choice(kind, ["pearson", "deviance", "quantile"], "kind of residual")
    model, likelihood = fit.model, fit.optimum.likelihood
    logs = likelihood.row_log_probabilities(fit.optimum.theta)
    position = {name: k for k, name in enumerate(model.outcomes)}
    rng = np.random.default_rng(seed)
    parts = []
    for outcome, among in model.contrasts():
        others = [position[name] for name in among if name != outcome]
        observed = model.counts[position[outcome]]
        fish = observed + model.counts[others].sum(axis=0)
        rows = np.flatnonzero((fish > 0) & (model.fish > 0))
        log_odds = (logs[position[outcome]] - np.logaddexp.reduce(logs[others]))[rows]
        p, q = special.expit(log_odds), special.expit(-log_odds)
        observed, fish = observed[rows], fish[rows]
        residual = _quantile(observed, fish, p, rng) if kind == "quantile" else _plain(kind, observed, fish, p, q)
        columns = {
            "outcome": outcome,
            "fish": fish,
            "observed": observed,
            "expected": fish * p,
            "residual": residual,
        }
        parts.append(pd.DataFrame(columns, rows))
    return pd.concat(parts)


def _plain(kind: str, observed: Array, fish: Array, p: Array, q: Array) -> Array:
    excess = observed * q - (fish - observed) * p
    if kind == "pearson":
        return np.divide(excess, np.sqrt(fish * p * q), out=np.zeros(len(p)), where=excess != 0)
    deviance = 2 * (special.rel_entr(observed, fish * p) + special.rel_entr(fish - observed, fish * q))
    return np.sign(excess) * np.sqrt(np.maximum(deviance, 0))


def _quantile(observed: Array, fish: Array, p: Array, rng: np.random.Generator) -> Array:
    """Dunn and Smyth's randomised residual, from whichever tail keeps its digits."""
    share = rng.uniform(size=len(p))
    at = stats.binom.pmf(observed, fish, p)
    below = stats.binom.cdf(observed - 1, fish, p) + share * at
    above = stats.binom.sf(observed, fish, p) + (1 - share) * at
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def pearson_by_group(fit: BaseResults, groups: Array) -> tuple[float, float]:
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

    curved = fit.optimum.curved
    one_outcome = np.eye(len(p))[:, :, None]
    slopes = np.array([likelihood.group_scores(theta, fitted * mask, groups) @ curved for mask in one_outcome])
    moved = np.einsum("kgc,gkj->gjc", slopes, whiten).reshape(count * len(p), -1)
    information = curved.T @ likelihood.expected(theta) @ curved
    return float(statistic), float(varies.sum() - np.trace(np.linalg.solve(information, moved.T @ moved)))


def dispersion(fit: BaseResults, by: Any) -> float:
    """See `TagResults.dispersion`."""
    model = fit.model
    groups = np.arange(len(model.frame)) if by is None else model.group_codes(by)
    # A weighted row repeats one outcome, so only its own fish make it a group.
    fish = np.bincount(groups, model.counts.sum(axis=0) * (model.fish > 0) if by is None else model.fish)
    if np.median(fish[fish > 0]) <= 1:
        raise DataError(
            "Most of these groups hold one fish, which says nothing of dispersion. "
            'Name groups of fish that may be alike, as in dispersion(by="cage").'
        )
    statistic, df = pearson_by_group(fit, groups)
    if df < 0.5:
        raise DataError(
            "The model fits the totals of these groups exactly, so they say nothing of dispersion. "
            "Use finer groups than the formula's own factors."
        )
    if df < 4.5:
        warn(f"This dispersion rests on only {df:.1f} degrees of freedom, and is very uncertain.")
    return statistic / df
