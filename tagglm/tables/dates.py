"""Reading a column of dates. The whole column is the evidence for its order, and day and month are never guessed."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, quoted, require_choice, warn
from tagglm.tables import date_cells
from tagglm.tables.cell_text import cell_text
from tagglm.tables.date_cells import ORDERS
from tagglm.tables.months import month_numbers

#: The key of a table's `attrs` that marks it as from a workbook whose dates count from 1904.
FROM_1904 = "dates count from 1904"
_SERIAL, _DIGITS = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?"), re.compile(r"\d{5,8}")
_YEAR_FIRST = re.compile(r"\d{4}-\d\d-\d\d")
_STATED = {"dmy": r"(dd?|jj|tt|gg)\W?mm\W?[yaj]{2}", "mdy": r"mm\W?dd\W?[ya]{2}", "ymd": r"[yaj]{2}\W?mm\W?(dd|jj|tt)"}
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_OTHER = {"dmy": "mdy", "mdy": "dmy"}
# So many dates that agree on something are no coincidence, and so few that disagree may be slips of the hand.
_MANY, _SLIPS = 6, 2


class DateQuestion(DataError):
    """The dates have more than one reading. Each of the `answers` is a value of `setting` that would choose one."""

    def __init__(self, cause: str, setting: str = "date_order", answers: Sequence[object] = ("dmy", "mdy")) -> None:
        choices = " or ".join(f"{setting}={answer!r}".replace("'", '"') for answer in answers)
        super().__init__(f"{cause}\nSay which, as {choices}." if answers else cause)
        self.cause, self.setting, self.answers = cause, setting, list(answers)


class DateSettings(NamedTuple):
    """What the user said of the dates: their `order`, and whether a spreadsheet `swapped` days and months."""

    order: str | None = None
    swapped: bool | None = None


class Dates:
    """The distinct values of a column, read as dates. With `numbers`, 37622 and 20030101 are dates too."""

    def __init__(self, name: Hashable, values: Iterable[str], numbers: bool, from_1904: bool = False) -> None:
        self._name, self._values = name, list(values)
        cells = [date_cells.split_time(value) for value in self._values]
        texts = [text for text, _ in cells]
        months = month_numbers({word for text in texts if (word := date_cells.month_word(text))})
        self._readings = [date_cells.readings(text, months) for text in texts]
        self._converted = [bool(_YEAR_FIRST.fullmatch(text)) for text in texts]
        self._packed, self._early_serial = False, ""
        if numbers:
            self._read_numbers(texts, datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30))
        self.month_only = self._read_months(texts, months)
        for days, (_, clock) in zip(self._readings, cells, strict=True):
            days |= {order: day + clock for order, day in days.items()} if clock else {}
        self.readable = np.array([bool(days) for days in self._readings], dtype=bool)
        pairs = list(zip(self._values, self._readings, strict=True))
        #: For "dmy" and "mdy", the values that can be in that order only.
        self.evidence = {k: [x for x, days in pairs if k in days and other not in days] for k, other in _OTHER.items()}
        self._doubtful = [x for x, days in pairs if "dmy" in days and days["dmy"] != days.get("mdy", days["dmy"])]

    def _read_numbers(self, texts: list[str], zero: datetime) -> None:
        """Read five digits as a spreadsheet's count of days, unless the column as a whole reads as packed dates."""
        packed = {i: date_cells.packed_readings(text) for i, text in enumerate(texts) if _DIGITS.fullmatch(text)}
        short = [i for i in packed if len(texts[i]) <= 6]
        unlike_serials = sum(bool(packed[i]) and not _SERIAL.fullmatch(texts[i]) for i in short)
        few_years = len(short) >= _MANY and 3 * len({texts[i][-2:] for i in short}) <= min(len(short), 30)
        many_months = len(short) >= _MANY and len({texts[i][:-2] for i in short}) > 3
        year_last = few_years and all(packed[i] for i in short)
        year_first = many_months and all("ymd" in packed[i] for i in short)
        self._packed = unlike_serials > 0.1 * len(short) or year_last or year_first
        for i, text in enumerate(texts):
            if i in packed and (self._packed or len(text) > 6):
                self._readings[i] = packed[i]
            elif _SERIAL.fullmatch(text):
                self._early_serial = text if text < "25569" else self._early_serial
                seconds = round(float(text.replace(",", ".")) * 86400)
                self._readings[i] = date_cells.in_any_order(zero + timedelta(seconds=seconds))
                self._converted[i] = True

    def _read_months(self, texts: list[str], months: dict[str, int]) -> Array:
        unread = [i for i, days in enumerate(self._readings) if not days]
        middles = {i: day for i in unread if (day := date_cells.middle_of_month(texts[i], months))}
        if len(middles) > 1 and all(day.month == (day.year + 1) % 100 for day in middles.values()):
            middles = {}  # They are seasons, such as 2002-03.
        for i, day in middles.items():
            self._readings[i] = date_cells.in_any_order(day)
        return np.isin(np.arange(len(texts)), list(middles))

    @property
    def shown(self) -> set[str]:
        """The order that these dates plainly have, if they have one."""
        return {order for order, values in self.evidence.items() if values and not self._may_be_slip(order)}

    def _may_be_slip(self, order: str) -> bool:
        """Whether an order rests on too few dates. Three days in five fall after the 12th, so expect many."""
        return len(self.evidence[order]) <= _SLIPS and len(self._doubtful) >= 2 * _MANY * len(self.evidence[order])

    def _all_fit(self, order: str) -> bool:
        return all(order in days for days in self._readings if days)

    def in_order(self, order: str) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([days.get(order) for days in self._readings], dtype="datetime64[us]")

    def likeliest(self) -> pd.DatetimeIndex:
        """Return the dates in the order that reads the most. This is for telling sheets apart, never for estimates."""
        return self.in_order(max(ORDERS, key=lambda order: sum(order in days for days in self._readings)))

    def parsed(self, settings: DateSettings, others: Iterable[Dates] = ()) -> tuple[pd.DatetimeIndex, list[str]]:
        """Return a date or NaT for each value, and what the user should hear of how they were read.

        The order is the one that the values show; or else the one that the user, the header or `others` give.
        """
        remarks: list[str] = []
        require_choice(settings.order or ORDERS[0], ORDERS, "date_order")
        order = self._inferred_order(others) if settings.order is None else self._checked_order(settings.order, remarks)
        if slips := self.evidence.get(_OTHER.get(order, ""), []):
            remarks.append(
                f'"{self._name}" is read with the {_FIRST[order]} first, so {quoted(slips, 3)} cannot be read.'
            )
        if self._early_serial:
            remarks.append(
                f'"{self._name}" has numbers such as {self._early_serial}, which are read as a spreadsheet\'s dates, '
                "and so fall before 1970. If they count from 1960, as in SAS and Stata, add 21916 to each."
            )
        if self._packed:
            example = next(x for x, days in zip(self._values, self._readings, strict=True) if days)
            remarks.append(f'"{self._name}" has packed dates such as {example}, read with the {_FIRST[order]} first.')
        return self._unswapped(self.in_order(order), settings.swapped, remarks), remarks

    def _require_one_order(self) -> None:
        dmy, mdy = self.evidence["dmy"], self.evidence["mdy"]
        if min(len(dmy), len(mdy)) > max(_SLIPS, 0.02 * (len(dmy) + len(mdy))):
            raise DateQuestion(
                f'"{self._name}" has the day first in "{dmy[0]}", and the month first in "{mdy[0]}", and many more of '
                "each kind. No setting can tell which the others are. Write all its dates one way, best as 2003-12-31.",
                answers=[],
            )

    def _checked_order(self, given: str, remarks: list[str]) -> str:
        """Return the order that the user gave for all the sheets, unless this column plainly has the other."""
        if given == "ymd":
            return given if self._all_fit("ymd") else self._inferred_order(())
        self._require_one_order()
        other = _OTHER[given]
        plainly = other in self.shown and (len(self.evidence[other]) > 1 or not self._doubtful)
        if not (plainly and len(self.evidence[other]) > _MANY * len(self.evidence[given])):
            return given
        remarks.append(
            f'"{self._name}" plainly has the {_FIRST[other]} first, as in "{self.evidence[other][0]}", and is read so, '
            f'although the date order is given as "{given}".'
        )
        return other

    def _inferred_order(self, others: Iterable[Dates]) -> str:
        stated = [order for order, form in _STATED.items() if re.search(form, str(self._name).lower())]
        if self._is_year_first(stated):
            return "ymd"
        self._require_one_order()
        order, other = sorted(_OTHER, key=lambda order: -len(self.evidence[order]))
        most, fewest = self.evidence[order], self.evidence[other]
        if fewest and len(most) < 2 * _MANY * len(fewest):
            dmy, mdy = self.evidence["dmy"][0], self.evidence["mdy"][0]
            raise DateQuestion(f'"{self._name}" has the day first in "{dmy}", and the month first in "{mdy}".')
        if most and self._may_be_slip(order) and order not in stated:
            raise DateQuestion(
                f'In "{self._name}", only {quoted(most)} has the {_FIRST[order]} plainly first, and it may be a slip. '
                f'The day and month of the other dates, such as "{self._doubtful[0]}", cannot be told apart.'
            )
        if most or not self._doubtful:
            return order
        elsewhere = {order for dates in others for order in dates.shown}
        if len(hinted := set(stated) & _OTHER.keys() or elsewhere) != 1:
            raise DateQuestion(
                f'In "{self._name}", the day and month of dates such as "{self._doubtful[0]}" cannot be told apart.'
            )
        return hinted.pop()

    def _is_year_first(self, stated: list[str]) -> bool:
        """Whether two-digit years come first. Days that are taken for years scatter the dates over three decades."""
        ambiguous = {i: days for i, days in enumerate(self._readings) if len(set(days.values())) > 1}
        if not ambiguous or not self._all_fit("ymd"):
            return False
        rivals = [order for order in _OTHER if self._all_fit(order)]
        if not rivals or stated:
            return not rivals or stated == ["ymd"]
        dates = {order: [days[order] for days in ambiguous.values()] for order in ("ymd", *rivals)}
        span = {order: max(dates[order]) - min(dates[order]) for order in dates}
        many, narrowest = len(ambiguous) >= _MANY, min(span[order] for order in rivals)
        year_first, year_last = many and 2 * span["ymd"] < narrowest, many and 2 * narrowest < span["ymd"]
        if self._packed and (year_first or year_last):
            return year_first
        if self._packed or year_first:
            cause = (
                f'In "{self._name}", dates such as "{self._values[min(ambiguous)]}" could have the year first or last.'
            )
            raise DateQuestion(cause, answers=["ymd", *rivals])
        return False

    def _unswapped(self, dates: pd.DatetimeIndex, swapped: bool | None, remarks: list[str]) -> pd.DatetimeIndex:
        """Undo a spreadsheet's swap: set to the other order, it converts dates up to the 12th and leaves the rest."""
        converted = np.array(self._converted, dtype=bool) & dates.notna()
        texts = [*self.evidence["dmy"], *self.evidence["mdy"]]
        changed = dates[converted & (dates.day != dates.month)]
        if swapped is False or not texts or self._doubtful or not len(changed) or changed.day.max() > 12:
            return dates
        cause = (
            f'In "{self._name}", every date after the 12th of a month is text, such as "{texts[0]}", and the others '
            "are a spreadsheet's own dates. That happens when the spreadsheet has swapped their days and months."
        )
        if swapped is None and (len(changed) < _MANY or len(texts) <= _SLIPS or changed.day.nunique() <= _SLIPS):
            shown = f"{changed[0].day} {changed[0]:%B %Y}"
            raise DateQuestion(f"{cause} Did it? One of them now reads {shown}.", "swapped_dates", [True, False])
        remarks.append(f"{cause} They are swapped back.")
        restored = [x.replace(day=x.month, month=x.day) if converted[i] else x for i, x in enumerate(dates)]
        return pd.DatetimeIndex(restored, dtype="datetime64[us]")


def dates_of(column: pd.Series, numbers: bool = True) -> tuple[Array, Dates]:
    """Return which distinct value each row of a column has, and those values as `Dates`."""
    codes, values = pd.factorize(column)
    return codes, Dates(column.name, [*map(cell_text, values), ""], numbers, FROM_1904 in column.attrs)


def as_dates(column: pd.Series, order: str | None = None) -> pd.Series:
    """Convert any column to dates on the local clock, with NaT for what is blank or no date."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None)
    codes, dates = dates_of(column)
    parsed, remarks = dates.parsed(DateSettings(order))
    for remark in remarks:
        warn(remark, DataWarning)
    return pd.Series(parsed[codes], column.index)
