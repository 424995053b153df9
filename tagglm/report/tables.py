"""The tables of a report, as text."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from tagglm.report.analysis import Analysis
from tagglm.report.mortality import Mortality
from tagglm.report.numbers import cell, number, p_value, percent
from tagglm.report.seeding import Seeding
from tagglm.report.selection import TermTest


class TextTable(NamedTuple):
    """A table of text. Columns in `numeric` are set flush right, and the `marked` row in bold."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    marked: int | None = None


def _text_table(frame: pd.DataFrame, shown: Mapping[str, tuple[str, Any]], marked: int | None = None) -> TextTable:
    """`shown` gives a heading and a format for some columns. The others are covariates."""
    columns = [shown.get(name, (str(name), cell)) for name in frame.columns]
    rows = [
        [show(value) for value, (_, show) in zip(row, columns, strict=True)] for row in frame.itertuples(index=False)
    ]
    numeric = [name in shown and frame[name].dtype.kind in "iuf" for name in frame.columns]
    return TextTable([heading for heading, _ in columns], rows, numeric, marked)


def _fixed(digits: int) -> Callable[[float], str]:
    return lambda value: "n/a" if pd.isna(value) else f"{value:,.{digits}f}"


def _yes(value: bool) -> str:
    return "yes" if value else ""


def _limits(show: Callable[[float], str]) -> dict[str, tuple[str, Callable[[Any], str]]]:
    return {"lower": ("Lower 95%", show), "upper": ("Upper 95%", show)}


def column_roles(analysis: Analysis) -> dict[str, str]:
    """What each column of the table was taken for."""
    found = analysis.covariates
    roles = analysis.data.layout.roles()
    tried = dict.fromkeys(found.factors, "a factor") | dict.fromkeys(found.numeric, "a numeric covariate")
    roles |= {name: f"{role}; {roles[name]}" if name in roles else role for name, role in tried.items()}
    roles |= {name: f"not used: {reason}" for name, reason in found.skipped.items() if name not in roles}
    return roles | dict.fromkeys(analysis.data.ignored, "not used, as asked")


def tables(analysis: Analysis) -> dict[str, Any]:
    test = {
        "statistic": ("Statistic", _fixed(2)),
        "df": ("df", lambda df: f"{df:.3g}"),
        "pvalue": ("p", p_value),
    }
    ranked = analysis.comparison[["llf", "df", "aic", "delta", "weight"]].reset_index(names="model")
    checks = pd.DataFrame([check[:4] for check in analysis.checks], columns=["name", "statistic", "df", "pvalue"])
    bins = next((check.table for check in analysis.checks if check.table is not None), None)
    fish = {"fish": ("Fish", _fixed(0))}
    edges: dict[str, Any] = {
        name: (name.capitalize(), lambda edge: f"{edge:.{5 if edge > 100 else 3}g}") for name in ("from", "to")
    }
    edges |= {"fitted": ("Under the model", number)}
    return {
        "mortality": analysis.mortality and _of_mortality(analysis.mortality),
        "seeding": analysis.seeding and _of_seeding(analysis.seeding),
        "sensitivity": None
        if analysis.sensitivity is None
        else _text_table(
            analysis.sensitivity[["odds_ratio", "lost", "lost_lower", "lost_upper", "share", "weight"]],
            {"odds_ratio": ("Odds ratio", "{:g}".format), "lost": ("Lost both tags", number)}
            | {f"lost_{end}": shown for end, shown in _limits(number).items()}
            | {"share": ("Share", percent), "weight": ("Mean W", _fixed(3))},
        ),
        "bin_counts": None
        if analysis.bin_counts is None
        else _text_table(analysis.bin_counts[["bins", "statistic", "df", "pvalue"]], {"bins": ("Bins", str), **test}),
        "shed": analysis.shed
        and _text_table(analysis.shed.table, {"estimate": ("Tags shed", percent), **_limits(percent), **fish}),
        "estimates": _text_table(
            analysis.estimates,
            {"parameter": ("Parameter", str), "estimate": ("Estimate", number), "se": ("Std. error", number)}
            | _limits(number)
            | {"at_boundary": ("At a boundary", _yes)},
        ),
        "comparison": _text_table(
            ranked,
            {"model": ("Model", str), "llf": ("Log-likelihood", _fixed(3)), "df": ("Parameters", str)}
            | {"aic": ("AIC", _fixed(2)), "delta": ("ΔAIC", _fixed(2)), "weight": ("Weight", _fixed(3))},
            list(ranked["model"]).index(analysis.selection.name),
        ),
        "terms": _text_table(
            pd.DataFrame(analysis.selection.tests, columns=TermTest._fields),
            {"name": ("Covariate", str), "parameter": ("Parameter", str), "in_model": ("In the model", _yes)}
            | {"method": ("p from", str)}
            | test
            | fish,
        ),
        "checks": _text_table(checks, {"name": ("Check", str), **test}),
        "bins": None if bins is None else _text_table(bins, {name: (name, number) for name in bins} | edges | fish),
        "columns": TextTable(["Column", "Taken as"], list(column_roles(analysis).items()), [False, False]),
    }


def _of_seeding(seeding: Seeding) -> dict[str, TextTable | None]:
    rates: dict[str, Any] = {
        "cages": ("Cages", str),
        "uncorrected": ("Returned", percent),
        "estimate": ("Reported", percent),
    }
    rates |= _limits(percent) | {"se": ("Std. error", _fixed(3)), "formula_se": ("By formula", _fixed(3))}
    weights = {"fish": ("Fish", _fixed(0)), "shed": ("Tags shed", percent), "estimate": ("W", _fixed(4))}
    groups = seeding.groups()
    return {
        "rates": _text_table(seeding.rates[[*filter(None, [seeding.by]), *rates]], rates),
        "groups": None if groups is None else _text_table(groups, weights | _limits(_fixed(4))),
        "columns": TextTable(["Column", "Taken as"], list(seeding.roles.items()), [False, False]),
    }


def _of_mortality(mortality: Mortality) -> dict[str, TextTable | None]:
    def three(value: float) -> str:
        return "∞" if value == float("inf") else _fixed(3)(value)

    def share(value: float) -> str:
        return "" if pd.isna(value) else f"{value:.0%}"

    names = {"cohort": "Cohort", "release_age": "Release age", "age": "Age", "year": "Year"}
    keys: dict[str, Any] = {name: (heading, str) for name, heading in names.items()}
    table = mortality.table
    fishing: dict[str, Any] = keys | {"returned": ("Returns", _fixed(0)), "estimate": ("F", three)}
    for prefix, heading in (("", "90% interval"), ("paper_", "Sampling only")):
        ends = zip(table[f"{prefix}lower"], table[f"{prefix}upper"], strict=True)
        table = table.assign(**{heading: ["" if pd.isna(a) else f"{three(a)}\xa0to\xa0{three(b)}" for a, b in ends]})
        fishing[heading] = (heading, str)
    fishing["note"] = ("Note", lambda note: note.replace("year of release: ", "").replace(" replicates", ""))
    sources = {name: (name.replace("_", " ").capitalize(), share) for name in mortality.shares}
    by_age = mortality.shares.groupby(mortality.table["age"]).mean().reset_index()
    found: dict[str, TextTable | None] = {"fishing": _text_table(table[list(fishing)], fishing)}
    found |= {"shares": _text_table(by_age, keys | sources), "loss": None}
    if (handed := mortality.hand_over) is not None:
        error = {"worst_error": ("Worst error", "{:+.1%}".format), "worst_at": ("At (years)", _fixed(1))}
        loss: dict[str, Any] = {"initial_loss": ("Immediate loss", number), "rate": ("Loss a year", number)}
        loss |= {f"{name}_se": ("Std. error", number) for name in loss}
        rates = {"fishery": ("Fishery", str), "estimate": ("Reporting", number), "se": ("Std. error", number)}
        found["loss"] = _text_table(handed.tag_loss, loss | error)
        found["reporting"] = _text_table(handed.reporting, rates | {"rates": ("Rates averaged", str)} | error)
    return found
