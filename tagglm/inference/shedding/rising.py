"""Whether retention appears to rise with time, which no shedding can cause but pooling can."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, warn
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.likelihood_ratio import TestResult
from tagglm.inference.estimation.estimates import Grid, beside, reference_grid
from tagglm.inference.shedding.binned import binned_retention, bins_of, distortion_of

# A warning should be rare where retention is merely level.
WARNING_LEVEL = 0.01
_SIMULATIONS = 999
RISING = (
    "Binned retention rises with time at liberty ({}). Tags do not grow back, so groups that shed at different rates "
    "have probably been pooled, and too few fish are estimated to have lost both tags. Add what distinguishes them "
    'to the formula, as in "rate ~ (1 | tagger)".'
)


def _deviance(both: Array, fish: Array) -> float:
    """Compute the deviance of the best shares that never rise, against the shares observed."""
    share = both / fish
    falling = optimize.isotonic_regression(share, weights=fish, increasing=False).x.clip(0, 1)
    return 2 * float(fish @ (special.rel_entr(share, falling) + special.rel_entr(1 - share, 1 - falling)))


def rising_test(model: BaseModel, grid: Grid, bins: int | None) -> TestResult:
    """An order-restricted test within each group, simulated where it rejects most: with no change over time."""
    time, doubles = model.input_values["time"], model.returns_of_fish_with(2)
    kept = model.weighted_counts[list(model.outcomes).index("both")]
    tables: list[tuple[Array, Array]] = []
    for group in np.unique(grid.groups[doubles > 0]):
        rows, codes = bins_of(model, time, grid.groups == group, bins)
        tables.append((np.bincount(codes, kept[rows]), np.bincount(codes, doubles[rows])))
    statistic, df = sum(_deviance(*table) for table in tables), sum(len(fish) - 1 for _, fish in tables)
    pvalue = 1.0 if statistic < 1e-9 else _simulated(tables, statistic)
    return TestResult(statistic, df, pvalue, "simulation")


def _simulated(tables: Sequence[tuple[Array, Array]], statistic: float) -> float:
    """Simulate the p value, stopping once 20 simulations reach the statistic (Besag and Clifford)."""
    rng, reached = np.random.default_rng(0), 0
    whole = [(np.ceil(fish).astype(np.int64), both.sum() / fish.sum()) for both, fish in tables if len(fish) > 1]
    for done in range(1, _SIMULATIONS + 1):
        reached += sum(_deviance(rng.binomial(fish, share), fish) for fish, share in whole) >= statistic - 1e-9
        if reached == 20:
            return reached / done
    return (reached + 1) / (_SIMULATIONS + 1)


def has_one_clock(model: BaseModel) -> bool:
    """Tell whether double tags share one clock. With stages, fish with less time may rightly have shed more."""
    return "both" in model.outcomes and "time" in model.input_values and not model.has_stages


def warn_if_rising(model: BaseModel, grid: Grid, bins: int | None) -> None:
    if has_one_clock(model) and (pvalue := rising_test(model, grid, bins).pvalue) < WARNING_LEVEL:
        warn(RISING.format(f"p = {pvalue:.3f}" if pvalue > 0.001 else "p at most 0.001"))


def binned_table(fit: BaseResults, by: Any, bins: int | None, alpha: float) -> pd.DataFrame:
    """Tabulate Wetherall's estimates in bins of time, for `TagResults.binned_retention`."""
    model = fit.model
    model.require_shedding_returns()
    if not {"both", "present"} & set(model.outcomes) or "time" not in model.input_values:
        raise DataError("Binned retention needs double-tagged fish or a retention trial, and their times at liberty.")
    grid, distortion, parts = reference_grid(model, [], by), distortion_of(fit), []
    for group in np.unique(grid.groups[model.returns_of_fish_with(model.tags_on_each) > 0]):
        rows = grid.groups == group
        table = binned_retention(model, model.input_values["time"], rows, bins, None, alpha, distortion)
        parts.append(beside(grid.rows.iloc[[group] * len(table)], table.rename(columns={"x": "time"})))
    warn_if_rising(model, grid, bins)
    return pd.concat(parts, ignore_index=True)
