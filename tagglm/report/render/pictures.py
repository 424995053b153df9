"""The figures of a report, with their captions."""

import base64
import io
from collections.abc import Iterator
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from tagglm.plots.reporting import plot_seasons
from tagglm.plots.residual_panel import plot_panel
from tagglm.plots.residuals import plot_residuals
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.analyses.shedding import TagsShed
from tagglm.report.prose.on_reporting import is_unknown


class Picture(NamedTuple):
    """A figure with its caption, as a `png` in base 64 for the page and as a `file` in the format for export."""

    caption: str
    png: str
    file: bytes


def _saved(figure: Figure, figure_format: str) -> bytes:
    buffer = io.BytesIO()
    with plt.rc_context({"svg.hashsalt": "tagglm"}):
        varying = "Software" if figure_format == "png" else "Date"
        figure.savefig(buffer, format=figure_format, dpi=130, metadata={varying: None})
    return buffer.getvalue()


def pictures(programme: ProgrammeAnalysis, figure_format: str) -> list[Picture]:
    """Draw all the figures of a report, closing each as soon as it is saved."""
    drawn = []
    for caption, figure in _figures(programme):
        png = _saved(figure, "png")
        file = png if figure_format == "png" else _saved(figure, figure_format)
        drawn.append(Picture(caption, base64.b64encode(png).decode(), file))
        plt.close(figure)
    return drawn


def _figures(programme: ProgrammeAnalysis) -> Iterator[tuple[str, Figure]]:
    if (mortality := programme.mortality) is not None:
        unmixed = bool(mortality.table["unmixed"].all())
        caption = "Fishing mortality. Fish released at different ages should agree, once they have mixed."
        caption += "" if unmixed else " Years of release are left out."
        yield caption, mortality.result.plot(unmixed=unmixed)
    for analysis in programme.analyses:
        yield from _of_model(analysis, f" of the model of {analysis.subject}" if len(programme.analyses) > 1 else "")


def _of_model(analysis: ModelAnalysis, whose: str) -> Iterator[tuple[str, Figure]]:
    fit, covariates, layout = analysis.fit, analysis.covariates, analysis.data.layout
    if layout.is_of_reporting and not is_unknown(analysis):
        yield "The share of caught tags that are reported.", fit.plot_reporting()
    if (seeding := analysis.seeding) is not None:
        caption = (
            "The reporting rate of seeded tags. A cage's estimate is scaled up for shedding, and so can pass 100%."
        )
        yield caption, plot_seasons(seeding.rates, seeding.cages, seeding.by)
    if (league := analysis.league) is not None:
        shrinking = " Taggers are taken as a sample, so that one with few returns is drawn towards the mean."
        caption = f"The tagger league, best first.{shrinking if league.shrunken else ''}"
        yield caption, league.fit.plot_league(league.column)
    if analysis.shed is not None:
        yield from _of_shedding(analysis, analysis.shed)
    against = list(dict.fromkeys([*fit.model.described_columns(), *covariates.numeric, *covariates.factors]))[:8]
    # A table of rewards has a few rows for each of many years, which read better along an axis.
    factors = [] if layout.has_rewards else covariates.factors
    caption = (
        f"Randomised quantile residuals{whose}. If the model is right, the means lie near zero, and in the last panel "
        "most of the residuals lie within the envelope, which is simulated from the fit."
    )
    yield caption, plot_residuals(fit, "quantile", against, 0, factors)
    if layout.has_return_types and against:
        caption = (
            "Cadigan and Brattey's conditional residuals. The first column concerns the reporting of single tags, "
            "and the other two that of double tags and their loss. A rare return always has a large residual, so "
            "look for trends in the means and the smoother."
        )
        columns = None if fit.model.described_columns() else against
        yield caption, plot_panel(fit, "conditional", columns, 0, None, factors)


def _of_shedding(analysis: ModelAnalysis, shed: TagsShed) -> Iterator[tuple[str, Figure]]:
    fit, model = analysis.fit, analysis.fit.model
    alone = "Estimates from the counts alone, with no model, are shown with their own 95% intervals."
    if analysis.data.layout.has_return_types:
        alone = (
            "Estimates in bins are from the double-tagged fish, corrected by the fitted reporting and loss at capture."
        )
    yield f"The share of tags retained. {alone}", fit.plot_retention()
    if model.clocks:
        for name in shed.grid.rows.columns.drop(shed.grid.labels):
            yield f"Retention against {name}, at the mean time at liberty.", fit.plot_retention(x=name)
    elif not shed.grid.rows.shape[1]:
        for name in (name for name in analysis.covariates.numeric[:2] if model.frame[name].notna().all()):
            yield f"Retention against {name}, which is not in the model.", fit.plot_retention(x=name)
    if any(shed.times.values()) and model.has_hazard:
        yield "The rate at which the remaining tags are shed, after any immediate loss.", fit.plot_hazard()
