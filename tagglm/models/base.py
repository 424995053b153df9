"""The public base of every model."""

from __future__ import annotations

import inspect
from functools import update_wrapper
from types import FunctionType
from typing import Any

from tagglm.core.model.base import BaseModel
from tagglm.core.model.covariance import CovarianceChoice
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.shedding.hooks import SheddingHooks
from tagglm.results.fit import TagResults

#: Hooks that were released under another name. A subclass may write either name, and call either.
_FORMER_HOOK_NAMES = {"add_implied_rows": "completed", "retention_quantity": "at_sea"}


class TagModel(SheddingHooks, BaseModel):
    """A multinomial likelihood over named parameters, each with a link and a patsy formula.

    A subclass says what its outcomes are and how its parameters weight them: it writes `configure` and
    `log_weights`. Fitting, intervals, tests, residuals, simulation and the bootstrap come from here.
    Build one with `from_formula`.

    Examples
    --------
    >>> import numpy as np
    >>> import tagglm as tg
    >>> class ReturnModel(tg.TagModel):
    ...     def configure(self, returned, kept):
    ...         self.parameters = (tg.Parameter("reporting", tg.LOGIT),)
    ...         self.outcomes = {"returned": returned, "kept": kept}
    ...
    ...     def log_weights(self, values, inputs):
    ...         return [np.log(values["reporting"]), np.log1p(-values["reporting"])]
    >>> fit = ReturnModel.from_formula("", {"r": [30], "k": [10]}, returned="r", kept="k").fit()
    >>> fit.predict(which="reporting").round(6)
    array([0.75])
    """

    results_class = TagResults

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _join_hook_names(cls)
        if "configure" in vars(cls):
            _show_arguments(cls)

    def predict(self, params: Any, exog: Any = None, which: str | None = None) -> Any:
        """Predict as `TagResults.predict` does, at any coefficients, for the table `exog` or the fitted rows."""
        theta = self.to_theta(params)
        state = {"theta": theta, "choice": CovarianceChoice(), "method": "none", "converged": False, "iterations": 0}
        prediction = Prediction(self.results_class.restore(self, state), exog, which, warn_new_groups=True)
        return prediction.at(self.likelihood.random.extend(theta))

    def __setattr__(self, name: str, value: Any) -> None:
        # `configure` may set a renamed hook on the model itself, under either name.
        for alias in next((names for names in _FORMER_HOOK_NAMES.items() if name in names), [name]):
            super().__setattr__(alias, value)


def _join_hook_names(model_class: type) -> None:
    """Make both names of each renamed hook mean the version that is nearest in the class's ancestry."""
    for names in _FORMER_HOOK_NAMES.items():
        hook = next(vars(base)[name] for base in model_class.__mro__ for name in names if name in vars(base))
        for name in names:
            if getattr(model_class, name, None) is not hook:
                setattr(model_class, name, hook)


def _show_arguments(model_class: Any) -> None:
    """List the arguments of a model's `configure` in the signatures that `help` and editors show for the model."""
    _, *arguments = inspect.signature(model_class.configure).parameters.values()
    *shared, _ = inspect.signature(BaseModel.__init__).parameters.values()
    taken = {parameter.name for parameter in shared}
    keywords = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in arguments
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD) and parameter.name not in taken
    ]
    keywords += [parameter for parameter in shared if parameter.kind is parameter.KEYWORD_ONLY]

    def listing_keywords(function: Any) -> Any:
        # A wrapper would not do, since `from_formula` reads the variables of whichever function calls it.
        duplicate: Any = update_wrapper(
            FunctionType(function.__code__, function.__globals__, closure=function.__closure__), function
        )
        duplicate.__defaults__, duplicate.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
        *parameters, rest = inspect.signature(function).parameters.values()
        leading = {p.name: p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD}
        listed = [*leading.values(), *(p for p in keywords if p.name not in leading), rest]
        duplicate.__signature__ = inspect.signature(function).replace(parameters=listed)
        return duplicate

    if inspect.unwrap(model_class.__init__) is BaseModel.__init__:
        model_class.__init__ = listing_keywords(BaseModel.__init__)
    if inspect.unwrap(model_class.from_formula.__func__) is (from_formula := vars(BaseModel)["from_formula"].__func__):
        model_class.from_formula = classmethod(listing_keywords(from_formula))


_join_hook_names(TagModel)
