"""Dates in the usual spellings. Day and month are never guessed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, require_choice

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_TIME = re.compile(r"[ t,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$")
_NOISE = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th)\b|\bof ")
_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_NAMED = re.compile(r"(\d{1,4})[-/. ]*([a-z]{3,9})[-/., ]*(\d{1,4})|([a-z]{3,9})[-/. ]+(\d{1,2})[-/., ]+(\d{2,4})")
_SERIAL, _PACKED = re.compile(r"[2-7]\d{4}(?:\.\d+)?"), re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_EXCEL_ZERO = datetime(1899, 12, 30)


def _made(year: str, month: Any, day: str) -> datetime | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) <= date.today().year % 100 + 1 else 1900)
    try:
        return datetime(number, int(month), int(day)) if 1800 <= number < 2200 else None
    except ValueError:
        return None


def _month(word: str) -> int:
    return next((i for i, name in enumerate(_MONTHS, start=1) if name.startswith(word)), 0)


def readings(text: str, numbers: bool = False) -> dict[str, datetime]:
    """What a cell would mean in each order that makes it a date. With `numbers`, 37622 and 20030101 are dates too.

    >>> {order: str(day.date()) for order, day in readings("01/02/2003").items()}
    {'dmy': '2003-02-01', 'mdy': '2003-01-02'}
    """
    text, clock = _NOISE.sub("", text.strip().lower()), timedelta()
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        text, clock = text[: time.start()], timedelta(hours=hour, minutes=int(time[2]), seconds=int(time[3] or 0))
    only, found = None, {}
    if match := _NUMBERS.fullmatch(text):
        a, _, b, c = match.groups()
        only = _made(a, b, c) if len(a) == 4 else None
        found = {"dmy": _made(c, b, a), "mdy": _made(c, a, b), "ymd": _made(a, b, c)} if len(a) <= 2 else {}
    elif match := _NAMED.fullmatch(text):
        a, month, c = match.group(1, 2, 3) if match[1] else match.group(5, 4, 6)
        only = _made(a, _month(month), c) if len(a) == 4 else _made(c, _month(month), a)
    elif numbers and (match := _PACKED.fullmatch(text)):
        only = _made(*match.groups())
    elif numbers and _SERIAL.fullmatch(text):
        only = _EXCEL_ZERO + timedelta(seconds=round(float(text) * 86400))
    return {order: day + clock for order, day in (dict.fromkeys(ORDERS, only) if only else found).items() if day}


class Dates:
    """The distinct values of a column of text, read as dates."""

    def __init__(self, values: Iterable[str], numbers: bool) -> None:
        self._values = list(values)
        self._readings = [readings(value, numbers) for value in self._values]
        self.readable = np.array([bool(own) for own in self._readings], dtype=bool)
        #: For "dmy" and "mdy", a value that can be in that order only.
        self.evidence = {
            order: value
            for value, own in zip(self._values, self._readings, strict=True)
            for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
            if order in own and other not in own
        }

    def parsed(self, name: Any, order: str | None = None, elsewhere: Iterable[str] = ()) -> pd.DatetimeIndex:
        """In the `order` given; or else the one that these values show, or that other columns do `elsewhere`."""
        if order is None:
            shown = set(self.evidence) or set(elsewhere)
            pairs = zip(self._values, self._readings, strict=True)
            doubtful = next((value for value, own in pairs if own and own.get("dmy", 0) != own.get("mdy", 1)), None)
            if len(self.evidence) > 1:
                raise DataError(
                    f'"{name}" has the day first in "{self.evidence["dmy"]}", and the month first in '
                    f'"{self.evidence["mdy"]}".\nWrite all its dates one way, best as 2003-12-31.'
                )
            if doubtful and len(shown) != 1:
                raise DataError(
                    f'In "{name}", the day and month of dates such as "{doubtful}" cannot be told apart.\n'
                    'Give their order, as date_order="dmy" or date_order="mdy".'
                )
            order = next(iter(shown), "dmy")
        require_choice(order, ORDERS, "date_order")
        return pd.DatetimeIndex([own.get(order) for own in self._readings], dtype="datetime64[us]")


def as_dates(column: pd.Series, order: str | None = None) -> pd.Series:
    """Any column as dates on the local clock, with NaT for what is blank or no date."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None)
    codes, values = pd.factorize(column)
    texts = [f"{value:.12g}" if isinstance(value, float) else str(value) for value in values]
    return pd.Series(Dates([*texts, ""], numbers=True).parsed(column.name, order)[codes], column.index)
