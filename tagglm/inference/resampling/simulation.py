"""Simulating outcomes from a fit, and fitting them again."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.table import Table
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.core.optimise.newton import NewtonOptions, OptimiseResult
from tagglm.core.optimise.scan import maximise


def require_whole_fish(model: BaseModel) -> None:
    """Raise if a weight is fractional."""
    if model.freq_weights is not None and (fractional := model.freq_weights % 1 != 0).any():
        remedy = "Simulation and the bootstrap draw whole fish."
        Table(model.frame).require(model.weights_column, ~fractional, "a whole number", remedy)


def draw_counts(fit: BaseResults, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
    """Outcomes by rows, for so many fish like those of each of these fitted rows."""
    require_whole_fish(fit.model)
    return fit.optimum.likelihood.draw(fit.optimum.theta, rows, fish, rng)


def repeated_rows(model: BaseModel) -> Array:
    """The position of each row, as many times as its weight says."""
    require_whole_fish(model)
    rows = np.arange(len(model.frame))
    return rows if model.freq_weights is None else rows.repeat(model.freq_weights.astype(int))


def simulate(fit: BaseResults, seed: Any) -> pd.DataFrame:
    """See `TagResults.simulate`."""
    model = fit.model
    rows, frame = repeated_rows(model), model.frame.copy()
    if model.freq_weights is not None:
        frame = frame.iloc[rows].reset_index(drop=True)
        frame[model.weights_column] = 1
    model.write_counts(frame, draw_counts(fit, rows, model.counts.sum(axis=0)[rows], np.random.default_rng(seed)))
    return frame


def can_start_warm(fit: BaseResults) -> bool:
    """Whether other counts will have their peak near this fit's. A curve with several starts may have several peaks."""
    optimum = fit.optimum
    sharp = optimum.likelihood.kink is None and (np.linalg.norm(optimum.cov_root, axis=0) < 0.25).all()
    return optimum.is_regular and (len(optimum.likelihood.starts) == 1 or sharp)


def climb_again(fit: BaseResults, likelihood: Likelihood, start: Array | None = None) -> OptimiseResult:
    """The maximum for other counts: from the fit's own, or a `start` that led from there, if that is safe."""
    warm = [fit.optimum.theta if start is None else start]
    return maximise(likelihood, warm if can_start_warm(fit) else likelihood.starts, NewtonOptions())
