"""Telling which of a programme's tables are release sheets and which are recapture sheets.

A release sheet is one whose tag numbers include another's, and whose dates come first. Names and headers also vote.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.errors import quoted
from tagglm.core.jet import Array
from tagglm.core.table import column_list, column_named
from tagglm.linking import across, events
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sources import Source
from tagglm.linking.stacking import stacked
from tagglm.tables import names
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.kinds import KINDS, OF_FISH, ready_kind, tidy_layout
from tagglm.tables.columns.profile import Keys

SHEETS = ("releases", "recaptures")
_YEAR = re.compile(r"(?:19|20)\d\d(?:[-_/]\d\d(?:\d\d)?)?")
_MOST = 0.5


class Family:
    """Tables whose names differ only in a year, which are judged as one; or a table on its own."""

    def __init__(self, parts: list[Source], kind: str | None, given: Mapping[str, Any]) -> None:
        self.parts, self.kind, self.is_named = parts, kind, kind is not None
        self.source = stacked(parts, given, Questions(True))
        self.name, self.profile = parts[0].name, self.source.profile
        frame = self.source.frame
        self.ready = None if kind else ready_kind(self.name, frame)
        self.vote = {"releases": -2, "recaptures": 2}.get(kind or "") or sheet_columns.suggested_sheet(self.name, frame)
        named = {
            column_named(x, frame.columns) for sheet in SHEETS for x in column_list(given[sheet].get("tag") or None)
        }
        self._named = [name for name in frame if name in named]
        self.is_headed = bool(self._named or sheet_columns.tag_columns(frame))
        self.may_be_sheet = kind in SHEETS or (kind is None and (self.ready in (None, *OF_FISH) or self.is_headed))
        self.header = {names.key_of(name) for name in frame}

    def numbers(self) -> list[Keys]:
        """The columns that are named as tag numbers, or that hardly repeat a number."""
        profile, found = self.profile, []
        for name in dict.fromkeys([*self._named, *profile.identifiers]):
            is_named = name in self._named or names.mentions_tag(name)
            each = [profile.keys(own) for own in profile.numberings(name)]
            if is_named or not (profile.is_counter(name) and len(profile.identifiers) > 1):
                found += [keys for keys in each if is_named or keys.uniqueness > 0.7]
        return found

    @property
    def has_dates(self) -> bool:
        return bool(self.profile.dates or any(map(names.is_date, self.source.frame)))


class Overlap(NamedTuple):
    """The `share` of one table's numbers that are in another, and for each of its rows the other's row, or -1."""

    share: float
    rows: Array


def _overlap(first: Family, second: Family) -> Overlap:
    best, ours = Overlap(0.0, np.full(len(second.source.frame), -1)), first.numbers()
    for theirs in second.numbers() if ours else []:
        rows = np.max([own.rows_of(theirs) for own in ours], axis=0)
        best = max(
            best,
            Overlap((rows >= 0).sum() / max(theirs.filled.sum(), (second.profile.frame.shape[0] + 1) // 2, 1), rows),
            key=lambda own: own.share,
        )
    return best


def _lead(first: Family, second: Family, rows: Array) -> float:
    """Near 1 if the first table's dates come first for the fish that both have, near -1 if last, and 0 if neither."""
    met = rows >= 0
    (start, end), (own_start, own_end) = (
        (days[rows[met]] for days in first.profile.span),
        (days[met] for days in second.profile.span),
    )
    if abs(lead := np.mean(own_start > start) - np.mean(own_start < start)) > 0.25:
        return float(lead)
    return float(np.mean(own_end > own_start) - np.mean(end > start)) * float(np.mean(own_start == start) > _MOST)


class Sorting:
    """`kinds` has the tables of each kind."""

    def __init__(
        self,
        sources: Sequence[Source],
        named: Mapping[str, list[Source]],
        settings: Mapping[str, Any],
        questions: Questions,
    ) -> None:
        self._settings, self._questions, self._named = settings, questions, named
        taken = {source.name for own in named.values() for source in own}
        years: dict[Any, list[Source]] = {}
        for source in (source for source in sources if source.name not in taken):
            years.setdefault(
                (_YEAR.sub("#", source.name).casefold(), len(source.frame.columns) * (not _YEAR.search(source.name))),
                [],
            ).append(source)
        groups: list[tuple[list[Source], str | None]] = [(own, kind) for kind, own in named.items()]
        groups += [
            (part, None) for own in years.values() for part in ([own] if _are_alike(own) else [[x] for x in own])
        ]
        self.families = [Family(own, kind, settings) for own, kind in groups]
        sheets = [family for family in self.families if family.may_be_sheet]
        self._overlaps = {(a, b): _overlap(a, b) for a, b in permutations(sheets, 2)}
        self._by_values(sheets)
        self._by_headers(sheets)
        for family in self.families:
            family.kind = family.kind or (family.ready if family.ready not in named else None)
        self.kinds = self._one_of_each()
        self._mention_strays(sheets)

    def _of_kind(self, kind: str) -> list[Family]:
        return [family for family in self.families if family.kind == kind]

    def _take(self, family: Family, kind: str) -> None:
        """A kind that [files] names has those tables and no others."""
        if family.kind is None and kind not in self._named:
            family.kind = kind

    def _precedes(self, first: Family, second: Family) -> bool:
        there, back = self._overlaps[first, second], self._overlaps[second, first]
        if not there.share or self._is_copy(first, second):
            return False
        return (
            2 * _lead(first, second, there.rows) + 1.5 * (there.share - back.share) + (second.vote - first.vote) / 2
            > 0.25
        )

    def _is_copy(self, first: Family, second: Family) -> bool:
        share, rows = self._overlaps[first, second]
        if share <= _MOST or first.vote * second.vote < 0 or len(first.profile.dates) != len(second.profile.dates):
            return False
        return all(
            np.mean(a[rows[rows >= 0]] == b[rows >= 0]) > 0.8
            for a, b in zip(first.profile.span, second.profile.span, strict=True)
        )

    def _by_values(self, sheets: list[Family]) -> None:
        # A table with no dates that a model can take, or that lists rewards, is not a sheet for sharing its numbers.
        for family in (own for own in sheets if own.kind is None and not own.has_dates and len(sheets) > 1):
            if family.ready is None and len(sheets) > 2 and any(map(names.is_reward, family.source.frame)):
                self._take(family, "tag_rewards")
        dated = [x for x in sheets if x.kind != "tag_rewards" and (x.has_dates or x.kind or len(sheets) == 2)]
        earlier = {b: [a for a in dated if a is not b and self._precedes(a, b)] for b in dated}
        for family in dated:
            rows = np.any(
                [
                    np.zeros(len(family.source.frame), bool),
                    *(self._overlaps[a, family].rows >= 0 for a in earlier[family]),
                ],
                axis=0,
            )
            share = sum(self._overlaps[a, family].share for a in earlier[family])
            follows = any(family in own for own in earlier.values())
            is_log = any(a.header == family.header for a in earlier[family]) and self._is_one_log(
                [*earlier[family], family]
            )
            if is_log:
                for own in (*earlier[family], family):
                    self._take(own, "releases")
            elif (
                rows.any()
                and (share >= _MOST or (share > 0.1 and not follows and family.vote >= 0))
                and self._suits(family, earlier[family])
            ):
                self._take(family, "recaptures")
        for later in self._of_kind("recaptures"):
            for family in earlier.get(later, []):
                if self._overlaps[family, later].share > 0.02 or family.vote < 0:
                    self._take(family, "releases")

    def _is_one_log(self, families: list[Family]) -> bool:
        """Whether tables with one header each have rows of both kinds, told apart by a column."""
        whole = stacked([own.source for own in families], self._settings, Questions(True))
        found = (events.lone_log(whole.profile) or ([], None))[1]
        return found is not None and 0 < found.rows[-len(families[-1].source.frame) :].mean() < 1 and found.is_named

    def _suits(self, family: Family, earlier: list[Family]) -> bool:
        """A table of double tags with no dates stays one, unless another sheet shows that some fish had one tag."""
        if family.ready is None or family.has_dates or family.is_named:
            return True
        for other in earlier:
            rows, numbers = self._overlaps[other, family].rows, other.numbers()
            if len(numbers) == 2 and (single := ~(numbers[0].filled & numbers[1].filled)[rows[rows >= 0]]).any():
                self._questions.ask(
                    f"{family.name} counts the tags of returned fish, but {other.name} shows that {single.sum():,} of "
                    "them were released with only one, and so would seem to have shed a tag. Add the dates of "
                    "recapture, so that the two can be linked; or remove the single-tagged fish."
                )
        return False

    def _by_headers(self, sheets: list[Family]) -> None:
        """For the tables that share no numbers with another, such as a year from which nothing has come back yet."""
        rest = [x for x in sheets if x.kind is None and x.has_dates and (x.is_headed or self._of_kind("releases"))]
        for family in sorted(rest, key=lambda own: (own.vote, -len(own.source.frame))):
            alike = [kind for kind in SHEETS if any(own.header == family.header for own in self._of_kind(kind))]
            if holds_recaptures(family.source, self._settings) and not self._of_kind("releases"):
                if len(rest) > 1 or self._of_kind("recaptures") or needs_linking(family.source, self._settings, True):
                    self._take(family, "releases" if family.vote <= 0 or len(rest) == 1 else "recaptures")
            elif alike and family.vote == 0:
                self._take(family, alike[0] if self._of_kind("recaptures") or len(rest) > 2 else "recaptures")
            elif family.is_headed and (family.ready is None or family.vote < 0 or self._of_kind("releases")):
                if family.vote or not (self._of_kind("releases") and self._of_kind("recaptures")):
                    self._take(
                        family,
                        "recaptures"
                        if family.vote > 0 or (not family.vote and self._of_kind("releases"))
                        else "releases",
                    )
            elif alike:
                self._take(family, "releases" if family.vote < 0 else "recaptures")
        for family in (own for own in sheets if own.kind is None and not self._of_kind("releases")):
            if needs_linking(family.source, self._settings, True):
                self._take(family, "releases")
        for family in (x for x in self.families if x.kind is None and x.ready is None and self._of_kind("releases")):
            if not family.has_dates and any(map(names.is_reward, family.source.frame)) and family.profile.identifiers:
                self._take(family, "tag_rewards")
        unknown = sorted((x for x in sheets if x.has_dates and not (x.ready or x.kind)), key=lambda own: own.vote)
        if len(unknown) > 1 and not any(own.kind or own.ready for own in self.families):
            self._questions.ask(
                f"Cannot tell which of {quoted(own.name for own in unknown)} are the releases and which the "
                "recaptures, since no column of one has the tag numbers of another. Check that they write the numbers "
                "alike.",
                "files",
                dict.fromkeys(SHEETS, FillIn('"FILE"')),
            )

    def _one_of_each(self) -> dict[str, list[Source]]:
        found = {}
        for kind in dict.fromkeys(family.kind for family in self.families if family.kind):
            own = self._of_kind(kind)
            if len(own) > 1 and (cause := self._why_not_stacked(kind, own)):
                each = [[source.name for source in family.parts] for family in own]
                every = [{"ignore": [x for other in each if other is not one for x in other]} for one in each]
                every += [] if "same" in cause else [{kind: [name for one in each for name in one]}]
                text = f"{quoted(one[0] for one in each)} each look like {KINDS[kind]}{cause}. Which should be used?"
                self._questions.ask(text, "files", *every)
                own = own[:1]
            found[kind] = [source for family in own for source in family.parts]
        return found

    def _why_not_stacked(self, kind: str, families: list[Family]) -> str:
        if kind not in SHEETS:
            return ", and a programme has one"
        if any(self._is_copy(a, b) for a, b in permutations(families, 2)):
            return ", and have the same fish on the same days"
        is_plain = all(own.vote * (1 if kind == "recaptures" else -1) > 0 for own in families)
        is_alike = len({len(own.header) for own in families}) == 1 or all(
            len(own.header ^ families[0].header) <= 2 for own in families
        )
        return (
            ""
            if kind == "releases" or is_plain or (is_alike and all(own.header & families[0].header for own in families))
            else ", but have different columns"
        )

    def _mention_strays(self, sheets: list[Family]) -> None:
        for family in (own for own in sheets if own.kind is None):
            known = self._of_kind("releases") + self._of_kind("recaptures")
            if (share := max((self._overlaps[own, family].share for own in known if own in sheets), default=0)) > 0.2:
                self._questions.say(
                    f"{family.name} is not used, though {share:.0%} of its rows have a tag number of this programme. "
                    "If "
                    "it lists releases or recaptures, give it their dates, and name it with the others under [files]."
                )


def _are_alike(sources: list[Source]) -> bool:
    """Whether tables that are named for years can be one table. Summaries by year need a column to say which."""
    return len(sources) > 1 and all(source.profile.dates for source in sources)


def holds_recaptures(source: Source, settings: Mapping[str, Any]) -> bool:
    """Whether one sheet has the recaptures as well as the releases."""
    ours, profile = settings["releases"], source.profile
    if settings["recaptures"].get("date") or ours.get("event") or ours.get("repeated") == "recaptures":
        return True
    date = ours.get("date")
    date = (
        tuple(date)
        if isinstance(date, list) and len(date) > 1
        else column_named(next(iter(column_list(date)), None), source.frame.columns)
    )
    return bool(across.recapture_dates(profile, date)) or (bool(profile.dates) and events.lone_log(profile) is not None)


def needs_linking(source: Source, settings: Mapping[str, Any], in_folder: bool) -> bool:
    """Whether a table on its own is a programme's one sheet, and not a table that a model can take as it stands."""
    frame, options = source.frame, settings["shedding"] | settings["reporting"]
    if options.keys() & {"tags", "counts", "time", "kind", "released", "present"} or not holds_recaptures(
        source, settings
    ):
        return False
    if settings["releases"] or settings["recaptures"]:
        return True
    if (layout := tidy_layout(frame)) is None:
        is_returns = sheet_columns.suggested_sheet(source.name, frame) > 0 and not across.recapture_dates(
            source.profile
        )
        return ready_kind(source.name, frame) is None and not is_returns
    if layout.counts or layout.freq_weights or layout.is_of_reporting:
        return False
    if not across.recapture_dates(source.profile):
        found = (events.lone_log(source.profile) or ([], None))[1]
        return found is not None and found.is_named
    if layout.is_of_one_tag:
        return layout.time is None
    has_gaps = frame[column_list(layout.tags)].isna().any(axis=None) and not options.get("drop_missing")
    is_wide = sheet_columns.tag_columns(frame) and names.find(frame, sheet_columns.RELEASE_DATES)
    return bool(has_gaps and (layout.time is None or len(source.profile.dates) > 1)) or bool(
        in_folder and is_wide and layout.time is None
    )
