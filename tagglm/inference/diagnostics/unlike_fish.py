"""Noticing that the fish of a programme differ in their chance of return, in ways that its model leaves out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.table import Table
from tagglm.core.model.results import BaseResults, once_per_fit
from tagglm.tables import names

_LEVEL = 0.02
# Smaller departures than these are found in large programmes, and do F little harm.
_LEAST_DISPERSION, _LEAST_RATIO = 1.3, 1.15


def _returns_by(fit: BaseResults, column: Any) -> tuple[Array, Array, Array]:
    """Give the returns observed and expected in the cells of a column, and their variance."""
    cells = fit.model.pooled_cells([column], 5)
    assert cells is not None
    fish, chances = cells.chances(fit.optimum.likelihood.conditional, fit.optimum.point)
    is_known = cells.frame[column].notna().to_numpy()
    expected, squares = fish @ chances, fish @ chances.multiply(chances)
    return cells.observed(fit.model.weighted_counts)[is_known], expected[is_known], (expected - squares)[is_known]


def _by_trip(fit: BaseResults) -> Iterator[str]:
    observed, expected, variance = _returns_by(fit, column := fit.model.cluster_column)
    if (df := (used := expected >= 2).sum() - 1) >= 5:
        statistic = np.sum((observed - expected)[used] ** 2 / variance[used])
        if statistic > _LEAST_DISPERSION * df and stats.chi2.sf(statistic, df) < _LEVEL:
            yield (
                f'The returns of each "{column}" vary {statistic / df:.1f} times as much as the model allows, so the '
                'intervals of F are too narrow. Use fit(cov_type="cluster").'
            )


def by_length(fit: BaseResults) -> Iterator[str]:
    """Say if returns rise or fall with a length that the formulas leave out."""
    model = fit.model
    column = next((name for name in names.find(model.frame, "length") if Table(model.frame).is_numeric(name)), None)
    if column is None or {column, "age", "release_age"} & set(model.covariates) or "recapture" in str(column):
        return
    observed, expected, variance = _returns_by(fit, column)
    if len(observed) < 2 or not variance.sum() > 0:
        return
    share = (np.cumsum(expected) - expected / 2) / expected.sum()
    slope = share - np.average(share, weights=variance)
    score, information = slope @ (observed - expected), slope**2 @ variance
    is_large = abs(score) / (slope**2 @ expected) > np.log(_LEAST_RATIO)
    if is_large and stats.chi2.sf(score**2 / information, 1) < _LEVEL:
        yield (
            f"{'Longer' if score > 0 else 'Shorter'} fish are returned more often, and the model leaves out "
            f'"{column}", which tends to make F too low. Add it to the formula of capture.'
        )


@once_per_fit
def unlike_fish(fit: BaseResults) -> list[str]:
    """Give a sentence for each such difference. Only a model of single fish, released in groups, can show any."""
    model = fit.model
    if model.cluster_column is None or not fit.converged:
        return []
    takes_as_independent = fit.cov_type == "nonrobust" and fit.scale == 1 and model.designs.grouping is None
    return [*(_by_trip(fit) if takes_as_independent else ()), *by_length(fit)]
