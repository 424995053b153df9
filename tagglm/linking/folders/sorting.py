"""Telling which of a programme's tables are release sheets and which are recapture sheets.

A release sheet is one whose tag numbers include another's, and whose dates come first. Names and headers also vote.
"""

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
from tagglm.tables.columns.profile import TagKeys

SHEETS = ("releases", "recaptures")
_YEAR = re.compile(r"(?:19|20)\d\d(?:[-_/]\d\d(?:\d\d)?)?")
_MOST = 0.5
_COPIES = "and have the same fish on the same days"


class TableGroup:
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

    def numbers(self) -> list[TagKeys]:
        """The columns that are named as tag numbers, or that hardly repeat a number."""
        profile, columns = self.profile, []
        for name in dict.fromkeys([*self._named, *profile.identifiers]):
            is_named = name in self._named or names.mentions_tag(name)
            each = [profile.keys(*numbering) for numbering in profile.numberings(name)]
            if is_named or not (profile.is_counter(name) and len(profile.identifiers) > 1):
                columns += [keys for keys in each if is_named or keys.uniqueness > 0.7]
        return columns

    @property
    def has_dates(self) -> bool:
        return bool(self.profile.dates or any(map(names.is_date, self.source.frame)))


def _names(groups: Iterable[TableGroup]) -> list[str]:
    return [name for group in groups for name in group.names]


class Overlap(NamedTuple):
    """The `share` of one table's numbers that are in another, and for each of its rows the other's row, or -1."""

    share: float
    rows: Array


def _overlap(first: TableGroup, second: TableGroup) -> Overlap:
    """Return the overlap for the column of the second table that has most of its numbers in the first."""
    size, numbers = len(second.source.frame), first.numbers()
    overlaps = [Overlap(0.0, np.full(size, -1))]
    for keys in second.numbers() if numbers else []:
        rows = keys.rows_in(numbers)
        overlaps.append(Overlap((rows >= 0).sum() / max(keys.filled.sum(), (size + 1) // 2, 1), rows))
    return max(overlaps, key=lambda overlap: overlap.share)


def _lead(first: TableGroup, second: TableGroup, rows: Array) -> float:
    """Return near 1 if the first table's dates come first for the fish that both have, near -1 if last, or 0."""
    met = rows >= 0
    start, end = (days[rows[met]] for days in first.profile.span)
    second_start, second_end = (days[met] for days in second.profile.span)
    if abs(lead := np.mean(second_start > start) - np.mean(second_start < start)) > 0.25:
        return float(lead)
    starts_alike = np.mean(second_start == start) > _MOST
    return float(np.mean(second_end > second_start) - np.mean(end > start)) if starts_alike else 0.0


class TableSorter:
    """Decides what kind each of a programme's tables is. `kinds` has the tables of each kind."""

    def __init__(
        self,
        sources: Sequence[Source],
        named: Mapping[str, list[Source]],
        settings: Mapping[str, Any],
        questions: Questions,
    ) -> None:
        self._settings, self._questions, self._named = settings, questions, named
        taken = {source.name for parts in named.values() for source in parts}
        by_name: dict[str, list[Source]] = {}
        for source in (source for source in sources if source.name not in taken):
            by_name.setdefault(_YEAR.sub("#", source.name), []).append(source)
        self.groups = [TableGroup(parts, kind, settings) for kind, parts in named.items()]
        for parts in by_name.values():  # Summaries by year cannot be one table, since no column says which year.
            stacks = [parts] if all(part.profile.dates for part in parts) else [[part] for part in parts]
            self.groups += [TableGroup(stack, None, settings) for stack in stacks]
        sheets = [group for group in self.groups if group.may_be_sheet]
        self._overlaps = {(a, b): _overlap(a, b) for a, b in permutations(sheets, 2)}
        self._by_values(sheets)
        self._by_headers(sheets)
        for group in self.groups:
            group.kind = group.kind or (group.ready if group.ready not in named else None)
        self.kinds = self._one_of_each()
        self._mention_strays(sheets)

    def _of_kind(self, kind: str) -> list[TableGroup]:
        return [group for group in self.groups if group.kind == kind]

    def _take(self, group: TableGroup, kind: str) -> None:
        """Give a table a kind, unless it has one or [files] names the tables of that kind."""
        if group.kind is None and kind not in self._named and not group.is_stock:
            group.kind = kind

    def _precedes(self, first: TableGroup, second: TableGroup) -> bool:
        forward, backward = self._overlaps[first, second], self._overlaps[second, first]
        if not forward.share or self._is_copy(first, second):
            return False
        lead, vote = _lead(first, second, forward.rows), second.vote - first.vote
        return 2 * lead + 1.5 * (forward.share - backward.share) + vote / 2 > 0.25

    def _is_copy(self, first: TableGroup, second: TableGroup) -> bool:
        share, rows = self._overlaps[first, second]
        if share <= _MOST or first.vote * second.vote < 0 or len(first.profile.dates) != len(second.profile.dates):
            return False
        same_times = names.time_columns(first.source.frame) == names.time_columns(second.source.frame)
        if len(first.header & second.header) > 1 and not same_times:
            return False  # One gives the date of release and the time at liberty.
        spans, met = zip(first.profile.span, second.profile.span, strict=True), rows >= 0
        return all(np.mean(a[rows[met]] == b[met]) > 0.8 for a, b in spans)

    def _by_values(self, sheets: list[TableGroup]) -> None:
        # A third table with no dates, such as a list of rewards, is not a sheet for sharing its numbers.
        dated = [other for other in sheets if other.has_dates or other.kind or len(sheets) == 2]
        earlier = {b: [a for a in dated if a is not b and self._precedes(a, b)] for b in dated}
        for stock in self._lists_of_tags(earlier):
            stock.is_stock = True
            earlier = {b: [a for a in before if a is not stock] for b, before in earlier.items() if b is not stock}
        for group, before in earlier.items():
            share = sum(self._overlaps[other, group].share for other in before)
            is_last = not any(group in others for others in earlier.values())
            if any(other.header == group.header for other in before) and self._is_one_log([*before, group]):
                for other in (*before, group):
                    self._take(other, "releases")
            elif (share >= _MOST or (share > 0.1 and is_last and group.vote >= 0)) and self._suits(group, before):
                self._take(group, "recaptures")
        for later in self._of_kind("recaptures"):
            for group in earlier.get(later, []):
                if self._overlaps[group, later].share > 0.02 or group.vote < 0:
                    self._take(group, "releases")

    def _lists_of_tags(self, earlier: Mapping[TableGroup, list[TableGroup]]) -> Iterator[TableGroup]:
        """Yield the lists of tags in stock, which precede the releases as the releases precede the recaptures."""
        for first, middle, last in permutations(earlier, 3):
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

    def _is_one_log(self, groups: list[TableGroup]) -> bool:
        """Whether tables with one header each have rows of both kinds, told apart by a column."""
        whole = stacked([group.source for group in groups], self._settings, Questions(True))
        marked = events.lone_log(whole.profile)[1]
        return marked is not None and 0 < marked.rows[-len(groups[-1].source.frame) :].mean() < 1 and marked.is_named

    def _suits(self, group: TableGroup, earlier: list[TableGroup]) -> bool:
        """Whether a table may be recaptures. One of double tags with no dates may not; ask if some fish had one tag."""
        if group.ready is None or group.has_dates or group.is_named:
            return True
        for other in earlier:
            rows, numbers = self._overlaps[other, group].rows, other.numbers()
            if len(numbers) == 2 and (single := ~(numbers[0].filled & numbers[1].filled)[rows[rows >= 0]]).any():
                self._questions.ask(
                    f"{group.name} counts the tags of returned fish, but {other.name} shows that {single.sum():,} of "
                    "them were released with only one, and so would seem to have shed a tag. Add the dates of "
                    "recapture, so that the two can be linked; or remove the single-tagged fish."
                )
        return False

    def _by_headers(self, sheets: list[TableGroup]) -> None:
        """Sort the tables that share no numbers with another, such as a year from which nothing has come back."""
        rest = [x for x in sheets if x.kind is None and x.has_dates and (x.is_headed or self._of_kind("releases"))]
        for group in sorted(rest, key=lambda other: (other.vote, -len(other.source.frame))):
            if (kind := self._by_header(group, len(rest))) is not None:
                self._take(group, kind)
        for group in (other for other in sheets if other.kind is None and not self._of_kind("releases")):
            if needs_linking(group.source, self._settings, True):
                self._take(group, "releases")
        for group in (x for x in self.groups if x.kind is None and x.ready is None and self._of_kind("releases")):
            if not group.has_dates and any(map(names.is_reward, group.source.frame)) and len(group.header) <= 5:
                self._take(group, "tag_rewards")
        unknown = [other.name for other in sheets if other.has_dates]
        if len(unknown) > 1 and not any(other.kind or other.ready for other in self.groups):
            self._questions.ask(
                f"Cannot tell which of {quoted(unknown)} are the releases and which the recaptures, since no column "
                "of one has the tag numbers of another. Check that they write the numbers alike.",
                "files",
                dict.fromkeys(SHEETS, FillIn('"FILE"')),
            )

    def _by_header(self, group: TableGroup, unsorted: int) -> str | None:
        """The kind of one of so many `unsorted` tables, which come in order from the likeliest release sheet."""
        releases, recaptures = (self._of_kind(kind) for kind in SHEETS)
        if not releases and holds_recaptures(group.source, self._settings):
            if unsorted == 1 and not recaptures:
                return "releases" if needs_linking(group.source, self._settings, True) else None
            return "releases" if group.vote <= 0 or unsorted == 1 else "recaptures"
        alike = [kind for kind in SHEETS if any(other.header == group.header for other in self._of_kind(kind))]
        is_sheet = group.is_headed and (group.ready is None or group.vote < 0 or bool(releases))
        if group.vote and (is_sheet or alike):
            return "releases" if group.vote < 0 else "recaptures"
        if alike:
            return alike[0] if recaptures or unsorted > 2 else "recaptures"
        return ("recaptures" if releases else "releases") if is_sheet and not (releases and recaptures) else None

    def _one_of_each(self) -> dict[str, list[Source]]:
        """Return the tables of each kind, and ask which to use where several cannot be stacked."""
        by_kind, tables = {group.kind: self._of_kind(group.kind) for group in self.groups if group.kind}, {}
        for kind, groups in by_kind.items():
            if len(groups) > 1 and (cause := self._why_not_stacked(kind, groups)):
                answers = [{"ignore": _names(x for x in groups if x is not kept)} for kept in groups]
                if cause != _COPIES:  # Once [files] names a file, it must name them all.
                    answers.append({key: _names(each) for key, each in by_kind.items()})
                text = f"{quoted(x.name for x in groups)} each look like {KINDS[kind]}, {cause}."
                self._questions.ask(f"{text} Which should be used?", "files", *answers)
                groups = groups[:1]
            tables[kind] = [source for group in groups for source in group.parts]
        return tables

    def _why_not_stacked(self, kind: str, groups: list[TableGroup]) -> str:
        if kind not in SHEETS:
            return "and a programme has one"
        if any(self._is_copy(a, b) for a, b in permutations(groups, 2)):
            return _COPIES
        # Later dates for known fish may as well be those of payments, or of samples that were read.
        first, headers = groups[0].header, [group.header for group in groups]
        is_alike = all(x & first and (len(x) == len(first) or len(x ^ first) <= 2) for x in headers)
        if kind == "releases" or is_alike or all(group.vote > 0 for group in groups):
            return ""
        return "but have different columns"

    def _mention_strays(self, sheets: list[TableGroup]) -> None:
        for group in (other for other in sheets if other.kind is None):
            known = self._of_kind("releases") + self._of_kind("recaptures")
            share = max((self._overlaps[other, group].share for other in known if other in sheets), default=0)
            if share > 0.2:
                self._questions.say(
                    f"{group.name} is not used, though {share:.0%} of its rows have a tag number of this programme. "
                    "If it lists releases or recaptures, name it with the others under [files]; and if not, under "
                    "ignore."
                )
