"""The marks for estimates and their intervals: bands, points and rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from tagglm.core.data.arrays import Array


def scatter(ax: Axes, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    """Draw points in seaborn's style, and leave the legend and the names of the axes alone."""
    sns.scatterplot(x=np.asarray(x), y=np.asarray(y), legend=False, ax=ax, **style)


def draw_band(ax: Axes, x: Array, table: pd.DataFrame, colour: ColorType, name: str) -> None:
    """Draw a line of estimates within its limits."""
    ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, table["estimate"].to_numpy(), color=colour, linewidth=2, label=name)


def hazard_top(tables: Sequence[pd.DataFrame]) -> float:
    """Return a top for the axis at which neither a spike at time zero nor one tiny group's band flattens the rest."""
    highest = pd.DataFrame([t[["estimate", "upper"]].replace(np.inf, np.nan).max() for t in tables]).fillna(0)
    return max(1.3 * highest["estimate"].max(), 1.05 * highest["upper"].median()) or 1


def draw_points(ax: Axes, x: Array, table: pd.DataFrame, colour: ColorType, name: str, size: float = 25) -> None:
    """Draw estimates as points, each with a vertical line for its interval."""
    ax.vlines(x, table["lower"], table["upper"], color=colour, linewidth=1, alpha=0.7)
    scatter(ax, x, table["estimate"], color=colour, label=name, zorder=3, s=size)


def draw_rows(ax: Axes, y: Array, table: pd.DataFrame, colour: ColorType, name: str, marker: str = "o") -> None:
    """Draw estimates one above another, each with a horizontal line for its interval."""
    ax.hlines(y, table["lower"], table["upper"], color=colour)
    scatter(ax, table["estimate"], y, color=colour, label=name, zorder=3, marker=marker)


def label_rows(ax: Axes, names: Sequence[str], xlabel: str) -> None:
    """Name the rows of `draw_rows`, with the first at the top."""
    ax.set_yticks(range(len(names)), names)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=xlabel)
