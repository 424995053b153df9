"""A report's sentences about a model's covariates and its checks of fit."""

from collections.abc import Iterator

from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.analyses.selection import TermTest
from tagglm.report.numbers import joined, p_phrase
from tagglm.report.studies import LEVEL

_MEANINGS = {
    "initial": "immediate loss",
    "rate": "the rate of shedding",
    "shape": "the shape of the curve",
    "single": "the reporting of one tag",
    "double": "the reporting of two tags",
    "handling": "loss at capture",
    "dependence": "the dependence between the two tags",
}


def _meaning(parameter: str) -> str:
    stage, _, name = parameter.rpartition("_")
    return f"{_MEANINGS.get(name, name)} in the {stage} stage" if stage else _MEANINGS.get(name, name)


def covariates(analysis: ModelAnalysis, subject: str) -> Iterator[str]:
    """Say what shedding or reporting, which is the `subject`, depends on."""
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
        significant = [test for test in tests if test.pvalue < analysis.data.study.level]
        for test in [test for test in significant if test.in_model] or significant[:1]:
            what = _meaning(test.parameter) if several else subject
            related.setdefault(what, []).append(f"{name} ({p_phrase(test.pvalue)}{where})")
            if not test.in_model:
                reason = "has gaps" if gaps else "does not lower the AIC"
                left_out.append(f"The model leaves out {name}, which {reason}.")
        if not significant:
            unrelated.append(f"{name} ({p_phrase(tests[0].pvalue)}{where})")
    for what, names in related.items():
        yield f"{what.capitalize()} depends on {joined(names)}."
    yield from left_out
    if unrelated:
        yield f"There is no clear evidence that {subject} depends on {joined(unrelated, 'or')}."
        if analysis.data.study.level != LEVEL:
            yield f"With so many tests, only a p below {analysis.data.study.level:g} counts as clear."
    if untested:
        yield f"These data cannot test {joined(untested, 'or')}."
    if not by_name:
        asked = analysis.data.request.formula is not None
        yield "The formula has no covariates." if asked else "The table has no covariates to test."


def of_model(programme: ProgrammeAnalysis, analysis: ModelAnalysis) -> str:
    """Give the words that tell one model from the others, as in "the fit of shedding", if the report has several."""
    return f" of {analysis.subject}" if len(programme.analyses) > 1 or programme.joint else ""


def checks(analysis: ModelAnalysis, whose: str) -> Iterator[tuple[bool, str]]:
    """Say what each check of fit found, and whether it failed. `whose` names the model, if there are several."""
    if not analysis.checks:
        yield (
            False,
            f"These data allow no test of the fit{whose}: that needs a range of times or lengths, or groups of fish.",
        )
    for check in analysis.checks:
        text = check.if_failed if check.failed else check.if_passed
        text = f"In the fit{whose}, {text}" if whose else f"{text[0].upper()}{text[1:]}"
        yield check.failed, f"{text} ({p_phrase(check.test.pvalue)})."
