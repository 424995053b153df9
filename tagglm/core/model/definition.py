"""What a model says about itself. Only `configure` and `log_weights` must be written."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.table import Table
from tagglm.core.formulas.conditions import Condition
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.structure import RowStructure
from tagglm.core.model.external import ExternalInput
from tagglm.core.parameters.links import LOGIT, Link, Parameter
from tagglm.core.parameters.quantities import Contrast, Kink, Quantity, Reduction
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.design_set import DesignSet

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel


class Definition:
    """The half of `BaseModel` that a subclass writes."""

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
    #: The model's arguments that pick rows by a condition. Each that is given becomes an input of 1s and 0s.
    condition_arguments: tuple[str, ...] = ()
    #: For a parameter that applies only to some rows: a condition, and whether it holds in those.
    scopes: Mapping[str, tuple[str, bool]] = {}
    #: What `dispersion` estimates unless told otherwise.
    dispersion_method = "pearson"
    #: Parameters that the model has only if a formula names them. At its default, each changes nothing.
    optional: tuple[Parameter, ...] = ()
    #: Whether the study fixed each row's number of fish, so that a bootstrap must keep it.
    fixed_totals = False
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
        """The logarithm of each outcome's probability, up to a term that all share."""
        raise NotImplementedError

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        """Natural values from which to fit. The first set must be moderate."""
        return [{p.name: p.link.backward(0.0) for p in self.parameters}]

    def configure_for(self, given: Formulas) -> None:
        """Finish what `configure` began, if the model's parameters depend on the formulas that the user gave."""

    def implied_formulas(self, given: Formulas) -> Formulas:
        """Formulas for parameters that the user does not name, if they follow from those `given`."""
        return {}

    def derived_columns(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Columns for formulas that the model works out from the table's own."""
        return {}

    def add_implied_rows(self, table: Table, given: pd.DataFrame, needed: Sequence[Any]) -> Table:
        """The chosen rows of the `given` table, followed by any that it leaves unsaid, with the `needed` columns."""
        return table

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

    def other_columns(self) -> list[Any]:
        """The columns that `read_inputs` reads besides those in `inputs`."""
        return []

    def inputs_for(self, which: str, table: Table) -> dict[str, Array]:
        """The inputs that one of `quantities` needs, if that is fewer than all."""
        return self.read_inputs(table) | self.read_conditions(table) if self.quantities()[which].needs_inputs else {}

    def read_conditions(self, table: Table, required: bool = True) -> dict[str, Array]:
        """The conditions, as inputs. One that is not `required` is left out if the table lacks its columns."""
        known = [name for name, one in self.conditions.items() if required or set(one.columns) <= set(table.frame)]
        return {name: self.conditions[name].holds(table) for name in known}

    def described_columns(self) -> list[Any]:
        """The columns that residuals are listed and plotted against."""
        return list(dict.fromkeys([*self.inputs.values(), *self.covariates]))

    def prepare(self) -> None:
        """Check or settle whatever depends on the fitted rows, before the designs are built."""

    def likelihood_class(self) -> type[Likelihood]:
        """How the outcomes of a row's fish are distributed, given their probabilities."""
        return Likelihood

    def external_input(self) -> ExternalInput | None:
        """Describe an input that comes from another fit, so that its errors enter standard errors and bootstraps."""
        return None

    def kink(self) -> Kink | None:
        """A parameter that must be scanned, because the likelihood has corners in it."""
        return None

    def check_designs(self) -> None:
        """Warn of formulas that are valid but unwise."""

    def explain_impossible(self, rows: Array) -> str:
        """The remedy for rows whose outcome has no probability under any coefficients."""
        return "Correct those rows, or free a parameter that is fixed."

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        """What the study lacks, if that is why some coefficients of these parameters cannot be estimated."""
        yield from ()

    def explain_ridge(self) -> str:
        """Say why other values may fit equally well, when `explain_unidentified` gives no reason."""
        return (
            "Other values fit equally well: a group may have too few distinct rows, or another parameter may be at a "
            "boundary that leaves this one no effect. Simplify the formula, or fix a parameter."
        )

    def explain_doubts(self, theta: Array) -> Iterator[str]:
        """Give any warnings of the model's own about the estimates that a fit reached."""
        yield from ()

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

    def conditional_contrasts(self) -> list[Contrast]:
        """The pieces that "conditional" residuals describe, which need not be independent."""
        return self.contrasts()

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        """The ways in which this model's structure becomes that of another; none if it cannot."""
        return [Reduction()] if type(simpler) is type(self) and simpler.options == self.options else []

    def form_name(self) -> str:
        """Name the form of the model, for the message that says that two models are not nested."""
        return type(self).__name__

    def binned_parameter(self) -> str:
        """The parameter that `lack_of_fit` lets vary between bins."""
        return next(iter(self.designs), self.parameters[0].name)

    def details(self) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}


def _log_sum(logs: Sequence[Any]) -> Any:
    return logs[0] if len(logs) == 1 else np.logaddexp(logs[0], _log_sum(logs[1:]))
