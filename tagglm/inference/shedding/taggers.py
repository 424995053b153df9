"""Noticing that a fit's treatment of taggers makes its correction for shed tags unreliable."""

import numpy as np
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import CalibrationWarning, warn
from tagglm.core.data.table import Table
from tagglm.core.formulas.expressions import reference
from tagglm.core.model.results import BaseResults, once_per_fit
from tagglm.tables.names import tagger_column

# A little above 5%, since missing a difference costs far more than checking one.
_LEVEL = 0.08
# A tagger with a coefficient of their own and fewer returns than this makes the fish lost too many.
_FEW_RETURNS = 20


def _score_test(fit: BaseResults, name: str, groups: Array) -> float:
    """Give the p of the score test that a parameter varies between groups at random (Commenges and others 1994)."""
    likelihood, point = fit.optimum.likelihood, fit.optimum.theta
    predictors, slots = likelihood.predictors, likelihood.predictors.slots_of(name)
    shift = np.zeros(len(point))
    shift[likelihood.blocks[name]] = likelihood.project(name, [1.0] * len(slots))
    scores = likelihood.group_scores(point, fit.model.weighted_counts, groups) @ shift
    per_fish = likelihood.information_by_row(point)[slots].sum(axis=0) / np.maximum(likelihood.totals, 1e-300)
    information = np.bincount(groups, per_fish[predictors.inverse] * fit.model.fish)
    if not information.sum() > 1e-3:
        return 1.0
    # The scores are scaled so that neither a large group nor a tiny one settles the test alone.
    weights = 1 / (1 + information / 4)
    covariance = (np.diag(information) - np.outer(information, information) / information.sum()) * np.outer(
        weights, weights
    )
    mean, variance = np.trace(covariance), 2 * np.sum(covariance**2)
    if not variance > 1e-12:
        return 1.0
    statistic = np.sum((weights * (scores - information * scores.sum() / information.sum())) ** 2)
    return float(stats.chi2.sf(statistic * 2 * mean / variance, 2 * mean**2 / variance))


@once_per_fit
def _pooling(fit: BaseResults) -> str:
    """Say that the fit pools taggers who differ, if its rows show that they do."""
    model, table = fit.model, Table(fit.model.frame)
    column = tagger_column(model.frame)
    is_allowed_for = model.designs.grouping is not None or fit.cov_type != "nonrobust" or fit.scale != 1
    if column is None or is_allowed_for or model.design_variables or table.missing(column).any():
        return ""
    names = model.designs.behind(model.quantities()["weight"].parameters)
    name = model.binned_parameter() if model.binned_parameter() in names else next(iter(names), "")
    used = model.designs[name].columns if name else ()
    if not name or any(tagger_column([column]) or "group" in str(column).lower() for column in used):
        return ""
    others = [other for other in names if other != name] if f"{name}:Intercept" in fit.boundary else []
    if (pvalue := _score_test(fit, name := next(iter(others), name), table.groups([column]))) >= _LEVEL:
        return ""
    return (
        f'Shedding seems to differ by "{column}" ({"p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"}), which '
        "the fit leaves out. Pooling taggers who differ makes the correction for shed tags too small, and its interval "
        f'too narrow. Add them to the formula, as in "{name} ~ (1 | {reference(column)})".'
    )


def warn_if_pooled(fit: BaseResults) -> None:
    """Warn if the fit pools taggers who seem to differ."""
    if message := _pooling(fit):
        warn(message, CalibrationWarning)


def warn_if_too_few(fit: BaseResults) -> None:
    """Warn if taggers with few returns each have their own rate, since a poor estimate of one inflates the total."""
    model = fit.model
    rates = [name for name in model.designs.behind(model.shedding.rates) if name in model.designs]
    if (column := tagger_column([name for rate in rates for name in model.designs[rate].columns])) is None:
        return
    returns = np.bincount(Table(model.frame).groups([column]), model.returns_of_fish_with(model.tags_on_each))
    if few := int(np.sum((returns > 0) & (returns < _FEW_RETURNS))):
        warn(
            f'{few} of the levels of "{column}" have under {_FEW_RETURNS} returns and a rate of their own, which tends '
            f'to make the fish lost too many. Use "(1 | {reference(column)})" in place of that term, or pool them.',
            CalibrationWarning,
        )
