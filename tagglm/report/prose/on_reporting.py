"""A report's sentences about reporting, from high rewards or from seeded cages."""

from collections.abc import Iterator

import pandas as pd

from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.numbers import (
    cell,
    covariate_columns,
    interval,
    joined,
    levels,
    p_phrase,
    percent,
    ranges,
    rounding,
    stated,
)
from tagglm.report.studies import LEVEL, high_reward_returns, outcome_totals

_TAGS = {"single": "of fish with one low-reward tag", "double": "of fish with two", "reporting": "of caught tags"}
_MOST_LISTED = 6
# With fewer cages than this, the intervals cover the true rate too seldom.
_FEW_CAGES = 10
_NOTABLE_RISE = 1.2


def is_unknown(analysis: ModelAnalysis) -> bool:
    """Return whether no reporting rate could be estimated, or each could be anything from 0 to 1."""
    return all((rows["upper"] - rows["lower"] > 0.99).all() for rows in map(analysis.estimates_of, _TAGS))


def rates(analysis: ModelAnalysis) -> Iterator[str]:
    """Say what share of caught tags are reported, and what that assumes."""
    model = analysis.fit.model
    if is_unknown(analysis):
        yield "The reporting rates cannot be estimated: that needs high-reward tags released beside enough others."
        yield _counts(analysis)
        return
    for name, whose in _TAGS.items():
        rows = analysis.estimates_of(name)
        if len(rows) > _MOST_LISTED:
            yield f"The share {whose} that are reported {ranges(rows, _rate)}."
        elif len(rows):
            yield f"The share {whose} that are reported is {joined([_rate(row) for _, row in rows.iterrows()])}."
    assumed = "all" if model.high_reporting == 1 else f"{100 * model.high_reporting:g}% of"
    which = f"tags with {model.options['certain']}" if analysis.data.layout.has_rewards else "high-reward tags"
    yield f"This assumes that {assumed} {which} are reported. If fewer are, these rates are too high in proportion."
    yield _counts(analysis)


def _rate(row: pd.Series) -> str:
    group = levels(row, covariate_columns(row.index))
    return stated(row, words=group and f"for {group}")


def _counts(analysis: ModelAnalysis) -> str:
    model = analysis.fit.model
    if analysis.data.layout.has_rewards:
        certain = high_reward_returns(model)
        fish = model.frame[analysis.data.layout.released].sum()
        groups = " in the release groups that had high rewards" if analysis.data.is_linked else ""
        return (
            f"There were {model.nobs:,.0f} returns from {fish:,.0f} fish{groups}. Of those returns, {certain:,.0f} had "
            "the high reward."
        )
    returns = outcome_totals(model)
    single, double, high = returns["single"], returns["one"] + returns["both"], returns["high"]
    return (
        f"Of {model.nobs:,.0f} returns, {single:,.0f} were of single-tagged fish, {double:,.0f} of double-tagged "
        f"fish and {high:,.0f} of high-reward tags."
    )


def top_reward(analysis: ModelAnalysis) -> Iterator[str]:
    """Say whether reporting was still rising at the top reward."""
    test = analysis.top_reward
    if test is None or test.table is None:
        yield "This cannot be tested: it needs rewards that are numbers, and the top two in the same release groups."
        return
    row = test.table.iloc[0]
    second, top = cell(float(row["reward"])), cell(float(row["top"]))
    yield "Perhaps not." if test.pvalue < LEVEL else "There is no clear sign that it was too low."
    often = "at least" if row["estimate"] == 1 else rounding(row, percent)(row["estimate"])
    yield (
        f"Tags with a reward of {second} were returned {often} as often as those with {top} "
        f"({interval(row)}; {p_phrase(test.pvalue)})."
    )
    if test.pvalue < LEVEL:
        yield (
            f"Reporting was still rising up to the top reward of {top}. So even that reward may not always be claimed, "
            "and every rate may be too high."
        )
    else:
        yield "Even a level rate may be below 100%, if some finders report no tag at any price."


def seeded_rates(seeding: SeedingAnalysis) -> Iterator[str]:
    """Say what share of seeded tags are reported."""
    table, cages, by = seeding.rates, seeding.cages, seeding.by

    def season(index: int) -> str:
        return "" if by is None else f" in {cell(table[by].iloc[index])}"

    def phrase(index: int) -> str:
        row = table.iloc[index]
        return f"{rounding(row, percent)(row['estimate'])}{season(index)} ({row['note'] or interval(row)})"

    low, high, last = table["estimate"].argmin(), table["estimate"].argmax(), len(table) - 1
    if low == high:
        yield f"Allowing for shed tags, the reporting rate is {phrase(last)}."
    else:
        yield f"Allowing for shed tags, the reporting rate ranges from {phrase(low)} to {phrase(high)}."
        if last not in (low, high):
            yield f"The latest is {phrase(last)}."
    yield (
        f"Of {cages['seeded'].sum():,} fish seeded in {len(cages):,} {'cage' if len(cages) == 1 else 'cages'}, "
        f"{cages['returned'].sum():,} were returned."
    )
    if (test := seeding.seasons_differ) is not None:
        verdict = "by more than" if test.pvalue < LEVEL else "by no more than"
        yield f"The seasons differ {verdict} the spread between cages explains ({p_phrase(test.pvalue)})."
    if (change := seeding.influence) and change.estimate > _NOTABLE_RISE * table["estimate"][change.season]:
        yield (
            f"Without the cages of tagger {cell(change.tagger)}, the rate{season(change.season)} would be "
            f"{change.estimate:.0%}. That may be chance, but fish that lose both tags together look unreported."
        )
    if few := [index for index in range(len(table)) if 1 < table["cages"][index] < _FEW_CAGES]:
        seasons = "" if by is None else joined([cell(table[by].iloc[index]) for index in few])
        where = f" in {seasons}" if seasons else ""
        yield f"With under {_FEW_CAGES} cages{where}, the interval there is likely too narrow."
