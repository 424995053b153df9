"""Retention and hazard in each stage that has its own clock (Chambers, Sidhu and O'Neill 2014)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import Grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.shedding.binned import binned_retention, distortion_of, equal_bins
from tagglm.plots.bands import Bands, by_tag, group_name, largest_groups, legend_title, times_to_draw
from tagglm.plots.layout import PALETTE, add_legend, label, labelled_marks, panels, quantity_label
from tagglm.plots.marks import draw_band, draw_points, hazard_top

_MOST_GROUPS = 5


def plot_stages(bands: Bands, which: str, grid: Grid, bins: int | None) -> Figure:
    """Plot a panel for each stage, with the other clocks at zero; and for retention, one of all the fish."""
    fit, model, rising = bands.fit, bands.fit.model, which in ("hazard", "lost_all")
    stages = [stage for stage in model.shedding.stages if model.input_values[stage.prefixed("time")].any()]
    shown = largest_groups(grid, _MOST_GROUPS)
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


def _all_fish(ax: Axes, fit: BaseResults, which: str, bins: int | None, alpha: float) -> None:
    """Draw Wetherall's estimates, the fit to the same bins, and the share of fish that reached the last stage."""
    model, last = fit.model, fit.model.shedding.stages[-1]
    time, fish = model.input_values["time"], model.returns_of_fish_with(2)
    rows, bins = fish > 0, bins or int(np.clip(np.sqrt(fish.sum()) / 3, 1, 30))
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
