"""The plots of a retention curve, which a fit and a posterior both have."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tagglm.plots.bands import Bands


class CurvePlots:
    """Plots of a fit's estimates with their confidence band, or of a posterior's means with their credible band."""

    def _bands(self, alpha: float) -> Bands:
        raise NotImplementedError

    def plot_retention(self, x: Any = None, by: Any = None, bins: int | None = None, alpha: float = 0.05) -> Figure:
        """Plot the retention and its band, over Wetherall's binned estimates.

        `x` is the time by default, or any numeric covariate. There is a panel for each combination of the
        model's factors and of the columns `by`. With nothing numeric to plot against, each is a point.
        If retention changes with time, binned estimates are drawn only against time. With a clock for each
        stage there is a panel for each, and one of all fish by their whole time at liberty.
        `bins` is the number of binned estimates in a panel, and the band has the level 1 - `alpha`.
        """
        from tagglm.plots.curves import plot_retention

        return plot_retention(self._bands(alpha), x, by, bins)

    def plot_hazard(self, alpha: float = 0.05) -> Figure:
        """Plot the rate of shedding against time, with its band."""
        from tagglm.plots.curves import plot_against_time

        return plot_against_time(self._bands(alpha), "hazard")

    def plot_lost(self, alpha: float = 0.05) -> Figure:
        """Plot the share of fish that have lost both tags against time, with its band."""
        from tagglm.plots.curves import plot_against_time

        return plot_against_time(self._bands(alpha), "lost_all")
