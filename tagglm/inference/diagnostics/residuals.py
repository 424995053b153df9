"""Residuals of the binomial pieces into which a likelihood's structure splits its rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.jet import NEVER, TINY
from tagglm.inference.estimation.estimates import beside


class FittedProbabilities(NamedTuple):
    """The log-probabilities of some rows, as outcomes by rows, and the correlation within each row."""

    logs: Array
    correlations: Array


def fitted_rows(likelihood: Likelihood, theta: Array, rows: Any = slice(None)) -> FittedProbabilities:
    return FittedProbabilities(likelihood.row_log_probabilities(theta)[:, rows], likelihood.correlations(theta)[rows])


def residuals(fit: BaseResults, kind: str, seed: Any) -> pd.DataFrame:
    """Tabulate a fit's residuals beside the covariates of their rows, for `TagResults.residuals`."""
    model, table = fit.model, residuals_by_position(fit, kind, seed)
    weights = [] if model.weights_column is None else [model.weights_column]
    described = model.frame[list(dict.fromkeys([*model.described_columns(), *weights]))].iloc[table.index]
    return beside(described, table).set_axis(described.index)


def residuals_by_position(fit: BaseResults, kind: str, seed: Any) -> pd.DataFrame:
    """Tabulate a fit's residuals without covariates, indexed by the position of their row."""
    model, fitted = fit.model, fitted_rows(fit.optimum.likelihood, fit.optimum.theta)
    if kind == "quantile" and (model.row_counts % 1).any():
        raise DataError('Quantile residuals need whole fish, and freq_weights are fractional. Use kind="deviance".')
    return residuals_of(model, model.row_counts, fitted, kind, np.random.default_rng(seed))


def residuals_of(
    model: BaseModel, counts: Array, fitted: FittedProbabilities, kind: str, rng: np.random.Generator
) -> pd.DataFrame:
    """The residuals of any counts, as outcomes by rows, from any fitted values."""
    return pd.concat(pd.DataFrame(columns, rows) for rows, columns in residual_pieces(model, counts, fitted, kind, rng))


def residual_pieces(
    model: BaseModel, counts: Array, fitted: FittedProbabilities, kind: str, rng: np.random.Generator
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """For each binomial piece, the positions of the rows that have it, and their columns of `residuals_of`."""
    require_choice(kind, ["pearson", "deviance", "quantile", "conditional"], "kind of residual")
    contrasts = model.conditional_contrasts() if kind == "conditional" else model.contrasts()
    for piece in model.structure.residual_pieces(counts, fitted.logs, kind, list(model.outcomes), contrasts):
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
