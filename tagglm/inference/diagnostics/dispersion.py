"""How much more the totals of groups vary than the model allows."""

from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice, warn
from tagglm.core.data.table import column_list
from tagglm.core.likelihoods.structure import PearsonStatistic
from tagglm.core.model.results import BaseResults
from tagglm.inference.diagnostics.pooled import pooled_pearson


def pearson_by_group(fit: BaseResults, groups: Array) -> PearsonStatistic:
    """Compute Pearson's statistic for a fit, from the totals of groups that are numbered for each row."""
    model, optimum = fit.model, fit.optimum
    # What fitting uses up follows from the expected information, about the coefficients and any random effects.
    sizes, rotation = np.linalg.eigh(optimum.curved.T @ optimum.likelihood.expected(optimum.theta) @ optimum.curved)
    slopes = optimum.effects.slopes.copy()
    for sd_name in model.designs.random.sd_names.values():  # A standard deviation fits no total of its own.
        slopes[:, optimum.likelihood.blocks.get(sd_name, slice(0))] = 0.0
    root = optimum.effects._replace(slopes=slopes).joint_cov_root(optimum.curved @ rotation / np.sqrt(sizes))
    return model.structure.pearson(optimum.likelihood.conditional, optimum.point, root, model.weighted_counts, groups)


def pearson_cells(fit: BaseResults, by: Any) -> PearsonStatistic:
    """Compute Pearson's statistic for the groups that a user names, or else for the rows, after checking them."""
    model = fit.model
    if fit.optimum.likelihood.correlations(fit.optimum.theta).any():
        raise DataError("This model estimates its own overdispersion, as the parameter correlation. See estimates().")
    groups = None if by is None else model.group_codes(by)
    model.structure.check_dispersion_groups(groups, model.counts, model.fish)
    return pearson_by_group(fit, np.arange(len(model.frame)) if groups is None else groups)


def dispersion(fit: BaseResults, by: Any, method: str | None) -> float:
    """Estimate overdispersion by Pearson's or Fletcher's method, for `TagResults.dispersion`."""
    method = fit.model.dispersion_method if method is None else method
    require_choice(method, ["pearson", "fletcher"], "method")
    if (cells := fit.model.pooled_cells(column_list(by) or fit.model.described_columns(), 10)) is not None:
        pearson = pooled_pearson(fit, cells)  # Its small cells are joined, so Fletcher's correction is not needed.
        return pearson.statistic / pearson.mean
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
