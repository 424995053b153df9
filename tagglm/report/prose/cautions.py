"""The reasons to doubt a report's numbers, from the most serious to the least."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

from tagglm.core.data.errors import DataWarning, IdentifiabilityWarning
from tagglm.linking.fish.link import ROWS_LEFT_OUT
from tagglm.linking.fish.second_chances import SECOND_CHANCES
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.prose import on_models, on_mortality, on_programme, on_reporting
from tagglm.report.prose.headlines import reported_in_joint
from tagglm.report.prose.remedies import for_command_line
from tagglm.report.studies import LEVEL

Topic = Literal["estimate", "reading", "fit", "data", "method", "cross-check"]
#: The topics of cautions, from the most serious.
TOPICS: tuple[Topic, ...] = ("estimate", "reading", "fit", "data", "method", "cross-check")
_CORRECTED = (
    "Many fish are let go with their tags on, so the rates that come from comparing rewards alone are too high. The "
    "headline reporting rate and F come from the joint model, which allows for that."
)


class Caution(str):
    """A sentence or two on why a number may be wrong. It is text, which also has a `topic`.

    The topic is "estimate" where a number may be far out, "reading" where a value of the sheets had to be
    interpreted, "fit" for a failed check, "data" for rows left out, "method" for a choice that the report made, and
    "cross-check" for a limit of attrition. `is_warning` is true if the command line also prints it as a warning.
    """

    topic: Topic
    is_warning: bool

    def __new__(cls, text: str, topic: Topic = "method", is_warning: bool = False) -> Caution:
        caution = super().__new__(cls, for_command_line(text))
        caution.topic, caution.is_warning = topic, is_warning
        return caution


def _topic_of_doubt(doubt: str) -> Topic:
    return "data" if doubt.startswith(ROWS_LEFT_OUT) else "reading"


def cautions(programme: ProgrammeAnalysis, warned: Iterable[tuple[str, type[Warning]]]) -> list[Caution]:
    """Rank the warnings that the analyses gave together with the report's own doubts, and say each once."""
    doubts = programme.linked.doubts if programme.linked else []
    found = []
    for text, category in warned:
        if text.startswith(SECOND_CHANCES) and reported_in_joint(programme):
            found.append(Caution(_CORRECTED, "method"))
            continue
        is_doubt = text in doubts and _topic_of_doubt(text) == "reading"
        topic: Topic = "data" if issubclass(category, DataWarning) else "method"
        topic = (
            "estimate" if issubclass(category, IdentifiabilityWarning) or "could not be estimated" in text else topic
        )
        found.append(Caution(text, "reading" if is_doubt else topic, is_warning=True))
    if programme.inputs.linked is not None:  # They were given as warnings when the user linked the sheets.
        found += [Caution(doubt, _topic_of_doubt(doubt)) for doubt in doubts]
    return sorted(dict.fromkeys([*found, *_own(programme)]), key=lambda caution: TOPICS.index(caution.topic))


def _own(programme: ProgrammeAnalysis) -> Iterator[Caution]:
    for joint in programme.joint:
        if joint.check is not None and on_mortality.misfits(joint):
            is_gross = joint.check.statistic > 2 * joint.check.df
            yield Caution(next(on_mortality.checks(joint)), "estimate" if is_gross else "fit")
        for text in on_mortality.doubts(joint):
            yield Caution(text if joint.species is None else f"{joint.species}: {text}", "estimate")
        if simpler := on_mortality.simplification(joint):
            yield Caution(simpler, "estimate" if joint.detail.period == "year" else "method")
    if programme.joint and programme.high_reward is not None and programme.joint[0].fit.model.given_rates is not None:
        yield Caution("F uses the reporting rate that was given, and not the one that the rewards show.", "estimate")
    for analysis in programme.analyses:
        whose = on_models.of_model(programme, analysis)
        yield from (Caution(text, "fit") for failed, text in on_models.checks(analysis, whose) if failed)
        if analysis.top_reward is not None and analysis.top_reward.pvalue < LEVEL:
            yield Caution([*on_reporting.top_reward(analysis)][-1], "estimate")
    if (recoveries := programme.recoveries) and recoveries.check and recoveries.check.pvalue < LEVEL:
        yield Caution("The recoveries vary more than the model explains, so its intervals may be too narrow.", "fit")
    if (mortality := programme.mortality) is not None:
        is_of_sheets = programme.linked is not None and mortality.setup
        against = on_programme.against_attrition(programme.linked) if programme.linked and is_of_sheets else ()
        if not programme.joint:
            yield from (Caution(text) for text in on_programme.taken_as_exact(mortality))
        for text in (*mortality.cautions, *against):
            named = text if "attrition" in text.lower() else f"In attrition, {text[0].lower()}{text[1:]}"
            yield Caution(named, "cross-check" if programme.joint else "estimate")
