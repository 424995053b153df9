"""One sheet with a row for each fish, in which any recaptures lie across the row."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted
from tagglm.core.data.table import Table
from tagglm.linking.columns import fates, roles
from tagglm.linking.columns.given import Roles
from tagglm.linking.columns.tag_counts import count_in, flag_pair, presence
from tagglm.linking.questions import Questions
from tagglm.tables import names
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.flags import counts_in
from tagglm.tables.columns.profile import SheetProfile
from tagglm.tables.columns.sheet_columns import RECAPTURE_WORDS, ROLES

_NEARLY_ALL = 0.9
#: In the unfolded recaptures, the columns that say whether each of a fish's two tags was on.
FLAGS = ["first_tag", "second_tag"]


def _mentions_recapture(name: Hashable) -> bool:
    return RECAPTURE_WORDS.search(" ".join(names.plain_words(name))) is not None


def recapture_dates(profile: SheetProfile, release_date: Hashable = None) -> list[Any]:
    """The columns with the dates of a fish's first recapture, its second and so on; perhaps none."""
    frame, dates = profile.frame, {x: days for x, days in profile.dates.items() if x != release_date}
    if numbered := sheet_columns.numbered_occasions(frame):
        return numbered["date"]
    named = [x for x in names.find(frame, sheet_columns.RECAPTURE_DATES) if x in dates and x != release_date]
    worded = [x for x in dates if _mentions_recapture(x)]
    dates = {name: days for name, days in dates.items() if not sheet_columns.is_paperwork(name)}
    filled = {name: np.isfinite(days) for name, days in dates.items()}
    if release_date is None and len(profile.dates) == 1:  # It is the recapture's only if it goes with a count of tags.
        counted = [x for x in dates for tags in profile.counts.values() if np.mean((tags > 0) == filled[x]) > 0.95]
        return [name for name in dates if not filled[name].all() and name in worded + counted]
    first = profile.span[0]
    later = [x for x in dates if release_date is not None or np.mean(dates[x][filled[x]] > first[filled[x]]) > 0.5]
    if named := [name for name in named if name in later or name in worded]:
        later = [named[0], *(name for name in later if name in worded and name != named[0] and not filled[name].all())]
    else:
        sparse = [name for name in later if filled[name].mean() < _NEARLY_ALL]
        counted = later if any(map(names.mentions_tag, [*profile.counts, *profile.flags])) else []
        later = [name for name in later if name in worded] or sparse or counted[:1]
    farm = sheet_columns.usual_columns(frame, "recaptures")
    return [name for name in later if name not in (farm.get("farm_date"), farm.get("harvest_date"))] or later


def _dated(profile: SheetProfile, date: Hashable) -> Array:
    return profile.date_column(date).notna().to_numpy()


def _going_with(profile: SheetProfile, dates: list[Any], candidates: Mapping[Any, Array]) -> list[Any]:
    """For each recapture, the candidate that is filled in the same rows as its date, or None."""
    chosen: list[Any] = []
    for dated in (_dated(profile, date) for date in dates):
        shared = {x: (filled & dated).sum() / max((filled | dated).sum(), 1) for x, filled in candidates.items()}
        close = [name for name in shared if shared[name] > 0.6 and name not in chosen]
        chosen.append(max(close, key=lambda name: (shared[name], names.mentions_tag(name)), default=None))
    return chosen


def _repeats(profile: SheetProfile, name: Hashable, numbers: list[Any]) -> bool:
    """Whether most of a column's tag numbers are also in one of the columns `numbers`, on the same row."""
    keys = profile.keys(name)
    same = [profile.keys(other).rows_of(keys) == np.arange(len(profile.frame)) for other in numbers or [name]]
    return bool(keys.filled.any() and np.any(same, axis=0)[keys.filled].mean() > 0.8)


def _tags_retained(profile: SheetProfile, dates: list[Any], numbers: list[Any], questions: Questions) -> Any:
    frame, dated = profile.frame, _dated(profile, dates[0])
    if numbered := sheet_columns.numbered_occasions(frame).get("tags"):
        return numbered
    if len(dates) == 1:
        again = [name for name in profile.identifiers if name not in numbers and _repeats(profile, name, numbers)]
        flags, is_named = flag_pair(profile, dated)
        lost = names.find(frame, "tagslost tagsshed ntagslost bothtags") if len(numbers) == 2 else []
        usual = lost + [x for x in names.find(frame, names.TAGS) if x in profile.counts or x not in profile.flags]
        if usual or is_named or (len(again) == 2 and len(numbers) == 2):
            return usual[:1] or (flags if is_named else again)
    counts = {name: tags > 0 for name, tags in profile.counts.items() if not names.is_measure(name)}
    columns = _going_with(profile, dates, {x: counts[x] for x in counts if names.mentions_tag(x) or not dated.all()})
    if columns[0] is None or names.mentions_tag(columns[0]):
        return columns if columns[0] else None
    # A count of tags is never 2 for a fish that was given one.
    two, whole = profile.counts[columns[0]] == 2, [tags for tags in profile.counts.values() if np.isfinite(tags).all()]
    singles = [~profile.keys(numbers[1]).filled] if len(numbers) == 2 else [tags == 1 for tags in whole]
    for single in (single for single in singles if (dated & ~single).any() and not two[single].any()):
        if (1 - two[dated & ~single].mean()) ** (dated & single).sum() < 0.05:
            text = f'"{columns[0]}" is taken as the number of tags on each recaptured fish.'
            questions.say(text, "recaptures", {"tags": False})
            return columns
    questions.ask_if_able(
        f'"{columns[0]}" is 1 or 2 for each recaptured fish. Is it the number of tags that the fish still had?',
        "It is not used.",
        "recaptures",
        {"tags": [name for name in columns if name]},
        {"tags": False},
    )
    return None


def _recaptured_flag(profile: SheetProfile, dated: Array, taken: list[Any], questions: Questions) -> Any:
    """Find a column that says yes for every fish with a date of recapture, and so may know of undated ones."""
    for name, flag in profile.flags.items():
        undated = ((flag == 1) & ~dated).sum()
        if name in taken or dated.all() or not dated.any() or np.mean(flag[dated] == 1) < _NEARLY_ALL:
            continue
        if _mentions_recapture(name):
            return name
        if dated.sum() >= 10 and (flag[dated] == 1).all() and 0 < undated <= min(dated.sum(), (~dated).sum() / 2):
            questions.ask_if_able(
                f'"{name}" says yes for every fish with a date of recapture, and for {undated:,} more. '
                "Does it say which fish were recaptured?",
                "It is not used.",
                "recaptures",
                {"recaptured": name},
                {"recaptured": False},
            )
    return None


def _described_as_recaptured(profile: SheetProfile, dated: Array) -> Array:
    """The rows that have a place or a length of recapture, in a column that is mostly filled only beside a date."""
    described, table = np.zeros(len(dated), dtype=bool), Table(profile.frame)
    for name in (x for x in profile.frame if _mentions_recapture(x) and x not in profile.flags):
        filled = ~table.missing(name) & (table.parsed(name) != 0)
        if dated.any() and not dated.all() and filled[dated].mean() > 0.5 and filled[~dated].mean() < 0.3:
            described |= filled
    return described


def per_recapture(columns: Any) -> list[Any]:
    """List a role's column for each recapture. A tuple is the parts of one date, and so stays whole."""
    return columns if isinstance(columns, list) else [columns] if columns else []


def columns_across(
    profile: SheetProfile, dates: list[Any], numbers: list[Any], given: Roles, questions: Questions
) -> Roles:
    """For each role of the recaptures, return a column or None for each of their `dates`. `numbers` name the fish."""
    if given.get("tag"):
        raise DataError('Recaptures across the row take no "tag", since each is on the row of its release.')
    usual = roles.of_recaptures(profile, {}, numbers) if len(dates) == 1 else {}
    chosen = {role: name for role, name in usual.items() if role != "tags" and name not in dates}
    chosen["tags"] = given["tags"] if "tags" in given else _tags_retained(profile, dates, numbers, questions)
    if "fate" not in chosen:
        filled = {x: ~Table(profile.frame).missing(x) for x in profile.labels if fates.is_of_fates(profile, x)}
        chosen["fate"] = _going_with(profile, dates, filled)
    if "recaptured" not in given:
        counts = per_recapture(chosen["tags"])
        chosen["recaptured"] = _recaptured_flag(profile, _dated(profile, dates[0]), counts, questions)
    chosen = {"date": dates} | chosen | given
    across = {role: per_recapture(columns) for role, columns in chosen.items() if role in ROLES["recaptures"]}
    for role, columns in across.items():
        if len(columns) > len(dates) and not (role == "tags" and len(dates) == 1 and len(columns) == 2):
            raise DataError(f'The recaptures have {len(dates)} columns of dates, but "{role}" names {quoted(columns)}.')
    return {role: columns for role, columns in across.items() if any(columns)}


def unfolded(profile: SheetProfile, across: Roles, given: Mapping[str, Any]) -> tuple[pd.DataFrame, Roles, Array]:
    """Return a row for each recapture with a column named for each role, those roles, and each one's release row."""
    frame, parts, places = profile.frame, [], []
    has_flags = len(across.get("tags", [])) > len(across["date"])
    for k, date in enumerate(across["date"]):
        named = {role: columns[k] for role, columns in across.items() if k < len(columns) and columns[k] is not None}
        cells = {role: fates.meaning(profile, role, name) for role, name in named.items()}
        happened = _dated(profile, date)
        if has_flags:
            del cells["tags"]
            for flag, name in zip(FLAGS, across["tags"], strict=True):
                cells[flag] = pd.Series(presence(profile, name, given.get("tag_on")), frame.index)
                happened = happened | (cells[flag] == 1).to_numpy()
        elif "tags" in cells and not np.array_equal(count_in(profile, named["tags"]), counts_in(cells["tags"]), True):
            cells["tags"] = pd.Series(np.where(happened, count_in(profile, named["tags"]), np.nan), frame.index)
        for column in (cells[role] for role in cells.keys() & {"tags", "fishery", "farm_date", "harvest_date"}):
            happened = happened | (column.notna() & ~column.astype(str).str.strip().isin(["", "0", "0.0"])).to_numpy()
        if "recaptured" in cells:
            recaptured = presence(profile, named["recaptured"])
            # The user may name a date that every fish has, such as the end of its time in the study.
            happened = (recaptured == 1) | (happened & ~((recaptured == 0) & bool(given.get("recaptured"))))
        elif len(across["date"]) == 1:
            happened = happened | _described_as_recaptured(profile, happened)
        places.append(rows := np.flatnonzero(happened))
        parts.append(pd.DataFrame({role: column.iloc[rows] for role, column in cells.items()}).assign(occasion=k + 1))
    recaptures = pd.concat([part for part in parts if len(part)] or parts[:1])
    if recaptures["date"].dtype.kind == "O":  # Some of the columns may be dates, and others text.
        recaptures["date"] = [x.isoformat() if isinstance(x, pd.Timestamp) else x for x in recaptures["date"]]
    recaptures.attrs = frame.attrs
    unfolded_roles = {role: role for role in across if role in recaptures} | ({"tags": FLAGS} if has_flags else {})
    return recaptures, unfolded_roles, np.concatenate(places)
