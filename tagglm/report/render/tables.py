"""The tables of a report: those of each model, and those of the audit, fishing mortality and the record of the run."""

import platform
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from typing import NamedTuple

import pandas as pd

from tagglm._version import __version__
from tagglm.core.data.table import column_list
from tagglm.corrections.published import Retention
from tagglm.inference.estimation.intervals import Interval
from tagglm.linking.fish.linked import Linked
from tagglm.linking.ledger import NOTED, count_labels
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.joint import JointAnalysis
from tagglm.report.analyses.mortality import SEED, MortalityAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.analyses.recoveries import RecoveryAnalysis
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.analyses.selection import TermTest
from tagglm.report.analyses.species import main_estimates
from tagglm.report.numbers import cell, number, p_value, percent, rounding
from tagglm.report.render.text_table import (
    ColumnFormat,
    ColumnFormats,
    Tables,
    TextTable,
    fixed,
    limits,
    plain_table,
    subtable,
    text_table,
    yes,
)
from tagglm.results.fit import TagResults

_FISH: ColumnFormats = {"fish": ("Fish", fixed(0))}
_TEST: ColumnFormats = {"statistic": ("Statistic", fixed(2)), "df": ("df", "{:.3g}".format), "pvalue": ("p", p_value)}
_ESTIMATES: ColumnFormats = {
    "parameter": ("Parameter", str),
    "estimate": ("Estimate", number),
    "se": ("Std. error", number),
    "at_boundary": ("At a boundary", yes),
}
_TERMS: ColumnFormats = {
    "name": ("Covariate", str),
    "parameter": ("Parameter", str),
    "in_model": ("In the model", yes),
    "method": ("p from", str),
}
_COMPARISON: ColumnFormats = {
    "model": ("Model", str),
    "llf": ("Log-likelihood", fixed(3)),
    "df": ("Parameters", str),
    "aic": ("AIC", fixed(2)),
    "delta": ("ΔAIC", fixed(2)),
    "weight": ("Weight", fixed(3)),
}
_YEARLY: ColumnFormats = {
    "fishing": ("F", number),
    "exploitation": ("Exploitation rate", percent),
    "natural": ("M", number),
    "survival": ("Survival", percent),
}
_OF_SPECIES: ColumnFormats = {
    "shed": ("Tags shed in a year", percent),
    "reported": ("Tags reported", percent),
    **_YEARLY,
}
_LIBRARIES = ("numpy", "pandas", "scipy", "statsmodels", "patsy", "matplotlib")
_MOST_ROWS = 500
_ROLES = {"tag": "tag number", "series": "series of the tag number", "tags": "count of tags, or one tag's presence"}
_ROLES |= {"farm_date": "date of entry to the farm", "event": "whether the row is a release or a recapture"}
_ROLES |= {"present": "whether the tag was on", "fate": "whether the fish was kept or let go"}
_ROLES |= {"clipped": "whether its tags were cut off", "recaptured": "whether the fish was recaptured"}
_ROLES |= {"fish": "the fish that each tag is on", "time": "time at liberty"}
_TABLES_READ: ColumnFormats = {"table": ("Table", str), "rows": ("Rows", fixed(0)), "taken_as": ("Taken as", str)}


def _edge(edge: float) -> str:
    return f"{edge:.5g}" if edge > 100 else f"{edge:.3g}"


def tables(analysis: ModelAnalysis) -> Tables:
    """Format the tables that describe one model."""
    seeding, shed = analysis.seeding, analysis.shed
    ranked = analysis.comparison.reset_index(names="model")[list(_COMPARISON)]
    checks = [vars(check.test) | {"name": check.name} for check in analysis.checks]
    bins = next((check.bins for check in analysis.checks if check.bins is not None), None)
    edges: ColumnFormats = {"from": ("From", _edge), "to": ("To", _edge), "fitted": ("Under the model", number)}
    return {
        "seeding": _of_seeding(seeding) if seeding else None,
        "sensitivity": subtable(
            analysis.sensitivity,
            {"odds_ratio": ("Odds ratio", "{:g}".format), "lost": ("Lost both tags", number)},
            limits(number, "lost_"),
            {"share": ("Share", percent), "weight": ("Mean W", fixed(2))},
        ),
        "bin_counts": subtable(analysis.bin_counts, {"bins": ("Bins", str)}, _TEST),
        "shed": text_table(shed.table, {"estimate": ("Tags shed", percent)}, limits(percent), _FISH) if shed else None,
        "estimates": text_table(analysis.estimates, _ESTIMATES, limits(number)),
        "comparison": text_table(ranked, _COMPARISON, marked=list(ranked["model"]).index(analysis.selection.name)),
        "terms": text_table(pd.DataFrame(analysis.selection.tests, columns=TermTest._fields), _TERMS, _TEST, _FISH),
        "checks": text_table(pd.DataFrame(checks, columns=["name", *_TEST]), {"name": ("Check", str)}, _TEST),
        "bins": None if bins is None else text_table(bins, {name: (name, number) for name in bins}, edges, _FISH),
        "columns": plain_table(["Column", "Taken as"], analysis.column_roles().items()),
    }


def _of_seeding(seeding: SeedingAnalysis) -> Tables:
    rates: ColumnFormats = {
        "cages": ("Cages", str),
        "uncorrected": ("Returned", percent),
        "estimate": ("Reported", percent),
        **limits(percent),
        "se": ("Std. error", fixed(3)),
        "formula_se": ("By formula", fixed(3)),
    }
    weights: ColumnFormats = {"shed": ("Tags shed", percent), "estimate": ("W", number), **limits(number)}
    groups = seeding.groups()
    return {
        "rates": text_table(seeding.rates[[*filter(None, [seeding.by]), *rates]], rates),
        "groups": None if groups is None else text_table(groups, _FISH, weights),
        "columns": plain_table(["Column", "Taken as"], seeding.roles.items()),
    }


class AuditListing(NamedTuple):
    """The first rows of a sheet that the audit lists for one reason, and how many `more` there are."""

    title: str
    table: TextTable
    more: int


def report_tables(programme: ProgrammeAnalysis) -> Tables:
    """Format every table of a report."""
    inputs = programme.inputs
    versions = {"tagglm": __version__, "Python": platform.python_version()} | {x: version(x) for x in _LIBRARIES}
    record = [("Versions", ", ".join(f"{name} {release}" for name, release in versions.items())), ("Seed", str(SEED))]
    record += [(f"SHA-256 of {name}", checksum) for name, checksum in inputs.files.checksums().items()]
    listed = pd.DataFrame(inputs.listed, columns=list(_TABLES_READ))
    return {name: tables(analysis) for name, analysis in programme.named_analyses().items()} | {
        "programme": _of_joint(programme.joint) if programme.joint else None,
        "recoveries": _of_recoveries(programme.recoveries) if programme.recoveries else None,
        "mortality": _of_mortality(programme.mortality) if programme.mortality else None,
        "audit": _of_audit(programme.linked, inputs.programme.rules()) if programme.linked else None,
        "tables": text_table(listed, _TABLES_READ),
        "record": plain_table(["Item", "Value"], record),
    }


def _by_year(table: pd.DataFrame | None) -> TextTable | None:
    """Show a table of `mortality` with a row for each year, and a column for each parameter."""
    if table is None:
        return None
    keys = [name for name in table if name not in ("parameter", "estimate", "se", "lower", "upper", "partial")]
    rows = []
    for _, group in table.groupby(keys, sort=False, observed=True):
        each, first = group.set_index("parameter"), group.iloc[0]
        labels = [cell(first[key]) + (" (part)" if key == "year" and first["partial"] else "") for key in keys]
        rows.append(labels + [_with_limits(each.loc[name], show) for name, (_, show) in _YEARLY.items()])
    header = [*map(_heading, keys), *(heading for heading, _ in _YEARLY.values())]
    return TextTable(header, rows, [False] * len(keys) + [True] * len(_YEARLY), table)


def _with_limits(row: pd.Series, show: Callable[[float], str]) -> str:
    show = rounding(row, show)
    is_exact = pd.isna(row["estimate"]) or not row["upper"] - row["lower"] > 1e-9
    return show(row["estimate"]) + ("" if is_exact else f" ({show(row['lower'])} to {show(row['upper'])})")


def _of_species(analyses: list[JointAnalysis]) -> TextTable:
    """Show the main estimates with a row for each species. The exported table has a row for each estimate."""
    each = {joint.species: main_estimates(joint) for joint in analyses}
    rows = [
        [cell(species), *(_with_limits(table.loc[name], show) for name, (_, show) in _OF_SPECIES.items())]
        for species, table in each.items()
    ]
    header = ["Species", *(heading for heading, _ in _OF_SPECIES.values())]
    frame = pd.concat(each, names=["species", "parameter"]).reset_index()
    return TextTable(header, rows, [False] + [True] * len(_OF_SPECIES), frame)


def _of_joint(analyses: list[JointAnalysis]) -> Tables:
    def stacked(table_of: Callable[[JointAnalysis], pd.DataFrame | None]) -> pd.DataFrame | None:
        tables = {item.species: table for item in analyses if (table := table_of(item)) is not None}
        if not tables or None in tables:
            return tables.get(None)
        return pd.concat(tables, names=["species", None]).reset_index(level=0).reset_index(drop=True)

    def assumed(joint: JointAnalysis) -> pd.DataFrame:
        rows = [(item.name, item.title, item.value, item.setting) for item in joint.assumptions if item.value]
        return pd.DataFrame(rows, columns=["name", "assumption", "value", "setting"])

    def shown(frame: pd.DataFrame, formats: ColumnFormats) -> TextTable:
        return text_table(frame.drop(columns="name"), headings, formats)._replace(frame=frame)

    headings: ColumnFormats = {name: (_heading(name), str) for name in ("species", "assumption", "value")}
    estimates = stacked(lambda joint: joint.estimates)
    assert estimates is not None
    estimates = estimates[[*(name for name in estimates if name not in Interval._fields), *Interval._fields]]
    return {
        "mortality": _by_year(stacked(lambda joint: joint.mortality)),
        "species": None if analyses[0].species is None else _of_species(analyses),
        "fisheries": _by_year(stacked(lambda joint: joint.by_fishery)),
        "estimates": text_table(estimates, _ESTIMATES, limits(number)),
        "assumptions": shown(stacked(assumed), {"setting": ("The setting that changes it", str)}),
        "sensitivity": shown(stacked(lambda joint: joint.sensitivity), {"estimate": ("The estimate then", number)}),
    }


def _of_recoveries(analysis: RecoveryAnalysis) -> Tables:
    ranked = analysis.comparison.reset_index(names="model")[list(_COMPARISON)]
    return {
        "estimates": text_table(analysis.estimates, _ESTIMATES, limits(number)),
        "mortality": _by_year(analysis.mortality),
        "comparison": text_table(ranked, _COMPARISON, marked=list(ranked["model"]).index(analysis.name)),
        "columns": plain_table(["Column", "Taken as"], [(str(x), role) for x, role in analysis.table.roles.items()]),
    }


def _of_audit(linked: Linked, rules: list[tuple[str, str]]) -> Tables:
    counts, shown = linked.counts(), {"rows": ("Rows", fixed(0)), "remaining": ("Remaining", fixed(0))}
    what = count_labels(counts).map(lambda label: label[0].upper() + label[1:])
    lines = counts[list(shown)].assign(Sheet=counts["sheet"].mask(counts["sheet"].duplicated(), ""), Status=what)
    headings = {"recapture": "Recapture", "dated": "With a date", "two_tags": "Two tags", "one_tag": "One tag"}
    occasions, whole = linked.occasions(), {name: (heading, fixed(0)) for name, heading in headings.items()}
    columns = [
        (sheet, name, _ROLES.get(role, role.replace("_", " ")))
        for sheet, roles in linked.columns.items()
        for role, names in roles.items()
        for name in dict.fromkeys(column_list(names))
    ]
    return {
        "counts": text_table(lines[["Sheet", "Status", *shown]], shown)._replace(frame=counts),
        "occasions": None if occasions is None else text_table(occasions, whole),
        "rules": plain_table(["Rule", "Condition"], rules),
        "columns": plain_table(["Sheet", "Column", "Taken as"], columns),
        "listings": list(_listings(linked.audit)),
    }


def _listings(audit: pd.DataFrame) -> Iterator[AuditListing]:
    for (sheet, status, reason), rows in audit.groupby(["sheet", "status", "reason"], sort=False):
        first = rows.head(_MOST_ROWS)[["row", "tag", "detail"]].astype(str)
        title = f"{sheet.capitalize()}, {'to check' if status == NOTED else status}: {reason} ({len(rows):,})"
        first = first.loc[:, (first != "").any()].rename(columns=str.capitalize)
        yield AuditListing(title, text_table(first), len(rows) - len(first))


def _heading(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _f_value(value: float) -> str:
    return "∞" if value == float("inf") else fixed(3)(value)


def _stated(value: object) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_stated(item)}" for key, item in value.items())
    if isinstance(value, pd.DataFrame) and "estimate" in value:
        low, high = value["estimate"].agg(["min", "max"])
        error = f" (standard error {number(value['se'].iloc[0])})" if len(value) == 1 and "se" in value else ""
        return f"{number(low)}{error}" if low == high else f"{number(low)} to {number(high)}"
    if isinstance(value, pd.DataFrame):
        return f"{value['returned' if 'year' in value and 'returned' in value else 'released'].sum():,.0f} fish"
    if isinstance(value, TagResults):
        return value.model.formula
    if isinstance(value, Retention):
        return repr(value)
    return f"{value:g}" if isinstance(value, float) else str(value) if isinstance(value, int | str | list) else ""


def _assumptions(mortality: MortalityAnalysis) -> Iterator[tuple[str, str, str]]:
    titles = {
        "by": "Estimated apart for each",
        "fisheries": "Time of year of the catch",
        "natural_mortality_cv": "CV of natural mortality",
    }
    for name, argument in mortality.given.items():
        yield titles.get(name, _heading(name)), _stated(argument.value), argument.origin


def _share(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.0%}"


def _of_mortality(mortality: MortalityAnalysis) -> Tables:
    keys = {name: (_heading(name), str) for name in (*mortality.by, "cohort", "release_age", "age", "year")}
    table = mortality.table.copy()
    fishing: dict[str, ColumnFormat] = {**keys, "returned": ("Returns", fixed(0)), "estimate": ("F", _f_value)}
    for prefix, heading in (("", "90% interval"), ("paper_", "Sampling only")):
        ends = zip(table[f"{prefix}lower"], table[f"{prefix}upper"], strict=True)
        table[heading] = ["" if pd.isna(low) else f"{_f_value(low)}\xa0to\xa0{_f_value(high)}" for low, high in ends]
        fishing[heading] = (heading, str)
    fishing["note"] = ("Note", lambda note: note.replace("year of release: ", "").replace(" replicates", ""))
    by_age = mortality.shares.groupby(table["age"]).mean().reset_index()
    tables = {
        "fishing": text_table(table[list(fishing)], fishing)._replace(frame=mortality.table),
        "shares": text_table(by_age, keys, {name: (_heading(name), _share) for name in mortality.shares}),
        "assumptions": plain_table(["Input", "Value", "From"], _assumptions(mortality)),
    }
    if (scenarios := mortality.scenarios) is not None:
        each = {name: (name, _f_value) for name in mortality.changes} | {"estimate": ("F", _f_value)}
        tables["scenarios"] = text_table(scenarios.drop(columns="note"), keys, each)._replace(frame=scenarios)
    if (assessment := mortality.hand_over) is not None:
        error: ColumnFormats = {"worst_error": ("Worst error", "{:+.1%}".format), "worst_at": ("At (years)", fixed(1))}
        loss = {"initial_loss": ("Immediate loss", number), "rate": ("Loss a year", number)}
        rates: ColumnFormats = {"fishery": ("Fishery", str), "estimate": ("Reporting", number)}
        se = dict.fromkeys(["initial_loss_se", "rate_se"], ("Std. error", number))
        tables["loss"] = text_table(assessment.tag_loss, loss, se, error)
        rates = {**rates, "se": ("Std. error", number), "rates": ("Rates averaged", str)}
        tables["reporting"] = text_table(assessment.reporting, rates, error)
    return {"loss": None, "scenarios": None, **tables}
