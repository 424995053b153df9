"""Which columns of a release sheet and a recapture sheet hold what."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tagglm.core.errors import DataError, quoted, require_choice
from tagglm.core.table import Table, column_list
from tagglm.tables import names

_RELEASE_DATES = "releasedate datereleased dateofrelease reldate datetagged tagdate taggingdate dateoftagging tagged"
_RECAPTURE_DATES = "recapturedate daterecaptured dateofrecapture recapdate recdate recoverydate daterecovered"
_RECAPTURE_DATES += " capturedate catchdate datecaught caught recaptured returndate datereturned"
_OF_RELEASES = {
    "date": f"{_RELEASE_DATES} date",
    "tags": "tagsperfish tagsapplied tagsattached tagsreleased ntagsreleased",
    "reward": f"{names.REWARD} relval tagvalue",
    "length": "length releaselength lengthatrelease forklength fl totallength tl standardlength sl",
    "age": "releaseage ageatrelease age",
    "tagger": names.TAGGERS,
}
_OF_RECAPTURES = {
    "date": f"{_RECAPTURE_DATES} date",
    "tags": names.TAGS,
    "farm_date": "farmdate datefarmed transferdate cagedate farmentrydate datetofarm dateintofarm",
    "harvest_date": "harvestdate dateharvested",
    "fishery": "fishery fleet",
}
ROLES = {"releases": _OF_RELEASES, "recaptures": _OF_RECAPTURES}
_ENDINGS = [unit + when for when in ("", "tagged", "attagging", "atrelease") for unit in ("", "cm", "mm", "in", "usd")]
_OCCASION = "(?:r|rec|recap|recapture)"
_ACROSS = {
    "date": re.compile(rf"{_OCCASION}(\d+)date|date{_OCCASION}(\d+)|{_OCCASION}date(\d+)"),
    "tags": re.compile(rf"{_OCCASION}(\d+)n?tags?|n?tags{_OCCASION}(\d+)|{_OCCASION}tags(\d+)"),
}


def tag_columns(frame: pd.DataFrame) -> list[str]:
    """Those named for tag numbers, unless they only say whether a tag is present."""
    named = [name for name in frame if names.is_tag_number(name) and frame[name].dtype.kind != "b"]
    numbered = [name for name in named if frame[name].dtype.kind == "O" or frame[name].nunique() > 2]
    marks = {"y", "n", "yes", "no", "true", "false", "0", "1", "2"}
    numbered = [name for name in numbered if not set(frame[name].dropna().head(200).astype(str).str.lower()) <= marks]
    return numbered and [name for name in named if name in numbered or frame[name].isna().all()]


def usual_columns(frame: pd.DataFrame, sheet: str) -> dict[str, Any]:
    """The column for each role of the "releases" or "recaptures" that the names show."""
    roles = ROLES[sheet]
    keys = {role: " ".join(key + end for key in own.split() for end in _ENDINGS) for role, own in roles.items()}
    found: dict[str, Any] = names.find_each(frame, keys)
    if sheet == "releases" and not across_the_row(frame):  # Otherwise a plain count is that of the recapture.
        counts = [name for name in names.find(frame, names.TAGS) if frame[name].isin([1, 2]).all()]
        found = ({"tags": counts[0]} if counts else {}) | found
    # In a few rows, tags 1 and 2 cannot be told from counts of tags.
    tags = tag_columns(frame) or [name for name in frame if names.is_tag_number(name) and len(frame) <= 2]
    return found | ({"tag": tags} if tags else {})


def across_the_row(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """The `date` and any `tags` of each recapture, in a release sheet that holds them too."""
    found: dict[str, dict[int, str]] = {role: {} for role in _ACROSS}
    for name in frame:
        for role, pattern in _ACROSS.items():
            if match := pattern.fullmatch(names.key_of(name)):
                found[role][int(next(filter(None, match.groups())))] = name
    if not found["date"]:
        single = names.find_each(frame, _OF_RECAPTURES | {"date": _RECAPTURE_DATES})
        return {role: [name] for role, name in single.items()} if "date" in single else {}
    occasions = sorted(found["date"])
    return {role: [own[k] for k in occasions] for role, own in found.items() if set(own) >= set(occasions)}


def has_release_date(frame: pd.DataFrame) -> bool:
    return bool(names.find(frame, _RELEASE_DATES))


def recapture_date(frame: pd.DataFrame) -> str | None:
    """A column that is named as one, and not merely as a date."""
    return next(iter(names.find(frame, _RECAPTURE_DATES)), None)


def _settled(
    frame: pd.DataFrame, found: dict[str, Any], given: Mapping[str, Any], roles: Any, needed: Any
) -> dict[str, Any]:
    for role, own in given.items():
        require_choice(role, ["tag", *roles], "role of a column:")
        for name in column_list(own):
            Table(frame).column(name)
    found = {role: name for role, name in (found | dict(given)).items() if name not in (None, [])}
    if absent := [role for role in needed if role not in found]:
        what = {"tag": "the tag numbers", "date": "the date"}[absent[0]]
        raise DataError(
            f"Cannot tell which column has {what}. The header names {quoted(frame.columns, 30)}.\n"
            f'Name it as "{absent[0]}" among that sheet\'s columns.'
        )
    if len(tags := column_list(found.get("tag"))) > 2:
        raise DataError(f'{quoted(tags)} all look like tag numbers. Name the one or two that are, as "tag".')
    return found | ({"tag": tags} if tags else {})


def release_columns(frame: pd.DataFrame, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """The column for each role that has one. That of "tag" is a list."""
    return _settled(frame, usual_columns(frame, "releases"), given or {}, _OF_RELEASES, ["tag", "date"])


def recapture_columns(frame: pd.DataFrame, given: Mapping[str, Any] | None, across: bool) -> dict[str, Any]:
    """The same. If the recaptures are `across` the rows of the releases, each role has a list."""
    if not across:
        return _settled(frame, usual_columns(frame, "recaptures"), given or {}, _OF_RECAPTURES, ["tag", "date"])
    found = _settled(frame, dict(across_the_row(frame)), given or {}, _OF_RECAPTURES, ["date"])
    found = {role: column_list(own) for role, own in found.items()}
    if "tag" in found or len({len(own) for own in found.values()}) > 1:
        raise DataError('Recaptures across the row take no "tag", and the same number of columns for each other role.')
    return found
