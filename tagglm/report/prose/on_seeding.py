"""A report's sentences about seeded cages and about taggers."""

from __future__ import annotations

from collections.abc import Iterator

from tagglm.plots.league import standings
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.analyses.taggers import TaggerLeague
from tagglm.report.numbers import cell, extremes, interval, joined, p_phrase, percent
from tagglm.report.studies import LEVEL

# With fewer cages than this, the intervals cover the true rate too seldom.
_FEW_CAGES = 10
_NOTABLE_RISE = 1.2


def rates(seeding: SeedingAnalysis) -> Iterator[str]:
    """Say what share of seeded tags are reported."""
    table, cages, by = seeding.rates, seeding.cages, seeding.by

    def season(index: int) -> str:
        return "" if by is None else f" in {cell(table[by].iloc[index])}"

    def stated(index: int) -> str:
        row = table.iloc[index]
        return f"{percent(row['estimate'])}{season(index)} ({row['note'] or interval(row)})"

    yield (
        f"Of {cages['seeded'].sum():,} fish seeded in {len(cages):,} {'cage' if len(cages) == 1 else 'cages'}, "
        f"{cages['returned'].sum():,} were returned."
    )
    low, high, last = table["estimate"].argmin(), table["estimate"].argmax(), len(table) - 1
    if low == high:
        yield f"Allowing for shed tags, the reporting rate is {stated(last)}."
    else:
        yield f"Allowing for shed tags, the reporting rate ranges from {stated(low)} to {stated(high)}."
        if last not in (low, high):
            yield f"The latest is {stated(last)}."
    if (test := seeding.seasons_differ) is not None:
        verdict = "by more than" if test.pvalue < LEVEL else "by no more than"
        yield f"The seasons differ {verdict} the spread between cages explains ({p_phrase(test.pvalue)})."
    if (change := seeding.influence) and change.estimate > _NOTABLE_RISE * table["estimate"][change.season]:
        yield (
            f"Without the cages of tagger {cell(change.tagger)}, the rate{season(change.season)} would be "
            f"{percent(change.estimate)}. That may be chance, but fish that lose both tags together look unreported."
        )
    if few := [index for index in range(len(table)) if 1 < table["cages"][index] < _FEW_CAGES]:
        seasons = "" if by is None else joined([cell(table[by].iloc[index]) for index in few])
        where = f" in {seasons}" if seasons else ""
        yield f"With under {_FEW_CAGES} cages{where}, the interval there is likely too narrow."


def taggers(league: TaggerLeague) -> Iterator[str]:
    """Say how much the taggers differ, and what ignoring that would do."""
    _, table, adjustment = standings(league.fit, [league.column], 0.05)
    table = table.dropna(subset="estimate")
    if len(table) > 1:
        best, worst = (
            f"{percent(row['estimate'])} for {league.column} {cell(row['level'])}" for row in extremes(table)
        )
        where = f" ({adjustment[0].lower()}{adjustment[1:]})" if adjustment else ""
        if percent(table["estimate"].min()) == percent(table["estimate"].max()):
            yield "Taken as a sample of taggers, they differ by no more than chance would explain."
        else:
            yield f"The share of tags shed{where} ranges from {best} to {worst}."
            if league.shrunken:
                yield "These are shrunken towards the mean, most for taggers with few returns."
    weights = league.weights
    if "pooled" in weights and max(weights.values()) < float("inf"):
        yield (
            f"A return stands for {weights['fitted']:.3f} fish on average, where pooling the taggers would say "
            f"{weights['pooled']:.3f}."
        )
    if weights.get("new", float("inf")) < float("inf"):
        yield f"For a new tagger with the same fish, take {weights['new']:.3f}."
