"""Rendering a report as one HTML page that needs no other file."""

import warnings
from collections.abc import Callable, Iterator

import jinja2

from tagglm.core.model.base import BaseModel
from tagglm.curves import Change
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.prose.findings import findings, overall_findings
from tagglm.report.render.pictures import pictures
from tagglm.report.render.script import script
from tagglm.report.render.tables import overall_tables, tables
from tagglm.report.studies import form_name, plain_curve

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


def meanings(model: BaseModel) -> Iterator[tuple[str, str]]:
    """Yield each parameter that the table of estimates may show, and what it is."""
    for name, text in _MEANINGS.items():
        if name in model.links and model.formulas[name] != 1:
            yield name, text
    for name, sd_name in model.designs.random.sd_names.items():
        scale = f"the {model.links[name].name} of {name}, which is given for a typical one"
        yield sd_name, f"is the standard deviation, from one {model.designs.random.name} to another, of {scale}."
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


class ModelSection:
    """The findings and tables of one model. They have a heading unless the report is on a single table."""

    def __init__(self, analysis: ModelAnalysis, headed: bool) -> None:
        self.analysis, self.findings, self.tables = analysis, list(findings(analysis)), tables(analysis)
        self.heading = f"{analysis.subject.capitalize()}, from {analysis.data.source.name}" if headed else ""


class Page:
    """Everything in a report, ready to be written."""

    def __init__(self, programme: ProgrammeAnalysis, figure_format: str) -> None:
        self.programme, self.figure_format = programme, figure_format
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            self.pictures = pictures(programme, figure_format)
        self.findings = list(overall_findings(programme))
        self.tables = overall_tables(programme)
        self.sections = [ModelSection(analysis, programme.inputs.lone_table is None) for analysis in programme.analyses]

    def html(self, doubts: list[str], cautions: list[str], remedy: Callable[[str], str]) -> str:
        """Render the page.

        `cautions` are all the warnings, and `doubts` those about the data. `remedy` rewrites a library's message for
        the command line.
        """
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("tagglm.report.render", "."), autoescape=True, undefined=jinja2.StrictUndefined
        )
        return environment.get_template("template.html").render(
            page=self,
            programme=self.programme,
            not_run={name: remedy(text) for name, text in self.programme.not_run.items()},
            form_name=form_name,
            meanings=meanings,
            script=script(self.programme),
            doubts=doubts,
            warnings=[text for text in cautions if text not in doubts],
        )
