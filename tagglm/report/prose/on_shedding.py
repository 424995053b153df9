"""A report's sentences about shedding, and how it differs between taggers."""

import math
from collections.abc import Iterator

import pandas as pd

from tagglm.plots.league import standings
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.shedding import TaggerLeague, TagsShed
from tagglm.report.numbers import (
    cell,
    complement,
    joined,
    levels,
    number,
    p_phrase,
    percent,
    ranges,
    rounding,
    stated,
)
from tagglm.report.studies import LEVEL, form_name, outcome_totals, plain_curve, retention_counts

_CURVES = {
    "constant": "tags are lost at or soon after tagging, and loss does not grow with time at liberty",
    "exponential": "tags are shed at a steady rate{}, with no extra loss at tagging",
    "Bayliff-Mobrand": "some tags are lost at once, and the rest are shed at a steady rate{}",
    "Kirkwood": "some tags are shed more readily than others, so shedding slows with time",
}
_FEW_FISH = 10
_CLEAR_AIC = 4.0


def _unit(analysis: ModelAnalysis) -> str:
    return (analysis.fit.model.time_unit or "units of time").replace("units", "unit").removesuffix("s")


def duration(analysis: ModelAnalysis, time: float) -> str:
    unit = _unit(analysis) if time == 1 else analysis.fit.model.time_unit or "units of time"
    return f"{time:.3g} {unit}" if time % 1 else f"{time:g} {unit}"


def speed(analysis: ModelAnalysis) -> Iterator[str]:
    """Say how fast tags are shed."""
    model, shed = analysis.fit.model, analysis.shed
    if shed is None:
        yield "No double-tagged fish was returned, so the data say nothing of shedding."
        return
    totals, (fish, intact) = outcome_totals(model), retention_counts(model)
    is_trial = "present" in totals
    parts = [f"{intact:,.0f} had both tags", f"{fish - intact - totals.get('none', 0):,.0f} had one"]
    parts += [f"{totals['none']:,.0f} had none"] if "none" in totals else []
    if not any(shed.times.values()):
        yield from _share_shed(shed, shed.table, "By the check" if is_trial else "By recapture")
    for stage, (clock, times) in zip(model.shedding.stages, shed.times.items(), strict=False):
        for time in times[:2][-1:]:
            alone = f" in the {stage.name} stage alone" if model.has_stages else ""
            rows = shed.table[shed.table[clock] == time]
            yield from _share_shed(shed, rows, f"After {duration(analysis, time)}{alone}")
    if is_trial:
        lost_it = f"{totals['lost']:,.0f} had lost it"
        yield f"Of {fish:,.0f} fish with one tag each, {intact:,.0f} still had it and {lost_it}."
    else:
        yield f"Of {fish:,.0f} recaptured {'' if fish == model.nobs else 'double-tagged '}fish, {joined(parts)}."
    if fish == intact:
        yield "No tag was lost, so the data give only an upper limit to shedding."
    yield from _curve(analysis, fish > intact)
    handling = analysis.estimates_of("handling")
    if len(handling) == 1:
        lost = stated(complement(handling.iloc[0]), words="are lost at capture")
        yield f"Where {model.options['handled']}, a further {lost}."


def _share_shed(shed: TagsShed, rows: pd.DataFrame, when: str) -> Iterator[str]:
    rows = rows.dropna(subset="estimate")
    labels = [name for name in rows if name in shed.grid.labels or name == "tag"]
    at_mean = [f"{name} {cell(rows[name].iloc[0])}" for name in shed.grid.rows if name not in labels and len(rows)]
    when += f", at the mean {joined(at_mean)}" if at_mean else ""
    well_sampled = rows[rows["fish"] >= _FEW_FISH]
    if 1 < len(well_sampled) < len(rows):
        rows, when = well_sampled, f"{when}, among groups of {_FEW_FISH} or more fish"
    if len(rows) == 1:
        yield f"{when}, {stated(rows.iloc[0], words='of tags have been shed')}."
    elif len(rows):
        span = ranges(rows, lambda row: stated(row, words=(group := levels(row, labels)) and f"for {group}"))
        yield f"{when}, the share of tags shed {span}."


def _curve(analysis: ModelAnalysis, any_lost: bool) -> Iterator[str]:
    model, name, request = analysis.fit.model, form_name(analysis.fit.model), analysis.data.request
    if not model.clocks:
        yield "No column of times at liberty was found, so this says nothing of the rate. Name one with --time."
        return
    if len(model.frame[list(model.clocks.values())].drop_duplicates()) == 1:
        yield "Every fish had the same time at liberty, so the data say nothing of other times."
        initial = analysis.estimates_of("initial")
        if name == "constant" and any_lost and len(initial) == 1 and not model.has_stages:
            time, kept = model.input_values["time"][0], initial["estimate"].iloc[0]
            if time > 0 and kept > 0:
                rate = f"{number(-math.log(kept) / time)} per {_unit(analysis)}"
                yield f"If tags were shed steadily over those {duration(analysis, time)}, the rate was {rate}."
        return
    if not any_lost:
        return
    prefixes = [rate.removesuffix("rate") for rate in model.shedding.rates]
    meanings = [_CURVES[name].format(" in each stage" if len(prefixes) > 1 else "")] if name in _CURVES else []
    for prefix in prefixes if name == "Weibull" else []:
        shapes = analysis.estimates_of(f"{prefix}shape")["estimate"]
        if len(shapes) and ((shapes < 1).all() or (shapes > 1).all()):
            course = "is fastest at first, and then slows" if shapes.iloc[0] < 1 else "speeds up with time"
            meanings.append(f"in the {prefix[:-1]} stage shedding {course}" if prefix else f"shedding {course}")
    chosen = "that the data favour" if request.formula is None and request.curve is None else "asked for"
    meaning = f": {'; '.join(meanings)}" if meanings else ""
    yield f"The curve {chosen} is the {name} one{meaning}."
    per = f"per {_unit(analysis)}"
    for prefix in prefixes if plain_curve(model) == "exponential" else []:
        rates, which = analysis.estimates_of(f"{prefix}rate"), prefix.replace("_", " ") + "rate"
        if len(rates) == 1:
            yield f"The {which} is {stated(rates.iloc[0], number, per)}."
        elif len(rates):
            span = f"{number(rates['estimate'].min())} to {number(rates['estimate'].max())}"
            yield f"The {which} is {span} {per}, depending on the group."
    steady = analysis.selection.rivals.get("Bayliff-Mobrand")
    if name == "constant" and steady is not None:
        limit = steady.estimates(method=analysis.method).set_index("parameter").loc["rate", "upper"]
        if limit < float("inf"):
            yield f"The data do not rule out steady shedding at a rate of up to {number(limit)} {per}."


def stages(analysis: ModelAnalysis) -> Iterator[str]:
    """Say whether the stages differ, and when the change comes."""
    assert analysis.one_stage is not None
    simple, test = analysis.one_stage
    gain = simple.aic - analysis.fit.aic
    if test is None:
        clear, evidence = gain > _CLEAR_AIC, f"its AIC is {abs(gain):.1f} {'higher' if gain > 0 else 'lower'}"
    else:
        how = ", by simulation" if "bootstrap" in test.method else ""
        clear, evidence = test.pvalue < LEVEL, f"{p_phrase(test.pvalue)}{how}"
    verdict, fits = ("Yes", "worse") if clear else ("Not clearly", "about as well")
    yield f"{verdict}. One curve for the whole time at liberty fits {fits} ({evidence})."
    for _, row in analysis.estimates_of("change_at").iterrows():
        bounds = {"after": row["lower"], "before": row["upper"]}
        ends = [f"{word} {number(time)}" for word, time in bounds.items() if 0 < time < float("inf")]
        limits = f"with 95% confidence it is {joined(ends)}" if ends else "any other time is plausible too"
        yield f"The change fits best at {duration(analysis, row['estimate'])}, and {limits}."


def is_unbounded(lost: pd.Series) -> bool:
    return "observed" not in lost and not (lost["share"] < 0.99 and lost["upper"] < float("inf"))


def both_lost(lost: pd.Series, independent: bool) -> Iterator[str]:
    """Say how many fish lost both tags, from a row of `fish_lost`."""
    if independent:
        supposing = "If the two tags were shed independently, the"
        assumed = "are shed independently; if they tend to go together, more were lost"
    else:
        supposing, assumed = "With dependence between the tags, the", "go together as much as the formula says"
    if "observed" in lost:
        yield (
            f"{lost['observed']:,.0f} were seen with no tag, and recognised by their permanent mark. "
            f"{supposing} model would expect {stated(lost, number)}."
        )
    elif is_unbounded(lost):
        least = f" The lower 95% limit is {number(lost['lower'])}." if lost["lower"] < float("inf") else ""
        yield (
            "These data set no upper limit: for some groups or times almost no fish kept both tags, so any number "
            f"may have lost both.{least} For a usable figure, pool those groups or fit a simpler model with --formula."
        )
    else:
        share = {"estimate": lost["share"], "lower": lost["share_lower"], "upper": lost["share_upper"]}
        yield (
            f"Besides the {lost['returned']:,.0f} double-tagged fish returned, about {stated(lost, number, 'fish')} "
            "were caught with no tag left and went unrecognised."
        )
        yield f"That is {stated(share, words='of the double-tagged fish caught')}."
        yield f"This assumes that a fish's two tags {assumed}."


def taggers(league: TaggerLeague) -> Iterator[str]:
    """Say how much the taggers differ, and what ignoring that would do."""
    _, table, adjustment = standings(league.fit, [league.column], 0.05)
    table = table.dropna(subset="estimate")
    if len(table) > 1:
        where = f" ({adjustment[0].lower()}{adjustment[1:]})" if adjustment else ""
        if percent(table["estimate"].min()) == percent(table["estimate"].max()):
            yield "Taken as a sample of taggers, too few tags were lost to rank them."
        else:
            span = ranges(
                table, lambda row: f"{rounding(row, percent)(row['estimate'])} for {league.column} {cell(row['level'])}"
            )
            yield f"The share of tags shed{where} {span}."
            if league.shrunken:
                yield "These are shrunken towards the mean, most for taggers with few returns."
    weights = league.weights
    if len({f"{weight:.2f}" for weight in weights.values()}) == 1:
        yield f"However the taggers are treated, a return stands for {weights['fitted']:.2f} fish on average."
        return
    if "pooled" in weights and max(weights.values()) < float("inf"):
        yield (
            f"A return stands for {weights['fitted']:.2f} fish on average, where pooling the taggers would say "
            f"{weights['pooled']:.2f}."
        )
    if weights.get("new", float("inf")) < float("inf"):
        yield f"For a new tagger with the same fish, take {weights['new']:.2f}."
