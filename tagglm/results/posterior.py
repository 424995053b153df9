"""A fit's posterior, and everything that can be done with it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagglm.bayes.draws import Sample, draw_sample
from tagglm.bayes.nuts import Chains, SamplerOptions, diagnose, library
from tagglm.bayes.predictive import discrepancies
from tagglm.bayes.priors import wide_link_priors
from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed, prints_whole
from tagglm.core.model.results import BaseResults, check_alpha
from tagglm.corrections.lookup import CorrectionRows, SheddingCorrection
from tagglm.inference.estimation.estimates import each_parameter, stacked
from tagglm.inference.estimation.mortality import Mortality
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.resampling.percentiles import percentile_limits
from tagglm.inference.shedding.lost import LostFish
from tagglm.inference.shedding.weights import weights_from_draws
from tagglm.results.curve_plots import CurvePlots, plot_on
from tagglm.results.saving import save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMMARY = ["estimate", "se", "lower", "upper", "median"]
_DIAGNOSTICS = ["r_hat", "ess", "ess_tail"]
# So many draws times rows are held at once.
_AT_ONCE = 4_000_000


class Posterior(Displayed, CurvePlots):
    """What `TagResults.sample` returns. It can be given wherever ``shedding=`` is taken.

    In its tables `estimate` is the posterior mean, `se` the standard deviation, and `lower` and `upper` the limits of
    the equal-tailed credible interval.

    Attributes
    ----------
    params : DataFrame
        The coefficients on the link scale, with a row for each chain and draw.
    priors : DataFrame
        Each prior, what it applies to, and whether it is a default.
    converged : bool
        False if the chains disagree, are too short or diverged. `problems` then says which.
    n_divergent : int

    Examples
    --------
    >>> import tagglm as tg
    >>> fit = tg.DoubleTagModel.from_formula("", {"tags": [2] * 81 + [1] * 18}, tags="tags").fit()
    >>> fit.sample(seed=1).summary()["estimate"].round(1).item()
    0.9
    """

    def __init__(self, fit: BaseResults, sample: Sample, options: SamplerOptions) -> None:
        # Released pickles hold these attributes, so their names must stay.
        self.fit, self.model, self._settings = fit, fit.model, options
        self._shape, self._chains, self.problems = sample.points.shape[:2], sample.chains, sample.problems
        self._points = sample.points.reshape(-1, sample.points.shape[2])
        self.priors, self.converged = sample.priors, not sample.problems
        self.n_divergent = int(sample.chains.diverging.sum())
        coordinates = fit.optimum.likelihood.coordinates
        betas = np.where(coordinates.aliased, np.nan, self._points[:, : coordinates.rank] @ coordinates.to_beta.T)
        index = pd.MultiIndex.from_product([range(size) for size in self._shape], names=["chain", "draw"])
        self.params = pd.DataFrame(betas, index, fit.params.index)

    def _thinned(self, most: int) -> Array:
        return self._points[np.linspace(0, len(self._points) - 1, min(most, len(self._points))).round().astype(int)]

    @np.errstate(all="ignore")
    def _summarise(self, draws: Array, alpha: float, diagnostics: bool) -> dict[str, Array]:
        check_alpha(alpha)
        values = draws.mean(axis=0), draws.std(axis=0, ddof=1), *percentile_limits(draws, alpha), np.median(draws, 0)
        columns = dict(zip(_SUMMARY, values, strict=True))
        return columns | diagnose(draws.reshape(*self._shape, -1)) if diagnostics else columns

    def _describe(self, prediction: Prediction, alpha: float, diagnostics: bool = False) -> pd.DataFrame:
        parts = prediction.in_parts(_AT_ONCE // len(self._points))
        return pd.concat(
            rows.as_table(self._summarise(rows.at_each(self._points), alpha, diagnostics)) for rows in parts
        )

    @prints_whole
    def summary(self, data: Any = None, alpha: float = 0.05, coefficients: bool = False) -> pd.DataFrame:
        """Summarise the parameters on their natural scale; or with `coefficients`, the coefficients.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper` and `median`; `r_hat`; and the effective draws, `ess` and `ess_tail`.
        """
        if coefficients:
            return pd.DataFrame(self._summarise(self.params.to_numpy(), alpha, diagnostics=True), self.params.columns)
        parts = each_parameter(self.fit, data, partial(self._describe, alpha=alpha, diagnostics=True), warns=False)
        return stacked(parts, _SUMMARY + _DIAGNOSTICS)

    @prints_whole
    def estimates(self, data: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters on their natural scale: the table of `summary`, without the checks of the chains."""
        return stacked(each_parameter(self.fit, data, partial(self._describe, alpha=alpha), warns=False), _SUMMARY)

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviation of each coefficient."""
        return self.params.std()

    @prints_whole
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed credible intervals for the coefficients."""
        check_alpha(alpha)
        return pd.DataFrame(percentile_limits(self.params.to_numpy(), alpha).T, self.params.columns)

    @prints_whole
    def fish_lost(self, by: Any = None, alpha: float = 0.05, tags_per_fish: int = 2) -> pd.DataFrame:
        """The table of `TagResults.fish_lost`, with posterior means and credible intervals from 1,000 of the draws."""
        lost = LostFish(self.fit, by, tags_per_fish)
        return lost.as_table(self._summarise(lost.at_each(self._thinned(1000)), alpha, diagnostics=False))

    @prints_whole
    def predict(self, data: Any = None, which: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Anything that the fit predicts, such as "retention", "hazard" or "lost_all", with its credible interval.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper` and `median`, indexed like the rows.
        """
        return self._describe(Prediction(self.fit, data, which, warn_new_groups=True), alpha)

    @prints_whole
    def mortality(self, by: Any = "year", alpha: float = 0.05) -> pd.DataFrame:
        """The table of `TagResults.mortality`, with posterior means and credible intervals from 1,000 of the draws."""
        rates = Mortality(self.fit, by)
        return rates.as_table(self._summarise(rates.at_each(self._thinned(1000)), alpha, diagnostics=False))

    def draws(self, data: Any = None, which: str | None = None) -> Array:
        """Predict anything that the fit predicts at every draw, as an array of draws by the rows of `predict`."""
        return Prediction(self.fit, data, which, warn_new_groups=True).at_each(self._points)

    def natural_draws(self) -> pd.DataFrame:
        """The draws behind each row of `summary`, in columns named like "rate" or "rate[tagger B]"."""
        columns = {}

        def collect(prediction: Prediction) -> pd.DataFrame:
            draws = prediction.at_each(self._points)
            return prediction.as_table({"draws": list(draws.T)})

        for covariates, table in each_parameter(self.fit, None, collect, warns=False):
            levels = pd.concat([covariates, table.drop(columns=["draws", "parameter"])], axis=1).reset_index(drop=True)
            levels = levels.loc[:, levels.nunique() > 1]
            for i, (name, draws) in enumerate(zip(table["parameter"], table["draws"], strict=True)):
                where = ", ".join(f"{column} {levels[column][i]}" for column in levels)
                columns[f"{name}[{where}]" if where else name] = draws
        return pd.DataFrame(columns, self.params.index)

    @prints_whole
    def predictive_pvalue(self, by: Any = None, bins: int | None = 10, n: int = 1000, seed: Any = 0) -> pd.DataFrame:
        """How often data simulated from the posterior fit worse than the real data, in each group.

        The discrepancy is Freeman and Tukey's Σ(√observed - √expected)², over outcomes and cells. A p value near one
        half is a good fit, and one near 0 a poor one.

        Parameters
        ----------
        by : columns or a label for each row, optional
        bins : int or None
            The cells are the rows if most hold five or more fish, and otherwise so many bins of time in each group.
            With None they are always the rows.
        n, seed
            How many of the draws to use, and the seed of the simulation.

        Returns
        -------
        DataFrame
            The groups, their `fish`, the mean `realised` and `simulated` discrepancies, and the `pvalue`.
        """
        return discrepancies(self.fit, self._thinned(n), by, bins, seed).table()

    @prints_whole
    def prior_sensitivity(self, priors: Mapping[str, Any] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior under other priors, each sampled anew.

        Parameters
        ----------
        priors : dict, optional
            For each name, a value of ``priors=``. By default they are priors that are spread over the link scale, and
            the defaults if this posterior has others.

        Returns
        -------
        DataFrame
            The rows of `summary` for each of the `priors`, this one first, with each mean's `shift` in this
            posterior's standard deviations.
        """
        if priors is None:
            priors = {} if self.priors["default"].all() else {"default": None}
            priors |= {"link scale": wide_link_priors(self.model)}
        base = self.summary(alpha=alpha)
        tables = [base.assign(shift=0.0, priors="as sampled")]
        for name, alternative in priors.items():
            sample = draw_sample(self.fit, alternative, self._settings)
            table = Posterior(self.fit, sample, self._settings).summary(alpha=alpha)
            shift = (table["estimate"] - base["estimate"]) / base["se"].where(base["se"] > 0)
            tables.append(table.assign(shift=shift, priors=name))
        table = pd.concat(tables).sort_index(kind="stable", ignore_index=True).drop(columns=["median", *_DIAGNOSTICS])
        table.insert(table.columns.get_loc("estimate"), "priors", table.pop("priors"))
        return table

    def to_arviz(self) -> Any:
        """The draws in ArviZ's form. Its variables are the columns of `natural_draws`, and the `coefficients`."""
        columns = {name: draws.to_numpy().reshape(self._shape) for name, draws in self.natural_draws().items()}
        chains, names = self._chains, list(self.params)
        groups = {
            "posterior": columns | {"coefficients": self.params.to_numpy().reshape(*self._shape, -1)},
            "sample_stats": {"diverging": chains.diverging, "lp": chains.log_density, "n_steps": chains.steps},
        }
        arviz, labels = library("arviz"), {"coords": {"coefficient": names}, "dims": {"coefficients": ["coefficient"]}}
        return arviz.from_dict(**groups, **labels) if arviz.__version__[0] == "0" else arviz.from_dict(groups, **labels)

    def seeded_weights(self, fish: CorrectionRows) -> SheddingCorrection:
        """The median W and its draws for each row of a table, for the calls that take ``shedding=``."""
        return weights_from_draws(self.fit, self._thinned(1000), fish)

    def _bands(self, alpha: float) -> Any:
        from tagglm.plots.bands import Bands

        return Bands(self.fit, alpha, lambda rows, which: self._describe(Prediction(self.fit, rows, which), alpha))

    def plot_predictive(
        self, by: Any = None, bins: int | None = 10, n: int = 1000, seed: Any = 0, *, ax: Any = None
    ) -> Figure:
        """Simulated against realised discrepancies. The share above the diagonal is the `predictive_pvalue`."""
        from tagglm.plots.posterior import plot_predictive

        return plot_on(ax, plot_predictive, discrepancies(self.fit, self._thinned(n), by, bins, seed))

    def plot_trace(self, names: Any = None, *, ax: Any = None) -> Figure:
        """Each chain's draws and their distribution, for some columns of `natural_draws` or `params`.

        By default they are the former, or the eight of those that have the fewest effective draws.
        """
        from tagglm.plots.posterior import plot_trace

        return plot_on(ax, plot_trace, self.natural_draws(), self.params, names)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the draws, the fit and its rows to a versioned JSON file, which `tagglm.load` opens."""
        save(self, path)

    def state(self) -> dict[str, Any]:
        """Give what `restore` needs besides the fit, as plain values and arrays."""
        coordinates, seed = self.fit.optimum.likelihood.coordinates, self._settings.seed
        theta, effects = np.split(self._points, [coordinates.rank], axis=1)
        return {
            # Theta may differ in sign from one machine to another, and the coefficients cannot.
            "coefficients": theta @ coordinates.to_beta.T,
            "effects": effects,
            "chains": {name: values for name, values in self._chains._asdict().items() if name != "x"},
            "priors": self.priors.to_dict("list"),
            "problems": self.problems,
            "sampler": self._settings._replace(seed=seed if np.asarray(seed).dtype.kind in "iu" else None)._asdict(),
        }

    @classmethod
    def restore(cls, fit: BaseResults, state: Mapping[str, Any]) -> Posterior:
        """Build a posterior from its fit and its `state`, without sampling again."""
        options = SamplerOptions(**state["sampler"])
        theta = np.array(state["coefficients"], dtype=float) @ fit.optimum.likelihood.coordinates.to_theta.T
        shape = (options.chains, options.draws)
        points = np.hstack([theta, state["effects"]]).reshape(*shape, len(fit.optimum.point))
        by_draw = {name: np.reshape(values, shape) for name, values in state["chains"].items()}
        chains = Chains(np.empty((*shape, 0)), **by_draw)
        return cls(fit, Sample(points, chains, pd.DataFrame(state["priors"]), list(state["problems"])), options)

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        state = "" if self.converged else "; NOT reliable"
        yield f"<Posterior of {self.model.formula}: {self._shape[0]} chains of {self._shape[1]:,} draws{state}>"
        yield self.estimates()
