"""What the figures share: the style, the grid of panels, labels, the legend, and the marks for estimates."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.model.base import BaseModel

PALETTE = sns.color_palette("colorblind")
MOST_PANELS = 12
_AXES: dict[Hashable, str] = {"years_out": "Years since release", "months_out": "Months since release"}
_SHARES = {
    "retention": "Share of tags retained",
    "retention_at_sea": "Share of tags retained before capture",
    "lost_all": "Share of fish that lost both tags",
}
#: The user's own axes, while a plot is being drawn on them.
_GIVEN: ContextVar[list[Axes] | None] = ContextVar("given_axes", default=None)


@contextmanager
def drawing_on(ax: Any) -> Iterator[None]:
    """Make the plot that is drawn within this block use the user's axes, if any are given."""
    given = None if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if given is not None and not (given and all(isinstance(item, Axes) for item in given)):
        raise TypeError("ax= must be matplotlib axes, or one for each panel, as from matplotlib.pyplot.subplots.")
    token = _GIVEN.set(given)
    try:
        yield
    finally:
        _GIVEN.reset(token)


def _users_panels(given: list[Axes], count: int, columns: int) -> list[Axes]:
    """Give a panel to each of the user's axes. If there is only one, its place is divided among the panels."""
    if len(given) == 1:  # Axes that an earlier plot divided are drawn over, and not divided again.
        given += getattr(given[0], "_other_panels", [])
    if len(given) == 1 < count and (place := given[0].get_subplotspec()) is not None:
        grid = place.subgridspec(-(-count // columns), columns)
        given[0].set_subplotspec(grid[0])
        given += [given[0].figure.add_subplot(grid[k]) for k in range(1, count)]
        vars(given[0])["_other_panels"] = given[1:]
    if len(given) < count:
        raise DataError(f"This plot has {count} panels, and ax= gives {len(given)}. Give one axes, or one for each.")
    del given[count:]
    return given


@contextmanager
def panels(
    count: int, height: float = 3.0, columns: int | None = None, **sharing: Any
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Make a figure of `count` panels, styled without touching the user's own settings."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = -(-count // columns)
    if (given := _GIVEN.get()) is not None:
        axes = _users_panels(given, count, columns)
        for k, ax in enumerate(axes):
            for name, share in (("sharex", ax.sharex), ("sharey", ax.sharey)):
                first = {True: 0, "col": k % columns, "row": k - k % columns}.get(sharing.get(name, False), k)
                with suppress(ValueError):  # The user has shared these axes in another way.
                    share(axes[first]) if first != k else None
        yield cast(Figure, axes[0].figure.figure), axes
        return
    with sns.axes_style("whitegrid"), sns.plotting_context("paper", font_scale=1.15):
        size = (7.0, height + 1) if count == 1 else (max(9.0, 2.2 * columns), height * rows + 0.6)
        figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **sharing)
        axes = list(grid.ravel())
        for spine in (spine for ax in axes for spine in ax.spines.values()):
            spine.set_in_layout(False)  # They add nothing to a panel's size, and measuring them is slow.
        for spare in range(count, len(axes)):
            axes[spare].remove()
            axes[spare - columns].tick_params(labelbottom=True)
        yield figure, axes[:count]


@contextmanager
def row_panel(names: Sequence[str], xlabel: str, row_height: float = 0.3) -> Iterator[tuple[Figure, Axes]]:
    """Make a figure of one panel that has a named row for each estimate, with the first at the top."""
    with panels(1, height=max(row_height * len(names), 1.2)) as (figure, (ax,)):
        yield figure, ax
        ax.set_yticks(range(len(names)), names)
        ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=xlabel)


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
    return _AXES.get(column) or label(column)


def quantity_label(which: str, unit: str | None) -> str:
    """Return the label of an axis that shows retention, the share of fish that lost both tags, or the hazard."""
    return _SHARES.get(which) or f"Shedding rate (per {unit.removesuffix('s') if unit else 'unit of time'})"


def labelled_marks(axes: Iterable[Axes]) -> dict[str, Artist]:
    """Return one mark for each label that some panels use."""
    return {name: mark for ax in axes for mark, name in zip(*ax.get_legend_handles_labels(), strict=True)}


def add_legend(figure: Figure, columns: int, title: str | None = None, marks: Mapping[str, Any] | None = None) -> None:
    """Put a legend above the panels, of the given `marks` or else of every mark that has a label."""
    entries = () if marks is None else (marks.values(), marks)
    if marks != {} and (given := _GIVEN.get()) is not None:
        given[0].legend(*entries, title=title, fontsize="small", title_fontsize="small")
    elif marks != {}:
        figure.legend(*entries, loc="outside upper center", ncols=columns, frameon=False, title=title)


def label_panels(figure: Figure, y: str, x: str | None = None) -> None:
    """Label the axes that all the panels share."""
    if (given := _GIVEN.get()) is None:
        figure.supylabel(y, size="medium")
        figure.supxlabel(x, size="medium") if x else None
        return
    given[0].set_ylabel(y)
    for ax in given if x else ():
        ax.set_xlabel(str(x))


def scatter(ax: Axes, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    """Draw points with a thin white edge, as seaborn does at many times the cost."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if (shown := np.isfinite(x) & np.isfinite(y)).any():
        edge = {"linewidth": 0.08 * np.sqrt(style.get("s", 23)), "edgecolor": "white"}
        is_filled = MarkerStyle(style.get("marker", "o")).is_filled()
        ax.scatter(x[shown], y[shown], **(edge | style if is_filled else style))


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
