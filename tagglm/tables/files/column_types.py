"""Deciding whether each column of text holds numbers, dates or labels."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted, rows_phrase
from tagglm.core.data.table import is_code_name, name_words
from tagglm.tables import names
from tagglm.tables.cell_text import ERROR_CELL, UNCALCULATED, is_error
from tagglm.tables.dates import DateQuestion, Dates, DateSettings
from tagglm.tables.files.grid import Column, Remark
from tagglm.tables.files.limits import MAX_MEGABYTES

_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", ".", "-", "?", "<na>", "n.a.", "\\n", "--", "\u2013", "\u2014"}
_NO_NUMBER = _NO_VALUE | {"none", "missing", "unknown", "unk", "nd"}
_NEGATIVE_CODES = [-99, -999, -9999, -99999, -99.9, -999.9, -99.99]
_POSITIVE_CODES = [999, 9999, 99999, 999999, 999.9, 9999.9, 999.99]
_COUNTS = " ".join([names.RELEASED, names.RETURNED, names.WEIGHTS, names.TOTALS, names.REWARD, *names.COUNTS.values()])
_LABEL_OF_DIGITS = re.compile(r"0\d+|\d{16,}")
# For each decimal mark: a number written with it, perhaps with marks between its thousands.
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_SPELLINGS = {mark: str.maketrans({**dict.fromkeys(" '\u2019.,"), mark: "."}) for mark in ".,"}
_ANY_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
_DUMMY_DATE = (
    r"(?:(?:1899|1900|9999|0000|0001)[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:1899|1900|9999|0000))(?:[ T].*)?"
)
_MOST_SPELLINGS = 5000


class ReadOptions(NamedTuple):
    """The options of `read_table` that describe a file."""

    na_values: Collection[Any] = ()
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    max_megabytes: float = MAX_MEGABYTES
    swapped_dates: bool | None = None
    time_zone: str | None = None
    as_written: bool = False


def _means_missing(value: str) -> bool:
    """Whether a cell among numbers or dates stands for no value."""
    return not value or value.lower() in _NO_NUMBER or is_error(value)


def _may_be_tags(column: Column) -> bool:
    """Whether a column's values are whole numbers that hardly ever repeat, under a name that is no measurement's."""
    present = np.array([not _means_missing(value) for value in column.values])
    once = present.sum() > 0.8 * present[column.codes].sum()
    return once and column.values[present].str.isdigit().all() and not names.is_measure(column.name)


def _marks(values: Sequence[str]) -> set[str]:
    """The decimal marks with which all of some values are numbers."""
    return {mark for mark, form in _WRITTEN.items() if all(map(form.fullmatch, values))}


class ColumnTypes:
    """Reads the columns of one table, each with the others as evidence of its decimal mark and order of dates.

    `remarks` says how any doubtful values were taken.
    """

    def __init__(
        self, columns: Sequence[Column], index: Array | pd.Index, reading: ReadOptions, from_1904: bool = False
    ) -> None:
        self._index, self._reading, self._from_1904 = pd.Index(index), reading, from_1904
        self.remarks: list[Remark] = []
        na_values = [str(value) for value in reading.na_values]
        self._columns = [c._replace(values=c.values.mask(c.values.isin(na_values), "")) for c in columns]
        self._columns = [self._without_dummy_dates(column) for column in self._columns]
        self._na_numbers = pd.to_numeric(pd.Series(na_values, dtype=object), errors="coerce").dropna()
        self._numbers = {c.name: numbers for c in self._columns if (numbers := self._as_numbers(c)) is not None}
        self._dates = {c.name: dates for c in self._columns if (dates := self._as_dates(c)) is not None}
        allowed = [marks for name, (_, marks) in self._numbers.items() if name not in self._dates]
        shown = {mark for marks in allowed if len(marks) == 1 for mark in marks}
        self._decimal = reading.decimal or (shown.pop() if len(shown) == 1 else None)

    def _without_dummy_dates(self, column: Column) -> Column:
        """Blank the dates, such as 1900-01-01 or 9999-12-31, that a database writes where there is none."""
        if names.is_tag_number(column.name) or not any(_ANY_DATE.match(value) for value in column.values.head(20)):
            return column
        if (dummy := column.values.str.fullmatch(_DUMMY_DATE).to_numpy(dtype=bool)).any():
            self.remarks.append(no_date_remark(column.name, column.values[dummy].iloc[0], self._rows(column, dummy)))
        return column._replace(values=column.values.mask(dummy, ""))

    def _as_numbers(self, column: Column) -> tuple[list[str], set[str]] | None:
        """The values, with "" for what is missing, and the decimal marks that they allow."""
        values = column.values.tolist()
        if names.is_tag_number(column.name) and not set(values[:20]) <= {"0", "1", "2", "", *_NO_NUMBER, "NA"}:
            return None
        if not _marks([value for value in values[:20] if value.isascii() and not _means_missing(value)]):
            return None
        no_reward = {"none": "0"} if names.is_reward(column.name) else {}
        errors = any(is_error(value) for value in values if value.startswith("#"))
        unknown = no_reward and "" in values and any(value.lower().startswith(("unk", "?", "-9")) for value in values)
        if unknown or (errors and (no_reward or _may_be_tags(column))):
            return None  # A blank would mean no reward or no tag, which these do not. Linking lists those rows.
        plain = [v if v.isascii() else unicodedata.normalize("NFKC", v).replace("\u2212", "-") for v in values]
        plain = [no_reward.get(v.lower(), "") if _means_missing(v) else v for v in plain]
        present = [value for value in plain if value]
        if any(map(_LABEL_OF_DIGITS.fullmatch, present)) or (not present and any(values)):
            return None
        return (plain, marks) if (marks := _marks(present)) else None

    def _as_dates(self, column: Column) -> Dates | None:
        named, values = names.is_date(column.name), column.values.tolist()
        first = [value for value in values[:20] if not _means_missing(value)]
        if names.is_tag_number(column.name) or not Dates(column.name, first, named).readable.any():
            return None
        return Dates(column.name, values, named, self._from_1904)

    def frame(self, may_be_numbers: bool = True) -> pd.DataFrame:
        return pd.DataFrame({c.name: self._typed(c, may_be_numbers) for c in self._columns}, self._index)

    def _typed(self, column: Column, may_be_numbers: bool) -> Array | pd.DatetimeIndex | pd.Series:
        if column.name in self._dates and (dates := self._parsed_dates(column)) is not None:
            return dates[column.codes]
        if may_be_numbers and column.name in self._numbers and (numbers := self._parsed_numbers(column)) is not None:
            return numbers[column.codes]
        return self._labels(column)

    def _rows(self, column: Column, values: Array | pd.Series) -> str:
        return rows_phrase(self._index[np.asarray(values)[column.codes]])

    def _remark(self, column: Column, text: str) -> None:
        self.remarks.append(Remark(column.name, text))

    def _note_errors(self, column: Column) -> None:
        errors = np.array([value.startswith("#") and is_error(value) for value in column.values])
        if errors.any():
            what = f"the error {quoted(column.values[errors], 2)}"
            what = "a formula that was saved with no value" if UNCALCULATED in set(column.values) else what
            self._remark(column, f'"{column.name}" has {what} in {self._rows(column, errors)}, and is missing there.')

    def _parsed_dates(self, column: Column) -> pd.DatetimeIndex | None:
        """Return the dates if every value is a whole one. If not, linking reads the column and lists the others."""
        dates, blank = self._dates[column.name], np.array([_means_missing(value) for value in column.values])
        if not (dates.readable | blank).all() or dates.month_only.any():
            return None
        settings = DateSettings(self._reading.date_order, self._reading.swapped_dates)
        try:
            parsed, remarks = dates.parsed(settings, self._dates.values())
        except DateQuestion as question:
            self._remark(column, f"{question} Until then it stays text.")
            return None
        if not (parsed.notna() | blank).all():
            return None
        self._note_errors(column)
        self.remarks += [Remark(column.name, text) for text in remarks]
        return parsed

    def _parsed_numbers(self, column: Column) -> Array | None:
        values, marks = self._numbers[column.name]
        mark = self._decimal if len(marks) > 1 else next(iter(marks))
        if mark is None and any("," in value for value in values):
            return None  # 1,234 may be a thousand or a decimal, and nothing else in the table says which.
        mark = mark or ("," if self._has_thousands_points(column, values) else ".")
        plain = [value.translate(_SPELLINGS[mark]) for value in values]
        numbers = np.array([float(value) if value else np.nan for value in plain])
        numbers[np.isin(numbers, self._na_numbers)] = np.nan
        self._note_errors(column)
        counts = np.bincount(column.codes, minlength=len(numbers))
        if (coded := missing_codes(column.name, numbers, counts, self._reading)).any():
            self.remarks.append(code_remark(column.name, numbers[coded][0], self._rows(column, coded)))
            numbers[coded] = np.nan
        whole = not np.isnan(numbers).any() and all(value.lstrip("+-").isdigit() for value in plain)
        return numbers.astype(np.int64) if whole else numbers

    def _has_thousands_points(self, column: Column, values: list[str]) -> bool:
        """Whether 1.281 is over a thousand: so it is among whole numbers that run up to 999 and then stop."""
        pointed = np.array(["." in value for value in values])
        if not pointed.any():
            return False
        whole = [int(value) for value in values if value.isdigit()]
        largest = pd.to_numeric(pd.Series(values)[pointed], errors="coerce").fillna(np.inf).max()
        if not whole or max(whole) >= 1000 or np.median(whole) <= max(largest, 20):
            return False
        example = values[pointed.argmax()]
        self._remark(
            column,
            f'In "{column.name}", the point in numbers such as {example} is taken to mark thousands, in '
            f'{self._rows(column, pointed)}, since the others are whole. If it is a decimal point, give decimal=".".',
        )
        return True

    def _labels(self, column: Column) -> pd.Series:
        name, values = column.name, column.values
        texts = values.astype("string[pyarrow]")
        if (suspects := (texts.str.lower().isin(_NO_VALUE) | texts.str.fullmatch(ERROR_CELL)).astype(bool)).any():
            self._remark(
                column,
                f'In the text column "{name}", {quoted(values[suspects])} is kept as a value in '
                f"{self._rows(column, suspects)}. If it means missing, leave those cells blank, or list it in "
                "na_values=.",
            )
        return spelled_alike(column, self._index, self.remarks)


def missing_codes(name: str, distinct: Array, counts: Array, reading: ReadOptions) -> Array:
    """Which of a column's distinct numbers are codes such as -999, or 9999 far above all the others.

    `counts` has the rows with each. One 999 may well be true.
    """
    coded = np.isin(distinct, _NEGATIVE_CODES)
    coded &= not (distinct[~coded] < 0).any()
    ranked = np.sort(distinct[distinct > 0])
    if len(ranked) < 4 or reading.as_written or is_code_name(name) or names.key_of(name) in _COUNTS.split():
        return coded
    codes = [*_POSITIVE_CODES, 99] if "age" in name_words(name) else _POSITIVE_CODES
    far = np.where(distinct >= 9999, 1.5, np.where(counts > 1, 3, 8))
    rest = ranked[~np.isin(ranked, codes)]
    return coded | (np.isin(distinct, codes) & (distinct > far * rest.max(initial=0)))


def code_remark(name: str, code: float, rows: str) -> Remark:
    text = f'In "{name}", {code:g} is taken to mean missing in {rows}. To say so, give it in na_values=.'
    return Remark(name, f"{text} If it is a true value, give as_written=True." if code > 0 else text)


def no_date_remark(name: str, dummy: object, rows: str) -> Remark:
    return Remark(name, f'In "{name}", {dummy} is taken to mean that there is no date, in {rows}.')


def spelled_alike(column: Column, index: pd.Index, remarks: list[Remark]) -> pd.Series:
    """Give each row's label its commonest spelling, case and spacing aside, and add any change to `remarks`."""
    name, codes, values = column
    if len(values) <= _MOST_SPELLINGS and not names.is_tag_number(name):
        folded = values.str.casefold().str.split().str.join(" ")
        ranked = values.iloc[np.argsort(-np.bincount(codes, minlength=len(folded)), kind="stable")]
        values = ranked.groupby(folded[ranked.index]).transform("first").sort_index().astype(object)
        if (changed := (values != column.values).to_numpy()).any():
            text = (
                f'In "{name}", {quoted(column.values[changed], 5)} is read as {quoted(values[changed], 5)} in '
                f"{rows_phrase(index[changed[codes]])}. If they are different, spell them so by more than their case."
            )
            remarks.append(Remark(name, text))
    return values.mask(values == "").infer_objects().iloc[codes].set_axis(index)
