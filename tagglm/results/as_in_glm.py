"""The attributes and methods that users of R's `glm` and statsmodels' `GLM` reach for."""

from __future__ import annotations

import sys
from collections import ChainMap
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from tagglm.core.formulas.parsing import FormulaLike
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.likelihood_ratio import lr_test
from tagglm.inference.comparison.updating import null_fit, update
from tagglm.inference.diagnostics.residuals import residual_rows, residuals_by_position

_CALLED = {
    "coef": "params",
    "coefficients": "params",
    "vcov": "cov_params()",
    "confint": "conf_int(), or estimates() for profile limits",
    "logLik": "llf",
    "AIC": "aic",
    "BIC": "bic",
    "fitted": "fittedvalues",
    "ranef": "random_effects()",
    "fixef": "params",
    "VarCorr": "variance_components()",
    "anova": "tagglm.anova(fit)",
    "drop1": "tagglm.anova(fit)",
    "plot": "plot_retention(), plot_reporting(), plot_mortality() or plot_residuals()",
    "llr": "tagglm.anova(fit), or 2 * (llf - llnull)",
    "llr_pvalue": "tagglm.anova(fit)",
    "prsquared": "1 - llf / llnull",
    "pseudo_rsquared": "1 - llf / llnull",
    "mu": "fittedvalues",
    "resid_working": "resid_pearson, or residuals()",
    "resid_anscombe": "resid_deviance, or residuals()",
    "get_influence": "residuals(), or update(subset=...) to leave rows out",
    "get_margeff": "predict() at the values to compare",
    "summary2": "summary()",
    "get_robustcov_results": 'update(cov_type="cluster", cov_kwds={"groups": ...})',
}


class AsInGlm(BaseResults):
    """Residuals as vectors, the deviance, the null model and `update`."""

    def update(self, formula: FormulaLike = None, **arguments: Any) -> Any:
        """Fit the model again with some changes, as R's `update` does.

        Parameters
        ----------
        formula : str, list or dict, optional
            New formulas or values for some parameters. A dot stands for a parameter's present terms, as in
            ``"rate ~ . + gear"``. The other parameters keep their formulas.
        **arguments
            Any argument of the model or of `fit`, such as ``subset=``, ``curve=`` or ``scale=``. Unless ``data=`` is
            given, the rows are those of this fit.

        Examples
        --------
        >>> import tagglm as tg
        >>> fish = {"tagger": ["x", "y"], "both": [81, 30], "one": [18, 15]}
        >>> pooled = tg.DoubleTagModel.from_formula("", fish, counts={"both": "both", "one": "one"}).fit()
        >>> pooled.update("initial ~ . + tagger").model.formula
        'initial ~ tagger'
        """
        caller = sys._getframe(1)
        scope = ChainMap(self.model.variables, dict(caller.f_locals), caller.f_globals)
        return update(self, formula, {"variables": scope} | arguments)

    def _residuals(self, kind: str) -> pd.Series:
        """Give residuals indexed like the rows. A row with more than two outcomes has more than one."""
        rows = residual_rows(self.model)
        table = residuals_by_position(self, "pearson" if kind == "response" else kind, 0, rows).sort_index(
            kind="stable"
        )
        if kind == "response":
            values = (table["observed"] - table["expected"]) / table["fish"]
        else:
            values = table["residual"] * (1.0 if rows.repeats is None else np.sqrt(rows.repeats[table.index]))
        return values.set_axis(rows.frame.index[table.index]).rename(f"{kind} residual")

    @property
    def resid(self) -> pd.Series:
        """The deviance residuals, as R's `resid` gives. `residuals` has a table of any kind."""
        return self._residuals("deviance")

    resid_deviance = resid

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson's residuals."""
        return self._residuals("pearson")

    @property
    def resid_response(self) -> pd.Series:
        """The observed share of fish with an outcome, less the fitted share."""
        return self._residuals("response")

    @property
    def deviance(self) -> float:
        """The sum of the squared deviance residuals. As in R, it depends on how the fish are grouped into rows."""
        return float(np.sum(self.resid**2))

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squares of Pearson's residuals."""
        return float(np.sum(self.resid_pearson**2))

    @property
    def df_residual(self) -> float:
        """The degrees of freedom of `deviance` and `pearson_chi2`, as R's `df.residual`. `df_resid` counts fish."""
        rows = residual_rows(self.model)
        table = residuals_by_position(self, "pearson", 0, rows)
        return float(len(table) if rows.repeats is None else rows.repeats[table.index].sum()) - self.df_model

    @cached_property
    def _null(self) -> Any:
        return null_fit(self)

    @property
    def llnull(self) -> float:
        """The log-likelihood with no covariates and no random effects. The curve, offsets and fixed values stay."""
        return self._null.llf

    @property
    def null_deviance(self) -> float:
        """The deviance of the model behind `llnull`."""
        return self._null.deviance

    def compare_lr_test(self, restricted: BaseResults) -> tuple[float, float, int]:
        """Test a smaller model against this one by `tagglm.lr_test`. Return the statistic, p and degrees of freedom."""
        test = lr_test(restricted, self)
        return test.statistic, test.pvalue, test.df

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name in _CALLED:
                raise AttributeError(f'A fit has no "{name}". Use {_CALLED[name]}.')
            return object.__getattribute__(self, name)
