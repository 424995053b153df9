"""The immediate loss and constant rate that come nearest to a fitted curve, for programs that take nothing else."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import as_frame
from tagglm.corrections.at_liberty import shedding_columns, weights_at_liberty
from tagglm.corrections.published import RetentionByGroup
from tagglm.inference.estimation.estimates import beside, reference_grid

_POINTS = 101
LOSS_COLUMNS = ["initial_loss", "initial_loss_se", "rate", "rate_se", "worst_error", "worst_at"]


def groups_of(shedding: Any, groups: Any) -> pd.DataFrame:
    """Return the given groups, or else each that the shedding tells apart, with numeric covariates at their mean."""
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


def constant_loss(shedding: Any, groups: pd.DataFrame, years: float, tags_per_fish: Any) -> tuple[pd.DataFrame, ...]:
    """Fit log W as a line in time, by least squares, and return the tables `tag_loss` and `errors` of a `HandOver`.

    The immediate loss is never less than the curve's own.
    """
    times = np.linspace(0, years, _POINTS)
    rows = groups.iloc[np.arange(len(groups)).repeat(_POINTS)]
    weights = weights_at_liberty(shedding, rows, np.tile(times, len(groups)), tags_per_fish)
    log_w = np.log(weights.values).reshape(len(groups), _POINTS)
    cov_root = (weights.cov_root / weights.values[:, None]).reshape(*log_w.shape, weights.cov_root.shape[1])

    design, at_zero = np.column_stack([np.ones(_POINTS), times]), np.eye(_POINTS)[0]
    free = np.linalg.pinv(design)
    anchored = np.array([at_zero, (times - times.sum() * at_zero) / (times @ times)])
    projection: Array = np.where((log_w @ free[0] > log_w[:, 0] + 1e-9)[:, None, None], free, anchored)
    fitted = np.einsum("gkt,gt->gk", projection, log_w)
    fitted[np.abs(fitted) < 1e-12] = 0.0
    se = np.linalg.norm(projection @ cov_root, axis=2).round(12)
    error = np.expm1(log_w - fitted @ design.T).round(12) + 0.0
    worst = np.abs(error).argmax(axis=1)
    initial = np.exp(-fitted[:, 0])
    losses = (1 - initial, initial * se[:, 0], fitted[:, 1], se[:, 1])
    values = dict(zip(LOSS_COLUMNS, (*losses, error[np.arange(len(groups)), worst], times[worst]), strict=True))
    curves = {"years": np.tile(times, len(groups)), "curve": np.exp(-log_w).ravel()}
    curves |= {"constant": np.exp(-fitted @ design.T).ravel(), "error": error.ravel()}
    return beside(groups, pd.DataFrame(values)), beside(rows, pd.DataFrame(curves))
