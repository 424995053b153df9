"""What one cell could mean as a date, in each order of day, month and year."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any

from tagglm.tables.months import unaccented

ORDERS = ("dmy", "mdy", "ymd")
Readings = dict[str, datetime]
MID_MONTH = "15"

_TIME = re.compile(
    r"(?:[ t,]+|(?<=\d{4}):)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_NOISE = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|del) ")
_EAST_ASIAN = str.maketrans({"\u5e74": "-", "\u6708": "-", "\u65e5": None})
_WORD = re.compile(r"[^\W\d_]+")
_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_DAY_OR_YEAR_FIRST = re.compile(rf"(\d{{1,4}})[-/. ]*({_WORD.pattern})[-/., ]*(\d{{1,4}})\.?")
_MONTH_FIRST = re.compile(rf"({_WORD.pattern})[-/. ]+(\d{{1,2}})[-/., ]+(\d{{2,4}})")
_YEAR_AND_MONTH = re.compile(rf"(\d{{4}})[-/ ](\d\d?|{_WORD.pattern})-?|(\d\d?|{_WORD.pattern})\.?[-/ ](\d{{4}})")


def plain(text: str) -> tuple[str, timedelta]:
    """A cell without its weekday and small words, and its time of day."""
    text = _NOISE.sub("", unaccented(text.strip()).translate(_EAST_ASIAN))
    if not (time := _TIME.search(text)):
        return text, timedelta()
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    return text[: time.start()], timedelta(hours=hour, minutes=int(time[2]), seconds=int(time[3] or 0))


def month_word(text: str) -> str | None:
    """The word in a plain cell that stands where a month would."""
    is_dated = _DAY_OR_YEAR_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text) or _YEAR_AND_MONTH.fullmatch(text)
    return word[0] if is_dated and (word := _WORD.search(text)) else None


def _made(year: str, month: Any, day: str) -> datetime | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) <= date.today().year % 100 + 1 else 1900)
    try:
        return datetime(number, int(month), int(day)) if 1800 <= number < 2262 else None
    except ValueError:
        return None


def in_any_order(day: datetime | None) -> Readings:
    return dict.fromkeys(ORDERS, day) if day else {}


def _of_parts(a: str, b: str, c: str) -> Readings:
    if len(a) == 4:
        return in_any_order(_made(a, b, c))
    found = {"dmy": _made(c, b, a), "mdy": _made(c, a, b), "ymd": _made(a, b, c)} if len(a) <= 2 else {}
    return {order: day for order, day in found.items() if day}


def readings(text: str, months: Mapping[str, int]) -> Readings:
    """What a plain cell would mean in each order that makes it a date.

    >>> {order: str(day.date()) for order, day in readings("01/02/2003", {}).items()}
    {'dmy': '2003-02-01', 'mdy': '2003-01-02'}
    """
    if match := _NUMBERS.fullmatch(text):
        return _of_parts(*match.group(1, 3, 4))
    if match := _DAY_OR_YEAR_FIRST.fullmatch(text):
        a, month, c = match[1], months.get(match[2], 0), match[3]
        return in_any_order(_made(a, month, c) if len(a) == 4 else _made(c, month, a))
    if match := _MONTH_FIRST.fullmatch(text):
        return in_any_order(_made(match[3], months.get(match[1], 0), match[2]))
    return {}


def packed_readings(digits: str) -> Readings:
    """For a date with no marks in it, such as 20030201 or 010203, whose leading zero may have been dropped."""
    if len(digits) in (5, 6):
        digits = digits.zfill(6)
        return _of_parts(digits[:2], digits[2:4], digits[4:])
    if len(digits) not in (7, 8):
        return {}
    digits = digits.zfill(8)
    return _of_parts(digits[:4], digits[4:6], digits[6:]) or _of_parts(digits[:2], digits[2:4], digits[4:])


def middle_of_month(text: str, months: Mapping[str, int]) -> datetime | None:
    """For a plain cell that has only a year and a month."""
    if not (match := _YEAR_AND_MONTH.fullmatch(text)):
        return None
    year, month = match.group(1, 2) if match[1] else match.group(4, 3)
    return _made(year, month if month.isdigit() else months.get(month, 0), MID_MONTH)
