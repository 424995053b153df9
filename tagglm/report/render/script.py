"""Writing the Python that fits a report's models again. Names from the table appear only as quoted text."""

from collections.abc import Iterator, Mapping

from tagglm.core.model.base import BaseModel
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.assumptions import renaming
from tagglm.report.analyses.mortality import SEED, MortalityAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.studies import plain_curve


def script(programme: ProgrammeAnalysis) -> str:
    """Return the Python that repeats every analysis of a report."""
    given = "# `linked` is the linked sheets that were given to analyse." if programme.inputs.linked else ""
    blocks = (
        [] if programme.linked is None else [[given or f"linked = {programme.inputs.code}", "print(linked.counts())"]]
    )
    blocks += [list(_of_model(analysis)) for analysis in programme.analyses]
    for k, joint in enumerate(programme.joint):
        name = f"programme{k + 1 if k else ''}"
        blocks.append([f"{name} = {joint.code}", f"print({name}.summary())", f"print({name}.mortality())"])
    if (recoveries := programme.recoveries) is not None:
        fitting = [f"recoveries = {recoveries.table.code}", f"recovery_fit = {recoveries.code()}"]
        blocks.append([*fitting, "print(recovery_fit.estimates())"])
    if programme.mortality is not None:
        blocks.append(list(_of_mortality(programme.mortality)))
    text = "\n\n".join("\n".join(lines) for lines in blocks)
    pandas = "import pandas as pd\n" if "= pd.concat(" in text else ""
    return f"{pandas}import tagglm as tg\n\n{text}\n"


def _call(function: str, *arguments: str, **keywords: str) -> str:
    """Write a call with one argument on each line. The arguments are already code."""
    lines = [*arguments, *(f"{name}={code}" for name, code in keywords.items())]
    return f"{function}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _literals(values: Mapping[str, object]) -> dict[str, str]:
    return {name: repr(value) for name, value in values.items()}


def _fitting(model: BaseModel, table: str, arguments: Mapping[str, str]) -> str:
    return _call(f"tg.{type(model).__name__}.from_formula", repr(model.formula), table, **arguments) + ".fit()"


def _of_model(analysis: ModelAnalysis) -> Iterator[str]:
    model, data, fit, fish = analysis.fit.model, analysis.data, analysis.fit_name, analysis.table_name
    curve = {"curve": plain_curve(model)} if isinstance(model, SheddingModel) else {}
    arguments = _literals(data.study.arguments | curve)
    method = "" if analysis.method == "profile" else "method='wald'"
    dropped = f".drop(columns={data.ignored!r})" if data.ignored else ""
    yield f"{fish} = {data.code}{dropped}"
    yield f"{fit} = {_fitting(model, fish, arguments)}"
    yield f"print({fit}.summary())"
    yield f"print({fit}.estimates({method}))"
    if analysis.lost is not None:
        yield f"print({fit}.fish_lost({method}))"
    if analysis.top_reward is not None:
        yield f"print(tg.top_reward_test({fit}, {data.layout.reward!r}))"
    if analysis.sensitivity is not None:
        yield f"print({fit}.dependence_sensitivity({method}))"
    if any(test.in_model for test in analysis.selection.tests):
        yield f"print(tg.anova({fit}))"
    yield from (f"print({check.code})" for check in analysis.checks)
    yield f"figure = {fit}.plot_reporting()" if analysis.shed is None else f"figure = {fit}.plot_retention()"
    if (league := analysis.league) is not None:
        yield f"\ntaggers = {_fitting(league.fit.model, fish, arguments)}"
        yield f"league = taggers.plot_league({league.column!r})"
    if analysis.seeding is not None:
        yield from _of_seeding(analysis.seeding, fit, fish, arguments)


def _of_seeding(seeding: SeedingAnalysis, fit: str, fish: str, arguments: Mapping[str, str]) -> Iterator[str]:
    yield f"\ncages = {renaming(seeding.code, seeding.renamed)}"
    if seeding.group is not None:
        fit = "grouped"
        yield f"groups = cages[{[*seeding.keys, seeding.group]!r}].drop_duplicates()"
        yield f"{fit} = {_fitting(seeding.shedding.model, f'{fish}.merge(groups)', arguments)}"
    keywords = _literals(seeding.arguments | {"method": "bootstrap"})
    yield f"rates = {_call('tg.reporting_rates', 'cages', shedding=fit, **keywords)}"
    yield "print(rates)"


def _of_mortality(mortality: MortalityAnalysis) -> Iterator[str]:
    code = {name: argument.code for name, argument in mortality.given.items()}
    yield from mortality.setup
    yield f"mortality = {_call('tg.attrition', **code, seed=str(SEED))}"
    yield "print(mortality.estimates())"
    yield "print(mortality.variance_shares())"
    if mortality.changes:
        yield "print(mortality.scenarios({"
        for scenario, changes in mortality.changes.items():
            pairs = ", ".join(f"{name!r}: {argument.code}" for name, argument in changes.items())
            yield f"    {scenario!r}: {{{pairs}}},"
        yield "}))"
    if mortality.hand_over is not None:
        options = f"tags_per_fish={mortality.tags_per_fish}, years={mortality.years}"
        yield f"print(tg.hand_over({code['shedding']}, {code['reporting']}, {options}))"
