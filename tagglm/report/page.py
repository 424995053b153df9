"""An analysis as one HTML page that needs nothing else."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import jinja2

from tagglm import __version__
from tagglm.core.model import TagModel
from tagglm.curves import Change
from tagglm.models.shedding_model import SheddingModel
from tagglm.report.analysis import Analysis
from tagglm.report.findings import Finding, findings
from tagglm.report.pictures import pictures
from tagglm.report.script import script
from tagglm.report.studies import plain_curve, shape_name
from tagglm.report.tables import tables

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


def meanings(model: TagModel) -> Iterator[tuple[str, str]]:
    """Each parameter that the table of estimates may show, and what it is."""
    for name, text in _MEANINGS.items():
        if name in model.links and model.formulas[name] != 1:
            yield name, text
    for name, spread in model.designs.random.spreads.items():
        scale = f"the {model.links[name].name} of {name}, which is given for a typical one"
        yield spread, f"is the standard deviation, from one {model.designs.random.name} to another, of {scale}."
    if model.formulas.get("dependence", 1) != 1:
        yield "dependence", "is the odds ratio between the losses of an animal's two tags."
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
        tables=tables(analysis),
        pictures=drawn,
        script=script(analysis),
        warnings=cautions(),
        version=__version__,
    )
    return page, found
