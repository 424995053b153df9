"""Errors, warnings, and the phrases that their messages share."""

from __future__ import annotations

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any


class DataError(ValueError):
    """The table or the formula is at fault. The message names the column, the rows and the remedy."""


class ImpossibleOutcomeError(DataError):
    """The model gives no probability to something that was observed, though another model might."""


class UnknownLevelError(DataError):
    """Some rows, which the mask `rows` marks, have a level of a factor that the fit does not know."""

    def __init__(self, message: str, rows: Any = None) -> None:
        super().__init__(message)
        self.rows = rows


class TagglmWarning(UserWarning):
    """The base of tagglm's own warnings."""


class DataWarning(TagglmWarning):
    """The data were used, but perhaps not as intended: rows were dropped, or a code was read as a number."""


class IdentifiabilityWarning(TagglmWarning):
    """The data do not determine some parameters or predictions, which are reported as NaN."""


class CalibrationWarning(TagglmWarning):
    """The data show that an interval or a test may miss its level. The message names a call that does not."""


def warn(message: str, category: type[Warning] = TagglmWarning) -> None:
    """Warn at the line of the user's own code."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] == "tagglm":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def within(table: str) -> Iterator[None]:
    """Say which of several tables a `DataError` is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In {table}: {error}") from None


def listed(items: Iterable[Any], most: int = 10) -> str:
    """Join items with commas, and count those that do not fit."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(items: Iterable[Any], most: int = 10) -> str:
    """Join items with commas, each in quotes, and count those that do not fit."""
    return listed((f'"{item}"' for item in items), most)


def rows_phrase(labels: Iterable[Any]) -> str:
    """Count and name rows.

    >>> rows_phrase([14, 87, 203])
    '3 rows (14, 87, 203)'
    """
    labels = list(labels)
    return f"{len(labels):,} {'row' if len(labels) == 1 else 'rows'} ({listed(labels)})"


def suggestion(name: Any, valid: Iterable[Any]) -> str:
    """Write the sentences that offer the nearest valid name, if one is near, and list the valid names."""
    names = [str(item) for item in valid]
    folded = {item.casefold(): item for item in names}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1, cutoff=0.5)
    guess = f'Did you mean "{folded[near[0]]}"? ' if near else ""
    return f"{guess}The choices are {quoted(names, 20)}." if names else "There are none to choose from."


def require_column(name: Any, columns: Iterable[Any]) -> None:
    """Raise a `DataError` unless there is such a column. The manual's names for two roles get advice of their own."""
    columns, sheet = list(columns), {"tagger": "releases", "fishery": "recaptures"}.get(str(name))
    if sheet and name not in columns and not difflib.get_close_matches(name, map(str.lower, map(str, columns)), 1, 0.8):
        raise DataError(
            f'Unknown column "{name}". The choices are {quoted(columns, 20)}.\nIf linked sheets have the {name} under '
            f'another header, write {name} = "HEADER" under [{sheet}] in tagglm.toml.'
        )
    require_choice(name, columns, "column")


def require_choice(name: Any, valid: Iterable[Any], what: str) -> None:
    """Raise a `DataError` with the nearest valid name unless `name` is valid."""
    valid = list(valid)
    if name not in valid:
        raise DataError(f'Unknown {what} "{name}". {suggestion(name, valid)}')


def require_whole(value: Any, name: str, least: int = 1, otherwise: str = "") -> int:
    """Raise a `DataError` unless an argument is a whole number of at least this size, and return it as an int."""
    if not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of {least} or more{otherwise}, not {value!r}.")
    return int(value)


def require_range(low: float, high: float, **settings: float) -> None:
    """Raise unless every setting is a finite number in a range."""
    for name, value in settings.items():
        if not (math.isfinite(value) and low <= value <= high):
            limits = f"{low:g} or more" if math.isinf(high) else f"from {low:g} to {high:g}"
            raise ValueError(f"{name} must be {limits}, not {value!r}.")
