"""Which of a sheet's columns has the date of release, or of recapture."""

from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.core.data.time_units import time_unit_of
from tagglm.linking.columns.given import SheetDraft, is_stated
from tagglm.linking.questions import FillIn, Questions
from tagglm.tables import names
from tagglm.tables.cell_text import cell_text
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.profile import SheetProfile
from tagglm.tables.dates import DateQuestion, Dates, DateSettings

_OF_FARM = ("farm_date", "harvest_date")


def shown(date: Hashable) -> str:
    """Quote a column of dates, or the tuple of a date's parts, for a message."""
    return quoted(date if isinstance(date, tuple) else [date])


def settled_dates(
    dates: Dates,
    settings: DateSettings,
    where: str,
    questions: Questions,
    others: Iterable[Dates] = (),
    may_ask: bool = True,
) -> pd.DatetimeIndex | None:
    """Read dates and say how; or ask for their order and return None. Messages name the sheet as `where`."""
    try:
        parsed, remarks = dates.parsed(settings, others)
    except DateQuestion as question:
        if may_ask:
            answers = ({question.setting: answer} for answer in question.answers)
            questions.ask(f"In {where}: {question.cause}", "reading", *answers)
        return None
    for remark in remarks:
        questions.say(f"In {where}: {remark}")
    return parsed


def date_candidates(profile: SheetProfile, sheet: str, taken: Collection[Any]) -> dict[Any, Array]:
    """The columns of dates; and one that is named as the sheet's date, so that what is wrong with it can be said."""
    keys = sheet_columns.RELEASE_DATES if sheet == "releases" else sheet_columns.RECAPTURE_DATES
    named = [x for x in names.find_bare(profile.frame, f"{keys} date") if names.is_date(x) and x not in profile.flags]
    named = [name for name in named if profile.frame[name].notna().any() or not profile.dates]
    candidates = {name: np.full(len(profile.frame), np.nan) for name in named} | profile.dates
    return {name: days for name, days in candidates.items() if name not in taken}


def choose_date(profile: SheetProfile, sheet: str, candidates: dict[Any, Array], questions: Questions) -> Any:
    """Choose a sheet's column of dates among the `candidates`, or ask which it is and return None."""
    usual = sheet_columns.likeliest_dates(profile.frame, candidates, sheet)
    if sheet == "recaptures" and len(usual) == 1 and not sheet_columns.names_the_recapture(usual[0]):
        # A plain "Date" that another date comes before may be when the tag was sent in.
        days, others = candidates[usual[0]], [name for name in candidates if not sheet_columns.is_paperwork(name)]
        usual += [x for x in others if (candidates[x] < days).sum() > np.isfinite(candidates[x]).sum() / 2]
    fullest = max((np.isfinite(candidates[name]).sum() for name in usual), default=0)
    full = [name for name in usual if np.isfinite(candidates[name]).sum() >= fullest / 10]
    distinct: list[Hashable] = []
    for name in full:
        if not any(np.array_equal(candidates[name], candidates[other], equal_nan=True) for other in distinct):
            distinct.append(name)
    event = sheet[:-1]
    if len(distinct) > 1:
        each = " or ".join(map(shown, distinct))
        questions.ask(f"Which column has the date of {event}: {each}?", sheet, *({"date": x} for x in distinct))
    elif not distinct:
        text = f"Cannot tell which column has the date of {event}. The header names {quoted(profile.frame, 30)}."
        column = {"date": FillIn('"COLUMN"')}
        if sheet == "releases":
            text += " If every fish was released on one day, give that day."
            questions.ask(text, sheet, {"date": FillIn('"YYYY-MM-DD"')}, column)
        else:
            questions.ask(text, sheet, column, {"time": FillIn('"COLUMN OF TIMES AT LIBERTY"')})
    elif profile.is_bare_date(distinct[0]):
        example = cell_text(profile.frame[distinct[0]].dropna().iloc[0])
        questions.say(f'In the {sheet}, numbers such as {example} in "{distinct[0]}" are taken as the dates.')
    elif sheet_columns.is_paperwork(distinct[0]):
        questions.say(f"{shown(distinct[0])} is taken as the date of {event}, since the {sheet} have no other date.")
    return distinct[0] if len(distinct) == 1 else None


def find_release_date(releases: SheetDraft, caught: Array, fish: Array, questions: Questions) -> None:
    """Give the releases their date. For each recapture, `caught` is its day and `fish` its row of them, or -1."""
    profile, roles, met = releases.profile, releases.roles, np.flatnonzero(fish >= 0)
    if "date" not in roles:
        dates = date_candidates(profile, "releases", roles.get("tag", []))
        early = {x: days for x, days in dates.items() if not len(met) or np.mean(days[fish[met]] > caught[met]) < 0.5}
        roles["date"] = choose_date(profile, "releases", early or dates, questions)
    elif is_stated(roles["date"]) and (unused := [x for x in profile.dates if not sheet_columns.is_paperwork(x)]):
        questions.say(f"Every fish is taken as released on {roles['date']}, although {shown(unused[0])} has dates.")


def find_recapture_date(recaptures: SheetDraft, releases: SheetDraft, fish: Array, questions: Questions) -> None:
    """Give the recaptures their date, or else their time at liberty. `fish` is each one's row of the releases."""
    profile, roles, met = recaptures.profile, recaptures.roles, np.flatnonzero(fish >= 0)
    dates = date_candidates(profile, "recaptures", roles.get("tag", []))
    dates = {name: days for name, days in dates.items() if name not in map(roles.get, _OF_FARM)} or dates
    # A sheet of returns often repeats the date of release.
    date = releases.roles["date"]
    released = releases.profile.days(date)[fish[met]] if date and not is_stated(date) else np.nan
    fresh = {name: days for name, days in dates.items() if not len(met) or np.mean(days[met] == released) < 0.8}
    times = [name for name in names.time_columns(profile.frame) if time_unit_of(name) or names.key_of(name) == "dal"]
    if "time" in roles or (times and not fresh):
        roles.setdefault("time", next(iter(times), None))
    else:
        roles["date"] = choose_date(profile, "recaptures", fresh or dates, questions)
        roles |= {role: False for role in _OF_FARM if roles.get(role) == roles["date"]}
