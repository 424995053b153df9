"""Recognising, from their names, what the columns of a table of recaptures hold."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, quoted
from tagglm.core.table import PLAIN_NUMBERS, Table, is_code_name, name_words
from tagglm.core.time_units import time_unit_of

# Names are compared without case, spaces or punctuation.
_TAGS = "tags ntags numtags numberoftags nooftags tagcount tagsretained tagsleft tagsreturned tagsrecovered"
_TAGS += " tagsremaining tagspresent tagsatrecapture retained"
_PAIRS = "left/right lefttag/righttag tagleft/tagright taga/tagb tag1/tag2 primary/companion primary/secondary a/b"
_COUNTS = {
    "both": "both two n2 ab rab nab bothtags twotags nboth ntwo double",
    "one": "one n1 onetag single",
    "a": "a aonly onlya ra leftonly",
    "b": "b bonly onlyb rb rightonly",
    "none": "none n0 neither zero notag notags",
}
_TIMES = "time t tal dal yrs wks timeout duration"
_WEIGHTS = "count counts freq frequency freqweights nfish numberoffish"
_TOTALS = "total n rt returned returns"
_PERIODS = {"year", "season", "month", "quarter", "cohort"}
_NOT_COVARIATES = {"id", "no", "number", "serial", "date", "note", "notes", "comment", "comments", "remarks"}
_MOST_LEVELS = 100


def _key(name: Any) -> str:
    return "".join(name_words(name))


def _find(frame: pd.DataFrame, keys: str) -> list[str]:
    return [name for key in keys.split() for name in frame.columns if _key(name) == key]


@dataclass
class Layout:
    """The columns that hold the response, the time and the weights, as a model's arguments."""

    tags: Any = None
    counts: dict[str, str] | None = None
    time: str | None = None
    time_unit: str | None = None
    freq_weights: str | None = None

    @property
    def response(self) -> list[str]:
        if self.counts is not None:
            return list(self.counts.values())
        return [self.tags] if isinstance(self.tags, str) else list(self.tags)

    @property
    def told_apart(self) -> bool:
        return not isinstance(self.tags, str) if self.counts is None else "one" not in self.counts

    @property
    def columns(self) -> list[str]:
        return [*self.response, *(name for name in (self.time, self.freq_weights) if name is not None)]

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def roles(self) -> dict[str, str]:
        """What each column was taken for."""
        if self.counts is not None:
            kept = {
                "both": "both tags",
                "one": "one tag",
                "a": "only tag A",
                "b": "only tag B",
                "none": "no tag",
            }
            roles = {name: f"number of fish with {kept.get(key, key)}" for key, name in self.counts.items()}
        elif isinstance(self.tags, str):
            roles = {self.tags: "number of tags on the fish"}
        else:
            roles = {name: f"whether tag {tag} is present" for tag, name in zip("AB", self.tags, strict=False)}
        if self.time is not None:
            unit = time_unit_of(self.time, self.time_unit)
            roles[self.time] = f"time at liberty, in {unit}" if unit else "time at liberty, in an unknown unit"
        if self.freq_weights is not None:
            roles[self.freq_weights] = "number of fish that the row stands for"
        return roles


def _time_columns(frame: pd.DataFrame) -> list[str]:
    named = [name for name in frame.columns if time_unit_of(name) or {"liberty", "large"} & set(name_words(name))]
    return list(dict.fromkeys([*named, *_find(frame, _TIMES)]))


def _find_response(frame: pd.DataFrame) -> tuple[Any, dict[str, str] | None]:
    found = {outcome: names[0] for outcome, keys in _COUNTS.items() if (names := _find(frame, keys))}
    for form in (("both", "a", "b"), ("both", "one")):
        if set(form) <= found.keys():
            return None, {outcome: found[outcome] for outcome in (*form, "none") if outcome in found}
    for pair in _PAIRS.split():
        names = [name for key in pair.split("/") for name in _find(frame, key)[:1]]
        # Columns such as tag1 and tag2 often hold the tags' numbers instead.
        if len(names) == 2 and all(frame[name].value_counts().head(2).sum() > 0.8 * len(frame) for name in names):
            return tuple(names), None
    if names := _find(frame, f"{_TAGS} n"):
        return names[0], None
    raise DataError(
        f"Cannot tell which column records the tags. The first row names {quoted(frame.columns, 20)}.\n"
        "Name it with --tags COLUMN (1 or 2 a fish), --tags LEFT,RIGHT (1 or 0 each) "
        "or --counts both=COLUMN,one=COLUMN."
    )


def recognise(frame: pd.DataFrame, given: Layout) -> Layout:
    """Fill in whatever the user did not name.

    >>> recognise(pd.DataFrame({"Days at liberty": [3], "No. of tags": [2]}), Layout()).arguments()
    {'tags': 'No. of tags', 'time': 'Days at liberty'}
    """
    layout = Layout(**vars(given))
    if layout.tags is None and layout.counts is None:
        layout.tags, layout.counts = _find_response(frame)
    for name in layout.columns:
        Table(frame).column(name)
    rest = frame.drop(columns=layout.columns)
    if layout.time is None:
        layout.time = next(iter(_time_columns(rest)), None)
    if layout.time is not None and layout.time_unit is None:
        layout.time_unit = {"dal": "days", "yrs": "years", "wks": "weeks"}.get(_key(layout.time))
    if layout.freq_weights is None and layout.counts is None:
        layout.freq_weights = next(iter(_find(rest, _WEIGHTS)), None)
        for name in _find(rest, _TOTALS) if layout.freq_weights is None else []:
            raise DataError(
                f'"{name}" may be the number of fish in each row. If it is, add --weights {name}; '
                f"if each row is one fish, add --ignore {name}."
            )
    return layout


@dataclass
class Covariates:
    """The columns that shedding might depend on, and why each other column was passed over."""

    factors: list[str] = field(default_factory=list)
    numeric: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)


def find_covariates(frame: pd.DataFrame, layout: Layout, wanted: Sequence[str] | None = None) -> Covariates:
    """Sort the other columns into factors and numeric covariates. `wanted` overrides the guess from names."""
    table, found = Table(frame), Covariates()
    restated = _find(frame, " ".join([_TAGS, _TOTALS, _WEIGHTS, *_COUNTS.values(), _PAIRS.replace("/", " ")]))
    for name in wanted or []:
        table.column(name)
    for name in frame.columns.drop(layout.columns):
        if wanted is None:
            reason = _why_not(table, name, restated, _time_columns(frame))
        else:
            reason = None if name in wanted else "not among the covariates asked for"
        if reason is None and frame[name].nunique() < 2:
            reason = "it has only one value"
        if reason is not None:
            found.skipped[name] = reason
        elif table.is_numeric(name) and not _is_numeric_code(frame[name]):
            found.numeric.append(name)
        else:
            found.factors.append(name)
    return found


def _is_numeric_code(column: pd.Series) -> bool:
    whole = bool((column.dropna() % 1 == 0).all())
    return whole and (is_code_name(column.name) or bool(_PERIODS & set(name_words(column.name)[-1:])))


def _why_not(table: Table, name: str, restated: Collection[str], times: Collection[str]) -> str | None:
    column, words = table.column(name), name_words(name)
    if name in restated:
        return "it seems to restate the tags or the number of fish"
    if name in times:
        return "it is another measure of the time at liberty"
    is_counter = len(table) > 5 and table.is_numeric(name) and bool((np.diff(table.parsed(name)) == 1).all())
    if not is_code_name(name) and (_NOT_COVARIATES & set(words) or words in (["tag"], ["fish"]) or is_counter):
        return "it seems to be an identifier, a date or a note"
    if table.is_numeric(name) and not _is_numeric_code(column):
        return None
    values, present = table.parsed(name), ~table.missing(name)
    if not is_code_name(name) and table.looks_numeric(name):
        remedy = f'{PLAIN_NUMBERS} Or add --ignore "{name}"; or, if they are labels, list it in --covariates.'
        table.require(name, np.isfinite(values) | ~present, "a number", remedy)
    levels = column.nunique()
    if levels > _MOST_LEVELS or (levels > 20 and levels > present.sum() / 2):
        return f"it has {levels:,} different values, too many for a factor"
    return None
