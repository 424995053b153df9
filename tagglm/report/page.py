"""An analysis as one HTML page that needs nothing else."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from tagglm import __version__
from tagglm.core.model import TagModel
from tagglm.curves import Change
from tagglm.models.shedding_model import SheddingModel
from tagglm.report.analysis import Analysis
from tagglm.report.findings import Finding, findings
from tagglm.report.numbers import cell, number, p_value, percent
from tagglm.report.pictures import pictures
from tagglm.report.script import script
from tagglm.report.selection import TermTest
from tagglm.report.studies import plain_curve, shape_name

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


def _tables(analysis: Analysis) -> dict[str, Any]:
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


def meanings(model: TagModel) -> Iterator[tuple[str, str]]:
    """Each parameter that the table of estimates may show, and what it is."""
    for name, text in _MEANINGS.items():
        if name in model.links and model.formulas[name] != 1:
            yield name, text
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


def render(analysis: Analysis, cautions: Callable[[], list[str]]) -> tuple[str, list[Finding]]:
    """The page, and its findings. `cautions` gives the warnings, once everything has been computed."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tagglm.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        drawn = pictures(analysis)
    found = findings(analysis)
    page = environment.get_template("template.html").render(
        analysis=analysis,
        model=analysis.fit.model,
        curve=shape_name(analysis.fit.model),
        meanings=meanings(analysis.fit.model),
        findings=found,
        tables=_tables(analysis),
        pictures=drawn,
        script=script(analysis),
        warnings=cautions(),
        version=__version__,
    )
    return page, found
