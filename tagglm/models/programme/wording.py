"""What the summary of a programme's fit says about its data and its assumptions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tagglm.models.programme.separation import TYPICAL_M, VAGUE_SD
from tagglm.models.programme.timeline import written_date

if TYPE_CHECKING:
    from tagglm.models.programme.model import ProgrammeModel

_MEANINGS = {
    "capture": "the yearly rate of capture",
    "natural": "natural mortality per year",
    "reporting": "the share of captures that are reported",
    "high_reporting": "the share of high-reward tags that are reported",
    "survives_tagging": "the share of fish that survive tagging",
    "let_go": "the share of captures that are let go",
    "release_mortality": "the share of fish let go that die of it",
    "clipped": "the share of fish let go unreported whose tags are cut off",
    "unmixed": "how many times as often newly tagged fish are caught",
    "initial": "the share of tags that survive tagging",
    "rate": "the yearly rate of shedding",
}


def assumptions(model: ProgrammeModel) -> dict[str, float]:
    """Give each fixed value that bears on the fit, by the name of its parameter."""
    fixed, certain = model.designs.fixed, model.is_certain
    idle = {"high_reporting": not certain.any(), "reporting": certain.all(), "rate": len(model.shedding.rates) > 1}
    idle |= dict.fromkeys(["release_mortality", "clipped"], fixed.get("let_go") == 0)
    return {name: value for name, value in fixed.items() if not idle.get(name)}


def details(model: ProgrammeModel) -> dict[str, str]:
    timeline, returns = model.classes.timeline, int((model.outcome_codes > 0).sum())
    lines = {"Study": f"{written_date(timeline.first)} to {written_date(timeline.last)}"}
    lines |= {"Returns": f"{returns:,}, by {model.period}", "Mixing": f"{model.mixing_days} days"}
    lines["Curve"] = model.shedding.name if model.shedding_source is None else "from outside"
    return lines | ({"High reward": model.options["certain"]} if model.conditions else {})


def notes(model: ProgrammeModel) -> Iterator[str]:
    for name, value in assumptions(model).items():
        yield f"Assumed: {name} = {value:g}" + (f", {_MEANINGS[name]}." if name in _MEANINGS else ".")
    if model.separation.lacks_natural:
        low, high = TYPICAL_M * np.exp(np.array([-2, 2]) * VAGUE_SD)
        yield f"Assumed: natural mortality lies from about {low:.2f} to {high:.1f} a year, as it cannot be estimated."
    timeline = model.classes.timeline
    if timeline.years(np.array(timeline.first)) > 0.75:
        yield (
            f"Tagging began on {written_date(timeline.first)}, so the rates of that year rest on its last few weeks, "
            "and are far less certain than those of later years."
        )
    codes = model.outcome_codes
    reports = model.study.outcomes.reports(codes[codes > 0])
    unknown = {"date": reports.period < 0, "fishery": reports.fishery < 0, "count of tags": reports.tags == 0}
    unknown |= {"fate": reports.let_go < 0} if model.classes.fates > 1 else {}
    if lacking := [f"{rows.sum():,} have no {name}" for name, rows in unknown.items() if rows.any()]:
        yield f"Of the returns, {', '.join(lacking)}. Each counts for every possibility, as if missing at random."
    if late := int(
        (model.frame["recapture_date"].to_numpy("datetime64[D]") > np.datetime64(model.options["end"])).sum()
    ):
        yield f"The {late:,} fish that were first reported after the study's end count as not reported."
    if "reward" in model.frame and model.frame["reward"].nunique() > 1 and (model.classes.tags == 2).any():
        yield "A fish whose two tags have different rewards takes the higher reward."
    for name, bins in model.binned.items():
        yield f'"{name}" is cut into {bins} bins, and each fish takes the mean of its bin. bins= changes that.'
