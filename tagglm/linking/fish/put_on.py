"""How many tags each fish was given."""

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


def tags_put_on(releases: Sheet, recaptures: Sheet, release_rows: Array) -> Array:
    """Count the tags put on each released fish. One number stands for two tags only on evidence."""
    numbered, rewards = np.maximum(releases.cells, 1), releases.columns_in("reward")
    if "tags" in releases.stated:
        return np.maximum(numbered, releases.stated["tags"])
    if "tags" in releases.columns:
        counted, columns = counted_tags(releases.profile, releases.columns["tags"])[0], releases.columns_in("tags")
        blank = (np.isnan(counted) & (~releases.written("tags") | (len(columns) > 1))) | ~releases.ledger.kept
        with releases.questions.gathering(), within("the releases"):
            possible = blank | (np.isin(counted, [1, 2]) & (counted >= (releases.numbers != "").sum(axis=0)))
            rule = "1 or 2, and no fewer than the row's tag numbers"
            Table(releases.frame).require(columns[0], possible, rule, "Correct those rows.")
        return np.where(np.isin(counted, [1, 2]), counted, numbered).astype(int)
    if len(releases.columns_in("tag")) == 2 or "fish" in releases.columns:
        return numbered
    if len(rewards) == 2:
        cause = f'A fish is taken as double-tagged if it has a value in both "{rewards[0]}" and "{rewards[1]}".'
        releases.say(cause, {"tags": 2})
        return 1 + (~Table(releases.frame).missing_any(rewards)).astype(int)
    counted, used = recaptures.counted_tags()[0], recaptures.ledger.kept
    return _all_or_some_double(releases, release_rows[used], counted[used] == 2) if (counted == 2).any() else numbered


def _all_or_some_double(releases: Sheet, fish: Array, had_two: Array) -> Array:
    """Count the tags put on, where some fish came back with two. A group that never did may have had only one."""
    frame, profile, share = releases.frame, releases.profile, had_two.mean() if len(fish) else 0.0
    taken = releases.columns_in("tag") + releases.of_recaptures
    others = [name for name in frame if name not in taken and not names.is_measure(name)]
    for name in others if share else []:
        is_label = name in profile.labels and name not in personal_columns(frame[[name]])
        groups = pd.factorize(frame[name])[0] + 1 if is_label else frame[name].isna().to_numpy(dtype=int)
        returns, doubles = (np.bincount(groups[fish], counted, groups.max() + 1) for counted in (None, had_two))
        elsewhere = doubles.sum() / np.maximum(returns.sum() - returns, 1)
        never = (doubles == 0) & ((1 - np.minimum(elsewhere, 0.9)) ** returns < _CHANCE)
        is_count = name in profile.counts or (name in profile.flags and names.has_word(name, "double"))
        counts = count_in(profile, name) if is_count else np.zeros(len(frame))
        if (counts[fish[had_two]] == 2).all() and (counts == 1).any():
            if never.any():
                releases.say(f'"{name}" is taken as the number of tags put on each fish.', {"tags": 2})
                releases.columns["tags"] = name
                return np.where(counts == 2, 2, 1)
            cause = f'"{name}" is 2 for every fish that came back with two tags. Is it the number of tags put on?'
            releases.ask_if_able(cause, _ALL_DOUBLE, {"tags": name}, {"tags": 2})
            break
        if never.any():
            value = frame[name].iloc[np.argmax(groups == never.argmax())]
            releases.ask_if_able(
                f'Fish came back with two tags, but none of the {returns[never.argmax()]:.0f} for which "{name}" is '
                f"{'blank' if pd.isna(value) else quoted([quotable(value)])}. Were those released with only one? "
                "If so, give the releases a column with 1 or 2 for each fish. If every fish had two, say that.",
                _ALL_DOUBLE,
                {"tags": FillIn('"COLUMN"')},
                {"tags": 2},
            )
            break
    else:
        releases.say(
            "The releases do not say how many tags each fish had, but some fish came back with two, so every fish is "
            "taken as double-tagged. If some had one tag, shedding is too high: give the releases a column "
            "tags_per_fish."
        )
    return np.full(len(frame), 2)
