"""The range that ordered residuals take when the model is right."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tagglm.core.data.arrays import Array
from tagglm.core.model.results import BaseResults, check_alpha
from tagglm.inference.diagnostics.residuals import (
    ResidualRows,
    require_whole_counts,
    residual_pieces,
    residual_rows,
    residuals_of,
)
from tagglm.inference.resampling.parallel import replicate
from tagglm.inference.resampling.refits import Precision, refit
from tagglm.inference.resampling.simulation import repeated_rows, require_whole_fish

# Among more rows than this the estimates take up too little of the residuals' spread to be worth refitting.
_MOST_REFITTED = 5000


def _positions(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def envelope(fit: BaseResults, kind: str, n: int, seed: Any, alpha: float, n_jobs: int) -> pd.DataFrame:
    """Order a fit's residuals, and give the range that each takes in simulated tables, for `TagResults.envelope`."""
    check_alpha(alpha)
    source = residual_rows(fit.model)
    rows = np.arange(len(source.frame)) if source.repeats is None else repeated_rows(fit.model, source.repeats)
    require_whole_fish(fit.model)
    require_whole_counts(source, kind)
    fitted = source.fitted(fit.optimum.likelihood, fit.optimum.theta, rows)
    table = residuals_of(source, source.counts[:, rows], fitted, kind, np.random.default_rng(seed))
    table = table[["outcome", "residual"]].set_axis(source.frame.index[rows[table.index]]).sort_values("residual")
    simulated = replicate(partial(_simulate, fit, source, kind, rows, len(table)), n, seed, n_jobs)
    lower, median, upper = np.quantile(simulated, [alpha / 2, 0.5, 1 - alpha / 2], axis=0, method="weibull")
    table.insert(1, "normal", special.ndtri(_positions(len(table))))
    outside = (table["residual"] < lower - 1e-9) | (table["residual"] > upper + 1e-9)
    return table.assign(lower=lower, median=median, upper=upper, outside=outside)


def _simulate(
    fit: BaseResults, source: ResidualRows, kind: str, rows: Array, count: int, rng: np.random.Generator
) -> Array:
    """Simulate one table, and give `count` quantiles of its residuals, whose own number may differ."""
    likelihood, theta = fit.optimum.likelihood, fit.optimum.theta
    refitted = source.are_pooled or likelihood.predictors.size <= _MOST_REFITTED
    if kind == "quantile" and not refitted:  # At the true coefficients they are exactly standard normal.
        return np.sort(rng.standard_normal(count))
    counts, totals = source.simulated(fit, rng, rows)
    simulated = likelihood.with_counts(totals)
    if refitted:
        theta = refit(simulated, Precision.RESIDUALS, fit.optimum).theta
    pieces = residual_pieces(source, counts, source.fitted(simulated, theta, rows), kind, rng)
    ordered = np.sort(np.concatenate([columns["residual"] for _, columns in pieces]))
    return np.interp(_positions(count), _positions(len(ordered)), ordered) if len(ordered) else np.zeros(count)
