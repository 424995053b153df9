"""What the headers of a release sheet and a recapture sheet suggest. The values have the last word, in linking."""

import re
from collections.abc import Hashable, Iterable
from pathlib import PurePath
from typing import Any

import pandas as pd

from tagglm.tables import names

RELEASE_DATES = "releasedate datereleased dateofrelease reldate datetagged tagdate taggingdate dateoftagging tagged"
RECAPTURE_DATES = "recapturedate daterecaptured dateofrecapture recapdate recdate recoverydate daterecovered"
RECAPTURE_DATES += " capturedate catchdate datecaught caught recaptured returndate datereturned"
_LENGTHS = "length releaselength lengthatrelease forklength fl totallength tl standardlength sl"
_OF_RELEASES = {
    "tags": "tagsperfish tagsapplied tagsattached tagsreleased ntagsreleased",
    "length": f"{_LENGTHS} talla longitud longueur taille lange lengde lengte langd comprimento lunghezza",
    "age": "releaseage ageatrelease age edad idade alder",
    "tagger": names.TAGGERS,
}
_OF_RECAPTURES = {
    "tags": names.TAGS,
    "present": names.PRESENT,
    "farm_date": "farmdate datefarmed transferdate cagedate farmentrydate datetofarm dateintofarm",
    "harvest_date": "harvestdate dateharvested",
    "fishery": "fishery fleet pesqueria pecherie flota flotte pescaria fischerei",
}
#: What a column of each sheet can be.
ROLES = {
    "releases": ("tag", "series", "date", *_OF_RELEASES, "reward", "event", "fish"),
    "recaptures": ("tag", "series", "date", *_OF_RECAPTURES, "fate", "clipped", "recaptured", "time"),
}
_ENDINGS = [unit + when for when in ("", "tagged", "attagging", "atrelease") for unit in ("", "cm", "mm", "in", "usd")]
_OCCASION = "(?:r|rec|recap|recapture)"
_ACROSS = {
    "date": re.compile(rf"{_OCCASION}(\d+)date|date{_OCCASION}(\d+)|{_OCCASION}date(\d+)"),
    "tags": re.compile(rf"{_OCCASION}(\d+)n?tags?|n?tags{_OCCASION}(\d+)|{_OCCASION}tags(\d+)"),
}
#: The beginnings of the words for each sheet's event, in several languages.
RECAPTURE_WORDS = re.compile(
    r"recap|return|recover|caught|resight|retrap|recup|repris|wiederf|gjenf|aterf|terug|ricatt"
)
RELEASE_WORDS = re.compile(
    r"releas|tagged|tagging|deploy|marking|marked|marca[dj]|marcac|marquage|libera|markier|merking"
)
_PAPERWORK = re.compile(
    r"expir|enter|entry|receiv|notif|report|modif|updat|creat|birth|hatch|paid|sent|purchas|order"
    r"|eingang|meld|declar|recu|recib|registr|saisi|endret|edit|issue"
)
_CATCH_WORDS = re.compile(RECAPTURE_WORDS.pattern + r"|captur|catch|fang|peche|pesca")


def tag_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that are named for tag numbers, unless they only say whether a tag is present."""
    named = [name for name in frame if names.is_tag_number(name) and frame[name].dtype.kind != "b"]
    numbered = [name for name in named if frame[name].dtype.kind == "O" or frame[name].nunique() > 2]
    marks = {"y", "n", "yes", "no", "true", "false", "0", "1", "2"}
    numbered = [name for name in numbered if not set(frame[name].dropna().head(200).astype(str).str.lower()) <= marks]
    return numbered and [name for name in named if name in numbered or frame[name].isna().all()]


def usual_columns(frame: pd.DataFrame, sheet: str) -> dict[str, Any]:
    """The column that the headers give for each role of the "releases" or "recaptures", but for tags and dates."""
    roles = _OF_RELEASES if sheet == "releases" else _OF_RECAPTURES
    keys = {
        role: " ".join(key + end for key in spellings.split() for end in _ENDINGS) for role, spellings in roles.items()
    }
    return {role: columns[0] for role, spellings in keys.items() if (columns := names.find_bare(frame, spellings))}


def numbered_occasions(frame: pd.DataFrame) -> dict[str, list[Hashable]]:
    """The `date` and any `tags` of each recapture across the row, where headers such as R1Date number them."""
    by_role: dict[str, dict[int, str]] = {role: {} for role in _ACROSS}
    for name in frame:
        for role, pattern in _ACROSS.items():
            if match := pattern.fullmatch(names.key_of(name)):
                by_role[role][int(next(filter(None, match.groups())))] = name
    occasions = sorted(by_role["date"])
    return {
        role: [columns[k] for k in occasions]
        for role, columns in by_role.items()
        if occasions and set(columns) >= set(occasions)
    }


def _header(date: Hashable) -> str:
    return " ".join(names.plain_words(date[0] if isinstance(date, tuple) else date))


def is_paperwork(date: Hashable) -> bool:
    """Whether a date's header is that of an entry, a payment or the like, and not of a day on the water."""
    return _PAPERWORK.search(_header(date)) is not None


def names_the_recapture(date: Hashable) -> bool:
    return names.key_of(date) in RECAPTURE_DATES.split() or _CATCH_WORDS.search(_header(date)) is not None


def likeliest_dates(frame: pd.DataFrame, dates: Iterable[Hashable], sheet: str) -> list[Any]:
    """Return those of some columns of dates whose headers best suit the sheet's event, or all if none does."""
    dates, is_release = list(dates), sheet == "releases"
    usual = names.find_bare(frame, f"{RELEASE_DATES if is_release else RECAPTURE_DATES} date")
    if named := [name for name in usual if name in dates]:
        return named[:1]
    suitable, unsuitable = (RELEASE_WORDS, RECAPTURE_WORDS) if is_release else (_CATCH_WORDS, RELEASE_WORDS)
    dates = [date for date in dates if not (is_paperwork(date) or unsuitable.search(_header(date)))] or dates
    return [date for date in dates if suitable.search(_header(date))] or dates


def suggested_sheet(name: str, frame: pd.DataFrame) -> int:
    """Return 1 if a table's name and headers suggest recaptures, -1 if releases, and 0 if neither or both."""
    released = bool(names.find(frame, RELEASE_DATES))
    caught = bool(names.find(frame, RECAPTURE_DATES) or numbered_occasions(frame))
    is_timed = released and bool(names.time_columns(frame))  # Returns may give the release date and the days since.
    if released != caught and not is_timed and not (caught and names.find(frame, "capturedate catchdate")):
        return 1 if caught else -1
    title = " ".join(names.plain_words(PurePath(name).name.rpartition(":")[2]))
    of_recaptures = RECAPTURE_WORDS.search(title) or re.search(r"\bre[ct]s?\b", title)
    named = bool(of_recaptures) - bool(RELEASE_WORDS.search(title) or re.search(r"\brels?\b", title))
    return named or int(caught and not released)
