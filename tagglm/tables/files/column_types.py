"""Deciding whether each column of text holds numbers, dates or labels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, DataWarning, quoted, rows_phrase, warn
from tagglm.core.jet import Array
from tagglm.core.table import name_words
from tagglm.tables import names
from tagglm.tables.dates import Dates, readings
from tagglm.tables.files.grid import Column

_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", ".", "-", "?", "<na>", "n.a.", "\\n", "--", "\u2013", "\u2014"}
_NO_VALUE |= {"#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"}
_NO_NUMBER = _NO_VALUE | {"none", "missing", "unknown", "unk", "nd"}
_SENTINELS = [-99, -999, -9999, -99.9, -999.9]
_CODE = re.compile(r"0\d+|\d{16,}")
# For each decimal mark: a number written with it, perhaps with marks between its thousands.
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MOST_SPELLINGS = 5000


def _is_code(value: str, codes: Collection[str]) -> bool:
    return not value or value.lower() in codes


def _marks(values: Sequence[str]) -> set[str]:
    """The decimal marks with which all of some values are numbers."""
    return {mark for mark, form in _WRITTEN.items() if all(map(form.fullmatch, values))}


class ColumnTypes:
    """Reads the columns of one table, each with the others as evidence of its decimal mark and order of dates."""

    def __init__(
        self, columns: Sequence[Column], index: Any, na_values: Collection[str], decimal: str | None, order: str | None
    ) -> None:
        self._index, self._order = pd.Index(index), order
        self._columns = [c._replace(values=c.values.mask(c.values.isin(list(na_values)), "")) for c in columns]
        self._na_numbers = pd.to_numeric(pd.Series(list(na_values), dtype=object), errors="coerce").dropna()
        self._numbers = {c.name: found for c in self._columns if (found := self._as_numbers(c)) is not None}
        self._dates = {c.name: dates for c in self._columns if (dates := self._as_dates(c)) is not None}
        shown = {
            marks.copy().pop()
            for name, (_, marks) in self._numbers.items()
            if len(marks) == 1 and name not in self._dates
        }
        self._decimal = decimal or (shown.pop() if len(shown) == 1 else None)

    def _as_numbers(self, column: Column) -> tuple[list[str], set[str]] | None:
        """The values, with "" for what is missing, and the decimal marks that they allow."""
        values = column.values.tolist()
        if names.is_tag_number(column.name) and not set(values[:20]) <= {"0", "1", "2", "", *_NO_NUMBER, "NA"}:
            return None
        if not _marks([value for value in values[:20] if value.isascii() and not _is_code(value, _NO_NUMBER)]):
            return None
        no_reward = {"none": "0"} if names.key_of(column.name) in names.REWARD.split() else {}
        plain = [v if v.isascii() else unicodedata.normalize("NFKC", v).replace("\u2212", "-") for v in values]
        plain = [no_reward.get(v.lower(), "") if _is_code(v, _NO_NUMBER) else v for v in plain]
        present = [value for value in plain if value]
        if any(map(_CODE.fullmatch, present)) or (not present and any(values)):
            return None
        return (plain, marks) if (marks := _marks(present)) else None

    def _as_dates(self, column: Column) -> Dates | None:
        named = "date" in name_words(column.name) or names.key_of(column.name).endswith("date")
        values = column.values.tolist()
        first = [value for value in values[:20] if not _is_code(value, _NO_NUMBER)]
        if names.is_tag_number(column.name) or not any(readings(value, named) for value in first):
            return None
        return Dates(values, named)

    def frame(self, may_be_numbers: bool = True) -> pd.DataFrame:
        return pd.DataFrame({c.name: self._typed(c, may_be_numbers) for c in self._columns}, self._index)

    def _typed(self, column: Column, may_be_numbers: bool) -> Any:
        if column.name in self._dates and (dates := self._parsed_dates(column)) is not None:
            return dates[column.codes]
        if may_be_numbers and column.name in self._numbers and (numbers := self._parsed_numbers(column)) is not None:
            return numbers[column.codes]
        return self._labels(column)

    def _rows(self, column: Column, values: Any) -> str:
        return rows_phrase(self._index[np.asarray(values)[column.codes]])

    def _parsed_dates(self, column: Column) -> Any:
        """None unless every value is a date. Linking then reads the column a row at a time."""
        dates, blank = self._dates[column.name], column.values.str.lower().isin(["", *_NO_NUMBER]).to_numpy()
        if not (dates.readable | blank).all():
            return None
        try:
            parsed = dates.parsed(column.name, self._order, {k for own in self._dates.values() for k in own.evidence})
        except DataError as error:
            warn(f"{error} Until then it stays text.", DataWarning)
            return None
        return parsed if (parsed.notna() | blank).all() else None

    def _parsed_numbers(self, column: Column) -> Array | None:
        values, marks = self._numbers[column.name]
        mark = self._decimal if len(marks) > 1 else next(iter(marks))
        if mark is None and any("," in value for value in values):
            return None  # 1,234 may be a thousand or a decimal, and nothing else in the table says which.
        spelling = str.maketrans({**dict.fromkeys(" '\u2019.,"), mark or ".": "."})
        plain = [value.translate(spelling) for value in values]
        numbers = np.array([float(value) if value else np.nan for value in plain])
        numbers[np.isin(numbers, self._na_numbers)] = np.nan
        coded = np.isin(numbers, _SENTINELS)
        if coded.any() and not (numbers[~coded] < 0).any():
            found = (
                f'In "{column.name}", {numbers[coded][0]:g} is taken to mean missing in {self._rows(column, coded)}.'
            )
            warn(f"{found} To say so, give it in na_values=.", DataWarning)
            numbers[coded] = np.nan
        whole = not np.isnan(numbers).any() and all(value.lstrip("+-").isdigit() for value in plain)
        return numbers.astype(np.int64) if whole else numbers

    def _labels(self, column: Column) -> pd.Series:
        name, values = column.name, column.values
        folded = values.str.casefold()
        if (suspects := folded.isin(_NO_VALUE)).any():
            found = f'In the text column "{name}", {quoted(values[suspects])} is kept as a value in'
            warn(
                f"{found} {self._rows(column, suspects)}. If it means missing, leave those cells blank, or list it in "
                "na_values=.",
                DataWarning,
            )
        if len(values) <= _MOST_SPELLINGS and not names.is_tag_number(name):
            values = self._spelled_alike(column, folded.str.split().str.join(" "))
        labels = values.mask(values == "").infer_objects()
        return labels.iloc[column.codes].set_axis(self._index)

    def _spelled_alike(self, column: Column, folded: pd.Series) -> pd.Series:
        """Values that differ only in case or spacing take their commonest spelling."""
        ranked = column.values.iloc[np.argsort(-np.bincount(column.codes, minlength=len(folded)), kind="stable")]
        values = ranked.groupby(folded[ranked.index]).transform("first").sort_index().astype(object)
        if (changed := values != column.values).any():
            warn(
                f'In "{column.name}", {quoted(column.values[changed], 5)} is read as {quoted(values[changed], 5)} in '
                f"{self._rows(column, changed)}. If they are different, spell them so by more than their case.",
                DataWarning,
            )
        return values
