"""The bootstrap of a fit, and intervals for anything that follows from its coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed, prints_whole
from tagglm.core.data.errors import DataError, listed, require_choice, warn
from tagglm.core.model.results import BaseResults, check_alpha
from tagglm.inference.estimation.estimates import each_parameter, stacked
from tagglm.inference.estimation.mortality import Mortality
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.resampling.parallel import replicate
from tagglm.inference.resampling.percentiles import bca_limits, percentile_limits
from tagglm.inference.resampling.refits import Replicate
from tagglm.inference.resampling.resampler import Resampler
from tagglm.inference.shedding.lost import LostFish
from tagglm.results.curve_plots import CurvePlots

# In standard errors, for the slopes behind BCa.
_STEP = 1e-3
# At a boundary, so many times the usual value is as good as infinity.
_ENDLESS = 1e4
_COLUMNS = ["estimate", "se", "lower", "upper", "left_out"]
#: Gives some quantities at each row of an array of thetas.
_Evaluate: TypeAlias = Callable[[Array], Array]


class Bootstrap(Displayed, CurvePlots):
    """Refits to resampled or simulated data. Every interval takes `method` "percentile" or "bca".

    Attributes
    ----------
    params : DataFrame
        A row for each refit. As in a fit, a coefficient at a boundary is a large finite number, and one that
        the refit could not estimate is NaN. The row of a refit that failed is NaN.
    at_boundary : DataFrame
        Which entries of `params` are at a boundary.
    n_failed : int
        The refits that did not converge.
    method : str
        How the data were drawn: "fish", "cluster" or "parametric".
    """

    method = "fish"

    def __init__(self, fit: BaseResults, method: str, refits: list[Replicate]) -> None:
        self._fit, self.method = fit, method
        self._refits = Replicate(*map(np.array, zip(*refits, strict=True)))
        self.params = pd.DataFrame(self._refits.beta, columns=fit.params.index)
        self.at_boundary = pd.DataFrame(self._refits.boundary, columns=fit.params.index)
        self.n_failed = int(np.sum(np.logical_not(self._refits.converged)))

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient; infinite if any refit put it at a boundary."""
        return self.params.std().mask(self.at_boundary.any(), np.inf)

    def _limits(self, draws: Array, estimates: Array, evaluate: _Evaluate, alpha: float, method: str) -> Array:
        check_alpha(alpha)
        require_choice(method, ["percentile", "bca"], "method")
        if method == "percentile":
            return percentile_limits(draws, alpha)
        theta, cov_root, scores = self._fit.optimum.theta, self._fit.optimum.cov_root, self._refits.score
        slopes = np.zeros((0, len(estimates)))
        with np.errstate(all="ignore"):
            if cov_root.size:
                slopes = (evaluate(theta + _STEP * cov_root.T) - evaluate(theta - _STEP * cov_root.T)) / (2 * _STEP)
            linear = scores[np.isfinite(scores).all(axis=1)] @ cov_root @ slopes
        return bca_limits(draws, estimates, linear, alpha)

    @prints_whole
    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Intervals for the coefficients. A limit that falls among refits at a boundary is infinite."""
        draws = self.params.mask(self.at_boundary, np.copysign(np.inf, self.params)).to_numpy()
        params, to_beta = self._fit.params, self._fit.optimum.likelihood.coordinates.to_beta
        estimates = params.mask(params.index.isin(self._fit.boundary)).to_numpy()
        limits = self._limits(draws, estimates, lambda thetas: thetas @ to_beta.T, alpha, method)
        return pd.DataFrame(limits.T, self.params.columns)

    def _summary(
        self, draws: Array, estimates: Array, regular: Any, evaluate: _Evaluate, alpha: float, method: str
    ) -> dict[str, Array]:
        # A refit at a boundary has a large finite stand-in for infinity, and so has whatever grows with that.
        usual = np.ma.median(np.ma.masked_invalid(np.abs(draws)), axis=0).filled(1.0).clip(1.0, _ENDLESS)
        is_endless = self.at_boundary.any(axis=1).to_numpy()[:, None] & (np.abs(draws) > _ENDLESS * usual)
        draws = np.where(is_endless, np.copysign(np.inf, draws), draws)
        if (counts := np.isinf(draws).sum(axis=0)).any():
            warn(
                f"In {np.count_nonzero(counts)} of these {len(counts)} rows, some refits gave an infinite value "
                f"({listed(counts[counts > 0], 5)} of {len(draws)}), so the standard error is infinite. Use the "
                "limits, which allow for that. To steady them, pool the small groups or give them a random effect."
            )
        limits = self._limits(draws, np.where(regular, estimates, np.nan), evaluate, alpha, method)
        with np.errstate(all="ignore"):
            se = np.ma.masked_invalid(draws).std(0, ddof=1).filled(np.nan)
        columns = estimates, np.where(np.isinf(draws).any(axis=0), np.inf, se), *limits, np.isnan(draws).sum(axis=0)
        return dict(zip(_COLUMNS, columns, strict=True))

    @prints_whole
    def interval(
        self, function: Callable[[pd.Series], Any], alpha: float = 0.05, method: str = "percentile"
    ) -> pd.DataFrame:
        """An interval for any function of the coefficients.

        Parameters
        ----------
        function : callable
            Takes a Series like `params` of the fit, and returns a number, or several as a list, dict or Series.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper`, and the refits `left_out` because they failed or gave NaN.
        """
        params, to_beta = self._fit.params, self._fit.optimum.likelihood.coordinates.to_beta
        estimates = pd.Series(function(params.copy()), dtype=float)

        def of_betas(betas: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.array([pd.Series(function(pd.Series(beta, params.index)), dtype=float) for beta in betas])

        draws = np.full((len(self.params), len(estimates)), np.nan)
        if (converged := np.asarray(self._refits.converged)).any():
            draws[converged] = of_betas(self._refits.beta[converged])
        columns = self._summary(draws, estimates.to_numpy(), np.True_, lambda t: of_betas(t @ to_beta.T), alpha, method)
        return pd.DataFrame(columns, estimates.index)

    def _of_prediction(self, prediction: Prediction | Mortality | LostFish, alpha: float, method: str) -> pd.DataFrame:
        if prediction.is_conditional:
            raise DataError(
                "Each replicate draws new groups, so none is a fitted one. Leave out their column, or use the fit."
            )
        evaluate = prediction.at_each
        draws = evaluate(self._refits.theta)
        moved = np.flatnonzero((self._refits.twin != self._refits.theta).any(axis=1) & self._refits.converged)
        if len(moved):
            same = np.isclose(evaluate(self._refits.twin[moved]), draws[moved], rtol=1e-6, atol=1e-12)
            draws[moved] = np.where(same, draws[moved], np.nan)
        draws[np.logical_not(self._refits.converged)] = np.nan
        estimates, regular = prediction.predicted.ravel(), np.isfinite(prediction.se.ravel())
        draws[:, np.isnan(estimates)] = np.nan
        return prediction.as_table(self._summary(draws, estimates, regular, evaluate, alpha, method))

    @prints_whole
    def predict(
        self, data: Any = None, which: str | None = None, alpha: float = 0.05, method: str = "percentile"
    ) -> pd.DataFrame:
        """Predict anything that the fit predicts, with its bootstrap standard error and interval."""
        prediction = Prediction(self._fit, data, which, warn_new_groups=True, warn_unidentified=True)
        return self._of_prediction(prediction, alpha, method)

    @prints_whole
    def estimates(self, data: Any = None, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Tabulate the parameters on their natural scale, with bootstrap standard errors and intervals."""
        parts = each_parameter(self._fit, data, partial(self._of_prediction, alpha=alpha, method=method))
        return stacked(parts, _COLUMNS)

    @prints_whole
    def mortality(self, by: Any = "year", alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Tabulate mortality as `TagResults.mortality` does, with bootstrap standard errors and intervals."""
        return self._of_prediction(Mortality(self._fit, by), alpha, method)

    @prints_whole
    def fish_lost(
        self, by: Any = None, alpha: float = 0.05, method: str = "percentile", tags_per_fish: int = 2
    ) -> pd.DataFrame:
        """Tabulate the fish lost as `TagResults.fish_lost` does, with bootstrap standard errors and intervals."""
        return self._of_prediction(LostFish(self._fit, by, tags_per_fish), alpha, method)

    @prints_whole
    def summary(self, data: Any = None, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """The table of `estimates`."""
        return self.estimates(data, alpha, method)

    def _bands(self, alpha: float) -> Any:
        from tagglm.plots.bands import Bands

        return Bands(self._fit, alpha, lambda rows, which: self.predict(rows, which, alpha), "Fit and {} bootstrap")

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        yield f"<Bootstrap of {len(self.params)} refits, {self.n_failed} failed>"
        limits = self.conf_int().set_axis(["2.5%", "97.5%"], axis=1)
        yield pd.DataFrame({"coef": self._fit.params, "std err": self.bse}).join(limits)
        yield "These are on the link scale. estimates() gives the natural scale."


def bootstrap(fit: BaseResults, n: int, seed: Any, n_jobs: int, method: str | None, cluster: Any) -> Bootstrap:
    """Refit a model to n resampled or simulated tables, for `TagResults.bootstrap`."""
    resampler = Resampler(fit, method, cluster)
    result = Bootstrap(fit, resampler.method, replicate(resampler, n, seed, n_jobs, "refits"))
    if result.n_failed:
        warn(f"{result.n_failed} of {n} bootstrap refits did not converge. Their rows are NaN.", ConvergenceWarning)
    short = int(result.params.loc[:, fit.params.notna()].isna().any(axis=1).sum()) - result.n_failed
    if short > 0:
        warn(f"{short} of {n} bootstrap refits drew too few fish to estimate every coefficient. Those entries are NaN.")
    return result
