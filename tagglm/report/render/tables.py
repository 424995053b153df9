"""The tables that describe one model."""

from __future__ import annotations

import pandas as pd

from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.analyses.selection import TermTest
from tagglm.report.numbers import number, p_value, percent
from tagglm.report.render.text_table import ColumnFormats, Tables, fixed, limits, plain_table, subtable, text_table, yes

_FISH: ColumnFormats = {"fish": ("Fish", fixed(0))}
_TEST: ColumnFormats = {"statistic": ("Statistic", fixed(2)), "df": ("df", "{:.3g}".format), "pvalue": ("p", p_value)}
_ESTIMATES: ColumnFormats = {
    "parameter": ("Parameter", str),
    "estimate": ("Estimate", number),
    "se": ("Std. error", number),
    "at_boundary": ("At a boundary", yes),
}
_TERMS: ColumnFormats = {
    "name": ("Covariate", str),
    "parameter": ("Parameter", str),
    "in_model": ("In the model", yes),
    "method": ("p from", str),
}
_COMPARISON: ColumnFormats = {
    "model": ("Model", str),
    "llf": ("Log-likelihood", fixed(3)),
    "df": ("Parameters", str),
    "aic": ("AIC", fixed(2)),
    "delta": ("ΔAIC", fixed(2)),
    "weight": ("Weight", fixed(3)),
}


def _edge(edge: float) -> str:
    return f"{edge:.5g}" if edge > 100 else f"{edge:.3g}"


def tables(analysis: ModelAnalysis) -> Tables:
    """Format the tables that describe one model."""
    seeding, shed = analysis.seeding, analysis.shed
    ranked = analysis.comparison.reset_index(names="model")[list(_COMPARISON)]
    checks = [vars(check.test) | {"name": check.name} for check in analysis.checks]
    bins = next((check.bins for check in analysis.checks if check.bins is not None), None)
    edges: ColumnFormats = {"from": ("From", _edge), "to": ("To", _edge), "fitted": ("Under the model", number)}
    return {
        "seeding": _of_seeding(seeding) if seeding else None,
        "sensitivity": subtable(
            analysis.sensitivity,
            {"odds_ratio": ("Odds ratio", "{:g}".format), "lost": ("Lost both tags", number)},
            limits(number, "lost_"),
            {"share": ("Share", percent), "weight": ("Mean W", fixed(3))},
        ),
        "bin_counts": subtable(analysis.bin_counts, {"bins": ("Bins", str)}, _TEST),
        "shed": text_table(shed.table, {"estimate": ("Tags shed", percent)}, limits(percent), _FISH) if shed else None,
        "estimates": text_table(analysis.estimates, _ESTIMATES, limits(number)),
        "comparison": text_table(ranked, _COMPARISON, marked=list(ranked["model"]).index(analysis.selection.name)),
        "terms": text_table(pd.DataFrame(analysis.selection.tests, columns=TermTest._fields), _TERMS, _TEST, _FISH),
        "checks": text_table(pd.DataFrame(checks, columns=["name", *_TEST]), {"name": ("Check", str)}, _TEST),
        "bins": None if bins is None else text_table(bins, {name: (name, number) for name in bins}, edges, _FISH),
        "columns": plain_table(["Column", "Taken as"], analysis.column_roles().items()),
    }


def _of_seeding(seeding: SeedingAnalysis) -> Tables:
    rates: ColumnFormats = {
        "cages": ("Cages", str),
        "uncorrected": ("Returned", percent),
        "estimate": ("Reported", percent),
        **limits(percent),
        "se": ("Std. error", fixed(3)),
        "formula_se": ("By formula", fixed(3)),
    }
    weights: ColumnFormats = {"shed": ("Tags shed", percent), "estimate": ("W", fixed(4)), **limits(fixed(4))}
    groups = seeding.groups()
    return {
        "rates": text_table(seeding.rates[[*filter(None, [seeding.by]), *rates]], rates),
        "groups": None if groups is None else text_table(groups, _FISH, weights),
        "columns": plain_table(["Column", "Taken as"], seeding.roles.items()),
    }
