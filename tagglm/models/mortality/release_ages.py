"""Whether fish released at different ages give the same fishing mortality."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from tagglm.core.data.errors import DataError
from tagglm.core.formulas.expressions import reference
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.likelihood_ratio import TestResult, lr_test
from tagglm.inference.comparison.nesting import require_converged
from tagglm.inference.comparison.terms import fit_with_formulas
from tagglm.inference.estimation.estimates import reference_grid, stacked
from tagglm.inference.estimation.prediction import Prediction
from tagglm.models.mortality.recovery import RecoveryModel


def release_age_test(fit: BaseResults, by: str = "release_age", **options: Any) -> TestResult:
    """Test whether release ages agree, as a model that pools them assumes.

    The larger model adds `by` as a factor to `fishing`, or to Brownie's `recovery` and `survival`. Give the fit the
    effects of age and year that the fishery really has, or the test will find those.

    Parameters
    ----------
    fit : TagResults
        Of a `BrownieModel` or `HoenigModel`.
    by : str
        The column of release ages, or of other groups that should agree, such as taggers.
    **options
        Those of `lr_test`.

    Returns
    -------
    TestResult
        Its `table` has each group's estimates in the larger model, at the other factors' commonest levels.

    Examples
    --------
    >>> import pandas as pd
    >>> import tagglm as tg
    >>> young = tg.recovery_table([[50, 30, 16], [48, 31]], [1000, 1000], release_age=1)
    >>> old = tg.recovery_table([[100, 50, 25], [100, 50]], [1000, 1000], release_age=2)
    >>> fit = tg.HoenigModel.from_formula("", pd.concat([young, old]), by="release_age", reporting=0.5).fit()
    >>> tg.release_age_test(fit).pvalue < 0.001
    True
    """
    require_converged(fit, "The model")
    model = fit.model
    if not isinstance(model, RecoveryModel):
        raise DataError(f"release_age_test needs a BrownieModel or HoenigModel, not a {type(model).__name__}.")
    if model.group_codes(by).max() == 0:
        raise DataError(f'"{by}" has only one value, so there is nothing to compare.')
    names = [name for name in model.fished if name in model.designs]
    larger = fit_with_formulas(fit, {name: f"{model.formulas[name]} + C({reference(by)})" for name in names})
    if larger.model.df_model == model.df_model:
        raise DataError(f'The formulas are fixed, or already let "{by}" differ. Give a fit that pools it.')
    parts = []
    for name in names:
        grid = reference_grid(larger.model, [name])
        rows = grid.rows.iloc[[grid.fish.argmax()]].drop(columns=by).merge(grid.rows[[by]].drop_duplicates(), "cross")
        table = Prediction(larger, rows, name, in_scope=True).summary_frame()
        parts.append((rows, table.assign(parameter=name)))
    return replace(lr_test(fit, larger, **options), table=stacked(parts))
