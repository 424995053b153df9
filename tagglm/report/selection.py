"""Choosing a curve and covariates for a report, by AIC and likelihood ratio tests."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from tagglm.core import formulas
from tagglm.core.errors import DataError
from tagglm.core.table import Table
from tagglm.inference.likelihood_ratio import lr_test
from tagglm.inference.terms import anova, refit
from tagglm.models.double_tag import DoubleTagModel
from tagglm.results import TagResults

LEVEL = 0.05
# A curve with more parameters must lower the AIC by this much to be preferred.
_AIC_MARGIN = 2.0
_BEYOND_DOUBT = 1e-5


class Shape(NamedTuple):
    """A curve, and the parameters of it that covariates may change."""

    curve: str
    parameters: tuple[str, ...]


SHAPES = {
    "constant": Shape("constant", ("initial",)),
    "exponential": Shape("exponential", ("rate",)),
    "Bayliff-Mobrand": Shape("exponential", ("initial", "rate")),
    "Weibull": Shape("weibull", ("rate",)),
    "Kirkwood": Shape("kirkwood", ("rate",)),
}


class Term(NamedTuple):
    """A covariate: what readers call it, what a formula does, and its column (None for `tag`)."""

    name: str
    code: str
    column: str | None


Effect: TypeAlias = tuple[str, Term]  # A term, on a parameter.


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
class Selection:
    """The chosen fit, the fits that it was compared with, and those that could not be made."""

    name: str
    fit: TagResults
    rivals: dict[str, TagResults]
    tests: list[TermTest]
    passed_over: dict[str, str]


def shape_name(fit: TagResults) -> str:
    """The name under which a report knows a fit's curve."""
    curve = fit.model.curve.name
    if curve != "constant" and fit.model.formulas["initial"] != 1:
        return "Bayliff-Mobrand" if curve == "exponential" else f"{curve.capitalize()} with immediate loss"
    return next(name for name, shape in SHAPES.items() if shape.curve == curve)


class Search:
    """Fits of one table under different shapes and terms, each made once."""

    def __init__(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> None:
        self._frame, self._arguments = frame, arguments
        self._fits: dict[tuple[str, str], TagResults] = {}
        self._passed_over: dict[str, str] = {}
        self._test = cache(_test)

    def _fit(self, name: str, terms: Sequence[Effect]) -> TagResults:
        shape = SHAPES[name]
        rights = {p: " + ".join(term.code for on, term in terms if on == p) or "1" for p in shape.parameters}
        key = (name, formulas.describe(dict(rights)))
        if key not in self._fits:
            model = DoubleTagModel(rights, self._frame, curve=shape.curve, **self._arguments)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Warnings about the data concern the reader; a rival fit's do not.
                self._fits[key] = model.fit()
        return self._fits[key]

    def _compare(self, names: Sequence[str], terms: Sequence[Term] = (), insist: bool = False) -> dict[str, TagResults]:
        fits = {}
        for name in names:
            title = f"{name}, by {' and '.join(term.name for term in terms)}" if terms else name
            try:
                fit = self._fit(name, [(p, term) for p in SHAPES[name].parameters for term in terms])
            except DataError:
                if "initial" in SHAPES[name].parameters or insist:
                    raise
                self._passed_over[name] = "it has no immediate loss, and a fish had lost a tag at time zero"
                continue
            if not fit.converged:
                self._passed_over[title] = "its fit did not converge"
            elif fit.df_model < fit.model.df_model and not insist:
                self._passed_over[title] = "the data cannot estimate all of its parameters"
            else:
                fits[title] = fit
        return fits

    def _curves(self, only: str | None) -> list[str]:
        time = self._arguments.get("time")
        if only is not None:
            return [only]
        return list(SHAPES) if time is not None and self._frame[time].nunique() > 1 else ["constant"]

    def choose(self, terms: Sequence[Term], curve: str | None = None) -> Selection:
        """Choose a curve, then its covariates, then check the curve again with those covariates."""
        names = self._curves(curve)
        rivals = self._compare(names, insist=len(names) == 1)
        if not rivals:
            raise DataError(f"The {names[0]} curve did not converge on these data. Leave out --curve.")
        complete = [t for t in terms if t.column is None or not Table(self._frame).missing(t.column).any()]
        name = shape_name(_simplest_good(list(rivals.values())))
        kept, tests = self._stepwise(name, complete)
        if kept and len(names) > 1:
            # Pooling groups that differ bends the apparent curve (Hearn, Leigh and Beverton 1991).
            chosen_terms = list(dict.fromkeys(term for _, term in kept))
            others = self._compare([other for other in rivals if other != name], chosen_terms)
            rivals |= others
            better = shape_name(_simplest_good([self._fit(name, kept), *others.values()]))
            if better != name:
                rivals[_title(name, kept)] = self._fit(name, kept)
                its_terms, its_tests = self._stepwise(better, complete)
                if self._fit(better, its_terms).aic < self._fit(name, kept).aic + _AIC_MARGIN:
                    name, kept, tests = better, its_terms, its_tests
        fit, title = self._fit(name, kept), _title(name, kept)
        tests += [test for term in terms if term not in complete for test in self._test_where_present(name, fit, term)]
        for dropped in kept if len(kept) > 1 else []:
            fewer = [pair for pair in kept if pair != dropped]
            if self._fit(name, fewer).converged:
                rivals[_title(name, fewer)] = self._fit(name, fewer)
        rivals = {key: rival for key, rival in rivals.items() if rival is not fit} | {title: fit}
        return Selection(title, fit, rivals, tests, self._passed_over)

    def given(self, fit: TagResults, terms: Sequence[Term]) -> Selection:
        """The user's own model, beside the plain curves."""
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
            )
            for row in anova(fit).itertuples()
        ]
        title = f"{shape_name(fit)}, as given"
        return Selection(title, fit, self._compare(self._curves(None)) | {title: fit}, tests, self._passed_over)

    def _stepwise(self, name: str, terms: Sequence[Term]) -> tuple[list[Effect], list[TermTest]]:
        """Drop the weakest term that is not significant, or else add the one that lowers the AIC most."""
        every = [(parameter, term) for term in terms for parameter in SHAPES[name].parameters]
        kept: list[Effect] = []
        visited = []

        def toggled(effect: Effect) -> list[Effect]:
            return [other for other in every if (other in kept) != (other == effect)]

        def fit(effect: Effect) -> TagResults:
            return self._fit(name, toggled(effect))

        def test(effect: Effect) -> TermTest:
            current = self._fit(name, kept)
            small, large = (fit(effect), current) if effect in kept else (current, fit(effect))
            return self._test(small, large, effect[1], effect[0])._replace(in_model=effect in kept)

        def improves(effect: Effect) -> bool:
            if effect in kept:
                return not test(effect).pvalue < LEVEL
            return fit(effect).aic < self._fit(name, kept).aic and test(effect).pvalue < LEVEL

        while True:
            visited.append(kept)
            moves = [effect for effect in every if toggled(effect) not in visited and fit(effect).converged]
            moves.sort(key=lambda effect: (effect not in kept, fit(effect).aic))
            move = next(filter(improves, moves), None)  # Lazily, because a test may simulate.
            if move is None:
                return kept, [test(effect) for effect in every]
            kept = toggled(move)

    def _test_where_present(self, name: str, fit: TagResults, term: Term) -> list[TermTest]:
        rows = self._frame[~Table(self._frame).missing(term.column)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            small = DoubleTagModel(**fit.model.arguments() | {"data": rows}).fit()
            return [
                _test(small, refit(small, {p: f"{small.model.formulas[p]} + {term.code}"}), term, p)
                for p in SHAPES[name].parameters
            ]


def _title(name: str, kept: Sequence[Effect]) -> str:
    several = len(SHAPES[name].parameters) > 1
    parts = [f"{term.name} ({parameter})" if several else term.name for parameter, term in kept]
    return f"{name}, by {' and '.join(parts)}" if parts else name


def _simplest_good(fits: Sequence[TagResults]) -> TagResults:
    best = min(fit.aic for fit in fits)
    good = [fit for fit in fits if fit.aic < best + _AIC_MARGIN - 1e-6]
    return min(good, key=lambda fit: (fit.model.df_model, round(fit.aic, 6)))


def _test(small: TagResults, large: TagResults, term: Term, parameter: str) -> TermTest:
    """A term that adds no estimable coefficient, or whose fit failed, has no p value."""
    testable = small.converged and large.converged and large.df_model > small.df_model and large.llf > small.llf - 1e-5
    if not testable:
        return TermTest(term.name, parameter, 0, float("nan"), float("nan"), False, large.nobs, "")
    test = lr_test(small, large)
    if test.df > 1 and _BEYOND_DOUBT < test.pvalue < LEVEL and _is_sparse(large):
        test = lr_test(small, large, method="bootstrap", n=19)
        if test.pvalue < 5 * LEVEL:  # Otherwise these few have already ruled out a p below LEVEL in 99.
            test = lr_test(small, large, method="bootstrap", n=99)
    return TermTest(term.name, parameter, test.df, test.statistic, test.pvalue, False, large.nobs, test.method)


def _is_sparse(fit: TagResults) -> bool:
    """Whether chi-square would find too many effects, in a table small enough to simulate instead."""
    both = fit.model.weighted_counts[0].sum()
    whole = not (fit.model.fish % 1).any()
    return whole and min(both, fit.nobs - both) < 5 * fit.df_model and len(fit.model.frame) <= 5000
