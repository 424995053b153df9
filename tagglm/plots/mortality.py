"""Fishing mortality by year, age and release age."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tagglm.core.data.errors import DataError, listed
from tagglm.core.data.table import column_list
from tagglm.plots.drawing import PALETTE, add_legend, label, panels, scatter

_MARKERS = "osDvPhp"
_OFF_SCALE = {"^": "Goes higher", "x": "No F"}


def plot_attrition(table: pd.DataFrame, keys: Sequence[Hashable], alpha: float, ages: Any, unmixed: bool) -> Figure:
    """Plot F by year and age from the table of `Attrition.estimates`, whose rows the `keys` tell apart."""
    table = table if unmixed else table[~table["unmixed"]]
    with_f = sorted(table["age"].unique())
    ages = with_f if ages is None else column_list(ages)
    if not ages or not set(ages) <= set(with_f):
        raise DataError(
            f"The ages with an F to draw are {listed(with_f) or 'none'}. unmixed=True adds years of release."
        )
    table = table[table["age"].isin(ages)]
    by = [key for key in keys if key not in ("cohort", "age", "year")]
    series = table.groupby(by, observed=True).ngroup().to_numpy()
    count, top = series.max() + 1, _top(table)
    with panels(len(ages), sharex=True, sharey=True) as (figure, axes):
        marks: dict[str, Line2D] = {}
        for place in range(count):
            group = table[series == place]
            colour, marker = PALETTE[place % len(PALETTE)], _MARKERS[place % len(_MARKERS)]
            name = ", ".join(
                f"{label(key).replace('release_age', 'Released at age')} {label(group[key].iloc[0])}" for key in by
            )
            marks[name] = Line2D([], [], color=colour, marker=marker, linestyle="")
            for ax, age in zip(axes, ages, strict=True):
                rows = group[group["age"] == age]
                x = rows["year"].to_numpy() + (place - (count - 1) / 2) * min(0.18, 0.6 / count)
                ax.vlines(x, rows["lower"], rows["upper"].clip(upper=top), color=colour, linewidth=1.2)
                scatter(ax, x, rows["estimate"], color=colour, marker=marker, s=30, zorder=3, clip_on=False)
                for sign, flagged in _off_scale(rows, top).items():
                    ax.plot(x[flagged], np.full(flagged.sum(), top), sign, color=colour, clip_on=False, zorder=3)
        for ax, age in zip(axes, ages, strict=True):
            ax.set(xlabel="Year", ylabel=f"F, with its {100 * (1 - alpha):g}% interval", ylim=(0, top))
            for mark in (*ax.collections, *ax.lines):  # Marks may overhang the edge, and empty ones have no place.
                mark.set_in_layout(False)
            ax.set_title(f"Age {age}", pad=9)
            ax.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)
            ax.ticklabel_format(axis="x", useOffset=False)
        for sign, flagged in _off_scale(table, top).items():
            if flagged.any():
                marks[_OFF_SCALE[sign]] = Line2D([], [], color="0.3", marker=sign, linestyle="")
        add_legend(figure, min(len(marks), 5 if len(by) < 2 else 3), marks=marks)
    return figure


def _off_scale(table: pd.DataFrame, top: float) -> dict[str, pd.Series]:
    """Return the rows that get each marker at the top of the axis."""
    return {"^": table["upper"] > top, "x": table["estimate"].isna()}


def _top(table: pd.DataFrame) -> float:
    """Return a top for the axis above every estimate, but not above the few limits that would flatten the rest."""
    highest, limit = (table[name].replace(np.inf, np.nan).fillna(0).max() for name in ("estimate", "upper"))
    return float(1.05 * max(highest, min(limit, 1.5 * highest) if highest else limit)) or 1.0
