"""A report's sentences about the joint model of a programme, and about a table of yearly recoveries."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tagglm.core.data.errors import listed
from tagglm.core.model.known import conflicts
from tagglm.linking.settings import NAME
from tagglm.models.programme import wording
from tagglm.report.analyses.joint import JointAnalysis
from tagglm.report.analyses.recoveries import RecoveryAnalysis
from tagglm.report.numbers import covariate_columns, joined, levels, number, p_phrase, percent, ranges, stated
from tagglm.report.studies import LEVEL

# A year's F is quoted only if its upper limit is under this many times its lower.
_WIDEST = 10.0


def of_species(joint: JointAnalysis) -> str:
    return "" if joint.species is None else f" for {joint.species}"


def _period(joint: JointAnalysis) -> str:
    return "in the part of a year that the returns cover" if joint.overall["partial"].any() else "in a year"


def _years(joint: JointAnalysis) -> pd.DataFrame:
    return joint.mortality[joint.mortality["parameter"] == "fishing"]


def fishing(joint: JointAnalysis) -> Iterator[str]:
    """Say how F differs between years, and what became of the other fish."""
    years, overall, model = _years(joint), joint.overall, joint.fit.model
    fish = "the fish" if joint.species is None else f"the fish ({joint.species})"
    firm = years[years["year"].isin(joint.years_seen) & ~years["partial"] & (years["upper"] < _WIDEST * years["lower"])]
    if joint.measure == "exploitation":
        when = f"in {joint.headline['year']}" if "year" in joint.headline else _period(joint)
        yield f"Fishing killed {stated(joint.headline, words=f'of {fish} {when}')}."
    elif joint.detail.by_year and len(firm) > 1:
        span = ranges(firm, lambda row: stated(row, number, f"in {row['year']}"))
        yield f"From year to year, F{of_species(joint)} {span}."
        if (latest := firm.index[-1]) not in (firm["estimate"].idxmin(), firm["estimate"].idxmax()):
            yield f"In {firm['year'][latest]} it was {stated(firm.loc[latest], number)}."
    if joint.measure == "fishing":
        yield f"Fishing kills {stated(overall.loc['exploitation'], words=f'of {fish} {_period(joint)}')}."
    if "natural" in model.designs and not model.separation.lacks_natural and not overall["partial"].any():
        is_given = any(estimate.parameter == "natural" for estimate in model.outside_estimates)
        also = "" if is_given else " It includes any fish that leave the area."
        if not is_given or overall.loc["natural", "se"] > 0:
            yield f"Natural mortality is {stated(overall.loc['natural'], number, 'a year')}.{also}"
    if "natural" in model.designs and "year" in model.designs["natural"].columns:
        yield "Natural mortality is allowed to change with time, and its figure here is an average."
    if joint.spans:
        yield f"A year with very few returns shares its F with others, as in {listed(joint.spans, 6)}."
    if model.formulas["let_go"] != 0 and overall.loc["capture", "estimate"] > 0:
        yield (
            f"Fish are caught at a rate of {stated(overall.loc['capture'], number)}, which is higher than F, since F "
            "counts only the fish that are kept and those that die from being let go."
        )


def simplification(joint: JointAnalysis) -> str:
    """Say what the model leaves out for want of returns, if anything."""
    detail = joint.detail
    lacks = {"month": [], "quarter": ["seasons by quarter and not by month"], "year": ["no seasons"]}[detail.period]
    lacks = [] if detail.period == joint.finest else lacks
    lacks += [] if detail.by_year else ["one F for all years"]
    lacks += ["all the fisheries taken as one"] if joint.fisheries > 1 and not detail.by_fishery else []
    returns = f"{(joint.fit.model.outcome_codes > 0).sum():,} returns{of_species(joint)}"
    return f"The {returns} support only a simpler model of F, with {joined(lacks)}." if lacks else ""


def doubts(joint: JointAnalysis) -> Iterator[str]:
    """Give each reason that the F of a joint fit may be wrong, and what to do about it."""
    model, fixed = joint.fit.model, wording.assumptions(joint.fit.model)
    give_m = f"Give natural_mortality under [mortality] in {NAME}."
    if model.separation.lacks_natural:
        yield f"The returns say almost nothing of natural mortality, so F is poorly known. {give_m}"
    elif model.separation.is_doubtful:
        yield f"The returns say little of natural mortality, and F depends on it. {give_m}"
    elif "natural" in model.designs and joint.overall.loc["natural", "estimate"] < 1e-4:
        yield f"Natural mortality is estimated as 0, which suggests that F is too high. {give_m}"
    yield from conflicts(model, joint.fit.optimum)
    if "reporting" in model.designs and model.conditions and model.given_rates is None:
        years = model.frame["release_year"]
        if 2 * (some := years[model.input_values["certain"] > 0].nunique()) < years.nunique():
            yield (
                f"High-reward tags were released in only {some} of {years.nunique()} years. The F of the other "
                "years rests on carrying the reporting rate over to them, and may be far out."
            )
    capture, fishing = joint.overall.loc[["capture", "fishing"], "estimate"]
    if fixed.get("release_mortality") == 0 and fishing < 0.9 * capture:
        yield (
            f"{1 - fishing / capture:.0%} of the fish caught are let go, and F assumes that they all survive. "
            f"If some die, F is higher: give release_mortality under [mortality] in {NAME}."
        )
    if fixed.get("initial") == 1 and fixed.get("rate") == 0 and "shedding" not in joint.inputs.options:
        yield (
            f"No double tags show how many tags are shed, so F assumes that none is, and is probably too low. "
            f"Give published values as shedding under [mortality] in {NAME}."
        )
    if len(empty := sorted(set(_years(joint)["year"]) - joint.years_seen)) > 2:
        yield (
            f"{len(empty)} years between {empty[0]} and {empty[-1]} had no returns, which is taken to mean that "
            "none of the tagged fish was reported. If returns were not collected then, the mean F is too low."
        )


def rests_on(joint: JointAnalysis) -> Iterator[str]:
    """Say which assumption moves the estimate most."""
    tried, base = joint.sensitivity.dropna(), joint.headline["estimate"]
    what = ("F" if joint.measure == "fishing" else "the exploitation rate") + of_species(joint)
    if len(tried) and base > 0:
        changes = tried["estimate"] / base - 1
        row, change = tried.loc[changes.abs().idxmax()], changes[changes.abs().idxmax()]
        trial = f'"{row["assumption"]}" is {row["value"]}'
        trial = f'the scenario "{row["value"]}" holds' if row["name"] == "scenarios" else trial
        yield (
            f"Of the other values tried, {what} moves most when {trial}: it is then "
            f"{abs(change):.0%} {'higher' if change > 0 else 'lower'}."
        )
    yield "The intervals do not allow for a wrong assumption, unless the table says that they do."


def misfits(joint: JointAnalysis) -> bool:
    return joint.check is not None and joint.check.pvalue < LEVEL


def checks(joint: JointAnalysis) -> Iterator[str]:
    """Say whether the joint model fits."""
    model = f"the joint model{of_species(joint)}"
    if (test := joint.check) is None or not np.isfinite(test.pvalue):
        yield f"There are too few returns to test {model}."
    elif misfits(joint):
        yield (
            f"The returns by year of release and return vary {test.statistic / test.df:.1f} times as much as {model} "
            f"explains ({p_phrase(test.pvalue)}), so F may be less certain than its intervals say."
        )
    else:
        yield f"The returns by year of release and return agree with {model} ({p_phrase(test.pvalue)})."
    if joint.cluster is not None:
        group = str(joint.cluster).replace("_", " ")
        yield f"The intervals of {model} allow for fish of one {group} sharing their fate."
        if "cluster" not in joint.inputs.options:
            yield f"That is because their returns vary {joint.dispersion:.1f} times as much as chance explains."


def recoveries(analysis: RecoveryAnalysis) -> Iterator[str]:
    """Say what a table of recoveries gives."""
    meanings = {
        "survival": "Yearly survival",
        "recovery": f"The share of tagged fish that is returned in a {analysis.table.period}",
    }
    meanings |= {"fishing": "F", "natural": "Natural mortality"}
    for name, meaning in meanings.items():
        rows = analysis.estimates[analysis.estimates["parameter"] == name].dropna(subset="estimate")
        show = number if name in ("fishing", "natural") else percent
        if len(rows) == 1:
            yield f"{meaning} is {stated(rows.iloc[0], show)}."
        elif len(rows):
            labels = covariate_columns(rows.columns)
            yield f"{meaning} {ranges(rows, lambda row: stated(row, show, f'for {levels(row, labels)}'))}."  # noqa: B023
    if analysis.mortality is None:
        yield (
            "This is Brownie's model, in which a shed tag counts as a death. To divide the deaths between fishing and "
            f"other causes, give the reporting rate, with --reporting or under [mortality] in {NAME}."
        )
    else:
        shed = "" if "shedding" in analysis.table.given else " It assumes that no tag is shed."
        yield f"This is Hoenig's model, and its F is in inverse proportion to the reporting rate given.{shed}"
