"""Tag shedding from double-tagged fish (Kirkwood and Walker's conditional likelihood)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.parameters.links import LOG, Parameter
from tagglm.core.parameters.quantities import Contrast
from tagglm.core.parameters.values import Values
from tagglm.corrections.shedding import TAGS
from tagglm.curves import Curve
from tagglm.models.shedding.base import SheddingModel
from tagglm.models.shedding.tag_response import tag_response


class DoubleTagModel(SheddingModel):
    """Retention of tags, from the tags that recaptured double-tagged fish still carry.

    Each tag is still attached with probability Q = initial * exp(-H(t)), independently of the other. A fish
    that lost both is not recognised, so P(two) = Q / (2 - Q) (Hearn, Leigh and Beverton 1991).
    `initial` is 1 unless the formula names it or the curve is the constant one.

    Naming `dependence` lets the two tags be lost together, with that odds ratio, while each keeps its Q.
    ``dependence ~ 1`` estimates it, which needs a permanent mark, and ``dependence = 3`` assumes it.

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
    >>> import tagglm as tg
    >>> fish = {"years": [1, 2], "both": [81, 30], "one": [18, 15]}
    >>> counts = {"both": "both", "one": "one"}
    >>> fit = tg.DoubleTagModel.from_formula("rate ~ 1", fish, counts=counts, time="years").fit()
    >>> fit.predict({"years": [1, 5]}).round(2)
    array([0.9 , 0.58])
    """

    optional = (Parameter("dependence", LOG, default=1.0),)

    def configure(
        self,
        tags: Any = None,
        counts: Mapping[str, Any] | None = None,
        time: Any = None,
        time_unit: str | None = None,
        curve: str | Curve | type[Curve] | None = None,
        permanent_mark: bool = False,
    ) -> None:
        if np.ndim(time) or isinstance(time, Mapping):
            raise DataError("time= must be the name of a column. For a clock in each stage, use TwoStageModel.")
        self.configure_shedding(time, time_unit, curve)
        self.configure_response(tags, counts, permanent_mark)

    def configure_response(self, tags: Any, counts: Mapping[str, Any] | None, permanent_mark: bool) -> None:
        """Set the outcomes, from the form in which the table records the tags."""
        self.response, self.permanent_mark = tag_response(tags, counts, permanent_mark), permanent_mark
        self.outcomes = dict.fromkeys(self.response.outcomes)
        self.variant = ("tag", TAGS) if "a" in self.outcomes else None
        self.hints = {"tag": "It needs tags A and B to be told apart, by a column or a count for each."}

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        # Relative to keeping both tags, each tag that is lost multiplies the probability by its odds.
        lost_a, lost_b, together = self.shedding.log_weights_of_pair(values, inputs)
        one = [lost_b, lost_a] if self.variant else [lost_a + np.log(2)]
        return [0.0, *one, *([lost_a + lost_b + together] if self.permanent_mark else [])]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        both, one = counts[0].sum() + 0.5, counts[1 : 3 if self.variant else 2].sum() + 0.5
        starts = self.shedding_starts(float(np.log1p(one / (2 * both))), counts, inputs)
        return [start | {"dependence": 1.0} for start in starts]

    def check_designs(self) -> None:
        if self.designs.varies(["dependence"]):
            raise DataError("dependence belongs to a fish's pair of tags, so its formula cannot use tag. Remove it.")
        if self.formulas.get("dependence") == 0:
            raise DataError("dependence is an odds ratio, and must be above 0. For independent tags it is 1.")
        if "dependence" in self.designs and not self.permanent_mark:
            raise DataError(
                "dependence can be estimated only where animals with no tag left are seen, by a permanent mark.\n"
                'Otherwise assume a value, as in "dependence = 3", or see the fit\'s dependence_sensitivity().'
            )
        super().check_designs()

    def contrasts(self) -> list[Contrast]:
        names = list(self.outcomes)
        return [
            Contrast("both", names),
            *([Contrast("none", names[1:])] if self.permanent_mark else []),
            *([Contrast("a", ["a", "b"])] if self.variant else []),
        ]

    def details(self) -> dict[str, str]:
        return super().details() | ({"Permanent mark": "yes"} if self.permanent_mark else {})


class BayliffMobrandModel(DoubleTagModel):
    """Immediate loss, then shedding at a steady rate: Q = initial * exp(-rate * t).

    In Hearn, Leigh and Beverton (1991) `initial` is ξ and `rate` is L. The arguments are those of
    `DoubleTagModel`, and `time` is required.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"years": [0, 2], "both": [81, 30], "one": [18, 15]}
    >>> counts = {"both": "both", "one": "one"}
    >>> fit = tg.BayliffMobrandModel.from_formula("", fish, counts=counts, time="years").fit()
    >>> fit.estimates()[["parameter", "estimate"]].round(4)
      parameter  estimate
    0   initial    0.9000
    1      rate    0.0589
    """

    _always_initial = True
