"""The base of every model: from formulas and a table to a likelihood, and from that to a fit."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections import ChainMap
from collections.abc import Collection, Mapping
from copy import copy
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, TagglmWarning, quoted, require_choice, suggestion
from tagglm.core.data.table import Table, column_named, columns_named
from tagglm.core.formulas import parsing
from tagglm.core.formulas.conditions import Condition, parse_condition
from tagglm.core.formulas.expressions import Expression, expressions_of, reference, spelled_as
from tagglm.core.formulas.parsing import NOT_THE_RESPONSE, FormulaLike, Formulas
from tagglm.core.formulas.random_terms import take_out
from tagglm.core.formulas.rows import FittedRows, aligned, resolve_names, rows_where
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.penalty import Penalty
from tagglm.core.likelihoods.structure import RowStructure
from tagglm.core.mixed.integrated import IntegratedLikelihood
from tagglm.core.model import checks, idle
from tagglm.core.model.definition import Definition
from tagglm.core.model.external import score_changes
from tagglm.core.model.fitting import FittableModel
from tagglm.core.model.known import penalty_of, pin_exact_estimates, read_known, with_known_formulas
from tagglm.core.parameters.links import Link, get_link
from tagglm.core.predictors.design_set import DesignSet

# No effort or exposure has a logarithm as large as this.


class BaseModel(Definition, FittableModel):
    """Builds a likelihood from formulas and a table. Every model is a `tagglm.TagModel`, which extends this class."""

    #: The argument, other than ``known=``, that gave a parameter's outside estimates.
    given_in: Mapping[str, str] = {}

    def __init__(
        self,
        formula: FormulaLike,
        data: Any,
        *,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "raise",
        links: Mapping[str, str | Link] | None = None,
        known: Mapping[str, Any] | None = None,
        variables: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        given_again = {"formula": formula, "freq_weights": freq_weights, "subset": subset, "links": links} | options
        given_again |= {"known": known, "variables": variables, "missing": "drop"}
        accepted = inspect.signature(self.configure).parameters
        if "known" in accepted and known is not None:  # A user's own model may have an argument of that name.
            options["known"], known = known, None
        self.options = {
            name: copy(value) if isinstance(value, dict | list) else value for name, value in options.items()
        }
        for name in (
            options.keys() - accepted.keys() if all(p.kind is not p.VAR_KEYWORD for p in accepted.values()) else []
        ):
            choices = suggestion(name, [*accepted, "freq_weights", "subset", "missing", "links", "known"])
            raise TypeError(f'{type(self).__name__} has no argument "{name}". {choices}')
        self.configure(**options)
        frame = self.read_data(data)
        self._spell_options_as(frame)
        self.check_subset(subset, frame, variables or {})
        self.settle_defaults(partial(rows_where, frame, variables or {}, subset))
        reserved = [*self.design_variables, *([self.variant[0]] if self.variant else [])]
        freq_weights = column_named(freq_weights, frame.columns)
        frame = frame.assign(**derived) if (derived := self.derived_columns(frame)) else frame
        given, random = take_out(parsing.parse(formula), frame)
        #: The columns that tell the groups of any random effect apart.
        self.random_columns = random.columns
        defined = ChainMap(dict.fromkeys([*reserved, *self.hints]), variables or {})  # type: ignore[arg-type]
        given = {name: spelled_as(right, frame.columns, defined) for name, right in given.items()}
        self.outside_estimates = read_known(self.with_implied_estimates(known), [*frame, *self.design_variables])
        has_formula, given = set(given), with_known_formulas(given, self.outside_estimates)
        self.configure_for(given)
        given = self.implied_formulas(given) | given
        named = given.keys() - {parameter.name for parameter in self.parameters}
        self.parameters = (*self.parameters, *(p for p in self.optional if p.name in named))
        for name in given.keys() - random.sd_names.values():
            if name in self.response_columns() and name not in (p.name for p in self.parameters):
                names = quoted(p.name for p in self.parameters)
                raise DataError(f'Begin the formula with a parameter ({names}), not "{name}". {NOT_THE_RESPONSE}')
            require_choice(name, dict.fromkeys(p.name for p in (*self.parameters, *self.optional)), "parameter")
        self.parameters += tuple(random.sd_parameters())
        self.optional += tuple(random.sd_parameters())
        #: Without any random terms, for which there is a parameter such as `rate_sd` instead.
        self.formulas: Formulas = parsing.complete(given, self.parameters)
        self.links = {parameter.name: parameter.link for parameter in self.parameters}
        for name, link in (links or {}).items():
            require_choice(
                name, [key for key in self.links if key not in random.sd_names.values()], "parameter in links="
            )
            self.links[name] = get_link(link)

        keys = [*random.columns, *(key for estimate in self.outside_estimates for key in estimate.keys)]
        expressions = [*expressions_of(self.formulas), *(Expression(reference(name)) for name in keys)]
        self.covariates, vectors, self.variables = resolve_names(
            expressions, frame, variables or {}, reserved, self.hints
        )
        conditions = self._parse_conditions(frame, vectors, ChainMap(vectors, defined))
        tested, more_vectors, more_variables = resolve_names(
            conditions.values(), frame.assign(**vectors) if conditions else frame, variables or {}, [], {}
        )
        vectors, self.variables = vectors | more_vectors, self.variables | more_variables
        if circular := [name for name in (*self.covariates, *tested) if name in self.response_columns()]:
            raise DataError(f'"{circular[0]}" is the response, so it cannot also be a covariate. Remove that term.')
        self.weights_column = freq_weights
        if not isinstance(freq_weights, str | None):
            self.weights_column = "freq_weights"
            vectors["freq_weights"] = aligned(freq_weights, frame.index, "freq_weights")
        read = [*self.response_columns(), *self.inputs.values(), *self.other_columns()]
        used = [
            name for name in dict.fromkeys([*read, *self.covariates, *tested, self.weights_column]) if name is not None
        ]
        # `assign` makes a copy, so that later changes to the user's table do not reach the fit.
        whole, always_needed = frame.assign(**vectors), {*read, *tested, *keys, self.weights_column}
        only_in_formulas = [name for name in self.covariates if name not in always_needed and not self.design_variables]
        gaps = idle.idle_cells(frame, only_in_formulas, lambda full: rebuild(type(self), given_again | {"data": full}))
        self._rows = FittedRows(idle.filled(whole, gaps) if gaps else whole, used, subset, missing, variables or {})
        #: The position of each fitted row in the table given. Any rows that the model adds come after them.
        self.positions = self._rows.positions
        self.is_subset = subset is not None
        #: For each column, the fitted rows in which it is missing and not needed. `design_frame` has a usual value.
        self.filled_in = {name: np.flatnonzero(rows[self.positions]) for name, rows in gaps.items()}
        table = self._rows.table = self.add_implied_rows(self._rows.table, frame, used)
        #: The rows that are fitted, with all of their columns.
        self.frame = table.frame
        #: Outcomes by rows, before weights.
        self.counts = self.read_counts(table)
        self.freq_weights = None if self.weights_column is None else table.non_negative(self.weights_column)
        self.weighted_counts = self.counts if self.freq_weights is None else self.counts * self.freq_weights
        if not self.weighted_counts.sum():
            raise DataError("There are no fish to fit: every count or weight is zero.")
        self.conditions = {name: Condition(name, e, table, self.variables) for name, e in conditions.items()}
        self.input_values = self.read_inputs(table) | self.read_conditions(table)
        #: How the fitted rows depend on one another.
        self.structure = self.row_structure(table)
        self.fish = self.structure.fish(self.weighted_counts)
        #: The counts that residuals describe, and the number of times that each row is repeated, if any is.
        self.row_counts, self.repeats = self.structure.split_weights(self.counts, self.freq_weights)
        self.prepare()
        scaled = {parameter.name: parameter.scales for parameter in self.parameters if parameter.scales}
        design_table, design_fish, design_inputs = self.design_rows(table)
        #: The rows on which formulas are evaluated, and the fish that each stands for. Usually they are `frame`.
        self.design_frame, self.design_fish = design_table.frame, design_fish
        operands = {name for expression in expressions for name in expression.operands}
        self.covariates += [name for name in self.design_variables if name in operands]
        scopes, occupied = self.rows_in_scope(design_inputs), design_fish > 0
        self.designs = DesignSet(
            self.formulas, self.links, design_table, self.variables, self.variant, occupied, scaled, scopes, random
        )
        checks.refuse_huge_offsets(self)
        pin_exact_estimates(self, has_formula)
        self.check_designs()
        self.likelihood = self.likelihood_of(self.input_values)
        checks.check_log_weights(self)
        checks.refuse_impossible(self, table)
        if gaps:
            self.frame = idle.emptied(self.frame, self.filled_in)
            self._rows.table = Table(self.frame)

        super().__init__(self.structure.response(self.weighted_counts), hasconst=False)
        self.data.xnames = self.designs.names
        self.nparams = len(self.designs.names)
        self.nobs = int(total) if (total := self.likelihood.nobs).is_integer() else total
        self.df_model = self.likelihood.coordinates.rank
        self.df_resid = self.nobs - self.df_model

    @classmethod
    def from_formula(cls, formula: FormulaLike, data: Any, subset: Any = None, **arguments: Any) -> Self:
        """Build a model from formulas and a table.

        Parameters
        ----------
        formula : str, list or dict
            ``name ~ terms`` or ``name = value`` for any parameters, joined by ``;`` or new lines. Terms are
            patsy's, with the caller's variables in scope; or a random intercept such as ``(1 | tagger)``; or
            ``offset(x)``, which adds x to the linear predictor with no coefficient.
            A parameter that is not named gets ``~ 1``, unless the model fixes it by default, as most do `initial`.
        data : DataFrame or dict of columns
        subset : mask, row labels or a condition, optional
            The rows to fit, as in ``"gear != 'gillnet' and length > 40"``.
        freq_weights : column name or array, optional
            How many times each row occurred.
        missing : {"raise", "drop"}
            "drop" leaves a row with a missing value out of every formula, with a warning.
        links : dict, optional
            Another link for a parameter: "logit", "log", "probit", "cloglog" or "identity".
        variables : dict, optional
            The variables that formulas may use besides the columns. By default they are the caller's own.
        known : dict, optional
            Outside estimates of some parameters. Each is a number; or a dict of "estimate" and "se"; or a table of
            those, with the columns that they depend on. They enter the fit and its intervals, but not `llf`.
        **arguments
            The model's own: see its class.
        """
        caller = sys._getframe(1 + arguments.pop("eval_env", 0))
        arguments.setdefault("variables", ChainMap(dict(caller.f_locals), caller.f_globals))
        return cls(formula, data, subset=subset, **arguments)

    def _spell_options_as(self, frame: pd.DataFrame) -> None:
        """Respell any argument that differs from a column's name only in case or spaces, and configure again."""
        named = [*self.response_columns(), *self.inputs.values(), *self.other_columns()]
        if meant := [column for name in named if (column := column_named(name, frame.columns)) != name]:
            self.options = {name: columns_named(value, meant) for name, value in self.options.items()}
            self.configure(**self.options)

    def check_subset(self, subset: Any, frame: pd.DataFrame, variables: Mapping[str, Any]) -> None:
        """Raise if `subset` picks rows in a way that would bias the model."""

    def row_structure(self, table: Table) -> RowStructure:
        """Describe how the fitted rows depend on one another."""
        return self.likelihood_class().structure_class(self.input_values, len(table))

    def design_rows(self, table: Table) -> tuple[Table, Array, Mapping[str, Array]]:
        """Give the rows on which formulas are evaluated, with the fish and the inputs of each."""
        return table, self.fish, self.input_values

    def design_frame_with(self, columns: Collection[Any]) -> pd.DataFrame | None:
        """Give `design_frame` with some columns that another model uses, or None if its rows do not settle them."""
        return self.design_frame if set(columns) <= set(self.design_frame) else None

    def counted_fish(self) -> Array:
        """Give the fish that tables and plots count for each row of `design_frame`."""
        return self.weighted_counts.sum(axis=0)

    def plain_likelihood(self, inputs: Mapping[str, Array], groups: Array | None) -> Likelihood:
        """Build the likelihood without its random effects, whose `groups` are numbered, or its outside estimates."""
        predictors = self.designs.predictors(None, inputs, groups=groups)
        return self.likelihood_class()(predictors, self.log_weights, self.weighted_counts, self._starts, self.kink())

    def penalty_for(self, plain: Likelihood) -> Penalty:
        """Give the penalty that carries the outside estimates into a likelihood."""
        return penalty_of(self, plain.predictors, plain.coordinates.rank)

    def likelihood_of(self, inputs: Mapping[str, Array]) -> Likelihood:
        """Build the likelihood of the fitted rows with these inputs."""
        designs, grouping = self.designs, self.designs.grouping
        plain = self.plain_likelihood(inputs, None if grouping is None else grouping.codes)
        plain.penalty = self.penalty_for(plain)
        if grouping is None:
            return plain
        return IntegratedLikelihood(plain, designs.random.sd_names, designs.fixed, len(grouping))

    def inherited_scores(self, theta: Array) -> Array:
        """Give the change in the score for one standard error of each independent source of `external_input`."""
        external = self.external_input()
        if external is None or not external.cov_root.any():
            return np.zeros((len(theta), 0))
        return score_changes(self, external, theta)

    def with_inherited_errors(self, rng: np.random.Generator) -> Likelihood:
        """Give the likelihood for one bootstrap replicate, with every outside estimate drawn from its uncertainty."""
        external, likelihood = self.external_input(), self.likelihood
        if external is not None and external.cov_root.size:
            likelihood = self.likelihood_of(self.input_values | {external.name: external.draw(rng)})
        penalty = self.likelihood.penalty
        return likelihood.with_penalty(penalty.redrawn(rng)) if len(penalty.targets) else likelihood

    def _starts(self, counts: Array, inputs: Mapping[str, Array]) -> list[dict[str, Any]]:
        starts = self.starts(counts, inputs)
        sds = {
            sd_name: 0.5 * (self.links[name].unit(starts[0][name]) if self.links[name].name == "identity" else 1.0)
            for name, sd_name in self.designs.random.sd_names.items()
        }
        return [sds | dict(start) for start in starts]

    def _parse_conditions(self, frame: pd.DataFrame, vectors: dict[str, Any], defined: Any) -> dict[str, Expression]:
        """Parse the arguments that pick rows. One that is given as a mask joins `vectors`, to become a column."""
        conditions = {}
        for name in self.condition_arguments:
            given = mask = self.options.get(name)
            if not isinstance(given, str | None):
                given = self.options[name] = f"{name}_rows"
                vectors[given] = aligned(mask, frame.index, f"{name}=")
            if given is not None:
                conditions[name] = parse_condition(name, given, frame.columns).spelled_as(frame.columns, defined)
        return conditions

    def rows_in_scope(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Mark, for each parameter that applies only to some rows, the rows that it applies to."""
        return {name: inputs[key] == holds for name, (key, holds) in self.scopes.items() if key in inputs}

    def group_codes(self, groups: Any) -> Array:
        """Number the group of each fitted row, given the names of columns or a label for each row."""
        return self._rows.group_codes(groups)

    @property
    def formula(self) -> str:
        """Every parameter's formula or fixed value, in one line."""
        defaults = {parameter.name: parameter.default for parameter in self.parameters}
        defaults |= dict.fromkeys(self.designs.random.sd_names.values())
        return parsing.describe({name: f for name, f in self.written().items() if f != defaults[name]})

    def written(self, changes: Formulas | None = None) -> Formulas:
        """Give the formulas as a user would write them, with any random terms and any changes to the other terms."""
        return self.designs.random.put_back(self.formulas | (changes or {}), self.designs.scaled)

    @property
    def endog_names(self) -> str:
        return ", ".join(str(name) for name in self.response_columns())

    # Copies.

    def arguments(self) -> dict[str, Any]:
        """Give the arguments that would build this model again."""
        links = {p.name: self.links[p.name] for p in self.parameters if self.links[p.name].name != p.link.name}
        shared = {"freq_weights": self.weights_column, "links": links, "variables": self.variables}
        if self.outside_estimates:
            shared["known"] = {estimate.parameter: estimate.columns() for estimate in self.outside_estimates}
        return {"formula": self.written(), "data": self.frame, **shared, **self.options}

    def unknown_rows(self, parameters: Collection[str]) -> Array:
        """Mark the fitted rows in which these parameters depend on a value that was missing and not needed."""
        columns = {x for name in parameters if name in self.designs for x in self.designs[name].columns}
        rows = np.zeros(len(self.design_frame), dtype=bool)
        for name in columns & self.filled_in.keys():
            rows[self.filled_in[name]] = True
        return rows

    def rebuilt(self, **changes: Any) -> Self:
        """Build the model again with some of its arguments changed, and without repeating its warnings."""
        return rebuild(type(self), self.arguments() | changes)

    def with_formulas(self, changes: Formulas, **columns: Any) -> Self:
        """Build the model again on its rows, with other formulas for some parameters and perhaps more columns."""
        return self.rebuilt(formula=self.written(changes), data=self.frame.assign(**columns))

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
