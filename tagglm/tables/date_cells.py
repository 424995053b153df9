"""What one cell could mean as a date, in each order of day, month and year."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta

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


def split_time(text: str) -> tuple[str, timedelta]:
    """Split a cell into its date, without any weekday or small words, and its time of day."""
    text = _NOISE.sub("", unaccented(text.strip()).translate(_EAST_ASIAN))
    if not (time := _TIME.search(text)):
        return text, timedelta()
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    return text[: time.start()], timedelta(hours=hour, minutes=int(time[2]), seconds=int(time[3] or 0))


def month_word(text: str) -> str | None:
    """Return the word that stands where a month would in the date of a cell, if there is one."""
    is_dated = _DAY_OR_YEAR_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text) or _YEAR_AND_MONTH.fullmatch(text)
    return word[0] if is_dated and (word := _WORD.search(text)) else None


def whole_year(short: int) -> int:
    """Give the latest year with these last two digits that is no later than next year, as no fish is tagged later."""
    latest = date.today().year + 1
    return latest - (latest - short) % 100


def _date_from(year: str, month: int | str, day: str) -> datetime | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else whole_year(int(year))
    try:
        return datetime(number, int(month), int(day)) if 1800 <= number < 2262 else None
    except ValueError:
        return None


def in_any_order(day: datetime | None) -> Readings:
    return dict.fromkeys(ORDERS, day) if day else {}


def _of_parts(a: str, b: str, c: str) -> Readings:
    if len(a) > 2:
        return in_any_order(_date_from(a, b, c))
    by_order = {"dmy": _date_from(c, b, a), "mdy": _date_from(c, a, b), "ymd": _date_from(a, b, c)}
    return {order: day for order, day in by_order.items() if day}


def readings(text: str, months: Mapping[str, int]) -> Readings:
    """Return the date that a cell would mean in each order of day, month and year that makes it one.

    >>> {order: str(day.date()) for order, day in readings("01/02/2003", {}).items()}
    {'dmy': '2003-02-01', 'mdy': '2003-01-02'}
    """
    if match := _NUMBERS.fullmatch(text):
        return _of_parts(*match.group(1, 3, 4))
    if match := _DAY_OR_YEAR_FIRST.fullmatch(text):
        a, month, c = match[1], months.get(match[2], 0), match[3]
        return in_any_order(_date_from(a, month, c) if len(a) == 4 else _date_from(c, month, a))
    if match := _MONTH_FIRST.fullmatch(text):
        return in_any_order(_date_from(match[3], months.get(match[1], 0), match[2]))
    return {}


def packed_readings(digits: str) -> Readings:
    """Read in each order a date with no marks, such as 20030201 or 010203, which may have lost a leading zero."""
    if len(digits) in (5, 6):
        digits = digits.zfill(6)
        return _of_parts(digits[:2], digits[2:4], digits[4:])
    if len(digits) not in (7, 8):
        return {}
    digits = digits.zfill(8)
    return _of_parts(digits[:4], digits[4:6], digits[6:]) or _of_parts(digits[:2], digits[2:4], digits[4:])


def middle_of_month(text: str, months: Mapping[str, int]) -> datetime | None:
    """Return the 15th of the month for a cell that has only a year and a month, and otherwise None."""
    if not (match := _YEAR_AND_MONTH.fullmatch(text)):
        return None
    year, month = match.group(1, 2) if match[1] else match.group(4, 3)
    return _date_from(year, month if month.isdigit() else months.get(month, 0), MID_MONTH)
