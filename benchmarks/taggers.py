"""Bias and coverage in simulated studies whose taggers differ.

Run ``python benchmarks/taggers.py [DESIGN ...] [--studies 500]``. Every figure but a count is a percentage.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import tagglm as tg

Record = tuple[str, dict[str, float]]
INITIAL, RATE, REPORTING = 0.95, 0.15, 0.45
# The fewest replicates with which a simulated test has a level of exactly 5%. More would add power.
REPLICATES = 19


def covers(row: Any, truth: Any, ends: tuple[str, str] = ("lower", "upper")) -> float:
    """An interval that is missing does not cover."""
    return float(np.mean((row[ends[0]] <= truth) & (truth <= row[ends[1]])))


def noting(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, dict[str, float]]:
    """Make a call, and say whether it warned that its interval or test may miss its level."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tg.CalibrationWarning)
        result = call(*arguments, **keywords)
    return result, {"warned": any(item.category is tg.CalibrationWarning for item in caught)}


def at_sea(seed: int, rate_sd: float, **design: int) -> Iterator[Record]:
    caught = tg.simulators.tagger_study(seed, initial=INITIAL, rate=RATE, rate_sd=rate_sd, **design)
    fish = caught[caught["tags"] > 0]
    fish = fish.assign(tagger_group=fish["tagger"].where(fish.groupby("tagger")["tags"].transform("size") >= 30, "ZZ"))
    q = INITIAL * np.exp(-fish["true_rate"] * fish["years"])
    expected, rates = np.sum((1 - q) ** 2 / (q * (2 - q))), fish.groupby("tagger")["true_rate"].first()
    rights = {"pooled": "1", "fixed": "tagger", "fixed, under 30 pooled": "tagger_group", "random": "(1 | tagger)"}
    fits = {}
    for name, right in rights.items():
        fit = fits[name] = tg.BayliffMobrandModel.from_formula(f"rate ~ {right}", fish, tags="tags", time="years").fit()
        table, warned = noting(fit.fish_lost)
        lost = table.iloc[0]
        found = warned | {"converged": fit.converged, "error": lost["estimate"] / (len(caught) - len(fish)) - 1}
        yield f"fish lost, {name}", found | {"covered": covers(lost, expected)}

    effects = fit.random_effects()
    yield "each tagger's rate", {"covered": covers(effects, rates[effects["tagger"]].to_numpy())}
    spread = fit.variance_components().iloc[0]
    error = {"error": spread["sd"] / rate_sd - 1} if rate_sd else {}
    yield "rate_sd", error | {"covered": covers(spread, rate_sd, ("sd_lower", "sd_upper"))}
    typical = fit.get_prediction({"years": [0]}, "rate", "profile").summary_frame().iloc[0]
    yield "a typical tagger's rate", {"covered": covers(typical, RATE)}
    q = INITIAL * np.exp(-3 * RATE * np.exp(rate_sd * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)))
    weight = fit.get_prediction({"years": [3]}, "weight", "profile").summary_frame().iloc[0]
    truth = 1 / np.mean(q * (2 - q))
    yield "a new tagger's W at 3 years", {"error": weight["estimate"] / truth - 1, "covered": covers(weight, truth)}
    test, warned = noting(tg.lr_test, fits["pooled"], fit, n=REPLICATES)
    yield "test of the random effect", warned | {"rejected": test.pvalue <= 0.05}


def few_losses(seed: int) -> Iterator[Record]:
    """Taggers differ widely and lose few tags, which is where Laplace's approximation fails."""
    caught = tg.simulators.tagger_study(seed, initial=INITIAL, rate=0.04, rate_sd=1.5, taggers=10, caught=250)
    fit = tg.BayliffMobrandModel.from_formula(
        "rate ~ (1 | tagger)", caught[caught["tags"] > 0], tags="tags", time="years"
    ).fit()
    found = {"converged": fit.converged, "by quadrature": "quadrature" in str(fit.summary())}
    yield "rate_sd", found | {"covered": covers(fit.variance_components().iloc[0], 1.5, ("sd_lower", "sd_upper"))}


def no_difference(seed: int, groups: int, returns: int, retention: float) -> Iterator[Record]:
    """Groups that are all alike, each with some returns, are tested for a difference."""
    both = np.random.default_rng(seed).binomial(returns, retention / (2 - retention), groups)
    table, counts = {"group": np.arange(groups), "both": both, "one": returns - both}, {"both": "both", "one": "one"}
    small, large = (
        tg.DoubleTagModel.from_formula(f"initial ~ {f}", table, counts=counts).fit() for f in ("1", "C(group)")
    )
    test, warned = noting(tg.lr_test, small, large, n=REPLICATES, seed=seed)
    yield "lr_test", warned | {"rejected": test.pvalue <= 0.05, "simulated": "bootstrap" in test.method}
    yield "chi-square alone", {"rejected": stats.chi2.sf(test.statistic, test.df) <= 0.05}


def seeding(seed: int, total_cages: int, **design: Any) -> Iterator[Record]:
    """The season means estimate the mean of that season's cages, and the model that of all possible cages."""
    cages, truth = tg.simulators.seeding_study(seed, total_cages=total_cages, reporting=REPORTING, **design)
    means: dict[str, dict[str, Any]] = {"formula": {}, "bootstrap": {"method": "bootstrap", "n": 199}}
    for name, right in {"pooled": "1", "fixed": "tagger", "random": "(1 | tagger)"}.items():
        fit = tg.DoubleTagModel.from_formula(f"initial ~ {right}", cages, counts={"both": "both", "one": "one"}).fit()
        try:
            for label, options in means.items():
                options = options | {"shedding": fit, "total_cages": total_cages, "seed": seed}
                rates, warned = noting(tg.reporting_rates, cages, **options)
                row = rates.iloc[0]
                yield f"{name}: {label}", warned | {"error": row["estimate"] / truth - 1, "covered": covers(row, truth)}
        except tg.DataError:  # A tagger had no returns, or none with both tags.
            continue
        for label, overdispersed in (("binomial", False), ("beta-binomial", True)):
            model, pooled = noting(tg.SeedingModel, "", cages, shedding=fit, overdispersed=overdispersed)
            seeded, warned = noting(model.fit)
            row = seeded.get_prediction(cages.head(1), method="profile").summary_frame().iloc[0]
            found = {"error": row["estimate"] / REPORTING - 1, "covered": covers(row, REPORTING)}
            yield f"{name}: {label}", found | {"warned": pooled["warned"] or warned["warned"]}


DESIGNS = {
    "20-taggers": partial(at_sea, rate_sd=0.7, taggers=20, caught=3000),
    "8-taggers": partial(at_sea, rate_sd=0.7, taggers=8, caught=700),
    "equal-taggers": partial(at_sea, rate_sd=0.0, taggers=8, caught=700),
    "most-cages": partial(seeding, total_cages=36, seeded_cages=32),
    "poor-taggers": partial(seeding, total_cages=36, seeded_cages=36, seeded=20, retention=0.5),
    "few-cages": partial(seeding, total_cages=37, seeded_cages=7, seeded=20, taggers=2),
    "even-cages": partial(seeding, total_cages=100, seeded_cages=32, retention=0.9, retention_sd=0.0, correlation=0.0),
    "few-losses": few_losses,
    "sparse-20": partial(no_difference, groups=20, returns=10, retention=0.9),
    "sparse-8": partial(no_difference, groups=8, returns=30, retention=0.97),
    "full-8": partial(no_difference, groups=8, returns=100, retention=0.9),
}


def study(design: str, seed: int) -> list[dict[str, Any]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # What went wrong shows in the results.
        return [{"estimate": name} | found for name, found in DESIGNS[design](seed)]


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """The mean error leaves out infinite estimates, which are counted beside it."""
    records = records if "error" in records else records.assign(error=np.nan)
    error = records["error"].astype(float)
    finite = error.where(np.isfinite(error)).groupby(records["estimate"], sort=False)
    table = records.drop(columns="error").set_index("estimate").astype(float).groupby(level=0, sort=False).mean()
    table = table.assign(bias=finite.mean(), median_bias=error.groupby(records["estimate"]).median())
    table["rms_error"] = (error.where(np.isfinite(error)) ** 2).groupby(records["estimate"]).mean() ** 0.5
    counts = {
        "studies": records["estimate"].value_counts(),
        "infinite": np.isinf(error).groupby(records["estimate"]).sum(),
    }
    return (100 * table).round(1).assign(**counts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=", ".join(DESIGNS))
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    for chosen in options.designs or DESIGNS:
        studies = joblib.Parallel(options.jobs)(joblib.delayed(study)(chosen, seed) for seed in range(options.studies))
        summary = summarise(pd.DataFrame([record for one in studies for record in one]))
        print(chosen, summary.to_string(na_rep=""), "", sep="\n", flush=True)
