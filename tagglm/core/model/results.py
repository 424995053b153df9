"""The results that statsmodels users expect, kept correct at boundaries and where data run out."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, listed, suggestion
from tagglm.core.model.base import BaseModel
from tagglm.core.model.covariance import CovarianceChoice
from tagglm.core.model.problems import POOR_APPROXIMATION, find_problems
from tagglm.core.model.summary import summarise
from tagglm.core.optimise.optimum import Optimum

T = TypeVar("T")


def check_alpha(alpha: float) -> float:
    """Check the level of a two-sided interval, and return its normal quantile."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives a 95% interval), not {alpha}.")
    return float(stats.norm.isf(alpha / 2))


def once_per_fit(function: Callable[..., T]) -> Callable[..., T]:
    """Make a function of a fit keep its result on that fit, for each set of its other arguments."""

    @wraps(function)
    def remembered(fit: BaseResults, *arguments: Hashable) -> T:
        if (function, arguments) not in fit._derived:
            fit._derived[function, arguments] = function(fit, *arguments)
        return fit._derived[function, arguments]

    return remembered


class BaseResults(GenericLikelihoodModelResults):
    """Coefficients, their covariance, and Wald tests.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        On the link scale. An unidentified coefficient is NaN. One at a boundary is a large finite stand-in
        for infinity, with no standard error.
    llf, aic, bic : float
    nobs : int
        The number of fish.
    df_model : int
        The number of coefficients estimated, intercepts included. With ``known=`` it is the effective number, in which
        a coefficient counts only as far as the data, and not an outside estimate, settle it.
    converged, at_boundary : bool
    boundary, unidentified : list of str
        The names of such coefficients.
    """

    def __init__(
        self,
        model: BaseModel,
        optimum: Optimum,
        choice: CovarianceChoice,
        method: str,
        converged: bool,
        iterations: int,
    ) -> None:
        self.model = model
        self.optimum = optimum
        self.covariance_choice = choice
        self.endog, self.exog = model.endog, None
        self.converged = bool(converged)
        self.mle_retvals = {
            "converged": self.converged,
            "iterations": iterations,
            "fopt": -optimum.llf / model.nobs,
        }
        self.mle_settings = {"optimizer": method}
        self.cov_type, self.scale = choice.kind, choice.scale
        self.cov_kwds = {} if choice.groups is None else {"groups": choice.groups}
        self.use_t, self.k_constant = False, 0
        self._cache: dict[str, Any] = {"llf": optimum.llf}
        self._derived: dict[Hashable, Any] = {}
        self.nobs = model.nobs
        self.df_model = optimum.effective_df
        self.df_resid = self.nobs - self.df_model

        beta, boundary = optimum.coefficients()
        self.params = pd.Series(beta, model.exog_names)
        self.at_boundary = optimum.at_boundary
        self.boundary: list[str] = list(self.params.index[boundary])
        self.unidentified: list[str] = list(self.params.index[np.isnan(beta)])
        #: How far the errors of any other fit that the model takes as known move theta, in its standard errors.
        self.inherited = optimum.cov_root.T @ model.inherited_scores(optimum.theta)
        #: A matrix whose square is the covariance of the optimiser's coordinates.
        self.cov_root = choice.root(model, optimum)
        if self.inherited.size:
            self.cov_root = np.hstack([self.cov_root, optimum.cov_root @ self.inherited])
        self._finite = ~boundary & ~np.isnan(beta)

    def _covariance(self, cov_root: Array) -> pd.DataFrame:
        root = np.where(self._finite[:, None], self.optimum.likelihood.coordinates.to_beta @ cov_root, np.nan)
        covariance = np.where(np.outer(self._finite, self._finite), root @ root.T, np.nan)
        return pd.DataFrame(covariance, self.params.index, self.params.index)

    @cached_property
    def cov_params_default(self) -> pd.DataFrame:
        return self._covariance(self.cov_root)

    @cached_property
    def normalized_cov_params(self) -> pd.DataFrame:
        return self._covariance(self.optimum.cov_root)

    @cached_property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov_params_default)), self.params.index)

    @cached_property
    def pvalues(self) -> pd.Series:
        return pd.Series(2 * stats.norm.sf(self.tvalues.abs()), self.params.index)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the coefficients, or with `r_matrix` of linear combinations of them."""
        if cov_p is None:
            cov_p = self.cov_params_default if scale is None else self.normalized_cov_params * scale
        if r_matrix is None and column is None and other is None:
            return cov_p.copy()
        if r_matrix is not None and column is None and other is None and cov_p is self.cov_params_default:
            root = self._contrast((r_matrix, np.zeros(len(np.atleast_2d(r_matrix)))))[2]
            return root @ root.T
        return super().cov_params(r_matrix, column, scale, np.asarray(cov_p), other)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the coefficients. `estimates` gives better ones, on the natural scale."""
        margin = check_alpha(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _contrast(self, hypothesis: Any) -> tuple[Array, Array, Array]:
        """Each contrast's estimate, its hypothesised value, and a root of the covariance; NaN if it has none."""
        names = self.model.exog_names
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
        except patsy.PatsyError as error:
            raise DataError(f"Cannot read the hypothesis: {error.message}. {suggestion(hypothesis, names)}") from None
        gradients = constraint.coefs @ self.optimum.likelihood.coordinates.to_beta
        finite = np.where(np.any(self.optimum.classify_contrasts(constraint.coefs), axis=0), np.nan, 1.0)
        estimates = gradients @ self.optimum.theta * finite
        return estimates, constraint.constants.ravel(), gradients @ self.cov_root * finite[:, None]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Test each linear hypothesis, such as ``"rate:tagger[T.B] = rate:tagger[T.C]"``.

        One that involves a coefficient with no finite estimate gives NaN.
        """
        _refuse_own_covariance(cov_p)
        effect, value, root = self._contrast(r_matrix)
        sd = np.linalg.norm(root, axis=1) + 0 * effect
        statistic = (effect - value) / np.where(sd > 0, sd, np.nan)
        if use_t:
            return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=self.df_resid)
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=self.df_resid, distribution="norm")

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test several linear hypotheses together."""
        _refuse_own_covariance(cov_p, invcov)
        effect, value, root = self._contrast(r_matrix)
        if np.isnan(effect).any():
            raise ValueError(
                "A Wald test needs finite estimates, and the hypothesis involves coefficients at a boundary or "
                f"unidentified (among {listed(self.boundary + self.unidentified)}). Use tagglm.lr_test."
            )
        lengths = np.linalg.norm(root, axis=1)
        solution, _, rank, _ = np.linalg.lstsq(root / lengths[:, None], (effect - value) / lengths, rcond=1e-7)
        if rank < len(effect):
            raise ValueError(
                f"Only {rank} of the {len(effect)} hypotheses can be tested together: some repeat others, "
                "or there are too few clusters."
            )
        statistic = float(solution @ solution)
        if use_f:
            return ContrastResults(F=statistic / rank, df_denom=self.df_resid, df_num=rank)
        return ContrastResults(
            chi2=statistic, df_denom=rank, statistic=statistic, distribution="chi2", distargs=(rank,)
        )

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> WaldTestResults:
        """A Wald test of each term; NaN for a term that has a coefficient with no finite estimate."""
        rows = {}
        for parameter, design in self.model.designs.items():
            for term, names in design.term_names.items():
                picked = self.params.index.isin(names)
                if picked.sum() > skip_single:
                    test = self.wald_test(np.eye(len(picked))[picked]) if self._finite[picked].all() else None
                    outcome = (test.statistic, test.pvalue) if test else (np.nan, np.nan)
                    rows[f"{parameter}:{term}"] = (*map(float, outcome), picked.sum())
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue", "df_constraint"])
        return WaldTestResults(None, "chi2", None, table=table)

    def problems(self) -> list[tuple[str, type[Warning]]]:
        """The warnings that this fit gives, with their categories."""
        if self.converged:
            return find_problems(self.model, self.optimum, self.covariance_choice, self.unidentified)
        message = (
            f"The fit did not converge in {self.mle_retvals['iterations']} iterations, so its numbers are not the "
            "maximum. Raise maxiter, or try a simpler formula or curve, or the default links."
        )
        if self.optimum.laplace_diagnostics.poor:
            message = f"The fit did not converge, so its numbers are not the maximum. {POOR_APPROXIMATION}"
        return [(message, ConvergenceWarning)]

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The model, the coefficients on the link scale, and notes on anything irregular."""
        return summarise(self, yname, xname, title, alpha)

    def remove_data(self) -> None:
        raise NotImplementedError("A tagglm fit needs its rows for profiles, residuals and predictions.")

    def state(self) -> dict[str, Any]:
        """Give what `restore` needs besides the model: the coefficients, and how they were fitted."""
        return {
            "beta": self.optimum.likelihood.coordinates.to_beta @ self.optimum.theta,
            "effects": self.optimum.effects.values,
            "choice": self.covariance_choice,
            "method": self.mle_settings["optimizer"],
            "converged": self.converged,
            "iterations": self.mle_retvals["iterations"],
        }

    @classmethod
    def restore(cls, model: BaseModel, state: dict[str, Any]) -> Any:
        """A fit from its model and its `state`, without fitting again."""
        theta = state["theta"] if "theta" in state else model.to_theta(state["beta"])
        model.likelihood.random.resume(theta, np.asarray(state.get("effects", [])))
        optimum = Optimum(model.likelihood, theta)
        return cls(model, optimum, state["choice"], state["method"], state["converged"], state["iterations"])

    def __reduce__(self) -> tuple[Any, ...]:
        # With theta itself, a worker process repeats this fit's arithmetic to the last digit.
        return self.restore, (self.model, self.state() | {"theta": self.optimum.theta})

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} fit: {self.model.formula}; {self.nobs:,} fish, llf {self.llf:.4f}>"


def _refuse_own_covariance(*given: Any) -> None:
    if any(item is not None for item in given):
        raise ValueError("Choose the covariance in fit(), with cov_type= or scale=.")
