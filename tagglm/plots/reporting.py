"""Reporting rates, against the reward, by group, or by season over those of the seeded cages."""

from collections.abc import Hashable
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import Grid, reference_grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.plots.bands import interval_method, legend_title
from tagglm.plots.drawing import (
    PALETTE,
    add_legend,
    draw_points,
    draw_rows,
    group_label,
    label,
    panels,
    row_panel,
    scatter,
)

_TAGS = {"single": "One low-reward tag", "double": "Two low-reward tags", "reporting": "Reporting"}
_MOST_LINES = 6


@runtime_checkable
class _HasRewards(Protocol):
    def reward_column(self) -> Hashable: ...


def _estimates(fit: BaseResults, name: str, grid: Grid, alpha: float) -> pd.DataFrame:
    method = interval_method(fit, len(grid.rows), scanned_too=True)
    return Prediction(fit, grid.rows, name, method, in_scope=True).summary_frame(alpha)


def plot_reporting(fit: BaseResults, alpha: float) -> Figure:
    """Plot the reporting rates with their intervals: against the reward, or as a row for each group."""
    model = fit.model
    names = [name for name in _TAGS if name in model.links]
    if not names:
        raise DataError(f"{type(model).__name__} does not model reporting.")
    reward = model.reward_column() if isinstance(model, _HasRewards) else None
    if reward is not None:
        grid = reference_grid(model, names, reward)
        if len(grid.rows.drop(columns=reward).drop_duplicates()) <= _MOST_LINES or grid.labels == [reward]:
            return _against_reward(fit, grid, reward, alpha)
    grids = {name: reference_grid(model, [name], reward) for name in names}
    rows = [(name, group_label(g.shown()[g.labels], k)) for name, g in grids.items() for k in range(len(g.rows))]
    with row_panel([f"{name}, {level}" if level else name for name, level in rows], "Share reported") as (figure, ax):
        for colour, (name, grid) in zip(PALETTE, grids.items(), strict=False):
            table, y = _estimates(fit, name, grid, alpha), np.flatnonzero([of == name for of, _ in rows])
            draw_rows(ax, y, table, colour, f"{_TAGS[name]}, with {1 - alpha:.0%} interval")
        ax.set_xlim(0, max(1.02, ax.get_xlim()[1]))
        add_legend(figure, 2, next(filter(None, (legend_title(grid, len(grid.rows)) for grid in grids.values())), None))
    return figure


def _against_reward(fit: BaseResults, grid: Grid, reward: Hashable, alpha: float) -> Figure:
    model, table = fit.model, _estimates(fit, "reporting", grid, alpha)
    factors = [name for name in grid.labels if name != reward]
    lines = Table(grid.rows).groups(factors)
    rewards = Table(model.frame).numbers(reward)
    certain = np.unique(rewards[model.input_values["certain"] > 0])
    with panels(1) as (figure, (ax,)):
        for line, colour in zip(range(lines.max() + 1), PALETTE, strict=False):
            rows = np.flatnonzero(lines == line)
            rows = rows[np.argsort(grid.rows[reward].to_numpy()[rows])]
            x = grid.rows[reward].to_numpy()[rows] + 0.01 * np.ptp(rewards) * (line - lines.max() / 2)
            ax.plot(x, table["estimate"].to_numpy()[rows], color=colour, linewidth=1, linestyle=":")
            name = group_label(grid.rows[factors], rows[0]) or f"Fit and {1 - alpha:.0%} interval"
            draw_points(ax, x, table.iloc[rows], colour, name)
        assumed = np.full(len(certain), model.high_reporting)
        ax.scatter(certain, assumed, color="white", edgecolor="0.2", label="Assumed", zorder=3)
        ax.set(xlabel=label(reward), ylabel="Share reported", ylim=(0, max(1.05, ax.get_ylim()[1])))
        add_legend(figure, 4, legend_title(grid, len(grid.rows)))
    return figure


def plot_seasons(seasons: pd.DataFrame, cages: pd.DataFrame, by: Hashable) -> Figure:
    """Plot the tables of `reporting_rates` and `cage_rates` together. `by` is their column of seasons, or None."""
    names = ["all cages"] if by is None else [label(season) for season in seasons[by]]
    place = np.zeros(len(cages)) if by is None else pd.Index(seasons[by]).get_indexer(cages[by])
    jittered = place - 0.22 + np.random.default_rng(0).uniform(-0.13, 0.13, len(cages))
    with panels(1) as (figure, (ax,)):
        scatter(ax, jittered, cages["estimate"], color="0.55", s=14, label="Cage")
        draw_points(ax, np.arange(len(seasons)) + 0.05, seasons, PALETTE[0], "Mean and 95% interval", size=55)
        ax.set_xticks(np.arange(len(names)) - 0.1, names)
        ax.set(xlabel="" if by is None else label(by), ylabel="Share reported", xlim=(-0.6, len(names) - 0.5))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.grid(axis="x", visible=False)
        add_legend(figure, 2)
    return figure
