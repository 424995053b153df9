"""Finding the columns of tag numbers: those whose values meet across the release sheet and the recapture sheet."""

from collections.abc import Hashable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.linking.columns.given import SheetDraft, columns_in
from tagglm.linking.questions import FillIn, Questions
from tagglm.tables import names
from tagglm.tables.columns.profile import SERIES, Numbering, TagKeys
from tagglm.tables.columns.sheet_columns import tag_columns
from tagglm.tables.columns.tag_cells import NUMBER, ROUNDED

# So many of a column's numbers must be found in the other sheet, and so many of its rows must agree on the fish.
_MOST, _AGREEING = 0.5, 0.8


class TagCandidates:
    """One sheet's columns that may be its tag numbers. They are `fixed` if the user named them."""

    def __init__(self, draft: SheetDraft) -> None:
        profile, given = draft.profile, draft.roles
        self.sheet, self.profile = draft.name, profile
        named, series = columns_in(given, "tag"), columns_in(given, "series")
        self.fixed = bool(named)
        taken = [*series, *(name for role in ("date", "tags", "present") for name in columns_in(given, role))]
        self.columns = named or [name for name in profile.identifiers if name not in taken]
        series = series if len(series) == len(named) else series * len(self.columns)
        self._series = dict(zip(self.columns, series, strict=False))
        self._seek_series = "series" not in given

    def numberings(self, name: Hashable) -> list[Numbering]:
        return self.profile.numberings(name) if self._seek_series else [Numbering(name, self._series.get(name))]

    def keys(self, numbering: Numbering) -> TagKeys:
        return self.profile.keys(*numbering)

    def is_named(self, name: Hashable) -> bool:
        """Whether the user or the header says that a column has tag numbers."""
        return self.fixed or names.mentions_tag(name)

    def by_header(self) -> list[Numbering]:
        """Choose the columns of tag numbers by their headers, for a sheet that no other sheet bears out."""
        profile, named = self.profile, [name for name in self.columns if self.is_named(name)]
        if not self.fixed:
            usual = [x for x in tag_columns(profile.frame) if x in named or not profile.cells(x).rows(NUMBER).any()]
            likely = [x for x in named if names.is_tag_number(x) or profile.keys(x).uniqueness > _MOST]
            named = [name for name in profile.frame if name in (likely if len(likely) <= 2 else ()) or name in usual]
        return [self._with_named_series(name) for name in named]

    def _with_named_series(self, name: Hashable) -> Numbering:
        plain, *others = self.numberings(name)
        return next((other for other in others if names.has_word(other.series, "series prefix serie")), plain)


class ColumnMatch(NamedTuple):
    """A column of each sheet, how well they meet, and for each recapture the row of the releases with its number."""

    score: float
    released: Numbering
    returned: Numbering
    rows: Array


def _pairs(releases: TagCandidates, recaptures: TagCandidates) -> list[ColumnMatch]:
    """Return every two columns whose numbers meet across the sheets, the best first."""
    matches = []
    for a, b in product(releases.columns, recaptures.columns):
        at_release = releases.numberings(a)
        values = {level for numbering in at_release[1:] for level in releases.profile.cells(numbering.series).number}
        labels = [name for name in recaptures.profile.labels if values and name != b]
        shared = [Numbering(b, name) for name in labels if set(recaptures.profile.cells(name).number) <= values]
        for left, right in product(at_release, dict.fromkeys(recaptures.numberings(b) + shared)):
            released, returned = releases.keys(left), recaptures.keys(right)
            if (left.series is None) != (right.series is None) and abs(released.lettered - returned.lettered) > _MOST:
                continue  # A series belongs in the number only if the other sheet has it too.
            rows = released.rows_of(returned)
            share = returned.share_in(rows >= 0)
            headers = releases.is_named(a) + recaptures.is_named(b)
            plausible = released.uniqueness > (0.2 if headers == 2 else 0.6) and returned.uniqueness > 0.3
            if share >= _MOST * (headers < 2) and share > 0 and (plausible or releases.fixed):
                series = [0.01 if names.has_word(x.series, SERIES) else -0.001 for x in (left, right) if x.series]
                score = share * released.uniqueness * (1 + returned.uniqueness) / 2 + 0.2 * headers + sum(series)
                score += 0.02 * (names.key_of(a) == names.key_of(b) and len(names.key_of(a)) > 3)
                score -= 0.5 * (recaptures.profile.is_counter(b) and not recaptures.is_named(b))
                score -= 0.15 * (releases.profile.is_counter(a) and not releases.is_named(a))
                matches.append(ColumnMatch(score, left, right, rows))
    return sorted(matches, key=lambda pair: -pair.score)


def _agree(rows: Array, others: Array) -> bool:
    both = (rows >= 0) & (others >= 0)
    return not both.any() or np.mean(rows[both] == others[both]) >= _AGREEING


class TagColumns:
    """Each sheet's one or two columns of tag numbers, as `released` and `returned`.

    If a fish is known by a permanent number, `present` is the recaptures' column that shows whether its tag was on.
    """

    def __init__(self, release_sheet: SheetDraft, recapture_sheet: SheetDraft, questions: Questions) -> None:
        releases, recaptures = TagCandidates(release_sheet), TagCandidates(recapture_sheet)
        self._releases, self._recaptures, self._questions = releases, recaptures, questions
        self.present: Any = None
        pairs = _pairs(releases, recaptures)
        if not pairs:
            self.released, self.returned = releases.by_header(), recaptures.by_header()
        else:
            self.released, self.returned, self._fish = [pairs[0].released], [pairs[0].returned], pairs[0].rows
            self._add_second_tags()
            self._doubt_rivals(pairs)
            self._set_aside_fish_numbers()
            self._set_aside_sample_numbers()
        for side, chosen in ((releases, self.released), (recaptures, self.returned)):
            chosen.sort(key=lambda x: (side.columns if side.fixed else list(side.profile.frame)).index(x.column))
            self._require_one_or_two(side, chosen)

    def _rows(self, released: Numbering, returned: Numbering) -> Array:
        return self._releases.keys(released).rows_of(self._recaptures.keys(returned))

    def release_rows(self) -> Array:
        """For each recapture, a row of the releases that has any of its numbers, or -1."""
        each = [self._rows(released, returned) for released, returned in product(self.released, self.returned)]
        return np.max([np.full(len(self._recaptures.profile.frame), -1), *each], axis=0)

    def _best_match(self, returned: Numbering) -> Numbering:
        """Return the column of the releases that has most of the numbers in a column of the recaptures."""
        return max(self.released, key=lambda released: (self._rows(released, returned) >= 0).sum())

    def has_two_series(self) -> bool:
        """Whether each column of tags has a series of its own, so that one number is on two fish, a tag on each."""
        if len(self.released) < 2:
            return False
        first, second = (self._releases.keys(numbering) for numbering in self.released)
        elsewhere = first.rows_of(second)
        shared = ((elsewhere >= 0) & (elsewhere != np.arange(len(elsewhere)))).sum()
        if shared < max(5, 0.2 * second.filled.sum()) or min(first.uniqueness, second.uniqueness) < 0.95:
            return False
        columns = quoted(numbering.column for numbering in self.released)
        cause = f"In the releases, {shared:,} numbers are in both {columns}, on different fish."
        rows = [self._rows(*pair) for pair in zip(self.released, self.returned, strict=False)]
        if len(rows) == 2 and _agree(*rows):
            text = f"{cause} Each column is taken as a series of its own."
            self._questions.say(text, "releases", {"own_series": False})
            return True
        self._questions.ask_if_able(
            f"{cause} A number alone cannot then tell which fish was recaptured. Give the recaptures a column for each "
            "series, in the same order.",
            "It is taken as the later release.",
            "releases",
        )
        return False

    def _like(self, first: Numbering, name: Hashable, side: TagCandidates) -> Numbering:
        """Give a second tag a series if the first has one: a column just before it, or else the first tag's."""
        numberings, columns = side.numberings(name), list(side.profile.frame)
        if first.series is None or numberings[0].series is not None:
            return numberings[0]
        before = [x for x in numberings[1:] if columns.index(x.series) == columns.index(name) - 1]
        before = [x for x in before if x.series not in side.columns]
        return before[0] if before else Numbering(name, first.series)

    def _add_second_tags(self) -> None:
        releases, recaptures, (first,), (seen,) = self._releases, self._recaptures, self.released, self.returned
        others = [self._like(seen, name, recaptures) for name in recaptures.columns if name != seen.column]
        for released in (self._like(first, name, releases) for name in releases.columns if name != first.column):
            if releases.fixed or self._is_second_tag(released, others):
                self.released.append(released)
        by_first, release_keys = self._fish, [releases.keys(numbering) for numbering in self.released]
        self._fish = recaptures.keys(seen).rows_in(release_keys)
        for returned in others:
            keys = recaptures.keys(returned)
            rows = keys.rows_in(release_keys)
            agrees = _agree(rows, self._fish) or (len(self.released) == 2 and self._is_partner(returned, by_first))
            usual = names.is_tag_number(returned.column) and (keys.uniqueness > _MOST or not keys.filled.any())
            if recaptures.fixed or (usual and len(self.returned) < 2) or (keys.share_in(rows >= 0) >= _MOST and agrees):
                self.returned.append(returned)
        # A column that is named for tags and has no number says that no second tag was seen.
        for side, chosen in ((releases, self.released), (recaptures, self.returned)):
            unused = [x for x in tag_columns(side.profile.frame) if x not in side.columns and not side.fixed]
            empty = [Numbering(name) for name in unused if not side.profile.cells(name).rows(NUMBER).any()]
            chosen += empty[: max(2 - len(chosen), 0)]

    def _is_partner(self, returned: Numbering, by_first: Array) -> bool:
        """Whether a column has the second tag's number of the fish that the first tag finds."""
        rows = self._rows(self.released[1], returned)
        return bool(((rows >= 0) & (by_first >= 0)).any() and _agree(rows, by_first))

    def _is_second_tag(self, released: Numbering, others: list[Numbering]) -> bool:
        profile, first, name = self._releases.profile, self.released[0], released.column
        keys, alike = profile.keys(*released), profile.are_alike(name, first.column)
        if profile.cells(name).rows(ROUNDED).any():
            returned_cells = map(self._recaptures.profile.cells, self._recaptures.columns)
            return names.mentions_tag(name) or any(cells.rows(ROUNDED).any() for cells in returned_cells)
        among_first = profile.keys(*first).rows_of(keys)
        twins = (keys.filled & (among_first == np.arange(len(among_first)))).sum() / max(keys.filled.sum(), 1)
        if keys.uniqueness < _MOST:
            return False
        if names.is_tag_number(name) and names.is_tag_number(first.column):
            return True
        for returned in others:
            rows = self._rows(released, returned)
            if self._recaptures.keys(returned).share_in(rows >= 0) > _MOST and _agree(rows, self._fish):
                return True
        if twins > _MOST:
            return names.mentions_tag(name) and names.mentions_tag(first.column)
        if np.mean(among_first[keys.filled] >= 0) > 1 - _AGREEING or profile.is_counter(name):
            return False
        unknown = self._recaptures.keys(self.returned[0]).filled & (self._fish < 0)
        explained = (self._rows(released, self.returned[0]) >= 0) & unknown
        if explained.any() and explained.sum() >= _MOST * unknown.sum():
            return alike or names.mentions_tag(name) or explained.sum() > 2
        return alike and names.mentions_tag(name) and not names.has_word(name, "old previous former")

    def _doubt_rivals(self, pairs: list[ColumnMatch]) -> None:
        """Ask which column has the tag numbers, where lengths or row numbers may meet them by chance."""
        best, recaptures = pairs[0], self._recaptures
        if recaptures.fixed or recaptures.is_named(best.returned.column):
            return
        chosen = [numbering.column for numbering in self.returned]
        rivals = [x.returned.column for x in pairs if x.score > best.score - 0.03 and x.returned.column not in chosen]
        if len(chosen) == 1 and (rivals or recaptures.profile.is_counter(best.returned.column)):
            choices = list(dict.fromkeys([*chosen, *rivals]))
            cause = "each has numbers that are among the releases" if rivals else "its numbers may only count the rows"
            self._questions.ask(
                f"Which column of the recaptures has the tag numbers? It may be {quoted(choices)}, but {cause}.",
                "recaptures",
                *({"tag": name} for name in choices),
            )

    def _set_aside_fish_numbers(self) -> None:
        """Set aside the fish's own number, which is in both sheets but is never shed, and so would hide losses."""
        recaptures = self._recaptures
        if recaptures.fixed or len(self.returned) < 2:
            return
        kept: dict[Numbering, Numbering] = {}
        for returned in self.returned:
            released = self._best_match(returned)
            always_meets = (self._rows(released, returned) >= 0)[self._fish >= 0].all()
            if always_meets and recaptures.keys(returned).filled.all() and not recaptures.is_named(returned.column):
                kept[returned] = released
        for returned, released in sorted(kept.items(), key=lambda pair: not names.has_word(pair[0].column, names.FISH)):
            rest = [other for other in self.returned if other != returned]
            alike = any(recaptures.profile.are_alike(returned.column, other.column) for other in rest)
            rest_are_tags = all(recaptures.is_named(other.column) for other in rest)
            is_of_fish = rest_are_tags and names.has_word(returned.column, names.FISH)
            if len(rest) >= 2 and (is_of_fish or len(kept) == 1 or not alike):
                self.returned = rest
                self.released = [other for other in self.released if other != released or len(self.released) <= 2]
            elif len(rest) == 1 and (is_of_fish or not alike):
                self._beside_one_tag(released, returned, rest[0], is_of_fish)
                return

    def _set_aside_sample_numbers(self) -> None:
        """Set aside a number that is on some returns but never alone, such as an otolith's or a rarely read PIT's."""
        recaptures = self._recaptures
        if recaptures.fixed or self._releases.fixed or len(self.returned) != 2 or len(self.released) != 2:
            return
        for tag, other in (self.returned, self.returned[::-1]):
            name, is_pit = other.column, names.has_word(other.column, "pit")
            alike = recaptures.profile.are_alike(name, tag.column)
            either_in_one = all((self._rows(released, tag) >= 0).any() for released in self.released)
            if alike or either_in_one or (recaptures.is_named(name) and not is_pit):
                continue
            if recaptures.keys(tag).filled.all() and not recaptures.keys(other).filled.all():
                self.returned = [tag]
                self.released = [self._best_match(tag)]
                cause = f'"{name}" is not taken as a second tag, since no fish came back with it alone.'
                return self._questions.say(cause, "recaptures", {"tag": [tag.column, name]})
            if is_pit:
                self._questions.say(
                    f'"{name}" is taken as a second tag. If a return was not scanned, it counts as shed.'
                )

    def _beside_one_tag(self, released: Numbering, returned: Numbering, tag: Numbering, is_of_fish: bool) -> None:
        recaptures, tags = self._recaptures, [other for other in self.released if other != released]
        if recaptures.keys(tag).filled.all():  # Nothing was lost, so the second number adds nothing.
            named = recaptures.is_named(tag.column) and tags
            self.released, self.returned = (tags, [tag]) if named else ([released], [returned])
        elif is_of_fish:
            self.released, self.returned, self.present = [released], [returned], tag.column
        else:
            self._questions.ask(
                f'In the recaptures, "{returned.column}" is never blank, and "{tag.column}" sometimes is. Is '
                f'"{returned.column}" a second tag, which can be shed; or the fish\'s own permanent number?',
                "recaptures",
                {"tag": [returned.column, tag.column]},
                {"tag": returned.column, "present": tag.column},
            )

    def _require_one_or_two(self, side: TagCandidates, chosen: list[Numbering]) -> None:
        columns = [x.column for x in chosen]
        if len(columns) > 2:
            cause = f"In the {side.sheet}, {quoted(columns)} all look like tag numbers. Which one or two are?"
            self._questions.ask(cause, side.sheet, {"tag": [FillIn('"FIRST TAG"'), FillIn('"SECOND TAG"')]})
            del chosen[2:]
        elif not columns:
            self._questions.ask(
                f"Cannot tell which column has the tag numbers in the {side.sheet}, since no column's values are found "
                f"in the other sheet. The header names {quoted(side.profile.frame.columns, 30)}.",
                side.sheet,
                {"tag": FillIn('"COLUMN"')},
            )
