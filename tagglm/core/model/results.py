"""The results that statsmodels users expect, kept correct at boundaries and where data run out."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, wraps
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed, prints_whole
from tagglm.core.data.errors import require_choice
from tagglm.core.data.table import column_list
from tagglm.core.model.base import BaseModel
from tagglm.core.model.covariance import CovarianceChoice
from tagglm.core.model.fitting import NO_T
from tagglm.core.model.problems import POOR_APPROXIMATION, find_problems
from tagglm.core.model.summary import summarise
from tagglm.core.model.wald import WaldTests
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


class BaseResults(Displayed, WaldTests):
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
        self.covariance_choice, self._ranges = choice, optimum.likelihood.random.ranges()
        self.endog = model.endog
        self.converged = bool(converged)
        self.mle_retvals = {
            "converged": self.converged,
            "iterations": iterations,
            "fopt": -optimum.llf / model.nobs,
        }
        self.mle_settings = {"optimizer": method}
        self.cov_type, self.scale = choice.kind, choice.scale
        self.cov_kwds = {} if choice.groups is None else {"groups": choice.groups}
        self.k_constant = 0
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
    def tvalues(self) -> pd.Series:
        """Each coefficient's z. That of a random effect's standard deviation is NaN, since it would test an sd of 1."""
        return (self.params / self.bse).mask(self._is_spread)

    @cached_property
    def pvalues(self) -> pd.Series:
        return pd.Series(2 * stats.norm.sf(self.tvalues.abs()), self.params.index)

    @prints_whole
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

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Wald intervals for the coefficients, or for those named or numbered in `cols`.

        `estimates` gives better ones, on the natural scale.
        """
        margin = check_alpha(alpha) * self.bse
        limits = pd.DataFrame({0: self.params - margin, 1: self.params + margin})
        for name in (name for name in column_list(cols) if isinstance(name, str)):
            require_choice(name, limits.index, "coefficient")
        return (
            limits
            if cols is None
            else limits.loc[[x if isinstance(x, str) else limits.index[x] for x in column_list(cols)]]
        )

    @property
    def exog(self) -> Array:
        """The model's design matrix."""
        return self.model.exog

    @property
    def use_t(self) -> bool:
        return False

    @use_t.setter
    def use_t(self, value: bool) -> None:
        if value:
            raise ValueError(NO_T)

    @cached_property
    def _beta(self) -> Array:
        return self.optimum.likelihood.coordinates.to_beta @ self.optimum.theta

    @cached_property
    def score_obsv(self) -> Array:
        """The gradient of each row's log-likelihood. A row of counts has the sum of its fish's gradients."""
        return self.model.score_obs(self._beta)

    @cached_property
    def hessv(self) -> Array:
        """The Hessian of the log-likelihood."""
        return self.model.hessian(self._beta)

    @cached_property
    def covjac(self) -> Array:
        """The covariance from the outer product of each fish's gradient."""
        root, penalty = self.optimum.cov_root, self.optimum.likelihood.penalty.rows
        products = self.optimum.likelihood.score_products(self.optimum.theta) + penalty.T @ penalty
        sizes, rotation = np.linalg.eigh(root.T @ products @ root)
        return self._covariance(root @ rotation / np.sqrt(np.where(sizes > 1e-12, sizes, np.nan))).to_numpy()

    @cached_property
    def covjhj(self) -> Array:
        """The sandwich covariance, with each fish as a unit, which is that of ``fit(cov_type="HC0")``."""
        return self._covariance(CovarianceChoice("HC0").root(self.model, self.optimum)).to_numpy()

    def get_nlfun(self, fun: Any = None) -> NoReturn:
        raise NotImplementedError("For an interval of any function of the coefficients, use bootstrap().interval().")

    def initialize(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError("A fit cannot be changed. Use update(), or model.fit(start_params).")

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
        raise NotImplementedError(
            "A fit needs its rows for profiles and predictions. To keep only numbers, use estimates()."
        )

    def state(self) -> dict[str, Any]:
        """Give what `restore` needs besides the model: the coefficients, and how they were fitted."""
        return {
            "beta": self.optimum.likelihood.coordinates.to_beta @ self.optimum.theta,
            "effects": self.optimum.effects.values,
            **({} if self._ranges is None else {"quadrature": self._ranges}),
            "choice": self.covariance_choice,
            "method": self.mle_settings["optimizer"],
            "converged": self.converged,
            "iterations": self.mle_retvals["iterations"],
        }

    @classmethod
    def restore(cls, model: BaseModel, state: dict[str, Any]) -> Any:
        """A fit from its model and its `state`, without fitting again."""
        theta = state["theta"] if "theta" in state else model.to_theta(state["beta"])
        if "quadrature" in state:
            model.likelihood.integrate_exactly(state["quadrature"])
        if "effects" in state:
            model.likelihood.random.resume(theta, np.asarray(state["effects"]))
        optimum = Optimum(model.likelihood, theta)
        return cls(model, optimum, state["choice"], state["method"], state["converged"], state["iterations"])

    def __reduce__(self) -> tuple[Any, ...]:
        # With theta itself, a worker process repeats this fit's arithmetic to the last digit.
        return self.restore, (self.model, self.state() | {"theta": self.optimum.theta})

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        yield f"<{type(self.model).__name__} fit: {self.model.formula}; {self.nobs:,} fish, llf {self.llf:.4f}>"
        shown = self.params.mask(self.params.index.isin(self.boundary), np.copysign(np.inf, self.params))
        yield pd.DataFrame({"coef": shown, "std err": self.bse})
        yield "These are on the link scale. estimates() gives the natural scale."
        if not self.converged:
            yield "The fit did not converge."
