"""What the plots of fitted curves share: where to predict, how, and the marks for estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from tagglm.core.data.arrays import Array
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import Grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.plots.layout import label

# A profile refits the model for every point: affordable for so many points, times the model's rows.
_PROFILE_POINTS = 40
_PROFILE_BUDGET = 100_000
_PROFILE_STEPS = 15


def can_profile(fit: BaseResults, points: int, scanned_too: bool = False) -> bool:
    """Whether profiles at so many points are quick. Those of a fit with a scanned parameter take a second each."""
    points *= 1 + fit.model.designs.varies(list(fit.model.designs))
    rows = fit.optimum.likelihood.predictors.size
    scanned = fit.optimum.likelihood.kink is not None and not (scanned_too and points <= 4)
    return fit.converged and not scanned and points <= _PROFILE_POINTS and points * rows <= _PROFILE_BUDGET


def by_tag(table: pd.DataFrame) -> list[tuple[str | None, pd.DataFrame]]:
    return list(table.groupby("tag")) if "tag" in table else [(None, table)]


def levels_of(grid: Grid, group: Any) -> str:
    return ", ".join(f"{label(name)} {label(grid.rows[name].iloc[group])}" for name in grid.labels)


def group_name(grid: Grid, group: Any) -> str:
    return f"{levels_of(grid, group) or 'all fish'} ({grid.fish[group]:,.0f} fish)"


def notes(grid: Grid, x: Any, shown: int) -> str | None:
    """Where the other covariates are held, and whether some groups are left out."""
    held = [f"{label(name)} {grid.rows[name].iloc[0]:.4g}" for name in grid.rows if name not in [*grid.labels, x]]
    lines = [f"At the mean {', '.join(held)}"] * bool(held)
    return ". ".join(lines + [f"The {shown} largest of {len(grid.rows)} groups"] * (shown < len(grid.rows))) or None


class Bands:
    """Where a plot gets its estimates and limits: from a fit, or from a function that gives `credible` ones."""

    def __init__(
        self, fit: BaseResults, alpha: float, credible: Callable[[pd.DataFrame, str], pd.DataFrame] | None = None
    ) -> None:
        self.fit, self.alpha, self._credible, self.method = fit, alpha, credible, "delta"

    def name(self, mark: str) -> str:
        """What the legend calls them."""
        level = f"{1 - self.alpha:.0%}"
        return f"Fit and {level} {mark}" if self._credible is None else f"Posterior mean and {level} credible {mark}"

    def steps(self, curves: int) -> Array:
        """Choose a method for so many curves, and give the steps from 0 to 1 at which that is affordable."""
        # The delta method is poor only at or near a boundary.
        weak = self.fit.at_boundary or (np.linalg.norm(self.fit.optimum.cov_root, axis=0) > 0.5).any()
        profiled = self._credible is None and weak and can_profile(self.fit, _PROFILE_STEPS * curves)
        self.method = "profile" if profiled else "delta"
        return np.linspace(0, 1, _PROFILE_STEPS if profiled else 60)

    def table(self, rows: pd.DataFrame, which: str) -> pd.DataFrame:
        if self._credible is not None:
            return self._credible(rows, which)
        return Prediction(self.fit, rows, which, self.method).summary_frame(self.alpha)


def times_to_draw(fit: BaseResults, steps: Array, longest: float, jumps: Sequence[float]) -> Array:
    """Times that crowd the start, where curves bend most, and lie on both sides of each jump of the hazard.

    Time zero itself is left out: a hazard may be infinite there.
    """
    if "change_at" in fit.model.links:
        jumps = Prediction(fit, fit.model.frame.head(1), "change_at").predicted.tolist()
    sides = [at * nudge for at in jumps if at < longest for nudge in (1 - 1e-6, 1 + 1e-6)]
    return np.sort([*(longest * np.maximum(steps**2, 2e-3)), *sides])


def draw_band(ax: Axes, x: Array, table: pd.DataFrame, colour: Any, name: str) -> None:
    """A line of estimates within its limits."""
    ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, table["estimate"].to_numpy(), color=colour, linewidth=2, label=name)


def hazard_top(tables: Sequence[pd.DataFrame]) -> float:
    """The top of an axis, such that neither a spike at time zero nor one tiny group's band flattens the rest."""
    highest = pd.DataFrame([t[["estimate", "upper"]].replace(np.inf, np.nan).max() for t in tables]).fillna(0)
    return max(1.3 * highest["estimate"].max(), 1.05 * highest["upper"].median()) or 1


def rising_label(which: str, unit: str | None) -> str:
    """For the hazard, or the share that lost both tags."""
    if which == "lost_all":
        return "Share of fish that lost both tags"
    return f"Shedding rate (per {unit.removesuffix('s') if unit else 'unit of time'})"


def draw_points(ax: Axes, x: Array, table: pd.DataFrame, colour: Any, name: str, size: float = 25) -> None:
    """Estimates, each with a line for its interval."""
    ax.vlines(x, table["lower"], table["upper"], color=colour, linewidth=1, alpha=0.7)
    sns.scatterplot(
        x=np.asarray(x),
        y=table["estimate"].to_numpy(),
        color=colour,
        label=name,
        legend=False,
        ax=ax,
        zorder=3,
        s=size,
    )
