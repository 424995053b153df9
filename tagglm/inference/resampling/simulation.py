"""Simulating outcomes from a fit."""

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.table import Table
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults


def require_whole_fish(model: BaseModel) -> None:
    """Raise if a weight is fractional."""
    if model.freq_weights is not None and (fractional := model.freq_weights % 1 != 0).any():
        remedy = "Simulation and the bootstrap draw whole fish."
        Table(model.frame).require(model.weights_column, ~fractional, "a whole number", remedy)


def draw_counts(fit: BaseResults, rng: np.random.Generator, rows: Array | None = None) -> Array:
    """Simulate counts from a fit, as outcomes by rows: for all its fish, or for one copy of each row in `rows`."""
    model = fit.model
    require_whole_fish(model)
    rows, fish = (np.arange(len(model.frame)), model.fish) if rows is None else (rows, model.counts.sum(axis=0)[rows])
    return fit.optimum.likelihood.draw(fit.optimum.theta, rows, fish, rng)


def repeated_rows(model: BaseModel, repeats: Array | None) -> Array:
    """List the position of each row, as many times as `repeats` says."""
    require_whole_fish(model)
    rows = np.arange(len(model.frame))
    return rows if repeats is None else rows.repeat(repeats.astype(int))


def simulate(fit: BaseResults, seed: Any) -> pd.DataFrame:
    """Copy the fitted table with its outcomes simulated from the fit, for `TagResults.simulate`."""
    model = fit.model
    rows, frame = repeated_rows(model, model.freq_weights), model.frame.copy()
    if model.freq_weights is not None:
        frame = frame.iloc[rows].reset_index(drop=True)
        frame[model.weights_column] = 1
    model.write_counts(frame, draw_counts(fit, np.random.default_rng(seed), rows))
    return frame
