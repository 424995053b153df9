"""The ways that a programme lays out its sheets, each brought to one sheet of releases and one of recaptures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.core.data.table import column_list
from tagglm.linking.columns import dating, roles
from tagglm.linking.columns.given import CHOICES, checked, is_stated
from tagglm.linking.columns.meeting import Meeting, Side
from tagglm.linking.columns.roles import Roles
from tagglm.linking.ledger import Rules
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sheets import across, events
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sheets.events import Events
from tagglm.tables import names
from tagglm.tables.columns.profile import Numbering, Profile
from tagglm.tables.dates import Known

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
    date_order: str | None
    swapped_dates: bool | None = None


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
    has_rewards: bool = False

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
    known = Known(options.date_order, options.swapped_dates)
    ours = checked("releases", releases.frame, options.release_columns, False, questions)
    theirs = checked("recaptures", (recaptures or releases).frame, options.recapture_columns, not recaptures, questions)
    if recaptures is not None:
        return _two_sheets(releases, recaptures, ours, theirs, known, questions, may_log=True)
    numberings = Side("releases", releases, ours).by_header()
    recurring, marked = events.lone_log(releases) or ([], None)
    is_log = ours.get("event") or ours.get("repeated") == "recaptures" or (marked and "date" not in theirs)
    if is_log or not (theirs.get("date") or across.recapture_dates(releases, ours.get("date"))):
        found = events.recaptures_in(releases, numberings if ours.get("tag") else recurring, ours, True, questions)
        if found is not None and found.rows.any() and not found.rows.all():
            return _log(releases, found, ours, theirs, known, questions)
        if not questions.open:
            questions.ask(
                "There is one sheet, and no recapture can be found in it: no column has later dates for some of the "
                f"fish, and no tag number is on a later row. The header names {quoted(releases.frame.columns, 30)}.",
                "recaptures",
                {"date": FillIn('"COLUMN"')},
            )
        questions.require_answers()
    return _row_a_fish(releases, ours, theirs, known, questions)


def _two_sheets(
    out: Profile, back: Profile, ours: Roles, theirs: Roles, known: Known, questions: Questions, may_log: bool
) -> Layout:
    is_given = "tag" in theirs
    meeting = Meeting(Side("releases", out, ours), Side("recaptures", back, theirs), questions)
    ours = roles.of_releases(out, ours, across=False) | roles.of_numbers(meeting.released)
    theirs = ({"present": meeting.present} if meeting.present else {}) | theirs
    theirs = roles.of_recaptures(back, theirs, [own.column for own in meeting.returned]) | roles.of_numbers(
        meeting.returned
    )
    each = [out.keys(*a).rows_of(back.keys(*b)) for a in meeting.released for b in meeting.returned]
    fish = np.max([np.full(len(back.frame), -1), *each], axis=0)
    dating.with_dates(out, back, (ours, theirs), fish, questions)
    if "fish" not in ours:
        ours["fish"] = roles.fish_column(out, ours, questions)
    own_series = ours.get("own_series", "own_series" not in ours and meeting.has_two_series(questions))
    is_reuse = "repeated" not in ours and events.are_reused(out, meeting.released, fish, back.span[1])
    logged, reuse = None, {"repeated": events.REUSED_UNLESS_MARKED} if is_reuse else {}
    with questions.gathering():
        logged = (
            events.recaptures_in(out, meeting.released, ours | reuse, False, questions)
            if may_log and not own_series
            else None
        )
    ours |= {"event": logged.column} if logged else {}
    for sheet, profile, own in (("releases", out, ours), ("recaptures", back, theirs)):
        roles.mention_unused_numbers(sheet, profile, own, is_given, out, ours, questions)
    sheets = Sheet("releases", out, ours, known, questions), Sheet("recaptures", back, theirs, known, questions)
    for one in sheets if own_series else []:
        one.numbers = np.where(one.numbers == "", "", np.array([["A:"], ["B:"]], dtype=object) + one.numbers)
    return Layout(*sheets, logged)


def _log(log: Profile, found: Events, ours: Roles, theirs: Roles, known: Known, questions: Questions) -> Layout:
    """One log of releases and recaptures, which has one set of columns for both."""
    if "recaptured" not in ours and "repeated" not in ours:
        questions.say(
            f'The {found.rows.sum():,} rows where "{found.column}" is {quoted(found.levels)} are taken as recaptures, '
            "since they repeat earlier tag numbers, and the other rows as releases.",
            "releases",
            {"event": found.column, "recaptured": FillIn('"VALUE"')},
        )
    out, back = (log.of_rows(rows) for rows in (~found.rows, found.rows))
    shared = {role: ours[role] for role in ("tag", "series", "date") if role in ours and not is_stated(ours[role])}
    if "date" in shared and back.date_column(shared["date"]).isna().all():
        del shared["date"]
    return _two_sheets(out, back, ours | {"event": found.column}, shared | theirs, known, questions, may_log=False)


def _row_a_fish(sheet: Profile, ours: Roles, theirs: Roles, known: Known, questions: Questions) -> Layout:
    numberings = [] if ours.get("tag") is False else _own_numbers(sheet, ours, theirs)
    ours = roles.of_releases(sheet, ours, across=True) | roles.of_numbers(numberings)
    columns = across.columns_across(sheet, ours, theirs, questions)
    taken = [name for own in columns.values() for name in own if name is not None]
    counts = [x for x in names.find(sheet.frame, names.TAGS) if x not in taken and sheet.frame[x].isin([1, 2]).all()]
    ours = {"tags": counts[0]} | ours if counts else ours
    if "date" not in ours:
        dates, caught = dating.date_candidates(sheet, "releases", taken), sheet.days(columns["date"][0])
        dates = {name: days for name, days in dates.items() if (days > caught).sum() <= np.isfinite(caught).sum() / 2}
        ours["date"] = dating.choose_date(sheet, "releases", dates, questions)
    frame, own_roles, release = across.unfolded(sheet, columns, theirs)
    out = Sheet("releases", sheet, ours, known, questions)
    out.of_recaptures = [name for own in taken for name in column_list(own)]
    choices = {key: theirs[key] for key in CHOICES["recaptures"] if key in theirs and key != "tag_on"}
    back = Sheet("recaptures", Profile(frame), own_roles | choices, known, questions)
    back.ledger.numbers = out.numbers[:, release]
    copied = [x for role in ("date", "tags", "fishery", "farm_date", "harvest_date") for x in columns.get(role, [])]
    moved = [name for name in copied if name in sheet.frame and name != ours["date"]]
    return Layout(out, back, None, columns, release, moved)


def _own_numbers(sheet: Profile, ours: Roles, theirs: Roles) -> list[Numbering]:
    """A row for each fish needs no tag number. Where it has two, they show that the fish was double-tagged."""
    side = Side("releases", sheet, ours)
    dates = column_list(theirs["date"]) if isinstance(theirs.get("date"), list) else [theirs.get("date")]
    first = dates[0] or next(iter(across.recapture_dates(sheet, ours.get("date"))))
    at_large = sheet.date_column(first).isna().to_numpy()
    # Numbers that only recaptured fish have are those read at recapture.
    of_release = [x for x in side.columns if side.fixed or not at_large.any() or sheet.keys(x).filled[at_large].any()]
    named = [own for own in side.by_header() if own.column in of_release or own.column not in side.columns]
    if named or side.fixed:
        return named[:2]
    unique = [x for x in of_release if sheet.keys(x).uniqueness > 0.95 and not sheet.is_counter(x)]
    pairs = [(a, b) for k, a in enumerate(unique) for b in unique[k + 1 :] if sheet.shape(a) & sheet.shape(b)]
    disjoint = [(a, b) for a, b in pairs if np.mean(sheet.keys(a).rows_of(sheet.keys(b)) >= 0) < 0.02]
    return [Numbering(name) for name in disjoint[0]] if disjoint else []
