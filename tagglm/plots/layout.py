"""What the figures share: the style, the grid of panels, and labels."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tagglm.core.model.base import BaseModel

PALETTE = sns.color_palette("colorblind")


@contextmanager
def panels(
    count: int, height: float = 3.0, columns: int | None = None, **sharing: Any
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure of so many panels, styled without touching the user's own settings."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = -(-count // columns)
    with sns.axes_style("whitegrid"), sns.plotting_context("paper", font_scale=1.15):
        size = (7.0, height + 1) if count == 1 else (max(9.0, 2.2 * columns), height * rows + 0.6)
        figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **sharing)
        axes = list(grid.ravel())
        for spare in range(count, len(axes)):
            axes[spare].remove()
            axes[spare - columns].tick_params(labelbottom=True)
        yield figure, axes[:count]


def label(value: Any, most: int = 40) -> str:
    """A cell's value as text that matplotlib shows as it is, and does not take for mathematics."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def axis_label(model: BaseModel, column: Any) -> str:
    """The label of an axis that shows a column."""
    if column == model.inputs.get("time"):
        return f"Time at liberty ({model.time_unit or label(column)})"
    return label(column)
