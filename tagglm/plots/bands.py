"""What the plots of fitted curves share: for which groups and times to predict, and by which method."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import Grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.plots.drawing import group_label, label

# A profile refits the model for every point: affordable up to these limits on points, and on points times rows.
_PROFILE_POINTS = 40
_PROFILE_BUDGET = 100_000
_PROFILE_STEPS = 15


def interval_method(fit: BaseResults, points: int, scanned_too: bool = False) -> str:
    """Return "profile" if that is quick at this many points, or "delta". With a scanned parameter it is slow."""
    points *= 1 + fit.model.designs.varies(list(fit.model.designs))
    rows = fit.optimum.likelihood.predictors.size
    scanned = fit.optimum.likelihood.kink is not None and not (scanned_too and points <= 4)
    affordable = points <= _PROFILE_POINTS and points * rows <= _PROFILE_BUDGET
    return "profile" if fit.converged and affordable and not scanned else "delta"


def by_tag(table: pd.DataFrame) -> list[tuple[str | None, str, pd.DataFrame]]:
    """Split predictions into those of tags A and B, if they differ: each tag, its legend's prefix, and its rows."""
    if "tag" not in table:
        return [(None, "", table)]
    return [(tag, f"Tag {tag}: ", rows) for tag, rows in table.groupby("tag")]


def largest_groups(grid: Grid, most: int) -> Array:
    return np.sort(np.argsort(-grid.fish, kind="stable")[:most])


def group_name(grid: Grid, group: int) -> str:
    return f"{group_label(grid.shown()[grid.labels], group) or 'all fish'} ({grid.fish[group]:,.0f} fish)"


def legend_title(grid: Grid, shown: int, x: Hashable = None) -> str | None:
    """Say where the covariates other than `x` are held, and whether some groups are left out."""
    held = [f"{label(name)} {grid.rows[name].iloc[0]:.4g}" for name in grid.rows if name not in [*grid.labels, x]]
    notes = [f"At the mean {', '.join(held)}"] if held else []
    if shown < len(grid.rows):
        notes.append(f"The {shown} largest of {len(grid.rows)} groups")
    return ". ".join(notes) or None


class Bands:
    """The source of a plot's estimates and limits: a fit, or a function that gives `credible` ones.

    The `title` is what the legend calls those, with a place for their level.
    """

    def __init__(
        self,
        fit: BaseResults,
        alpha: float,
        credible: Callable[[pd.DataFrame, str], pd.DataFrame] | None = None,
        title: str = "Posterior mean and {} credible",
    ) -> None:
        self.fit, self.alpha, self._credible, self.method = fit, alpha, credible, "delta"
        self._title = "Fit and {}" if credible is None else title

    def name(self, mark: str) -> str:
        """Return the legend's name for the estimates and their `mark`, such as a "band"."""
        return f"{self._title.format(format(1 - self.alpha, '.0%'))} {mark}"

    def steps(self, curves: int) -> Array:
        """Choose an interval method for this many curves, and return steps from 0 to 1 that it can afford."""
        # The delta method is poor only at or near a boundary.
        weak = self.fit.at_boundary or (np.linalg.norm(self.fit.optimum.cov_root, axis=0) > 0.5).any()
        if self._credible is None and weak:
            self.method = interval_method(self.fit, _PROFILE_STEPS * curves)
        return np.linspace(0, 1, _PROFILE_STEPS if self.method == "profile" else 60)

    def table(self, rows: pd.DataFrame, which: str) -> pd.DataFrame:
        if self._credible is not None:
            return self._credible(rows, which)
        return Prediction(self.fit, rows, which, self.method).summary_frame(self.alpha)

    def curve(self, grid: Grid, group: int, which: str, columns: dict[Hashable, Array]) -> pd.DataFrame:
        """Return one group's estimates and limits at the values of some `columns`, such as the time."""
        values = pd.DataFrame(columns)
        rows = grid.rows.iloc[[group] * len(values)].reset_index(drop=True)
        rows[list(columns)] = values
        return self.table(rows, which)


def times_to_draw(fit: BaseResults, steps: Array, longest: float, jumps: Sequence[float]) -> Array:
    """Return times that crowd the start, where curves bend most, and lie on both sides of each jump of the hazard.

    Time zero itself is left out: a hazard may be infinite there.
    """
    if "change_at" in fit.model.links:
        jumps = Prediction(fit, fit.model.frame.head(1), "change_at").predicted.tolist()
    sides = [at * nudge for at in jumps if at < longest for nudge in (1 - 1e-6, 1 + 1e-6)]
    return np.sort([*(longest * np.maximum(steps**2, 2e-3)), *sides])
