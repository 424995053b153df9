"""The findings of an analysis, in plain sentences."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from tagglm.report.analysis import Analysis
from tagglm.report.numbers import cell, number, p_phrase, percent
from tagglm.report.selection import LEVEL, TermTest, shape_name

_CURVES = {
    "constant": "tags are lost at or soon after tagging, and loss does not grow with time at liberty",
    "exponential": "tags are shed at a steady rate, with no extra loss at tagging",
    "Bayliff-Mobrand": "some tags are lost at once, and the rest are shed at a steady rate",
    "Kirkwood": "some tags are shed more readily than others, so shedding slows with time",
}
_FEW_FISH = 10
_ROLES = {"initial": "immediate loss", "rate": "the rate of shedding", "shape": "the shape of the curve"}


class Finding(NamedTuple):
    """A question, its answer, and whether the answer is a reason for caution."""

    question: str
    answer: str
    caution: bool = False


def findings(analysis: Analysis) -> list[Finding]:
    """The answers to the four questions that a report is for."""
    failed = any(check.pvalue < LEVEL for check in analysis.checks)
    return [
        Finding("How fast are tags shed?", " ".join([*_counts(analysis), *_shedding(analysis)])),
        Finding("What does shedding depend on?", " ".join(_covariates(analysis))),
        Finding("Does the model fit?", " ".join(_checks(analysis)), failed),
        Finding("How many fish lost both tags?", " ".join(_lost(analysis)), _is_unbounded(analysis)),
    ]


def _join(items: list[str], word: str = "and") -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {word} {items[-1]}"


def _interval(row: pd.Series, show: Callable[[float], str] = percent) -> str:
    return f"95% interval {show(row['lower'])} to {show(row['upper'])}"


def _unit(analysis: Analysis) -> str:
    return (analysis.fit.model.time_unit or "units of time").replace("units", "unit").removesuffix("s")


def _duration(analysis: Analysis, time: float) -> str:
    unit = _unit(analysis) if time == 1 else analysis.fit.model.time_unit or "units of time"
    return f"{time:g} {unit}"


def _counts(analysis: Analysis) -> Iterator[str]:
    model = analysis.fit.model
    n = dict(zip(model.outcomes, model.weighted_counts.sum(axis=1), strict=True))
    parts = [f"{n['both']:,.0f} had both tags", f"{model.nobs - n['both'] - n.get('none', 0):,.0f} had one"]
    parts += [f"{n['none']:,.0f} had none"] if "none" in n else []
    yield f"Of {model.nobs:,.0f} recaptured fish, {_join(parts)}."


def _shedding(analysis: Analysis) -> Iterator[str]:
    model, shed = analysis.fit.model, analysis.shed.dropna(subset="estimate")
    when = "By recapture"
    if analysis.times:
        time = analysis.times[min(1, len(analysis.times) - 1)]
        shed, when = shed[shed[model.inputs["time"]] == time], f"After {_duration(analysis, time)}"
    labels = [name for name in shed if name in analysis.grid.labels or name == "tag"]
    held = [f"{name} {cell(shed[name].iloc[0])}" for name in analysis.grid.rows if name not in labels and len(shed)]
    when += f", at the mean {_join(held)}" if held else ""
    well_sampled = shed[shed["fish"] >= _FEW_FISH]
    if 1 < len(well_sampled) < len(shed):
        shed, when = well_sampled, f"{when}, among groups of {_FEW_FISH} or more fish"
    if len(shed) == 1:
        yield f"{when}, {percent(shed['estimate'].iloc[0])} of tags have been shed ({_interval(shed.iloc[0])})."
    elif len(shed):
        ends = [shed.loc[index] for index in (shed["estimate"].idxmin(), shed["estimate"].idxmax())]
        low, high = (
            f"{percent(row['estimate'])} for {', '.join(f'{name} {cell(row[name])}' for name in labels)} "
            f"({_interval(row)})"
            for row in ends
        )
        yield f"{when}, the share of tags shed ranges from {low} to {high}."
    yield from _curve(analysis)


def _curve(analysis: Analysis) -> Iterator[str]:
    model, name, table = analysis.fit.model, shape_name(analysis.fit), analysis.estimates
    if "time" not in model.inputs:
        yield "No column of times at liberty was found, so this says nothing of the rate. Name one with --time."
        return
    if model.frame[model.inputs["time"]].nunique() == 1:
        yield "Every fish had the same time at liberty, so the data say nothing of other times."
        return
    if (model.counts[1:] == 0).all():
        yield "No tag was lost, so the data give only an upper limit to shedding."
        return
    meaning = _CURVES.get(name)
    shapes = table.loc[table["parameter"] == "shape", "estimate"]
    if name == "Weibull" and ((shapes < 1).all() or (shapes > 1).all()):
        meaning = (
            "shedding is fastest at first, and then slows" if shapes.iloc[0] < 1 else "shedding speeds up with time"
        )
    request = analysis.data.request
    chosen = (
        "The curve that the data favour is"
        if request.formula is None and request.curve is None
        else "The curve asked for is"
    )
    yield f"{chosen} the {name} one{f': {meaning}' if meaning else ''}."
    rates = table[table["parameter"] == "rate"].dropna(subset="estimate")
    if model.curve.name == "exponential" and len(rates):
        spread = f"{number(rates['estimate'].min())} to {number(rates['estimate'].max())}"
        per = f"per {_unit(analysis)}"
        if len(rates) == 1:
            yield f"The rate is {number(rates['estimate'].iloc[0])} {per} ({_interval(rates.iloc[0], number)})."
        else:
            yield f"The rate is {spread} {per}, depending on the group."
    steady = analysis.selection.rivals.get("Bayliff-Mobrand")
    if name == "constant" and steady is not None:
        limit = steady.estimates(method=analysis.method).set_index("parameter").loc["rate", "upper"]
        if limit < float("inf"):
            yield f"The data do not rule out steady shedding at a rate of up to {number(limit)} per {_unit(analysis)}."


def _covariates(analysis: Analysis) -> Iterator[str]:
    by_name: dict[str, list[TermTest]] = {}
    for test in analysis.selection.tests:
        by_name.setdefault(test.name, []).append(test)
    several = len(analysis.fit.model.designs) > 1
    related: dict[str, list[str]] = {}
    unrelated, untested, left_out = [], [], []
    for name, tests in by_name.items():
        tests = sorted((test for test in tests if test.df > 0), key=lambda test: test.pvalue)
        if not tests:
            untested.append(name)
            continue
        gaps = tests[0].fish < analysis.fit.nobs
        where = f", among the {tests[0].fish:,.0f} fish where it is recorded" if gaps else ""
        strong = [test for test in tests if test.pvalue < LEVEL]
        for test in [test for test in strong if test.in_model] or strong[:1]:
            what = _ROLES.get(test.parameter, test.parameter) if several else "shedding"
            related.setdefault(what, []).append(f"{name} ({p_phrase(test.pvalue)}{where})")
            if not test.in_model:
                left_out.append(
                    f"The model leaves out {name}, which {'has gaps' if gaps else 'does not lower the AIC'}."
                )
        if not strong:
            unrelated.append(f"{name} ({p_phrase(tests[0].pvalue)}{where})")
    for what, names in related.items():
        yield f"{what.capitalize()} depends on {_join(names)}."
    yield from left_out
    if unrelated:
        yield f"There is no clear evidence that shedding depends on {_join(unrelated, 'or')}."
    if untested:
        yield f"These data cannot test {_join(untested, 'or')}."
    if not by_name:
        asked = analysis.data.request.formula is not None
        yield "The formula has no covariates." if asked else "The table has no covariates to test."


def _checks(analysis: Analysis) -> Iterator[str]:
    if not analysis.checks:
        yield "These data allow no test of the fit: that needs a range of times or lengths, or groups of fish."
        return
    failed = [check for check in analysis.checks if check.pvalue < LEVEL]
    yield "Not fully." if failed else "Yes, as far as can be tested."
    for check in [*failed, *(check for check in analysis.checks if check.pvalue >= LEVEL)]:
        text = check.failed if check.pvalue < LEVEL else check.passed
        yield f"{text[0].upper()}{text[1:]} ({p_phrase(check.pvalue)})."


def _is_unbounded(analysis: Analysis) -> bool:
    lost = analysis.lost.iloc[0]
    return "observed" not in lost and not (lost["share"] < 0.99 and lost["upper"] < float("inf"))


def _lost(analysis: Analysis) -> Iterator[str]:
    lost = analysis.lost.iloc[0]
    if "observed" in lost:
        yield (
            f"{lost['observed']:,.0f} were seen with no tag, and recognised by their permanent mark. If the two "
            f"tags were shed independently, the model would expect {number(lost['estimate'])} "
            f"({_interval(lost, number)})."
        )
    elif _is_unbounded(analysis):
        least = f" The lower 95% limit is {number(lost['lower'])}." if lost["lower"] < float("inf") else ""
        yield (
            "These data set no upper limit: for some groups or times almost no fish kept both tags, so any number "
            f"may have lost both.{least} For a usable figure, pool those groups or fit a simpler model with --formula."
        )
    else:
        yield (
            f"Besides the {lost['returned']:,.0f} returned, an estimated {number(lost['estimate'])} fish were caught "
            f"with no tag left and went unrecognised ({_interval(lost, number)}). That is {percent(lost['share'])} of "
            f"the tagged fish caught, so each return stands for {1 + lost['estimate'] / lost['returned']:.4f} fish on "
            "average. This assumes that a fish's two tags are shed independently; "
            "if they tend to go together, more were lost."
        )
