"""The tuna programme of Eveson and Polacheck (2009), with what the paper does not publish assumed."""

import pandas as pd

import tagglm as tg


def reporting(vector="A1 unrounded", longline=0.65):
    surface = tg.datasets.load("attrition_reporting").query("vector == @vector").set_index("year")["estimate"]
    return {"surface": surface.reindex(range(2001, 2009)).bfill(), "longline": longline}


def natural_mortality(vector=1):
    return tg.datasets.load("attrition_natural_mortality").query("vector == @vector")


def table_8():
    """The arguments of `attrition`: one retention curve, and a tenth of the returns from longlines."""
    printed = tg.datasets.load("attrition_fishing")
    rows, longline = printed[["cohort", "release_age", "year"]], (printed["returned"] / 10).round().astype(int)
    parts = {"surface": printed["returned"] - longline, "longline": longline}
    return {
        "releases": printed[["cohort", "release_age", "released"]].drop_duplicates(),
        "returns": pd.concat([rows.assign(fishery=k, returned=v) for k, v in parts.items()], ignore_index=True),
        "shedding": tg.Retention(initial=0.9, rate=0.11),
        "reporting": reporting(),
        "natural_mortality": natural_mortality(),
        "fisheries": {"surface": 0.0, "longline": 0.5},
    }
