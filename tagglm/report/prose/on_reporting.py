"""A report's sentences about reporting."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.numbers import cell, covariate_columns, extremes, interval, joined, levels, p_phrase, percent
from tagglm.report.studies import LEVEL, high_reward_returns, outcome_totals

_TAGS = {"single": "of fish with one low-reward tag", "double": "of fish with two", "reporting": "of caught tags"}
_MOST_LISTED = 6


def is_unknown(analysis: ModelAnalysis) -> bool:
    """Return whether no reporting rate could be estimated."""
    return all(analysis.estimates_of(name).empty for name in _TAGS)


def rates(analysis: ModelAnalysis) -> Iterator[str]:
    """Say what share of caught tags are reported, and what that assumes."""
    model = analysis.fit.model
    yield _counts(analysis)
    if is_unknown(analysis):
        yield "The reporting rates cannot be estimated: that needs high-reward tags released beside the others."
        return
    for name, whose in _TAGS.items():
        if not (rows := analysis.estimates_of(name)).empty:
            yield _rates(rows, whose)
    assumed = "all" if model.high_reporting == 1 else f"{100 * model.high_reporting:g}% of"
    which = f"tags with {model.options['certain']}" if analysis.data.layout.has_rewards else "high-reward tags"
    yield f"This assumes that {assumed} {which} are reported. If fewer are, these rates are too high in proportion."


def _counts(analysis: ModelAnalysis) -> str:
    model = analysis.fit.model
    if analysis.data.layout.has_rewards:
        certain = high_reward_returns(model)
        fish = model.frame[analysis.data.layout.released].sum()
        groups = " in the release groups that had high rewards" if analysis.data.is_linked else ""
        return (
            f"Of {model.nobs:,.0f} tags returned from {fish:,.0f} fish{groups}, {certain:,.0f} had the reward that "
            "the others are compared with."
        )
    returns = outcome_totals(model)
    single, double, high = returns["single"], returns["one"] + returns["both"], returns["high"]
    return (
        f"Of {model.nobs:,.0f} returns, {single:,.0f} were of single-tagged fish, {double:,.0f} of double-tagged "
        f"fish and {high:,.0f} of high-reward tags."
    )


def _rates(rows: pd.DataFrame, whose: str) -> str:
    def phrase(row: pd.Series) -> str:
        group = levels(row, covariate_columns(rows))
        return f"{percent(row['estimate'])}{f' for {group}' if group else ''} ({interval(row)})"

    if len(rows) <= _MOST_LISTED:
        return f"The share {whose} that are reported is {joined([phrase(row) for _, row in rows.iterrows()])}."
    low, high = map(phrase, extremes(rows))
    return f"The share {whose} that are reported ranges from {low} to {high}."


def top_reward(analysis: ModelAnalysis) -> Iterator[str]:
    """Say whether reporting was still rising at the top reward."""
    test = analysis.top_reward
    if test is None or test.table is None:
        yield "This cannot be tested: it needs rewards that are numbers, and the top two in the same release groups."
        return
    row = test.table.iloc[0]
    second, top = cell(float(row["reward"])), cell(float(row["top"]))
    yield "Perhaps not." if test.pvalue < LEVEL else "There is no clear sign that it was too low."
    often = "at least" if row["estimate"] == 1 else percent(row["estimate"])
    yield (
        f"Tags with a reward of {second} were returned {often} as often as those with {top} "
        f"({interval(row)}; {p_phrase(test.pvalue)})."
    )
    if test.pvalue < LEVEL:
        yield f"Reporting was still rising below {top}, so it may be incomplete there, and every rate too high."
    else:
        yield "Even a level rate may be below 100%, if some finders report no tag at any price."
