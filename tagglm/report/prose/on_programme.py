"""A report's sentences that belong to no one model: about fishing mortality, and the rows of the two sheets."""

from collections.abc import Iterator

import numpy as np

from tagglm.linking.fish.linked import Linked
from tagglm.linking.ledger import LEFT_OUT, NOTED
from tagglm.report.analyses.mortality import VARIANCE_SOURCES, MortalityAnalysis
from tagglm.report.numbers import joined, number, stated


def fishing(mortality: MortalityAnalysis) -> Iterator[str]:
    """Say how hard the tagged fish were fished."""
    table = mortality.table
    mixed = table[~table["unmixed"]].dropna(subset="estimate")
    releases = len(table.drop_duplicates(["cohort", "release_age"]))
    noun = "release" if releases == 1 else "releases"
    yield f"The estimates rest on {table['returned'].sum():,} returns from {releases:,} {noun}."
    if len(mixed):
        medians = mixed.groupby("age")["estimate"].median()
        each = joined([f"{number(value)} at age {age}" for age, value in medians.items()])
        yield f"After the year of release, the median F is {each}."
        latest = mixed[mixed["year"] == mixed["year"].max()]
        row = latest.loc[latest["returned"].idxmax()]
        yield (
            f"In {row['year']}, the release with most returns gives {stated(row, number, level=90)} at age "
            f"{row['age']}, from fish released at age {row['release_age']}."
        )
    else:
        yield "There is an F only for the years of release, when the tagged fish had not mixed with the others."
    if lacking := int(table["estimate"].isna().sum()):
        yield (
            f"{lacking} of the {len(table)} rows have no F, because more fish were caught than could be alive. "
            "The reporting rate is then too low, or natural mortality too high."
        )


def uncertainty(mortality: MortalityAnalysis) -> Iterator[str]:
    """Say where the variance of F comes from."""
    table = mortality.table
    rows = ~table["unmixed"] | table["unmixed"].all()
    shares = mortality.shares[rows].dropna().mean().sort_values(ascending=False)
    if shares.isna().all():
        yield "No F has a variance, for want of returns."
        return
    texts = {name: f"{share:.0%}" if share >= 0.005 else "under 1%" for name, share in shares.items() if share > 0}
    parts = [f"{share} from {VARIANCE_SOURCES[name]}" for name, share in texts.items()]
    yield f"On average the variance of F comes {joined(parts)}."
    ratios = ((table["upper"] - table["lower"]) / (table["paper_upper"] - table["paper_lower"]))[rows]
    if np.isfinite(ratios).any():
        wider = ratios[np.isfinite(ratios)].median()
        yield f"The intervals are typically {wider:.1f} times as wide as those that resample the releases alone."
    if exact := [VARIANCE_SOURCES[name] for name, share in shares.items() if share == 0]:
        text = joined(exact)
        yield f"{text.capitalize()} {'is' if len(exact) == 1 else 'are'} taken as exact, so they are still too narrow."


def rows(linked: Linked) -> Iterator[str]:
    """Say how many of each sheet's rows are used, and why the others are left out."""
    for sheet, counts in linked.counts().groupby("sheet", sort=False):
        read, used, doubted = (counts.loc[counts["status"] == x, "rows"].sum() for x in ("read", NOTED, "of which"))
        if used == read:
            yield f"All {read:,} {sheet} are used."
        else:
            reasons = "; ".join(
                f"{row.reason} ({row.rows:,})" for row in counts[counts["status"] == LEFT_OUT].itertuples()
            )
            yield f"Of {read:,} {sheet}, {used:,} are used. Left out: {reasons}."
        if doubted:
            yield f"The audit lists {doubted:,} of those used as worth checking."
    if (occasions := linked.occasions()) is not None and len(occasions):
        dated, two, one = occasions.iloc[0][["dated", "two_tags", "one_tag"]]
        counted = f", and its count of tags is two for {two:,} and one for {one:,}" if two + one else ""
        yield f"The first recapture has a date for {dated:,} fish{counted}."
