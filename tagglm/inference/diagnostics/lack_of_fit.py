"""Testing a model against one that is free in bins of time, or in every row."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import cut_points
from tagglm.core.data.errors import DataError, require_choice, rows_phrase, warn
from tagglm.core.data.table import Table, column_list
from tagglm.core.likelihoods.structure import PooledCells
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.likelihood_ratio import (
    METHODS,
    TestResult,
    lr_test,
    require_likelihood_covariance,
    simulated_pvalue,
    unchecked_lr_test,
)
from tagglm.inference.comparison.nesting import require_converged
from tagglm.inference.comparison.terms import fit_with_formulas
from tagglm.inference.diagnostics.dispersion import pearson_cells
from tagglm.inference.diagnostics.pooled import pooled_pearson, simulated_pearson
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.resampling.refits import Precision, refit
from tagglm.inference.resampling.simulation import draw_counts

_BIN = "tagglm_bin"
# Where a bin expects so few of an outcome, chi-square rejects too often. Its narrow rejections are then simulated.
_FEW = 10
_MARGINAL = (0.01, 0.05)
_CONFIRMING = 199
_MOST_SIMULATED = 20_000
_USUAL_BINS = 15
_FOR_CUTS = "For the values that divide the bins, use cuts=."


class _UntestableError(DataError):
    """This number of bins gives no test, though another number may."""


def lack_of_fit(
    fit: BaseResults, bins: int | Iterable[int], by: Any, cuts: Any, **options: Any
) -> TestResult | pd.DataFrame:
    """Test a fit against bins of time or of another column, or against every row, for `TagResults.lack_of_fit`."""
    model = fit.model
    require_converged(fit, "The model")
    require_likelihood_covariance(fit)
    counts = list(bins) if isinstance(bins, Iterable) else [bins]
    if not counts or not all(isinstance(count, int | np.integer) and count >= 2 for count in counts):
        raise ValueError(
            f"bins must be a whole number of 2 or more, or several as in range(3, 16), not {bins!r}. {_FOR_CUTS}"
        )
    if (cells := model.pooled_cells(column_list(by) or model.described_columns(), counts[0])) is not None:
        if cuts is not None:
            raise DataError("This model takes no cuts=. Make the bins a column of the releases, and name it in by=.")
        return _against_cells(fit, cells, **options)
    if by is None and "time" not in model.input_values:
        if model.structure.rows_are_cells and not isinstance(bins, Iterable) and model.designs.grouping is None:
            return _against_every_row(fit, **options)
        raise DataError(
            "lack_of_fit bins the time at liberty, and this model has none. Bin another numeric column with "
            'by="length", or check groups with dispersion(by=...).'
        )
    values = model.input_values["time"] if by is None else Table(model.frame).numbers(by)
    name = model.inputs.get("time", "time at liberty") if by is None else by
    if (kink := model.likelihood.kink) is not None:  # Bins and a free change point would describe the same thing.
        fit = fit_with_formulas(fit, {kink.name: model.likelihood.kink_at(fit.optimum.theta)})
    if cuts is not None or not isinstance(bins, Iterable):
        return _binned(fit, values, name, bins if cuts is None else cut_points(cuts, values), options)
    if not isinstance(bins, range) and max(counts) > _USUAL_BINS and values.min() <= max(counts) <= 1.5 * values.max():
        warn(f"bins={bins!r} is read as {len(counts)} numbers of bins, each with its own test. {_FOR_CUTS}")
    rows = []
    for count in counts:
        try:
            test = _binned(fit, values, name, count, options)
        except _UntestableError as error:
            warn(f"There is no test with {count} bins, and its row is NaN. {error}")
            test = TestResult(np.nan, 0, np.nan, "")
        estimates = () if test.table is None else tuple(test.table[model.binned_parameter()])
        rows.append((count, test.statistic, test.df, test.pvalue, test.method, estimates))
    return pd.DataFrame(rows, columns=["bins", "statistic", "df", "pvalue", "method", "estimates"])


def _binned(fit: BaseResults, values: Array, by: Any, bins: Any, options: dict[str, Any]) -> TestResult:
    model, name = fit.model, fit.model.binned_parameter()
    occupied = (model.fish > 0) & model.designs.scopes.get(name, True)
    ends = values[occupied].min(), values[occupied].max()
    edges = np.array([ends[0], *bins, ends[1]]) if np.ndim(bins) else np.linspace(*ends, bins + 1)
    bins = len(edges) - 1
    # A value on an edge belongs to the lower bin, whatever the rounding of its unit.
    codes = np.searchsorted(edges[1:-1] + 1e-9 * (edges[-1] - edges[0]), values)
    fish = np.bincount(codes[occupied], model.weighted_counts.sum(axis=0)[occupied], bins)
    right = f"{model.formulas[name]} + C({_BIN})" if name in model.designs else f"C({_BIN})"
    # The fullest bin is the reference level, as the one least likely to have a rate of zero.
    binned = fit_with_formulas(fit, {name: right}, **{_BIN: np.argsort(np.argsort(-fish, kind="stable"))[codes]})
    if not binned.converged:
        raise _UntestableError(
            f"The model with {bins} bins did not converge, since a bin has too few fish. Use fewer bins."
        )
    if binned.optimum.df <= fit.optimum.df and binned.optimum.objective < fit.optimum.objective + 1e-6:
        raise _UntestableError(
            f'Bins of "{by}" add nothing to this model, so its fit cannot be tested: the '
            f"{rows_phrase(model.frame.index[occupied])} have too few distinct values, or the model is at a boundary."
        )
    # Where a curve has several rates and the bins multiply them all, the rate of a bin is its mean hazard.
    # That varies between bins under the model too, so the model's own goes beside it.
    which = "mean_hazard" if name in binned.model.designs.scaled else name
    weights = np.bincount(codes[occupied], model.fish[occupied], bins)

    def means(source: BaseResults) -> Array:
        estimate = Prediction(source, None, which).predicted.reshape(len(codes), -1).mean(axis=1)
        totals = np.bincount(codes[occupied], model.fish[occupied] * estimate[occupied], bins)
        return totals / np.where(weights, weights, np.nan)

    table = pd.DataFrame({"from": edges[:-1], "to": edges[1:], "fish": fish, name: means(binned)})
    table = table if which == name else table.assign(fitted=means(fit))
    test = unchecked_lr_test(fit, binned, **options)
    marginal = test.method == "chi-square" and _MARGINAL[0] < test.pvalue <= _MARGINAL[1]
    if marginal and options.get("method", "auto") == "auto" and _is_sparse(fit, codes):
        test = lr_test(fit, binned, **{"n": _CONFIRMING, **options, "method": "bootstrap"})
    return replace(test, table=table)


def _is_sparse(fit: BaseResults, codes: Array) -> bool:
    """Whether some bin expects few fish of some outcome, in a table of whole fish that can be simulated."""
    model, likelihood = fit.model, fit.optimum.likelihood
    if fit.scale != 1 or (model.weighted_counts % 1).any() or likelihood.predictors.size > _MOST_SIMULATED:
        return False
    if model.designs.grouping is not None:  # So many refits with random effects would take minutes.
        return False
    probabilities = np.exp(likelihood.row_log_probabilities(fit.optimum.theta))
    expected = model.structure.expected_in_bins(codes, model.weighted_counts, probabilities)
    return bool(((expected > 1e-6) & (expected < _FEW)).any())


def _against_cells(
    fit: BaseResults, cells: PooledCells, method: str = "auto", n: int = 199, seed: Any = 0, n_jobs: int = 1
) -> TestResult:
    """Test the returns in pooled cells by Pearson's statistic."""
    require_choice(method, METHODS, "method")
    pearson = pooled_pearson(fit, cells)
    statistic, pvalue, how = pearson.statistic / fit.scale, pearson.pvalue(fit.scale), "scaled chi-square"
    if method == "bootstrap":
        task = partial(simulated_pearson, fit, cells, pearson.joined)
        pvalue, how = simulated_pvalue(task, statistic, n, seed, n_jobs), "parametric bootstrap"
    return TestResult(statistic, max(round(pearson.mean), 1), pvalue, how, pearson.table, "Pearson's statistic")


def _deviance(model: BaseModel, counts: Array, llf: float) -> float:
    return max(2 * (model.structure.saturated_llf(counts) - llf), 0.0)


def _against_every_row(
    fit: BaseResults, method: str = "auto", n: int = 999, seed: Any = 0, n_jobs: int = 1
) -> TestResult:
    """Test the deviance of a table of cells. Chi-square fails if over a fifth of them expect under five fish."""
    require_choice(method, METHODS, "method")
    model, cells = fit.model, pearson_cells(fit, None)
    df = cells.free - fit.optimum.curved.shape[1] + len(model.likelihood.penalty.targets)
    if df < 1:
        raise DataError("The model has a rate for every row that could differ, so its fit cannot be tested.")
    statistic = _deviance(model, model.weighted_counts, fit.optimum.objective) / fit.scale
    if method == "chi-square" or (method == "auto" and np.mean(cells.expected < 5) * len(model.outcomes) <= 0.2):
        return TestResult(statistic, df, float(stats.chi2.sf(statistic, df)), "chi-square")
    pvalue = simulated_pvalue(partial(_simulated_deviance, fit), statistic, n, seed, n_jobs)
    return TestResult(statistic, df, pvalue, "parametric bootstrap")


def _simulated_deviance(fit: BaseResults, rng: np.random.Generator) -> float:
    model = fit.model
    counts = draw_counts(fit, rng)
    best = refit(model.likelihood.with_counts(counts), Precision.LOG_LIKELIHOOD)
    return _deviance(model, counts, best.derivatives.value) if best.converged else np.nan
