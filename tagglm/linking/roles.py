"""Which columns of two sheets hold the dates, the counts of tags and the rest, from their values and headers."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from tagglm.core.errors import quoted
from tagglm.core.jet import Array
from tagglm.core.table import column_list
from tagglm.linking import fates
from tagglm.linking.questions import FillIn, Questions
from tagglm.tables import names
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.profile import Numbering, Profile
from tagglm.tables.files.grid import cell_text

Roles = dict[str, Any]
_SIDES = ["1 2", "a b", "l r", "left right", "first second", "primary secondary", "izquierda derecha", "gauche droite"]
_NEARLY_ALL = 0.9


def shown(date: Any) -> str:
    """A column of dates, or the tuple of a date's parts, for a message."""
    return quoted(date if isinstance(date, tuple) else [date])


def of_numbers(numberings: Sequence[Numbering]) -> Roles:
    series = [own.series for own in numberings]
    found = {"tag": [own.column for own in numberings], "series": series if all(series) else []}
    return {role: own for role, own in found.items() if own}


def numberings_of(roles: Roles) -> list[Numbering]:
    series = column_list(roles.get("series") or None) or [None]
    return [Numbering(name, series[min(k, len(series) - 1)]) for k, name in enumerate(roles.get("tag") or [])]


def date_candidates(profile: Profile, sheet: str, taken: Collection[Any]) -> dict[Any, Array]:
    """The columns of dates; and one that is named as the sheet's date, so that what is wrong with it can be said."""
    keys = sheet_columns.RELEASE_DATES if sheet == "releases" else sheet_columns.RECAPTURE_DATES
    named = [x for x in names.find_bare(profile.frame, f"{keys} date") if names.is_date(x) and x not in profile.flags]
    named = [name for name in named if profile.frame[name].notna().any() or not profile.dates]
    found = {name: np.full(len(profile.frame), np.nan) for name in named} | profile.dates
    return {name: days for name, days in found.items() if name not in taken}


def choose_date(profile: Profile, sheet: str, candidates: dict[Any, Array], questions: Questions) -> Any:
    """One of the `candidates`, or None with a question."""
    fullest = max((np.isfinite(days).sum() for days in candidates.values()), default=0)
    usual = sheet_columns.likeliest_dates(profile.frame, candidates, sheet)
    full = [name for name in usual if np.isfinite(candidates[name]).sum() >= fullest / 2] or usual
    distinct = [
        x for k, x in enumerate(full) if not any(np.array_equal(candidates[x], candidates[y], True) for y in full[:k])
    ]
    event = sheet[:-1]
    if len(distinct) > 1:
        each = " or ".join(map(shown, distinct))
        questions.ask(f"Which column has the date of {event}: {each}?", sheet, *({"date": x} for x in distinct))
    elif not distinct:
        for_all = [{"date": FillIn('"YYYY-MM-DD"')}] * (sheet == "releases")
        questions.ask(
            f"Cannot tell which column has the date of {event}. The header names {quoted(profile.frame.columns, 30)}."
            + " If every fish was released on one day, give that day." * bool(for_all),
            sheet,
            *for_all,
            {"date": FillIn('"COLUMN"')},
        )
    elif profile.is_bare_date(distinct[0]):
        example = cell_text(profile.frame[distinct[0]].dropna().iloc[0])
        questions.say(f'In the {sheet}, numbers such as {example} in "{distinct[0]}" are taken as the dates.')
    elif sheet_columns.is_paperwork(distinct[0]):
        questions.say(f"{shown(distinct[0])} is taken as the date of {event}, since the {sheet} have no other date.")
    return distinct[0] if len(distinct) == 1 else None


def with_dates(out: Profile, back: Profile, roles: tuple[Roles, Roles], fish: Array, questions: Questions) -> None:
    """Give each sheet's roles their date. `fish` is each recapture's row of the releases, as far as that is known."""
    ours, theirs = roles
    met = np.flatnonzero(fish >= 0)
    if "date" not in ours:
        dates, last = date_candidates(out, "releases", ours.get("tag", [])), back.span[1][met]
        early = {name: days for name, days in dates.items() if not len(met) or np.mean(days[fish[met]] > last) < 0.5}
        ours["date"] = choose_date(out, "releases", early or dates, questions)
    if "date" not in theirs:
        later = [theirs.get("farm_date"), theirs.get("harvest_date")]
        dates = date_candidates(back, "recaptures", theirs.get("tag", []))
        dates = {name: days for name, days in dates.items() if name not in later} or dates
        # A sheet of returns often repeats the date of release.
        released = out.dates.get(ours["date"], np.full(len(out.frame), np.nan))[fish[met]]
        fresh = {name: days for name, days in dates.items() if not len(met) or np.mean(days[met] == released) < 0.8}
        theirs["date"] = choose_date(back, "recaptures", fresh or dates, questions)
        for role in ("farm_date", "harvest_date"):
            theirs |= {role: False} if theirs.get(role) == theirs["date"] else {}


def _are_two_sides(first: Any, second: Any) -> bool:
    """Whether two headers differ only as those of a fish's two tags do, as in TBar1 and TBar2, or FloyA and FloyB."""
    a, b = names.plain_words(first), names.plain_words(second)
    differing = " ".join(x for pair in zip(a, b, strict=False) if pair[0] != pair[1] for x in pair)
    numbered_only = len(a) == 2 and len(a[0]) == 1 and a[1].isdigit()  # Such headers as c1 and c2 say nothing.
    return (len(a) == len(b) and differing in _SIDES and not numbered_only) or b == [*a, "2"]


def flag_pair(profile: Profile, rows: Any = slice(None)) -> tuple[list[Any], bool]:
    """Two columns that could say whether each of two tags was on, and whether their headers bear that out."""
    found: list[Any] = []
    for pair in combinations(profile.flags, 2):
        a, b = (fates.presence(profile, name)[rows] for name in pair)
        if _are_two_sides(*pair) and (any(map(names.mentions_tag, pair)) or np.mean(a + b == 0) <= 1 - _NEARLY_ALL):
            if not any(fates.is_of_clipping(name) for name in pair):
                return list(pair), True
        elif len(a) >= 15 and (a + b > 0).all() and (a == 0).any() and (b == 0).any() and (a + b == 2).any():
            found = found or list(pair)
    return found, False


def of_releases(profile: Profile, given: Mapping[str, Any], across: bool) -> Roles:
    """The roles that need no other sheet to tell them."""
    frame = profile.frame
    found = sheet_columns.usual_columns(frame, "releases")
    if not across and "tags" not in found:  # Otherwise a plain count is that of the recapture.
        counts = [name for name in names.find(frame, names.TAGS) if frame[name].dropna().isin([1, 2]).all()]
        flags, is_named = flag_pair(profile)
        filled = [name for name in counts if frame[name].notna().mean() > _NEARLY_ALL]
        found |= (
            {"tags": filled[0]}
            if filled
            else {"tags": flags}
            if is_named and all(map(names.mentions_tag, flags))
            else {}
        )
    rewards = names.find(frame, f"{names.REWARD} relval tagvalue") or [name for name in frame if names.is_reward(name)]
    rewards = rewards or [
        name
        for name in profile.labels
        if frame[name].dtype.kind == "O"
        and frame[name].dropna().head(500).astype(str).str.contains("[$€£¥]").mean() > 0.1
    ]
    every = [name for name in frame if names.is_reward(name)]
    two = next((list(pair) for pair in combinations(every, 2) if _are_two_sides(*pair)), None)
    return found | ({"reward": two or rewards[0]} if rewards else {}) | dict(given)


def of_recaptures(profile: Profile, given: Mapping[str, Any], numbers: Sequence[Any]) -> Roles:
    """The roles that need no other sheet to tell them. `numbers` are the columns that identify the fish."""
    found = sheet_columns.usual_columns(profile.frame, "recaptures")
    flags, is_named = flag_pair(profile)
    count = found.get("tags")
    if count in profile.flags and not (profile.flags[count] == 1).all():
        found["present"] = found.pop("tags")
    elif count is None:
        counts = [name for name in profile.counts if names.mentions_tag(name) and name not in numbers]
        found |= {"tags": flags} if is_named else {"tags": counts[0]} if len(counts) == 1 else {}
    lost = [name for name in names.find(profile.frame, names.LOST) if name in profile.flags]
    present = found.pop("present", lost[0] if lost else None)
    # A tag whose number identifies the fish cannot have been lost, so then the column is about something else.
    permanent = not any(names.mentions_tag(x) and not names.has_word(x, "pit") for x in numbers) and len(numbers) < 2
    if present in profile.flags and names.mentions_tag(present) and permanent and "tags" not in found | dict(given):
        found["present"] = present
    return found | fates.columns(profile) | dict(given)


def count_by_values(back: Profile, put_on: Array, roles: Roles, questions: Questions) -> None:
    """For returns with one number each, find a count of tags by its being 1 for every single-tagged fish."""
    if "tags" in roles or len(roles.get("tag") or []) > 1:
        return
    single, double = put_on == 1, put_on == 2
    counts = [name for name, own in back.counts.items() if not (own[single] == 2).any() and not names.is_measure(name)]
    borne_out = (
        [name for name in counts if (1 - np.mean(back.counts[name][double] == 2)) ** single.sum() < 0.01]
        if double.any()
        else []
    )
    flags = flag_pair(back)[0]
    if len(borne_out) == 1:
        roles["tags"] = borne_out[0]
        questions.say(
            f'"{borne_out[0]}" is taken as the number of tags on each recaptured fish.', "recaptures", {"tags": False}
        )
    elif choices := [*counts * bool(double.any()), *[flags] * bool(flags)]:
        questions.ask_if_able(
            f"The recaptures have one number each. Does {' or '.join(quoted(column_list(own)) for own in choices)} "
            "say which tags, or how many, each fish still had?",
            "It is not used.",
            "recaptures",
            *({"tags": own} for own in choices),
            {"tags": False},
        )


def mention_unused_numbers(
    sheet: str, profile: Profile, roles: Roles, out: Profile, released: Roles, questions: Questions
) -> None:
    """Say which other columns of a sheet hold numbers that were released."""
    used = {name for own in roles.values() for name in column_list(own)}
    known = [out.keys(Numbering(name)) for name in released.get("tag", [])]
    shapes = set().union(*map(out.shape, released.get("tag", [])))
    for name in (name for name in profile.identifiers if known and name not in used and not profile.is_counter(name)):
        keys = profile.keys(Numbering(name))
        found = np.any([own.rows_of(keys) >= 0 for own in known], axis=0)
        is_like = (
            names.mentions_tag(name)
            or keys.lettered > 0.5
            or (keys.uniqueness > _NEARLY_ALL and profile.shape(name) <= shapes)
        )
        if is_like and found.sum() > keys.filled.sum() / 2:
            questions.say(
                f'In the {sheet}, "{name}" holds released tag numbers in {found.sum():,} rows, and is not used. '
                "A fish that was given a new tag is not followed from its old number to its new one."
            )
