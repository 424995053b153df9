"""Refitting a model with other terms, and testing it term by term."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.core.data.display import prints_whole
from tagglm.core.data.errors import DataError, TagglmWarning, require_choice
from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas, right_side
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.core.optimise.boundary import pull_inside
from tagglm.inference.comparison.likelihood_ratio import TestResult, lr_test, require_likelihood_covariance
from tagglm.inference.comparison.nesting import predictors_by_row, project_rows, require_converged


def fit_with_formulas(fit: BaseResults, changes: Formulas, **columns: Any) -> Any:
    """Fit the same rows with other formulas, from the usual starts and from this fit's own predictors."""
    model = fit.model.with_formulas(changes, **columns)
    if model.design_frame is not model.frame:  # Its design rows differ from the fit's, and it makes its own start.
        return fit_quietly(model, None, fit.scale)
    theta = model.likelihood.centre.copy()
    known = pull_inside(fit.optimum.likelihood, fit.optimum.theta)
    for name, block in model.likelihood.blocks.items():
        if name in fit.model.designs:
            theta[block] = project_rows(model, name, predictors_by_row(fit.model, name, known))[block]
    return fit_quietly(model, model.likelihood.coordinates.to_beta @ theta, fit.scale)


def fit_quietly(model: BaseModel, start: Any = None, scale: float | None = None) -> Any:
    """Fit a model that is only to be compared with another."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TagglmWarning)  # What is not estimated shows in the degrees of freedom.
        warnings.simplefilter("ignore", ConvergenceWarning)  # Every caller checks `converged`.
        return model.fit(start, scale=scale)


def _with_methods(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the column that says how each p was found only if some p was simulated."""
    return table if (table["method"] == "parametric bootstrap").any() else table.drop(columns="method")


def _in_turn(fits: Sequence[BaseResults], options: Mapping[str, Any]) -> pd.DataFrame:
    """Test each fit against the one before it, whichever of the two is the larger."""
    rows = []
    for before, fit in pairwise([None, *fits]):
        if not isinstance(fit, BaseResults):
            raise TypeError(f"anova takes fits, not {type(fit).__name__}. If it is a model, call .fit() first.")
        row = {"formula": fit.model.formula, "parameters": fit.df_model, "llf": fit.llf, "aic": fit.aic}
        if before is not None:
            test = lr_test(*sorted([before, fit], key=lambda item: item.model.df_model), **options)
            row |= {name: getattr(test, name) for name in ("df", "statistic", "pvalue", "method")}
        rows.append(row)
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1)).fillna({"method": ""})


@prints_whole
def anova(fit: BaseResults, *others: BaseResults, test: str = "LRT", **options: Any) -> pd.DataFrame:
    """Test each term of each formula by likelihood ratio; or, given several fits, each against the one before it.

    A term is tested with every other term present, except the interactions that contain it (Type II), so
    the order of terms does not matter. A random term is tested against a standard deviation of zero, which is a
    boundary. The `options` are those of `lr_test`, and R's ``test="Chisq"`` is accepted and changes nothing.

    Returns
    -------
    DataFrame
        Indexed like ``rate:tagger``, with `parameter`, `term`, `df`, `statistic` and `pvalue`. A term that
        adds nothing to the others has no degrees of freedom, and its p value is NaN. If any p was simulated, a column
        `method` says which. For several fits there is a row for each, with its `formula`, `parameters`, `llf` and
        `aic`.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"tagger": ["x", "y"], "both": [81, 30], "one": [18, 15]}
    >>> fit = tg.DoubleTagModel.from_formula("initial ~ tagger", fish, counts={"both": "both", "one": "one"}).fit()
    >>> tg.anova(fit).round(4)
                   parameter    term  df  statistic  pvalue
    initial:tagger   initial  tagger   1     3.8552  0.0496
    """
    require_choice(test, ["LRT", "Chisq", "LR"], "test")
    if others or not isinstance(fit, BaseResults):
        return _with_methods(_in_turn([fit, *others], options))
    require_converged(fit, "The model")
    require_likelihood_covariance(fit)

    @cache
    def fitted(name: str, right: str) -> BaseResults:
        return fit if right == right_side(fit.model.designs[name].terms) else fit_with_formulas(fit, {name: right})

    rows = {}
    for name, design in fit.model.designs.items():
        for term in (term for term in design.estimated if term.factors):
            rest = [other for other in design.terms if not set(term.factors) <= set(other.factors)]
            with_term = [other for other in design.terms if other in rest or other == term]
            small, large = fitted(name, right_side(rest)), fitted(name, right_side(with_term))
            adds = large.model.df_model > small.model.df_model
            found = lr_test(small, large, **options) if adds else TestResult(0.0, 0, np.nan, "")
            rows[f"{name}:{term.name()}"] = (name, term.name(), found.df, found.statistic, found.pvalue, found.method)
    random = fit.model.designs.random
    for name, sd_name in random.sd_names.items():
        if sd_name in fit.model.designs:
            found = lr_test(fit_with_formulas(fit, {sd_name: 0.0}), fit, **options)
            rows[f"{name}:{random.term}"] = (name, random.term, found.df, found.statistic, found.pvalue, found.method)
    columns = ["parameter", "term", "df", "statistic", "pvalue", "method"]
    return _with_methods(pd.DataFrame.from_dict(rows, orient="index", columns=columns))


@prints_whole
def compare_groups(fit: BaseResults, by: str, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
    """Test whether groups differ in any parameter, and if so in which (Hearn, Leigh and Beverton 1991).

    For two groups and a `BayliffMobrandModel` the first test has 2 df. If its p is below `alpha`, each parameter
    is then tested on 1 df, with the other shared by the groups.

    Parameters
    ----------
    fit : TagResults
        With the groups pooled.
    by : str
        Their column.
    alpha : float
    **options
        Those of `lr_test`.

    Returns
    -------
    DataFrame
        Indexed by what `differs`, with that model's `llf`, and `statistic`, `df` and `pvalue` against the pooled fit.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"tagger": list("xxyy"), "years": [0, 2, 0, 2], "both": [81, 70, 80, 30], "one": [18, 25, 19, 45]}
    >>> counts = {"both": "both", "one": "one"}
    >>> pooled = tg.BayliffMobrandModel.from_formula("", fish, counts=counts, time="years").fit()
    >>> tg.compare_groups(pooled, "tagger")["df"].to_dict()
    {'initial and rate': 2, 'initial': 1, 'rate': 1}
    """
    require_converged(fit, "The pooled model")
    model = fit.model
    model.group_codes(by)
    if by in model.covariates:
        raise DataError(f'The fit already uses "{by}". Give one with those groups pooled, or use tagglm.anova.')
    kink = model.likelihood.kink
    shared = {p.name for p in model.optional} | set(model.designs.scaled) | ({kink.name} if kink else set())
    names = [name for name in model.designs if name not in shared]

    def test(differing: list[str]) -> dict[str, Any]:
        larger = fit_with_formulas(fit, {name: f"{model.formulas[name]} + C({reference(by)})" for name in differing})
        result = lr_test(fit, larger, **options)
        return {
            "llf": larger.llf,
            "statistic": result.statistic,
            "df": result.df,
            "pvalue": result.pvalue,
            "method": result.method,
        }

    overall = test(names)
    rows = {" and ".join(names): overall}
    if len(names) > 1 and overall["pvalue"] < alpha:
        rows |= {name: test([name]) for name in names}
    return _with_methods(pd.DataFrame.from_dict(rows, orient="index").rename_axis("differs"))
