"""Residuals against time and covariates, and in order within their simulated envelope."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from tagglm.core.model.results import BaseResults
from tagglm.inference.diagnostics.envelope import envelope
from tagglm.plots.layout import PALETTE, add_legend, labelled_marks, panels
from tagglm.plots.marks import scatter
from tagglm.plots.residual_marks import MOST_POINTS, ResidualMarks

# An envelope takes each weighted row as that many rows, which must be whole and fit in memory.
_MOST_REPEATS = 200_000


def plot_residuals(fit: BaseResults, kind: str, against: Any, seed: Any, factors: Sequence[Hashable] = ()) -> Figure:
    """Plot residuals against the time and covariates, or `against`. `factors` are numeric columns that hold codes."""
    marks, weights = ResidualMarks(fit, kind, seed, factors), fit.model.freq_weights
    against = fit.model.described_columns() if against is None else [against] if isinstance(against, str) else against
    with panels(len(against) + (kind == "quantile" or not len(against))) as (figure, axes):
        for ax, name in zip(axes, against, strict=False):
            table, is_factor = marks.placed(ax, marks.table, name), marks.is_factor(name)
            marks.points(ax, table, 0.2 if is_factor else 0.0, PALETTE[0])
            if not is_factor:
                marks.smoother(ax, table, color="0.15", linestyle="--", label="Smoother")
            means = marks.means(table, len(table) if is_factor else 10)
            x, mean, margin = (means[column].to_numpy() for column in ("x", "residual", "margin"))
            ax.errorbar(x, mean, margin, fmt="o", markersize=4, color=PALETTE[3], label="Mean, with its 95% margin")
            ax.set_ylabel(f"{kind.capitalize()} residual")
        if len(axes) > len(against):
            simulable = weights is None or (not (weights % 1).any() and weights.sum() <= _MOST_REPEATS)
            ordered = envelope(fit, kind, 99, seed, 0.05, 1) if simulable else _with_normal_quantiles(marks.table)
            _draw_ordered(axes[-1], ordered, kind)
        add_legend(figure, 4, marks=labelled_marks(axes))
    return figure


def plot_envelope(fit: BaseResults, kind: str, n: int, seed: Any, alpha: float) -> Figure:
    """Plot the ordered residuals within the envelope of `n` simulated tables."""
    with panels(1) as (figure, axes):
        _draw_ordered(axes[0], envelope(fit, kind, n, seed, alpha, 1), kind, alpha)
        add_legend(figure, 4, marks=labelled_marks(axes))
    return figure


def _with_normal_quantiles(table: pd.DataFrame) -> pd.DataFrame:
    ordered = table.sort_values("residual")
    weights = ordered["weight"].to_numpy()
    return ordered.assign(normal=stats.norm.ppf((np.cumsum(weights) - weights / 2) / weights.sum()))


def _draw_ordered(ax: Axes, table: pd.DataFrame, kind: str, alpha: float = 0.05) -> None:
    ax.set(xlabel="Standard normal quantile", ylabel=f"{kind.capitalize()} residual, in order")
    if table.empty:
        return
    normal = table["normal"].to_numpy()
    # Points evenly spaced along the axis thin the crowded middle and keep the tails.
    kept = np.searchsorted(normal, np.linspace(normal[0], normal[-1], MOST_POINTS)).clip(0, len(normal) - 1)
    table = table.iloc[np.unique(kept)].reset_index(drop=True)
    scatter(ax, table["normal"], table["residual"], s=14, linewidth=0, color=PALETTE[0], zorder=3)
    if "lower" in table:
        name = f"{1 - alpha:.0%} simulated envelope"
        ax.fill_between(table["normal"], table["lower"], table["upper"], color="0.8", linewidth=0, label=name)
    if kind == "quantile":
        ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
