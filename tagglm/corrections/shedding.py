"""The chance that a tag is lost, from a curve and `initial`; and what follows from it for a fish.

Everything is written in the log-odds that one tag is lost, log((1 - Q) / Q), which keeps its digits
both where Q is nearly 1 and where it is nearly 0.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.parameters.jet import TINY, Jet, as_jet, differentiate, log_expm1
from tagglm.core.parameters.links import LOG, LOGIT, Link
from tagglm.core.parameters.quantities import Quantity
from tagglm.core.parameters.values import Values
from tagglm.curves import BY_NAME, Curve

TAGS = ("A", "B")


class _OnePlus(Link):
    """For W, the fish that each return stands for: one, plus the odds that a fish lost every tag."""

    name = "log(W - 1)"
    bounds = (1.0, np.inf)

    def forward(self, value: Any) -> Any:
        return LOG.forward(value - 1)

    def backward(self, eta: Any) -> Any:
        return 1 + LOG.backward(eta)

    def jet(self, eta: Jet) -> Jet:
        return 1 + LOG.jet(eta)


def _given_other_kept(this: Any, other: Any, log_ratio: Any) -> Any:
    """The log-odds that a tag is lost if the other is kept, from each one's own log-odds and their odds ratio.

    This root of the quadratic for a two-by-two table with given margins has no difference of near-equal terms.
    """

    def sinh_half(x: Any) -> Any:
        return np.exp(x / 2) - np.exp(-x / 2)

    imbalance = np.exp(log_ratio / 2) * sinh_half(other - this) - np.exp(-log_ratio / 2) * sinh_half(this + other)
    return (this - log_ratio) / 2 - np.arcsinh(imbalance * np.exp(-np.logaddexp(other / 2, -other / 2)) / 2)


class Stage(NamedTuple):
    """A part of a tag's life, with a clock and a curve of its own. A lone stage has no name."""

    name: str
    curve: Curve

    def prefixed(self, name: str) -> str:
        """Give the model's name for one of the curve's parameters, or for its "time": in a stage, "farm_rate"."""
        return f"{self.name}_{name}" if self.name else name

    def evaluate(self, function: Any, values: Values, time: Array) -> Jet:
        """Call one of the curve's methods with the stage's parameters, and differentiate the result."""
        arguments = {parameter.name: values[self.prefixed(parameter.name)] for parameter in self.curve.parameters}
        return differentiate(lambda **named: function(time, **named), arguments, time.shape)

    def cumulative_hazard(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        if not self.curve.parameters and self.prefixed("time") not in inputs:
            return Jet(0.0)
        time = inputs[self.prefixed("time")]
        if not self.name or type(self.curve) in BY_NAME.values() or time.all():
            return self.evaluate(self.curve.cumulative_hazard, values, time)
        # A stage that a fish never entered adds nothing, even if a user's curve is undefined at zero.
        entered = time > 0
        return np.where(entered, self.evaluate(self.curve.cumulative_hazard, values, np.where(entered, time, 1.0)), 0.0)


class Shedding:
    """Retention Q = initial * exp(-H) for each of a fish's tags.

    H is the sum over the stages. With `handling`, Q is also multiplied by that parameter where the input
    "handled" is 1. Two tags are shed independently, unless there is a parameter `dependence`, their odds ratio.
    """

    def __init__(self, curve: Curve | Mapping[str, Curve], tags_per_fish: int = 2, handling: bool = False) -> None:
        self.stages = [Stage("", curve)] if isinstance(curve, Curve) else [Stage(*item) for item in curve.items()]
        self.tags_per_fish = tags_per_fish
        self.handling = handling
        #: Those of the curves, and the ones among them that scale the hazard.
        self.parameters = [replace(p, name=s.prefixed(p.name)) for s in self.stages for p in s.curve.parameters]
        self.rates = tuple(stage.prefixed(name) for stage in self.stages for name in stage.curve.scaling_parameters())

    @property
    def name(self) -> str:
        """What summaries call the curve or curves."""
        names = [stage.curve.name for stage in self.stages]
        if len(set(names)) == 1:
            return f"{names[0]} in each stage" if len(names) > 1 else names[0]
        return ", ".join(f"{stage.curve.name} ({stage.name})" for stage in self.stages)

    def cumulative_hazard(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """Compute the cumulative hazard H, which leaves out any immediate loss."""
        return reduce(np.add, (stage.cumulative_hazard(values, inputs) for stage in self.stages))

    def minus_log_retention(self, values: Values, inputs: Mapping[str, Array]) -> Jet:
        """Compute -log Q for one tag."""
        total = self.cumulative_hazard(values, inputs) - np.log(values["initial"])
        if self.handling and "handled" in inputs:
            total = total - np.where(inputs["handled"] > 0, np.log(values["handling"]), 0.0)
        return as_jet(total)

    def log_odds_lost(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """Compute the log-odds that one tag is lost."""
        return log_expm1(self.minus_log_retention(values, inputs))

    def log_odds_of_each(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        """Compute the log-odds that tag A is lost, and the log-odds that tag B is."""
        if values.varies:
            return [self.log_odds_lost(values.at(tag), inputs) for tag in TAGS]
        return [self.log_odds_lost(values, inputs)] * 2

    def log_weights_of_pair(self, values: Values, inputs: Mapping[str, Array]) -> tuple[Any, Any, Any]:
        """Give the log-weights of losing only A and only B, relative to keeping both, and the log odds ratio."""
        a, b = self.log_odds_of_each(values, inputs)
        if "dependence" not in values:
            return a, b, 0.0
        log_ratio = np.log(values["dependence"])
        only_a = _given_other_kept(a, b, log_ratio)
        return only_a, only_a if a is b else _given_other_kept(b, a, log_ratio), log_ratio

    def log_odds_lost_all(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """Compute the log-odds that a fish has lost every tag, whether it was given one or two."""
        if self.tags_per_fish == 1:
            return self.log_odds_of_each(values, inputs)[0]
        return self.log_odds_lost_both(values, inputs)

    def log_odds_lost_both(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """Compute the log-odds that a fish with two tags has lost both."""
        a, b, together = self.log_weights_of_pair(values, inputs)
        return a + b + together - np.logaddexp(0.0, np.logaddexp(a, b))

    def log_hazard(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """Compute the log of one tag's hazard, after any immediate loss, in the last stage that the fish entered."""
        if "time" not in inputs:
            return np.log(TINY)
        hazard: Any = None
        for stage in self.stages:
            time = inputs[stage.prefixed("time")]
            in_stage = stage.evaluate(stage.curve.hazard, values, time)
            hazard = in_stage if hazard is None else np.where(time > 0, in_stage, hazard)
        return np.log(hazard + TINY)

    def log_mean_hazard(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """Compute the log of H divided by the time at liberty: the steady rate that would shed as many tags."""
        time = inputs.get("time", np.ones(1))
        mean = np.log(self.cumulative_hazard(values, inputs) / np.where(time > 0, time, 1.0) + TINY)
        return mean if time.all() else np.where(time > 0, mean, self.log_hazard(values, inputs))

    def quantities(self) -> dict[str, Quantity]:
        """Give the quantities of tag shedding that `predict` offers."""
        of_curves = [parameter.name for parameter in self.parameters]
        every, timed = ["initial", *of_curves, *(["handling"] if self.handling else [])], bool(of_curves)
        pair = [*every, "dependence"]
        return {
            "retention": Quantity(lambda v, i: -self.log_odds_lost(v, i), LOGIT, every, timed, True, averaged=True),
            "hazard": Quantity(self.log_hazard, LOG, of_curves, timed, per_variant=True),
            "mean_hazard": Quantity(self.log_mean_hazard, LOG, of_curves, timed, per_variant=True),
            "lost_all": Quantity(self.log_odds_lost_all, LOGIT, pair, timed, averaged=True),
            "weight": Quantity(self.log_odds_lost_all, _OnePlus(), pair, timed, averaged=True),
        }
