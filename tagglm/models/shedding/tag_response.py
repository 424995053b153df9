"""The ways in which a table can record the tags that a fish kept."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted, require_choice
from tagglm.core.data.table import YES_AND_NO, Table

NO_TAG_REMEDY = (
    "A fish with no tag left is recognised only by a permanent mark. If these have one, pass permanent_mark=True."
)
_PRESENCE = YES_AND_NO | {"present": 1.0, "absent": 0.0}
_TAGS_LEFT = {"both": 2, "one": 1, "a": 1, "b": 1, "none": 0}
_PAIRS = {"both": (1, 1), "a": (1, 0), "b": (0, 1), "none": (0, 0)}


class Response:
    """Outcomes that each have one of the `columns`, of counts. A subclass reads and writes another form of table."""

    def __init__(self, outcomes: Iterable[str], columns: Iterable[Any]) -> None:
        self.outcomes, self.columns = list(outcomes), list(columns)
        if len(set(self.columns)) < len(self.columns):
            raise DataError(f"The response uses a column twice ({quoted(self.columns)}). Each needs its own.")

    def read(self, table: Table) -> Array:
        """Count the fish with each outcome, as outcomes by rows."""
        return np.array([table.counts(name) for name in self.columns])

    def write(self, frame: pd.DataFrame, counts: Array) -> None:
        """Record outcomes in the table's own form."""
        for name, values in zip(self.columns, counts, strict=True):
            frame[name] = values


def _outcomes(told_apart: bool, permanent_mark: bool) -> list[str]:
    """List the outcomes "both", then "one" (or "a" and "b", the tag that is left), then perhaps "none"."""
    return ["both", *(["a", "b"] if told_apart else ["one"]), *(["none"] if permanent_mark else [])]


class _NumberOfTags(Response):
    def read(self, table: Table) -> Array:
        (name,) = self.columns
        tags = table.numbers(name)
        counts = np.array([tags == _TAGS_LEFT[outcome] for outcome in self.outcomes], dtype=float)
        valid = counts.sum(axis=0) > 0
        remedy = "It is the number of tags that a double-tagged fish still had. Correct or remove those rows."
        rule = "0, 1 or 2" if "none" in self.outcomes else "1 or 2"
        if (tags == 0).any() and (tags <= 1).all():
            remedy = "No fish has two tags. If each was given only one, use SingleTagModel."
        elif (tags[~valid] == 0).any():
            remedy = NO_TAG_REMEDY
        table.require(name, valid, rule, remedy)
        return counts

    def write(self, frame: pd.DataFrame, counts: Array) -> None:
        frame[self.columns[0]] = np.array([_TAGS_LEFT[outcome] for outcome in self.outcomes]) @ counts


class _PresenceOfEach(Response):
    def read(self, table: Table) -> Array:
        a, b = (_presence(table, name) for name in self.columns)
        for name, present in zip(self.columns, (a, b), strict=True):
            remedy = "Record whether that tag was on the fish, as 1 and 0, or true and false, or yes and no."
            table.require(name, (present == 0) | (present == 1), "1 (present) or 0 (lost)", remedy)
        bare = (a == 0) & (b == 0)
        if bare.any() and "none" not in self.outcomes:
            first, second = self.columns
            raise DataError(f'"{first}" and "{second}" are both 0 in {table.rows(bare)}.\n{NO_TAG_REMEDY}')
        return np.array([(a == _PAIRS[o][0]) & (b == _PAIRS[o][1]) for o in self.outcomes], dtype=float)

    def write(self, frame: pd.DataFrame, counts: Array) -> None:
        present = np.array([_PAIRS[outcome] for outcome in self.outcomes]).T @ counts
        for name, values in zip(self.columns, present, strict=True):
            frame[name] = values.astype(bool) if frame[name].dtype == bool else values


class _Counts(Response):
    def __init__(self, counts: Mapping[str, Any], permanent_mark: bool) -> None:
        for key in counts:
            require_choice(key, _TAGS_LEFT, "outcome in counts=")
        super().__init__(_outcomes("one" not in counts, permanent_mark), counts.values())
        if set(counts) | {"none"} != {*self.outcomes, "none"}:
            raise DataError(f'counts= needs "both" and "one", or "both", "a" and "b". It has {quoted(counts)}.')
        if permanent_mark and "none" not in counts:
            raise DataError('With permanent_mark=True, counts= also needs "none": the fish with no tag left.')
        self._by_outcome = dict(counts)

    def read(self, table: Table) -> Array:
        if "none" not in self.outcomes and "none" in self._by_outcome:
            name = self._by_outcome["none"]
            table.require(name, table.counts(name) == 0, "0", NO_TAG_REMEDY)
        return np.array([table.counts(self._by_outcome[outcome]) for outcome in self.outcomes])

    def write(self, frame: pd.DataFrame, counts: Array) -> None:
        for outcome, values in zip(self.outcomes, counts, strict=True):
            frame[self._by_outcome[outcome]] = values


def _presence(table: Table, name: Any) -> Array:
    """Read a column as numbers, with words for present and absent as 1 and 0, and NaN for other text."""
    words = np.nan if table.is_numeric(name) else table.meanings(name, _PRESENCE)
    return np.where(np.isnan(words), table.parsed(name), words)


def tag_response(tags: Any, counts: Mapping[str, Any] | None, permanent_mark: bool) -> Response:
    """The response that a model's arguments describe."""
    if (tags is None) == (counts is None):
        raise DataError(
            'Say where the tags are recorded, with one of tags="column", tags=("left", "right"), '
            'counts={"both": ..., "one": ...} or counts={"both": ..., "a": ..., "b": ...}.'
        )
    if counts is not None:
        if not isinstance(counts, Mapping):
            raise DataError('counts= must map outcomes to columns, as in {"both": "n2", "one": "n1"}.')
        return _Counts(counts, permanent_mark)
    if isinstance(tags, str | int):
        return _NumberOfTags(_outcomes(False, permanent_mark), [tags])
    if not isinstance(tags, list | tuple) or len(tags) != 2:
        raise DataError("tags= must be the name of one column, or the names of two.")
    return _PresenceOfEach(_outcomes(True, permanent_mark), tags)
