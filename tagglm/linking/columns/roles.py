"""Which columns of a sheet hold the rewards, the counts of tags and the rest, from their values and headers."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from tagglm.core.data.table import column_list
from tagglm.linking.columns import fates
from tagglm.linking.columns.given import Roles, SheetDraft, columns_in, is_stated
from tagglm.linking.columns.tag_counts import are_two_sides, flag_pair
from tagglm.linking.questions import Questions
from tagglm.tables import names
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.profile import Numbering, SheetProfile

CURRENCY = "[$€£¥]"
_NEARLY_ALL = 0.9


def of_numbers(numberings: Sequence[Numbering]) -> Roles:
    """Return the roles "tag" and "series" for some columns of tag numbers."""
    series = [numbering.series for numbering in numberings]
    roles = {"tag": [numbering.column for numbering in numberings], "series": series if all(series) else []}
    return {role: columns for role, columns in roles.items() if columns}


def numberings_of(roles: Roles) -> list[Numbering]:
    series = columns_in(roles, "series") or [None]
    return [Numbering(name, series[min(k, len(series) - 1)]) for k, name in enumerate(roles.get("tag") or [])]


def of_releases(profile: SheetProfile, given: Mapping[str, Any], across: bool) -> Roles:
    """Find the roles of the releases' columns that need no other sheet to tell them."""
    frame = profile.frame
    roles = sheet_columns.usual_columns(frame, "releases")
    if not across and "tags" not in roles:  # Otherwise a plain count is that of the recapture.
        counts = [name for name in names.find(frame, names.TAGS) if frame[name].dropna().isin([1, 2]).all()]
        flags, is_named = flag_pair(profile)
        filled = [name for name in counts if frame[name].notna().mean() > _NEARLY_ALL]
        if filled or (is_named and all(map(names.mentions_tag, flags))):
            roles["tags"] = filled[0] if filled else flags
    named = [name for name in frame if names.is_reward(name)]
    rewards = names.find(frame, f"{names.REWARD} relval tagvalue") or named or _columns_of_money(profile)
    two = next((list(pair) for pair in combinations(named, 2) if are_two_sides(*pair)), None)
    return roles | ({"reward": two or rewards[0]} if rewards else {}) | dict(given)


def _columns_of_money(profile: SheetProfile) -> list[Hashable]:
    frame, costs = profile.frame, "cost price fish landed fee worth paid"
    texts = [name for name in profile.labels if frame[name].dtype.kind == "O" and not names.has_word(name, costs)]
    return [name for name in texts if frame[name].dropna().head(500).astype(str).str.contains(CURRENCY).mean() > 0.1]


def of_recaptures(profile: SheetProfile, given: Mapping[str, Any], numbers: Sequence[Any]) -> Roles:
    """Find the roles of the recaptures' columns that need no other sheet. `numbers` identify the fish."""
    roles = sheet_columns.usual_columns(profile.frame, "recaptures")
    flags, is_named = flag_pair(profile)
    count = None if roles.get("tags") in numbers else roles.get("tags")
    roles = {role: name for role, name in roles.items() if name not in numbers}
    if count in profile.flags and not (profile.flags[count] == 1).all():
        roles["present"] = roles.pop("tags")
    elif count is None:
        counts = [name for name in profile.counts if names.mentions_tag(name) and name not in numbers]
        if is_named or (len(counts) == 1 and not names.has_word(counts[0], "lost shed")):
            roles["tags"] = flags if is_named else counts[0]
    lost = [name for name in names.find(profile.frame, names.LOST) if name in profile.flags]
    present = roles.pop("present", lost[0] if lost else None)
    # A tag whose number identifies the fish cannot have been lost, so then the column is about something else.
    permanent = not any(names.mentions_tag(x) and not names.has_word(x, "pit") for x in numbers) and len(numbers) < 2
    if present in profile.flags and names.mentions_tag(present) and permanent and "tags" not in roles | dict(given):
        roles["present"] = present
    return roles | fates.columns(profile) | dict(given)


def fish_column(profile: SheetProfile, roles: Roles, questions: Questions) -> Any:
    """Find, in releases with a row for each tag, the column that has one value for a fish's two rows."""
    if len(roles.get("tag", [])) != 1 or roles.get("tags") or not roles.get("date") or is_stated(roles["date"]):
        return None
    days = profile.days(roles["date"])
    for name in (name for name in profile.identifiers if name not in roles["tag"] and name not in profile.dates):
        first = profile.first_rows(name)
        sizes, second = np.unique(first, return_counts=True)[1], first != np.arange(len(first))
        is_paired = sizes.max() == 2 and second.sum() >= max(3, 0.05 * len(first))
        if is_paired and np.mean(days[second] == days[first[second]]) > 0.95:
            cause = f'In the releases, "{name}" is the same in {second.sum():,} pairs of rows with one date.'
            if names.has_word(name, names.FISH):
                questions.say(f"{cause} Each pair is taken as one fish with two tags.", "releases", {"fish": False})
                return name
            if np.mean(np.flatnonzero(second) - first[second] == 1) > _NEARLY_ALL and np.mean(sizes == 2) > 0.3:
                text = f"{cause} Is each pair one fish with two tags?"
                questions.ask_if_able(text, "It is not.", "releases", {"fish": name}, {"fish": False})
    return None


def mention_unused_numbers(draft: SheetDraft, releases: SheetDraft, is_given: bool, questions: Questions) -> None:
    """Say which other columns of a sheet hold released numbers. `is_given` says that the user named its tags."""
    sheet, profile, roles, tags = draft.name, draft.profile, draft.roles, columns_in(releases.roles, "tag")
    used = {name for columns in roles.values() for name in column_list(columns)}
    shapes = set().union(*map(releases.profile.shape, tags))
    for name in (name for name in profile.identifiers if tags and name not in used and not profile.is_counter(name)):
        keys = profile.keys(name)
        matches = (keys.rows_in(map(releases.profile.keys, tags)) >= 0).sum()
        is_alike = keys.uniqueness > _NEARLY_ALL and profile.shape(name) <= shapes
        if not (names.mentions_tag(name) or keys.lettered > 0.5 or is_alike) or matches <= keys.filled.sum() / 2:
            continue
        cause = f'In the {sheet}, "{name}" holds released tag numbers in {matches:,} rows'
        if sheet == "recaptures" and len(tags) == 2 and len(roles.get("tag", [])) == 1 and not is_given:
            answers = {"tag": [*roles["tag"], name]}, {"tag": roles["tag"]}
            questions.ask_if_able(f"{cause}. Is it the second tag?", "It is not used.", sheet, *answers)
        else:
            consequence = "A fish that was given a new tag is not followed from its old number to its new one."
            questions.say(f"{cause}, and is not used. {consequence}")
