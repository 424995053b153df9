"""Mortality by year or age, from a model or from attrition."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tagglm.core.data.errors import DataError, listed, require_choice
from tagglm.core.data.table import column_list
from tagglm.plots.drawing import PALETTE, add_legend, group_label, label, panels, row_panel, scatter

_MORTALITY_LABELS = {
    "capture": "Capture",
    "fishing": "Fishing mortality",
    "natural": "Natural mortality",
    "total": "Total mortality",
    "survival": "Survival",
    "exploitation": "Exploitation rate",
    "recovery": "Recovery rate",
}
_MARKERS = "osDvPhp"
_OFF_SCALE = {"^": "Goes higher", "x": "No F"}


def plot_mortality(table: pd.DataFrame, which: Any, alpha: float) -> Figure:
    """Plot some parameters of a table of `TagResults.mortality` against its year or age."""
    names, by = column_list(which), list(table.columns[: table.columns.get_loc("parameter")])
    for name in names:
        require_choice(name, table["parameter"].unique(), "parameter of mortality")
    x = next((name for name in ("year", "age", *by) if name in by and table[name].dtype.kind in "iuf"), None)
    if x is None:
        raise DataError('There is nothing to plot mortality against. Include "year" or "age" in by=.')
    lines = []
    for name in names:
        rows, others = table[table["parameter"] == name], [column for column in by if column != x]
        if (rows.groupby(x)["estimate"].agg(np.ptp).fillna(0) < 1e-12).all():  # M is often the same for all groups.
            rows, others = rows.drop_duplicates(x), []
        for _, line in rows.groupby(others or np.zeros(len(rows)), observed=True):
            group = group_label(line[others], 0)
            lines.append((_MORTALITY_LABELS[name] + (group and f", {group}"), line))
    if len(lines) > len(PALETTE):
        raise DataError(
            f"That is {len(lines)} lines, and a plot can show {len(PALETTE)}. "
            'Use fewer columns in by=, or one parameter, as in which="fishing". Or plot the table of mortality().'
        )
    top = 1.15 * max(table.loc[table["parameter"].isin(names), "estimate"].replace(np.inf, np.nan).max(), 1e-9)
    top = min(2 * top, max(top, 1.05 * max(line["upper"].max() for _, line in lines)))
    with panels(1) as (figure, (ax,)):
        marks: dict[str, Line2D] = {}
        spacing = np.diff(np.unique(table[x])).min() if table[x].nunique() > 1 else 1.0
        for k, (name, line) in enumerate(lines):
            at = line[x].to_numpy() + spacing * min(0.08, 0.5 / len(lines)) * (k - (len(lines) - 1) / 2)
            colour, partial = PALETTE[k], line["partial"].to_numpy()
            # A partial year is no part of the trend, since its rate is summed over fewer days.
            ax.plot(at, line["estimate"].mask(partial).to_numpy(), color=colour, linewidth=1.2)
            ax.vlines(at, line["lower"], line["upper"].clip(upper=top), color=colour, linewidth=1.2, alpha=0.7)
            faces = [(1.0, 1.0, 1.0) if is_partial else colour for is_partial in partial]
            ax.scatter(at, line["estimate"], s=30, facecolors=faces, edgecolors=[colour], linewidths=1.2, zorder=3)
            marks[name] = Line2D([], [], color=colour, marker="o")
        if table["partial"].any():
            marks["Only part of a year"] = Line2D(
                [], [], color="0.3", marker="o", markerfacecolor="white", linestyle=""
            )
        shares = set(names) & {"survival", "exploitation", "recovery"}
        rate = "Rate over the days covered" if table["partial"].all() else "Rate per year"
        unit = rate if not shares else "Share of fish" if shares == set(names) else "Rate or share"
        ax.set(xlabel=label(x).capitalize(), ylabel=f"{unit}, with {1 - alpha:.0%} interval")
        ax.set_ylim(0, top if np.isfinite(top) else None)
        ax.set_xlim(table[x].min() - spacing / 2, table[x].max() + spacing / 2)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.ticklabel_format(axis="x", useOffset=False)
        add_legend(figure, 3 if max(map(len, marks)) < 26 else 2, marks=marks)
    return figure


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
            ax.tick_params(labelbottom=True)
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


def plot_sensitivity(trials: pd.DataFrame, estimate: pd.Series, xlabel: str) -> Figure:
    """Plot the `estimate` that each other `value` of each `assumption` gives, against the estimate reported."""
    names = [label(f"{row.assumption}: {row.value}", 62) for row in trials.itertuples()]
    with row_panel(names, xlabel, row_height=0.26) as (figure, ax):
        if np.isfinite([estimate["lower"], estimate["upper"]]).all():
            ax.axvspan(
                estimate["lower"],
                estimate["upper"],
                color=PALETTE[0],
                alpha=0.15,
                linewidth=0,
                label="Its 95% interval",
            )
        ax.axvline(estimate["estimate"], color=PALETTE[0], label="As reported")
        ax.hlines(range(len(trials)), estimate["estimate"], trials["estimate"], color=PALETTE[3])
        scatter(
            ax, trials["estimate"], np.arange(len(trials)), color=PALETTE[3], s=40, zorder=3, label="With that value"
        )
        ax.locator_params(axis="x", nbins=5)
        add_legend(figure, 3)
    return figure
