"""What a model says about itself. Only `configure` and `log_weights` must be written."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table, as_frame
from tagglm.core.formulas.conditions import Condition
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.structure import PooledCells, RowStructure
from tagglm.core.model.external import ExternalInput
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.parameters.links import LOGIT, Link, Parameter
from tagglm.core.parameters.quantities import Contrast, Kink, MortalityRows, Quantity, Reduction
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.design_set import DesignSet

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel


class Definition:
    """The hooks through which a model describes itself. A subclass of `TagModel` overrides those that it needs."""

    #: What `configure` sets. `outcomes` maps each outcome to its column of counts, or to None if it has none. `inputs`
    #: maps a name that `log_weights` reads to its column, and `variant` is a formula variable that no column holds,
    #: with its levels.
    parameters: tuple[Parameter, ...] = ()
    outcomes: Mapping[str, Any]
    inputs: Mapping[str, Any] = {}
    variant: tuple[str, tuple[str, ...]] | None = None
    #: Formula variables that no column of the data holds, because `design_rows` supplies them.
    design_variables: tuple[str, ...] = ()
    #: The unit of the input "time", if there is one and it is known.
    time_unit: str | None = None
    #: What to say of a name that a formula cannot use with these arguments.
    hints: Mapping[str, str] = {}
    #: The model's arguments that pick rows by a condition. Each that is given becomes an input of 1s and 0s.
    condition_arguments: tuple[str, ...] = ()
    #: For a parameter that applies only to some rows: a condition, and whether it holds in those.
    scopes: Mapping[str, tuple[str, bool]] = {}
    #: What `predict` gives for such a parameter in the other rows, on its natural scale.
    out_of_scope: Mapping[str, float] = {}
    #: What `dispersion` estimates unless told otherwise.
    dispersion_method = "pearson"
    #: Parameters that the model has only if a formula names them. At its default, each changes nothing.
    optional: tuple[Parameter, ...] = ()
    #: Whether the study fixed each row's number of fish, so that a bootstrap must keep it.
    fixed_totals = False
    #: The column whose groups ``cov_type="cluster"`` takes as its clusters, unless it is given others.
    cluster_column: Any = None
    #: Parameters with a coefficient for each month or fishery, many of which may rightly be zero. Those zeros do not
    #: widen the intervals of mortality, and `estimates` gives these parameters Wald intervals unless told otherwise.
    sparse_parameters: tuple[str, ...] = ()
    #: What the summary calls the source of `external_input`.
    inherits_from = "the estimates that the model takes as known"

    # Set by `BaseModel`.
    options: dict[str, Any]
    links: dict[str, Link]
    covariates: list[str]
    conditions: dict[str, Condition]
    fish: Array
    weights_column: Any
    structure: RowStructure
    designs: DesignSet
    likelihood: Likelihood

    def configure(self, *args: Any, **options: Any) -> None:
        """Set `parameters`, `outcomes` and any `inputs` from the model's own arguments."""
        raise NotImplementedError

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        """Give the logarithm of each outcome's probability in each row, up to a term that all outcomes share."""
        raise NotImplementedError

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        """Give sets of starting values for the parameters, on their natural scale. The first must be moderate."""
        return [{p.name: p.link.backward(0.0) for p in self.parameters}]

    def read_data(self, data: Any) -> pd.DataFrame:
        """Turn what the user gave as data into a table."""
        return as_frame(data)

    def settle_defaults(self, chosen_rows: Callable[..., pd.DataFrame]) -> None:
        """Fill in arguments whose defaults depend on the data.

        `chosen_rows()` gives the rows of ``subset=``, and given a condition, those of them that meet it.
        """

    def with_implied_estimates(self, known: Any) -> Any:
        """Add to ``known=`` any outside estimates that the model's own arguments give."""
        return known

    def configure_for(self, given: Formulas) -> None:
        """Finish what `configure` began, if the model's parameters depend on the formulas that the user gave."""

    def implied_formulas(self, given: Formulas) -> Formulas:
        """Give formulas for parameters that the user did not name, if they follow from the formulas given."""
        return {}

    def derived_columns(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Work out further columns that formulas may use, such as age from release age and years at liberty."""
        return {}

    def add_implied_rows(self, table: Table, given: pd.DataFrame, needed: Sequence[Any]) -> Table:
        """Append rows that the data imply but omit, such as years with no returns.

        `table` has the rows chosen for the fit, `given` has all the user's rows, and `needed` lists the columns that a
        new row must have.
        """
        return table

    def response_columns(self) -> list[Any]:
        """List the columns that `read_counts` reads."""
        return [name for name in self.outcomes.values() if name is not None]

    def read_counts(self, table: Table) -> Array:
        """Count the fish with each outcome, as an array of outcomes by rows."""
        return np.array([table.counts(name) for name in self.outcomes.values()])

    def write_counts(self, frame: pd.DataFrame, counts: Array) -> None:
        """Record simulated counts in a table, in the form that `read_counts` reads."""
        for name, values in zip(self.outcomes.values(), counts, strict=True):
            if name is not None:
                frame[name] = values.astype(np.int64)

    def read_inputs(self, table: Table) -> dict[str, Array]:
        """Read the inputs of `log_weights` from the fitted rows or from new ones."""
        return {key: table.non_negative(name) for key, name in self.inputs.items()}

    def other_columns(self) -> list[Any]:
        """List the columns that `read_inputs` reads besides those in `inputs`."""
        return []

    def inputs_for(self, which: str, table: Table) -> dict[str, Array]:
        """Read the inputs that one of the `quantities` needs, which may be fewer than the likelihood needs."""
        return self.read_inputs(table) | self.read_conditions(table) if self.quantities()[which].needs_inputs else {}

    def read_conditions(self, table: Table, required: bool = True) -> dict[str, Array]:
        """Evaluate the conditions as inputs. Unless they are `required`, leave out any whose columns are absent."""
        known = [name for name, one in self.conditions.items() if required or set(one.columns) <= set(table.frame)]
        return {name: self.conditions[name].holds(table) for name in known}

    def described_columns(self) -> list[Any]:
        """List the columns that residuals are listed and plotted against."""
        return list(dict.fromkeys([*self.inputs.values(), *self.covariates]))

    def prepare(self) -> None:
        """Check or settle whatever depends on the fitted rows, before the designs are built."""

    def likelihood_class(self) -> type[Likelihood]:
        """Choose the kind of likelihood, which says how the rows and their fish depend on one another."""
        return Likelihood

    def external_input(self) -> ExternalInput | None:
        """Describe an input that comes from another fit, so that its errors enter standard errors and bootstraps."""
        return None

    def kink(self) -> Kink | None:
        """Name any parameter in which the likelihood has corners, such as a change point, so that it is scanned."""
        return None

    def check_designs(self) -> None:
        """Warn of formulas that are valid but unwise."""

    def explain_impossible(self, rows: Array) -> str:
        """Give the remedy for rows whose outcome has no probability under any coefficients."""
        return "Correct those rows, or free a parameter that is fixed."

    def explain_outcomes(self) -> str:
        """Give the remedy for two fits that cannot be compared because their outcomes differ."""
        return "Tell the tags apart, or use a permanent mark, in both or neither."

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        """Say what the study lacks, if that is why some coefficients of these parameters cannot be estimated."""
        yield from ()

    def explain_ridge(self) -> str:
        """Say why other values may fit equally well, when `explain_unidentified` gives no reason."""
        return (
            "Other values fit equally well: a group may have too few distinct rows, or another parameter may be at a "
            "boundary that leaves this one no effect. Simplify the formula, or fix a parameter."
        )

    def explain_doubts(self, optimum: Optimum) -> Iterator[tuple[str, type[Warning]]]:
        """Give any warnings of the model's own about the estimates that a fit reached, each with its category."""
        yield from ()

    def quantities(self) -> dict[str, Quantity]:
        """Give everything that the model can predict, by name. The first is the default of `predict`."""

        def log_odds(values: Values, inputs: Mapping[str, Array]) -> list[Any]:
            weights = self.likelihood.log_weights(values, inputs)
            return [weight - _log_sum(weights[:k] + weights[k + 1 :]) for k, weight in enumerate(weights)]

        def linear(name: str, values: Values, inputs: Mapping[str, Array]) -> Any:
            if name not in self.scopes or name not in self.out_of_scope:
                return values.linear(name)
            condition, holds = self.scopes[name]
            elsewhere = self.links[name].forward(self.out_of_scope[name])
            return np.where(inputs.get(condition, holds) == holds, values.linear(name), elsewhere)

        every = Quantity(log_odds, LOGIT, list(self.links), labels=list(self.outcomes))
        each = {name: Quantity(partial(linear, name), link, [name], False, True) for name, link in self.links.items()}
        return {"probabilities": every} | each

    def mortality_rows(self, by: Sequence[Any]) -> MortalityRows:
        """Lay out the rates from which `mortality` is worked out, with the columns `by`."""
        raise DataError(f"{type(self).__name__} does not estimate mortality. Use ProgrammeModel or HoenigModel.")

    def pooled_cells(self, by: Sequence[Any], bins: int) -> PooledCells | None:
        """Pool the outcomes into cells by some columns, if the model's rows are too small to have residuals."""
        return None

    def contrasts(self) -> list[Contrast]:
        """Split a row's outcomes into independent binomials, each of which gets a residual."""
        names = list(self.outcomes)
        return [Contrast(name, names[k:]) for k, name in enumerate(names[:-1])]

    def conditional_contrasts(self) -> list[Contrast]:
        """Give the binomials that "conditional" residuals describe, which need not be independent."""
        return self.contrasts()

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        """List the ways in which this model becomes a simpler one, for `lr_test`. There are none if it cannot."""
        return [Reduction()] if type(simpler) is type(self) and simpler.options == self.options else []

    def form_name(self) -> str:
        """Name the form of the model, for the message that says that two models are not nested."""
        return type(self).__name__

    def binned_parameter(self) -> str:
        """Name the parameter that `lack_of_fit` lets vary between bins."""
        return next(iter(self.designs), self.parameters[0].name)

    def notes(self) -> Iterator[str]:
        """Give further sentences for the foot of the summary."""
        yield from ()

    def details(self) -> dict[str, str]:
        """Give further lines for the head of the summary, by their titles."""
        return {}


def _log_sum(logs: Sequence[Any]) -> Any:
    return logs[0] if len(logs) == 1 else np.logaddexp(logs[0], _log_sum(logs[1:]))
