"""A report's sentences that belong to no one model: about attrition, and the rows of the two sheets."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tagglm.linking.fish.linked import Linked
from tagglm.linking.ledger import LEFT_OUT, NOTED
from tagglm.report.analyses.mortality import VARIANCE_SOURCES, MortalityAnalysis
from tagglm.report.numbers import cell, joined, number, stated

_FEWEST_RETURNS = 3


def fishing(mortality: MortalityAnalysis) -> Iterator[str]:
    """Say how hard the tagged fish were fished."""
    table = mortality.table
    mixed = table[~table["unmixed"]].dropna(subset="estimate")
    releases = len(table.drop_duplicates([*mortality.by, "cohort", "release_age"]))
    noun = "release" if releases == 1 else "releases"
    # An F that rests on almost no returns says nothing, and would drag the median towards 0.
    if len(informed := mixed[mixed["returned"] >= min(_FEWEST_RETURNS, max(mixed["returned"].max(), 1))]):
        latest = informed[informed["year"] == informed["year"].max()]
        row = latest.loc[latest["returned"].idxmax()]
        whose = "".join(f" ({cell(row[name])})" for name in mortality.by)
        if len(informed) > 1:
            groups = informed.groupby(mortality.by[0] if mortality.by else np.zeros(len(informed)), observed=True)
            medians = groups["estimate"].median().items()
            each = [f"{x:.2g}" + (f" for {cell(name)}" if mortality.by else "") for name, x in medians]
            yield f"By attrition, the median F after the year of release is {joined(each)}."
        yield (
            f"In {row['year']}, the release with most returns{whose} gives {stated(row, number, level=90)} at age "
            f"{row['age']}, from fish released at age {row['release_age']}."
        )
    else:
        yield "Attrition gives an F only for the years of release, when the tagged fish had not mixed with the others."
    yield f"The estimates rest on {table['returned'].sum():,} returns from {releases:,} {noun}."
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
    yield f"On average the variance of that F comes {joined(parts)}."
    ratios = ((table["upper"] - table["lower"]) / (table["paper_upper"] - table["paper_lower"]))[rows]
    if np.isfinite(ratios).any():
        wider = ratios[np.isfinite(ratios)].median()
        yield f"The intervals are typically {wider:.1f} times as wide as those that resample the releases alone."


def taken_as_exact(mortality: MortalityAnalysis) -> Iterator[str]:
    """Name any input of attrition whose uncertainty its intervals leave out."""
    if exact := [VARIANCE_SOURCES[name] for name, shares in mortality.shares.items() if shares.max() == 0]:
        verb = "is" if len(exact) == 1 else "are"
        yield f"{joined(exact).capitalize()} {verb} taken as exact, so the intervals of F are too narrow."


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


def against_attrition(linked: Linked) -> Iterator[str]:
    """Say where a programme departs from what attrition assumes, besides the dates of its releases."""
    if (share := linked.fish["let_go"].astype("Float64").mean()) is not pd.NA and share > 0.05:
        yield (
            f"Attrition counts every capture as a death, and {share:.0%} of the fish with a recorded fate were let go. "
            "Its F is therefore a rate of capture, and not of fishing mortality."
        )
    if (last := linked.fish["recapture_date"].max()).month < 10:
        yield f"The last return is from {last:%B %Y}. If that year is incomplete, attrition's F for it is too low."
