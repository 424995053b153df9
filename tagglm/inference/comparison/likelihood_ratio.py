"""The likelihood ratio test, with the reference distribution that its null calls for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import require_choice, warn
from tagglm.core.model.base import BaseModel
from tagglm.core.model.known import uncertain_estimates
from tagglm.core.model.results import BaseResults
from tagglm.core.optimise.scan import Scan
from tagglm.inference.comparison.nesting import NotNestedError, match_rows, nesting, require_converged
from tagglm.inference.resampling.parallel import replicate
from tagglm.inference.resampling.refits import Precision, refit
from tagglm.inference.resampling.simulation import draw_counts

METHODS = ("auto", "chi-square", "bootstrap")
# Two maxima that differ by less than this are the same.
_NO_GAIN = 1e-6


@dataclass(frozen=True)
class TestResult:
    """A test's `statistic`, `df` and `pvalue`, and the `method` that gave the p value.

    `table` holds the estimates behind some tests, such as the rate in each bin for `lack_of_fit`.
    """

    __test__ = False

    statistic: float
    df: int
    pvalue: float
    method: str
    table: pd.DataFrame | None = None
    name: str = "Likelihood ratio"

    def __str__(self) -> str:
        line = f"{self.name} {self.statistic:.4f} on {self.df} df, p = {self.pvalue:.4g} ({self.method})"
        return line if self.table is None else f"{line}\n{self.table.to_string(index=False)}"

    __repr__ = __str__


def lr_test(
    small: BaseResults,
    large: BaseResults,
    *,
    method: str = "auto",
    n: int = 999,
    seed: Any = 0,
    n_jobs: int = 1,
) -> TestResult:
    """Test a model against a larger one that contains it.

    The reference distribution is chi-square if the null is inside the larger model; an equal mixture of
    chi-squares on df - 1 and df if it puts one coefficient on a boundary, as ``initial = 1`` or the lack of a random
    effect does; and a parametric bootstrap if it puts several there, or leaves a parameter with no effect. If a fit
    has a `scale`, the statistic is divided by it.

    Parameters
    ----------
    small, large : TagResults
        Fits to the same rows.
    method : {"auto", "chi-square", "bootstrap"}
        "bootstrap" simulates in any case, which is wise with few fish. "chi-square" never does, and raises
        where only a simulation would be valid.
    n, seed, n_jobs
        The bootstrap's replicates, seed and processes.

    Returns
    -------
    TestResult
        With `statistic`, `df`, `pvalue` and `method`.

    Raises
    ------
    ValueError
        If the rows or outcomes differ, the models are not nested, or a fit has a robust covariance.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"tagger": ["x", "y"], "both": [81, 30], "one": [18, 15]}
    >>> counts = {"both": "both", "one": "one"}
    >>> pooled = tg.DoubleTagModel.from_formula("initial ~ 1", fish, counts=counts).fit()
    >>> apart = tg.DoubleTagModel.from_formula("initial ~ tagger", fish, counts=counts).fit()
    >>> tg.lr_test(pooled, apart)
    Likelihood ratio 3.8552 on 1 df, p = 0.04959 (chi-square)
    """
    require_choice(method, METHODS, "method")
    for fit, name in ((small, "The smaller model"), (large, "The larger model")):
        require_converged(fit, name)
        require_likelihood_covariance(fit)
    positions = match_rows(small.model, large.model)
    if uncertain_estimates(small.model) != uncertain_estimates(large.model):
        raise ValueError("The fits have different outside estimates, so they are not nested. Give both one known=.")
    if small.model.likelihood.penalty.is_vague.sum() != large.model.likelihood.penalty.is_vague.sum():
        raise ValueError("Only one of the fits can estimate natural mortality. Give both its value, with known=.")
    try:
        boundary, vanishing = nesting(small.model, large.model, positions)
    except NotNestedError as error:
        advice = "Give the smaller model first." if _nested(large, small) else "Use tagglm.compare for AIC."
        raise ValueError(f"The models are not nested: {error}. {advice}") from None
    if _nested(large, small):
        raise ValueError("The two models are the same, however they are written, so there is nothing to test.")
    gain = large.optimum.objective - small.optimum.objective
    if gain < -100 * _NO_GAIN:
        raise ValueError(
            f"The larger model has the lower likelihood (by {-gain:.3g}), so its fit is a local maximum. "
            "Fit it again from other start_params."
        )
    df = max(large.optimum.df - small.optimum.df, 0)
    # Errors in a shedding fit that both take as known raise the mean of the statistic under the null by this much.
    inherited = max(np.sum(large.inherited**2) - np.sum(small.inherited**2), 0.0) / max(df, 1)
    scale = (large.scale if large.scale != 1 else small.scale) + float(inherited)
    statistic = 2 * gain / scale if gain > _NO_GAIN else 0.0
    vanishing |= boundary > 0 and small.optimum.df < small.model.df_model
    irregular = boundary > 1 or vanishing or (df == 0 and statistic > 0)
    if irregular and method == "chi-square":
        raise ValueError(
            "Chi-square does not hold here: the smaller model puts several coefficients on a boundary, or leaves "
            'a parameter with no effect. Leave out method="chi-square", and the test is simulated.'
        )
    if irregular or method == "bootstrap":
        task = partial(_simulated_statistic, small, large.model, positions, statistic)
        pvalue = simulated_pvalue(task, statistic, n, seed, n_jobs) if statistic else 1.0
        return TestResult(statistic, df, pvalue, "parametric bootstrap")
    tails = [stats.chi2.sf(statistic, k) if k > 0 else 0.0 for k in range(df - boundary, df + 1)]
    pvalue = float(np.mean(tails)) if statistic else 1.0
    return TestResult(statistic, df, pvalue, "chi-bar-square" if boundary else "chi-square")


def require_likelihood_covariance(fit: BaseResults) -> None:
    """Raise if the fit declares that its fish are not independent."""
    if fit.cov_type != "nonrobust":
        raise ValueError(
            f'A likelihood ratio test takes the fish as independent, which cov_type="{fit.cov_type}" says they '
            "are not. Use wald_test or wald_test_terms, or fit with scale= instead."
        )


def _nested(small: BaseResults, large: BaseResults) -> bool:
    try:
        nesting(small.model, large.model, match_rows(small.model, large.model))
    except NotNestedError:
        return False
    return True


def simulated_pvalue(
    task: Callable[[np.random.Generator], float], statistic: float, n: int, seed: Any, n_jobs: int
) -> float:
    """The share of simulated statistics that reach the one observed. A task gives NaN if its fit fails."""
    simulated = np.array(replicate(task, n, seed, n_jobs))
    failed = int(np.isnan(simulated).sum())
    if failed:
        warn(f"{failed} of {n} bootstrap fits did not converge. They count against rejecting the smaller model.")
    return (1 + failed + int(np.sum(simulated >= statistic - _NO_GAIN))) / (1 + n)


def _simulated_statistic(
    small: BaseResults, large: BaseModel, positions: Array, observed: float, rng: np.random.Generator
) -> float:
    counts = draw_counts(small, rng)
    simple, full = small.model.likelihood.with_counts(counts), large.likelihood.with_counts(counts[:, positions])
    null = refit(simple, Precision.LOG_LIKELIHOOD)
    if not null.converged:
        return np.nan
    if full.kink is not None:  # All that matters is on which side of the observed statistic this one falls.
        return observed if Scan(full, full.starts).reaches(null.derivatives.value + observed / 2) else 0.0
    alternative = refit(full, Precision.LOG_LIKELIHOOD)
    return 2 * (alternative.derivatives.value - null.derivatives.value) if alternative.converged else np.nan
