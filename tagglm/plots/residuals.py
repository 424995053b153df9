"""Residuals against time and covariates, and in order within their simulated envelope."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from scipy import stats
from statsmodels.nonparametric.smoothers_lowess import lowess

from tagglm.core.data.table import Table, column_list
from tagglm.core.model.results import BaseResults
from tagglm.inference.diagnostics.envelope import envelope
from tagglm.inference.diagnostics.residuals import residual_rows, residuals_by_position
from tagglm.inference.estimation.estimates import reference_grid
from tagglm.plots.drawing import PALETTE, add_legend, axis_label, label, labelled_marks, panels, scatter

_MOST_POINTS = 3000
_MOST_SMOOTHED = 20_000
# An envelope takes each weighted row as that many rows, which must be whole and fit in memory.
_MOST_REPEATS = 200_000
# With so many residuals for each coefficient, fitting takes up little of their spread.
_RESIDUALS_EACH = 50


class ResidualMarks:
    """A fit's residuals, and the means to draw them. `factors` are numeric columns that hold codes.

    A model that pools its rows pools them by its usual columns and by those to be `shown`.
    """

    def __init__(
        self, fit: BaseResults, kind: str, seed: Any, factors: Collection[Hashable], shown: Sequence[Any] = ()
    ) -> None:
        self._model = model = fit.model
        self.rows = rows = residual_rows(model, [*model.described_columns(), *shown])
        self.columns, self._rng = Table(rows.frame), np.random.default_rng(seed)
        self.table = residuals_by_position(fit, kind, seed, rows)
        self.table["weight"] = 1.0 if rows.repeats is None else rows.repeats[self.table.index]
        designs = () if rows.are_pooled else model.designs  # Cells are by years and months, which belong on an axis.
        self._factors = {*factors, *(name for key in designs for name in reference_grid(model, [key]).labels)}

    def is_factor(self, name: Hashable) -> bool:
        return name in self._factors or not self.columns.is_numeric(name)

    def placed(self, ax: Axes, table: pd.DataFrame, name: Hashable) -> pd.DataFrame:
        """Label the axis for a column, and return the residuals that have a value of it, with that as `x`."""
        table = table[~self.columns.missing(name)[table.index]]
        ax.axhline(0, color="0.3", linewidth=0.8)
        ax.set_xlabel(axis_label(self._model, name))
        if not self.is_factor(name):
            if not (self.columns.parsed(name)[table.index] % 1).any():
                ax.locator_params(axis="x", integer=True, nbins=6)
            return table.assign(x=self.columns.parsed(name)[table.index])
        codes, levels = self.columns.levels(name)
        seen, x = np.unique(codes[table.index], return_inverse=True)
        names = [label(levels[code], 14) for code in seen]
        rotation = 90 if sum(len(text) + 1 for text in names) > 32 else 0
        ax.set_xticks(range(len(seen)), names, rotation=rotation, size=min(9.0, 170 / max(len(seen), 1)))
        return table.assign(x=x)

    def points(self, ax: Axes, table: pd.DataFrame, jitter: float, colour: ColorType) -> None:
        shown = table.sample(min(len(table), _MOST_POINTS), random_state=self._rng)
        name = "Residuals" if len(shown) == len(table) else f"A sample of {len(shown):,} residuals"
        x = shown["x"] + self._rng.uniform(-jitter, jitter, len(shown))
        opacity = float(np.clip(6 / np.sqrt(max(len(shown), 1)), 0.2, 0.8))
        scatter(ax, x, shown["residual"], s=14, alpha=opacity, linewidth=0, color=colour, label=name)

    def smoother(self, ax: Axes, table: pd.DataFrame, **style: Any) -> None:
        """Draw a lowess line without its robust passes, which would discard the rare outcomes that matter most."""
        if table["x"].nunique() < 4 or len(table) < 10:
            return
        if len(table) > _MOST_SMOOTHED or table["weight"].nunique() > 1:
            table = table.sample(_MOST_SMOOTHED, replace=True, weights="weight", random_state=self._rng)
        x = table["x"].to_numpy(dtype=float)
        with np.errstate(all="ignore"):
            line = lowess(table["residual"].to_numpy(), x, frac=2 / 3, it=0, delta=0.02 * np.ptp(x))
        ax.plot(*line.T, linewidth=1.5, zorder=4, **style)

    def means(self, table: pd.DataFrame, most: int) -> pd.DataFrame:
        """Return the mean `x` and `residual`, with a 95% `margin`: by value, or in bins if there are over `most`."""
        bins = table["x"].to_numpy()
        if table["x"].nunique() > most:
            count = int(np.clip(np.sqrt(len(table)) / 2, 1, 10))
            bins = (table["x"].rank() * count // (len(table) + 1)).to_numpy()
        weight = table["weight"]
        sums = table[["x", "residual"]].mul(weight, axis=0).assign(weight=weight, square=weight**2).groupby(bins).sum()
        means = sums[["x", "residual"]].div(sums["weight"], axis=0)
        return means.assign(margin=1.96 * np.sqrt(sums["square"]) / sums["weight"])


def plot_residuals(
    fit: BaseResults, kind: str, against: Any, seed: Any, factors: Sequence[Hashable] = (), quick: bool = False
) -> Figure:
    """Plot residuals against the time and covariates, or `against`.

    `factors` are numeric columns that hold codes. A `quick` envelope is from fewer simulated tables or, where there
    are many residuals for each coefficient, from the normal distribution.
    """
    marks, weights = ResidualMarks(fit, kind, seed, factors, column_list(against)), fit.model.freq_weights
    against = fit.model.described_columns() if against is None else column_list(against)
    with panels(len(against) + (kind == "quantile" or not against)) as (figure, axes):
        for ax, name in zip(axes, against, strict=False):
            table, is_factor = marks.placed(ax, marks.table, name), marks.is_factor(name)
            marks.points(ax, table, 0.2 if is_factor else 0.0, PALETTE[0])
            if not is_factor:
                marks.smoother(ax, table, color="0.15", linestyle="--", label="Smoother")
            means = marks.means(table, len(table) if is_factor else 10)
            x, mean, margin = (means[column].to_numpy() for column in ("x", "residual", "margin"))
            ax.errorbar(x, mean, margin, fmt="o", markersize=4, color=PALETTE[3], label="Mean, with its 95% margin")
            ax.set_ylabel(f"{kind.capitalize()} residual")
        if len(axes) > len(against):
            simulable = weights is None or (not (weights % 1).any() and weights.sum() <= _MOST_REPEATS)
            simulable &= not marks.rows.are_pooled  # Its refits take a minute, so they are left to plot_envelope.
            if simulable and quick and weights is None and len(marks.table) > _RESIDUALS_EACH * fit.df_model:
                ordered = _with_normal_envelope(marks.table)
            elif simulable:  # The least and greatest of 39 simulated values enclose 95%.
                ordered = envelope(fit, kind, 39 if quick else 99, seed, 0.05, 1)
            else:
                ordered = _with_normal_quantiles(marks.table)
            _draw_ordered(axes[-1], ordered, kind)
        add_legend(figure, 4, marks=labelled_marks(axes))
    return figure


def plot_envelope(fit: BaseResults, kind: str, n: int, seed: Any, alpha: float) -> Figure:
    """Plot the ordered residuals within the envelope of `n` simulated tables."""
    with panels(1) as (figure, axes):
        _draw_ordered(axes[0], envelope(fit, kind, n, seed, alpha, 1), kind, alpha)
        add_legend(figure, 4, marks=labelled_marks(axes))
    return figure


def _with_normal_quantiles(table: pd.DataFrame) -> pd.DataFrame:
    ordered = table.sort_values("residual")
    weights = ordered["weight"].to_numpy()
    return ordered.assign(normal=stats.norm.ppf((np.cumsum(weights) - weights / 2) / weights.sum()))


def _with_normal_envelope(table: pd.DataFrame) -> pd.DataFrame:
    """Order the residuals, and give about 200 of them the range of that place in a sample of standard normals."""
    ordered, count = _with_normal_quantiles(table), len(table)
    normal = ordered["normal"].to_numpy()
    places = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 200)).clip(0, count - 1))
    limits = stats.norm.ppf(stats.beta.ppf([[0.025], [0.975]], places + 1, count - places))
    lower, upper = (np.interp(normal, normal[places], limit) for limit in limits)
    return ordered.assign(lower=lower, upper=upper)


def _draw_ordered(ax: Axes, table: pd.DataFrame, kind: str, alpha: float = 0.05) -> None:
    ax.set(xlabel="Standard normal quantile", ylabel=f"{kind.capitalize()} residual, in order")
    if table.empty:
        return
    normal = table["normal"].to_numpy()
    # Points evenly spaced along the axis thin the crowded middle and keep the tails.
    kept = np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_POINTS)).clip(0, len(normal) - 1)
    table = table.iloc[np.unique(kept)].reset_index(drop=True)
    scatter(ax, table["normal"], table["residual"], s=14, linewidth=0, color=PALETTE[0], zorder=3)
    if "lower" in table:
        name = f"{1 - alpha:.0%} " + ("simulated envelope" if "median" in table else "envelope")
        ax.fill_between(table["normal"], table["lower"], table["upper"], color="0.8", linewidth=0, label=name)
    if kind == "quantile":
        ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
