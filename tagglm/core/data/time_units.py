"""Units of time at liberty."""

import re
import unicodedata
from typing import Any

from tagglm.core.data.errors import require_choice
from tagglm.core.data.table import name_words

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def time_unit_of(column: Any, declared: str | None = None) -> str | None:
    """The declared unit, checked; or the one that the column's name gives; or None.

    >>> time_unit_of("days_at_liberty"), time_unit_of("t"), time_unit_of("t", "week")
    ('days', None, 'weeks')
    """
    if declared is not None:
        unit = declared.lower().removesuffix("s") + "s"
        require_choice(unit, DAYS_IN, "time unit")
        return unit
    words = set(name_words(column))
    units = words & DAYS_IN.keys()
    plain = words - units <= {"time", "t", "at", "in", "liberty", "large", "out", "free", "elapsed"}
    return units.pop() if len(units) == 1 and plain else bracketed_unit(column)


def bracketed_unit(column: Any) -> str | None:
    """The unit in a name such as "Held (days)"."""
    name = unicodedata.normalize("NFKC", str(column)).lower()
    match = re.search(r"[(\[](?:in )?(d|day|wk|week|mo|month|y|yr|year)s?[)\]]", name)
    return match and next(unit for unit in DAYS_IN if unit[0] == match[1][0])


def stage_unit(stage: str, column: Any, declared: str | None = None) -> str | None:
    """The unit of a stage's clock.

    >>> stage_unit("farm", "Days on farm"), stage_unit("farm", "t_farm")
    ('days', None)
    """
    words = [word for word in name_words(column) if word not in (*name_words(stage), "on")]
    return time_unit_of(" ".join(words), declared)
