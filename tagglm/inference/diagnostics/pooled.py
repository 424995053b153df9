"""Pearson's statistic for returns that are pooled into cells, when the model was fitted to the single fish."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted
from tagglm.core.likelihoods.structure import PooledCells
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import beside
from tagglm.inference.resampling.refits import Precision, refit
from tagglm.inference.resampling.simulation import draw_counts

_FEWEST_EXPECTED, _MOST_CELLS, _STEP = 5.0, 4000, 1e-4


class PooledPearson(NamedTuple):
    """The `statistic`, with its `mean` and `variance` if the model is right. `joined` adds up the small cells."""

    statistic: float
    mean: float
    variance: float
    joined: sparse.csr_array
    table: pd.DataFrame

    def pvalue(self, scale: float) -> float:
        """Refer the statistic to the multiple of a chi-square that has its mean and variance (Satterthwaite)."""
        multiple = self.variance / (2 * self.mean)
        return float(stats.chi2.sf(self.statistic / scale / multiple, self.mean / multiple))


def _joined(expected: Array, releases: Array) -> sparse.csr_array:
    """Join each cell that expects few returns to its neighbours, in its own release where that has enough."""
    order = np.argsort(releases, kind="stable")
    left = pd.Series(expected[order][::-1]).groupby(releases[order][::-1]).cumsum().to_numpy()[::-1]
    codes, code, held = np.zeros(len(order), dtype=np.intp), 0, 0.0
    for k, cell in enumerate(order):
        if (held >= _FEWEST_EXPECTED and left[k] >= _FEWEST_EXPECTED) or (
            held >= _FEWEST_EXPECTED
            and releases[cell] != releases[order[k - 1]]
            and expected[order[k:]].sum() >= _FEWEST_EXPECTED
        ):
            code, held = code + 1, 0.0
        codes[cell], held = code, held + expected[cell]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _moments(cells: PooledCells, joined: Any, likelihood: Any, point: Array) -> tuple[Array, Array]:
    fish, chances = cells.chances(likelihood, point)
    chances = chances @ joined
    return fish @ chances, np.diag(fish @ chances) - (chances.T @ (chances * fish[:, None])).toarray()


def pooled_pearson(fit: BaseResults, cells: PooledCells) -> PooledPearson:
    """Compute Pearson's statistic. Its distribution allows for the share of each cell that fitting has used up."""
    optimum, likelihood = fit.optimum, fit.optimum.likelihood.conditional

    def expected_at(point: Array) -> Array:
        fish, chances = cells.chances(likelihood, point)
        return fish @ chances

    observed, expected = cells.observed(fit.model.weighted_counts), expected_at(optimum.point)
    joined = _joined(expected, cells.releases)
    if joined.shape[1] > _MOST_CELLS:
        raise DataError(
            f"{quoted(cells.frame)} make {joined.shape[1]:,} cells, and the limit is {_MOST_CELLS:,}. Use fewer."
        )
    covariance = _moments(cells, joined, likelihood, optimum.point)[1]
    sd = np.sqrt(np.diag(covariance))
    for direction in optimum.effects.joint_cov_root(optimum.cov_root).T:
        step = _STEP / max(np.abs(direction).max(), 1e-3)
        slope = (expected_at(optimum.point + step * direction) - expected) @ joined / step
        covariance -= np.outer(slope, slope)
    shares = np.maximum(np.linalg.eigvalsh(covariance / np.outer(sd, sd)), 0.0)
    if shares.sum() < 0.5:
        raise DataError(
            f"The model fits the returns by {quoted(cells.frame)} almost exactly, so they cannot test it. Name finer "
            'cells, as in by=["release_year", "year", "month"], or simplify the formula of capture.'
        )
    table = beside(cells.frame, pd.DataFrame({"observed": observed, "expected": expected}))
    statistic = float(np.sum(((observed - expected) @ joined / sd) ** 2))
    return PooledPearson(statistic, float(shares.sum()), float(2 * shares @ shares), joined, table)


def simulated_pearson(
    fit: BaseResults, cells: PooledCells, joined: sparse.csr_array, rng: np.random.Generator
) -> float:
    """Simulate the programme from a fit, refit it, and compute the statistic. It is NaN if the refit fails."""
    counts = draw_counts(fit, rng)
    likelihood = fit.optimum.likelihood.with_counts(counts)
    best = refit(likelihood, Precision.LOG_LIKELIHOOD, fit.optimum)
    expected, covariance = _moments(cells, joined, likelihood.conditional, likelihood.random.extend(best.theta))
    statistic = np.sum((cells.observed(counts) @ joined - expected) ** 2 / np.maximum(np.diag(covariance), 1e-9))
    return float(statistic) if best.converged else np.nan
