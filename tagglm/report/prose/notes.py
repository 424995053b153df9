"""The notes under a report's tables, which say what their numbers are and how they were found."""

from collections.abc import Iterator

from tagglm.core.model.base import BaseModel
from tagglm.curves import Change
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.joint import JointAnalysis
from tagglm.report.analyses.mortality import MortalityAnalysis
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.studies import form_name, plain_curve

YEARLY = (
    "Each estimate has its 95% interval in brackets. F and M are instantaneous rates, and the exploitation rate is the "
    "share of the fish alive on 1 January that fishing kills in the year. A part of a year is not scaled up to a "
    "whole one."
)
OF_SPECIES = (
    "Each species has its own joint model, from which all of its row comes. The values are averages over its fish and "
    "the years of the study, and the tags reported are those without the high reward. A share is n/a if it was given "
    "from outside."
)
DEPENDENCE = (
    "The returns cannot show this, so each row assumes it. The odds ratio is how many times higher the odds of losing "
    "one tag are when the other is lost, and 1 is independence."
)
BIN_COUNTS = (
    "These tests are by chi-square. They overlap, and with many bins reject a little too often, so one small p among "
    "them says little."
)
AUDIT = (
    "A row is left out once, for the first reason that applies. A fish whose return has no usable date still counts as "
    "returned in the joint model and in a table of rewards."
)
SHEET_COLUMNS = (
    "Times at liberty are worked out from the dates. To try any other column as a covariate, name it in tagglm.toml."
)
_MEANINGS = {
    "reporting": "is the share of caught tags that are reported.",
    "single": "is the share of fish with one low-reward tag that are reported.",
    "double": "is the same for fish with two.",
    "handling": "is the chance that a tag survives capture, where capture can pull it off.",
}
_CURVES = {
    "exponential": "exp(-rate \N{MULTIPLICATION SIGN} t)",
    "weibull": "exp(-rate \N{MULTIPLICATION SIGN} t^shape)",
    "kirkwood": "(1 + rate \N{MULTIPLICATION SIGN} t / shape)^-shape",
}


def meanings(model: BaseModel) -> Iterator[tuple[str, str]]:
    """Yield each parameter that the table of estimates may show, and what it is."""
    for name, text in _MEANINGS.items():
        if name in model.links and model.formulas[name] != 1:
            yield name, text
    for name, sd_name in model.designs.random.sd_names.items():
        scale = f"the {model.links[name].name} of {name}, which is given for a typical one"
        yield sd_name, f"is the standard deviation, from one {model.designs.random.name} to another, of {scale}."
    if model.formulas.get("dependence", 1) != 1:
        yield "dependence", "is the odds ratio between the losses of an animal's two tags."
    if not isinstance(model, SheddingModel):
        return
    curve, unit = plain_curve(model), model.time_unit or "the unit of the table"
    if curve == "constant":
        yield "initial", "is the chance that a tag is retained."
        return
    if model.formulas["initial"] != 1:
        yield "initial", "is the chance that a tag survives tagging, and multiplies the curve."
    yield "", f"The curve is {_CURVES[curve]}, with t in {unit}."
    if model.has_stages:
        yield "", "Each stage has such a curve on its own clock, and retention is their product."
    elif isinstance(model.curve, Change):
        when = "the time change_at" if model.curve.estimated else f"t = {model.curve.at:g}"
        yield "", f"Its hazard has the early parameters up to {when}, and the late ones after."


def of_estimates(analysis: ModelAnalysis) -> str:
    model, curve = analysis.fit.model, form_name(analysis.fit.model)
    parts = [f"The model is {model.formula}" + ("." if curve == "rewards" else f", with the {curve} curve.")]
    parts += [f'"{name}" {text}' if name else text for name, text in meanings(model)]
    source = "profile likelihood" if analysis.method == "profile" else "standard errors on the link scale"
    parts.append(f"Intervals are from the {source}, and take the choice of model as given.")
    parts += ["An estimate at a boundary has a one-sided interval and no standard error."] * analysis.fit.at_boundary
    return " ".join(parts)


def of_comparison(analysis: ModelAnalysis) -> str:
    parts, study = ["The model in bold is the one reported. A lower AIC is better."], analysis.data.study
    if analysis.data.request.formula is None and len(study.candidates) > 1:
        parts.append("Of curves within 2 of the best, the simplest is preferred.")
    elif analysis.data.request.formula is None and study.rivals:
        parts.append("With so few rewards each gets its own rate, which assumes no curve.")
    return " ".join(
        parts + [f"Left out: {name}, because {why}." for name, why in analysis.selection.passed_over.items()]
    )


def of_terms(analysis: ModelAnalysis) -> str:
    search = (
        f" A covariate enters the model if p is below {analysis.data.study.level} and the AIC falls. The p values do "
        "not allow for that search, so treat a narrow one as a hint."
    )
    searched = analysis.data.request.formula is None
    return f"These are likelihood ratio tests, each with the model's other terms present.{search * searched}"


def of_seeding(seeding: SeedingAnalysis) -> str:
    mean = "mean over cages, weighted by their fish" if "fish" in seeding.arguments else "simple mean over cages"
    text = (
        f"The cages are from {seeding.source}. Each rate is the {mean}, before and after allowing for shed tags. The "
        "interval and standard error are from 1,000 bootstraps of the double tags, the cages and their returns. The "
        "formula is Hearn and Eveson's, which takes the cages as independent."
    )
    if not seeding.arguments.keys() & {"total_cages", "total_fish"}:
        text += " The number of cages in all is not given, so those seeded are taken as a sample of very many."
    return text


def of_joint(analyses: list[JointAnalysis]) -> str:
    models = [f"The model{'' if x.species is None else f' of {x.species}'} is {x.fit.model.formula}." for x in analyses]
    return " ".join(models) + (
        ' "unmixed" is how many times as often newly tagged fish are caught, "let_go" the share of captures released, '
        '"natural" is M, and "reporting" the share reported of the tags without a high reward. "initial" is the '
        'share of tags that survive tagging, and "rate" is their yearly rate of shedding after that.'
    )


def of_attrition(mortality: MortalityAnalysis) -> str:
    return (
        "F is by tag attrition (Eveson and Polacheck 2009). The interval is from 1,000 replicates of the "
        f"{'schools' if 'cluster' in mortality.given else 'fish'} released, shedding, reporting and natural mortality. "
        "The paper's interval, beside it, holds the last three fixed. A replicate with no F counts as larger than any "
        "other. In the year of release the tagged fish have not mixed, and their F need not be the stock's."
    )


def of_hand_over(mortality: MortalityAnalysis) -> str:
    lose = "with two tags lose both" if mortality.tags_per_fish == 2 else "with one tag lose it"
    return (
        f"Stock Synthesis and MULTIFAN-CL take one reporting rate for each fleet, and a constant rate of loss. Here "
        f"that is the rate at which fish {lose}. The worst error is how far that is from the fitted curve within "
        f"{mortality.years} years, or from one year's rate. tagglm.hand_over writes these as each program's values "
        "and priors."
    )
