"""Check intervals and tests on simulated studies of each paper's size, for which the truth is known.

Run ``python benchmarks/calibration.py``; ``--help`` lists the options. It exits non-zero if a target is missed:
95% intervals must cover at least 92% of the time, and at most 98% away from a boundary; tests must reject a true
model at most 7% of the time at the 5% level; and estimates must not move with mortality.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy.stats import chi2

import tagglm as tg

REGIONS = "single ~ region; double ~ region"
COD = {
    "counts": {name: name for name in ("single", "one", "both", "high")},
    "released": {name: f"released_{name}" for name in ("single", "double", "high")},
    "time": "weeks",
    "handled": "gear == 'gillnet'",
}
FARM = {"tags": "tags", "time": {"ocean": "ocean_years", "farm": "farm_years"}, "curve": "weibull"}
# Cadigan and Brattey's Tables 1 and 4, and the estimates of Chambers, Sidhu and O'Neill.
ONE_STAGE = {
    "single": {"3Psc": 0.62091, "3KL": 0.63425},
    "double": {"3Psc": 0.67643, "3KL": 0.80301},
    "handling": 0.95078,
    "rate": 0.00304,
    "late_rate": None,
}
TWO_STAGES = {
    "single": {"3Psc": 0.61801, "3KL": 0.63586},
    "double": {"3Psc": 0.67677, "3KL": 0.79699},
    "handling": 0.97613,
    "rate": 0.00622,
    "late_rate": 0.00108,
    "change_at": 15,
}
FARMS = {
    "1990s": {"ocean_rate": 0.0837, "ocean_shape": 0.732, "farm_rate": 0.283, "farm_shape": 1.70},
    "2000s": {"ocean_rate": 0.106, "ocean_shape": 0.858, "farm_rate": 0.699, "farm_shape": 1.95},
}
MORTALITIES = {"low": {"fishing": 0.1, "natural": 0.05}, "high": {"fishing": 1.0, "natural": 0.8}}
# The fewest replicates with which a simulated test has a level of exactly 5%. More would add power.
REPLICATES = 19


class Record(NamedTuple):
    """One study's "coverage" of a parameter, "size" or "power" of a test, or "shift" with mortality.

    "size alone" is that of chi-square where the default would have simulated, and has no target.
    """

    measure: str
    name: str
    value: float
    at_boundary: bool = False


def coverage(fit: tg.TagResults, truth: dict[str, Any]) -> Iterator[Record]:
    truth = truth | {"early_rate": truth.get("rate")}
    for row in fit.estimates().itertuples():
        true, name = truth[row.parameter], row.parameter
        if isinstance(true, dict):
            true, name = true[row.region], f"{name}, {row.region}"
        yield Record("coverage", name, fit.converged and row.lower <= true <= row.upper, row.at_boundary)


def rejects(measure: str, name: str, test: Any) -> Record:
    return Record(measure, name, test.pvalue <= 0.05)


def fit_cod(returns: pd.DataFrame, more: str = "", **options: Any) -> tg.TagResults:
    return tg.CadiganBratteyModel.from_formula(f"{REGIONS}; {more}", returns, **COD, **options).fit()


def tests_of_a_change(measure: str, returns: pd.DataFrame, plain: tg.TagResults, seed: int) -> Iterator[Record]:
    for bins in (3, 5, 10, 15):
        method = "auto" if measure == "size" else "chi-square"
        test = plain.lack_of_fit(bins, method=method, n=2 * REPLICATES + 1, seed=seed)
        yield rejects(measure, f"lack of fit, {bins} bins, {method}", test)
        if measure == "size":
            yield Record("size alone", f"the same by chi-square, {bins} bins", chi2.sf(test.statistic, test.df) <= 0.05)
    simulated = plain.lack_of_fit(15, method="bootstrap", n=REPLICATES, seed=seed)
    yield rejects(measure, "lack of fit, 15 bins, bootstrap", simulated)
    yield rejects(measure, "change at 15 weeks", tg.lr_test(plain, fit_cod(returns, change_at=15)))


def cod_one_stage(seed: int) -> Iterator[Record]:
    returns = tg.simulators.cod_study([1, seed], **ONE_STAGE)
    fit = fit_cod(returns)
    yield from coverage(fit, ONE_STAGE)
    yield from tests_of_a_change("size", returns, fit, seed)
    yield rejects("size", "rate ~ region", tg.lr_test(fit, fit_cod(returns, "rate ~ region")))


def cod_two_stages(seed: int) -> Iterator[Record]:
    returns = tg.simulators.cod_study([2, seed], **TWO_STAGES)
    fit = fit_cod(returns, change_at=15)
    yield from coverage(fit, TWO_STAGES)
    yield rejects("size", "lack of fit, 5 bins", fit.lack_of_fit(5))
    yield rejects("size", "rate ~ region", tg.lr_test(fit, fit_cod(returns, "rate ~ region", change_at=15)))


def cod_power(seed: int) -> Iterator[Record]:
    returns = tg.simulators.cod_study([2, seed], **TWO_STAGES)
    yield from tests_of_a_change("power", returns, fit_cod(returns), seed)


def finds_a_change(returns: pd.DataFrame, estimated: tg.TagResults, seed: int) -> bool:
    """The test rejects only if no replicate reaches the statistic, so the first that does settles it."""
    plain = fit_cod(returns)
    return all(tg.lr_test(plain, estimated, n=1, seed=[seed, k]).pvalue < 1 for k in range(REPLICATES))


def covers(fit: tg.TagResults, name: str, true: float) -> Record:
    (row,) = fit.get_prediction(fit.model.frame.head(1), name, "profile").summary_frame().itertuples()
    return Record("coverage", name, row.lower <= true <= row.upper, row.at_boundary)


def cod_change_point(seed: int) -> Iterator[Record]:
    steady, changing = tg.simulators.cod_study([1, seed], **ONE_STAGE), tg.simulators.cod_study([2, seed], **TWO_STAGES)
    yield Record("size", "change at any time", finds_a_change(steady, fit_cod(steady, change_at="estimate"), seed))
    yield covers(fit_cod(changing, change_at="estimate"), "change_at", 15)


def cod_change_rates(seed: int) -> Iterator[Record]:
    returns = tg.simulators.cod_study([2, seed], **TWO_STAGES)
    fit = fit_cod(returns, change_at="estimate")
    yield Record("power", "change at any time", finds_a_change(returns, fit, seed))
    yield from (covers(fit, name, true) for name, true in (("early_rate", 0.00622), ("late_rate", 0.00108)))


def farm(study: str, farms_alone: bool = False) -> Callable[[int], Iterator[Record]]:
    def run(seed: int) -> Iterator[Record]:
        fish = tg.simulators.farm_study([3, seed], study=study)
        fish = fish[fish["farm_years"] > 0] if farms_alone else fish
        fish = fish.assign(coin=np.random.default_rng(seed).choice(["heads", "tails"], len(fish)))
        fit, larger = (tg.TwoStageModel.from_formula(f, fish, **FARM).fit() for f in ("", "farm_rate ~ coin"))
        yield from coverage(fit, FARMS[study])
        yield rejects("size", "lack of fit, 5 bins", fit.lack_of_fit(5))
        yield rejects("size", "farm_rate ~ a coin", tg.lr_test(fit, larger))

    return run


def mortality(seed: int) -> Iterator[Record]:
    """How far each coefficient moves from low mortality to high, in standard errors of the difference."""
    reporting = {"single": 0.6, "double": 0.7, "handling": 0.9}
    studies = {
        "cod": lambda k, rates: fit_cod(tg.simulators.cod_study([k, seed], size=10, **ONE_STAGE | reporting | rates)),
        "farm": lambda k, rates: tg.TwoStageModel("", tg.simulators.farm_study([k, seed], **rates), **FARM).fit(),
    }
    for study, fit in studies.items():
        low, high = (fit(k, rates) for k, rates in enumerate(MORTALITIES.values(), start=4))
        for name, shift in ((high.params - low.params) / np.hypot(high.bse, low.bse)).items():
            yield Record("shift", f"{study} {name}", shift)


# Each design, and its number of studies.
DESIGNS = {
    "cod-one-stage": (cod_one_stage, 1000),
    "cod-two-stages": (cod_two_stages, 1000),
    "cod-power": (cod_power, 500),
    "cod-change-point": (cod_change_point, 500),
    "cod-change-rates": (cod_change_rates, 100),
    "farm-1990s": (farm("1990s"), 500),
    "farm-2000s": (farm("2000s"), 500),
    "farms-alone": (farm("2000s", farms_alone=True), 500),
    "mortality": (mortality, 100),
}


def one_study(design: str, seed: int) -> list[Record]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A fit that fails counts as an interval that misses.
        return list(DESIGNS[design][0](seed))


def summarise(design: str, studies: int, n_jobs: int = 1) -> pd.DataFrame:
    """The mean of each measure, the share of estimates at a boundary, and whether the target is met."""
    results = joblib.Parallel(n_jobs)(joblib.delayed(one_study)(design, seed) for seed in range(studies))
    records = pd.DataFrame([record for result in results for record in result]).astype({"value": float})
    table = records.groupby(["measure", "name"], sort=False).mean().reset_index()
    value, measure = table["value"], table["measure"]
    covered = (value >= 0.92) & ((value <= 0.98) | (table["at_boundary"] > 0.02))
    targets = {"coverage": covered, "size": value <= 0.07, "shift": value.abs() < 3.5 / np.sqrt(studies)}
    return table.assign(met=np.select([measure == name for name in targets], list(targets.values()), True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(DESIGNS)}; by default all")
    parser.add_argument("--studies", type=int, help="in place of each design's own number")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    met = True
    for name in options.designs or DESIGNS:
        studies = options.studies or DESIGNS[name][1]
        summary = summarise(name, studies, options.jobs)
        print(f"\n{name}: {studies} simulated studies\n{summary.round(3).to_string(index=False)}", flush=True)
        met &= summary["met"].all()
    sys.exit(0 if met else "A target was missed.")
