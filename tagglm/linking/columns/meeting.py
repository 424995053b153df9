"""Finding the columns of tag numbers: those whose values meet across the release sheet and the recapture sheet."""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.linking.columns.given import Roles, columns_in
from tagglm.linking.questions import FillIn, Questions
from tagglm.tables import names
from tagglm.tables.columns.profile import SERIES, Keys, Numbering, Profile
from tagglm.tables.columns.sheet_columns import tag_columns
from tagglm.tables.columns.tag_cells import NUMBER, ROUNDED

# So many of a column's numbers must be found in the other sheet, and so many of its rows must agree on the fish.
_MOST, _AGREEING = 0.5, 0.8


class Side:
    """One sheet's columns that may be its tag numbers. They are `fixed` if the user named them."""

    def __init__(self, sheet: str, profile: Profile, given: Roles) -> None:
        self.sheet, self.profile = sheet, profile
        named, series = columns_in(given, "tag"), columns_in(given, "series")
        self.fixed = bool(named)
        taken = [*series, *(name for role in ("date", "tags", "present") for name in columns_in(given, role))]
        self.columns = named or [name for name in profile.identifiers if name not in taken]
        series = series if len(series) == len(named) else series * len(self.columns)
        self._series = dict(zip(self.columns, series, strict=False))
        self._seek_series = "series" not in given

    def numberings(self, name: Any) -> list[Numbering]:
        return self.profile.numberings(name) if self._seek_series else [Numbering(name, self._series.get(name))]

    def keys(self, numbering: Numbering) -> Keys:
        return self.profile.keys(*numbering)

    def is_named(self, name: Any) -> bool:
        """Whether the user or the header says that a column has tag numbers."""
        return self.fixed or names.mentions_tag(name)

    def by_header(self) -> list[Numbering]:
        """For a sheet that no other sheet bears out."""
        profile, named = self.profile, [name for name in self.columns if self.is_named(name)]
        if not self.fixed:
            usual = [x for x in tag_columns(profile.frame) if x in named or not profile.cells(x).rows(NUMBER).any()]
            likely = [x for x in named if names.is_tag_number(x) or profile.keys(x).uniqueness > _MOST]
            named = [name for name in profile.frame if name in (likely if len(likely) <= 2 else ()) or name in usual]
        return [
            next((own for own in self.numberings(name)[1:] if names.has_word(own.series, "series prefix serie")), None)
            or self.numberings(name)[0]
            for name in named
        ]


class Pair(NamedTuple):
    """A column of each sheet, how well they meet, and for each recapture the row of the releases with its number."""

    score: float
    out: Numbering
    back: Numbering
    rows: Array


def _pairs(out: Side, back: Side) -> list[Pair]:
    """Every two columns that meet, the best first."""
    found = []
    for a, b in product(out.columns, back.columns):
        ours = out.numberings(a)
        values = {level for own in ours[1:] for level in out.profile.cells(own.series).number}
        theirs = back.numberings(b)
        shared = [x for x in back.profile.labels if values and x != b and set(back.profile.cells(x).number) <= values]
        for left, right in product(ours, dict.fromkeys([*theirs, *(Numbering(b, name) for name in shared)])):
            released, returned = out.keys(left), back.keys(right)
            if (left.series is None) != (right.series is None) and abs(released.lettered - returned.lettered) > _MOST:
                continue  # A series belongs in the number only if the other sheet has it too.
            rows = released.rows_of(returned)
            share = returned.share_in(rows >= 0)
            headers = out.is_named(a) + back.is_named(b)
            plausible = released.uniqueness > (0.2 if headers == 2 else 0.6) and returned.uniqueness > 0.3
            if share >= _MOST * (headers < 2) and share > 0 and (plausible or out.fixed):
                series = sum(0.01 if names.has_word(x.series, SERIES) else -0.001 for x in (left, right) if x.series)
                score = share * released.uniqueness * (1 + returned.uniqueness) / 2 + 0.2 * headers + series
                score += 0.02 * (names.key_of(a) == names.key_of(b) and len(names.key_of(a)) > 3)
                score -= 0.5 * (back.profile.is_counter(b) and not back.is_named(b))
                score -= 0.15 * (out.profile.is_counter(a) and not out.is_named(a))
                found.append(Pair(score, left, right, rows))
    return sorted(found, key=lambda pair: -pair.score)


def _agree(rows: Array, others: Array) -> bool:
    both = (rows >= 0) & (others >= 0)
    return not both.any() or np.mean(rows[both] == others[both]) >= _AGREEING


class Meeting:
    """`released` and `returned` are each sheet's one or two columns of numbers.

    If a fish is known by a permanent number, `present` is the recaptures' column that shows whether its tag was on.
    """

    def __init__(self, out: Side, back: Side, questions: Questions) -> None:
        self._out, self._back, self._questions = out, back, questions
        self.present: Any = None
        pairs = _pairs(out, back)
        if not pairs:
            self.released, self.returned = out.by_header(), back.by_header()
        else:
            self.released, self.returned, self._fish = [pairs[0].out], [pairs[0].back], pairs[0].rows
            self._add_second_tags()
            self._doubt_rivals(pairs)
            self._set_aside_fish_numbers()
            self._set_aside_sample_numbers()
        for side, own in ((out, self.released), (back, self.returned)):
            own.sort(key=lambda x: (side.columns if side.fixed else list(side.profile.frame)).index(x.column))
            self._require_one_or_two(side, own)

    def _rows(self, ours: Numbering, theirs: Numbering) -> Array:
        return self._out.keys(ours).rows_of(self._back.keys(theirs))

    def release_rows(self) -> Array:
        """For each recapture, a row of the releases that has any of its numbers, or -1."""
        each = [self._rows(released, returned) for released, returned in product(self.released, self.returned)]
        return np.max([np.full(len(self._back.profile.frame), -1), *each], axis=0)

    def _best_match(self, returned: Numbering) -> Numbering:
        """Return the column of the releases that has most of the numbers in a column of the recaptures."""
        return max(self.released, key=lambda released: (self._rows(released, returned) >= 0).sum())

    def has_two_series(self) -> bool:
        """Whether each column of tags has a series of its own, so that one number is on two fish, a tag on each."""
        if len(self.released) < 2:
            return False
        first, second = (self._out.keys(own) for own in self.released)
        elsewhere = first.rows_of(second)
        shared = ((elsewhere >= 0) & (elsewhere != np.arange(len(elsewhere)))).sum()
        if shared < max(5, 0.2 * second.filled.sum()) or min(first.uniqueness, second.uniqueness) < 0.95:
            return False
        columns = quoted(own.column for own in self.released)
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

    def _like(self, first: Numbering, name: Any, side: Side) -> Numbering:
        """A second tag has a series if the first has: its own, where one stands just before it, or else the same."""
        own, columns = side.numberings(name), list(side.profile.frame)
        if first.series is None or own[0].series is not None:
            return own[0]
        before = [x for x in own[1:] if columns.index(x.series) == columns.index(name) - 1]
        before = [x for x in before if x.series not in side.columns]
        return before[0] if before else Numbering(name, first.series)

    def _add_second_tags(self) -> None:
        out, back, (first,), (seen,) = self._out, self._back, self.released, self.returned
        others = [self._like(seen, name, back) for name in back.columns if name != seen.column]
        for ours in (self._like(first, name, out) for name in out.columns if name != first.column):
            if out.fixed or self._is_second_tag(ours, others):
                self.released.append(ours)
        by_first, released = self._fish, [out.keys(numbering) for numbering in self.released]
        self._fish = back.keys(seen).rows_in(released)
        for theirs in others:
            keys = back.keys(theirs)
            rows = keys.rows_in(released)
            agrees = _agree(rows, self._fish) or (len(self.released) == 2 and self._is_partner(theirs, by_first))
            usual = names.is_tag_number(theirs.column) and (keys.uniqueness > _MOST or not keys.filled.any())
            if back.fixed or (usual and len(self.returned) < 2) or (keys.share_in(rows >= 0) >= _MOST and agrees):
                self.returned.append(theirs)
        # A column that is named for tags and has no number says that no second tag was seen.
        for side, own in ((out, self.released), (back, self.returned)):
            empty = [x for x in tag_columns(side.profile.frame) if x not in side.columns and not side.fixed]
            own += [Numbering(x) for x in empty if not side.profile.cells(x).rows(NUMBER).any()][: max(2 - len(own), 0)]

    def _is_partner(self, theirs: Numbering, by_first: Array) -> bool:
        """Whether a column has the second tag's number of the fish that the first tag finds."""
        rows = self._rows(self.released[1], theirs)
        return bool(((rows >= 0) & (by_first >= 0)).any() and _agree(rows, by_first))

    def _is_second_tag(self, ours: Numbering, others: list[Numbering]) -> bool:
        profile, first, name = self._out.profile, self.released[0], ours.column
        keys, alike = profile.keys(*ours), bool(profile.shape(name) & profile.shape(first.column))
        if profile.cells(name).rows(ROUNDED).any():
            back = self._back
            return names.mentions_tag(name) or any(back.profile.cells(x).rows(ROUNDED).any() for x in back.columns)
        among_first = profile.keys(*first).rows_of(keys)
        twins = (keys.filled & (among_first == np.arange(len(among_first)))).sum() / max(keys.filled.sum(), 1)
        if keys.uniqueness < _MOST:
            return False
        if names.is_tag_number(name) and names.is_tag_number(first.column):
            return True
        for theirs in others:
            rows = self._rows(ours, theirs)
            if self._back.keys(theirs).share_in(rows >= 0) > _MOST and _agree(rows, self._fish):
                return True
        if twins > _MOST:
            return names.mentions_tag(name) and names.mentions_tag(first.column)
        if np.mean(among_first[keys.filled] >= 0) > 1 - _AGREEING or profile.is_counter(name):
            return False
        unknown = self._back.keys(self.returned[0]).filled & (self._fish < 0)
        explained = (self._rows(ours, self.returned[0]) >= 0) & unknown
        if explained.any() and explained.sum() >= _MOST * unknown.sum():
            return alike or names.mentions_tag(name) or explained.sum() > 2
        return alike and names.mentions_tag(name) and not names.has_word(name, "old previous former")

    def _doubt_rivals(self, pairs: list[Pair]) -> None:
        """Small whole numbers, such as lengths or row numbers, can meet tag numbers by chance."""
        best, back = pairs[0], self._back
        if back.fixed or back.is_named(best.back.column):
            return
        ours = [own.column for own in self.returned]
        rivals = [x.back.column for x in pairs if x.score > best.score - 0.03 and x.back.column not in ours]
        if len(ours) == 1 and (rivals or back.profile.is_counter(best.back.column)):
            choices = list(dict.fromkeys([*ours, *rivals]))
            cause = "each has numbers that are among the releases" if rivals else "its numbers may only count the rows"
            self._questions.ask(
                f"Which column of the recaptures has the tag numbers? It may be {quoted(choices)}, but {cause}.",
                "recaptures",
                *({"tag": name} for name in choices),
            )

    def _set_aside_fish_numbers(self) -> None:
        """The fish's own number meets across the sheets too, but is never shed. As a tag it would hide losses."""
        back = self._back
        if back.fixed or len(self.returned) < 2:
            return
        kept: dict[Numbering, Numbering] = {}
        for theirs in self.returned:
            ours = self._best_match(theirs)
            always = (self._rows(ours, theirs) >= 0)[self._fish >= 0].all() and back.keys(theirs).filled.all()
            kept |= {theirs: ours} if always and not back.is_named(theirs.column) else {}
        for theirs, ours in sorted(kept.items(), key=lambda pair: not names.has_word(pair[0].column, names.FISH)):
            rest = [own for own in self.returned if own != theirs]
            alike = any(back.profile.shape(theirs.column) & back.profile.shape(own.column) for own in rest)
            is_of_fish = names.has_word(theirs.column, names.FISH) and all(back.is_named(own.column) for own in rest)
            if len(rest) >= 2 and (is_of_fish or len(kept) == 1 or not alike):
                self.returned = rest
                self.released = [own for own in self.released if own != ours or len(self.released) <= 2]
            elif len(rest) == 1 and (is_of_fish or not alike):
                self._beside_one_tag(ours, theirs, rest[0], is_of_fish)
                return

    def _set_aside_sample_numbers(self) -> None:
        """The number of an otolith, or of a PIT tag that is seldom scanned, is on some returns but never on its own."""
        back = self._back
        if back.fixed or self._out.fixed or len(self.returned) != 2 or len(self.released) != 2:
            return
        for tag, other in (self.returned, self.returned[::-1]):
            name, is_pit = other.column, names.has_word(other.column, "pit")
            alike = back.profile.shape(name) & back.profile.shape(tag.column)
            either_in_one = all((self._rows(ours, tag) >= 0).any() for ours in self.released)
            if alike or either_in_one or (back.is_named(name) and not is_pit):
                continue
            if back.keys(tag).filled.all() and not back.keys(other).filled.all():
                self.returned = [tag]
                self.released = [self._best_match(tag)]
                cause = f'"{name}" is not taken as a second tag, since no fish came back with it alone.'
                return self._questions.say(cause, "recaptures", {"tag": [tag.column, name]})
            if is_pit:
                self._questions.say(
                    f'"{name}" is taken as a second tag. If a return was not scanned, it counts as shed.'
                )

    def _beside_one_tag(self, ours: Numbering, theirs: Numbering, tag: Numbering, is_of_fish: bool) -> None:
        back, tags = self._back, [own for own in self.released if own != ours]
        if back.keys(tag).filled.all():  # Nothing was lost, so the second number adds nothing.
            named = back.is_named(tag.column) and tags
            self.released, self.returned = (tags, [tag]) if named else ([ours], [theirs])
        elif is_of_fish:
            self.released, self.returned, self.present = [ours], [theirs], tag.column
        else:
            self._questions.ask(
                f'In the recaptures, "{theirs.column}" is never blank, and "{tag.column}" sometimes is. Is '
                f'"{theirs.column}" a second tag, which can be shed; or the fish\'s own permanent number?',
                "recaptures",
                {"tag": [theirs.column, tag.column]},
                {"tag": theirs.column, "present": tag.column},
            )

    def _require_one_or_two(self, side: Side, own: list[Numbering]) -> None:
        columns = [x.column for x in own]
        if len(columns) > 2:
            cause = f"In the {side.sheet}, {quoted(columns)} all look like tag numbers. Which one or two are?"
            self._questions.ask(cause, side.sheet, {"tag": [FillIn('"FIRST TAG"'), FillIn('"SECOND TAG"')]})
            del own[2:]
        elif not columns:
            self._questions.ask(
                f"Cannot tell which column has the tag numbers in the {side.sheet}, since no column's values are found "
                f"in the other sheet. The header names {quoted(side.profile.frame.columns, 30)}.",
                side.sheet,
                {"tag": FillIn('"COLUMN"')},
            )
