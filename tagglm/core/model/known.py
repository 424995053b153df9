"""The argument ``known=``: outside estimates of a model's parameters, either exact or with a standard error."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import is_within
from tagglm.core.data.errors import DataError, DataWarning, listed, quoted, warn, within
from tagglm.core.data.table import Table, as_frame, column_named, level_positions
from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.likelihoods.penalty import Penalty
from tagglm.core.optimise.newton import NewtonOptions
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.optimise.scan import maximise
from tagglm.core.parameters.jet import Jet
from tagglm.core.predictors.linear import Predictors

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel

# On the link scale, an exact value of 0 or 1 is held this far out.
_FURTHEST = 40.0
# The data and an outside estimate conflict if they differ by so many standard errors, which has a chance of 0.001.
_CONFLICT = 3.3
_EXAMPLE = '{"natural": {"estimate": 0.2, "se": 0.03}}'
_NOT_KEYS = ("estimate", "se", "lower", "upper", "at_boundary", "parameter")


class OutsideEstimate(NamedTuple):
    """What is known of one parameter: estimates with their errors, and for each its value of every column in `keys`."""

    parameter: str
    keys: dict[Any, list[Any]]
    estimate: list[float]
    se: list[float]

    def columns(self) -> dict[Any, list[Any]]:
        """Give the estimates as a plain table, which `read_known` reads back."""
        return self.keys | {"estimate": self.estimate, "se": self.se}

    def formula(self) -> str | float:
        """Give the formula that the parameter has if the user gives none: a coefficient for each estimate."""
        if self.keys:
            return "0 + " + ":".join(f"C({reference(key)})" for key in self.keys)
        return "1" if any(self.se) else self.estimate[0]

    def describe(self) -> str:
        """Write the sentence that a summary has for these estimates."""
        if not self.keys:
            error = f"with a standard error of {self.se[0]:.4g}" if self.se[0] else "and taken as exact"
            return f"From outside, {self.parameter} is given as {self.estimate[0]:.4g}, {error}."
        span = f"{min(self.estimate):.4g} to {max(self.estimate):.4g}"
        error = "with standard errors" if any(self.se) else "and taken as exact"
        return f"From outside, {self.parameter} is given by {listed(self.keys)} ({span}), {error}."

    def places(self, table: Table) -> Array:
        """Find the estimate that applies to each row of a table, or -1 if none does."""
        places = np.full(len(table), -1)
        codes = {key: (table.levels(key)[0], level_positions(v, table.levels(key)[1])) for key, v in self.keys.items()}
        for i in range(len(self.estimate)):
            matches = [(of_rows == wanted[i]) & (of_rows >= 0) for of_rows, wanted in codes.values()]
            places[np.logical_and.reduce([np.ones(len(table), dtype=bool), *matches])] = i
        return places


def read_known(known: Any, columns: Collection[Any]) -> list[OutsideEstimate]:
    """Check ``known=``. The `columns` are those that a formula may use, by which a table may give its estimates."""
    if not isinstance(known, Mapping | None):
        raise DataError(f"known= must be a dict by parameter, as in {_EXAMPLE}.")
    estimates = []
    for name, given in (known or {}).items():
        with within(f'known["{name}"]'):
            estimates.append(_read_one(name, given, columns))
    return estimates


def _read_one(name: str, given: Any, columns: Collection[Any]) -> OutsideEstimate:
    if isinstance(given, Real):
        given = {"estimate": given}
    if isinstance(given, pd.Series) and "estimate" not in given and given.index.name is not None:
        given = given.rename("estimate").reset_index()
    if not isinstance(given, Mapping | pd.DataFrame | pd.Series) or "estimate" not in given:
        raise DataError(
            'Give a number; or "estimate" and "se"; or a table of those with the columns that they depend on, as in '
            '{"age": [1, 2], "estimate": [0.4, 0.3]}.'
        )
    if isinstance(given, Mapping) and len({len(v) for v in given.values() if np.ndim(v)}) > 1:
        raise DataError("The columns differ in length. Give each a value for every row.")
    frame = as_frame(given)
    table = Table(frame[frame["parameter"] == name] if "parameter" in frame else frame)
    if not len(table):
        raise DataError("There are no rows for this parameter.")
    others = [key for key in table.frame if key not in _NOT_KEYS and not table.missing(key).all()]
    keys = {column: key for key in others if (column := column_named(key, columns)) in columns}
    unused = [key for key in others if key not in keys.values()]
    if np.bincount(groups := table.groups(list(keys.values()))).max() > 1:
        remedy = f"The model has no column {quoted(unused)}: rename it." if unused else "Keep one row for each."
        raise DataError(f"{table.rows(np.bincount(groups)[groups] > 1)} apply to the same fish.\n{remedy}")
    if "se" not in table.frame and (unused or "lower" in table.frame):
        warn(f'known["{name}"] has no column "se", so its estimates are taken as exact.', DataWarning)
    if "se" in table.frame:
        table.require_present("se", "Give a standard error, or 0 if the estimate is to be taken as exact.")
    se = table.non_negative("se") if "se" in table.frame else np.zeros(len(table))
    values = {column: table.column(key).tolist() for column, key in keys.items()}
    return OutsideEstimate(name, values, table.numbers("estimate").tolist(), se.tolist())


def with_known_formulas(given: Formulas, estimates: Sequence[OutsideEstimate]) -> Formulas:
    """Give a formula to each known parameter that has none, and raise if a formula fixes it at another value."""
    for estimate in estimates:
        if not isinstance(value := given.get(estimate.parameter, ""), str) and value != estimate.formula():
            raise DataError(f"{estimate.parameter} is both fixed in the formula and given in known=. Keep one.")
    return {estimate.parameter: estimate.formula() for estimate in estimates} | given


def uncertain_estimates(model: BaseModel) -> dict[str, OutsideEstimate]:
    """Give a model's outside estimates that have errors, by parameter."""
    return {estimate.parameter: estimate for estimate in model.outside_estimates if any(estimate.se)}


def mean_predictor(predictors: Predictors, name: str, fish: Array) -> tuple[Array, float]:
    """Give the row of a parameter's design, and its offset, averaged over some fish of each of the table's rows."""
    shares, slots = np.bincount(predictors.inverse, fish / fish.sum(), predictors.size), predictors.of(name)
    row = np.mean([predictors.transposed_times(slot, shares) for slot in slots], axis=0)
    return row, float(np.mean([np.sum(shares * predictors.offset(slot)) for slot in slots]))


def _on_link_scale(model: BaseModel, estimate: OutsideEstimate, exact: bool) -> Iterator[tuple[Array, float, float]]:
    """For each exact estimate, or each uncertain one: the fish of each row that it applies to, its value and its se."""
    name, link = estimate.parameter, model.links[estimate.parameter]
    fish = model.design_fish * model.designs.scopes.get(name, True)
    places = estimate.places(Table(model.design_frame))
    for i, (value, se) in enumerate(zip(estimate.estimate, estimate.se, strict=True)):
        if (se == 0) == exact and (fish * (places == i)).any():
            eta = float(
                np.clip(link.forward(np.float64(value)), -_FURTHEST, _FURTHEST) if link.name != "identity" else value
            )
            yield fish * (places == i), eta, se and se / float(link.jet(Jet(np.float64(eta), {0: 1.0})).first[0])


def _check(model: BaseModel, estimate: OutsideEstimate, has_formula: bool) -> None:
    name, table = estimate.parameter, Table(model.design_frame)
    argument = model.given_in.get(name, f'known["{name}"]')
    low, high = next(parameter.link.bounds for parameter in model.parameters if parameter.name == name)
    for value, se in zip(estimate.estimate, estimate.se, strict=True):
        if not low <= value <= high:
            raise DataError(f"{argument} has the estimate {value:g}, and {name} must lie from {low:g} to {high:g}.")
        if se and value in (low, high):
            raise DataError(
                f"{argument} has an estimate of {value:g} with a standard error, but its errors could go only one "
                "way. Give a value a little inside the limit, or an se of 0."
            )
    places, used = estimate.places(table), model.design_fish * model.designs.scopes.get(name, True) > 0
    if (lacking := used & (places < 0)).any() and (not has_formula or lacking[used].all()):
        named = table.cases(estimate.keys, lacking)
        raise DataError(
            f"{argument} has no estimate for {named}.\nAdd a row for each. Or, to estimate those from the data, "
            f'add "{name} ~ {estimate.formula()}" to the formula.'
        )
    for key, values in estimate.keys.items():
        if not table.is_numeric(key) and (
            absent := [x for x in values if level_positions([x], table.levels(key)[1])[0] < 0]
        ):
            warn(f"{argument} has rows for the {key} {quoted(absent)}, which no fish has.", DataWarning)
    covered = used & (places >= 0)
    if varying := [
        column
        for column in model.designs[name].columns
        if not is_within(places[covered], table.levels(column)[0][covered] + 1)
    ]:
        warn(
            f"The formula lets {name} vary with {quoted(varying)}, so {argument} is taken as its average "
            f"on the {model.links[name].name} scale, and the data must settle the differences. If the value holds for "
            f"every fish, leave out that formula. If each group has its own, give a table by {quoted(varying)}.",
            DataWarning,
        )


def pin_exact_estimates(model: BaseModel, named: Collection[str]) -> None:
    """Check the outside estimates, and take each exact one out of the coefficients. Formulas were `named` for some."""
    for estimate in (estimate for estimate in model.outside_estimates if estimate.parameter in model.designs):
        name = estimate.parameter
        _check(model, estimate, name in named)
        for fish, eta, _ in _on_link_scale(model, estimate, exact=True):
            row, offset = mean_predictor(model.designs.predictors(None, {}, [name]), name, fish)
            if not model.designs[name].pin(row, eta - offset) and abs(eta - offset) > 1e-8:
                raise DataError(
                    f'"{name} ~ {model.formulas[name]}" cannot take all the exact values in known=. '
                    "Leave that formula out, or give the values standard errors."
                )


def penalty_of(model: BaseModel, predictors: Predictors, rank: int) -> Penalty:
    """Make the penalty for the outside estimates that have errors. They are taken as normal on the link scale."""
    penalty = Penalty.none(rank)
    for name, estimate in uncertain_estimates(model).items():
        for fish, eta, se in _on_link_scale(model, estimate, exact=False):
            penalty = penalty.joined(penalty_on(predictors, rank, name, fish, eta, se))
    return penalty


def conflicts(model: BaseModel, optimum: Optimum) -> Iterator[str]:
    """Write a warning for each parameter whose outside estimates disagree with what the data alone would give."""
    penalty, uncertain = optimum.likelihood.penalty, uncertain_estimates(model)
    names = np.array([name for name in uncertain for _ in _on_link_scale(model, uncertain[name], exact=False)])
    rows, targets = penalty.rows[: len(names)], penalty.targets[: len(names)]
    # As in a regression, a residual has the variance of its observation less the variance of its fitted value.
    variance = np.maximum(1 - np.sum((rows @ optimum.cov_root) ** 2, axis=1), 1e-3)
    z = (rows @ optimum.theta - targets) / np.sqrt(variance)
    if not (np.abs(z) > _CONFLICT).any():
        return
    # Near a boundary that variance is too small, so a fit without the outside estimates must confirm the conflict.
    alone = optimum.likelihood.with_penalty(Penalty(*(part[len(names) :] for part in penalty)))
    gain = maximise(alone, [optimum.theta], NewtonOptions(30, 1e-3, rough=True)).value - optimum.objective
    if not 2 * gain > _CONFLICT**2:
        return
    for name in dict.fromkeys(names[np.abs(z) > _CONFLICT]):
        worst = max(z[names == name], key=abs)
        size = min(abs(worst), np.sqrt(2 * gain))
        yield (
            f"The data put {name} {'above' if worst > 0 else 'below'} its outside estimate, by {size:.1f} "
            "standard errors, so the fit is a compromise that may agree with neither. Check the units of the outside "
            "estimate and that it applies to these fish, and compare a fit without it."
        )


def penalty_on(
    predictors: Predictors, rank: int, name: str, fish: Array, eta: float, se: float, is_vague: bool = False
) -> Penalty:
    """Make a penalty that ties the mean linear predictor of some fish to a value."""
    rows = np.zeros((1, rank))
    rows[0, predictors.of(name)[0].block], offset = mean_predictor(predictors, name, fish)
    return Penalty(rows / se, np.array([(eta - offset) / se]), np.array([is_vague]))
