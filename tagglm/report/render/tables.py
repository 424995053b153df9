"""The tables that describe one model."""

from __future__ import annotations

from typing import Any

import pandas as pd

from tagglm.report.analyses.analysis import Analysis
from tagglm.report.analyses.seeding import Seeding
from tagglm.report.analyses.selection import TermTest
from tagglm.report.numbers import number, p_value, percent
from tagglm.report.render.text_table import TextTable, fixed, limits, text_table, words, yes


def tables(analysis: Analysis) -> dict[str, Any]:
    test = {
        "statistic": ("Statistic", fixed(2)),
        "df": ("df", lambda df: f"{df:.3g}"),
        "pvalue": ("p", p_value),
    }
    ranked = analysis.comparison[["llf", "df", "aic", "delta", "weight"]].reset_index(names="model")
    checks = pd.DataFrame(
        [vars(check.test) | {"name": check.name} for check in analysis.checks], columns=["name", *test]
    )
    bins = next((check.bins for check in analysis.checks if check.bins is not None), None)
    fish = {"fish": ("Fish", fixed(0))}
    edges: dict[str, Any] = {
        name: (name.capitalize(), lambda edge: f"{edge:.{5 if edge > 100 else 3}g}") for name in ("from", "to")
    }
    edges |= {"fitted": ("Under the model", number)}
    return {
        "seeding": analysis.seeding and _of_seeding(analysis.seeding),
        "sensitivity": None
        if analysis.sensitivity is None
        else text_table(
            analysis.sensitivity[["odds_ratio", "lost", "lost_lower", "lost_upper", "share", "weight"]],
            {"odds_ratio": ("Odds ratio", "{:g}".format), "lost": ("Lost both tags", number)}
            | {f"lost_{end}": shown for end, shown in limits(number).items()}
            | {"share": ("Share", percent), "weight": ("Mean W", fixed(3))},
        ),
        "bin_counts": None
        if analysis.bin_counts is None
        else text_table(analysis.bin_counts[["bins", "statistic", "df", "pvalue"]], {"bins": ("Bins", str), **test}),
        "shed": analysis.shed
        and text_table(analysis.shed.table, {"estimate": ("Tags shed", percent), **limits(percent), **fish}),
        "estimates": text_table(
            analysis.estimates,
            {"parameter": ("Parameter", str), "estimate": ("Estimate", number), "se": ("Std. error", number)}
            | limits(number)
            | {"at_boundary": ("At a boundary", yes)},
        ),
        "comparison": text_table(
            ranked,
            {"model": ("Model", str), "llf": ("Log-likelihood", fixed(3)), "df": ("Parameters", str)}
            | {"aic": ("AIC", fixed(2)), "delta": ("ΔAIC", fixed(2)), "weight": ("Weight", fixed(3))},
            list(ranked["model"]).index(analysis.selection.name),
        ),
        "terms": text_table(
            pd.DataFrame(analysis.selection.tests, columns=TermTest._fields),
            {"name": ("Covariate", str), "parameter": ("Parameter", str), "in_model": ("In the model", yes)}
            | {"method": ("p from", str)}
            | test
            | fish,
        ),
        "checks": text_table(checks, {"name": ("Check", str), **test}),
        "bins": None if bins is None else text_table(bins, {name: (name, number) for name in bins} | edges | fish),
        "columns": words(["Column", "Taken as"], analysis.column_roles().items()),
    }


def _of_seeding(seeding: Seeding) -> dict[str, TextTable | None]:
    rates: dict[str, Any] = {
        "cages": ("Cages", str),
        "uncorrected": ("Returned", percent),
        "estimate": ("Reported", percent),
    }
    rates |= limits(percent) | {"se": ("Std. error", fixed(3)), "formula_se": ("By formula", fixed(3))}
    weights = {"fish": ("Fish", fixed(0)), "shed": ("Tags shed", percent), "estimate": ("W", fixed(4))}
    groups = seeding.groups()
    return {
        "rates": text_table(seeding.rates[[*filter(None, [seeding.by]), *rates]], rates),
        "groups": None if groups is None else text_table(groups, weights | limits(fixed(4))),
        "columns": words(["Column", "Taken as"], seeding.roles.items()),
    }
