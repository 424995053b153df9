"""Retention and hazard against time or a covariate, with a panel for each group."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tagglm.core.errors import DataError
from tagglm.core.jet import Array
from tagglm.core.results import BaseResults
from tagglm.core.table import Table
from tagglm.inference.binned import binned_retention
from tagglm.inference.estimates import Grid, reference_grid
from tagglm.inference.prediction import Prediction
from tagglm.plots.layout import PALETTE, axis_label, label, panels

_MOST_PANELS = 12
# A profile refits the model for every point: affordable for so many points, times the model's rows.
_PROFILE_POINTS = 40
_PROFILE_BUDGET = 100_000
_PROFILE_STEPS = 15


def _can_profile(fit: BaseResults, points: int) -> bool:
    points *= 1 + fit.model.designs.varies(list(fit.model.designs))
    rows = fit.optimum.likelihood.predictors.size
    return fit.converged and points <= _PROFILE_POINTS and points * rows <= _PROFILE_BUDGET


def _by_tag(table: pd.DataFrame) -> list[tuple[str | None, pd.DataFrame]]:
    return list(table.groupby("tag")) if "tag" in table else [(None, table)]


def _name(grid: Grid, group: Any) -> str:
    levels = ", ".join(f"{label(name)} {label(grid.rows[name].iloc[group])}" for name in grid.labels)
    return f"{levels or 'all fish'} ({grid.fish[group]:,.0f} fish)"


def _held(grid: Grid, x: Any) -> str:
    held = [f"{label(name)} {grid.rows[name].iloc[0]:.4g}" for name in grid.rows if name not in [*grid.labels, x]]
    return f"At the mean {', '.join(held)}" if held else ""


def _plot_curves(fit: BaseResults, which: str, grid: Grid, x: Any, bins: int | None, alpha: float) -> Figure:
    model, time = fit.model, fit.model.inputs.get("time")
    values, used = Table(model.frame).numbers(x), grid.groups >= 0
    shown = np.sort(np.argsort(-grid.fish, kind="stable")[:_MOST_PANELS])
    # The delta method is poor only at or near a boundary.
    weak = fit.at_boundary or (np.linalg.norm(fit.optimum.spread, axis=0) > 0.5).any()
    method = "profile" if weak and _can_profile(fit, _PROFILE_STEPS * len(shown)) else "delta"
    steps = np.linspace(0, 1, 60 if method == "delta" else _PROFILE_STEPS)
    low, high = 0.0 if x == time else values[used].min(), values[used].max()
    # Curves bend most at first. Time zero itself is left out: a hazard may be infinite there.
    points = low + (high - low) * (np.maximum(steps**2, 2e-3) if x == time else steps)
    with panels(len(shown), sharex=True, sharey=True) as (figure, axes):
        tops = []
        for ax, group in zip(axes, shown, strict=True):
            rows = grid.rows.iloc[[group] * len(points)].reset_index(drop=True)
            rows[x] = points
            table = Prediction(fit, rows, which, method, quiet=True).summary_frame(alpha)
            later = table[points[table.index] >= 0.02 * high]
            tops.append(later[["estimate", "upper"]].replace(np.inf, np.nan).max())
            for colour, (tag, part) in zip(PALETTE, _by_tag(table), strict=False):
                prefix = f"Tag {tag}: " if tag else ""
                ax.fill_between(points, part["lower"], part["upper"], color=colour, alpha=0.2, linewidth=0)
                line = f"{prefix}Fit and {1 - alpha:.0%} band"
                ax.plot(points, part["estimate"].to_numpy(), color=colour, linewidth=2, label=line)
                # Bins that pool short and long times lie above the curve at the mean time, however good the fit.
                if which == "retention" and (x == time or not model.quantities()[which].needs_inputs):
                    binned = binned_retention(model, values, grid.groups == group, bins, tag, alpha)
                    _points(ax, binned["x"], binned, colour if tag else "0.2", f"{prefix}Binned estimates")
            if grid.labels:
                ax.set_title(_name(grid, group))
        if which == "retention":
            axes[0].set_ylim(max(axes[0].get_ylim()[0], -0.02), 1 + 0.02 * np.ptp(axes[0].get_ylim()))
        else:
            # Neither a spike at time zero nor one tiny group's band may flatten the rest.
            highest = pd.DataFrame(tops).fillna(0)
            axes[0].set_ylim(0, max(1.3 * highest["estimate"].max(), 1.05 * highest["upper"].median()) or 1)
        per = f"per {model.time_unit.removesuffix('s')}" if model.time_unit else "per unit of time"
        figure.supylabel("Share of tags retained" if which == "retention" else f"Shedding rate ({per})", size="medium")
        figure.supxlabel(axis_label(model, x), size="medium")
        notes = [_held(grid, x), f"The {len(shown)} largest of {len(grid.rows)} groups" * (len(shown) < len(grid.rows))]
        title = ". ".join(filter(None, notes)) or None
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=2,
            frameon=False,
            title=title,
        )
    return figure


def _points(ax: Axes, x: Array, table: pd.DataFrame, colour: Any, name: str) -> None:
    ax.vlines(x, table["lower"], table["upper"], color=colour, linewidth=1, alpha=0.7)
    sns.scatterplot(
        x=np.asarray(x),
        y=table["estimate"].to_numpy(),
        color=colour,
        label=name,
        legend=False,
        ax=ax,
        zorder=3,
    )


def _plot_groups(fit: BaseResults, grid: Grid, alpha: float) -> Figure:
    """With nothing numeric to plot against: the fit beside each group's own estimate."""
    model, count = fit.model, len(grid.rows)
    method = "profile" if _can_profile(fit, count) else "delta"
    fitted = _by_tag(Prediction(fit, grid.rows, "retention", method, quiet=True).summary_frame(alpha))
    places, nothing = np.arange(count), np.zeros(len(model.frame))
    with panels(1, height=max(0.3 * count * len(fitted), 1.2)) as (figure, (ax,)):
        for i, (tag, part) in enumerate(fitted):
            own = pd.concat([binned_retention(model, nothing, grid.groups == g, 1, tag, alpha) for g in places])
            prefix = f"Tag {tag}: " if tag else ""
            series = (
                (part, PALETTE[i], "o", f"Fit and {1 - alpha:.0%} interval"),
                (own, "0.45", "sD"[i], "Counts alone"),
            )
            for j, (table, colour, marker, name) in enumerate(series):
                y = places + 0.5 * ((2 * i + j + 0.5) / (2 * len(fitted)) - 0.5)
                ax.hlines(y, table["lower"], table["upper"], color=colour)
                sns.scatterplot(
                    x=table["estimate"].to_numpy(),
                    y=y,
                    color=colour,
                    marker=marker,
                    label=prefix + name,
                    legend=False,
                    ax=ax,
                    zorder=3,
                )
        ax.set_yticks(places, [_name(grid, group) for group in places])
        ax.set(ylim=(count - 0.5, -0.5), xlabel="Share of tags retained", ylabel="")
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def plot_retention(fit: BaseResults, x: Any, by: Any, bins: int | None, alpha: float) -> Figure:
    """See `TagResults.plot_retention`."""
    model, time = fit.model, fit.model.inputs.get("time")
    grid = reference_grid(model, list(model.designs), by)
    numeric = [name for name in grid.rows if name not in grid.labels]
    x = next((name for name in (x, time, *numeric) if name is not None), None)
    if x is None:
        return _plot_groups(fit, grid, alpha)
    if x in grid.labels:
        raise DataError(f'"{x}" is a factor of this fit, which gets a panel for each level. x= must be numeric.')
    if time is not None and x != time:
        grid.rows[time] = np.average(model.input_values["time"], weights=model.fish)
    return _plot_curves(fit, "retention", grid, x, bins, alpha)


def plot_hazard(fit: BaseResults, alpha: float) -> Figure:
    """See `TagResults.plot_hazard`."""
    model = fit.model
    Prediction(fit, model.frame.head(1), "hazard", quiet=True)  # Raises if the model has none.
    grid = reference_grid(model, model.quantities()["hazard"].parameters)
    return _plot_curves(fit, "hazard", grid, model.inputs["time"], None, alpha)
