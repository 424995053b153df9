"""Columns that say yes or no, or how many tags a fish had, in the words that people use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.table import column_list
from tagglm.tables.cell_text import cell_text
from tagglm.tables.months import unaccented

_YES = "1 true t yes y si s sim oui o ja j da kylla vrai wahr verdadero present retained attached ok x"
_NO = "0 false f no n nao non nein nee nei nej ei faux falsch falso absent lost shed missing gone"
_FLAGS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)
_PRESENT_OR_ABSENT = {"p": 1.0, "a": 0.0}
_COUNTS = {"0": 0.0, "none": 0.0, "1": 1.0, "one": 1.0, "single": 1.0, "2": 2.0, "two": 2.0, "both": 2.0, "double": 2.0}
_COUNTS |= dict.fromkeys(["simple", "simples", "sencillo", "einfach", "enkel"], 1.0)
_COUNTS |= dict.fromkeys(["doble", "duplo", "doppelt", "dobbel", "dubbel"], 2.0)
UNKNOWN = {"", "na", "n/a", "nan", "?", "-", "u", "unk", "unknown", "not recorded", "nd"}
#: These say what became of a tag, whichever way round the header asks.
STATES = ["present", "retained", "attached", "absent", "lost", "shed", "missing", "gone"]
_MOST_LEVELS = 12


def as_levels(values: Any) -> list[str]:
    """One value or several, such as a setting gives, as plain text in lower case."""
    return [unaccented(cell_text(value)).strip() for value in column_list(values)]


def levels_of(column: pd.Series) -> tuple[Array, list[str]]:
    """The distinct values as plain text in lower case, the last being a blank, and which of them each row has."""
    codes, values = pd.factorize(column)
    return codes, [*as_levels(values.tolist()), ""]


def _read(column: pd.Series, meanings: Mapping[str, float]) -> Array | None:
    if column.dtype.kind in "mM" or column.head(1000).nunique() > _MOST_LEVELS:
        return None
    codes, levels = levels_of(column)
    values = np.array([meanings.get(level, np.nan) for level in levels])[codes]
    written = np.array([level not in UNKNOWN for level in levels])[codes]
    return values if written.any() and np.isfinite(values).sum() >= 0.9 * written.sum() else None


def as_flags(column: pd.Series) -> Array | None:
    """1 for yes, 0 for no and NaN for unknown; or None if the column is not of that kind.

    >>> as_flags(pd.Series(["Oui", "non", None])), as_flags(pd.Series(["M", "F"]))
    (array([ 1.,  0., nan]), None)
    """
    values = _read(column, _FLAGS)
    if values is None and (lettered := _read(column, _PRESENT_OR_ABSENT)) is not None and (lettered == 1).any():
        return lettered
    if values is not None and is_crossed(column):
        return np.nan_to_num(values)
    return values


def is_crossed(column: pd.Series) -> bool:
    """Whether a cross marks yes, so that a blank is no."""
    return set(levels_of(column)[1]) == {"x", ""}


def as_counts(column: pd.Series) -> Array | None:
    """The number of tags, from 0 to 2, with NaN for unknown; or None if the column is not of that kind."""
    return _read(column, _COUNTS)


def flags_in(column: pd.Series) -> Array:
    """Like `as_flags`, for a column that is known to be flags, whatever else is in it."""
    codes, levels = levels_of(column)
    meanings = _FLAGS | _PRESENT_OR_ABSENT
    return np.array([meanings.get(level, np.nan) for level in levels])[codes]


def counts_in(column: pd.Series) -> Array:
    """Like `as_counts`, for a column that is known to be counts, whatever else is in it."""
    codes, levels = levels_of(column)
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
    return pd.Series(levels).map(_COUNTS).fillna(numbers).to_numpy(dtype=float)[codes]
