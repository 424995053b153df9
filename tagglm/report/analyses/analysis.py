"""Choosing, fitting and checking the model of one table."""

import warnings

import pandas as pd

from tagglm.core.data.errors import DataError, DataWarning, warn
from tagglm.core.formulas.expressions import reference
from tagglm.inference.comparison.compare import compare
from tagglm.inference.comparison.likelihood_ratio import TestResult
from tagglm.inference.estimation.estimates import reference_grid
from tagglm.inference.shedding.dependence import at_odds_ratios
from tagglm.linking.folders.programme import say_remarks
from tagglm.models.reporting.top_reward import top_reward_test
from tagglm.models.shedding.base import SheddingModel
from tagglm.models.shedding.double_tag import DoubleTagModel
from tagglm.report.analyses.checks import check_fit, one_stage
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.analyses.selection import CandidateTerm, ModelSearch
from tagglm.report.analyses.shedding import TagsShed, league_of
from tagglm.report.prepared_table import PreparedTable, split_names
from tagglm.report.tasks import Tasks
from tagglm.tables.columns.covariates import find_covariates, numbers_a_few_groups
from tagglm.tables.names import tagger_column

# Profiles refit the model for every limit. Beyond so many rows times coefficients they take minutes.
_PROFILE_BUDGET = 200_000


class ModelAnalysis:
    """The chosen model of a table of recaptures, with its estimates and checks.

    `suffix` ends the names of the fit and the table in the report's Python. A `brief` analysis leaves shedding to
    another to describe.
    """

    def __init__(self, data: PreparedTable, suffix: str, brief: bool) -> None:
        self.data, self.brief = data, brief
        self.fit_name, self.table_name = f"fit{suffix}", f"fish{suffix}"
        self.subject = "reporting" if data.layout.is_of_reporting else "shedding"
        request, frame = data.request, data.frame
        named = None if request.covariates is None else split_names(request.covariates, frame)
        user_fit = None if request.formula is None else data.fit()
        if user_fit is not None:
            frame, named = (
                user_fit.model.frame,
                [name for name in user_fit.model.covariates if name != data.layout.reward],
            )
        self.covariates = find_covariates(frame, data.layout, named)
        say_remarks(data.source, [*self.covariates.factors, *self.covariates.numeric])
        search = ModelSearch(frame, data.study)
        terms = self._terms(frame)
        self.selection = search.choose(terms, data.form) if user_fit is None else search.evaluate(user_fit, terms)
        self.fit = fit = self.selection.fit
        for name in (x for x in self.covariates.numeric if x in fit.model.covariates and request.formula is None):
            if numbers_a_few_groups(frame[name]):
                text = f'"{name}" is taken as a measurement. If its values only number groups, give the formula with'
                warn(f"{text} C({reference(name)}).", DataWarning)
        self.one_stage = one_stage(fit)
        simpler = {} if self.one_stage is None else {"the same, in one stage": self.one_stage.fit}
        self.comparison = compare(self.selection.rivals | simpler)
        affordable = fit.optimum.likelihood.predictors.size * fit.df_model <= _PROFILE_BUDGET
        self.method = "profile" if affordable else "wald"
        self.estimates = fit.estimates(self._each_reward(), method=self.method)
        tags = fit.model.tags_on_each
        self.sheds = isinstance(fit.model, SheddingModel) and bool(fit.model.returns_of_fish_with(tags).any())
        self.has_taggers = tagger_column([*self.covariates.factors, *fit.model.covariates], data.tagger) is not None
        describes_shedding = self.sheds and not brief
        self.shed = TagsShed(fit, self.method) if describes_shedding else None
        self.lost = fit.fish_lost(method=self.method) if describes_shedding and tags == 2 else None
        compares_taggers = describes_shedding and "none" not in fit.model.outcomes
        self.league = league_of(fit, data.tagger) if compares_taggers else None
        self.seeding: SeedingAnalysis | None = None
        misses_untagged = isinstance(fit.model, DoubleTagModel) and not fit.model.permanent_mark
        self.sensitivity = None
        if misses_untagged and self.lost is not None and 0 < self.lost["estimate"].item() < float("inf"):
            self.sensitivity = at_odds_ratios(fit.model, self.lost)
        self.checks = check_fit(fit, self.fit_name, self.covariates.numeric, self.method)
        self.top_reward = self._top_reward()
        binned = any(check.bins is not None for check in self.checks) and "time" in fit.model.input_values
        is_like_the_paper = binned and data.layout.has_return_types and self.method == "profile"
        self._with_other_bins = Tasks([self._test_with_other_bins] if is_like_the_paper else [])

    @property
    def bin_counts(self) -> pd.DataFrame | None:
        """Cadigan and Brattey's tests with 3 to 15 bins, for a study like theirs."""
        return next(iter(self._with_other_bins.results()), None)

    def estimates_of(self, parameter: str) -> pd.DataFrame:
        """Return the rows of `estimates` in which a parameter could be estimated."""
        return self.estimates[self.estimates["parameter"] == parameter].dropna(subset="estimate")

    def column_roles(self) -> dict[str, str]:
        """Return what each column of the table was taken for."""
        covariates, roles = self.covariates, self.data.layout.roles()
        tried = dict.fromkeys(covariates.factors, "a factor") | dict.fromkeys(covariates.numeric, "a numeric covariate")
        roles |= {name: f"{role}; {roles[name]}" if name in roles else role for name, role in tried.items()}
        roles |= {name: f"not used: {reason}" for name, reason in covariates.skipped.items() if name not in roles}
        return roles | dict.fromkeys(self.data.ignored, "not used, as asked")

    def _each_reward(self) -> pd.DataFrame | None:
        """Return a row per reward, where a curve in the reward would otherwise be given only at its mean."""
        reward = self.data.layout.reward
        if reward not in self.fit.model.covariates:
            return None
        return reference_grid(self.fit.model, ["reporting"], reward).rows

    def _test_with_other_bins(self) -> pd.DataFrame | None:
        with warnings.catch_warnings(action="ignore"):  # The table shows which numbers of bins have no test.
            try:
                return self.fit.lack_of_fit(range(3, 16), method="chi-square")
            except ValueError:  # The model is at a boundary that would need a simulation for each.
                return None

    def _top_reward(self) -> TestResult | None:
        reward = self.data.layout.reward
        try:
            return None if reward is None else top_reward_test(self.fit, reward)
        except DataError:  # The rewards are not numbers, or the top one was never released beside another.
            return None

    def _terms(self, frame: pd.DataFrame) -> list[CandidateTerm]:
        terms = [CandidateTerm(name, reference(name), name) for name in self.covariates.numeric]
        terms += [CandidateTerm(name, f"C({reference(name)})", name) for name in self.covariates.factors]
        if self.data.layout.told_apart:
            terms = [term for term in terms if term.name != "tag"]
            terms += [] if "tag" in frame else [CandidateTerm("which tag it is", "tag", None)]
        return terms
