"""The coverage of attrition's 90% intervals, in programmes simulated fish by fish.

Run ``python benchmarks/mortality.py [DESIGN ...] [--studies 500]``. It exits non-zero if the full interval covers
under 86% or over 94% of the true F from 0.05 to 1. An F that is missing does not cover.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from typing import Any

import joblib
import pandas as pd

import tagglm as tg

DESIGNS: dict[str, dict[str, Any]] = {
    "usual": {},
    "small": {"released": 300, "seeded": 50},
    "heavy": {"fishing": 0.7, "released": 5000},
    "uncertain-m": {"natural_mortality_cv": 0.2},
    "schools": {"school_cv": 0.6},
}
TARGET = (86, 94)


def study(seed: int, design: dict[str, Any]) -> pd.DataFrame:
    warnings.simplefilter("ignore", tg.TagglmWarning)
    data = tg.simulators.programme(seed, **design)
    formula = "initial ~ tagger; rate ~ tagger"
    shedding = tg.BayliffMobrandModel.from_formula(formula, data.fish, tags="tags", time="years").fit()
    known = {name: getattr(data, name) for name in ("reporting", "natural_mortality", "fisheries")}
    known["natural_mortality_cv"] = design.get("natural_mortality_cv", 0.0)
    by_fish = tg.attrition(data.releases, data.returns, shedding, seed=seed, **known)
    full = by_fish.with_changes(cluster="school") if "school_cv" in design else by_fish
    truth, columns = data.truth["fishing"], {}
    for name, table in {"paper": by_fish.estimates(method="paper"), "full": full.estimates()}.items():
        assert table[full.keys].equals(data.truth[full.keys])
        columns[name] = table["lower"].le(truth) & table["upper"].ge(truth)
    columns |= {"too low": table["upper"] < truth, "too high": table["lower"] > truth, "no F": table["estimate"].isna()}
    columns |= {"error": table["estimate"].fillna(float("inf")) / truth - 1}
    return pd.DataFrame(columns)[truth.between(0.05, 1)].astype(float).assign(seed=seed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = {}
    for name in options.designs:
        tasks = (joblib.delayed(study)(seed, DESIGNS[name]) for seed in range(options.studies))
        found = pd.concat(joblib.Parallel(options.jobs)(tasks))
        # One programme's estimates share their errors, so the programmes are the independent units.
        extra = {"error": found["error"].median(), "se of full": found.groupby("seed")["full"].mean().sem()}
        rows[name] = 100 * pd.Series(found.drop(columns="seed").mean().to_dict() | extra)
    table = pd.DataFrame(rows).T
    print(table.round(1).to_string())
    return int(not table["full"].between(*TARGET).all())


if __name__ == "__main__":
    sys.exit(main())
