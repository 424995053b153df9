"""What the first screen of a report says: a sentence about the data, and the few numbers that matter most."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.estimators.mean_reporting import mean_reporting
from tagglm.inference.estimation.prediction import Prediction
from tagglm.linking.fish.second_chances import has_second_chances
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.joint import JointAnalysis
from tagglm.report.analyses.mortality import MortalityAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.analyses.recoveries import RecoveryAnalysis
from tagglm.report.numbers import (
    cell,
    covariate_columns,
    interval,
    joined,
    levels,
    number,
    percent,
    rounding,
    share_with_limits,
)
from tagglm.report.prose.on_mortality import misfits
from tagglm.report.prose.on_shedding import duration

_MOST_SPECIES = 3


class Headline(NamedTuple):
    """One of a report's main numbers. Its `name` is "shed", "reported", "fishing", "exploitation" or another rate."""

    name: str
    label: str
    estimate: float
    lower: float
    upper: float
    #: Which fish or years the number is for.
    scope: str = ""
    level: int = 95

    def written(self) -> tuple[str, str]:
        """Give the estimate and its interval as text, rounded to what the interval supports."""
        row = {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        show = number if self.name in ("fishing", "natural") else percent
        has_limits = not np.isnan([self.lower, self.upper]).any()
        return rounding(row, show)(self.estimate), interval(row, show, self.level) if has_limits else "no interval"

    def __str__(self) -> str:
        estimate, limits = self.written()
        return f"{self.label}: {estimate} ({limits}){self.scope and ', '}{self.scope}"


def _headline(name: str, label: str, row: Mapping[str, Any], scope: str = "", level: int = 95) -> Headline:
    return Headline(name, label, float(row["estimate"]), float(row["lower"]), float(row["upper"]), scope, level)


def about_the_data(programme: ProgrammeAnalysis) -> str:
    """Say in one sentence how many fish the report rests on."""
    if (linked := programme.linked) is not None:
        first, last = linked.releases["release_year"].agg(["min", "max"])
        years = f"in {first}" if first == last else f"from {first} to {last}"
        latest = f", the last in {linked.fish['recapture_date'].max():%B %Y}" if len(linked.fish) else ""
        returned = linked.releases["returned"].sum()
        return f"Of {len(linked.releases):,} fish tagged {years}, {returned:,} were recaptured{latest}."
    parts = [f"{item.fit.nobs:,.0f} fish for {item.subject}" for item in programme.analyses]
    parts += [f"{len(item.seeding.cages):,} seeded cages" for item in programme.analyses if item.seeding]
    if programme.mortality is not None:
        parts.append(f"{programme.mortality.table['returned'].sum():,} returns for fishing mortality")
    if programme.recoveries is not None:
        table = programme.recoveries.table.frame
        parts.append(f"{table['returned'].sum():,.0f} recoveries over {(table['year'] // 1).nunique()} years")
    return f"The estimates rest on {joined(parts)}."


def headlines(programme: ProgrammeAnalysis) -> list[Headline]:
    """Give the tags shed, the tags reported, and F or whatever stands for it."""
    found = [next((x for item in programme.analyses for x in each(item)), None) for each in (_shed, _reported)]
    found[1] = reported_in_joint(programme) or found[1]
    if any(joint.species is not None for joint in programme.joint):
        found = [item and item._replace(scope=f"{item.scope}, in all species together") for item in found]
    found += [_of_joint(joint) for joint in programme.joint[:_MOST_SPECIES]]
    if programme.recoveries is not None and not programme.joint:
        found += _of_recoveries(programme.recoveries)
    elif programme.mortality is not None and not programme.joint:
        found += _of_attrition(programme.mortality)
    return [item for item in found if item is not None and _says_something(item)]


def _says_something(headline: Headline) -> bool:
    """Tell whether a number is known at all. A reporting rate that could be anything from 0 to 1 is not."""
    return not np.isnan(headline.estimate) and not (
        headline.name == "reported" and headline.upper - headline.lower > 0.99
    )


def _shed(analysis: ModelAnalysis) -> Iterator[Headline]:
    if (shed := analysis.shed) is None:
        return
    rows, model, scope = shed.table, analysis.fit.model, "by the time of recapture"
    if clock := next((name for name, times in shed.times.items() if times), None):
        time = shed.times[clock][:2][-1]
        stage = f" in the {model.shedding.stages[[*shed.times].index(clock)].name} stage" if model.has_stages else ""
        rows, scope = rows[rows[clock] == time], f"after {duration(analysis, time)}{stage}"
    if len(rows := rows.dropna(subset="estimate")) == 1:
        yield _headline("shed", "Tags shed", rows.iloc[0], scope)
    elif len(rows):
        weights, groups = (
            (rows["fish"] / rows["fish"].sum()).to_numpy(),
            rows.drop(columns=["estimate", "lower", "upper", "fish"]),
        )
        mean = {name: float(weights @ rows[name]) for name in ("estimate", "lower", "upper")}
        if "tag" not in groups or "tag" in model.frame:
            errors = Prediction(analysis.fit, groups, model.retention_quantity).cov_root()
            se = float(np.linalg.norm(weights @ np.nan_to_num(errors)))
            # At a boundary there is no standard error, and the mean of the groups' own limits is wide enough.
            mean = share_with_limits(mean["estimate"], se) if se > 0 and 0 < mean["estimate"] < 1 else mean
        yield _headline("shed", "Tags shed", mean, f"{scope}, averaged over the fish")


def _reported(analysis: ModelAnalysis) -> Iterator[Headline]:
    if (seeding := analysis.seeding) is not None:
        row = seeding.rates.iloc[-1]
        scope = "of seeded tags" + ("" if seeding.by is None else f" in {cell(row[seeding.by])}")
        yield _headline("reported", "Tags reported", row, scope)
    elif analysis.data.layout.is_of_reporting:
        reward, rows = analysis.data.layout.reward, analysis.estimates_of("reporting")
        if reward in rows and rows[reward].notna().any():
            rows = rows[rows[reward] == rows[reward].dropna().iloc[0]]
        scope = (
            f"with a reward of {cell(rows[reward].iloc[0])}"
            if reward in rows and len(rows)
            else "without the high reward"
        )
        if len(rows) == 1:
            yield _headline("reported", "Tags reported", rows.iloc[0], scope)
            return
        try:
            mean = mean_reporting(analysis.fit, reward).iloc[0]
        except DataError:
            return
        yield _headline(
            "reported",
            "Tags reported",
            share_with_limits(mean["estimate"], mean["se"]),
            f"{scope}, averaged over the returns",
        )


def reported_in_joint(programme: ProgrammeAnalysis) -> Headline | None:
    """Take the reporting rate from the joint model, if fish that are let go make the rewards alone overstate it."""
    linked, joints = programme.linked, programme.joint
    if linked is None or len(joints) != 1 or programme.high_reward is None or joints[0].fit.model.given_rates:
        return None
    # A joint model that takes every tag as cut off corrects nothing, and one that misfits is the less trustworthy.
    is_corrected = joints[0].fit.model.formulas["clipped"] != 1 and not misfits(joints[0])
    if not (is_corrected and has_second_chances(linked.releases, linked.fish)):
        return None
    rates = joints[0].reporting_by_reward
    lowest = rates.iloc[0]
    if not (0 < lowest["estimate"] < 1 and lowest["se"] > 0):
        return None
    which = f"with a reward of {cell(lowest['reward'])}" if len(rates) > 1 else "without the high reward"
    limits = share_with_limits(lowest["estimate"], lowest["se"])
    return _headline("reported", "Tags reported", limits, f"{which}, per capture, from the joint model")


def _of_joint(joint: JointAnalysis) -> Headline:
    row, whose = joint.headline, "" if joint.species is None else f", {joint.species}"
    if joint.measure == "exploitation":
        scope = (
            f"in {row['year']}"
            if "year" in row
            else "over the part of a year covered"
            if row["partial"]
            else "per year"
        )
        return _headline("exploitation", f"Exploitation rate{whose}", row, scope)
    scope = "over the part of a year covered" if row["partial"] else "per year, averaged over the study"
    scope += ", with every fish caught taken as killed" if joint.fit.model.formulas["let_go"] == 0 else ""
    return _headline("fishing", f"Fishing mortality, F{whose}", row, scope)


def _latest(rows: pd.DataFrame) -> pd.Series:
    known = rows[rows["upper"] - rows["lower"] < 0.999] if (rows["upper"] - rows["lower"] < 0.999).any() else rows
    return known.iloc[-1]


def _of_recoveries(analysis: RecoveryAnalysis) -> Iterator[Headline]:
    labels = {"survival": "Yearly survival", "recovery": f"Tags returned in a {analysis.table.period}"}
    labels |= {"fishing": "Fishing mortality, F", "natural": "Natural mortality, M"}
    by, estimates = analysis.table.kinds, analysis.estimates[analysis.estimates["se"] != 0].dropna(subset="estimate")
    names = [name for name in labels if name in set(estimates["parameter"])]
    for name in names[:1] if by else names:  # Where there are groups, each has its own survival or F.
        rows = estimates[estimates["parameter"] == name]
        keys = [key for key in by if key in rows and rows[key].notna().all()]
        for _, part in [*rows.groupby(keys or np.zeros(len(rows)), observed=True)][: _MOST_SPECIES + 1]:
            inside = part[~part["at_boundary"]]  # A year with no returns makes a poor headline.
            group = levels(row := _latest(inside if len(inside) else part), covariate_columns(rows.columns))
            yield _headline(name, labels[name], row, group and f"for {group}")


def _of_attrition(mortality: MortalityAnalysis) -> Iterator[Headline]:
    table = mortality.table.dropna(subset="estimate")
    mixed = table[~table["unmixed"] & (table["returned"] > 0)]
    if len(rows := mixed if len(mixed) else table):
        row = rows.loc[rows["returned"].idxmax()]
        scope = f"at age {row['age']} in {row['year']}, which had most returns"
        scope = ", ".join([*(cell(row[name]) for name in mortality.by), scope])
        yield _headline("fishing", "Fishing mortality, F", row, scope, level=90)
