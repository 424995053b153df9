"""The mixed fish whose yearly mortality a programme's fit describes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.data.table import Table
from tagglm.core.parameters.quantities import MortalityRows
from tagglm.core.parameters.values import Values
from tagglm.models.programme.classes import rows_through_time
from tagglm.models.programme.keys import keys_of
from tagglm.models.programme.reports import OF_REPORT

if TYPE_CHECKING:
    from tagglm.models.programme.model import ProgrammeModel

_PARAMETERS = ["capture", "let_go", "release_mortality", "natural"]


def _rates(values: Values) -> list[Any]:
    killed = 1 - values["let_go"] * (1 - values["release_mortality"])
    return [values["capture"], values["capture"] * killed, values["natural"]]


def mortality_rows(model: ProgrammeModel, by: Sequence[Any]) -> MortalityRows:
    """Lay out each kind of fish, from the year of its first release on, by step and fishery."""
    fish, designs, frame = model.study.fish, model.designs, model.frame
    of_releases = [name for name in frame if name not in OF_REPORT]
    for name in by:
        require_choice(name, ["year", "fishery", "age", *of_releases], "column in by=")
    used = {name for design in designs.behind(_PARAMETERS) for name in designs[design].columns} | set(by)
    used |= set(designs.random.columns if designs.random_behind(_PARAMETERS) else ())
    keys = keys_of(model, frame, used)
    stock = Table(keys).groups(list(keys))
    timeline, year = fish.timeline, frame["release_date"].dt.year.to_numpy()
    year_of_step, first_year = timeline.steps["year"].to_numpy(), year.min()
    released = np.zeros((stock.max() + 1, year_of_step[-1] + 1 - first_year))
    np.add.at(released, (stock, year - first_year), 1)
    at_large = released.cumsum(axis=1)[:, year_of_step - first_year, None] > np.zeros(len(fish.fisheries))
    which, step, fishery = np.nonzero(at_large)
    rows = rows_through_time(keys.iloc[first_rows(stock)], which, timeline.steps, step, fish.fisheries, fishery)
    starts = timeline.edges[:-1]
    # A first year that was mostly over before tagging began is too uncertain to go into an average over the years.
    is_wanted = "year" in by or timeline.years(np.array(timeline.first)) < 0.5
    if not is_wanted or not _has_whole_first_year(model, rows, timeline.edges[step + 1] <= timeline.first, used):
        kept, starts = timeline.edges[step + 1] > timeline.first, np.maximum(starts, timeline.first)
        rows, which, step = rows[kept].reset_index(drop=True), which[kept], step[kept]
    length = timeline.years(timeline.edges[1:]) - timeline.years(starts)
    rows, new = rows.assign(**model.looked_up(rows, used)), released[which, year_of_step[step] - first_year]
    return MortalityRows(rows, which, step, length[step], new, _rates, _PARAMETERS)


def _has_whole_first_year(model: ProgrammeModel, rows: Any, early: Array, used: set[Any]) -> bool:
    """Tell whether other years give the rates of the steps before the first release, which are marked `early`."""
    timeline = model.study.fish.timeline
    if timeline.first == timeline.edges[0]:
        return True
    if model.separation.lacks_natural or not timeline.repeats_a_season:
        return False
    if not early.any():
        return True
    try:
        table = Table(rows[early].assign(**model.looked_up(rows[early], used)))
        predictors = model.designs.predictors(table, {}, _PARAMETERS)
    except DataError:  # The effort, or a level of a factor, is unknown for those steps.
        return False
    return not model.likelihood.coordinates.outside_span(predictors).any()
