"""Cadigan and Brattey's (1999) panel of residuals: a column for each outcome, a row for each covariate."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import column_list, name_words
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.plots.drawing import PALETTE, add_legend, label, label_panels, panels
from tagglm.plots.residuals import ResidualMarks

# The paper's covariates, each as the words that a column's name must have one of, in every set.
_WHEN = {"week", "month", "year", "day"}
_PAPERS_COVARIATES = [[{"recapture", "return", "recovery"}, _WHEN], [{"release"}, _WHEN], [{"length"}], [{"gear"}]]
_MOST_LEVELS = 6
_MOST_MEANS = 30


def _named(frame: pd.DataFrame, words: Sequence[set[str]]) -> list[Hashable]:
    return [name for name in frame if all(some & set(name_words(name)) for some in words)][:1]


def _defaults(model: BaseModel, frame: pd.DataFrame, against: Any, by: Hashable) -> tuple[list[Hashable], Hashable]:
    if by is None:
        regions = [name for name in _named(frame, [{"region"}]) if frame[name].notna().all()]
        by = next((name for name in regions if 1 < frame[name].nunique() <= _MOST_LEVELS), None)
    if against is None:
        found = [name for words in _PAPERS_COVARIATES for name in _named(frame, words)]
        usual = [name for name in found if frame[name].dtype.kind not in "mM"]
        described = model.described_columns()
        ordered = [*(name for name in described if name in model.inputs.values()), *usual, *described]
        against = [name for name in dict.fromkeys(ordered) if name != by] or [by]
    return column_list(against), by


def plot_panel(fit: BaseResults, kind: str, against: Any, seed: Any, by: Any, factors: Sequence[Any] = ()) -> Figure:
    """Plot each outcome's residuals against some columns, in a colour for each level of the column `by`."""
    marks = ResidualMarks(fit, kind, seed, factors, [*column_list(against), *column_list(by)])
    against, by = _defaults(fit.model, marks.rows.frame, against, by)
    if None in against or marks.table.empty:
        raise DataError("There are no residuals, or no column to plot them against. Name one with against=.")
    groups = marks.columns.groups([] if by is None else [by])
    if groups.max() >= _MOST_LEVELS:
        raise DataError(f'"{by}" has {groups.max() + 1} levels, and by= can colour {_MOST_LEVELS}. Pool some of them.')
    outcomes = marks.table["outcome"].unique()
    with panels(len(against) * len(outcomes), 2.1, len(outcomes), sharey="col") as (figure, axes):
        for i, ax in enumerate(axes):
            name, outcome = against[i // len(outcomes)], outcomes[i % len(outcomes)]
            table = marks.placed(ax, marks.table[marks.table["outcome"] == outcome], name)
            is_factor = marks.is_factor(name)
            width = 0.7 / (groups.max() + 1) if is_factor else 0.0
            for group, part in table.groupby(groups[table.index]):
                colour = PALETTE[group]
                part = part.assign(x=part["x"] + width * (group - groups.max() / 2))
                marks.points(ax, part, 0.3 * width, colour)
                if not is_factor:
                    marks.smoother(ax, part, color=np.array(colour) * 0.75, linestyle="--")
                means = marks.means(part, len(part) if is_factor else _MOST_MEANS)
                ax.scatter(means["x"], means["residual"], s=45, marker="X", color=colour, edgecolor="0.1", zorder=5)
            if i < len(outcomes):
                ax.set_title(_title(fit.model, kind, outcome))
        label_panels(figure, f"{kind.capitalize()} residual")
        levels = [] if by is None else marks.rows.frame[by].groupby(groups).first()
        keys = {f"{label(by)} {label(v)}": {"color": PALETTE[k], "marker": "o", "ls": ""} for k, v in enumerate(levels)}
        keys |= {"Smoother": {"color": "0.2", "ls": "--"}, "Mean": {"color": "0.2", "marker": "X", "ls": ""}}
        add_legend(figure, 4, marks={name: Line2D([], [], **style) for name, style in keys.items()})  # type: ignore[arg-type]
    return figure


def _title(model: BaseModel, kind: str, outcome: str) -> str:
    contrasts = model.conditional_contrasts() if kind == "conditional" else model.contrasts()
    among = next((piece.among for piece in contrasts if piece.outcome == outcome), None)
    return label(outcome) if among is None else f"{outcome}, among {' + '.join(among)}"
