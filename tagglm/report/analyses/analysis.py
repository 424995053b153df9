"""Everything that a report states, computed once."""

from __future__ import annotations

import warnings

import pandas as pd

from tagglm.core.data.errors import DataError, DataWarning, warn
from tagglm.core.formulas.expressions import reference
from tagglm.inference.comparison.compare import compare
from tagglm.inference.comparison.likelihood_ratio import TestResult
from tagglm.inference.estimation.estimates import reference_grid
from tagglm.inference.shedding.dependence import at_odds_ratios
from tagglm.models.reporting.top_reward import top_reward_test
from tagglm.models.shedding.base import SheddingModel
from tagglm.models.shedding.double_tag import DoubleTagModel
from tagglm.report.analyses.checks import check_fit
from tagglm.report.analyses.seeding import Seeding
from tagglm.report.analyses.selection import Search, Term
from tagglm.report.analyses.shed import Shed
from tagglm.report.analyses.stages import one_stage
from tagglm.report.analyses.taggers import league_of
from tagglm.report.request import Recaptures, split_names
from tagglm.tables.columns.covariates import find_covariates, numbers_a_few_groups
from tagglm.tables.names import tagger_column

# Profiles refit the model for every limit. Beyond so many rows times coefficients they take minutes.
_PROFILE_BUDGET = 200_000


class Analysis:
    """The chosen model of a table of recaptures, with its estimates and checks.

    `name` is that of the fit in the report's Python. A `brief` analysis leaves shedding to another to describe.
    """

    def __init__(self, data: Recaptures, suffix: str, brief: bool) -> None:
        self.data, self.brief = data, brief
        self.fit_name, self.table_name = f"fit{suffix}", f"fish{suffix}"
        self.subject = "reporting" if data.layout.is_of_reporting else "shedding"
        request, frame = data.request, data.frame
        wanted = None if request.covariates is None else split_names(request.covariates, frame)
        if request.formula is not None:
            given = data.fit()
            frame, wanted = given.model.frame, [name for name in given.model.covariates if name != data.layout.reward]
        self.covariates = find_covariates(frame, data.layout, wanted)
        data.say_how_values_were_taken([*self.covariates.factors, *self.covariates.numeric])
        search = Search(frame, data.study)
        terms = self._terms(frame)
        self.selection = search.choose(terms, data.shape) if request.formula is None else search.given(given, terms)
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
        sheds = self.sheds and not brief
        self.shed = Shed(fit, self.method) if sheds else None
        self.lost = fit.fish_lost(method=self.method) if sheds and tags == 2 else None
        self.league = league_of(fit, data.tagger) if sheds and "none" not in fit.model.outcomes else None
        self.seeding: Seeding | None = None
        unseen = isinstance(fit.model, DoubleTagModel) and not fit.model.permanent_mark
        self.sensitivity = None
        if unseen and self.lost is not None and 0 < self.lost["estimate"].item() < float("inf"):
            self.sensitivity = at_odds_ratios(fit.model, self.lost)
        self.checks = check_fit(fit, self.fit_name, self.covariates.numeric, self.method)
        self.bin_counts = self._bin_counts()
        self.top_reward = self._top_reward()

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
        """The rows to estimate for, where a curve in the reward would otherwise be given only at its mean."""
        reward = self.data.layout.reward
        return (
            reference_grid(self.fit.model, ["reporting"], reward).rows if reward in self.fit.model.covariates else None
        )

    def _bin_counts(self) -> pd.DataFrame | None:
        """Cadigan and Brattey's tests with 3 to 15 bins, for a study like theirs."""
        binned = any(check.bins is not None for check in self.checks) and "time" in self.fit.model.input_values
        if not (binned and self.data.layout.has_return_types and self.method == "profile"):
            return None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "There is no test with")  # The table shows which.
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

    def _terms(self, frame: pd.DataFrame) -> list[Term]:
        terms = [Term(name, reference(name), name) for name in self.covariates.numeric]
        terms += [Term(name, f"C({reference(name)})", name) for name in self.covariates.factors]
        if self.data.layout.told_apart:
            terms = [term for term in terms if term.name != "tag"]
            terms += [] if "tag" in frame else [Term("which tag it is", "tag", None)]
        return terms
