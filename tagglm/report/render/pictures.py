"""The figures of a report, with their captions. Each is drawn only when the page or an export needs it."""

import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from tagglm.plots.mortality import plot_mortality, plot_sensitivity
from tagglm.plots.reporting import plot_seasons
from tagglm.plots.residual_panel import plot_panel
from tagglm.plots.residuals import plot_residuals
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.joint import JointAnalysis
from tagglm.report.analyses.mortality import MortalityAnalysis
from tagglm.report.analyses.recoveries import RecoveryAnalysis
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.analyses.shedding import TaggerLeague
from tagglm.report.prose.on_mortality import of_species

_MOST_COVARIATES = 8
# A title at a fixed height is placed without measuring every label beneath it.
_SETTINGS: dict[Any, Any] = {"svg.hashsalt": "tagglm", "axes.titley": 1.0}
_SAVING: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}},
    "svg": {"metadata": {"Date": None}},
}


class Picture:
    """A figure's caption, and the function that draws it. `files` has it in each format that it has been saved in."""

    def __init__(self, caption: str, draw: Callable[[], Figure]) -> None:
        self.caption, self._draw = caption, draw
        self.files: dict[str, bytes] = {}

    def rendered(self, *formats: str) -> dict[str, bytes]:
        """Draw the figure once, and give it as a file in each of these formats."""
        files = {}
        with warnings.catch_warnings(), plt.rc_context(_SETTINGS):
            warnings.simplefilter("ignore", UserWarning)  # The analysis has given them, or a font lacks a letter.
            figure = self._draw()
            figure.set_dpi(120)
            # Saving would lay the figure out by drawing all of it once more.
            figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
            figure.set_layout_engine(None)
            for name in dict.fromkeys(formats):
                figure.savefig(buffer := io.BytesIO(), format=name, dpi=120, **_SAVING[name])
                files[name] = buffer.getvalue()
        plt.close(figure)
        return files


def of_joint(joint: JointAnalysis) -> Iterator[Picture]:
    def drawing(table: pd.DataFrame, *which: str) -> Callable[[], Figure]:
        seen = table["year"].isin(joint.years_seen)
        table = table.assign(**{name: table[name].where(seen) for name in ("estimate", "lower", "upper")})
        return partial(plot_mortality, table, list(which), 0.05)

    when = "in each year" + (" that had returns." if set(joint.mortality["year"]) - joint.years_seen else ".")
    when += " An open point covers part of a year, and is not scaled up." * bool(joint.mortality["partial"].any())
    if joint.measure == "exploitation":
        yield Picture(
            f"The share of the fish{of_species(joint)} that fishing killed {when}",
            drawing(joint.mortality, "exploitation"),
        )
        return
    yield Picture(
        f"Fishing and natural mortality{of_species(joint)} {when}", drawing(joint.mortality, "fishing", "natural")
    )
    if joint.by_fishery is not None and joint.by_fishery["fishery"].nunique() <= 8:
        yield Picture(f"Fishing mortality{of_species(joint)} by fishery.", drawing(joint.by_fishery, "fishing"))


def of_sensitivity(joint: JointAnalysis) -> Iterator[Picture]:
    if len(trials := joint.sensitivity.dropna()):
        what = "Mean F" if joint.measure == "fishing" else "Exploitation rate"
        caption = f"The estimate{of_species(joint)} when the model is fitted again with one assumption changed."
        yield Picture(caption, partial(plot_sensitivity, trials, joint.headline, what))


def of_attrition(mortality: MortalityAnalysis) -> Picture:
    unmixed = bool(mortality.table["unmixed"].all())
    caption = "F by attrition. Fish released at different ages should agree, once they have mixed."
    return Picture(
        caption + ("" if unmixed else " Years of release are left out."),
        partial(mortality.result.plot, unmixed=unmixed),
    )


def of_recoveries(analysis: RecoveryAnalysis) -> Picture:
    table, which, fit, by = analysis.mortality, ["fishing", "natural"], analysis.fit, analysis.table.kinds
    if table is None:
        frame = fit.model.frame
        rows = frame[~frame.assign(year=frame["year"] // 1).duplicated([*by, "year"])].sort_values([*by, "year"])
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # The last year may have no survival.
            estimates = fit.estimates(rows, method="wald")
        labels = pd.concat([rows[["year", *by]].assign(year=(rows["year"] // 1).astype(int))] * 2, ignore_index=True)
        table = labels.join(estimates[["parameter", "estimate", "lower", "upper"]].reset_index(drop=True))
        table, which = table.assign(partial=False), ["survival", "recovery"]
    is_few = table.groupby(by).ngroups <= 4 if by else True
    table = table if is_few else table[table.groupby(by).ngroup() < 4]
    caption = "The estimates for each year" + ("." if is_few else ", in the first four groups.")
    return Picture(caption, partial(plot_mortality, table, which, 0.05))


def of_seeding(seeding: SeedingAnalysis) -> Picture:
    caption = "The reporting rate of seeded tags. A cage's estimate is scaled up for shedding, and so can pass 100%."
    return Picture(caption, partial(plot_seasons, seeding.rates, seeding.cages, seeding.by))


def of_league(league: TaggerLeague) -> Picture:
    return Picture("The tagger league, best first.", partial(league.fit.plot_league, league.column))


def of_shedding(analysis: ModelAnalysis) -> Iterator[Picture]:
    if (shed := analysis.shed) is None:
        return
    fit, model = analysis.fit, analysis.fit.model
    alone = "Estimates from the counts alone, with no model, are shown with their own 95% intervals."
    if analysis.data.layout.has_return_types:
        alone = (
            "Estimates in bins are from the double-tagged fish, corrected by the fitted reporting and loss at capture."
        )
    yield Picture(f"The share of tags retained. {alone}", fit.plot_retention)
    if model.clocks:
        for name in shed.grid.rows.columns.drop(shed.grid.labels):
            yield Picture(
                f"Retention against {name}, at the mean time at liberty.", partial(fit.plot_retention, x=name)
            )
    elif not shed.grid.rows.shape[1]:
        for name in (name for name in analysis.covariates.numeric[:2] if model.frame[name].notna().all()):
            yield Picture(f"Retention against {name}, which is not in the model.", partial(fit.plot_retention, x=name))
    if any(shed.times.values()) and model.has_hazard and model.shedding.name != "exponential":
        yield Picture("The rate at which the remaining tags are shed, after any immediate loss.", fit.plot_hazard)


def of_residuals(analysis: ModelAnalysis) -> Iterator[Picture]:
    fit, covariates, layout = analysis.fit, analysis.covariates, analysis.data.layout
    against = list(dict.fromkeys([*fit.model.described_columns(), *covariates.numeric, *covariates.factors]))
    against = against[:_MOST_COVARIATES]
    # A table of rewards has a few rows for each of many years, which read better along an axis.
    factors = [] if layout.has_rewards else covariates.factors
    caption = (
        f"Randomised quantile residuals of the model of {analysis.subject}. If it is right, the means lie near zero, "
        "and in the last panel most of the residuals lie within the envelope."
    )
    yield Picture(caption, partial(plot_residuals, fit, "quantile", against, 0, factors, quick=True))
    if layout.has_return_types and against:
        caption = (
            "Cadigan and Brattey's conditional residuals. The first column concerns the reporting of single tags, "
            "and the other two that of double tags and their loss. A rare return always has a large residual, so "
            "look for trends in the means and the smoother."
        )
        columns = None if fit.model.described_columns() else against
        yield Picture(caption, partial(plot_panel, fit, "conditional", columns, 0, None, factors))
