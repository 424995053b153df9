"""The immediate loss and constant rate that come nearest to a fitted curve, for programs that take nothing else."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import as_frame
from tagglm.corrections.at_liberty import shedding_columns, weights_at_liberty
from tagglm.corrections.published import RetentionByGroup
from tagglm.inference.estimation.estimates import beside, reference_grid

_POINTS = 101


class ConstantLoss(NamedTuple):
    """A row for each group in `values`, and for each group and time in `errors`."""

    values: pd.DataFrame
    errors: pd.DataFrame


def groups_of(shedding: Any, groups: Any) -> pd.DataFrame:
    """Those given; or each that the shedding tells apart, with numeric covariates at their mean."""
    if groups is not None:
        return as_frame(groups).reset_index(drop=True)
    if isinstance(shedding, RetentionByGroup):
        return pd.DataFrame({shedding.by: list(shedding.curves)})
    if not (columns := shedding_columns(shedding)):
        return pd.DataFrame(index=[0])
    model = shedding.model
    if model.has_stages or model.conditions:
        raise DataError(f"Give groups=, a table of {', '.join(map(str, columns))} for each group of releases.")
    rows = reference_grid(model, list(model.designs), list(model.designs.random.columns)).rows
    return rows[[name for name in rows if name in columns]]


def constant_loss(shedding: Any, groups: pd.DataFrame, years: float, tags_per_fish: Any) -> ConstantLoss:
    """Least squares of log W on time, over so many years. The immediate loss is never less than the curve's own."""
    times = np.linspace(0, years, _POINTS)
    rows = groups.iloc[np.arange(len(groups)).repeat(_POINTS)]
    weights = weights_at_liberty(shedding, rows, np.tile(times, len(groups)), tags_per_fish)
    logs = np.log(weights.values).reshape(len(groups), _POINTS)
    loadings = (weights.cov_root / weights.values[:, None]).reshape(*logs.shape, weights.cov_root.shape[1])

    design, at_zero = np.column_stack([np.ones(_POINTS), times]), np.eye(_POINTS)[0]
    free = np.linalg.pinv(design)
    anchored = np.array([at_zero, (times - times.sum() * at_zero) / (times @ times)])
    maps: Array = np.where((logs @ free[0] > logs[:, 0] + 1e-9)[:, None, None], free, anchored)
    fitted = np.einsum("gkt,gt->gk", maps, logs)
    fitted[np.abs(fitted) < 1e-12] = 0.0
    se = np.linalg.norm(maps @ loadings, axis=2).round(12)
    error = np.expm1(logs - fitted @ design.T).round(12) + 0.0
    worst = np.abs(error).argmax(axis=1)
    kept = np.exp(-fitted[:, 0])
    values = {"initial_loss": 1 - kept, "initial_loss_se": kept * se[:, 0], "rate": fitted[:, 1], "rate_se": se[:, 1]}
    values |= {"worst_error": error[np.arange(len(groups)), worst], "worst_at": times[worst]}
    curves = {"years": np.tile(times, len(groups)), "curve": np.exp(-logs).ravel()}
    curves |= {"constant": np.exp(-fitted @ design.T).ravel(), "error": error.ravel()}
    return ConstantLoss(beside(groups, pd.DataFrame(values)), beside(rows, pd.DataFrame(curves)))
