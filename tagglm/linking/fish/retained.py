"""Which of its tags each recaptured fish still had."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.linking.columns.tag_counts import find_count, presence, require_sensible_flags
from tagglm.linking.fish.matching import Match
from tagglm.linking.sheets.base import Sheet
from tagglm.tables.personal import quotable

# The share of rows that may be slips, and a number of fish that is too many for chance.
_FEW, _MANY = 0.05, 10


def _one_row_a_fish(back: Sheet, release: Array, identified: Array, repeats: str) -> tuple[Array, Array]:
    """For each row, the row of its fish that is used; and which rows are the others."""
    size = len(release)
    order = np.lexsort([back.days if repeats == "first" else -back.days, ~back.ledger.kept, release])
    order = order[identified[order]]
    lead = np.arange(size)
    lead[order] = pd.Series(order).groupby(release[order]).transform("first").to_numpy(dtype=np.intp)
    return lead, identified & (lead != np.arange(size))


def tags_retained(out: Sheet, back: Sheet, put_on: Array, match: Match, repeats: str) -> dict[str, Array]:
    """Leaves out all but one row of each fish, and gives that one the tags that its other rows show it to have had."""
    (release, named, identified), ledger, dated = match, back.ledger, back.ledger.kept.copy()
    lead, later = _one_row_a_fish(back, release, identified, repeats)
    # A tag that is seen later was on the fish at the first recapture, but one seen earlier says nothing.
    telling = later & (dated | np.isnan(back.days)) & ((back.days == back.days[lead]) | (repeats == "first"))
    adds = telling & (named & ~named[:, lead]).any(axis=0)
    apart = adds & ((back.days == back.days[lead]) | ~(named & named[:, lead]).any(axis=0))
    whose = np.array([f"see row {label}" for label in back.frame.index[lead]], dtype=object)
    ledger.leave_out(apart, "the other tag of a fish, joined to its row", whose)
    ledger.leave_out(later, "repeat recapture", whose)
    named = named.copy()
    named[:, lead[apart]] = True
    tags, which = _as_written(out, back, put_on[release], release, named)
    shown_later = np.isin(np.arange(len(release)), lead[telling & dated & (tags == 2)]) & (tags == 1)
    ledger.note(shown_later, "a later recapture shows that it still had both tags")
    tags[shown_later], which[:, shown_later] = 2, 1
    found = {"tags": tags, "tag_a": which[0], "tag_b": which[1]}
    if "present" in back.columns:
        present = presence(back.profile, back.columns["present"], back.choices.get("tag_on"))
        found["present"] = np.where(put_on[release] == 1, present, np.nan)
        found["tags"] = np.where(put_on[release] == 1, present, tags)
    return found


def _as_written(out: Sheet, back: Sheet, put_on: Array, release: Array, named: Array) -> tuple[Array, Array]:
    """Each row's count of tags, and whether it had tag A and tag B, with NaN for unknown."""
    ledger, twins, numbers = back.ledger, put_on > (out.numbers != "").sum(axis=0)[release], back.columns_in("tag")
    written = np.where(twins, back.cells, (back.numbers != "").sum(axis=0) + back.unread)
    # In these rows there is room for only one number.
    one_column = np.full(len(release), len(numbers) < 2) | back.lacks("tag")
    by_number = np.minimum(np.maximum(named.sum(axis=0), written), put_on)
    tags = np.where(named.any(axis=0) & ~(twins & one_column), by_number, np.where(put_on == 1, 1.0, np.nan))
    ledger.note(unreadable := (back.errors != "") & (tags < put_on), "unreadable tag number", back.errors)
    tags[unreadable] = np.nan
    doubles = (put_on == 2) & ledger.kept
    numbers_tell = len(numbers) == 2 and np.mean(tags[doubles] == 1) > _FEW if doubles.any() else False
    if numbers and "tags" not in back.columns and "tags" not in back.declined:
        found = find_count(back.profile, np.where(ledger.kept, put_on, 0), numbers, numbers_tell, back.questions)
        back.columns |= {} if found is None else {"tags": found}
    counted, flags = back.counted_tags()
    if "tags" in back.columns:
        require_sensible_flags(back.profile, back.columns_in("tags"), counted[doubles], back.questions)
        tags = _with_counts(back, tags, counted, put_on, one_column, numbers_tell)
    elif numbers:
        tags = _without_counts(back, tags, doubles, one_column)
    if (surplus := (written > put_on) & ledger.kept).sum() > max(2, 0.1 * ledger.kept.sum()):
        back.questions.say(
            f"Of the recaptures, {back.rows(surplus)} have two tag numbers though the release has one. Those fish are "
            "taken as single-tagged. If the releases have a second column of numbers, name both columns as their tag."
        )
    if (strange := doubles & (written == 2) & (named.sum(axis=0) == 1) & ~twins & (back.unread == 0)).sum() > 2:
        back.questions.say(
            f"Of the recaptures, {back.rows(strange)} have a second number that was never released. It is taken as "
            "the fish's other tag, misread. If it marks a lost tag, leave the cell blank."
        )
    which = np.where(tags == 2, 1.0, np.where((named.sum(axis=0) == 1) & (tags == 1) & ~twins, named, np.nan))
    return tags, which if flags is None else np.where((tags == counted) & (put_on == 2), flags, which)


def _with_counts(
    back: Sheet, tags: Array, counted: Array, put_on: Array, one_column: Array, numbers_tell: bool
) -> Array:
    """Where the numbers and a count disagree in many rows, only one of the two is about the tags on the fish."""
    ledger, columns, doubles = back.ledger, back.columns_in("tags"), (put_on == 2) & back.ledger.kept
    fewer, written = (counted < tags) & doubles, back.written("tags")
    if "tag" in back.columns and written.sum() >= _MANY and len(columns) == 1 and not np.isin(counted, [0, 1, 2]).any():
        cause = f"In the recaptures, {quoted(columns)} is taken as the count of tags, but it is never 1 or 2."
        back.questions.ask(f"{cause} Tag numbers are named by tag, with no s.", "recaptures", {"tags": False})
    if fewer.sum() > max(1, _FEW * doubles.sum()) and not one_column.all():
        cause = f"Of the recaptures, {back.rows(fewer)} have more tag numbers than {quoted(columns)} allows."
        if numbers_tell:
            back.questions.say(f"{cause} The numbers are used, since they show which tags were lost.")
            tags = np.where(one_column & doubles & (tags == 1), np.nan, tags)
            return np.where(counted == 2, np.minimum(put_on, 2), tags)
        back.questions.say(f"{cause} Nearly every row has both numbers, so they are taken as copied from the releases.")
        tags = np.where(doubles & (tags == 2), np.nan, tags)
    usable = np.isin(counted, [1, 2]) & (counted <= put_on)
    ledger.note(usable & (counted < tags), "it has more tag numbers than its count of tags, and the numbers are used")
    if len(columns) == 2:
        ledger.note(counted > put_on, "impossible count of tags", counted)
    else:
        ledger.note(~usable & written, "impossible count of tags", back.frame[columns[0]].map(quotable).to_numpy())
    # Beside a column of counts, a lone number need not mean a lone tag.
    lone = (tags == 1) & (put_on == 2) & (written | one_column)
    return np.where(usable, np.fmax(counted, tags), np.where(lone, np.nan, tags))


def _without_counts(back: Sheet, tags: Array, doubles: Array, one_column: Array) -> Array:
    """A sheet may give one number for each fish, or both, however many tags it had. That says nothing of shedding."""
    known = doubles & np.isfinite(tags)
    rows = known & one_column if one_column.any() else known
    both = (tags[rows] == 2).sum()
    if rows.any() and not both and (one_column.any() or rows.sum() >= _MANY):
        back.questions.say(
            f"Of the recaptures, {back.rows(rows)} are of double-tagged fish, and none of them has two tag numbers. "
            "They are taken to give one number for each fish, and to say nothing of shedding. A count of tags would."
        )
        return np.where(rows, np.nan, tags)
    if one_column.any() and both < rows.sum() / 2:
        back.questions.say(
            f"The recaptures have one column of numbers and no count of tags, so {rows.sum() - both:,} double-tagged "
            "fish are taken to have shed a tag. If finders gave only one of two numbers, shedding is too high."
        )
    if known.sum() >= 2 * _MANY and (tags[known] == 2).all():
        back.questions.say(
            f"All {known.sum():,} returns of double-tagged fish have both tag numbers, so no tag seems to have been "
            "shed. If both numbers were copied from the releases, name the column that says which tags were on."
        )
    return tags
