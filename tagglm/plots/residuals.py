"""Residuals against time and covariates, and in order within their simulated envelope."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from tagglm.core.model.results import BaseResults
from tagglm.inference.diagnostics.envelope import envelope
from tagglm.plots.layout import PALETTE, panels
from tagglm.plots.residual_marks import MOST_POINTS, ResidualMarks

# An envelope takes each weighted row as so many rows, which must be whole and fit in memory.
_MOST_REPEATS = 200_000


def plot_residuals(fit: BaseResults, kind: str, against: Any, seed: Any, factors: Sequence[Any] = ()) -> Figure:
    """See `TagResults.plot_residuals`. `factors` are numeric columns that hold codes."""
    marks, weights = ResidualMarks(fit, kind, seed, factors), fit.model.freq_weights
    against = fit.model.described_columns() if against is None else [against] if isinstance(against, str) else against
    with panels(len(against) + (kind == "quantile" or not len(against))) as (figure, axes):
        for ax, name in zip(axes, against, strict=False):
            table, is_factor = marks.placed(ax, marks.table, name), marks.is_factor(name)
            marks.points(ax, table, 0.2 * is_factor, PALETTE[0])
            if not is_factor:
                marks.smoother(ax, table, color="0.15", linestyle="--", label="Smoother")
            x, mean, margin = marks.means(table, len(table) if is_factor else 10).T.to_numpy()
            ax.errorbar(x, mean, margin, fmt="o", markersize=4, color=PALETTE[3], label="Mean, with its 95% margin")
            ax.set_ylabel(f"{kind.capitalize()} residual")
        if len(axes) > len(against):
            simulable = weights is None or (not (weights % 1).any() and weights.sum() <= _MOST_REPEATS)
            _ordered(axes[-1], envelope(fit, kind, 99, seed, 0.05, 1) if simulable else _by_weight(marks.table), kind)
        _legend(figure, axes)
    return figure


def plot_envelope(fit: BaseResults, kind: str, n: int, seed: Any, alpha: float) -> Figure:
    """See `TagResults.plot_envelope`."""
    with panels(1) as (figure, axes):
        _ordered(axes[0], envelope(fit, kind, n, seed, alpha, 1), kind, alpha)
        _legend(figure, axes)
    return figure


def _legend(figure: Figure, axes: Sequence[Axes]) -> None:
    handles = {name: mark for ax in axes for mark, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    if handles:
        figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False)


def _by_weight(table: pd.DataFrame) -> pd.DataFrame:
    ordered = table.sort_values("residual")
    weights = ordered["weight"].to_numpy()
    return ordered.assign(normal=stats.norm.ppf((np.cumsum(weights) - weights / 2) / weights.sum()))


def _ordered(ax: Axes, table: pd.DataFrame, kind: str, alpha: float = 0.05) -> None:
    ax.set(xlabel="Standard normal quantile", ylabel=f"{kind.capitalize()} residual, in order")
    if table.empty:
        return
    normal = table["normal"].to_numpy()
    # Points evenly spaced along the axis thin the crowded middle and keep the tails.
    kept = np.searchsorted(normal, np.linspace(normal[0], normal[-1], MOST_POINTS)).clip(0, len(normal) - 1)
    table = table.iloc[np.unique(kept)].reset_index(drop=True)
    sns.scatterplot(table, x="normal", y="residual", s=14, linewidth=0, color=PALETTE[0], ax=ax, zorder=3)
    if "lower" in table:
        name = f"{1 - alpha:.0%} simulated envelope"
        ax.fill_between(table["normal"], table["lower"], table["upper"], color="0.8", linewidth=0, label=name)
    if kind == "quantile":
        ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
