"""Which of its tags each recaptured fish still had."""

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


def _one_row_a_fish(recaptures: Sheet, release_rows: Array, identified: Array, repeats: str) -> tuple[Array, Array]:
    """For each row, the row of its fish that is used; and which rows are the others."""
    size, days = len(release_rows), recaptures.days
    order = np.lexsort([days if repeats == "first" else -days, ~recaptures.ledger.kept, release_rows])
    order = order[identified[order]]
    lead = np.arange(size)
    lead[order] = pd.Series(order).groupby(release_rows[order]).transform("first").to_numpy(dtype=np.intp)
    return lead, identified & (lead != np.arange(size))


def tags_retained(releases: Sheet, recaptures: Sheet, put_on: Array, match: Match, repeats: str) -> dict[str, Array]:
    """Keep one row for each fish, and return the tags that its rows show it had. `put_on` is by recapture."""
    (release_rows, named, identified), ledger, dated = match, recaptures.ledger, recaptures.ledger.kept.copy()
    lead, later = _one_row_a_fish(recaptures, release_rows, identified, repeats)
    # A tag that is seen later was on the fish at the first recapture, but one seen earlier says nothing.
    same_day = recaptures.days == recaptures.days[lead]
    telling = later & (dated | np.isnan(recaptures.days)) & (same_day | (repeats == "first"))
    adds = telling & (named & ~named[:, lead]).any(axis=0)
    apart = adds & (same_day | ~(named & named[:, lead]).any(axis=0))
    whose = np.array([f"see row {label}" for label in recaptures.frame.index[lead]], dtype=object)
    ledger.leave_out(apart, "the other tag of a fish, joined to its row", whose)
    ledger.leave_out(later, "repeat recapture", whose)
    named = named.copy()
    named[:, lead[apart]] = True
    twins = put_on > (releases.numbers != "").sum(axis=0)[release_rows]
    tags, which = _as_written(recaptures, put_on, twins, named)
    shown_later = np.isin(np.arange(len(release_rows)), lead[telling & dated & (tags == 2)]) & (tags == 1)
    ledger.note(shown_later, "a later recapture shows that it still had both tags")
    tags[shown_later], which[:, shown_later] = 2, 1
    columns = {"tags": tags, "tag_a": which[0], "tag_b": which[1]}
    if "present" in recaptures.columns:
        present = presence(recaptures.profile, recaptures.columns["present"], recaptures.choices.get("tag_on"))
        columns["present"] = np.where(put_on == 1, present, np.nan)
        columns["tags"] = np.where(put_on == 1, present, tags)
    return columns


def _as_written(recaptures: Sheet, put_on: Array, twins: Array, named: Array) -> tuple[Array, Array]:
    """Each row's count of tags, and whether it had tag A and tag B, or NaN. `twins` had two tags of one number."""
    profile, ledger, numbers = recaptures.profile, recaptures.ledger, recaptures.columns_in("tag")
    written = np.where(twins, recaptures.cells, (recaptures.numbers != "").sum(axis=0) + recaptures.unread)
    # In these rows there is room for only one number.
    one_column = np.full(len(put_on), len(numbers) < 2) | recaptures.lacks("tag")
    by_number = np.minimum(np.maximum(named.sum(axis=0), written), put_on)
    tags = np.where(named.any(axis=0) & ~(twins & one_column), by_number, np.where(put_on == 1, 1.0, np.nan))
    ledger.note(unreadable := (recaptures.errors != "") & (tags < put_on), "unreadable tag number", recaptures.errors)
    tags[unreadable] = np.nan
    doubles = (put_on == 2) & ledger.kept
    numbers_tell = len(numbers) == 2 and np.mean(tags[doubles] == 1) > _FEW if doubles.any() else False
    if numbers and "tags" not in recaptures.columns and "tags" not in recaptures.declined:
        column = find_count(profile, np.where(ledger.kept, put_on, 0), numbers, numbers_tell, recaptures.questions)
        recaptures.columns |= {} if column is None else {"tags": column}
    counted, flags = recaptures.counted_tags()
    if "tags" in recaptures.columns:
        require_sensible_flags(profile, recaptures.columns_in("tags"), counted[doubles], recaptures.questions)
        tags = _with_counts(recaptures, tags, counted, put_on, one_column, numbers_tell)
    elif numbers:
        tags = _without_counts(recaptures, tags, doubles, one_column)
    if (surplus := (written > put_on) & ledger.kept).sum() > max(2, 0.1 * ledger.kept.sum()):
        recaptures.say(
            f"{recaptures.some(surplus)} have two tag numbers though the release has one. Those fish are "
            "taken as single-tagged. If the releases have a second column of numbers, name both columns as their tag."
        )
    if (strange := doubles & (written == 2) & (named.sum(axis=0) == 1) & ~twins & (recaptures.unread == 0)).sum() > 2:
        recaptures.say(
            f"{recaptures.some(strange)} have a second number that was never released. It is taken as "
            "the fish's other tag, misread. If it marks a lost tag, leave the cell blank."
        )
    which = np.where(tags == 2, 1.0, np.where((named.sum(axis=0) == 1) & (tags == 1) & ~twins, named, np.nan))
    return tags, which if flags is None else np.where((tags == counted) & (put_on == 2), flags, which)


def _with_counts(
    recaptures: Sheet, tags: Array, counted: Array, put_on: Array, one_column: Array, numbers_tell: bool
) -> Array:
    """Reconcile the numbers with a column of counts. If they often disagree, only one is about the tags left."""
    ledger, columns, doubles = recaptures.ledger, recaptures.columns_in("tags"), (put_on == 2) & recaptures.ledger.kept
    fewer, written = (counted < tags) & doubles, recaptures.written("tags")
    is_no_count = len(columns) == 1 and written.sum() >= _MANY and not np.isin(counted, [0, 1, 2]).any()
    if is_no_count and "tag" in recaptures.columns:
        cause = f"In the recaptures, {quoted(columns)} is taken as the count of tags, but it is never 1 or 2."
        recaptures.questions.ask(f"{cause} Tag numbers are named by tag, with no s.", "recaptures", {"tags": False})
    if fewer.sum() > max(1, _FEW * doubles.sum()) and not one_column.all():
        cause = f"{recaptures.some(fewer)} have more tag numbers than {quoted(columns)} allows."
        if numbers_tell:
            recaptures.say(f"{cause} The numbers are used, since they show which tags were lost.")
            tags = np.where(one_column & doubles & (tags == 1), np.nan, tags)
            return np.where(counted == 2, np.minimum(put_on, 2), tags)
        recaptures.say(f"{cause} Nearly every row has both numbers, so they are taken as copied from the releases.")
        tags = np.where(doubles & (tags == 2), np.nan, tags)
    usable = np.isin(counted, [1, 2]) & (counted <= put_on)
    ledger.note(usable & (counted < tags), "it has more tag numbers than its count of tags, and the numbers are used")
    if len(columns) == 2:
        ledger.note(counted > put_on, "impossible count of tags", counted)
    else:
        cells = recaptures.frame[columns[0]].map(quotable).to_numpy()
        ledger.note(~usable & written, "impossible count of tags", cells)
    # Beside a column of counts, a lone number need not mean a lone tag.
    lone = (tags == 1) & (put_on == 2) & (written | one_column)
    return np.where(usable, np.fmax(counted, tags), np.where(lone, np.nan, tags))


def _without_counts(recaptures: Sheet, tags: Array, doubles: Array, one_column: Array) -> Array:
    """Doubt the counts if a sheet always gives one number, or always both, since that says nothing of shedding."""
    known = doubles & np.isfinite(tags)
    rows = known & one_column if one_column.any() else known
    both = (tags[rows] == 2).sum()
    if rows.any() and not both and (one_column.any() or rows.sum() >= _MANY):
        recaptures.say(
            f"{recaptures.some(rows)} are of double-tagged fish, and none of them has two tag numbers. "
            "They are taken to give one number for each fish, and to say nothing of shedding. A count of tags would."
        )
        return np.where(rows, np.nan, tags)
    if one_column.any() and both < rows.sum() / 2:
        recaptures.say(
            f"The recaptures have one column of numbers and no count of tags, so {rows.sum() - both:,} double-tagged "
            "fish are taken to have shed a tag. If finders gave only one of two numbers, shedding is too high."
        )
    if known.sum() >= 2 * _MANY and (tags[known] == 2).all():
        recaptures.say(
            f"All {known.sum():,} returns of double-tagged fish have both tag numbers, so no tag seems to have been "
            "shed. If both numbers were copied from the releases, name the column that says which tags were on."
        )
    return tags
