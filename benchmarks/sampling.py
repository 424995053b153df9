"""Time tagglm's posterior against Stan's, and its bootstrap against TMB's refits, on simulated fish.

Run ``python benchmarks/sampling.py [posterior] [bootstrap]``. It needs R with rstan and TMB, and the extra "bayes". It
exits non-zero if a target is missed.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from speed import FORMULA, HERE, compiled, simulate  # First, since it holds NumPy to one core.

# isort: split
import numpy as np
import pandas as pd
from scipy import stats

import tagglm as tg
from tagglm.bayes.nuts import library

CHAINS, FISH = 4, 8845


def seconds_in_r(script: str, *arguments: object) -> float:
    output = subprocess.run(
        ["Rscript", HERE / script, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return float(output.stdout.split()[-1])


def described(draws: pd.DataFrame) -> pd.DataFrame:
    """Means and 95% limits, each with its Monte Carlo error, and the effective sample size."""
    arviz, rows = library("arviz"), {}
    for name, column in draws.items():
        own = column.to_numpy().reshape(CHAINS, -1)
        rows[name] = {"ess": arviz.ess(own), "mean": own.mean(), "mean_se": float(np.squeeze(arviz.mcse(own)))}
        for end, level in (("lower", 0.025), ("upper", 0.975)):
            error = float(np.squeeze(arviz.mcse(own, method="quantile", prob=level)))
            rows[name] |= {end: np.quantile(own, level), f"{end}_se": error}
    return pd.DataFrame(rows).T


def posterior(folder: Path) -> bool:
    fish = tg.simulators.farm_study(2014, size=1.05).head(FISH)
    assert len(fish) == FISH
    fish.to_csv(folder / "fish.csv", index=False)
    theirs = seconds_in_r("sample_stan.R", HERE / "two_stage.stan", folder / "fish.csv", folder / "draws.csv")
    library("nutpie")
    start, clocks = time.perf_counter(), {"ocean": "ocean_years", "farm": "farm_years"}
    fit = tg.TwoStageModel.from_formula("", fish, tags="tags", time=clocks, curve="weibull").fit()
    draws = fit.sample(priors=stats.gamma(1, scale=1e4), seed=1).natural_draws()
    ours = time.perf_counter() - start

    a, b = described(draws), described(pd.read_csv(folder / "draws.csv")[list(draws)])
    ends = ["mean", "lower", "upper"]
    gap = max(((a[k] - b[k]).abs() / np.hypot(a[f"{k}_se"], b[f"{k}_se"])).max() for k in ends)
    print(pd.concat({"tagglm": a[[*ends, "ess"]], "Stan": b[[*ends, "ess"]]}, axis=1).round(4).to_string())
    rates = a["ess"].min() / ours, b["ess"].min() / theirs
    print(f"The largest of the 12 differences is {gap:.1f} Monte Carlo errors (at most 3.5).")
    print(f"tagglm: {ours:.1f} s, {rates[0]:.0f} effective draws a second. Stan: {theirs:.0f} s, {rates[1]:.1f}.")
    print(f"That is {rates[0] / rates[1]:.1f} times as many (at least 15).\n")
    return gap < 3.5 and rates[0] >= 15 * rates[1]


def bootstrap(folder: Path) -> bool:
    fish = simulate(15_000, 10)
    fish.to_csv(folder / "fish.csv", index=False)
    theirs = 1000 * seconds_in_r("refit_tmb.R", compiled("bayliff_mobrand", folder), folder / "fish.csv", 20)
    fit = tg.BayliffMobrandModel.from_formula(FORMULA, fish, tags="tags", time="years").fit()
    start = time.perf_counter()
    refits = fit.bootstrap(1000, seed=1)
    ours = time.perf_counter() - start
    print(f"1,000 refits: tagglm {ours:.1f} s, TMB {theirs:.0f} s, {theirs / ours:.1f} times faster (at least 10).")
    print(f"{refits.n_failed} failed, and {refits.at_boundary.any(axis=1).sum()} had an estimate at a boundary.")
    return theirs >= 10 * ours and not refits.n_failed


if __name__ == "__main__":
    parts = {"posterior": posterior, "bootstrap": bootstrap}
    with tempfile.TemporaryDirectory() as name:
        results = [parts[part](Path(name)) for part in sys.argv[1:] or parts]
    sys.exit(0 if all(results) else "A target was missed.")
