"""The ways that a programme lays out its sheets, each brought to one sheet of releases and one of recaptures."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.core.data.table import column_list
from tagglm.linking.columns import dating, roles
from tagglm.linking.columns.given import CHOICES, Roles, SheetDraft, checked, is_stated
from tagglm.linking.columns.tag_numbers import TagCandidates, TagColumns
from tagglm.linking.ledger import Rules
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sheets import across, events
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sheets.events import Events
from tagglm.tables import names
from tagglm.tables.columns.profile import Numbering, SheetProfile
from tagglm.tables.dates import DateSettings

_LISTED_FIRST = ("date", "tags", "reward", "length", "age", "tagger", "farm_date", "harvest_date", "fishery", "tag")


class LinkOptions(NamedTuple):
    """The arguments of `link_recaptures`. `rules` are by sheet, with those of "shedding"."""

    release_columns: Mapping[str, Any] | None
    recapture_columns: Mapping[str, Any] | None
    rules: Mapping[str, Rules | None]
    repeats: str
    reused: str
    ignore_zeros: bool
    pool_taggers: int | None
    dates: DateSettings


@dataclass
class SheetPair:
    """The two sheets of any layout. `logged` has any recaptures that are among the releases.

    If the recaptures lay `across` the rows, that has their columns, `release_rows` has the row of each, and `moved` has
    the columns that no longer belong to the releases.
    """

    releases: Sheet
    recaptures: Sheet
    logged: Events | None = None
    across: Roles | None = None
    release_rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    moved: list[Any] = field(default_factory=list)

    def columns(self) -> dict[str, Roles]:
        """For each sheet, the column or the list of columns that has each role."""

        def flat(names: Any) -> Any:
            is_several = isinstance(names, list | tuple)
            return [x for part in names if part is not None for x in column_list(part)] if is_several else names

        sheets = {"releases": self.releases.columns, "recaptures": self.across or self.recaptures.columns}
        return {
            sheet: {role: flat(columns[role]) for role in dict.fromkeys([*_LISTED_FIRST, *columns]) if role in columns}
            for sheet, columns in sheets.items()
        }


def laid_out(first: SheetProfile, second: SheetProfile | None, options: LinkOptions, questions: Questions) -> SheetPair:
    """Find the layout of a release sheet and any `second` sheet of recaptures, and the role of each column."""
    given = checked("releases", first.frame, options.release_columns, False, questions)
    of_recaptures = checked("recaptures", (second or first).frame, options.recapture_columns, not second, questions)
    releases = SheetDraft("releases", first, given)
    if second is not None:
        return _two_sheets(releases, SheetDraft("recaptures", second, of_recaptures), options, questions, may_log=True)
    recurring, marked = events.lone_log(first)
    is_log = given.get("event") or given.get("repeated") == "recaptures" or (marked and "date" not in of_recaptures)
    dates = across.per_recapture(of_recaptures.get("date")) or across.recapture_dates(first, given.get("date"))
    if dates and not is_log:
        return _row_a_fish(releases, dates, of_recaptures, options, questions)
    numberings = TagCandidates(releases).by_header() if given.get("tag") else recurring
    logged = events.recaptures_in(first, numberings, given, True, questions)
    if logged is not None and logged.rows.any() and not logged.rows.all():
        return _two_sheets(*_split_log(releases, logged, of_recaptures, questions), options, questions, may_log=False)
    if not questions.open:
        questions.ask(
            "There is one sheet, and no recapture can be found in it: no column has later dates for some of the "
            f"fish, and no tag number is on a later row. The header names {quoted(first.frame.columns, 30)}.",
            "recaptures",
            {"date": FillIn('"COLUMN"')},
        )
    raise questions.error()


def _two_sheets(
    releases: SheetDraft, recaptures: SheetDraft, options: LinkOptions, questions: Questions, may_log: bool
) -> SheetPair:
    """Find the remaining roles of two sheets. If `may_log`, the releases may include the crew's own recaptures."""
    profile, is_given, caught = releases.profile, "tag" in recaptures.roles, recaptures.profile.span[1]
    tags = TagColumns(releases, recaptures, questions)
    releases.roles = roles.of_releases(profile, releases.roles, across=False) | roles.of_numbers(tags.released)
    given = ({"present": tags.present} if tags.present else {}) | recaptures.roles
    numbers = [numbering.column for numbering in tags.returned]
    recaptures.roles = roles.of_recaptures(recaptures.profile, given, numbers) | roles.of_numbers(tags.returned)
    fish = tags.release_rows()
    dating.find_release_date(releases, caught, fish, questions)
    if "date" not in recaptures.roles:
        dating.find_recapture_date(recaptures, releases, fish, questions)
    if "fish" not in releases.roles:
        releases.roles["fish"] = roles.fish_column(profile, releases.roles, questions)
    own_series = releases.roles["own_series"] if "own_series" in releases.roles else tags.has_two_series()
    is_reuse = "repeated" not in releases.roles and events.are_reused(profile, tags.released, fish, caught)
    logged, reuse = None, {"repeated": events.REUSED_UNLESS_MARKED} if is_reuse else {}
    if may_log and not own_series:
        with questions.gathering():
            logged = events.recaptures_in(profile, tags.released, releases.roles | reuse, False, questions)
    releases.roles |= {"event": logged.column} if logged else {}
    for draft in (releases, recaptures):
        roles.mention_unused_numbers(draft, releases, is_given, questions)
    sheets = Sheet(releases, options.dates, questions), Sheet(recaptures, options.dates, questions)
    for sheet in sheets if own_series else []:
        sheet.numbers = np.where(sheet.numbers == "", "", np.array([["A:"], ["B:"]], dtype=object) + sheet.numbers)
    return SheetPair(*sheets, logged)


def _split_log(log: SheetDraft, logged: Events, given: Roles, questions: Questions) -> tuple[SheetDraft, SheetDraft]:
    """Split a log into releases and recaptures, which share its columns. `given` has the user's roles of the latter."""
    if "recaptured" not in log.roles and "repeated" not in log.roles:
        questions.say(
            f'The {logged.rows.sum():,} rows where "{logged.column}" is {quoted(logged.levels)} are taken as '
            "recaptures, since they repeat earlier tag numbers, and the other rows as releases.",
            "releases",
            {"event": logged.column, "recaptured": FillIn('"VALUE"')},
        )
    releases = SheetDraft("releases", log.profile.of_rows(~logged.rows), log.roles | {"event": logged.column})
    recaptures = log.profile.of_rows(logged.rows)
    shared = {x: log.roles[x] for x in ("tag", "series", "date") if x in log.roles and not is_stated(log.roles[x])}
    if "date" in shared and recaptures.date_column(shared["date"]).isna().all():
        del shared["date"]
    return releases, SheetDraft("recaptures", recaptures, shared | given)


def _row_a_fish(
    draft: SheetDraft, dates: list[Any], given: Roles, options: LinkOptions, questions: Questions
) -> SheetPair:
    """Unfold recaptures that lie across the rows, with a column of `dates` for each and any other roles `given`."""
    sheet = draft.profile
    numberings = [] if draft.roles.get("tag") is False else _numbers_at_release(draft, dates[0])
    release_roles = roles.of_releases(sheet, draft.roles, across=True) | roles.of_numbers(numberings)
    columns = across.columns_across(sheet, dates, release_roles.get("tag", []), given, questions)
    taken = [name for each in columns.values() for name in each if name is not None]
    counts = [x for x in names.find(sheet.frame, names.TAGS) if x not in taken and sheet.frame[x].isin([1, 2]).all()]
    release_roles = {"tags": counts[0]} | release_roles if counts else release_roles
    if "date" not in release_roles:
        others, caught = dating.date_candidates(sheet, "releases", taken), sheet.days(dates[0])
        earlier = {x: days for x, days in others.items() if (days > caught).sum() <= np.isfinite(caught).sum() / 2}
        release_roles["date"] = dating.choose_date(sheet, "releases", earlier, questions)
    frame, unfolded_roles, release_rows = across.unfolded(sheet, columns, given)
    releases = Sheet(replace(draft, roles=release_roles), options.dates, questions)
    releases.of_recaptures = [name for parts in taken for name in column_list(parts)]
    choices = {key: given[key] for key in CHOICES["recaptures"] if key in given and key != "tag_on"}
    unfolded = SheetDraft("recaptures", SheetProfile(frame), unfolded_roles | choices)
    recaptures = Sheet(unfolded, options.dates, questions)
    recaptures.ledger.numbers = releases.numbers[:, release_rows]
    copied = [x for role in ("date", "tags", "fishery", "farm_date", "harvest_date") for x in columns.get(role, [])]
    moved = [name for name in copied if name in sheet.frame and name != release_roles["date"]]
    return SheetPair(releases, recaptures, None, columns, release_rows, moved)


def _numbers_at_release(draft: SheetDraft, recapture_date: Hashable) -> list[Numbering]:
    """Find any tag numbers. A row for each fish needs none, but two show that the fish was double-tagged."""
    sheet, side = draft.profile, TagCandidates(draft)
    at_large = sheet.date_column(recapture_date).isna().to_numpy()
    # Numbers that only recaptured fish have are those read at recapture.
    of_release = [x for x in side.columns if side.fixed or not at_large.any() or sheet.keys(x).filled[at_large].any()]
    named = [x for x in side.by_header() if x.column in of_release or x.column not in side.columns]
    if named or side.fixed:
        return named[:2]
    unique = [x for x in of_release if sheet.keys(x).uniqueness > 0.95 and not sheet.is_counter(x)]
    for a, b in combinations(unique, 2):
        if sheet.are_alike(a, b) and np.mean(sheet.keys(a).rows_of(sheet.keys(b)) >= 0) < 0.02:
            return [Numbering(a), Numbering(b)]
    return []
