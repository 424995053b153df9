"""Python that fits a report's model again. Names from the table appear only as quoted text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tagglm.core.model.base import BaseModel
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.analyses.analysis import Analysis
from tagglm.report.analyses.mortality import SEED, Mortality
from tagglm.report.analyses.programme import Programme
from tagglm.report.analyses.seeding import Seeding
from tagglm.report.studies import plain_curve


def script(programme: Programme) -> str:
    parts = [] if programme.audit is None else [programme.audit.code]
    parts += [_analysis(analysis) for analysis in programme.analyses]
    parts += [] if programme.mortality is None else [_mortality(programme.mortality)]
    text = "\n\n".join("\n".join(lines) for lines in parts)
    return "import pandas as pd\n" * ("= pd.concat(" in text) + f"import tagglm as tg\n\n{text}\n"


def _analysis(analysis: Analysis) -> list[str]:
    model, data, fit = analysis.fit.model, analysis.data, analysis.name
    fish = fit.replace("fit", "fish")
    arguments = data.study.arguments | ({"curve": plain_curve(model)} if isinstance(model, SheddingModel) else {})
    method = "" if analysis.method == "profile" else "method='wald'"
    calls = ["fit.summary()", f"fit.estimates({method})"]
    calls += [f"fit.fish_lost({method})"] * (analysis.lost is not None)
    calls += [f"tg.top_reward_test(fit, {data.layout.reward!r})"] * (analysis.top_reward is not None)
    calls += [f"fit.dependence_sensitivity({method})"] * (analysis.sensitivity is not None)
    calls += ["tg.anova(fit)"] * any(test.in_model for test in analysis.selection.tests)
    calls += [check.code for check in analysis.checks if check.code]
    dropped = f".drop(columns={data.ignored!r})" if data.ignored else ""
    lines = [f"{fish} = {data.code}{dropped}", *_fitting(fit, model, fish, arguments)]
    figure = "figure = fit.plot_reporting()" if analysis.shed is None else "figure = fit.plot_retention()"
    lines += [line.replace("fit", fit, 1) for line in [*(f"print({call})" for call in calls), figure]]
    if analysis.league is not None:
        lines += ["", *_fitting("taggers", analysis.league.fit.model, fish, arguments)]
        lines += [f"league = taggers.plot_league({analysis.league.column!r})"]
    return lines + ([] if analysis.seeding is None else _seeding(analysis.seeding, fit, fish, arguments))


def _mortality(mortality: Mortality) -> list[str]:
    code = {name: own.code for name, own in mortality.given.items()} | {"seed": str(SEED)}
    lines = [*mortality.setup, "mortality = tg.attrition(", *(f"    {name}={own}," for name, own in code.items()), ")"]
    lines += ["print(mortality.estimates())", "print(mortality.variance_shares())"]
    if mortality.changes:
        each = {key: ", ".join(f"{k!r}: {x.code}" for k, x in own.items()) for key, own in mortality.changes.items()}
        lines += ["print(mortality.scenarios({", *(f"    {key!r}: {{{own}}}," for key, own in each.items()), "}))"]
    if mortality.hand_over is not None:
        lines += [f"print(tg.hand_over({code['shedding']}, {code['reporting']}, years={mortality.years}))"]
    return lines


def _fitting(name: str, model: BaseModel, data: str, arguments: Mapping[str, Any]) -> list[str]:
    lines = [f"{name} = tg.{type(model).__name__}.from_formula(", f"    {model.formula!r},", f"    {data},"]
    return [*lines, *(f"    {key}={value!r}," for key, value in arguments.items()), ").fit()"]


def _seeding(seeding: Seeding, fit: str, fish: str, arguments: Mapping[str, Any]) -> list[str]:
    lines = ["", f"cages = {seeding.code}" + f".rename(columns={seeding.renamed!r})" * bool(seeding.renamed)]
    if seeding.group is not None:
        lines += [f"groups = cages[{[*seeding.keys, seeding.group]!r}].drop_duplicates()"]
        lines += _fitting("grouped", seeding.shedding.model, f"{fish}.merge(groups)", arguments)
    given = [f"    {key}={value!r}," for key, value in seeding.arguments.items()]
    shedding = f"    shedding={fit if seeding.group is None else 'grouped'},"
    return [
        *lines,
        "rates = tg.reporting_rates(",
        "    cages,",
        shedding,
        *given,
        "    method='bootstrap',",
        ")",
        "print(rates)",
    ]
