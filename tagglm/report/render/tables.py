"""The tables of a report: those of each model, and those of the audit, fishing mortality and the record of the run."""

import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from tagglm._version import __version__
from tagglm.core.data.table import column_list
from tagglm.corrections.published import Retention
from tagglm.linking.fish.linked import Linked
from tagglm.linking.ledger import NOTED
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.mortality import SEED, MortalityAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.analyses.selection import TermTest
from tagglm.report.numbers import cell, number, p_value, percent
from tagglm.results.fit import TagResults

#: A column's heading, and the function that formats each of its values.
ColumnFormat: TypeAlias = tuple[str, Callable[[Any], str]]
ColumnFormats: TypeAlias = Mapping[str, ColumnFormat]


class TextTable(NamedTuple):
    """A table of text. Columns in `numeric` are set flush right, and the `marked` row in bold. `frame` is exported."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    frame: pd.DataFrame
    marked: int | None = None


#: Tables by the name that the template and the exported files know them by. One that does not apply is None.
Tables: TypeAlias = Mapping[str, "TextTable | Tables | Sequence[object] | None"]


def text_table(frame: pd.DataFrame, *formats: ColumnFormats, marked: int | None = None) -> TextTable:
    """Format a frame. `formats` have a heading and a format for some columns, and the others are covariates."""
    shown = {name: column for columns in formats for name, column in columns.items()}
    columns = [shown.get(name, (str(name), cell)) for name in frame.columns]
    rows = [
        [show(value) for value, (_, show) in zip(row, columns, strict=True)] for row in frame.itertuples(index=False)
    ]
    numeric = [name in shown and frame[name].dtype.kind in "iuf" for name in frame.columns]
    return TextTable([heading for heading, _ in columns], rows, numeric, frame, marked)


def subtable(frame: pd.DataFrame | None, *formats: ColumnFormats) -> TextTable | None:
    """Format only the columns that `formats` name, in that order. Without a frame there is no table."""
    return None if frame is None else text_table(frame[[name for columns in formats for name in columns]], *formats)


def fixed(digits: int) -> Callable[[float], str]:
    return lambda value: "n/a" if pd.isna(value) else f"{value:,.{digits}f}"


def plain_table(header: list[str], rows: Iterable[Sequence[str]]) -> TextTable:
    return text_table(pd.DataFrame(list(rows), columns=header))


def yes(value: bool) -> str:
    return "yes" if value else ""


def limits(show: Callable[[float], str], prefix: str = "") -> ColumnFormats:
    return {f"{prefix}lower": ("Lower 95%", show), f"{prefix}upper": ("Upper 95%", show)}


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
            {"share": ("Share", percent), "weight": ("Mean W", fixed(3))},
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
    weights: ColumnFormats = {"shed": ("Tags shed", percent), "estimate": ("W", fixed(4)), **limits(fixed(4))}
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


def overall_tables(programme: ProgrammeAnalysis) -> Tables:
    inputs = programme.inputs
    versions = {"tagglm": __version__, "Python": platform.python_version()} | {x: version(x) for x in _LIBRARIES}
    record = [("Versions", ", ".join(f"{name} {release}" for name, release in versions.items())), ("Seed", str(SEED))]
    record += [(f"SHA-256 of {name}", checksum) for name, checksum in inputs.files.checksums().items()]
    listed = pd.DataFrame(inputs.listed, columns=list(_TABLES_READ))
    return {
        "mortality": _of_mortality(programme.mortality) if programme.mortality else None,
        "audit": _of_audit(programme.linked, inputs.programme.rules()) if programme.linked else None,
        "tables": text_table(listed, _TABLES_READ),
        "record": plain_table(["Item", "Value"], record),
    }


def _of_audit(linked: Linked, rules: list[tuple[str, str]]) -> Tables:
    counts, shown = linked.counts(), {"rows": ("Rows", fixed(0)), "remaining": ("Remaining", fixed(0))}
    what = counts["status"].str.capitalize() + (": " + counts["reason"]).str.removesuffix(": ")
    lines = counts[list(shown)].assign(Sheet=counts["sheet"].mask(counts["sheet"].duplicated(), ""), Fate=what)
    headings = {"recapture": "Recapture", "dated": "With a date", "two_tags": "Two tags", "one_tag": "One tag"}
    occasions, whole = linked.occasions(), {name: (heading, fixed(0)) for name, heading in headings.items()}
    columns = [
        (sheet, name, _ROLES.get(role, role.replace("_", " ")))
        for sheet, roles in linked.columns.items()
        for role, names in roles.items()
        for name in dict.fromkeys(column_list(names))
    ]
    return {
        "counts": text_table(lines[["Sheet", "Fate", *shown]], shown)._replace(frame=counts),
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
    titles = {"fisheries": "Time of year of the catch", "natural_mortality_cv": "CV of natural mortality"}
    for name, argument in mortality.given.items():
        yield titles.get(name, _heading(name)), _stated(argument.value), argument.origin


def _share(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.0%}"


def _of_mortality(mortality: MortalityAnalysis) -> Tables:
    keys = {name: (_heading(name), str) for name in ("cohort", "release_age", "age", "year")}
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
