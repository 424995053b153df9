"""Which of a sheet's columns has the date of release, or of recapture."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.core.data.time_units import time_unit_of
from tagglm.linking.columns.given import Roles, is_stated
from tagglm.linking.questions import FillIn, Questions
from tagglm.tables import names
from tagglm.tables.cell_text import cell_text
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.profile import Profile
from tagglm.tables.dates import DateQuestion, Dates, Known


def shown(date: Any) -> str:
    """A column of dates, or the tuple of a date's parts, for a message."""
    return quoted(date if isinstance(date, tuple) else [date])


def settled_dates(
    dates: Dates, known: Known, where: str, questions: Questions, others: Iterable[Dates] = (), may_ask: bool = True
) -> pd.DatetimeIndex | None:
    """Read dates and say how; or ask for their order and return None. Messages name the sheet as `where`."""
    try:
        parsed, remarks = dates.parsed(known, others)
    except DateQuestion as question:
        if may_ask:
            answers = ({question.setting: answer} for answer in question.answers)
            questions.ask(f"In {where}: {question.cause}", "reading", *answers)
        return None
    for remark in remarks:
        questions.say(f"In {where}: {remark}")
    return parsed


def date_candidates(profile: Profile, sheet: str, taken: Collection[Any]) -> dict[Any, Array]:
    """The columns of dates; and one that is named as the sheet's date, so that what is wrong with it can be said."""
    keys = sheet_columns.RELEASE_DATES if sheet == "releases" else sheet_columns.RECAPTURE_DATES
    named = [x for x in names.find_bare(profile.frame, f"{keys} date") if names.is_date(x) and x not in profile.flags]
    named = [name for name in named if profile.frame[name].notna().any() or not profile.dates]
    found = {name: np.full(len(profile.frame), np.nan) for name in named} | profile.dates
    return {name: days for name, days in found.items() if name not in taken}


def choose_date(profile: Profile, sheet: str, candidates: dict[Any, Array], questions: Questions) -> Any:
    """One of the `candidates`, or None with a question."""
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


def with_dates(out: Profile, back: Profile, roles: tuple[Roles, Roles], fish: Array, questions: Questions) -> None:
    """Give each sheet's roles their date. `fish` is each recapture's row of the releases, as far as that is known."""
    ours, theirs = roles
    met = np.flatnonzero(fish >= 0)
    if "date" not in ours:
        dates, last = date_candidates(out, "releases", ours.get("tag", [])), back.span[1][met]
        early = {name: days for name, days in dates.items() if not len(met) or np.mean(days[fish[met]] > last) < 0.5}
        ours["date"] = choose_date(out, "releases", early or dates, questions)
    elif is_stated(ours["date"]) and (unused := [own for own in out.dates if not sheet_columns.is_paperwork(own)]):
        questions.say(f"Every fish is taken as released on {ours['date']}, although {shown(unused[0])} has dates.")
    if "date" not in theirs:
        later = [theirs.get("farm_date"), theirs.get("harvest_date")]
        dates = date_candidates(back, "recaptures", theirs.get("tag", []))
        dates = {name: days for name, days in dates.items() if name not in later} or dates
        # A sheet of returns often repeats the date of release.
        is_column = ours["date"] and not is_stated(ours["date"])
        released = out.days(ours["date"])[fish[met]] if is_column else np.nan
        fresh = {name: days for name, days in dates.items() if not len(met) or np.mean(days[met] == released) < 0.8}
        times = [name for name in names.time_columns(back.frame) if time_unit_of(name) or names.key_of(name) == "dal"]
        if "time" in theirs or (times and not fresh):
            theirs.setdefault("time", next(iter(times), None))
            return
        theirs["date"] = choose_date(back, "recaptures", fresh or dates, questions)
        theirs |= {role: False for role in ("farm_date", "harvest_date") if theirs.get(role) == theirs["date"]}
