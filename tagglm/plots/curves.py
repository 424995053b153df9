"""Retention and hazard against time or a covariate, with a panel for each group."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table, column_list
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import Grid, reference_grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.shedding.binned import binned_retention, distortion_of
from tagglm.inference.shedding.rising import warn_if_rising
from tagglm.plots.bands import (
    Bands,
    by_tag,
    can_profile,
    draw_band,
    draw_points,
    group_name,
    hazard_top,
    notes,
    rising_label,
    times_to_draw,
)
from tagglm.plots.layout import PALETTE, axis_label, panels
from tagglm.plots.stages import plot_stages

_MOST_PANELS = 12
_RETAINED = {"retention": "Share of tags retained", "retention_at_sea": "Share of tags retained before capture"}


def _plot_curves(bands: Bands, which: str, grid: Grid, x: Any, bins: int | None) -> Figure:
    fit, alpha, rising = bands.fit, bands.alpha, which not in _RETAINED
    model, time = fit.model, fit.model.inputs.get("time")
    values, used = Table(model.frame).numbers(x), grid.groups >= 0
    shown = np.sort(np.argsort(-grid.fish, kind="stable")[:_MOST_PANELS])
    steps = bands.steps(len(shown))
    low, high = values[used].min(), values[used].max()
    points = times_to_draw(fit, steps, high, model.jumps()) if x == time else low + (high - low) * steps
    # Bins that pool short and long times lie above the curve at the mean time, however good the fit.
    with_bins = not rising and (x == time or not model.quantities()[which].needs_inputs)
    distortion = distortion_of(fit) if with_bins else None
    with panels(len(shown), sharex=True, sharey=True) as (figure, axes):
        tops = []
        for ax, group in zip(axes, shown, strict=True):
            rows = grid.rows.iloc[[group] * len(points)].reset_index(drop=True)
            rows[x] = points
            table = bands.table(rows, which)
            tops.append(table[points[table.index] >= 0.02 * high])
            for colour, (tag, part) in zip(PALETTE, by_tag(table), strict=False):
                prefix = f"Tag {tag}: " if tag else ""
                draw_band(ax, points, part, colour, prefix + bands.name("band"))
                if with_bins:
                    binned = binned_retention(model, values, grid.groups == group, bins, tag, alpha, distortion)
                    draw_points(ax, binned["x"], binned, colour if tag else "0.2", f"{prefix}Binned estimates")
            if grid.labels:
                ax.set_title(group_name(grid, group))
        if rising:
            axes[0].set_ylim(0, hazard_top(tops))
        else:
            bottom, top = axes[0].get_ylim()
            # Bins that are corrected for loss at capture can pass 1.
            axes[0].set_ylim(max(bottom, -0.02), 1 + 0.02 * (top - bottom) if distortion is None else max(top, 1))
        figure.supylabel(rising_label(which, model.time_unit) if rising else _RETAINED[which], size="medium")
        figure.supxlabel(axis_label(model, x), size="medium")
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=2,
            frameon=False,
            title=notes(grid, x, len(shown)),
        )
    return figure


def _plot_groups(bands: Bands, grid: Grid) -> Figure:
    """With nothing numeric to plot against: the fit beside each group's own estimate."""
    fit, alpha, model, count = bands.fit, bands.alpha, bands.fit.model, len(grid.rows)
    bands.method = "profile" if can_profile(fit, count) else "delta"
    fitted = by_tag(bands.table(grid.rows, model.retention_quantity))
    places, nothing, distortion = np.arange(count), np.zeros(len(model.frame)), distortion_of(fit)
    with panels(1, height=max(0.3 * count * len(fitted), 1.2)) as (figure, (ax,)):
        for i, (tag, part) in enumerate(fitted):
            alone = (binned_retention(model, nothing, grid.groups == g, 1, tag, alpha, distortion) for g in places)
            own = pd.concat([table.reindex([0]) for table in alone])
            prefix = f"Tag {tag}: " if tag else ""
            series = (
                (part, PALETTE[i], "o", bands.name("interval")),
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
        ax.set_yticks(places, [group_name(grid, group) for group in places])
        ax.set(ylim=(count - 0.5, -0.5), xlabel=_RETAINED[model.retention_quantity], ylabel="")
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _shedding_model(fit: BaseResults) -> BaseModel:
    if not {"retention", "hazard"} & fit.model.quantities().keys():
        advice = " Use plot_reporting()." if "reporting" in fit.model.links else ""
        raise DataError(f"{type(fit.model).__name__} does not model the loss of tags.{advice}")
    return fit.model


def _grid(model: BaseModel, which: str, by: Any) -> Grid:
    """The groups of a random effect get a panel each, since bins that pooled them would lie above their mean."""
    parameters = model.quantities()[which].parameters
    random = model.designs.random.columns if model.designs.random_behind(parameters) else ()
    return reference_grid(model, parameters, [*random, *column_list(by)])


def plot_retention(bands: Bands, x: Any, by: Any, bins: int | None) -> Figure:
    """See `TagResults.plot_retention`."""
    model = _shedding_model(bands.fit)
    grid = _grid(model, model.retention_quantity, by)
    if model.has_stages and x is None:
        return plot_stages(bands, model.retention_quantity, grid, bins)
    numeric = [name for name in grid.rows if name not in grid.labels]
    x = next((name for name in (x, model.inputs.get("time"), *numeric) if name is not None), None)
    if x is None:
        return _plot_groups(bands, grid)
    if x in grid.labels:
        raise DataError(f'"{x}" is a factor of this fit, which gets a panel for each level. x= must be numeric.')
    for key, clock in model.inputs.items():
        if key.endswith("time") and x != clock:
            grid.rows[clock] = np.average(model.input_values[key], weights=model.fish)
    if x == model.inputs.get("time"):
        warn_if_rising(model, grid, bins)
    return _plot_curves(bands, model.retention_quantity, grid, x, bins)


def plot_against_time(bands: Bands, which: str) -> Figure:
    """The "hazard", or the share that "lost_all" their tags."""
    model = _shedding_model(bands.fit)
    Prediction(bands.fit, model.frame.head(1), "hazard").at(bands.fit.optimum.point)  # Raises if the model has none.
    grid = _grid(model, which, None)
    if model.has_stages:
        return plot_stages(bands, which, grid, None)
    return _plot_curves(bands, which, grid, model.inputs["time"], None)
