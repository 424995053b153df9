"""The base of every model: from formulas and a table to a likelihood, and from that to a fit."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence
from copy import copy
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tagglm.core import formulas
from tagglm.core.design_set import DesignSet
from tagglm.core.errors import DataError, TagglmWarning, require_choice, suggestion
from tagglm.core.expressions import expressions_of
from tagglm.core.fitting import FittableModel
from tagglm.core.formulas import FormulaLike, Formulas
from tagglm.core.jet import Array
from tagglm.core.likelihood import Likelihood
from tagglm.core.links import LOGIT, Link, Parameter, get_link
from tagglm.core.quantities import Contrast, Quantity, Reduction
from tagglm.core.rows import FittedRows, aligned, resolve_names
from tagglm.core.table import Table, as_frame
from tagglm.core.values import Values

# A log-probability below this comes only from the floor that stands in for a probability of zero.
_IMPOSSIBLE = -340.0


class TagModel(FittableModel):
    """A multinomial likelihood over named parameters, each with a link and a patsy formula.

    A subclass says what its outcomes are and how its parameters weight them: it writes `configure` and
    `log_weights`. Fitting, intervals, tests, residuals, simulation and the bootstrap come from here.
    Build one with `from_formula`.

    Examples
    --------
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

    #: What `configure` sets. `outcomes` maps each outcome to its column of counts, `inputs` maps a name
    #: that `log_weights` reads to its column, and `variant` is a formula variable that no column holds,
    #: with its levels.
    parameters: tuple[Parameter, ...] = ()
    outcomes: Mapping[str, Any]
    inputs: Mapping[str, Any] = {}
    variant: tuple[str, tuple[str, ...]] | None = None
    #: The unit of the input "time", if there is one and it is known.
    time_unit: str | None = None
    #: What to say of a name that a formula cannot use with these arguments.
    hints: Mapping[str, str] = {}

    def __init__(
        self,
        formula: FormulaLike,
        data: Any,
        *,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "raise",
        links: Mapping[str, str | Link] | None = None,
        variables: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self.options = {
            name: copy(value) if isinstance(value, dict | list) else value for name, value in options.items()
        }
        own = inspect.signature(self.configure).parameters
        for name in options.keys() - own.keys() if all(p.kind is not p.VAR_KEYWORD for p in own.values()) else []:
            choices = suggestion(name, [*own, "freq_weights", "subset", "missing", "links"])
            raise TypeError(f'{type(self).__name__} has no argument "{name}". {choices}')
        self.configure(**options)
        self.formulas: Formulas = formulas.complete(formulas.parse(formula), self.parameters)
        self.links = {parameter.name: parameter.link for parameter in self.parameters}
        for name, link in (links or {}).items():
            require_choice(name, self.links, "parameter in links=")
            self.links[name] = get_link(link)

        frame, reserved = as_frame(data), [self.variant[0]] if self.variant else []
        self.covariates, vectors, self.variables = resolve_names(
            expressions_of(self.formulas), frame, variables or {}, reserved, self.hints
        )
        if circular := [name for name in self.covariates if name in self.response_columns()]:
            raise DataError(f'"{circular[0]}" is the response, so it cannot also be a covariate. Remove that term.')
        self.weights_column = freq_weights
        if not isinstance(freq_weights, str | None):
            self.weights_column = "freq_weights"
            vectors["freq_weights"] = aligned(freq_weights, frame.index, "freq_weights")
        used = [*self.response_columns(), *self.inputs.values(), *self.covariates, self.weights_column]
        # `assign` makes a copy, so that later changes to the user's table do not reach the fit.
        self._rows = FittedRows(frame.assign(**vectors), [name for name in used if name is not None], subset, missing)
        table = self._rows.table
        #: The rows that are fitted, with all of their columns.
        self.frame = table.frame
        #: Outcomes by rows, before weights.
        self.counts = self.read_counts(table)
        self.freq_weights = None if self.weights_column is None else table.non_negative(self.weights_column)
        self.weighted_counts = self.counts if self.freq_weights is None else self.counts * self.freq_weights
        self.fish = self.weighted_counts.sum(axis=0)
        if not self.fish.any():
            raise DataError("There are no fish to fit: every count or weight is zero.")
        self.input_values = self.read_inputs(table)
        self.designs = DesignSet(self.formulas, self.links, table, self.variables, self.variant, self.fish > 0)
        self.check_designs()
        predictors = self.designs.predictors(table, self.input_values)
        self.likelihood = Likelihood(predictors, self.log_weights, self.weighted_counts, self.starts)
        self._refuse_impossible(table)

        super().__init__(self.weighted_counts.T, hasconst=False)
        self.data.xnames = self.designs.names
        self.nparams = len(self.designs.names)
        self.nobs = int(total) if (total := self.likelihood.size).is_integer() else total
        self.df_model = self.likelihood.coordinates.rank
        self.df_resid = self.nobs - self.df_model

    @classmethod
    def from_formula(cls, formula: FormulaLike, data: Any, subset: Any = None, **arguments: Any) -> Self:
        """Build a model from formulas and a table.

        Parameters
        ----------
        formula : str, list or dict
            ``name ~ terms`` or ``name = value`` for any parameters, joined by ``;`` or new lines. Terms are
            patsy's, with the caller's variables in scope. A parameter that is not named gets ``~ 1``.
        data : DataFrame or dict of columns
        subset : mask, row labels or a pandas query, optional
        freq_weights : column name or array, optional
            How many times each row occurred.
        missing : {"raise", "drop"}
            "drop" leaves a row with a missing value out of every formula, with a warning.
        links : dict, optional
            Another link for a parameter: "logit", "log", "probit", "cloglog" or "identity".
        **arguments
            The model's own: see its class.
        """
        caller = sys._getframe(1 + arguments.pop("eval_env", 0))
        arguments.setdefault("variables", ChainMap(dict(caller.f_locals), caller.f_globals))
        return cls(formula, data, subset=subset, **arguments)

    # What a model defines.

    def configure(self, *args: Any, **options: Any) -> None:
        """Set `parameters`, `outcomes` and any `inputs` from the model's own arguments."""
        raise NotImplementedError

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        """The logarithm of each outcome's probability, up to a term that all share."""
        raise NotImplementedError

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        """Natural values from which to fit. The first set must be moderate."""
        return [{p.name: p.link.backward(0.0) for p in self.parameters}]

    def response_columns(self) -> list[Any]:
        """The columns that `read_counts` reads."""
        return list(self.outcomes.values())

    def read_counts(self, table: Table) -> Array:
        """The fish with each outcome, as outcomes by rows."""
        return np.array([table.counts(name) for name in self.outcomes.values()])

    def write_counts(self, frame: pd.DataFrame, counts: Array) -> None:
        """The reverse of `read_counts`, for simulated tables."""
        for name, values in zip(self.outcomes.values(), counts, strict=True):
            frame[name] = values

    def read_inputs(self, table: Table) -> dict[str, Array]:
        """The inputs of `log_weights`, for fitted or new rows."""
        return {key: table.non_negative(name) for key, name in self.inputs.items()}

    def check_designs(self) -> None:
        """Warn of formulas that are valid but unwise."""

    def explain_impossible(self, rows: Array) -> str:
        """The remedy for rows whose outcome has no probability under any coefficients."""
        return "Correct those rows, or free a parameter that is fixed."

    def quantities(self) -> dict[str, Quantity]:
        """What can be predicted, by name. The first is the default."""

        def log_odds(values: Values, inputs: Mapping[str, Array]) -> list[Any]:
            weights = self.likelihood.log_weights(values, inputs)
            return [weight - _log_sum(weights[:k] + weights[k + 1 :]) for k, weight in enumerate(weights)]

        def own(name: str) -> Quantity:
            return Quantity(lambda values, _: values.linear(name), self.links[name], [name], False, True)

        every = Quantity(log_odds, LOGIT, list(self.links), labels=list(self.outcomes))
        return {"probabilities": every} | {name: own(name) for name in self.links}

    def contrasts(self) -> list[Contrast]:
        """The independent binomial pieces of a row, which residuals describe."""
        names = list(self.outcomes)
        return [Contrast(name, names[k:]) for k, name in enumerate(names[:-1])]

    def reductions(self, simpler: TagModel) -> list[Reduction]:
        """The ways in which this model's structure becomes that of another; none if it cannot."""
        return [Reduction()] if type(simpler) is type(self) and simpler.options == self.options else []

    def binned_parameter(self) -> str:
        """The parameter that `lack_of_fit` lets vary between bins."""
        return next(iter(self.designs), self.parameters[0].name)

    def details(self) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}

    # What every model gets.

    def _refuse_impossible(self, table: Table) -> None:
        never = ~(self.likelihood.row_log_probabilities(self.likelihood.centre) > _IMPOSSIBLE)
        rows: Any = (never & (self.weighted_counts > 0)).any(axis=0)
        if rows.any():
            raise DataError(
                f"The model gives no probability to what was observed in {table.rows(rows)}.\n"
                + self.explain_impossible(rows)
            )

    def group_codes(self, groups: Any) -> Array:
        """A group number for each fitted row, from one or more columns' names or a label for each row."""
        return self._rows.group_codes(groups)

    @property
    def formula(self) -> str:
        """Every parameter's formula or fixed value, in one line."""
        defaults = {parameter.name: parameter.default for parameter in self.parameters}
        return formulas.describe({name: f for name, f in self.formulas.items() if f != defaults[name]})

    @property
    def endog_names(self) -> str:
        return ", ".join(str(name) for name in self.response_columns())

    # Copies.

    def arguments(self) -> dict[str, Any]:
        """The arguments that build this model again."""
        links = {p.name: self.links[p.name] for p in self.parameters if self.links[p.name].name != p.link.name}
        shared = {"freq_weights": self.weights_column, "links": links, "variables": self.variables}
        return {"formula": self.formulas, "data": self.frame, **shared, **self.options}

    def with_formulas(self, changes: Formulas, **columns: Any) -> Self:
        """The same model and rows, with other formulas for some parameters and perhaps more columns."""
        changed = {"formula": self.formulas | changes, "data": self.frame.assign(**columns)}
        return rebuild(type(self), self.arguments() | changed)

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's objects cannot be pickled, so a model travels as the arguments that make it.
        variables = {
            name: _Module(value.__name__) if isinstance(value, ModuleType) else value
            for name, value in self.variables.items()
        }
        return rebuild, (type(self), self.arguments() | {"variables": variables})


class _Module(NamedTuple):
    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.name,)


def rebuild(model_class: Any, arguments: Mapping[str, Any]) -> Any:
    """Build a model again, without repeating the warnings that it gave the first time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TagglmWarning)
        return model_class(**arguments)


def _log_sum(logs: Sequence[Any]) -> Any:
    return logs[0] if len(logs) == 1 else np.logaddexp(logs[0], _log_sum(logs[1:]))
