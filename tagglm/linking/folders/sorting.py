"""Telling which of a programme's tables are release sheets and which are recapture sheets.

A release sheet is one whose tag numbers include another's, and whose dates come first. Names and headers also vote.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.core.data.table import column_named
from tagglm.linking.columns.given import columns_in
from tagglm.linking.folders.lone_sheet import holds_recaptures, needs_linking
from tagglm.linking.folders.stacking import stacked
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sheets import events
from tagglm.linking.sources import Source
from tagglm.tables import names
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.kinds import KINDS, OF_FISH, ready_kind
from tagglm.tables.columns.profile import Keys

SHEETS = ("releases", "recaptures")
_YEAR = re.compile(r"(?:19|20)\d\d(?:[-_/]\d\d(?:\d\d)?)?")
_MOST = 0.5
_COPIES = "and have the same fish on the same days"


class Family:
    """Tables whose names differ only in a year, which are judged as one; or a table on its own."""

    def __init__(self, parts: list[Source], kind: str | None, given: Mapping[str, Any]) -> None:
        self.parts, self.kind, self.is_named = parts, kind, kind is not None
        self.source = stacked(parts, given, Questions(True))
        self.names = [part.name for part in parts]
        self.name, self.profile, frame = self.names[0], self.source.profile, self.source.frame
        self.ready = None if kind else ready_kind(self.name, frame)
        self.vote = {"releases": -2, "recaptures": 2}.get(kind or "") or sheet_columns.suggested_sheet(self.name, frame)
        named = {column_named(name, frame.columns) for sheet in SHEETS for name in columns_in(given[sheet], "tag")}
        self._named = [name for name in frame if name in named]
        self.is_headed = bool(self._named or sheet_columns.tag_columns(frame))
        self.may_be_sheet = kind in SHEETS or (kind is None and (self.ready in (None, *OF_FISH) or self.is_headed))
        self.is_stock = False
        self.header = {names.key_of(name) for name in frame}

    def numbers(self) -> list[Keys]:
        """The columns that are named as tag numbers, or that hardly repeat a number."""
        profile, found = self.profile, []
        for name in dict.fromkeys([*self._named, *profile.identifiers]):
            is_named = name in self._named or names.mentions_tag(name)
            each = [profile.keys(*own) for own in profile.numberings(name)]
            if is_named or not (profile.is_counter(name) and len(profile.identifiers) > 1):
                found += [keys for keys in each if is_named or keys.uniqueness > 0.7]
        return found

    @property
    def has_dates(self) -> bool:
        return bool(self.profile.dates or any(map(names.is_date, self.source.frame)))


def _names(families: Iterable[Family]) -> list[str]:
    return [name for family in families for name in family.names]


class Overlap(NamedTuple):
    """The `share` of one table's numbers that are in another, and for each of its rows the other's row, or -1."""

    share: float
    rows: Array


def _overlap(first: Family, second: Family) -> Overlap:
    """Return the overlap for the column of the second table that has most of its numbers in the first."""
    size, numbers = len(second.source.frame), first.numbers()
    overlaps = [Overlap(0.0, np.full(size, -1))]
    for keys in second.numbers() if numbers else []:
        rows = keys.rows_in(numbers)
        overlaps.append(Overlap((rows >= 0).sum() / max(keys.filled.sum(), (size + 1) // 2, 1), rows))
    return max(overlaps, key=lambda overlap: overlap.share)


def _lead(first: Family, second: Family, rows: Array) -> float:
    """Near 1 if the first table's dates come first for the fish that both have, near -1 if last, and 0 if neither."""
    met = rows >= 0
    start, end = (days[rows[met]] for days in first.profile.span)
    own_start, own_end = (days[met] for days in second.profile.span)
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
        by_name: dict[str, list[Source]] = {}
        for source in (source for source in sources if source.name not in taken):
            by_name.setdefault(_YEAR.sub("#", source.name), []).append(source)
        groups: list[tuple[list[Source], str | None]] = [(own, kind) for kind, own in named.items()]
        for own in by_name.values():  # Summaries by year cannot be one table, since no column says which year.
            groups += [(own, None)] if all(x.profile.dates for x in own) else [([source], None) for source in own]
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
        if family.kind is None and kind not in self._named and not family.is_stock:
            family.kind = kind

    def _precedes(self, first: Family, second: Family) -> bool:
        there, back = self._overlaps[first, second], self._overlaps[second, first]
        if not there.share or self._is_copy(first, second):
            return False
        lead, vote = _lead(first, second, there.rows), second.vote - first.vote
        return 2 * lead + 1.5 * (there.share - back.share) + vote / 2 > 0.25

    def _is_copy(self, first: Family, second: Family) -> bool:
        share, rows = self._overlaps[first, second]
        if share <= _MOST or first.vote * second.vote < 0 or len(first.profile.dates) != len(second.profile.dates):
            return False
        same_times = names.time_columns(first.source.frame) == names.time_columns(second.source.frame)
        if len(first.header & second.header) > 1 and not same_times:
            return False  # One gives the date of release and the time at liberty.
        spans, met = zip(first.profile.span, second.profile.span, strict=True), rows >= 0
        return all(np.mean(a[rows[met]] == b[met]) > 0.8 for a, b in spans)

    def _by_values(self, sheets: list[Family]) -> None:
        # A third table with no dates, such as a list of rewards, is not a sheet for sharing its numbers.
        dated = [own for own in sheets if own.has_dates or own.kind or len(sheets) == 2]
        earlier = {b: [a for a in dated if a is not b and self._precedes(a, b)] for b in dated}
        for stock in self._lists_of_tags(dated, earlier):
            stock.is_stock = True
            earlier = {b: [a for a in own if a is not stock] for b, own in earlier.items() if b is not stock}
        for family, before in earlier.items():
            share = sum(self._overlaps[own, family].share for own in before)
            is_last = not any(family in own for own in earlier.values())
            if any(own.header == family.header for own in before) and self._is_one_log([*before, family]):
                for own in (*before, family):
                    self._take(own, "releases")
            elif (share >= _MOST or (share > 0.1 and is_last and family.vote >= 0)) and self._suits(family, before):
                self._take(family, "recaptures")
        for later in self._of_kind("recaptures"):
            for family in earlier.get(later, []):
                if self._overlaps[family, later].share > 0.02 or family.vote < 0:
                    self._take(family, "releases")

    def _lists_of_tags(self, dated: list[Family], earlier: Mapping[Family, list[Family]]) -> Iterator[Family]:
        """A list of the tags in stock comes before the releases, as the releases come before the recaptures."""
        for first, middle, last in permutations(dated, 3):
            is_chain = first in earlier[middle] and middle in earlier[last] and first.kind is None
            if not is_chain or min(self._overlaps[first, middle].share, self._overlaps[middle, last].share) < 0.8:
                continue
            if middle.vote < 0 <= first.vote or middle.kind == "releases":
                yield first
            elif middle.vote <= 0 <= first.vote:
                self._questions.ask(
                    f"The tag numbers of {last.name} are all in {middle.name}, and those are all in {first.name}. Is "
                    f"{first.name} a list of the tags in stock, or is it the releases?",
                    "files",
                    {"releases": middle.names, "recaptures": last.names, "ignore": first.names},
                    {"releases": first.names, "recaptures": middle.names + last.names},
                )
                yield first

    def _is_one_log(self, families: list[Family]) -> bool:
        """Whether tables with one header each have rows of both kinds, told apart by a column."""
        whole = stacked([own.source for own in families], self._settings, Questions(True))
        found = events.lone_log(whole.profile)[1]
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
            if (kind := self._by_header(family, len(rest))) is not None:
                self._take(family, kind)
        for family in (own for own in sheets if own.kind is None and not self._of_kind("releases")):
            if needs_linking(family.source, self._settings, True):
                self._take(family, "releases")
        for family in (x for x in self.families if x.kind is None and x.ready is None and self._of_kind("releases")):
            if not family.has_dates and any(map(names.is_reward, family.source.frame)) and len(family.header) <= 5:
                self._take(family, "tag_rewards")
        unknown = [own.name for own in sheets if own.has_dates]
        if len(unknown) > 1 and not any(own.kind or own.ready for own in self.families):
            self._questions.ask(
                f"Cannot tell which of {quoted(unknown)} are the releases and which the recaptures, since no column "
                "of one has the tag numbers of another. Check that they write the numbers alike.",
                "files",
                dict.fromkeys(SHEETS, FillIn('"FILE"')),
            )

    def _by_header(self, family: Family, unsorted: int) -> str | None:
        """The kind of one of so many `unsorted` tables, which come in order from the likeliest release sheet."""
        releases, recaptures = (self._of_kind(kind) for kind in SHEETS)
        if not releases and holds_recaptures(family.source, self._settings):
            if unsorted == 1 and not recaptures:
                return "releases" if needs_linking(family.source, self._settings, True) else None
            return "releases" if family.vote <= 0 or unsorted == 1 else "recaptures"
        alike = [kind for kind in SHEETS if any(own.header == family.header for own in self._of_kind(kind))]
        is_sheet = family.is_headed and (family.ready is None or family.vote < 0 or bool(releases))
        if family.vote and (is_sheet or alike):
            return "releases" if family.vote < 0 else "recaptures"
        if alike:
            return alike[0] if recaptures or unsorted > 2 else "recaptures"
        return ("recaptures" if releases else "releases") if is_sheet and not (releases and recaptures) else None

    def _one_of_each(self) -> dict[str, list[Source]]:
        """Return the tables of each kind, and ask which to use where several cannot be stacked."""
        by_kind, tables = {family.kind: self._of_kind(family.kind) for family in self.families if family.kind}, {}
        for kind, families in by_kind.items():
            if len(families) > 1 and (cause := self._why_not_stacked(kind, families)):
                answers = [{"ignore": _names(x for x in families if x is not kept)} for kept in families]
                if cause != _COPIES:  # Once [files] names a file, it must name them all.
                    answers.append({key: _names(each) for key, each in by_kind.items()})
                text = f"{quoted(x.name for x in families)} each look like {KINDS[kind]}, {cause}."
                self._questions.ask(f"{text} Which should be used?", "files", *answers)
                families = families[:1]
            tables[kind] = [source for family in families for source in family.parts]
        return tables

    def _why_not_stacked(self, kind: str, families: list[Family]) -> str:
        if kind not in SHEETS:
            return "and a programme has one"
        if any(self._is_copy(a, b) for a, b in permutations(families, 2)):
            return _COPIES
        # Later dates for known fish may as well be those of payments, or of samples that were read.
        first = families[0].header
        is_alike = all(
            own.header & first and (len(own.header) == len(first) or len(own.header ^ first) <= 2) for own in families
        )
        if kind == "releases" or is_alike or all(own.vote > 0 for own in families):
            return ""
        return "but have different columns"

    def _mention_strays(self, sheets: list[Family]) -> None:
        for family in (own for own in sheets if own.kind is None):
            known = self._of_kind("releases") + self._of_kind("recaptures")
            if (share := max((self._overlaps[own, family].share for own in known if own in sheets), default=0)) > 0.2:
                self._questions.say(
                    f"{family.name} is not used, though {share:.0%} of its rows have a tag number of this programme. "
                    "If it lists releases or recaptures, name it with the others under [files]; and if not, under "
                    "ignore."
                )
