"""Bias and coverage from simulated sheets to F, by way of high rewards: ``python benchmarks/from_sheets.py``."""

import warnings

import pandas as pd
from joblib import Parallel, delayed

import tagglm as tg

PROGRAMMES, FISHING, REPORTING = 300, 0.3, 0.6
FORMULA = "initial ~ tagger; rate ~ tagger"
RELEASED = {kind: f"released_{kind}" for kind in ("single", "double", "high")}


def analyse(seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", tg.DataWarning)
    sheets = tg.simulators.sheets(seed, fishing=FISHING, reporting=REPORTING)
    linked = tg.link_recaptures(sheets.releases, sheets.recaptures)
    shedding = tg.BayliffMobrandModel(FORMULA, linked.double_tags(), tags="tags", time="years").fit()
    returns = linked.return_types(["release_year", "tagger"])
    rewards = tg.CadiganBratteyModel(FORMULA, returns, kind="kind", released=RELEASED, time="years").fit()
    reporting = tg.mean_reporting(rewards)
    tables = linked.cohort_tables("tagger", cuts=[70, 90, 110], youngest=2)
    table = tg.attrition(*tables, shedding, reporting, 0.25, linked.fishery_times(), seed=seed).estimates()
    near = abs(reporting["estimate"].item() - REPORTING) < 1.96 * reporting["se"].item()
    return table.assign(covered=(table["lower"] <= FISHING) & (table["upper"] >= FISHING), reporting_covered=near)


if __name__ == "__main__":
    tables = Parallel(-1)(delayed(analyse)(seed) for seed in range(PROGRAMMES))
    rows = pd.concat(tables).dropna(subset="estimate")
    years = (rows["age"] - rows["release_age"]).rename("years after release")
    print(rows.groupby(years).agg(median=("estimate", "median"), coverage=("covered", "mean")).round(3))
    print(f"The true F is {FISHING}. In all, the 90% intervals cover {rows['covered'].mean():.1%}.")
    print(f"Reporting's 95% interval covers {pd.concat(t.head(1) for t in tables)['reporting_covered'].mean():.1%}.")
