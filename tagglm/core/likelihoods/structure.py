"""How the rows of a table depend on one another, which is all that residuals, tests and resampling need to know.

Each likelihood names its structure as `structure_class`, and a model holds the structure of its rows as `structure`.
Counts and probabilities are arrays of outcomes by the table's rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse, special

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import is_within
from tagglm.core.data.errors import DataError
from tagglm.core.parameters.quantities import Contrast
from tagglm.core.predictors.linear import Predictors

if TYPE_CHECKING:
    from tagglm.core.likelihoods.base import Likelihood

#: The input with which a model numbers each row's independent unit, such as its release group.
UNIT = "tagglm unit"


class ResidualPiece(NamedTuple):
    """A binomial that has a residual in each row: the fish `observed` with an outcome among a number of `fish`."""

    outcome: str
    observed: Array
    fish: Array
    log_odds: Array


class PearsonStatistic(NamedTuple):
    """Pearson's statistic, with the totals that it compares. `free` counts the independent totals before fitting."""

    statistic: float
    df: float
    free: int
    observed: Array
    expected: Array


class PooledCells(Protocol):
    """Cells in which the returns of many fish are counted together. Each row of `frame` labels one.

    `fish` counts the fish that could have been returned in each, and `releases` numbers the cells that share fish.
    """

    frame: pd.DataFrame
    fish: Array
    releases: Array

    def observed(self, counts: Any) -> Array:
        """Count the returns in each cell."""

    def chances(self, likelihood: Likelihood, point: Array) -> tuple[Array, sparse.csr_array]:
        """Give the size of each set of like fish, and each set's probability of a return in each cell."""


class RowStructure:
    """Rows that are independent of one another. `units` numbers each row's independent unit: here, the row itself."""

    #: Whether each row is one cell of a table of counts, and so is checked as it stands and never pooled in bins.
    rows_are_cells = False

    def __init__(self, inputs: Mapping[str, Array], size: int) -> None:
        self.inputs = inputs
        self.units = inputs[UNIT].astype(np.intp) if UNIT in inputs else np.arange(size)

    def describe(self, by: Sequence[Any]) -> str:
        """Count the units for a summary, and name the columns that tell them apart."""
        return f"{self.units.max() + 1:,}" + (f", by {', '.join(map(str, by))}" if by else "")

    def holds_whole_units(self, groups: Array, rows: Any = slice(None)) -> bool:
        """Tell whether, among some rows, every independent unit lies within one group."""
        return is_within(self.units[rows], groups[rows])

    def split_weights(self, counts: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """Give the counts that a row's residuals describe, and the number of times that the row is repeated."""
        return counts if weights is None else counts * (weights > 0), weights

    def response(self, counts: Array) -> Array:
        """Give what statsmodels keeps as `endog`, which has a row for each of the table's rows."""
        return counts.T

    def fish(self, counts: Array) -> Array:
        """Count the fish that each row has information from."""
        return counts.sum(axis=0)

    def trials(self, counts: Array) -> Array:
        """Count the fish that each row's probabilities multiply to give its expected counts."""
        return counts.sum(axis=0)

    def saturated_llf(self, counts: Array) -> float:
        """Compute the log-likelihood of the model that fits every count exactly."""
        return float(special.xlogy(counts, counts / np.maximum(self.trials(counts), 1e-300)).sum())

    def expected_in_bins(self, bins: Array, counts: Array, probabilities: Array) -> Array:
        """Total the expected counts in each of the cells by which a test of bins compares the rows."""
        return np.array([np.bincount(bins, expected) for expected in probabilities * self.trials(counts)])

    def residual_pieces(
        self, counts: Array, log_probabilities: Array, kind: str, outcomes: Sequence[str], contrasts: Sequence[Contrast]
    ) -> Iterator[ResidualPiece]:
        """Split the counts into the binomials that residuals of this kind describe: one for each contrast."""
        for outcome, among in contrasts:
            first, others = outcomes.index(outcome), [outcomes.index(name) for name in among if name != outcome]
            log_odds = log_probabilities[first] - reduce(np.logaddexp, log_probabilities[others])
            yield ResidualPiece(outcome, counts[first], counts[first] + counts[others].sum(axis=0), log_odds)

    def check_dispersion_groups(self, groups: Array | None, counts: Array, fish: Array) -> None:
        """Raise unless the groups, or without them the rows with these unweighted counts, can show overdispersion."""
        # A weighted row repeats one outcome, so only its own fish make it a group.
        sizes = counts.sum(axis=0) * (fish > 0) if groups is None else np.bincount(groups, fish)
        if np.median(sizes[sizes > 0]) <= 1:
            raise DataError(
                "Most of these groups hold one fish, which says nothing of dispersion. "
                'Name groups of fish that may be alike, as in dispersion(by="cage").'
            )

    def pearson(
        self, likelihood: Likelihood, point: Array, cov_root: Array, counts: Array, groups: Array
    ) -> PearsonStatistic:
        """Compute Pearson's statistic for each outcome's total in each group, at coefficients with this covariance.

        The degrees of freedom are the statistic's expectation: the independent totals, less the share of each
        coefficient that fitting them uses up. That is the familiar whole number if covariates are constant
        within groups.
        """
        p, fish = np.exp(likelihood.row_log_probabilities(point)), self.fish(counts)
        fitted, count = fish * p, groups.max() + 1

        def totals(values: Array) -> Array:
            return np.array([np.bincount(groups, row, count) for row in values]).T

        variance = np.stack([totals(-fitted * p[k]) for k in range(len(p))], axis=1)
        variance += totals(fitted)[:, :, None] * np.eye(len(p))
        eigenvalues, directions = np.linalg.eigh(variance)
        varies = eigenvalues > 1e-10 * np.bincount(groups, fish, count)[:, None] + 1e-300
        whiten = directions * np.where(varies, np.where(varies, eigenvalues, 1.0) ** -0.5, 0.0)[:, None, :]
        statistic = np.sum(np.einsum("gk,gkj->gj", totals(counts - fitted), whiten) ** 2)

        one_outcome = np.eye(len(p))[:, :, None]
        slopes = [likelihood.group_scores(point, fitted * mask, groups) @ cov_root for mask in one_outcome]
        df = varies.sum() - np.sum(np.einsum("kgc,gkj->gjc", slopes, whiten) ** 2)
        observed, expected = totals(counts), totals(fitted)
        cells = expected > 1e-10 * expected.sum(axis=1, keepdims=True)
        return PearsonStatistic(float(statistic), float(df), int(varies.sum()), observed[cells], expected[cells])


class CellStructure(RowStructure):
    """Rows that are the cells of larger multinomials, so that a row's probability depends on its unit's other rows."""

    rows_are_cells = True

    def split_weights(self, counts: Array, weights: Array | None) -> tuple[Array, None]:
        # A cell cannot be repeated apart from its unit, so a weight multiplies its counts.
        return counts if weights is None else counts * weights, None

    def rows_depending_on(self, rows: Array) -> Array:
        """Extend a mask to every row whose probability depends on a row in the mask."""
        raise NotImplementedError

    def cell_log_odds(self, predictors: Predictors, log_weights: Any, width: int) -> tuple[Array, Array]:
        """Give the log-odds of each merged row within its unit, and the gradient in `width` coefficients."""
        raise NotImplementedError
