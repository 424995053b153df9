"""The share of tags shed at round times, for a report's table and sentences."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.inference.estimation.estimates import beside, reference_grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.report.numbers import complement
from tagglm.results.fit import TagResults


class TagsShed:
    """The share of tags shed by some round times, for each group of fish.

    `times` has the round times of each column of time, and `table` the share shed by each, with other times at 0.
    """

    def __init__(self, fit: TagResults, method: str) -> None:
        model = fit.model
        self.grid = reference_grid(model, model.quantities()[model.retention_quantity].parameters)
        clocks = model.clocks if model.shedding.parameters else {}
        self.times = {name: _round_times(model.input_values[key], model.fish) for key, name in clocks.items()}
        moments = [dict.fromkeys(self.times, 0.0) | {name: t} for name, times in self.times.items() for t in times]
        count = len(moments) or 1
        rows = self.grid.rows.loc[self.grid.rows.index.repeat(count)].reset_index(drop=True)
        for name in self.times:
            rows[name] = [moment[name] for moment in moments] * len(self.grid.rows) if moments else 0.0
        method = "profile" if method == "profile" and len(rows) <= 60 else "delta"
        retention = Prediction(fit, rows, model.retention_quantity, method).summary_frame()
        shed = pd.DataFrame(complement(retention) | {"fish": self.grid.fish.repeat(count)[retention.index]})
        self.table: pd.DataFrame = beside(rows.loc[retention.index], shed)


def _round_times(times: Array, fish: Array) -> list[float]:
    """Return round times within the data, near the median, the upper decile and the longest."""
    order = np.argsort(times)
    order = order[times[order] > 0]
    if not fish[order].any():
        return []
    share = np.cumsum(fish[order]) / fish[order].sum()
    return sorted({_round_down(time) for time in times[order][np.searchsorted(share, [0.5, 0.9, 1 - 1e-9])]})


def _round_down(value: float) -> float:
    """Round down to 1, 2, 3 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(f"{max(step for step in (1, 2, 3, 5) if step * power <= value * (1 + 1e-9)) * power:.6g}")
