"""How many of the fish that were caught had lost every tag."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.jet import as_jet, expit
from tagglm.core.parameters.links import LOG
from tagglm.core.parameters.values import Values
from tagglm.inference.estimation.estimates import beside, reference_grid
from tagglm.inference.estimation.intervals import Interval, delta_interval, profile_interval, uses_profile
from tagglm.inference.estimation.targets import LogRowSum, Target, assess_target
from tagglm.inference.shedding.taggers import warn_if_pooled, warn_if_too_few

#: The columns that are worked out from the number lost, each with the column of that number that it comes from.
_SHARES = {"share": "estimate", "share_lower": "lower", "share_upper": "upper"}
_TOTALS = {"total": "estimate", "total_lower": "lower", "total_upper": "upper"}
#: The columns of `fish_lost` that do not name its groups, where there is no permanent mark.
RESULT_COLUMNS = ["returned", *Interval._fields, *_SHARES, *_TOTALS]


class LostFish:
    """The recaptured fish that had lost every tag, in each group of `by`, as a function of the coefficients."""

    def __init__(self, fit: BaseResults, by: Any, tags_per_fish: int) -> None:
        model, predictors = fit.model, fit.optimum.likelihood.conditional.predictors
        require_choice(tags_per_fish, [1, 2], "number of tags_per_fish")
        lost_all = model.quantities().get("lost_all")
        if lost_all is None:
            raise DataError(f"{type(model).__name__} does not model the loss of tags.")
        if model.tags_on_each == 1:
            raise DataError("In a retention trial every fish that lost its tag is seen, so none is left to estimate.")
        seen, returns = "none" in model.outcomes, model.returns_of_fish_with(tags_per_fish)
        if not returns.any():
            raise DataError(
                f"No fish that was released with {('one tag', 'two tags')[tags_per_fish - 1]} was returned."
            )
        warn_if_pooled(fit)
        warn_if_too_few(fit)
        if tags_per_fish == 1:
            retention = model.quantities()["retention"].function
            lost_all = lost_all._replace(function=lambda values, inputs: -retention(values, inputs))

        def per_fish(values: Values, inputs: Mapping[str, Array]) -> Any:
            log_odds = as_jet(lost_all.function(values, inputs))
            return expit(log_odds) if seen else np.exp(log_odds)

        self._fit, self._seen, self._quantity = fit, seen, lost_all._replace(function=per_fish, link=LOG)
        #: Whether the number depends on the random effects of the fitted groups.
        self.is_conditional = bool(model.designs.random_behind(lost_all.parameters))
        self._grid = grid = reference_grid(model, [], by)
        self._groups, self._targets, self._returned = np.unique(grid.groups[returns > 0]), list[Target](), list[float]()
        for group in self._groups:
            fish = np.bincount(predictors.inverse, returns * (grid.groups == group), predictors.size)
            rows = np.flatnonzero(fish)
            self._targets.append(LogRowSum(predictors.take(rows), per_fish, fish[rows]))
            self._returned.append(fish.sum())

    def at_each(self, points: Array) -> Array:
        """Give each group's number at each row of `points`."""
        with np.errstate(over="ignore"):
            return np.exp([[target(point, False).value for target in self._targets] for point in points])

    @property
    def predicted(self) -> Array:
        return np.exp([assess_target(self._fit, target).value[0] for target in self._targets])

    @property
    def se(self) -> Array:
        return self.predicted * [assess_target(self._fit, target).se[0] for target in self._targets]

    def intervals(self, alpha: float, method: str) -> Interval:
        fit, each = self._fit, []
        for target in self._targets:
            assessed = assess_target(fit, target)
            if uses_profile(method) and not self.is_conditional:
                each.append(profile_interval(fit, self._quantity, assessed, [target], alpha))
            else:
                assess = partial(assess_target, target=target) if self.is_conditional else None
                each.append(delta_interval(fit, self._quantity, assessed, partial(_value, target), alpha, assess))
        return Interval(*map(np.concatenate, zip(*each, strict=True)))

    def as_table(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Label the groups' estimates, and add the shares and totals that follow from them."""
        model, table = self._fit.model, pd.DataFrame({"returned": self._returned} | columns)
        if self._seen:
            none = model.weighted_counts[list(model.outcomes).index("none")]
            table["observed"] = [none[self._grid.groups == group].sum() for group in self._groups]
        for share, count in _SHARES.items():
            ratio = table[count] / table["returned"]
            table[share] = ratio if self._seen else (ratio / (1 + ratio)).mask(np.isinf(ratio), 1.0)
        for total, count in _TOTALS.items():
            table[total] = table["returned"] + (0 if self._seen else table[count])
        return beside(self._grid.rows.iloc[self._groups], table)


def fish_lost(fit: BaseResults, by: Any, alpha: float, method: str, tags_per_fish: int) -> pd.DataFrame:
    """Estimate the recaptured fish that had lost every tag, for `TagResults.fish_lost`."""
    lost = LostFish(fit, by, tags_per_fish)
    return lost.as_table(lost.intervals(alpha, method)._asdict())


def _value(target: Target, theta: Array) -> Array:
    return np.array([target(theta, False).value])
