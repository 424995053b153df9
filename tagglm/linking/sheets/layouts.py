"""The ways that a programme lays out its sheets, each brought to one sheet of releases and one of recaptures."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.core.data.table import column_list
from tagglm.linking.columns import dating, roles
from tagglm.linking.columns.given import CHOICES, Roles, checked, is_stated
from tagglm.linking.columns.meeting import Meeting, Side
from tagglm.linking.ledger import Rules
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sheets import across, events
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sheets.events import Events
from tagglm.tables import names
from tagglm.tables.columns.profile import Numbering, Profile
from tagglm.tables.dates import Known

#: The roles that the user gave the columns of the releases, and of the recaptures.
GivenRoles = tuple[Roles, Roles]
_SHARED = ("tag", "series", "date")
_LISTED_FIRST = ("date", "tags", "reward", "length", "age", "tagger", "farm_date", "harvest_date", "fishery", "tag")


class Options(NamedTuple):
    """The arguments of `link_recaptures`. `rules` are by sheet, with those of "shedding"."""

    release_columns: Mapping[str, Any] | None
    recapture_columns: Mapping[str, Any] | None
    rules: Mapping[str, Rules | None]
    repeats: str
    reused: str
    ignore_zeros: bool
    pool_taggers: int | None
    dates: Known


@dataclass
class Layout:
    """`logged` has any recaptures that are among the releases, beside a recapture sheet.

    If the recaptures lay `across` the rows, that has their columns, `release` has the row of each, and `moved` has
    the columns that no longer belong to the releases.
    """

    out: Sheet
    back: Sheet
    logged: Events | None = None
    across: Roles | None = None
    release: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    moved: list[Any] = field(default_factory=list)

    def columns(self) -> dict[str, Roles]:
        """For each sheet, the column or the list of columns that has each role."""

        def flat(own: Any) -> Any:
            is_several = isinstance(own, list | tuple)
            return [x for part in own if part is not None for x in column_list(part)] if is_several else own

        sheets = {"releases": self.out.columns, "recaptures": self.across or self.back.columns}
        return {
            sheet: {role: flat(found[role]) for role in dict.fromkeys([*_LISTED_FIRST, *found]) if role in found}
            for sheet, found in sheets.items()
        }


def laid_out(releases: Profile, recaptures: Profile | None, options: Options, questions: Questions) -> Layout:
    """Find the layout of one sheet or two, and the role of each of their columns."""
    ours = checked("releases", releases.frame, options.release_columns, False, questions)
    frame = (recaptures or releases).frame
    theirs = checked("recaptures", frame, options.recapture_columns, not recaptures, questions)
    if recaptures is not None:
        return _two_sheets(releases, recaptures, (ours, theirs), options, questions, may_log=True)
    recurring, marked = events.lone_log(releases)
    is_log = ours.get("event") or ours.get("repeated") == "recaptures"
    dates = across.per_recapture(theirs.get("date")) or across.recapture_dates(releases, ours.get("date"))
    if dates and not (is_log or (marked and "date" not in theirs)):
        return _row_a_fish(releases, dates, (ours, theirs), options, questions)
    numberings = Side("releases", releases, ours).by_header() if ours.get("tag") else recurring
    logged = events.recaptures_in(releases, numberings, ours, True, questions)
    if logged is not None and logged.rows.any() and not logged.rows.all():
        return _log(releases, logged, (ours, theirs), options, questions)
    if not questions.open:
        questions.ask(
            "There is one sheet, and no recapture can be found in it: no column has later dates for some of the "
            f"fish, and no tag number is on a later row. The header names {quoted(releases.frame.columns, 30)}.",
            "recaptures",
            {"date": FillIn('"COLUMN"')},
        )
    raise questions.error()


def _two_sheets(
    out: Profile, back: Profile, given: GivenRoles, options: Options, questions: Questions, may_log: bool
) -> Layout:
    ours, theirs = given
    is_given = "tag" in theirs
    tags = Meeting(Side("releases", out, ours), Side("recaptures", back, theirs), questions)
    ours = roles.of_releases(out, ours, across=False) | roles.of_numbers(tags.released)
    theirs = ({"present": tags.present} if tags.present else {}) | theirs
    theirs = roles.of_recaptures(back, theirs, [numbering.column for numbering in tags.returned])
    theirs |= roles.of_numbers(tags.returned)
    fish = tags.release_rows()
    dating.with_dates(out, back, (ours, theirs), fish, questions)
    if "fish" not in ours:
        ours["fish"] = roles.fish_column(out, ours, questions)
    own_series = ours["own_series"] if "own_series" in ours else tags.has_two_series()
    is_reuse = "repeated" not in ours and events.are_reused(out, tags.released, fish, back.span[1])
    logged, reuse = None, {"repeated": events.REUSED_UNLESS_MARKED} if is_reuse else {}
    if may_log and not own_series:
        with questions.gathering():
            logged = events.recaptures_in(out, tags.released, ours | reuse, False, questions)
    ours |= {"event": logged.column} if logged else {}
    each = ("releases", out, ours), ("recaptures", back, theirs)
    for arguments in each:
        roles.mention_unused_numbers(*arguments, is_given, out, ours.get("tag", []), questions)
    first, second = (Sheet(*arguments, options.dates, questions) for arguments in each)
    for sheet in (first, second) if own_series else []:
        sheet.numbers = np.where(sheet.numbers == "", "", np.array([["A:"], ["B:"]], dtype=object) + sheet.numbers)
    return Layout(first, second, logged)


def _log(log: Profile, logged: Events, given: GivenRoles, options: Options, questions: Questions) -> Layout:
    """Split a log of releases and recaptures, which has one set of columns for both."""
    ours, theirs = given
    if "recaptured" not in ours and "repeated" not in ours:
        questions.say(
            f'The {logged.rows.sum():,} rows where "{logged.column}" is {quoted(logged.levels)} are taken as '
            "recaptures, since they repeat earlier tag numbers, and the other rows as releases.",
            "releases",
            {"event": logged.column, "recaptured": FillIn('"VALUE"')},
        )
    out, back = log.of_rows(~logged.rows), log.of_rows(logged.rows)
    shared = {role: ours[role] for role in _SHARED if role in ours and not is_stated(ours[role])}
    if "date" in shared and back.date_column(shared["date"]).isna().all():
        del shared["date"]
    given = ours | {"event": logged.column}, shared | theirs
    return _two_sheets(out, back, given, options, questions, may_log=False)


def _row_a_fish(sheet: Profile, dates: list[Any], given: GivenRoles, options: Options, questions: Questions) -> Layout:
    """Unfold a sheet whose recaptures lie across its rows, with their `dates` in a column for each."""
    ours, theirs = given
    numberings = [] if ours.get("tag") is False else _numbers_at_release(sheet, ours, dates[0])
    ours = roles.of_releases(sheet, ours, across=True) | roles.of_numbers(numberings)
    columns = across.columns_across(sheet, dates, ours.get("tag", []), theirs, questions)
    taken = [name for each in columns.values() for name in each if name is not None]
    counts = [x for x in names.find(sheet.frame, names.TAGS) if x not in taken and sheet.frame[x].isin([1, 2]).all()]
    ours = {"tags": counts[0]} | ours if counts else ours
    if "date" not in ours:
        others, caught = dating.date_candidates(sheet, "releases", taken), sheet.days(dates[0])
        earlier = {x: days for x, days in others.items() if (days > caught).sum() <= np.isfinite(caught).sum() / 2}
        ours["date"] = dating.choose_date(sheet, "releases", earlier, questions)
    frame, unfolded_roles, release = across.unfolded(sheet, columns, theirs)
    out = Sheet("releases", sheet, ours, options.dates, questions)
    out.of_recaptures = [name for parts in taken for name in column_list(parts)]
    choices = {key: theirs[key] for key in CHOICES["recaptures"] if key in theirs and key != "tag_on"}
    back = Sheet("recaptures", Profile(frame), unfolded_roles | choices, options.dates, questions)
    back.ledger.numbers = out.numbers[:, release]
    copied = [x for role in ("date", "tags", "fishery", "farm_date", "harvest_date") for x in columns.get(role, [])]
    moved = [name for name in copied if name in sheet.frame and name != ours["date"]]
    return Layout(out, back, None, columns, release, moved)


def _numbers_at_release(sheet: Profile, given: Roles, recapture_date: Hashable) -> list[Numbering]:
    """Find any tag numbers. A row for each fish needs none, but two show that the fish was double-tagged."""
    side, at_large = Side("releases", sheet, given), sheet.date_column(recapture_date).isna().to_numpy()
    # Numbers that only recaptured fish have are those read at recapture.
    of_release = [x for x in side.columns if side.fixed or not at_large.any() or sheet.keys(x).filled[at_large].any()]
    named = [x for x in side.by_header() if x.column in of_release or x.column not in side.columns]
    if named or side.fixed:
        return named[:2]
    unique = [x for x in of_release if sheet.keys(x).uniqueness > 0.95 and not sheet.is_counter(x)]
    for a, b in combinations(unique, 2):
        if sheet.shape(a) & sheet.shape(b) and np.mean(sheet.keys(a).rows_of(sheet.keys(b)) >= 0) < 0.02:
            return [Numbering(a), Numbering(b)]
    return []
