"""An analysis as one HTML page that needs nothing else."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from tagglm import __version__
from tagglm.plots.residuals import plot_residuals
from tagglm.report.analysis import Analysis
from tagglm.report.findings import Finding, findings
from tagglm.report.numbers import cell, number, p_value, percent
from tagglm.report.selection import TermTest, shape_name


class TextTable(NamedTuple):
    """A table of text. Columns in `numeric` are set flush right, and the `marked` row in bold."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    marked: int | None = None


class Picture(NamedTuple):
    caption: str
    png: str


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
    roles |= dict.fromkeys(found.factors, "a factor") | dict.fromkeys(found.numeric, "a numeric covariate")
    roles |= {name: f"not used: {reason}" for name, reason in found.skipped.items()}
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
    return {
        "shed": _text_table(analysis.shed, {"estimate": ("Tags shed", percent), **_limits(percent), **fish}),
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
        "bins": None
        if bins is None
        else _text_table(
            bins,
            {name: (name if name not in ("from", "to") else name.capitalize(), number) for name in bins} | fish,
        ),
        "columns": TextTable(["Column", "Taken as"], list(column_roles(analysis).items()), [False, False]),
    }


def _picture(caption: str, figure: Figure) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    plt.close(figure)
    return Picture(caption, base64.b64encode(buffer.getvalue()).decode())


def _pictures(analysis: Analysis) -> Iterator[Picture]:
    fit, found = analysis.fit, analysis.covariates
    alone = "Estimates from the counts alone, with no model, are shown with their own 95% intervals."
    yield _picture(f"The share of tags retained. {alone}", fit.plot_retention())
    if "time" in fit.model.inputs:
        for name in analysis.grid.rows.columns.drop(analysis.grid.labels):
            yield _picture(f"Retention against {name}, at the mean time at liberty.", fit.plot_retention(x=name))
    elif not analysis.grid.rows.shape[1]:
        for name in (name for name in found.numeric[:2] if fit.model.frame[name].notna().all()):
            yield _picture(f"Retention against {name}, which is not in the model.", fit.plot_retention(x=name))
    if analysis.times and fit.model.has_hazard:
        yield _picture("The rate at which the remaining tags are shed, after any immediate loss.", fit.plot_hazard())


def _residual_picture(analysis: Analysis) -> Picture:
    model, found = analysis.fit.model, analysis.covariates
    against = list(dict.fromkeys([*model.inputs.values(), *model.covariates, *found.numeric, *found.factors]))[:8]
    caption = (
        "Randomised quantile residuals. If the model is right they are standard normal: the means lie near zero "
        "and the last panel follows its line, or is flatter if the model has many parameters for its rows."
    )
    return _picture(caption, plot_residuals(analysis.fit, "quantile", against, 0, found.factors))


def script(analysis: Analysis) -> str:
    """Python that fits the report's model again. Names from the table appear only as quoted text."""
    model = analysis.fit.model
    arguments = analysis.data.arguments | {"curve": model.curve.name}
    method = "" if analysis.method == "profile" else "method='wald'"
    calls = ["fit.summary()", f"fit.estimates({method})", f"fit.fish_lost({method})"]
    calls += ["tg.anova(fit)"] * any(test.in_model for test in analysis.selection.tests)
    calls += [check.code for check in analysis.checks if check.code]
    dropped = f".drop(columns={analysis.data.ignored!r})" if analysis.data.ignored else ""
    lines = ["import tagglm as tg", "", f"fish = {analysis.data.code}{dropped}"]
    lines += ["fit = tg.DoubleTagModel.from_formula(", f"    {model.formula!r},", "    fish,"]
    lines += [*(f"    {name}={value!r}," for name, value in arguments.items()), ").fit()"]
    return "\n".join([*lines, *(f"print({call})" for call in calls), "figure = fit.plot_retention()"]) + "\n"


def render(analysis: Analysis, cautions: Callable[[], list[str]]) -> tuple[str, list[Finding]]:
    """The page, and its findings. `cautions` gives the warnings, once everything has been computed."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tagglm.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        pictures, residuals = list(_pictures(analysis)), _residual_picture(analysis)
    found = findings(analysis)
    page = environment.get_template("template.html").render(
        analysis=analysis,
        model=analysis.fit.model,
        curve=shape_name(analysis.fit),
        findings=found,
        tables=_tables(analysis),
        pictures=pictures,
        residuals=residuals,
        script=script(analysis),
        warnings=cautions(),
        version=__version__,
    )
    return page, found
