"""A fit, with everything that can be done with it. Each method hands over to the module that does the work."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from tagglm.bayes.draws import draw_sample
from tagglm.bayes.nuts import SamplerOptions
from tagglm.core.data.arrays import Array
from tagglm.core.data.display import prints_whole
from tagglm.core.data.errors import CalibrationWarning, warn
from tagglm.corrections.lookup import CorrectionRows, SheddingCorrection
from tagglm.inference.diagnostics import dispersion, envelope, lack_of_fit, residuals
from tagglm.inference.diagnostics.unlike_fish import unlike_fish
from tagglm.inference.estimation import estimates, mixed, mortality
from tagglm.inference.estimation.intervals import uses_profile
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.resampling import simulation
from tagglm.inference.shedding import dependence, lost, rising, weights
from tagglm.results.as_in_glm import AsInGlm
from tagglm.results.bootstrap import Bootstrap, bootstrap
from tagglm.results.curve_plots import CurvePlots, plot_on
from tagglm.results.posterior import Posterior
from tagglm.results.saving import load, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TagResults(CurvePlots, AsInGlm):
    """A fitted model, which `fit()` returns. It has statsmodels' attributes, such as `params`, `bse` and `aic`.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"years": [0.5, 1, 2, 4], "both": [90, 81, 30, 9], "one": [10, 18, 15, 9]}
    >>> counts = {"both": "both", "one": "one"}
    >>> fit = tg.DoubleTagModel.from_formula("rate ~ 1", fish, counts=counts, time="years").fit()
    >>> fit.estimates().round(3)
      parameter  estimate     se  lower  upper  at_boundary
    0      rate     0.107  0.016  0.079  0.142        False
    >>> fit.predict({"years": [1, 3]}, which="weight").round(3)
    array([1.01 , 1.082])
    >>> fit.lack_of_fit(bins=2).df
    1
    """

    posterior_class = Posterior

    @prints_whole
    def estimates(self, data: Any = None, alpha: float = 0.05, method: str = "profile") -> pd.DataFrame:
        """The parameters on their natural scale.

        Parameters
        ----------
        data : table, optional
            The rows to estimate for. By default each parameter gets a row for each combination of its
            factors that has fish, with numeric covariates at their mean over all fish.
        alpha : float
            One less the level of the intervals: 0.05 gives 95%.
        method : {"profile", "wald"}
            "wald" is symmetric on the link scale, and much faster on large data. Without `data`, the rates of
            `capture` in a `ProgrammeModel` have it in any case if there are more than 12.

        Returns
        -------
        DataFrame
            `parameter`, the covariates, `estimate`, `se`, `lower`, `upper` and `at_boundary`. At a boundary
            the interval is one-sided and `se` is NaN. A fixed parameter has an `se` of 0.
        """
        return estimates.estimates(self, data, alpha, method)

    def predict(self, data: Any = None, which: str | None = None, **other_names: Any) -> Array:
        """Predict for the rows of `data`, or for the fitted rows.

        Parameters
        ----------
        data : table, optional
            With the covariates and the time that the prediction needs, under their fitted names. It may also be given
            as ``exog=`` or ``newdata=``.
        which : str
            "retention" (the default: the chance that one tag is still attached), "hazard", "lost_all" (that
            both are lost), "weight" (W, the fish that a return stands for), "probabilities" (a column for
            each of ``model.outcomes``), or a parameter's name.

        Returns
        -------
        ndarray
            If the prediction differs between tags A and B, it has a column for each, unless `data` has a
            column `tag`. With random effects it is for each row's own group. For a new group, or if `data` has no
            column of groups, "retention", "lost_all" and "weight" allow for the spread between groups, and the rest
            are those of a typical one.
        """
        return self.get_prediction(data, which, **other_names).predicted

    @property
    def fittedvalues(self) -> Array:
        """The model's default prediction, such as retention, for each fitted row."""
        return self.predict()

    def get_prediction(
        self, data: Any = None, which: str | None = None, method: str = "delta", **other_names: Any
    ) -> Prediction:
        """Predict with standard errors and intervals: call `summary_frame()` on the result.

        `data` and `which` are as in `predict`. `method` is "delta", or "profile", which is better near a boundary and
        refits for each distinct row.
        """
        uses_profile(method)
        for name, value in other_names.items():
            if name not in ("exog", "newdata") or data is not None:
                raise TypeError(
                    f'A prediction takes one table, and no "{name}" besides. Choose what to predict with which=, as in '
                    'which="retention". get_prediction() gives standard errors.'
                )
            data = value
        return Prediction(self, data, which, method, warn_new_groups=True, warn_unidentified=True)

    @prints_whole
    def mortality(self, by: Any = "year", alpha: float = 0.05, method: str = "delta") -> pd.DataFrame:
        """The yearly mortality of mixed fish, from a `ProgrammeModel` or a `HoenigModel`.

        Parameters
        ----------
        by : str, list of str or None
            "year", and perhaps "fishery", "age" or columns of the releases. Where rates differ between fish within a
            group, they are averaged over the tagged fish alive. Without "year" they are averaged over the whole
            calendar years too; or, if the study has none, over all of its days.
        alpha : float
            One less the level of the intervals: 0.05 gives 95%.
        method : {"delta", "profile"}
            The profile is better with few returns, and refits the model for every limit.

        Returns
        -------
        DataFrame
            The `by` columns, `parameter`, `estimate`, `se`, `lower`, `upper`, and whether the year is `partial`, in
            which case its rates are summed over the days covered. The parameters are the instantaneous rates of
            "capture" (kept or not), "fishing" (F: the fish kept, and those that release kills), "natural" (M) and
            "total" (Z); "survival"; and "exploitation", the share of the fish alive at the start of the year that
            fishing kills in it. Natural, total and survival are those of the whole stock in every fishery's rows.
        """
        table = mortality.mortality(self, by, alpha, method)
        for message in unlike_fish(self):
            warn(message, CalibrationWarning)
        return table

    @prints_whole
    def fish_lost(
        self, by: Any = None, alpha: float = 0.05, method: str = "profile", tags_per_fish: int = 2
    ) -> pd.DataFrame:
        """The expected number of recaptured fish that had lost both tags, in all or by some columns.

        It is the sum of W - 1 over the returns of double-tagged fish. With a permanent mark such fish are among
        the returns: it is then the number that the model predicts, beside the number `observed`.
        With ``tags_per_fish=1`` it is the same for the single-tagged fish of a `CadiganBratteyModel`.

        Returns
        -------
        DataFrame
            `returned`; the number as `estimate`, `se`, `lower`, `upper` and `at_boundary`; its `share` of all
            the fish recaptured; and the `total`, the returns scaled up for them. The last two have their
            limits in columns such as `share_lower`.
        """
        return lost.fish_lost(self, by, alpha, method, tags_per_fish)

    @prints_whole
    def binned_retention(self, by: Any = None, bins: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Wetherall's estimates of retention in bins of time, with no curve assumed, in all or by some columns.

        `bins` is a number of bins that hold about equal numbers of fish, or a list of the times that divide them.
        It warns, as `plot_retention` does, if they rise with time by more than chance would explain (p < 0.01).

        Returns
        -------
        DataFrame
            Each bin's mean `time`, `fish`, `estimate`, `lower` and `upper`.
        """
        return rising.binned_table(self, by, bins, alpha)

    @prints_whole
    def dependence_sensitivity(
        self,
        odds_ratios: Iterable[float] = dependence.ODDS_RATIOS,
        by: Any = None,
        alpha: float = 0.05,
        method: str = "profile",
    ) -> pd.DataFrame:
        """How W and the fish that lost both tags would change, if a fish's two tags tend to go together.

        Without a permanent mark the returns cannot show this. They fix the ratio of fish with one tag to fish with
        two, and the number with none is then in proportion to the odds ratio between the two tags' losses.

        Returns
        -------
        DataFrame
            A row for each group of `by` and assumed `odds_ratio`, with the fish `returned`, the fish `lost` with
            `lost_lower` and `lost_upper`, their `share` of all recaptured, and the mean W as `weight`, `weight_lower`
            and `weight_upper`.
        """
        return dependence.sensitivity(self, odds_ratios, by, alpha, method)

    def seeded_weights(self, fish: CorrectionRows) -> SheddingCorrection:
        """W and its uncertainty for each row of a table of seeded fish, for the calls that take ``shedding=``."""
        return weights.seeded_weights(self, fish)

    @prints_whole
    def random_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's shrunken estimate, in a fit with a term such as ``(1 | tagger)``.

        Returns
        -------
        DataFrame
            A row for each parameter with a random term, group, and combination of other factors that has fish:
            the `fish`, the `effect` on the link scale with its `effect_se`, and the parameter on its natural scale
            as `estimate`, `se`, `lower`, `upper` and `at_boundary`. Numeric covariates are at their mean.
        """
        return mixed.random_effects(self, alpha)

    @prints_whole
    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much the groups of a random effect differ, on each parameter's link scale.

        Returns
        -------
        DataFrame
            `parameter`, `group`, the number of `groups`, the `variance` and `sd` with their profile limits, and
            `at_boundary`. `tagglm.anova` tests whether each is above zero.
        """
        return mixed.variance_components(self, alpha)

    @prints_whole
    def residuals(self, kind: str = "pearson", seed: Any = 0, by: Any = None) -> pd.DataFrame:
        """Residuals, as a tidy table indexed like the fitted rows.

        A row is split into independent binomial pieces, each with a residual: for double tags, "both" among
        all its fish, and then "none" and "a" among the rest. So the squared deviance residuals add up to the
        deviance. A row's `freq_weights` is a column of the table, and is multiplied in only by `RewardModel`.

        Parameters
        ----------
        kind : {"pearson", "deviance", "quantile", "conditional"}
            Quantile residuals are randomised, and standard normal if the model is right. Conditional ones are
            Cadigan and Brattey's three: "single" against "high", and "both" and "one" each against those two.
            For a `RewardModel` they set each row against the certain rows, and for double tags they are Pearson's.
        seed
            For that randomisation.
        by : str or list of str, optional
            Only for a `ProgrammeModel`, whose residuals are of the returns in cells: by default by "release_year",
            "year" and "years_out". Cells may also be by any column of the releases, or by "month", "quarter",
            "months_out", "age", "fishery", "fate" or "tags".

        Returns
        -------
        DataFrame
            The time and covariates, `outcome`, `fish`, `observed`, `expected` and `residual`.
        """
        return residuals.residuals(self, kind, seed, by)

    @prints_whole
    def envelope(
        self, kind: str = "quantile", n: int = 99, seed: Any = 0, alpha: float = 0.05, n_jobs: int = 1
    ) -> pd.DataFrame:
        """The residuals in order, each with the range that it takes in n tables simulated from the fit.

        Each table is refitted, unless the fit has over 5,000 distinct rows. The ranges are pointwise, so about
        `alpha` of the residuals fall outside them when the model is right.

        Returns
        -------
        DataFrame
            `outcome`, the `normal` quantile, `residual`, `lower`, `median`, `upper` and `outside`.
        """
        return envelope.envelope(self, kind, n, seed, alpha, n_jobs)

    def dispersion(self, by: Any = None, method: str | None = None) -> float:
        """An estimate of overdispersion, from the totals of groups, for ``fit(scale=...)``.

        Parameters
        ----------
        by : columns or a label for each row, optional
            Without it, rows of counts are the groups.
        method : {"pearson", "fletcher"}
            Fletcher's varies far less where some totals are expected to be small. It is the default for
            `CadiganBratteyModel`, `RewardModel`, `BrownieModel` and `HoenigModel`, and Pearson's is for the others.
        """
        return dispersion.dispersion(self, by, method)

    @prints_whole
    def lack_of_fit(self, bins: int | Iterable[int] = 5, by: Any = None, *, cuts: Any = None, **options: Any) -> Any:
        """Test the curve against one whose rate differs between bins of time (Cadigan and Brattey 1999).

        Bins of equal width enter the formula of `rate` (of `initial`, for the constant curve) as a factor. An
        empty bin costs no degree of freedom, and one whose rate is zero does. A `RewardModel` has no time, so
        without `by` it is tested against a free rate in every row. A `ProgrammeModel` gets Pearson's test of its
        returns in the cells that `residuals` has for the columns `by`, and a measurement among those is cut into
        `bins`.

        Parameters
        ----------
        bins : int or several
            The number of bins, or several numbers to try, such as ``range(3, 16)``.
        cuts : list, optional
            In place of `bins`, the values that divide the bins.
        by : str, optional
            Another numeric column to bin.
        **options
            Those of `lr_test`. Chi-square rejects too often where a bin expects under 10 fish of some outcome, so
            there a p between 0.01 and 0.05 is replaced by that of 199 simulations. ``method="chi-square"`` or
            ``"bootstrap"`` uses one of them in any case.

        Returns
        -------
        TestResult or DataFrame
            `statistic`, `df`, `pvalue`, `method`, and the `table` of the mean estimate in each bin. For several
            counts, a row for each, with `bins` and those `estimates`.
        """
        return lack_of_fit.lack_of_fit(self, bins, by, cuts, **options)

    def simulate(self, seed: Any = None) -> pd.DataFrame:
        """The fitted table, with outcomes simulated from the fit. A weighted row becomes that many rows."""
        return simulation.simulate(self, seed)

    def bootstrap(
        self, n: int = 1000, seed: Any = None, n_jobs: int = 1, *, method: str | None = None, cluster: Any = None
    ) -> Bootstrap:
        """Refit to n samples, each from this fit's own estimates. One seed gives one answer for any `n_jobs`.

        Parameters
        ----------
        n, seed, n_jobs
            The number of refits, the seed of the samples, and the processes among which to share the work.
        method : {"fish", "cluster", "parametric"}
            Draw fish with their own times and covariates, or whole clusters, or simulate from the fit. The default is
            "cluster" if that is given; "parametric" with random effects, or where the study fixed the fish of each cage
            or release; and otherwise "fish".
        cluster : columns or a label for each row, optional

        Returns
        -------
        Bootstrap
            With `params`, `bse` and `n_failed`; and percentile or BCa intervals from `conf_int`, `estimates`,
            `predict`, and `interval` for any function of the coefficients.
        """
        return bootstrap(self, n, seed, n_jobs, method, cluster)

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        priors: Any = None,
        seed: Any = None,
        *,
        tune: int = 200,
        target_accept: float | None = None,
        n_jobs: int = 1,
    ) -> Posterior:
        """Sample the posterior by NUTS, starting from this fit. It needs the extra "bayes".

        Parameters
        ----------
        draws, chains : int
            The draws kept from each chain.
        priors : dict or scipy distribution, optional
            A distribution for a parameter on its natural scale, as in ``{"rate": stats.gamma(1, scale=1e4)}``, or for
            a coefficient, as in ``{"rate:length": stats.norm(0, 0.1)}``. One distribution alone is for every
            parameter. The rest get weak proper priors, which the result's `priors` lists.
        seed, n_jobs
            One seed gives one answer for any `n_jobs`.
        tune : int
            The draws that each chain discards while it adapts.
        target_accept : float, optional
            Nearer 1 for smaller steps. By default 0.8, and then 0.97 if any draw diverges.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If R-hat is over 1.05, a chain is worth under 100 draws, or a draw diverged.
        """
        options = SamplerOptions(draws, chains, seed, tune, target_accept, n_jobs)
        return Posterior(self, draw_sample(self, priors, options), options)

    def _bands(self, alpha: float) -> Any:
        from tagglm.plots.bands import Bands

        return Bands(self, alpha)

    def plot_reporting(self, alpha: float = 0.05, *, ax: Any = None) -> Figure:
        """The reporting rates, with their intervals: against the reward, or for each group."""
        from tagglm.plots.reporting import plot_reporting

        return plot_on(ax, plot_reporting, self, alpha)

    def plot_league(self, by: Any = None, alpha: float = 0.05, *, ax: Any = None) -> Figure:
        """Taggers, or the groups `by`, ranked by the share of their tags that are shed.

        Other factors are held at their commonest levels, and times and numeric covariates at their means. For a
        random effect the estimates are shrunken, and each group's own unshrunken one is drawn beside it.
        """
        from tagglm.plots.league import plot_league

        return plot_on(ax, plot_league, self, by, alpha)

    def plot_residuals(
        self, kind: str = "quantile", against: Any = None, seed: Any = 0, by: Any = None, *, ax: Any = None
    ) -> Figure:
        """Residuals against the time and each covariate, or the columns `against`, with a smoother and means.

        Quantile residuals also get their `envelope`. With ``kind="conditional"``, or a column `by` whose levels
        get a colour each, the figure is Cadigan and Brattey's panel, with a column for each outcome. By default
        it then adds any columns of recapture week, release week, length and gear, and colours by region.
        """
        from tagglm.plots.residual_panel import plot_panel
        from tagglm.plots.residuals import plot_residuals

        if kind == "conditional" or by is not None:
            return plot_on(ax, plot_panel, self, kind, against, seed, by)
        return plot_on(ax, plot_residuals, self, kind, against, seed)

    def plot_envelope(
        self, kind: str = "quantile", n: int = 99, seed: Any = 0, alpha: float = 0.05, *, ax: Any = None
    ) -> Figure:
        """The ordered residuals within their simulated `envelope`."""
        from tagglm.plots.residuals import plot_envelope

        return plot_on(ax, plot_envelope, self, kind, n, seed, alpha)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its rows to a versioned JSON file, which `tagglm.load` opens."""
        save(self, path)

    @classmethod
    def load(cls, path: str | PathLike[str], **options: Any) -> TagResults:
        """Open a fit that `save` wrote. The options are those of `tagglm.load`."""
        return load(path, **options)
