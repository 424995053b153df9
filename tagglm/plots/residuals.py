"""Residuals against time and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from tagglm.core.results import BaseResults
from tagglm.core.table import Table
from tagglm.inference.estimates import reference_grid
from tagglm.inference.residuals import residuals_by_position
from tagglm.plots.layout import PALETTE, axis_label, label, panels

_MOST_POINTS = 3000


def plot_residuals(fit: BaseResults, kind: str, against: Any, seed: Any, factors: Sequence[Any] = ()) -> Figure:
    """See `TagResults.plot_residuals`. `factors` are numeric columns that hold codes."""
    model, columns = fit.model, Table(fit.model.frame)
    table = residuals_by_position(fit, kind, seed)
    table["weight"] = 1.0 if model.freq_weights is None else model.freq_weights[table.index]
    if against is None:
        against = list(dict.fromkeys([*model.inputs.values(), *model.covariates]))
    against = [against] if isinstance(against, str) else list(against)
    factors = [*factors, *reference_grid(model, list(model.designs)).labels]
    rng = np.random.default_rng(seed)
    with panels(len(against) + (kind == "quantile" or not against)) as (figure, axes):
        for ax, name in zip(axes, against, strict=False):
            present = table[~columns.missing(name)[table.index]]
            if name in factors or not columns.is_numeric(name):
                codes, levels = columns.levels(name)
                seen, x = np.unique(codes[present.index], return_inverse=True)
                _panel(ax, present.assign(x=x, bin=x), 0.2, rng)
                names = [label(levels[code], 14) for code in seen]
                crowded = sum(len(text) + 1 for text in names) > 32
                ax.set_xticks(range(len(seen)), names, rotation=90 * crowded, size=min(9.0, 170 / len(seen)))
            else:
                values = pd.Series(columns.parsed(name)[present.index])
                count = int(np.clip(np.sqrt(len(values)) / 2, 1, 10))
                bins = (values.rank() * count // (len(values) + 1)).to_numpy()
                _panel(ax, present.assign(x=values.to_numpy(), bin=bins), 0.0, rng)
            ax.set(xlabel=axis_label(model, name), ylabel=f"{kind.capitalize()} residual")
        if len(axes) > len(against):
            _normal_plot(axes[-1], table, kind)
        if against:
            figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def _panel(ax: Axes, table: pd.DataFrame, jitter: float, rng: np.random.Generator) -> None:
    shown = table.sample(min(len(table), _MOST_POINTS), random_state=rng)
    name = "Residuals" if len(shown) == len(table) else f"A sample of {len(shown):,} residuals"
    x, y = shown["x"].to_numpy() + rng.uniform(-jitter, jitter, len(shown)), shown["residual"].to_numpy()
    opacity = float(np.clip(6 / np.sqrt(len(shown)), 0.2, 0.8))
    sns.scatterplot(x=x, y=y, s=14, alpha=opacity, linewidth=0, color=PALETTE[0], label=name, legend=False, ax=ax)
    ax.axhline(0, color="0.3", linewidth=0.8)
    sums = (
        table[["x", "residual"]]
        .mul(table["weight"], axis=0)
        .assign(weight=table["weight"], square=table["weight"] ** 2)
    )
    sums = sums.groupby(table["bin"].to_numpy()).sum()
    margin = 1.96 * np.sqrt(sums["square"]) / sums["weight"]
    means = (sums["x"] / sums["weight"], sums["residual"] / sums["weight"])
    ax.errorbar(*means, margin, fmt="o", markersize=4, color=PALETTE[3], label="Mean, with its 95% margin")


def _normal_plot(ax: Axes, table: pd.DataFrame, kind: str) -> None:
    ordered = table.sort_values("residual")
    weights = ordered["weight"].to_numpy()
    normal = stats.norm.ppf((np.cumsum(weights) - weights / 2) / weights.sum())
    # Points evenly spaced along the axis thin the crowded middle and keep the tails.
    kept = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_POINTS)).clip(0, len(normal) - 1))
    sns.scatterplot(x=normal[kept], y=ordered["residual"].to_numpy()[kept], s=14, linewidth=0, color=PALETTE[0], ax=ax)
    ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    ax.set(xlabel="Standard normal quantile", ylabel=f"{kind.capitalize()} residual, in order")
