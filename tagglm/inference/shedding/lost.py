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

#: The columns that are worked out from the number lost, each with the column of that number that it comes from.
_SHARES = {"share": "estimate", "share_lower": "lower", "share_upper": "upper"}
_TOTALS = {"total": "estimate", "total_lower": "lower", "total_upper": "upper"}
#: The columns of `fish_lost` that do not name its groups, where there is no permanent mark.
RESULT_COLUMNS = ["returned", *Interval._fields, *_SHARES, *_TOTALS]


def fish_lost(fit: BaseResults, by: Any, alpha: float, method: str, tags_per_fish: int) -> pd.DataFrame:
    """Estimate the recaptured fish that had lost every tag, for `TagResults.fish_lost`."""
    model, predictors = fit.model, fit.optimum.likelihood.conditional.predictors
    require_choice(tags_per_fish, [1, 2], "number of tags_per_fish")
    lost_all = model.quantities().get("lost_all")
    if lost_all is None:
        raise DataError(f"{type(model).__name__} does not model the loss of tags.")
    if model.tags_on_each == 1:
        raise DataError("In a retention trial every fish that lost its tag is seen, so none is left to estimate.")
    seen, returns = "none" in model.outcomes, model.returns_of_fish_with(tags_per_fish)
    if not returns.any():
        raise DataError(f"No fish that was released with {('one tag', 'two tags')[tags_per_fish - 1]} was returned.")
    if tags_per_fish == 1:
        retention = model.quantities()["retention"].function
        lost_all = lost_all._replace(function=lambda values, inputs: -retention(values, inputs))

    def per_fish(values: Values, inputs: Mapping[str, Array]) -> Any:
        log_odds = as_jet(lost_all.function(values, inputs))
        return expit(log_odds) if seen else np.exp(log_odds)

    quantity = lost_all._replace(function=per_fish, link=LOG)
    random = model.designs.random_behind(lost_all.parameters)
    grid = reference_grid(model, [], by)
    records, groups = [], np.unique(grid.groups[returns > 0])
    for group in groups:
        fish = np.bincount(predictors.inverse, returns * (grid.groups == group), predictors.size)
        rows = np.flatnonzero(fish)
        target = LogRowSum(predictors.take(rows), per_fish, fish[rows])
        assessed = assess_target(fit, target)
        if uses_profile(method) and not random:
            interval = profile_interval(fit, quantity, assessed, [target], alpha)
        else:
            assess = partial(assess_target, target=target) if random else None
            interval = delta_interval(fit, quantity, assessed, partial(_value, target), alpha, assess)
        record = {"returned": fish.sum()} | {name: value.item() for name, value in interval._asdict().items()}
        if seen:
            record["observed"] = model.weighted_counts[list(model.outcomes).index("none"), grid.groups == group].sum()
        records.append(record)
    table = pd.DataFrame(records)
    for share, count in _SHARES.items():
        ratio = table[count] / table["returned"]
        table[share] = ratio if seen else (ratio / (1 + ratio)).mask(np.isinf(ratio), 1.0)
    for total, count in _TOTALS.items():
        table[total] = table["returned"] + (0 if seen else table[count])
    return beside(grid.rows.iloc[groups], table)


def _value(target: Target, theta: Array) -> Array:
    return np.array([target(theta, False).value])
