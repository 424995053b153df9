"""What the figures share: the style, the grid of panels, labels and the legend."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tagglm.core.model.base import BaseModel

PALETTE = sns.color_palette("colorblind")
MOST_PANELS = 12
_SHARES = {
    "retention": "Share of tags retained",
    "retention_at_sea": "Share of tags retained before capture",
    "lost_all": "Share of fish that lost both tags",
}


@contextmanager
def panels(
    count: int, height: float = 3.0, columns: int | None = None, **sharing: Any
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Make a figure of `count` panels, styled without touching the user's own settings."""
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


def label(value: object, most: int = 40) -> str:
    """Return a value as text that matplotlib shows as it is, and does not take for mathematics."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def group_label(groups: pd.DataFrame, row: int) -> str:
    """Name one row of a table by its columns and their values, as in "tagger A, gear net"."""
    return ", ".join(f"{label(name)} {label(groups[name].iloc[row])}" for name in groups)


def axis_label(model: BaseModel, column: Hashable) -> str:
    """Return the label of an axis that shows a column."""
    if column == model.inputs.get("time"):
        return f"Time at liberty ({model.time_unit or label(column)})"
    return label(column)


def quantity_label(which: str, unit: str | None) -> str:
    """Return the label of an axis that shows retention, the share of fish that lost both tags, or the hazard."""
    return _SHARES.get(which) or f"Shedding rate (per {unit.removesuffix('s') if unit else 'unit of time'})"


def labelled_marks(axes: Iterable[Axes]) -> dict[str, Artist]:
    """Return one mark for each label that some panels use."""
    return {name: mark for ax in axes for mark, name in zip(*ax.get_legend_handles_labels(), strict=True)}


def add_legend(figure: Figure, columns: int, title: str | None = None, marks: Mapping[str, Any] | None = None) -> None:
    """Put a legend above the panels, of the given `marks` or else of every mark that has a label."""
    entries = () if marks is None else (marks.values(), marks)
    if marks != {}:
        figure.legend(*entries, loc="outside upper center", ncols=columns, frameon=False, title=title)
