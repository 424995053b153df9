"""Choosing a curve and covariates for a report, by AIC and likelihood ratio tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import pandas as pd

from tagglm.core.data.errors import DataError, ImpossibleOutcomeError
from tagglm.core.data.table import Table
from tagglm.core.formulas import parsing
from tagglm.inference.comparison.likelihood_ratio import lr_test, unchecked_lr_test
from tagglm.inference.comparison.terms import anova, fit_quietly, fit_with_formulas
from tagglm.models.reporting.reward import RewardModel
from tagglm.report.studies import StudyType, form_name, high_reward_returns, retention_counts
from tagglm.results.fit import TagResults

# A curve with more parameters must lower the AIC by this much to be preferred.
_AIC_MARGIN = 2.0
_CLEARLY_SIGNIFICANT = 1e-5


class CandidateTerm(NamedTuple):
    """A covariate that a model might take: its name for readers, its code in a formula, and its column.

    The column is None for `tag`, the covariate that tells a fish's two tags apart.
    """

    name: str
    code: str
    column: str | None


class TermEffect(NamedTuple):
    """A covariate acting on one parameter."""

    parameter: str
    term: CandidateTerm


class TermTest(NamedTuple):
    """A term's test on one parameter, with the model's other terms present."""

    name: str
    parameter: str
    df: int
    statistic: float
    pvalue: float
    in_model: bool
    fish: float
    method: str = "chi-square"


@dataclass
class ModelSelection:
    """The chosen fit, the fits that it was compared with, and those that could not be made."""

    name: str
    fit: TagResults
    rivals: dict[str, TagResults]
    tests: list[TermTest]
    passed_over: dict[str, str]


class ModelSearch:
    """The search for a table's best model form and covariates. Each fit is made only once."""

    def __init__(self, frame: pd.DataFrame, study: StudyType) -> None:
        self._frame, self._study = frame, study
        self._fits: dict[tuple[str, str], TagResults] = {}
        self._passed_over: dict[str, str] = {}
        self._test = cache(partial(_test, level=study.level))

    def _fit(self, name: str, terms: Sequence[TermEffect]) -> TagResults:
        right_sides = self._study.formulas(name, {p: [term.code for on, term in terms if on == p] for p, _ in terms})
        key = (name, parsing.describe(right_sides))
        if key not in self._fits:
            # Warnings about the data concern the reader, and come as the model is built. A rival fit's do not.
            self._fits[key] = fit_quietly(self._study.build(right_sides, self._frame, name))
        return self._fits[key]

    def _form_of(self, fit: TagResults) -> str:
        return next(name for (name, _), other in self._fits.items() if other is fit)

    def _compare(
        self, names: Sequence[str], borrowed: Sequence[TermEffect] = (), required: bool = False
    ) -> dict[str, TagResults]:
        """Fit some forms with the covariates of another, whose curve's covariates go on each of their parameters."""
        fits, terms = {}, list(dict.fromkeys(term for _, term in borrowed))
        wanted = {(on == "reporting", term) for on, term in borrowed}
        for name in names:
            title = _title(name, [term.name for term in terms])
            parameters = self._study.forms[name].parameters
            effects = [TermEffect(p, term) for p in parameters for term in terms if (p == "reporting", term) in wanted]
            try:
                fit = self._fit(name, effects)
            except ImpossibleOutcomeError:
                if "initial" in parameters or required:
                    raise
                self._passed_over[name] = "it has no immediate loss, and a fish had lost a tag at time zero"
                continue
            if fit.converged:
                fits[title] = fit
            else:
                self._passed_over[title] = "its fit did not converge"
        # What no form can estimate, such as reporting without high rewards, counts against none.
        allowed = min(map(_unidentified, self._fits.values()), default=0)
        for title in [title for title, fit in fits.items() if _unidentified(fit) > allowed and not required]:
            self._passed_over[title] = "the data cannot estimate all of its parameters"
            del fits[title]
        return fits

    def _title(self, name: str, kept: Sequence[TermEffect]) -> str:
        several = len(self._study.forms[name].parameters) > 1
        return _title(name, [f"{term.name} ({parameter})" if several else term.name for parameter, term in kept])

    def choose(self, terms: Sequence[CandidateTerm], curve: str | None = None) -> ModelSelection:
        """Choose a curve, then its covariates, then check the curve again with those covariates."""
        names = self._study.candidates if curve is None else [curve]
        rivals = self._compare(names, required=len(names) == 1)
        if not rivals:
            raise DataError(f"The {names[0]} curve did not converge on these data. Leave out --curve.")
        complete = [t for t in terms if t.column is None or not Table(self._frame).missing(t.column).any()]
        name = self._form_of(simplest_good(list(rivals.values())))
        kept, tests = self._stepwise(name, complete)
        if kept and len(names) > 1:
            # Pooling groups that differ bends the apparent curve (Hearn, Leigh and Beverton 1991).
            others = self._compare([other for other in rivals if other != name], kept)
            rivals |= others
            better = self._form_of(simplest_good([self._fit(name, kept), *others.values()]))
            if better != name:
                rivals[self._title(name, kept)] = self._fit(name, kept)
                better_effects, better_tests = self._stepwise(better, complete)
                if self._fit(better, better_effects).aic < self._fit(name, kept).aic + _AIC_MARGIN:
                    name, kept, tests = better, better_effects, better_tests
        fit, title = self._fit(name, kept), self._title(name, kept)
        tests += [test for term in terms if term not in complete for test in self._test_where_present(name, fit, term)]
        for dropped in kept if len(kept) > 1 else []:
            fewer = [pair for pair in kept if pair != dropped]
            if self._fit(name, fewer).converged:
                rivals[self._title(name, fewer)] = self._fit(name, fewer)
        rivals |= self._compare(self._study.rivals, kept)
        rivals = {key: rival for key, rival in rivals.items() if rival is not fit} | {title: fit}
        return ModelSelection(title, fit, rivals, tests, self._passed_over)

    def evaluate(self, fit: TagResults, terms: Sequence[CandidateTerm]) -> ModelSelection:
        """Test the terms of the user's own model, and compare it with the curves that have no covariates."""
        names = {term.code: term.name for term in terms}
        tests = [
            TermTest(
                names.get(row.term, row.term),
                row.parameter,
                row.df,
                row.statistic,
                row.pvalue,
                True,
                fit.nobs,
                getattr(row, "method", "chi-square"),
            )
            for row in anova(fit).itertuples()
        ]
        title = f"{form_name(fit.model)}, as given"
        rivals = self._compare([*self._study.candidates, *self._study.rivals])
        return ModelSelection(title, fit, rivals | {title: fit}, tests, self._passed_over)

    def _stepwise(self, name: str, terms: Sequence[CandidateTerm]) -> tuple[list[TermEffect], list[TermTest]]:
        """Drop the weakest term that is not significant, or else add the one that lowers the AIC most."""
        effects = [TermEffect(parameter, term) for term in terms for parameter in self._study.forms[name].parameters]
        kept: list[TermEffect] = []
        visited = []

        def toggled(effect: TermEffect) -> list[TermEffect]:
            return [other for other in effects if (other in kept) != (other == effect)]

        def fit(effect: TermEffect) -> TagResults:
            return self._fit(name, toggled(effect))

        def test(effect: TermEffect) -> TermTest:
            current = self._fit(name, kept)
            small, large = (fit(effect), current) if effect in kept else (current, fit(effect))
            return self._test(small, large, effect)._replace(in_model=effect in kept)

        def improves(effect: TermEffect) -> bool:
            if effect in kept:
                return not test(effect).pvalue < self._study.level
            return fit(effect).aic < self._fit(name, kept).aic and test(effect).pvalue < self._study.level

        while True:
            visited.append(kept)
            moves = [effect for effect in effects if toggled(effect) not in visited and fit(effect).converged]
            moves.sort(key=lambda effect: (effect not in kept, fit(effect).aic))
            move = next(filter(improves, moves), None)  # Lazily, because a test may simulate.
            if move is None:
                return kept, [test(effect) for effect in effects]
            kept = toggled(move)

    def _test_where_present(self, name: str, fit: TagResults, term: CandidateTerm) -> list[TermTest]:
        rows = self._frame[~Table(self._frame).missing(term.column)]
        small, tests = fit_quietly(fit.model.rebuilt(data=rows)), []
        for on in self._study.forms[name].parameters:
            current = {p: small.model.formulas[p] for p in self._study.together.get(on, [on])}
            more = {p: f"{side} + {term.code}" if isinstance(side, str) else term.code for p, side in current.items()}
            tests.append(self._test(small, fit_with_formulas(small, dict(more)), TermEffect(on, term)))
        return tests


def _title(name: str, covariates: Sequence[str]) -> str:
    return f"{name}, by {' and '.join(covariates)}" if covariates else name


def _unidentified(fit: TagResults) -> int:
    return fit.model.df_model - fit.df_model


def simplest_good(fits: Sequence[TagResults]) -> TagResults:
    best = min(fit.aic for fit in fits)
    good = [fit for fit in fits if fit.aic < best + _AIC_MARGIN - 1e-6]
    return min(good, key=lambda fit: (fit.model.df_model, round(fit.aic, 6)))


def _test(small: TagResults, large: TagResults, effect: TermEffect, level: float) -> TermTest:
    """Test an effect by likelihood ratio. If it adds no estimable coefficient, or a fit failed, p is NaN."""
    parameter, term = effect
    testable = small.converged and large.converged and large.df_model > small.df_model and large.llf > small.llf - 1e-5
    if not testable:
        return TermTest(term.name, parameter, 0, float("nan"), float("nan"), False, large.nobs, "")
    test = unchecked_lr_test(small, large)
    if test.df > 1 and _CLEARLY_SIGNIFICANT < test.pvalue < level and _is_sparse(large):
        test = lr_test(small, large, method="bootstrap", n=19)
        if test.pvalue < 0.25:  # Otherwise these few have already ruled out a p below the level.
            test = lr_test(small, large, method="bootstrap", n=max(99, round(2 / level) - 1))
    return TermTest(term.name, parameter, test.df, test.statistic, test.pvalue, False, large.nobs, test.method)


def _is_sparse(fit: TagResults) -> bool:
    """Return whether chi-square would find too many effects, in a table small enough to simulate instead."""
    model = fit.model
    if isinstance(model, RewardModel):
        informative_fish = high_reward_returns(model)
    else:
        recaptured, intact = retention_counts(model)
        informative_fish = min(intact, recaptured - intact)
    return not (model.weighted_counts % 1).any() and informative_fish < 5 * fit.df_model and len(model.frame) <= 5000
