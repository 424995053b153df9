"""A report's sentences about the rows of the two sheets."""

from __future__ import annotations

from collections.abc import Iterator

from tagglm.linking.ledger import LEFT_OUT, NOTED, is_fault
from tagglm.report.analyses.audit import Audit


def is_doubtful(audit: Audit) -> bool:
    return bool(audit.linked.audit["reason"].drop_duplicates().map(is_fault).any())


def rows(audit: Audit) -> Iterator[str]:
    """Say how many of each sheet's rows are used, and why the others are left out."""
    for sheet, counts in audit.counts.groupby("sheet", sort=False):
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
    if audit.occasions is not None and len(audit.occasions):
        dated, two, one = audit.occasions.iloc[0][["dated", "two_tags", "one_tag"]]
        counted = f", and its count of tags is two for {two:,} and one for {one:,}" if two + one else ""
        yield f"The first recapture has a date for {dated:,} fish{counted}."
