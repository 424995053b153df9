"""How many tags each fish was given, and which of them it still had."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tagglm.core.errors import quoted, within
from tagglm.core.jet import Array
from tagglm.core.table import Table, column_list
from tagglm.linking import fates
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sheets import Sheet
from tagglm.tables import names
from tagglm.tables.columns.flags import counts_in
from tagglm.tables.personal import personal_columns, quotable

_CHANCE = 0.002
_ALL_DOUBLE = "Every fish is taken as double-tagged."


def counted_tags(sheet: Sheet) -> tuple[Array, Array | None]:
    """Each row's count of tags, with NaN for none; and if there is a flag for each tag, those flags."""
    columns = column_list(sheet.columns.get("tags"))
    if len(columns) == 2:
        flags = np.array([fates.presence(sheet.profile, name) for name in columns])
        return flags.sum(axis=0), flags
    return counts_in(sheet.frame[columns[0]]) if columns else np.full(len(sheet.frame), np.nan), None


def tags_put_on(out: Sheet, back: Sheet, release: Array, questions: Questions) -> Array:
    """For each release. One number may stand for a fish with two tags, but only on evidence."""
    numbered, rewards = np.maximum(out.cells, 1), column_list(out.columns.get("reward"))
    if "tags" in out.stated:
        return np.maximum(numbered, out.stated["tags"])
    if "tags" in out.columns:
        counted, name = counted_tags(out)[0], column_list(out.columns["tags"])[0]
        blank = (
            ~out.written("tags") | ~out.ledger.kept | (np.isnan(counted) & (len(column_list(out.columns["tags"])) > 1))
        )
        with questions.gathering(), within("the releases"):
            possible = blank | (np.isin(counted, [1, 2]) & (counted >= (out.numbers != "").sum(axis=0)))
            Table(out.frame).require(
                name, possible, "1 or 2, and no fewer than the row's tag numbers", "Correct those rows."
            )
        return np.where(np.isin(counted, [1, 2]), counted, numbered).astype(int)
    if len(out.columns.get("tag", [])) == 2:
        return numbered
    if len(rewards) == 2:
        questions.say(
            f"A fish is taken as double-tagged if it has a value in both {quoted(rewards[:1])} and "
            f"{quoted(rewards[1:])}.",
            "releases",
            {"tags": 2},
        )
        return 1 + (~Table(out.frame).missing_any(rewards)).astype(int)
    counted, used = counted_tags(back)[0], back.ledger.kept
    return _all_or_some_double(out, release[used], counted[used] == 2, questions) if (counted == 2).any() else numbered


def _all_or_some_double(out: Sheet, fish: Array, had_two: Array, questions: Questions) -> Array:
    """Some came back with two tags. If one group of releases never did, those fish may have had only one."""
    frame, share = out.frame, had_two.mean() if len(fish) else 0.0
    others = [
        x for x in frame if x not in [*out.columns.get("tag", []), *out.of_recaptures] and not names.is_measure(x)
    ]
    for name in others if share else []:
        is_label = name in out.profile.labels and name not in personal_columns(frame[[name]])
        groups = pd.factorize(frame[name])[0] + 1 if is_label else frame[name].isna().to_numpy(dtype=int)
        returns, doubles = (np.bincount(groups[fish], own, groups.max() + 1) for own in (None, had_two))
        elsewhere = doubles.sum() / np.maximum(returns.sum() - returns, 1)
        never = (doubles == 0) & ((1 - np.minimum(elsewhere, 0.9)) ** returns < _CHANCE)
        counts = out.profile.counts.get(name, np.zeros(len(frame)))
        if (counts[fish[had_two]] == 2).all() and (counts == 1).any():
            if never.any():
                questions.say(f'"{name}" is taken as the number of tags put on each fish.', "releases", {"tags": 2})
                out.columns["tags"] = name
                return np.where(counts == 2, 2, 1)
            cause = f'"{name}" is 2 for every fish that came back with two tags. Is it the number of tags put on?'
            questions.ask_if_able(cause, _ALL_DOUBLE, "releases", {"tags": name}, {"tags": 2})
            break
        if never.any():
            value = frame[name].iloc[np.argmax(groups == never.argmax())]
            questions.ask_if_able(
                f'Fish came back with two tags, but none of the {returns[never.argmax()]:.0f} for which "{name}" is '
                f"{'blank' if pd.isna(value) else quoted([quotable(value)])}. Were those released with only one? If "
                "so, give "
                "the releases a column with 1 or 2 for each fish, and name it. If every fish had two, say that.",
                _ALL_DOUBLE,
                "releases",
                {"tags": FillIn('"COLUMN"')},
                {"tags": 2},
            )
            break
    else:
        questions.say(
            "The releases do not say how many tags each fish had, but some fish came back with two, so every fish is "
            "taken as double-tagged. If some had one tag, shedding is too high: give the releases a column "
            "tags_per_fish."
        )
    return np.full(len(frame), 2)


def _one_row_a_fish(back: Sheet, release: Array, identified: Array, repeats: str) -> tuple[Array, Array]:
    """For each row, the row of its fish that is used; and which rows are the others."""
    size = len(release)
    order = np.lexsort([back.days if repeats == "first" else -back.days, ~back.ledger.kept, release])
    order = order[identified[order]]
    lead = np.arange(size)
    lead[order] = pd.Series(order).groupby(release[order]).transform("first").to_numpy(dtype=np.intp)
    return lead, identified & (lead != np.arange(size))


def tags_retained(
    out: Sheet,
    back: Sheet,
    put_on: Array,
    match: tuple[Array, Array],
    identified: Array,
    repeats: str,
    questions: Questions,
) -> dict[str, Array]:
    """Leaves out all but one row of each fish, and gives that one the tags that its other rows show it to have had."""
    (release, named), ledger, dated = match, back.ledger, back.ledger.kept.copy()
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
    tags, which = _as_written(out, back, put_on[release], release, named, questions)
    shown_later = np.isin(np.arange(len(release)), lead[telling & dated & (tags == 2)]) & (tags == 1)
    ledger.note(shown_later, "a later recapture shows that it still had both tags")
    tags[shown_later], which[:, shown_later] = 2, 1
    found = {"tags": tags, "tag_a": which[0], "tag_b": which[1]}
    if "present" in back.columns:
        found["present"] = np.where(put_on[release] == 1, fates.presence(back.profile, back.columns["present"]), np.nan)
        found["tags"] = np.where(put_on[release] == 1, found["present"], tags)
    return found


def _as_written(
    out: Sheet, back: Sheet, put_on: Array, release: Array, named: Array, questions: Questions
) -> tuple[Array, Array]:
    """Each row's count of tags, and whether it had tag A and tag B, with NaN for unknown."""
    ledger, twins = back.ledger, put_on > (out.numbers != "").sum(axis=0)[release]
    written = np.where(twins, back.cells, (back.numbers != "").sum(axis=0) + back.unread)
    one_column = len(back.columns.get("tag", [])) < 2
    by_number = np.minimum(np.maximum(named.sum(axis=0), written), put_on)
    tags = np.where(named.any(axis=0) & ~(twins & one_column), by_number, np.where(put_on == 1, 1.0, np.nan))
    ledger.note(unreadable := (back.errors != "") & (tags < put_on), "unreadable tag number", back.errors)
    tags[unreadable] = np.nan
    counted, flags = counted_tags(back)
    if "tags" in back.columns:
        usable, name = np.isin(counted, [1, 2]) & (counted <= put_on), column_list(back.columns["tags"])[0]
        ledger.note(
            usable & (counted < tags), "it has more tag numbers than its count of tags, and the numbers are used"
        )
        impossible = ~usable & (back.written("tags") if flags is None else counted > put_on)
        ledger.note(
            impossible,
            "impossible count of tags",
            counted if flags is not None else back.frame[name].map(quotable).to_numpy(),
        )
        # Beside a column of counts, a lone number need not mean a lone tag.
        lone = (tags == 1) & (put_on == 2) & (back.written("tags") | one_column)
        tags = np.where(usable, np.fmax(counted, tags), np.where(lone, np.nan, tags))
    elif "tag" in back.columns:
        tags = _unless_uncounted(back, tags, (put_on == 2) & ledger.kept, one_column, questions)
    if (surplus := (written > put_on) & ledger.kept).sum() > max(2, 0.1 * ledger.kept.sum()):
        questions.say(
            f"Of the recaptures, {back.rows(surplus)} have two tag numbers though the release has one. Those fish are "
            "taken as single-tagged. If the releases have a second column of numbers, name both columns as their tag."
        )
    which = np.where(tags == 2, 1.0, np.where(named.any(axis=0) & (tags == 1) & ~twins, named, np.nan))
    return tags, which if flags is None else np.where((tags == counted) & (put_on == 2), flags, which)


def _unless_uncounted(back: Sheet, tags: Array, doubles: Array, one_column: bool, questions: Questions) -> Array:
    """A sheet may give one number for each fish, however many tags it had. That is no evidence of shedding."""
    known, both = (doubles & np.isfinite(tags)).sum(), (tags[doubles] == 2).sum()
    if known and not both and (one_column or known >= 10):
        questions.say(
            f"None of the {known:,} returns of double-tagged fish has two tag numbers, so the recaptures are taken to "
            "give one number for each fish, and to say nothing of shedding. A column with the count of tags would."
        )
        return np.where(doubles, np.nan, tags)
    if one_column and both < known / 2:
        questions.say(
            f"The recaptures have one column of numbers and no count of tags, so the {known - both:,} double-tagged "
            "fish "
            "that have one row are taken to have shed a tag. If finders gave only one of two numbers, shedding is too "
            "high."
        )
    return tags
