"""The plots that a fit, a bootstrap and a posterior all have."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tagglm.plots.bands import Bands


def plot_on(ax: Any, plot: Callable[..., Figure], *arguments: Any) -> Figure:
    """Draw a plot on the user's axes, or on a new figure if there are none."""
    from tagglm.plots.drawing import drawing_on

    with drawing_on(ax):
        return plot(*arguments)


class CurvePlots:
    """Plots of estimates with their band. Each returns its figure, and takes matplotlib axes to draw on as `ax`.

    A plot with several panels takes one axes for each, or divides the place of a single one.
    """

    mortality: Callable[..., pd.DataFrame]

    def _bands(self, alpha: float) -> Bands:
        raise NotImplementedError

    def plot_retention(
        self, x: Any = None, by: Any = None, bins: Any = None, alpha: float = 0.05, *, ax: Any = None
    ) -> Figure:
        """Plot the retention and its band, over Wetherall's binned estimates.

        `x` is the time by default, or any numeric covariate. There is a panel for each combination of the
        model's factors and of the columns `by`. With nothing numeric to plot against, each is a point.
        If retention changes with time, binned estimates are drawn only against time. With a clock for each
        stage there is a panel for each, and one of all fish by their whole time at liberty.
        `bins` is the number of binned estimates in a panel, or the values that divide them. The band has the
        level 1 - `alpha`.
        """
        from tagglm.plots.curves import plot_retention

        return plot_on(ax, plot_retention, self._bands(alpha), x, by, bins)

    def plot_hazard(self, alpha: float = 0.05, *, ax: Any = None) -> Figure:
        """Plot the rate of shedding against time, with its band."""
        from tagglm.plots.curves import plot_against_time

        return plot_on(ax, plot_against_time, self._bands(alpha), "hazard")

    def plot_lost(self, alpha: float = 0.05, *, ax: Any = None) -> Figure:
        """Plot the share of fish that have lost both tags against time, with its band."""
        from tagglm.plots.curves import plot_against_time

        return plot_on(ax, plot_against_time, self._bands(alpha), "lost_all")

    def plot_mortality(
        self, by: Any = "year", alpha: float = 0.05, which: Any = ("fishing", "natural"), *, ax: Any = None
    ) -> Figure:
        """Plot the table of `mortality` against the year or the age, with a colour for each other group of `by`.

        `which` names one of its parameters or several, such as "exploitation".
        """
        from tagglm.plots.mortality import plot_mortality

        return plot_on(ax, plot_mortality, self.mortality(by, alpha), which, alpha)
