"""How many tags each fish was given."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted, within
from tagglm.core.data.table import Table
from tagglm.linking.columns.tag_counts import count_in, counted_tags
from tagglm.linking.questions import FillIn
from tagglm.linking.sheets.base import Sheet
from tagglm.tables import names
from tagglm.tables.personal import personal_columns, quotable

_CHANCE = 0.002
_ALL_DOUBLE = "Every fish is taken as double-tagged."


def tags_put_on(out: Sheet, back: Sheet, release: Array) -> Array:
    """For each release. One number may stand for a fish with two tags, but only on evidence."""
    numbered, rewards = np.maximum(out.cells, 1), out.columns_in("reward")
    if "tags" in out.stated:
        return np.maximum(numbered, out.stated["tags"])
    if "tags" in out.columns:
        counted, columns = counted_tags(out.profile, out.columns["tags"])[0], out.columns_in("tags")
        blank = (np.isnan(counted) & (~out.written("tags") | (len(columns) > 1))) | ~out.ledger.kept
        with out.questions.gathering(), within("the releases"):
            possible = blank | (np.isin(counted, [1, 2]) & (counted >= (out.numbers != "").sum(axis=0)))
            rule = "1 or 2, and no fewer than the row's tag numbers"
            Table(out.frame).require(columns[0], possible, rule, "Correct those rows.")
        return np.where(np.isin(counted, [1, 2]), counted, numbered).astype(int)
    if len(out.columns_in("tag")) == 2 or "fish" in out.columns:
        return numbered
    if len(rewards) == 2:
        cause = f'A fish is taken as double-tagged if it has a value in both "{rewards[0]}" and "{rewards[1]}".'
        out.questions.say(cause, "releases", {"tags": 2})
        return 1 + (~Table(out.frame).missing_any(rewards)).astype(int)
    counted, used = back.counted_tags()[0], back.ledger.kept
    return _all_or_some_double(out, release[used], counted[used] == 2) if (counted == 2).any() else numbered


def _all_or_some_double(out: Sheet, fish: Array, had_two: Array) -> Array:
    """Some came back with two tags. If one group of releases never did, those fish may have had only one."""
    frame, share = out.frame, had_two.mean() if len(fish) else 0.0
    others = [x for x in frame if x not in out.columns_in("tag") + out.of_recaptures and not names.is_measure(x)]
    for name in others if share else []:
        is_label = name in out.profile.labels and name not in personal_columns(frame[[name]])
        groups = pd.factorize(frame[name])[0] + 1 if is_label else frame[name].isna().to_numpy(dtype=int)
        returns, doubles = (np.bincount(groups[fish], own, groups.max() + 1) for own in (None, had_two))
        elsewhere = doubles.sum() / np.maximum(returns.sum() - returns, 1)
        never = (doubles == 0) & ((1 - np.minimum(elsewhere, 0.9)) ** returns < _CHANCE)
        is_count = name in out.profile.counts or (name in out.profile.flags and names.has_word(name, "double"))
        counts = count_in(out.profile, name) if is_count else np.zeros(len(frame))
        if (counts[fish[had_two]] == 2).all() and (counts == 1).any():
            if never.any():
                out.questions.say(f'"{name}" is taken as the number of tags put on each fish.', "releases", {"tags": 2})
                out.columns["tags"] = name
                return np.where(counts == 2, 2, 1)
            cause = f'"{name}" is 2 for every fish that came back with two tags. Is it the number of tags put on?'
            out.questions.ask_if_able(cause, _ALL_DOUBLE, "releases", {"tags": name}, {"tags": 2})
            break
        if never.any():
            value = frame[name].iloc[np.argmax(groups == never.argmax())]
            out.questions.ask_if_able(
                f'Fish came back with two tags, but none of the {returns[never.argmax()]:.0f} for which "{name}" is '
                f"{'blank' if pd.isna(value) else quoted([quotable(value)])}. Were those released with only one? "
                "If so, give the releases a column with 1 or 2 for each fish. If every fish had two, say that.",
                _ALL_DOUBLE,
                "releases",
                {"tags": FillIn('"COLUMN"')},
                {"tags": 2},
            )
            break
    else:
        out.questions.say(
            "The releases do not say how many tags each fish had, but some fish came back with two, so every fish is "
            "taken as double-tagged. If some had one tag, shedding is too high: give the releases a column "
            "tags_per_fish."
        )
    return np.full(len(frame), 2)
