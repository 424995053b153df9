"""statsmodels' interface to a likelihood: its derivatives in patsy's coefficients, and `fit`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModel

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, warn
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.model.covariance import CovarianceChoice
from tagglm.core.optimise.newton import NewtonOptions
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.optimise.scan import maximise

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel
    from tagglm.results.fit import TagResults

NO_T = "Counts have no t distribution. Leave out use_t; with few fish, use the profile intervals of estimates()."
# statsmodels' optimisers and mixins work through these methods, and tagglm's own optimiser does not.
_NOT_FITTED = ("loglike", "loglikeobs", "nloglike", "nloglikeobs", "score", "score_obs", "hessian")


class FittableModel(GenericLikelihoodModel):
    """The methods of a model that statsmodels expects: the likelihood's derivatives, and `fit`."""

    results_class: Any
    likelihood: Likelihood
    weighted_counts: Array

    @property
    def start_params(self) -> Array:
        return self.likelihood.coordinates.to_beta @ self.likelihood.centre

    @property
    def exog(self) -> Array:
        """The design matrix, with a row for each fitted row and a column for each of `exog_names`.

        Each parameter's linear predictor is the product of its own columns and coefficients.
        """
        predictors, coordinates = self.likelihood.predictors, self.likelihood.coordinates
        if any(slot.variant for slot in predictors.slots):
            raise ValueError("Tags A and B each have a design, so there is no one exog. predict() gives both.")
        matrix = np.zeros((predictors.size, coordinates.rank))
        for slot in predictors.slots:
            matrix[:, slot.block] = predictors.dense(slot, slice(None))
        return (matrix @ coordinates.to_theta).round(10)[predictors.inverse]

    @exog.setter
    def exog(self, value: Any) -> None:
        if value is not None:  # statsmodels sets None as it builds the model.
            raise ValueError("The design comes from the formula. Build another model, or use a fit's update().")

    def initialize(self) -> None:
        """Do nothing: a model is ready as soon as it is built."""

    def _no_fixed_params(self, params: Any) -> NoReturn:
        raise NotImplementedError('To fix a parameter, give its value in the formula, as in "initial = 0.95".')

    expandparams = reduceparams = _no_fixed_params

    def hessian_factor(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError("A row has several linear predictors, and so no one weight. Use hessian().")

    def to_theta(self, params: Any) -> Array:
        """Convert patsy's coefficients to the optimiser's coordinates. An aliased NaN counts as zero."""
        coordinates = self.likelihood.coordinates
        if isinstance(params, pd.Series) and set(params.index) == set(self.exog_names):
            params = params[self.exog_names]
        beta = np.asarray(params, dtype=float)
        if beta.shape != (self.nparams,):
            raise ValueError(f"Expected {self.nparams} coefficients, in this order: {', '.join(self.exog_names)}.")
        return coordinates.to_theta @ np.where(coordinates.aliased & np.isnan(beta), 0.0, beta)

    @cached_property
    def _of_data(self) -> Likelihood:
        """The likelihood without the penalty of any outside estimates."""
        return self.likelihood.with_penalty(None) if len(self.likelihood.penalty.targets) else self.likelihood

    def loglike(self, params: Any) -> float:
        """The log-likelihood, without combinatorial constants."""
        return self._of_data.value(self.to_theta(params))

    def score(self, params: Any) -> Array:
        """The exact gradient of the log-likelihood in the coefficients."""
        return self._of_data.derivatives(self.to_theta(params)).gradient @ self.likelihood.coordinates.to_theta

    def hessian(self, params: Any) -> Array:
        """The exact Hessian of the log-likelihood in the coefficients."""
        to_theta = self.likelihood.coordinates.to_theta
        return -to_theta.T @ self._of_data.derivatives(self.to_theta(params)).observed @ to_theta

    def information(self, params: Any) -> Array:
        """The expected information."""
        to_theta = self.likelihood.coordinates.to_theta
        return to_theta.T @ self._of_data.expected(self.to_theta(params)) @ to_theta

    def loglikeobs(self, params: Any) -> Array:
        """Each row's log-likelihood."""
        return self.likelihood.by_table_row(self.to_theta(params), self.weighted_counts)

    def nloglike(self, params: Any) -> float:
        return -self.loglike(params)

    def nloglikeobs(self, params: Any) -> Array:
        return -self.loglikeobs(params)

    def score_obs(self, params: Any) -> Array:
        """Each row's gradient of the log-likelihood, as rows by coefficients."""
        scores = self.likelihood.group_scores(
            self.to_theta(params), self.weighted_counts, np.arange(self.weighted_counts.shape[1])
        )
        return scores @ self.likelihood.coordinates.to_theta

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Array], None] | None = None,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        scale: float | None = None,
        **kwargs: Any,
    ) -> TagResults:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array, optional
            Tried first, beside the starting values that come from the data.
        method : str
            "newton", or another of statsmodels' optimisers ("bfgs", "lbfgs", "nm", "powell", ...), which
            takes `kwargs`. Newton steps then finish its work, so that it cannot stop short.
        maxiter : int, optional
            The most iterations: 200 of Newton's by default.
        cov_type : {"nonrobust", "cluster", "HC0"}
            "cluster" needs ``cov_kwds={"groups": ...}``: a column's name, or a label for each row.
        scale : float, optional
            Multiplies the covariance, for overdispersion. See `TagResults.dispersion`.

        Warns
        -----
        IdentifiabilityWarning
            If the data do not determine some coefficients.
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If the maximum was not reached.
        """
        model = cast("BaseModel", self)
        if kwargs.pop("use_t", None):
            raise ValueError(NO_T)
        for name in (name for name in _NOT_FITTED if getattr(type(self), name) is not getattr(FittableModel, name)):
            warn(
                f"{type(self).__name__} has its own {name}, which fit() does not use, so the estimates ignore it. "
                "Write the likelihood in log_weights. For a penalty, use known= or the priors of sample()."
            )
        choice = CovarianceChoice.of(model, cov_type, cov_kwds, scale)
        likelihood = self.likelihood
        starts = list(likelihood.starts)
        if start_params is not None:
            starts.insert(0, self.to_theta(pd.Series(start_params, dtype=float).fillna(0.0)))
        if method != "newton" and self.nparams:
            starts.insert(0, self._run_statsmodels(starts[0], method, maxiter, disp, callback, kwargs))
            callback = None
        elif unknown := kwargs.keys() - {"skip_hessian", "tol"}:  # Newton always runs to full precision.
            raise TypeError(f"fit() got an unexpected argument: {', '.join(sorted(unknown))}.")
        to_beta = likelihood.coordinates.to_beta
        options = NewtonOptions(
            maxiter=NewtonOptions.maxiter if maxiter is None else maxiter,
            callback=callback and (lambda theta: callback(to_beta @ theta)),
        )
        best = maximise(likelihood, starts, options)
        if not best.derivatives.finite:
            raise DataError("The likelihood is not finite at the starting values. Check fixed values and links.")
        optimum = Optimum(likelihood, best.theta, best.derivatives)
        results = self.results_class(
            model, optimum, choice, method, best.converged and optimum.is_peak, best.iterations
        )
        for message, category in results.problems():
            warn(message, category)
        return results

    def _run_statsmodels(
        self,
        start: Array,
        method: str,
        maxiter: int | None,
        disp: bool,
        callback: Any,
        kwargs: dict[str, Any],
    ) -> Array:
        beta = self.likelihood.coordinates.to_beta @ start
        kwargs = kwargs | {"skip_hessian": True, "warn_convergence": False}
        with np.errstate(all="ignore"):
            limit = 500 if maxiter is None else maxiter
            rough = LikelihoodModel.fit(self, beta, method, limit, disp=disp, callback=callback, **kwargs)
        return self.to_theta(np.atleast_1d(rough.params))
