"""Tag shedding from double-tagged fish (Kirkwood and Walker's conditional likelihood)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, listed, quoted, warn
from tagglm.core.jet import Array
from tagglm.core.links import LOGIT, Parameter
from tagglm.core.model import TagModel
from tagglm.core.quantities import Contrast, Quantity, Reduction
from tagglm.core.table import Table
from tagglm.core.time_units import time_unit_of
from tagglm.core.values import Values
from tagglm.curves import Constant, Curve, Weibull, get_curve
from tagglm.models.shedding import TAGS, Shedding
from tagglm.models.tag_response import tag_response


def _refuse_hazard(values: Values, inputs: Mapping[str, Array]) -> Any:
    raise DataError(
        "This model has no hazard: it has no time at liberty, or a formula makes a parameter change with that "
        "time. Look at the retention instead."
    )


class DoubleTagModel(TagModel):
    """Retention of tags, from the tags that recaptured double-tagged fish still carry.

    Each tag is still attached with probability Q = initial * exp(-H(t)), independently of the other. A fish
    that lost both is not recognised, so P(two) = Q / (2 - Q) (Hearn, Leigh and Beverton 1991).
    `initial` is 1 unless the formula names it or the curve is the constant one.

    Parameters
    ----------
    formula, data, freq_weights, subset, missing, links
        See `from_formula`.
    tags : str or pair of str
        A column with the number of tags on each fish, or two that say whether tags A and B are present.
    counts : dict
        In place of `tags`, columns of counts: for "both" and "one", or for "both", "a" (only A is left) and
        "b". Where A and B are told apart, formulas may use the variable `tag`.
    time : str, optional
        The column of times at liberty.
    time_unit : {"days", "weeks", "months", "years"}, optional
        By default it is read from that column's name.
    curve : {"constant", "exponential", "weibull", "kirkwood"} or Curve
        By default exponential if there is a time, and constant if not.
    permanent_mark : bool
        Whether an animal with no tag left is still recognised (`tags` 0, or ``counts["none"]``).

    Examples
    --------
    >>> fish = {"years": [1, 2], "both": [81, 30], "one": [18, 15]}
    >>> counts = {"both": "both", "one": "one"}
    >>> fit = DoubleTagModel.from_formula("rate ~ 1", fish, counts=counts, time="years").fit()
    >>> fit.predict({"years": [1, 5]}).round(2)
    array([0.9 , 0.58])
    """

    _always_initial = False

    def configure(
        self,
        tags: Any = None,
        counts: Mapping[str, Any] | None = None,
        time: Any = None,
        time_unit: str | None = None,
        curve: str | Curve | type[Curve] | None = None,
        permanent_mark: bool = False,
    ) -> None:
        self.curve = get_curve(curve or ("exponential" if time is not None or self._always_initial else "constant"))
        constant = isinstance(self.curve, Constant)
        if time is None and not constant:
            raise DataError(
                f'The {self.curve.name} curve needs time="column", the time at liberty. '
                "Without times, use DoubleTagModel and its constant curve."
            )
        if np.ndim(time) or isinstance(time, Mapping):
            raise DataError("time= must be the name of a column.")
        self.response = tag_response(tags, counts, permanent_mark)
        self.permanent_mark = permanent_mark
        self.shedding = Shedding(self.curve)
        initial = Parameter("initial", LOGIT, default=None if constant or self._always_initial else 1.0)
        self.parameters = (initial, *self.curve.parameters)
        self.outcomes = dict.fromkeys(self.response.outcomes)
        self.variant = ("tag", TAGS) if self.response.told_apart else None
        self.hints = {"tag": "It needs tags A and B to be told apart, by a column or a count for each."}
        if time is not None:
            self.inputs, self.time_unit = {"time": time}, time_unit_of(time, time_unit)

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        # Relative to keeping both tags, each tag that is lost multiplies the probability by its odds.
        lost_a, lost_b = self.shedding.log_odds_of_each(values, inputs)
        one = [lost_b, lost_a] if self.response.told_apart else [lost_a + np.log(2)]
        return [0.0, *one, *([lost_a + lost_b] if self.permanent_mark else [])]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        both, one = counts[0].sum() + 0.5, counts[1 : 2 + self.response.told_apart].sum() + 0.5
        loss = float(np.log1p(one / (2 * both)))
        if isinstance(self.curve, Constant):
            return [{"initial": np.exp(-loss)}]
        time = float(np.average(inputs["time"], weights=counts.sum(axis=0))) or 1.0
        at_once = 0.5 if "initial" in self.designs else 0.0
        initial = {"initial": np.exp(-at_once * loss)}
        return [initial | start for start in self.curve.starts(time, (1 - at_once) * loss)]

    def response_columns(self) -> list[Any]:
        return self.response.columns

    def read_counts(self, table: Table) -> Array:
        return self.response.read(table)

    def write_counts(self, frame: pd.DataFrame, counts: Array) -> None:
        self.response.write(frame, counts)

    def read_inputs(self, table: Table) -> dict[str, Array]:
        remedy = "A fish cannot be caught before its release. Check the dates of those rows."
        return {key: table.non_negative(name, remedy) for key, name in self.inputs.items()}

    def check_designs(self) -> None:
        if isinstance(self.curve, Weibull) and "shape" in self.designs and "rate" in self.designs:
            in_rate = [self.designs["rate"].meaning(term) for term in self.designs["rate"].terms]
            shape = self.designs["shape"]
            lacking = [t.name() for t in shape.terms if t.factors and not any(shape.meaning(t) <= r for r in in_rate)]
            if lacking:
                warn(
                    f"shape has the term {quoted(lacking)} and rate does not, so the fit depends on the unit "
                    "of time. Add it to the formula of rate."
                )

    def explain_impossible(self, rows: Array) -> str:
        if self.formulas["initial"] == 1 and "time" in self.inputs and not self.input_values["time"][rows].any():
            return (
                f'Those fish had lost a tag when "{self.inputs["time"]}" was 0, and the curve has no immediate '
                'loss. Add "initial ~ 1" to the formula, or correct the times.'
            )
        return f"Free a fixed parameter ({listed(self.designs.fixed)}), or correct those rows."

    def quantities(self) -> dict[str, Quantity]:
        quantities = self.shedding.quantities() | super().quantities()
        if not self.has_hazard:
            quantities["hazard"] = quantities["hazard"]._replace(function=_refuse_hazard)
        return quantities

    @property
    def has_hazard(self) -> bool:
        """Whether the curve alone says how retention changes with time."""
        return "time" in self.inputs and self.inputs["time"] not in self.covariates

    def contrasts(self) -> list[Contrast]:
        names = list(self.outcomes)
        return [
            Contrast("both", names),
            *([Contrast("none", names[1:])] if self.permanent_mark else []),
            *([Contrast("a", ["a", "b"])] if self.response.told_apart else []),
        ]

    def reductions(self, simpler: TagModel) -> list[Reduction]:
        if not isinstance(simpler, DoubleTagModel):
            return []
        if type(simpler.curve) is type(self.curve) and repr(vars(simpler.curve)) == repr(vars(self.curve)):
            return [Reduction()]
        return [
            Reduction(case.fixed, case.renamed) for case in self.curve.contains if type(simpler.curve) is case.curve
        ]

    def binned_parameter(self) -> str:
        first = self.curve.parameters[0].name if self.curve.parameters else "initial"
        return "initial" if self.formulas[first] == 0 else first

    def details(self) -> dict[str, str]:
        lines = {"Curve": self.curve.name}
        if self.inputs:
            lines["Time"] = str(self.inputs["time"])
            if self.time_unit not in (None, lines["Time"]):
                lines["Time"] += f" ({self.time_unit})"
        return lines | ({"Permanent mark": "yes"} if self.permanent_mark else {})


class BayliffMobrandModel(DoubleTagModel):
    """Immediate loss, then shedding at a steady rate: Q = initial * exp(-rate * t).

    In Hearn, Leigh and Beverton (1991) `initial` is ξ and `rate` is L. The arguments are those of
    `DoubleTagModel`, and `time` is required.

    Examples
    --------
    >>> fish = {"years": [0, 2], "both": [81, 30], "one": [18, 15]}
    >>> counts = {"both": "both", "one": "one"}
    >>> fit = BayliffMobrandModel.from_formula("", fish, counts=counts, time="years").fit()
    >>> fit.estimates()[["parameter", "estimate"]].round(4)
      parameter  estimate
    0   initial    0.9000
    1      rate    0.0589
    """

    _always_initial = True
