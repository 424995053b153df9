"""Retention and hazard against time or a covariate, with a panel for each group or for each stage."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tagglm.core.data.cells import cut_points
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table, column_list
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import Grid, reference_grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.shedding.binned import binned_retention, distortion_of, equal_bins
from tagglm.inference.shedding.rising import warn_if_rising
from tagglm.plots.bands import Bands, by_tag, group_name, interval_method, largest_groups, legend_title, times_to_draw
from tagglm.plots.drawing import (
    MOST_PANELS,
    PALETTE,
    add_legend,
    axis_label,
    draw_band,
    draw_points,
    draw_rows,
    hazard_top,
    label,
    label_panels,
    labelled_marks,
    panels,
    quantity_label,
    row_panel,
)

_MOST_GROUPS_IN_A_STAGE = 5
_RISING = ("hazard", "lost_all")


def _plot_curves(bands: Bands, which: str, grid: Grid, x: Hashable, bins: int | None) -> Figure:
    fit, alpha, rising = bands.fit, bands.alpha, which in _RISING
    model, time = fit.model, fit.model.inputs.get("time")
    values, used = Table(model.frame).numbers(x), grid.groups >= 0
    shown = largest_groups(grid, MOST_PANELS)
    steps = bands.steps(len(shown))
    low, high = values[used].min(), values[used].max()
    points = times_to_draw(fit, steps, high, model.jumps()) if x == time else low + (high - low) * steps
    # Bins that pool short and long times lie above the curve at the mean time, however good the fit.
    with_bins = not rising and (x == time or not model.quantities()[which].needs_inputs)
    distortion = distortion_of(fit) if with_bins else None
    with panels(len(shown), sharex=True, sharey=True) as (figure, axes):
        tops = []
        for ax, group in zip(axes, shown, strict=True):
            table = bands.curve(grid, group, which, {x: points})
            tops.append(table[points[table.index] >= 0.02 * high])
            for colour, (tag, prefix, part) in zip(PALETTE, by_tag(table), strict=False):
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
        label_panels(figure, quantity_label(which, model.time_unit), axis_label(model, x))
        add_legend(figure, 2, legend_title(grid, len(shown), x), labelled_marks(axes[:1]))
    return figure


def _plot_groups(bands: Bands, grid: Grid) -> Figure:
    """Plot the fit beside the estimate from each group's counts alone, where there is no numeric axis."""
    fit, alpha, model, count = bands.fit, bands.alpha, bands.fit.model, len(grid.rows)
    bands.method = interval_method(fit, count)
    fitted = by_tag(bands.table(grid.rows, model.retention_quantity))
    places, no_times, distortion = np.arange(count), np.zeros(len(model.frame)), distortion_of(fit)
    names = [group_name(grid, group) for group in range(count)]
    with row_panel(names, quantity_label(model.retention_quantity, None), 0.3 * len(fitted)) as (figure, ax):
        for i, (tag, prefix, part) in enumerate(fitted):
            alone = (binned_retention(model, no_times, grid.groups == g, 1, tag, alpha, distortion) for g in places)
            observed = pd.concat([table.reindex([0]) for table in alone])
            above, below = (places + 0.5 * ((2 * i + j + 0.5) / (2 * len(fitted)) - 0.5) for j in (0, 1))
            draw_rows(ax, above, part, PALETTE[i], prefix + bands.name("interval"))
            draw_rows(ax, below, observed, "0.45", prefix + "Counts alone", marker="sD"[i])
        add_legend(figure, 2)
    return figure


def _shedding_model(fit: BaseResults) -> BaseModel:
    fit.model.require_shedding_returns()
    if not {"retention", "hazard"} & fit.model.quantities().keys():
        advice = " Use plot_reporting()." if "reporting" in fit.model.links else ""
        raise DataError(f"{type(fit.model).__name__} does not model the loss of tags.{advice}")
    return fit.model


def _grid(model: BaseModel, which: str, by: Any) -> Grid:
    """Return the groups that get a panel. Those of a random effect do, since pooled bins lie above their mean."""
    parameters = model.quantities()[which].parameters
    random = model.designs.random.columns if model.designs.random_behind(parameters) else ()
    return reference_grid(model, parameters, [*random, *column_list(by)])


def plot_retention(bands: Bands, x: Hashable, by: Any, bins: int | None) -> Figure:
    """Plot retention over binned estimates: against `x` or the time, by stage, or else as a point for each group."""
    model = _shedding_model(bands.fit)
    grid = _grid(model, model.retention_quantity, by)
    if model.has_stages and x is None:
        return _plot_stages(bands, model.retention_quantity, grid, bins)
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
    """Plot against time the "hazard", or the share of fish that "lost_all" their tags."""
    model = _shedding_model(bands.fit)
    Prediction(bands.fit, model.frame.head(1), "hazard").at(bands.fit.optimum.point)  # Raises if the model has none.
    grid = _grid(model, which, None)
    if model.has_stages:
        return _plot_stages(bands, which, grid, None)
    return _plot_curves(bands, which, grid, model.inputs["time"], None)


def _plot_stages(bands: Bands, which: str, grid: Grid, bins: int | None) -> Figure:
    """Plot each stage with the other clocks at zero, and all the fish's retention (Chambers et al. 2014)."""
    fit, model, rising = bands.fit, bands.fit.model, which in _RISING
    stages = [stage for stage in model.shedding.stages if model.input_values[stage.prefixed("time")].any()]
    shown = largest_groups(grid, _MOST_GROUPS_IN_A_STAGE)
    steps = bands.steps(len(shown) * len(stages))
    unit, count = f" ({model.time_unit})" if model.time_unit else "", len(stages) + (not rising)
    with panels(count, sharey=rising) as (figure, axes):
        tops = []
        for ax, stage in zip(axes, stages, strict=False):
            longest = model.input_values[stage.prefixed("time")][model.fish > 0].max()
            points, colours = times_to_draw(fit, steps, longest, stage.curve.jumps()), iter(PALETTE)
            clocks = {clock: points * (key == stage.prefixed("time")) for key, clock in model.clocks.items()}
            for group in shown:
                table = bands.curve(grid, group, which, clocks)
                tops.append(table[points[table.index] >= 0.02 * longest])
                for _, prefix, part in by_tag(table):
                    name = group_name(grid, group) if grid.labels else bands.name("band")
                    draw_band(ax, points, part, next(colours), prefix + name)
            ax.set(title=f"{label(stage.name).capitalize()} stage alone", xlabel=f"Time in this stage{unit}")
        if rising:
            axes[0].set_ylim(0, hazard_top(tops))
        else:
            _all_fish(axes[-1], fit, which, bins, bands.alpha)
            axes[-1].set(title="All fish", xlabel=f"Time at liberty{unit}")
            for ax in axes:
                ax.set_ylim(-0.02, max(1.02, ax.get_ylim()[1]))
        axes[0].set_ylabel(quantity_label(which if rising else "retention", model.time_unit))
        add_legend(figure, 4, legend_title(grid, len(shown)), labelled_marks(axes))
    return figure


def _all_fish(ax: Axes, fit: BaseResults, which: str, bins: Any, alpha: float) -> None:
    """Draw Wetherall's estimates, the fit to the same bins, and the share of fish that reached the last stage."""
    model, last = fit.model, fit.model.shedding.stages[-1]
    time, fish = model.input_values["time"], model.returns_of_fish_with(2)
    rows, usual = fish > 0, int(np.clip(np.sqrt(fish.sum()) / 3, 1, 30))
    bins = cut_points(bins, time) if np.ndim(bins) else bins or usual
    binned = binned_retention(model, time, rows, bins, None, alpha, distortion_of(fit))
    codes, fish = equal_bins(time[rows], fish[rows], bins), fish[rows]
    retention = Prediction(fit, None, which).predicted.reshape(len(rows), -1).mean(axis=1)[rows]
    # A bin estimates the retention that gives its share of fish with both tags, which is not its mean retention.
    both = retention if "none" in model.outcomes else retention / (2 - retention)
    shares = pd.DataFrame({"both": both, "reached": model.input_values[last.prefixed("time")][rows] > 0})
    means = shares.mul(fish, axis=0).groupby(codes).sum().div(np.bincount(codes, fish), axis=0)
    fitted = means["both"] if "none" in model.outcomes else 2 * means["both"] / (1 + means["both"])
    ax.vlines(binned["x"], 0, means["reached"], color="0.85", linewidth=3, label=f"Share via {label(last.name)}")
    ax.plot(binned["x"], fitted.to_numpy(), color=PALETTE[3], label="Fit to the same bins", zorder=4)
    draw_points(ax, binned["x"], binned, "0.2", "Binned estimates", size=12)
