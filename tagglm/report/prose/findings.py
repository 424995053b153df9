"""The findings of an analysis, in plain sentences."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tagglm.linking.ledger import is_fault
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.analyses.selection import TermTest
from tagglm.report.numbers import joined, p_phrase
from tagglm.report.prose import on_programme, on_reporting, on_shedding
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


class Finding(NamedTuple):
    """A question, its answer, and whether the answer is a reason for caution."""

    question: str
    answer: str
    caution: bool = False


def _finding(question: str, sentences: Iterable[str], caution: bool = False) -> Finding:
    return Finding(question, " ".join(sentences), caution)


def overall_findings(programme: ProgrammeAnalysis) -> Iterator[Finding]:
    """Yield the findings that belong to no one model: fishing mortality and the audit of the rows."""
    if (mortality := programme.mortality) is not None:
        doubtful = mortality.table["estimate"].isna().any() or mortality.table["unmixed"].all()
        yield _finding("How high is fishing mortality?", on_programme.fishing(mortality), doubtful)
        yield _finding("What makes it uncertain?", on_programme.uncertainty(mortality))
    if (linked := programme.linked) is not None:
        faulty = any(map(is_fault, linked.audit["reason"].unique()))
        yield _finding("Which rows are used?", on_programme.rows(linked), faulty)


def findings(analysis: ModelAnalysis) -> Iterator[Finding]:
    """Yield the answers to the questions that one model is for."""
    layout = analysis.data.layout
    if (seeding := analysis.seeding) is not None:
        sentences = on_reporting.seeded_rates(seeding)
        yield _finding("How many seeded tags are reported?", sentences, seeding.rates["note"].any())
    if layout.is_of_reporting:
        yield _finding("How many tags are reported?", on_reporting.rates(analysis), on_reporting.is_unknown(analysis))
    if layout.has_rewards:
        rising = analysis.top_reward is not None and analysis.top_reward.pvalue < LEVEL
        yield _finding("Was the top reward high enough?", on_reporting.top_reward(analysis), rising)
    elif not analysis.brief:
        yield _finding("How fast are tags shed?", on_shedding.speed(analysis), analysis.shed is None)
    if analysis.one_stage is not None:
        yield _finding("Do the stages differ?", on_shedding.stages(analysis))
    subject = "reporting" if layout.has_rewards else "reporting or shedding" if layout.has_return_types else "shedding"
    what = "What else" if layout.has_rewards and analysis.data.request.formula is None else "What"
    yield _finding(f"{what} does {subject} depend on?", _covariates(analysis, subject))
    if analysis.league is not None:
        yield _finding("How much do taggers differ?", on_shedding.taggers(analysis.league))
    yield _finding("Does the model fit?", _checks(analysis), any(check.failed for check in analysis.checks))
    if analysis.lost is not None:
        lost, independent = analysis.lost.iloc[0], analysis.fit.model.formulas.get("dependence", 1) == 1
        sentences = on_shedding.both_lost(lost, independent)
        yield _finding("How many fish lost both tags?", sentences, on_shedding.is_unbounded(lost))


def _meaning(parameter: str) -> str:
    stage, _, name = parameter.rpartition("_")
    return f"{_MEANINGS.get(name, name)} in the {stage} stage" if stage else _MEANINGS.get(name, name)


def _covariates(analysis: ModelAnalysis, subject: str) -> Iterator[str]:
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


def _checks(analysis: ModelAnalysis) -> Iterator[str]:
    if not analysis.checks:
        yield "These data allow no test of the fit: that needs a range of times or lengths, or groups of fish."
        return
    failed = [check for check in analysis.checks if check.failed]
    yield "Not fully." if failed else "Yes, as far as can be tested."
    for check in [*failed, *(check for check in analysis.checks if check.test.pvalue >= LEVEL)]:
        text = check.if_failed if check.failed else check.if_passed
        yield f"{text[0].upper()}{text[1:]} ({p_phrase(check.test.pvalue)})."
