"""Residuals of the binomial pieces into which a likelihood's structure splits its rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.data.table import column_list
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.structure import PooledCells, ResidualPiece
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.jet import NEVER, TINY
from tagglm.inference.estimation.estimates import beside
from tagglm.inference.resampling.simulation import draw_counts

# A pooled cell that is named by a measurement, such as length, is one of this many bins.
_BINS = 10


class FittedProbabilities(NamedTuple):
    """The log-probabilities of some rows, as outcomes by rows, and the correlation within each row."""

    logs: Array
    correlations: Array


class ResidualRows:
    """The rows that residuals describe, which for most models are the fitted rows.

    `frame` has their covariates, of which `columns` are listed and plotted. `counts` are outcomes by rows, and
    `repeats` says how many times each row occurred, if any did more than once.
    """

    #: Whether the rows are cells that pool many fitted rows.
    are_pooled = False

    def __init__(self, model: BaseModel) -> None:
        self.model, self.frame, self.columns = model, model.frame, model.described_columns()
        self.counts, self.repeats = model.row_counts, model.repeats

    def fitted(self, likelihood: Likelihood, theta: Array, rows: Any = slice(None)) -> FittedProbabilities:
        logs = likelihood.row_log_probabilities(theta)
        return FittedProbabilities(logs[:, rows], likelihood.correlations(theta)[rows])

    def pieces(self, counts: Array, logs: Array, kind: str) -> Iterator[ResidualPiece]:
        model = self.model
        contrasts = model.conditional_contrasts() if kind == "conditional" else model.contrasts()
        return model.structure.residual_pieces(counts, logs, kind, list(model.outcomes), contrasts)

    def simulated(self, fit: BaseResults, rng: np.random.Generator, rows: Array) -> tuple[Array, Any]:
        """Simulate one copy of each of some rows. Return their counts, and the counts of the fitted rows."""
        counts = draw_counts(fit, rng, rows)
        return counts, np.array([np.bincount(rows, outcome, len(self.frame)) for outcome in counts])


class PooledRows(ResidualRows):
    """Cells of returns. Each is a binomial among the fish that could have been returned in it."""

    are_pooled = True

    def __init__(self, model: BaseModel, cells: PooledCells) -> None:
        self.model, self.frame, self.columns, self._cells = model, cells.frame, list(cells.frame), cells
        self.counts, self.repeats = self._in_cells(model.weighted_counts), None

    def _in_cells(self, counts: Any) -> Array:
        returned = self._cells.observed(counts)
        return np.array([returned, self._cells.fish - returned])

    def fitted(self, likelihood: Likelihood, theta: Array, rows: Any = slice(None)) -> FittedProbabilities:
        fish, chances = self._cells.chances(likelihood.conditional, likelihood.random.extend(theta))
        share = (fish @ chances / self._cells.fish)[rows]
        return FittedProbabilities(np.log(np.array([share, 1 - share]) + TINY), 0 * share)

    def pieces(self, counts: Array, logs: Array, kind: str) -> Iterator[ResidualPiece]:
        yield ResidualPiece("returned", counts[0], counts.sum(axis=0), logs[0] - logs[1])

    def simulated(self, fit: BaseResults, rng: np.random.Generator, rows: Array) -> tuple[Array, Any]:
        counts = draw_counts(fit, rng)
        return self._in_cells(counts), counts


def residual_rows(model: BaseModel, by: Any = None) -> ResidualRows:
    """Give a model's own rows; or if it pools them, its cells by the columns `by` or by its usual ones."""
    cells = model.pooled_cells(list(dict.fromkeys(column_list(by) or model.described_columns())), _BINS)
    return ResidualRows(model) if cells is None else PooledRows(model, cells)


def residuals(fit: BaseResults, kind: str, seed: Any, by: Any = None) -> pd.DataFrame:
    """Tabulate a fit's residuals beside the covariates of their rows, for `TagResults.residuals`."""
    model, rows = fit.model, residual_rows(fit.model, by)
    if by is not None and not rows.are_pooled:
        raise DataError(f"{type(model).__name__} has a residual for each row. Leave out by=, and group the table.")
    table, weights = residuals_by_position(fit, kind, seed, rows), column_list(model.weights_column)
    described = rows.frame[list(dict.fromkeys([*rows.columns, *weights]))].iloc[table.index]
    return beside(described, table).set_axis(described.index)


def require_whole_counts(rows: ResidualRows, kind: str) -> None:
    """Raise if quantile residuals are asked of fractions of fish."""
    if kind == "quantile" and (rows.counts % 1).any():
        raise DataError(
            'Quantile residuals need whole fish, and some releases or freq_weights are fractional. Use kind="deviance".'
        )


def residuals_by_position(fit: BaseResults, kind: str, seed: Any, rows: ResidualRows) -> pd.DataFrame:
    """Tabulate a fit's residuals without covariates, indexed by the position of their row."""
    require_whole_counts(rows, kind)
    fitted = rows.fitted(fit.optimum.likelihood, fit.optimum.theta)
    return residuals_of(rows, rows.counts, fitted, kind, np.random.default_rng(seed))


def residuals_of(
    source: ResidualRows, counts: Array, fitted: FittedProbabilities, kind: str, rng: np.random.Generator
) -> pd.DataFrame:
    """The residuals of any counts, as outcomes by rows, from any fitted values."""
    return pd.concat(
        pd.DataFrame(columns, rows) for rows, columns in residual_pieces(source, counts, fitted, kind, rng)
    )


def residual_pieces(
    source: ResidualRows, counts: Array, fitted: FittedProbabilities, kind: str, rng: np.random.Generator
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """For each binomial piece, the positions of the rows that have it, and their columns of `residuals_of`."""
    require_choice(kind, ["pearson", "deviance", "quantile", "conditional"], "kind of residual")
    for piece in source.pieces(counts, fitted.logs, kind):
        # Where a type of tag was never released, its piece is certain and has no residual.
        rows = np.flatnonzero((piece.fish > 0) & (np.abs(piece.log_odds) < -NEVER / 2))
        observed, fish = piece.observed[rows], piece.fish[rows]
        p, q = special.expit(piece.log_odds[rows]), special.expit(-piece.log_odds[rows])
        correlation = fitted.correlations[rows]
        if kind == "quantile":
            residual = _quantile(observed, fish, p, correlation, rng)
        else:
            residual = _plain(kind, observed, fish, p, q) / np.sqrt(1 + (fish - 1) * correlation)
        columns = {"fish": fish, "observed": observed, "expected": fish * p, "residual": residual}
        yield rows, {"outcome": piece.outcome, **columns}


def _plain(kind: str, observed: Array, fish: Array, p: Array, q: Array) -> Array:
    excess = observed * q - (fish - observed) * p
    if kind != "deviance":
        return np.divide(excess, np.sqrt(fish * p * q), out=np.zeros(len(p)), where=excess != 0)
    deviance = 2 * (special.rel_entr(observed, fish * p) + special.rel_entr(fish - observed, fish * q))
    return np.sign(excess) * np.sqrt(np.maximum(deviance, 0))


def _quantile(observed: Array, fish: Array, p: Array, correlation: Array, rng: np.random.Generator) -> Array:
    """Dunn and Smyth's randomised residual, from whichever tail keeps its digits."""
    share = rng.uniform(size=len(p))
    # A row of one fish needs no distribution function, and most rows of a large table are such.
    equal, less, more = np.where(observed == 1, p, 1 - p), (1 - p) * (observed == 1), p * (observed == 0)
    if (rows := fish != 1).any():
        law = stats.binom(fish[rows], p[rows])
        if correlation.max() > 1e-8:
            size = 1 / np.clip(correlation[rows], 1e-8, 1 - 1e-12) - 1
            law = stats.betabinom(fish[rows], size * p[rows] + TINY, size * (1 - p[rows]) + TINY)
        count = observed[rows]
        equal[rows], less[rows], more[rows] = law.pmf(count), law.cdf(count - 1), law.sf(count)
    below, above = less + share * equal, more + (1 - share) * equal
    return special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)
