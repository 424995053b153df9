"""The shedding correction W for fish at liberty, whose times in years come from a model of mortality."""

from typing import Any

import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.table import Table
from tagglm.corrections.lookup import Borrow, CorrectionRows, SheddingCorrection
from tagglm.corrections.published import RetentionByGroup

_YEARS = "tagglm years"


def _clocks(shedding: Any) -> dict[str, Any]:
    """The column of each stage of a fit, or of published values."""
    clocks = getattr(getattr(shedding, "model", shedding), "clocks", {})
    return {key.removesuffix("_time"): name for key, name in clocks.items()} or {"time": None}


def shedding_columns(shedding: Any) -> list[Any]:
    """The columns that W may depend on, besides the time at liberty."""
    if isinstance(shedding, RetentionByGroup):
        return [shedding.by]
    if (model := getattr(shedding, "model", None)) is None:
        return list(_clocks(shedding).values())[1:]
    first, *later = _clocks(shedding).values()
    tested = [name for condition in model.conditions.values() for name in condition.columns]
    return [name for name in dict.fromkeys([*model.covariates, *tested, *later]) if name != first]


def weights_at_liberty(
    shedding: Any, rows: pd.DataFrame, years: Array, tags_per_fish: Any, borrow: Borrow | None = None
) -> SheddingCorrection:
    """Compute W for these rows. With stages, `years` is the time in the first, and the rows give the others."""
    clocks = _clocks(shedding)
    table = Table(rows.assign(**{_YEARS: years}), repeats=True)
    return CorrectionRows(table, tags_per_fish, clocks | {next(iter(clocks)): _YEARS}, None, borrow).weights(shedding)
