"""Missing values that do not matter, because the parameter that would use them is in no probability of their row.

The winter after a study's last returns is one, and so is the cage of a fish that never reached a farm.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel


def filled(frame: pd.DataFrame, cells: dict[Any, Array]) -> pd.DataFrame:
    """Put a usual value of its column in each of some missing cells: the median, or the commonest label."""
    table, columns = Table(frame), {}
    for name, rows in cells.items():
        present = frame[name][~table.missing(name)]
        usual = (
            present.sort_values().iloc[len(present) // 2] if table.is_numeric(name) else present.value_counts().index[0]
        )
        columns[name] = frame[name].mask(rows, usual)
    return frame.assign(**columns)


def emptied(frame: pd.DataFrame, positions: dict[Any, Array]) -> pd.DataFrame:
    """Take the usual values out again, so that nothing else can mistake them for data."""
    places = np.arange(len(frame))
    return frame.assign(**{name: frame[name].mask(np.isin(places, rows)) for name, rows in positions.items()})


def idle_cells(
    frame: pd.DataFrame, columns: Sequence[Any], build: Callable[[pd.DataFrame], BaseModel]
) -> dict[Any, Array]:
    """Mark, in each of some columns, the missing values that the likelihood does not depend on.

    A trial model is built with all of them filled in. Those of rows that tell it nothing about any parameter whose
    formula has the column are idle.
    """
    table = Table(frame)
    gaps = {name: rows for name in columns if name in frame and (rows := table.missing(name)).any() and not rows.all()}
    if not gaps:
        return {}
    try:
        trial = build(filled(frame, gaps))
    except DataError:  # The real model will say what is wrong.
        return {}
    likelihood, positions = trial.likelihood.conditional, trial.positions
    point = trial.likelihood.random.extend(trial.likelihood.centre)
    informs = likelihood.information_by_row(point)[:, likelihood.predictors.inverse[: len(positions)]] > 1e-100
    idle = {}
    for name, rows in gaps.items():
        users = [parameter for parameter, design in trial.designs.items() if name in design.columns]
        matters = np.ones(len(frame), dtype=bool)
        matters[positions] = informs[[k for user in users for k in likelihood.predictors.slots_of(user)]].any(axis=0)
        if users and (rows & ~matters).any():
            idle[name] = rows & ~matters
    return idle
