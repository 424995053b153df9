"""Simulating from a fit, and the bootstrap of its fish."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import joblib
import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.core.errors import warn
from tagglm.core.jet import Array
from tagglm.core.likelihood import Likelihood
from tagglm.core.model import TagModel
from tagglm.core.newton import Climb, Settings
from tagglm.core.optimum import Optimum
from tagglm.core.results import BaseResults, check_alpha
from tagglm.core.scan import maximise
from tagglm.core.table import Table

T = TypeVar("T")


def require_replicates(n: Any) -> int:
    """The number, checked."""
    if not isinstance(n, int | np.integer) or n < 1:
        raise ValueError(f"The number of replicates must be a whole number of 1 or more, not {n!r}.")
    return int(n)


def replicate(task: Callable[[np.random.Generator], T], n: int, seed: Any, n_jobs: int) -> list[T]:
    """Run a task n times, each with a random stream of its own, so that `n_jobs` cannot change the answer."""
    streams = np.random.default_rng(seed).spawn(require_replicates(n))
    size = -(-n // joblib.effective_n_jobs(n_jobs))
    batches = (joblib.delayed(_run)(task, streams[start : start + size]) for start in range(0, n, size))
    return [result for batch in joblib.Parallel(n_jobs)(batches) for result in batch]


def _run(task: Callable[[np.random.Generator], T], streams: Sequence[np.random.Generator]) -> list[T]:
    return [task(stream) for stream in streams]


def _require_whole_fish(model: TagModel) -> None:
    if model.freq_weights is not None and (fractional := model.freq_weights % 1 != 0).any():
        remedy = "Simulation and the bootstrap draw whole fish."
        Table(model.frame).require(model.weights_column, ~fractional, "a whole number", remedy)


def draw_counts(fit: BaseResults, rows: Array, fish: Array, rng: np.random.Generator) -> Array:
    """Outcomes by rows, for so many fish like those of each of these fitted rows."""
    _require_whole_fish(fit.model)
    return fit.optimum.likelihood.draw(fit.optimum.theta, rows, fish, rng)


def repeated_rows(model: TagModel) -> Array:
    """The position of each row, as many times as its weight says."""
    _require_whole_fish(model)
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


def percentile_limits(draws: Array, alpha: float) -> Array:
    """The lower and upper limits of each column. NaN is left out, and an infinity is not."""
    ordered, count = np.sort(draws.T, axis=1), np.sum(~np.isnan(draws), axis=0)
    outer = np.maximum(((count + 1) * alpha / 2 + 1e-9).astype(np.intp), 1)
    return ordered[np.arange(len(ordered)), [outer - 1, count - outer]]


class Bootstrap:
    """Refits to fish drawn with replacement.

    Attributes
    ----------
    params : DataFrame
        A row for each refit. As in a fit, a coefficient at a boundary is a large finite number, and one that
        the refit could not estimate is NaN. The row of a refit that failed is NaN.
    at_boundary : DataFrame
        Which entries of `params` are at a boundary.
    n_failed : int
        The refits that did not converge.
    """

    def __init__(self, params: pd.DataFrame, at_boundary: pd.DataFrame, n_failed: int) -> None:
        self.params = params
        self.at_boundary = at_boundary
        self.n_failed = n_failed

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient; infinite if any refit put it at a boundary."""
        return self.params.std().mask(self.at_boundary.any(), np.inf)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals. A limit that falls among refits at a boundary is infinite."""
        check_alpha(alpha)
        draws = self.params.mask(self.at_boundary, np.copysign(np.inf, self.params))
        return pd.DataFrame(percentile_limits(draws.to_numpy(), alpha).T, self.params.columns)

    def __repr__(self) -> str:
        return f"<Bootstrap of {len(self.params)} refits, {self.n_failed} failed>"


def bootstrap(fit: BaseResults, n: int, seed: Any, n_jobs: int) -> Bootstrap:
    """See `TagResults.bootstrap`."""
    _require_whole_fish(fit.model)
    if fit.scale != 1 or fit.cov_type == "cluster":
        warn("bootstrap() draws single fish, so unlike this fit it allows for no clusters or overdispersion.")
    betas, boundaries, converged = zip(*replicate(partial(_refit, fit), n, seed, n_jobs), strict=True)
    names = fit.params.index
    result = Bootstrap(
        pd.DataFrame(betas, columns=names), pd.DataFrame(boundaries, columns=names), converged.count(False)
    )
    if result.n_failed:
        warn(
            f"{result.n_failed} of {n} bootstrap refits did not converge. Their rows are NaN.",
            ConvergenceWarning,
        )
    short = int(result.params.loc[list(converged), fit.params.notna()].isna().any(axis=1).sum())
    if short:
        warn(f"{short} of {n} bootstrap refits drew too few fish to estimate every coefficient. Those entries are NaN.")
    return result


def _resampled(fit: BaseResults, rng: np.random.Generator) -> Likelihood:
    model, counts = fit.model, fit.model.weighted_counts
    if model.fixed_totals or model.designs.grouping is not None:  # Drawing fish would lose the design's own groups.
        drawn = draw_counts(fit, np.arange(len(model.frame)), model.fish, rng)
        return model.with_inherited_errors(rng).with_counts(drawn)
    cells, drawn = np.flatnonzero(counts), np.zeros(counts.size)
    drawn[cells] = rng.multinomial(int(counts.sum()), counts.ravel()[cells] / counts.sum())
    return fit.optimum.likelihood.with_counts(drawn.reshape(counts.shape))


def climb_again(fit: BaseResults, likelihood: Likelihood) -> Climb:
    """The maximum for other counts, from the fit's own where that is a safe start."""
    warm = fit.optimum.is_regular and len(likelihood.starts) == 1
    return maximise(likelihood, [fit.optimum.theta] if warm else likelihood.starts, Settings())


def _refit(fit: BaseResults, rng: np.random.Generator) -> tuple[Array, Array, bool]:
    likelihood = _resampled(fit, rng)
    best = climb_again(fit, likelihood)
    if not best.converged:
        return np.full(len(fit.params), np.nan), np.zeros(len(fit.params), dtype=bool), False
    return *Optimum(likelihood, best.theta, best.at).coefficients(), True
