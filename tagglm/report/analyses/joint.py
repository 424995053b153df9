"""Fishing mortality in a report, from one likelihood for the whole programme, in as much detail as the returns bear."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import pandas as pd

from tagglm.core.data.errors import DataError, DataWarning, TagglmWarning
from tagglm.core.data.table import Table, column_named
from tagglm.core.model.covariance import CovarianceChoice
from tagglm.estimators.mean_reporting import mean_reporting
from tagglm.inference.comparison.likelihood_ratio import TestResult
from tagglm.inference.comparison.terms import fit_quietly
from tagglm.inference.estimation.estimates import each_parameter, stacked
from tagglm.inference.estimation.intervals import Interval
from tagglm.inference.estimation.mortality import Mortality
from tagglm.inference.estimation.prediction import Prediction
from tagglm.linking.fish.linked import Linked
from tagglm.linking.settings import NAME
from tagglm.report.analyses.from_sheets import species_column
from tagglm.report.analyses.joint_inputs import LONG_STUDY, SPAN, Detail, JointInputs
from tagglm.report.analyses.sensitivity import Trials, assumptions_of, refitted
from tagglm.report.numbers import covariate_columns
from tagglm.report.progress import Progress
from tagglm.results.fit import TagResults

#: A species, or a whole programme, with fewer returns than this gets no F.
FEWEST_RETURNS = 10
# The returns that each coefficient of capture needs: with months, with quarters, and with whole years.
_RETURNS_EACH = {"month": 12, "quarter": 8, "year": 4}
_SEASONS = {"month": 11, "quarter": 3, "year": 0}
_MOST_FISHERIES, _LEAST_IN_A_FISHERY = 6, 30
# Releases are taken as clusters if there are so many, and their returns vary so much more than chance explains.
_LEAST_CLUSTERS, _DISPERSED = 30, 1.5


def _periods(fish: pd.DataFrame) -> list[str]:
    """List the periods by which the returns may be dated, from the finest. A long study is not fitted by month."""
    years = fish["recapture_date"].dt.year.max() + 1 - fish["release_year"].min()
    return [*_RETURNS_EACH][int(years > LONG_STUDY) :]


def _details(fish: pd.DataFrame, needs_fisheries: bool) -> Iterator[Detail]:
    """Yield each level of detail that the returns can support, from the most to the least."""
    dates = fish["recapture_date"].dropna()
    years = max(dates.dt.year.nunique(), 1)
    each = fish["fishery"].value_counts().loc[lambda x: x > 0] if "fishery" in fish else pd.Series()
    apart = needs_fisheries or (1 < len(each) <= _MOST_FISHERIES and each.min() >= _LEAST_IN_A_FISHERY)
    for period in _periods(fish):
        least = _RETURNS_EACH[period]
        for by_fishery in [True] if needs_fisheries else [True, False] if apart and period != "year" else [False]:
            if len(dates) >= least * (years + _SEASONS[period]) * (max(len(each), 1) if by_fishery else 1):
                yield Detail(period, by_fishery, True)
    yield Detail("year", needs_fisheries, False)


class JointAnalysis:
    """The joint model of one species, or of all the fish, with its estimates, its checks and what F rests on.

    `overall` is `mortality` averaged over the study, and `measure` is the parameter that the report leads with.
    """

    def __init__(self, inputs: JointInputs, fish: pd.DataFrame, code: str, species: Any, progress: Progress) -> None:
        self.species, self.inputs, self._progress = species, inputs, progress
        self._fish, self._fish_code = fish, code
        self.fisheries = int(fish["fishery"].nunique()) if "fishery" in fish else 1
        # What the fit doubts is put to the reader in the report's own terms. Doubts about the data are passed on.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore", TagglmWarning)
            warnings.simplefilter("always", DataWarning)
            for self.detail in _details(fish, inputs.needs_fisheries):
                caught.clear()
                model, self.code = inputs.model_of(fish, code, self.detail, {})
                self.fit: TagResults = fit_quietly(model)
                if self.fit.converged and (model.separation.is_doubtful or self._has_fishing()):
                    break
            if not self.fit.converged:
                raise DataError("The joint model did not converge, even with one F for all years.")
            doubts = [(str(item.message), item.category) for item in caught]
            #: The finest period that a study of this length gets, however many its returns.
            self.finest = _periods(fish)[0]
            self._check()
            self.mortality, self.overall = self.fit.mortality(), self.fit.mortality(None).set_index("parameter")
            several = len(model.classes.fisheries) > 1
            self.by_fishery = self.fit.mortality(["year", "fishery"]) if several else None
            #: The years that had a return, and each run of years that share one F for want of returns.
            self.years_seen = set(model.frame["recapture_date"].dropna().dt.year)
            self.spans = [x for x in dict.fromkeys(model.options.get("effort", {}).get(SPAN, [])) if " to " in x]
            self._choose_measure()
            self.assumptions = list(assumptions_of(self.fit, inputs, fish))
            self._trials = Trials(self.assumptions, self._value_with)
            self.estimates = self._estimates()
        for message, category in doubts:
            warnings.warn(message, category, stacklevel=1)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The number that the report leads with, when the model is fitted again with each other assumed value."""
        return self._trials.table(self._progress)

    @cached_property
    def reporting_by_reward(self) -> pd.DataFrame:
        """The mean reporting rate at each reward below the high one, from the lowest."""
        return mean_reporting(self.fit, "reward").sort_values("reward")

    def _has_fishing(self) -> bool:
        rates = Mortality(self.fit, None)
        table = rates.as_table({"estimate": rates.predicted}).set_index("parameter")
        return bool(0 < table.loc["fishing", "estimate"] < float("inf"))

    def _check(self) -> None:
        """Test the fit, and take releases as clusters if the user asks, or if their returns plainly vary too much."""
        model, self.cluster = self.fit.model, self.inputs.options.get("cluster")
        self.check: TestResult | None = None
        self.dispersion = float("nan")
        with suppress(ValueError):  # The model has a rate for every cell.
            self.check = self.fit.lack_of_fit()
        if model.frame["release_date"].nunique() >= _LEAST_CLUSTERS:
            with suppress(ValueError):
                self.dispersion = self.fit.dispersion("release_date")
        self.cluster = self.cluster or ("release_date" if self.dispersion > _DISPERSED else None)
        options: dict[str, Any] = {}
        if self.cluster is not None:
            options = {"cov_type": "cluster", "cov_kwds": {"groups": column_named(self.cluster, model.frame.columns)}}
            choice = CovarianceChoice.of(model, "cluster", options["cov_kwds"], None)
            self.fit = model.results_class(model, self.fit.optimum, choice, "newton", True, 0)
        self.code += f".fit({', '.join(f'{name}={value!r}' for name, value in options.items())})"

    def _choose_measure(self) -> None:
        """Lead with the mean F or, if M leaves that unknown, with the exploitation rate, if only of the first year."""
        self.measure, self.headline = "fishing", self.overall.loc["fishing"]
        if not self.headline["upper"] < float("inf") or self.fit.model.separation.lacks_natural:
            years = self.mortality.query("parameter == 'exploitation'")
            whole, first = self.overall.loc["exploitation"], years.iloc[int((years["estimate"] > 1e-8).argmax())]
            self.measure, self.headline = "exploitation", whole if pd.notna(whole["estimate"]) else first
        if pd.isna(self.headline["estimate"]):
            raise DataError(
                "The returns cannot tell fishing from natural mortality. Give natural_mortality under [mortality] in "
                f"{NAME}."
            )

    def _estimates(self) -> pd.DataFrame:
        """Estimate every parameter but capture, which `mortality` sums by year."""

        def describe(prediction: Prediction) -> pd.DataFrame:
            is_capture = prediction.which == "capture"
            return pd.DataFrame(columns=Interval._fields) if is_capture else prediction.summary_frame(0.05, "wald")

        table = stacked(part for part in each_parameter(self.fit, None, describe) if len(part[1]))
        return table.drop(columns=[name for name in covariate_columns(table.columns) if table[name].isna().all()])

    def _value_with(self, changes: dict[str, Any]) -> float:
        """Fit the model again with other settings, and give the number that the report leads with."""
        model = self.inputs.model_of(self._fish, self._fish_code, self.detail, changes)[0]
        fit = refitted(model, self.fit)
        rates = Mortality(fit, "year" if "year" in self.headline else None)
        table = rates.as_table({"estimate": rates.at_each(fit.optimum.point[None])[0]})
        rows = (table["parameter"] == self.measure) & (table.get("year") == self.headline.get("year"))
        return float(table.loc[rows, "estimate"].iloc[0]) if fit.converged else float("nan")


def joint_analyses(
    inputs: JointInputs, linked: Linked, progress: Progress
) -> tuple[list[JointAnalysis], dict[Any, str]]:
    """Fit the joint model to each species, from the most returns to the fewest, and say why any has no fit."""
    fish, code = linked.histories(), "linked.histories()"
    inputs.require_safe(fish)
    parts: list[tuple[Any, pd.DataFrame, str]] = [(None, fish, code)]
    analyses, failures = [], {}
    if (column := species_column(linked)) is not None:
        is_blank = Table(fish).missing(column)
        order = fish[~is_blank].groupby(column, observed=True)["returned"].sum().sort_values(ascending=False)
        parts = [
            (name, fish[fish[column].isin([name])], f"{code}.loc[lambda fish: fish[{column!r}].isin([{name!r}])]")
            for name in order.index.tolist()
        ]
        if is_blank.any():
            failures["fish with no species"] = (
                f'"{column}" is blank for {is_blank.sum():,} fish, which are in no model of F.'
            )
    for species, rows, rows_code in parts:
        own = inputs.for_species(species, [name for name, _, _ in parts if name is not None])
        progress("Fitting the joint model" + ("" if species is None else f" to {species}"))
        try:
            if (returned := int(rows["returned"].sum())) < FEWEST_RETURNS:
                raise DataError(f"It needs {FEWEST_RETURNS} returns, and {len(rows):,} releases gave {returned}.")
            inputs.require_high_rewards(rows)
            analyses.append(JointAnalysis(own, rows, rows_code, species, progress))
        except DataError as error:
            if species is None:
                raise
            failures[species] = str(error)
    return analyses, failures
