"""Each season's reporting rate, over those of its cages."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tagglm.plots.drawing import PALETTE, add_legend, draw_points, label, panels, scatter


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
