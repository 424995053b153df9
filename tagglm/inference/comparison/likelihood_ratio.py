"""The likelihood ratio test, with the reference distribution that its null calls for."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed
from tagglm.core.data.errors import CalibrationWarning, TagglmWarning, require_choice, warn
from tagglm.core.model.base import BaseModel
from tagglm.core.model.known import uncertain_estimates
from tagglm.core.model.results import BaseResults
from tagglm.core.optimise.scan import Scan
from tagglm.inference.comparison.nesting import NotNestedError, match_rows, nesting, require_converged
from tagglm.inference.comparison.sparse import is_quick_to_simulate, is_sparse
from tagglm.inference.resampling.parallel import replicate
from tagglm.inference.resampling.refits import Precision, refit
from tagglm.inference.resampling.simulation import draw_counts

METHODS = ("auto", "chi-square", "bootstrap")
# Two maxima that differ by less than this are the same.
_NO_GAIN = 1e-6
# Simulation does not bring a p above this down to the usual levels.
_PLAINLY_LARGE = 0.3
_MOST_REPLICATES, _ENOUGH = 399, 20
_NOT_SIMULATED = (
    "The data are too sparse for chi-square, so this p may be far out, and it was not simulated because that would be "
    'slow or would ignore a scale or an outside estimate. Use method="bootstrap", or pool the small groups.'
)


@dataclass(frozen=True, repr=False)
class TestResult(Displayed):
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

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        yield f"{self.name} {self.statistic:.4f} on {self.df} df, p = {self.pvalue:.4g} ({self.method})"
        if self.table is not None:
            yield self.table.reset_index(drop=True)

    def _repr_html_(self) -> str:
        columns = {"test": self.name} | {name: getattr(self, name) for name in ("statistic", "df", "pvalue", "method")}
        tables = [pd.DataFrame([columns]), *([] if self.table is None else [self.table])]
        return "\n".join(table.to_html(index=False) for table in tables)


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

    Chi-square misleads where over a fifth of the groups that are compared expect under five fish of some outcome, and
    for a random effect with few groups. A p that simulation could carry across the usual levels is then simulated, and
    `method` says so. Where that would be slow, there is a `CalibrationWarning` instead.

    Parameters
    ----------
    small, large : TagResults
        Fits to the same rows.
    method : {"auto", "chi-square", "bootstrap"}
        "bootstrap" simulates in any case, which is wise with few fish. "chi-square" never does, and raises
        where only a simulation would be valid.
    n, seed, n_jobs
        The bootstrap's replicates, seed and processes. Where sparse data alone call for it, there are at most 399
        replicates, and fewer once p is plainly large.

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
    return _lr_test(small, large, method, n, seed, n_jobs)


def unchecked_lr_test(small: BaseResults, large: BaseResults, method: str = "auto", **options: Any) -> TestResult:
    """Make `lr_test` without its check for sparse data, for a caller that has a check of its own."""
    require_choice(method, METHODS, "method")
    return _lr_test(small, large, "unchecked" if method == "auto" else method, **options)


def _lr_test(
    small: BaseResults, large: BaseResults, method: str, n: int = 999, seed: Any = 0, n_jobs: int = 1
) -> TestResult:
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
    small, large = _integrated_alike(small, large)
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
    task = partial(_simulated_statistic, small, large.model, positions, statistic)
    if irregular or method == "bootstrap":
        pvalue = simulated_pvalue(task, statistic, n, seed, n_jobs) if statistic else 1.0
        return TestResult(statistic, df, pvalue, "parametric bootstrap")
    tails = [stats.chi2.sf(statistic, k) if k > 0 else 0.0 for k in range(df - boundary, df + 1)]
    pvalue = float(np.mean(tails)) if statistic else 1.0
    test = TestResult(statistic, df, pvalue, "chi-bar-square" if boundary else "chi-square")
    if method != "auto" or not df:
        return test
    # The test of a random effect errs only on the safe side, so a p that is already small stands.
    grouping = large.model.designs.grouping
    has_few_groups = boundary and grouping is not None and small.model.designs.grouping is None and len(grouping) < 30
    in_doubt = (0.05 if has_few_groups else 10 ** (-4 - df / 10)) < pvalue < _PLAINLY_LARGE
    if not (has_few_groups or is_sparse(small, large.model, positions)):
        return test
    if not is_quick_to_simulate(small, large):
        if not has_few_groups or in_doubt:
            warn(_NOT_SIMULATED, CalibrationWarning)
        return test
    if not in_doubt:
        return test
    pvalue = _sequential_pvalue(task, statistic, min(n, _MOST_REPLICATES), seed, n_jobs)
    return TestResult(statistic, df, pvalue, "parametric bootstrap")


def _sequential_pvalue(
    task: Callable[[np.random.Generator], float], statistic: float, n: int, seed: Any, n_jobs: int
) -> float:
    """Simulate a p value, stopping once so many statistics have reached the one observed (Besag and Clifford 1991)."""
    rng, reached = np.random.default_rng(seed), np.zeros(0, dtype=bool)
    while len(reached) < n and reached.sum() < _ENOUGH:
        simulated = np.array(replicate(task, min(_ENOUGH, n - len(reached)), rng, n_jobs, None))
        reached = np.append(reached, ~(simulated < statistic - _NO_GAIN))  # A refit that fails counts as reaching it.
    if reached.sum() < _ENOUGH:
        return (1 + int(reached.sum())) / (1 + len(reached))
    return _ENOUGH / (1 + int(np.flatnonzero(reached)[_ENOUGH - 1]))


def _integrated_alike(*fits: BaseResults) -> list[BaseResults]:
    """If one fit's random effects needed quadrature, fit the others again with quadrature too."""
    if not any(fit.optimum.likelihood.random.is_exact for fit in fits):
        return list(fits)

    def exactly(fit: BaseResults) -> BaseResults:
        if fit.optimum.likelihood.random.is_exact or fit.model.designs.grouping is None:
            return fit
        with warnings.catch_warnings(action="ignore", category=TagglmWarning):  # The first fit gave them.
            model = fit.model.rebuilt()
            return model.fit(fit.params) if model.likelihood.integrate_exactly() else fit

    return [exactly(fit) for fit in fits]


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
