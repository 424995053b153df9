"""Taggers, ranked by how many of their tags are shed."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tagglm.core.data.errors import DataError, quoted
from tagglm.core.data.table import column_list
from tagglm.core.formulas.expressions import reference
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.terms import fit_with_formulas
from tagglm.inference.estimation.estimates import Grid, reference_grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.shedding.hooks import require_retention_curve
from tagglm.plots.bands import group_name, interval_method
from tagglm.plots.drawing import PALETTE, add_legend, draw_rows, label, row_panel, scatter
from tagglm.tables.names import tagger_column


def _comparable_rows(fit: BaseResults, by: list[Hashable]) -> tuple[Grid, str]:
    """Return the groups, with rows that differ in nothing else, and a phrase for where the rest is held."""
    model = fit.model
    full = reference_grid(model, model.quantities()[model.retention_quantity].parameters, by)
    grid, held = reference_grid(model, [], by), {}
    for name in full.rows.columns.drop(by):
        held[name] = pd.Series(full.fish).groupby(full.rows[name], observed=True).sum().idxmax()
    for key, name in model.clocks.items() if model.shedding.parameters else []:
        held[name] = np.average(model.input_values[key], weights=model.fish)
    if model.designs.varies(list(model.designs)):
        fish_with = dict(zip(model.outcomes, model.weighted_counts.sum(axis=1), strict=True))
        # A tag that nobody lost ranks nobody.
        held["tag"] = "B" if fish_with.get("a") and not fish_with.get("b") else "A"

    def phrase(name: Hashable, value: object) -> str:
        shown = label(float(f"{value:.2g}") if isinstance(value, float) and value % 1 else value)
        is_time = name == model.inputs.get("time") and model.time_unit
        return f"{shown} {model.time_unit} at liberty" if is_time else f"{label(name)} {shown}"

    text = ", ".join(phrase(*item) for item in held.items())
    return grid._replace(rows=grid.rows.assign(**held)), f"Adjusted to {text}" if text else ""


def standings(fit: BaseResults, by: list[Hashable], alpha: float) -> tuple[Grid, pd.DataFrame, str]:
    """Return the groups `by`, a table of each one's `level` and share of tags shed, and where the rest is held."""
    grid, held = _comparable_rows(fit, by)
    method = interval_method(fit, len(grid.rows))
    kept = Prediction(fit, grid.rows, fit.model.retention_quantity, method).summary_frame(alpha)
    shed = {"estimate": 1 - kept["estimate"], "lower": 1 - kept["upper"], "upper": 1 - kept["lower"]}
    return grid, pd.DataFrame({"level": grid.rows[by[0]].astype(object)} | shed), held


def _fixed_effects_fit(fit: BaseResults) -> BaseResults | None:
    """Refit with a coefficient for each group in place of its random effect. Return None if that fails."""
    model, random = fit.model, fit.model.designs.random
    term = ":".join(f"C({reference(name)})" for name in random.columns)
    changes = {
        name: f"{model.formulas[name]} + {term}" if name in model.designs else term for name in random.parameters
    }
    fixed = fit_with_formulas(fit, changes | dict.fromkeys(random.sd_names.values(), 0.0))
    return fixed if fixed.converged else None


def plot_league(fit: BaseResults, by: Any, alpha: float) -> Figure:
    """Plot the taggers, or the groups `by`, in order of the share of their tags that are shed."""
    model, random = fit.model, fit.model.designs.random
    require_retention_curve(model)
    model.require_shedding_returns()
    by = column_list(by or random.columns or tagger_column(model.covariates))
    if not by or not set(by) <= set(model.covariates):
        raise DataError(
            f"A league needs by=, a column of the fit's formulas. It has {quoted(model.covariates) or 'none'}."
        )
    grid, table, held = standings(fit, by, alpha)
    rows = grid.rows
    order, shrunken = np.argsort(table["estimate"].to_numpy(), kind="stable"), set(by) == set(random.columns)
    places = np.argsort(order)
    with row_panel([group_name(grid, group) for group in order], "Share of tags shed", 0.26) as (figure, ax):
        name = f"{'Shrunken estimate' if shrunken else 'Estimate'} and {1 - alpha:.0%} interval"
        draw_rows(ax, places, table, PALETTE[0], name)
        if shrunken and (fixed := _fixed_effects_fit(fit)) is not None:
            unshrunken = 1 - Prediction(fixed, rows, model.retention_quantity).predicted
            scatter(ax, unshrunken, places, marker="x", color="0.3", linewidth=1, label="Not shrunken", zorder=3)
        if shrunken and not set(by) & {c for design in model.designs.values() for c in design.columns}:
            mean = 1 - Prediction(fit, rows.drop(columns=by).head(1), model.retention_quantity).predicted.item()
            ax.axvline(mean, color="0.3", linestyle="--", linewidth=1, label="Mean of all")
        ax.set_xlim(left=-0.01 * ax.get_xlim()[1])
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        add_legend(figure, 3, held or None)
    return figure
