"""The immediate loss and constant rate that come nearest to a retention curve, for each of an assessment's groups."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, TagglmWarning, warn
from tagglm.core.data.table import Table, as_frame
from tagglm.corrections.at_liberty import shedding_columns, weights_at_liberty
from tagglm.corrections.lookup import Borrow, CorrectionRows
from tagglm.corrections.published import RetentionByGroup
from tagglm.inference.estimation.estimates import beside, reference_grid

#: The relative error above which an approximation gets a warning.
POOR = 0.05
#: The standard errors from an estimate to its 95% limit.
TO_LIMIT = 1.96
LOSS_COLUMNS = ["initial_loss", "initial_loss_se", "rate", "rate_se", "worst_error", "worst_at"]
_POINTS = 101


class TaggedShare(NamedTuple):
    """The share of each group's fish that still have a tag, at some times in years.

    `cov_root` has the errors of those shares, as groups by times by sources. `most_lost` is the upper 95% limit of
    each group's immediate loss.
    """

    times: Array
    values: Array
    cov_root: Array
    most_lost: Array

    def mixed(self, fish: Array) -> "TaggedShare":
        """Average these groups into others. `fish` has a row for each new group, with its fish from each of these."""
        weights = fish / fish.sum(axis=1, keepdims=True)
        return TaggedShare(self.times, *(np.tensordot(weights, part, 1) for part in self[1:]))

    def surviving(self, survival: Array, cov_root: Array) -> "TaggedShare":
        """Count deaths from tagging as tags lost. Their errors come from the first of these shares' sources."""
        sources = max(self.cov_root.shape[2], cov_root.shape[1])
        root = np.zeros((*self.values.shape, sources))
        root[..., : self.cov_root.shape[2]] = self.cov_root * survival[:, None, None]
        root[..., : cov_root.shape[1]] += self.values[..., None] * cov_root[:, None]
        return TaggedShare(self.times, self.values * survival[:, None], root, 1 - (1 - self.most_lost) * survival)


class ConstantLoss(NamedTuple):
    """The `tag_loss` and `errors` of a `HandOver`, and the upper 95% limit of each group's immediate loss."""

    table: pd.DataFrame
    errors: pd.DataFrame
    most_lost: Array


def groups_of(shedding: Any, groups: Any) -> pd.DataFrame:
    """Return the given groups, or else each that the shedding tells apart, with numeric covariates at their mean."""
    if groups is not None:
        return as_frame(groups).reset_index(drop=True)
    if isinstance(shedding, RetentionByGroup):
        return pd.DataFrame({shedding.by: list(shedding.curves)})
    if not (columns := shedding_columns(shedding)):
        return pd.DataFrame(index=[0])
    model = shedding.model
    if model.design_variables:
        raise DataError("Give the fit of a ProgrammeModel to write_stock_synthesis or write_multifan_cl.")
    if model.has_stages or model.conditions:
        raise DataError(f"Give groups=, a table of {', '.join(map(str, columns))} for each group of releases.")
    rows = reference_grid(model, list(model.designs), list(model.designs.random.columns)).rows
    return rows[[name for name in rows if name in columns]]


def tagged_share(
    shedding: Any, groups: pd.DataFrame, years: float, tags_per_fish: Any, borrow: Borrow | None = None
) -> TaggedShare:
    """Follow each row of a table over its first `years` at liberty."""
    if not (isinstance(years, int | float | np.number) and 0 < years < np.inf):
        raise DataError(f"years= must be a positive number, not {years!r}.")
    times = np.linspace(0, years, _POINTS)
    rows = groups.iloc[np.arange(len(groups)).repeat(_POINTS)]
    weights = weights_at_liberty(shedding, rows, np.tile(times, len(groups)), tags_per_fish, borrow)
    values = (1 / weights.values).reshape(len(groups), _POINTS)
    cov_root = (-weights.cov_root / weights.values[:, None] ** 2).reshape(*values.shape, weights.cov_root.shape[1])
    # The loss of both tags is the square of a small number, so its limit is found from the limit for one tag.
    with warnings.catch_warnings(action="ignore", category=TagglmWarning):  # They have just been given.
        one = weights_at_liberty(shedding, groups, np.zeros(len(groups)), 1, borrow)
    most = np.clip(1 - 1 / one.values + TO_LIMIT * np.linalg.norm(one.cov_root, axis=1) / one.values**2, 0, 1)
    return TaggedShare(
        times, values, cov_root, most ** CorrectionRows(Table(groups), tags_per_fish, None, None, None).tags
    )


def constant_loss(share: TaggedShare, groups: pd.DataFrame) -> ConstantLoss:
    """Fit a line to the logarithm of each group's share by least squares, and warn if one fits badly.

    The immediate loss is never less than the curve's own.
    """
    times, log_w = share.times, -np.log(share.values)
    design, at_zero = np.column_stack([np.ones(_POINTS), times]), np.eye(_POINTS)[0]
    free = np.linalg.pinv(design)
    anchored = np.array([at_zero, (times - times.sum() * at_zero) / (times @ times)])
    projection: Array = np.where((log_w @ free[0] > log_w[:, 0] + 1e-9)[:, None, None], free, anchored)
    fitted = np.einsum("gkt,gt->gk", projection, log_w)
    fitted[np.abs(fitted) < 1e-12] = 0.0
    se = np.linalg.norm(projection @ (share.cov_root / share.values[..., None]), axis=2).round(12)
    error = np.expm1(log_w - fitted @ design.T).round(12) + 0.0
    worst = np.abs(error).argmax(axis=1)
    if (largest := np.abs(error).max()) > POOR:
        warn(
            f"A constant rate of loss misses the fish that still have a tag by up to {largest:.0%} within "
            f"{times[-1]:g} years, and the returns that an assessment expects will be as far out. "
            "See the table `errors`."
        )
    initial = np.exp(-fitted[:, 0])
    losses = (1 - initial, initial * se[:, 0], fitted[:, 1], se[:, 1])
    values = dict(zip(LOSS_COLUMNS, (*losses, error[np.arange(len(groups)), worst], times[worst]), strict=True))
    curves = {"years": np.tile(times, len(groups)), "curve": share.values.ravel()}
    curves |= {"constant": np.exp(-fitted @ design.T).ravel(), "error": error.ravel()}
    rows = groups.iloc[np.arange(len(groups)).repeat(_POINTS)]
    return ConstantLoss(beside(groups, pd.DataFrame(values)), beside(rows, pd.DataFrame(curves)), share.most_lost)
