"""The chance that a tag is lost, from a curve and `initial`; and what follows from it for a fish.

Everything is written in the log-odds that one tag is lost, log((1 - Q) / Q), which keeps its digits
both where Q is nearly 1 and where it is nearly 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tagglm.core.jet import TINY, Array, Jet, as_jet, differentiate, log_expm1
from tagglm.core.links import LOG, LOGIT, Link
from tagglm.core.quantities import Quantity
from tagglm.core.values import Values
from tagglm.curves import Curve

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


class Shedding:
    """Retention Q(t) = initial * exp(-H(t)) for each of a fish's tags, which are shed independently."""

    def __init__(self, curve: Curve, tags_per_fish: int = 2) -> None:
        self.curve = curve
        self.tags_per_fish = tags_per_fish

    def _of_curve(self, function: Any, values: Values, inputs: Mapping[str, Array]) -> Jet:
        if not self.curve.parameters and "time" not in inputs:
            return Jet(0.0)
        time = inputs["time"]
        arguments = {parameter.name: values[parameter.name] for parameter in self.curve.parameters}
        return differentiate(lambda **named: function(time, **named), arguments, time.shape)

    def log_odds_lost(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """For one tag."""
        total = self._of_curve(self.curve.cumulative_hazard, values, inputs) - np.log(values["initial"])
        return log_expm1(as_jet(total))

    def log_odds_of_each(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        """For tags A and B."""
        if values.varies:
            return [self.log_odds_lost(values.at(tag), inputs) for tag in TAGS]
        return [self.log_odds_lost(values, inputs)] * 2

    def log_odds_lost_all(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """For a fish."""
        a, b = self.log_odds_of_each(values, inputs)
        return a if self.tags_per_fish == 1 else a + b - np.logaddexp(0.0, np.logaddexp(a, b))

    def log_hazard(self, values: Values, inputs: Mapping[str, Array]) -> Any:
        """For one tag, after any immediate loss."""
        return np.log(self._of_curve(self.curve.hazard, values, inputs) + TINY)

    def quantities(self) -> dict[str, Quantity]:
        """What `predict` offers."""
        own = [parameter.name for parameter in self.curve.parameters]
        every, timed = ["initial", *own], bool(own)
        return {
            "retention": Quantity(lambda v, i: -self.log_odds_lost(v, i), LOGIT, every, timed, per_variant=True),
            "hazard": Quantity(self.log_hazard, LOG, own, timed, per_variant=True),
            "lost_all": Quantity(self.log_odds_lost_all, LOGIT, every, timed),
            "weight": Quantity(self.log_odds_lost_all, _OnePlus(), every, timed),
        }
