"""Columns that say yes or no, count a fish's tags or count the rows, in the words that people use."""

from collections.abc import Callable, Collection, Mapping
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
    """Convert one value or several, such as a setting gives, to plain text in lower case."""
    return [unaccented(cell_text(value)).strip() for value in column_list(values)]


class Levels:
    """A column's distinct `words`, as plain text in lower case with a blank last. `codes` says each row's."""

    def __init__(self, column: pd.Series) -> None:
        self.codes, values = pd.factorize(column)
        self.words = [*as_levels(values.tolist()), ""]

    def apply(self, function: Callable[[str], object]) -> Array:
        """Return what a function gives for each row's word, calling it once for each distinct word."""
        return np.array([function(word) for word in self.words])[self.codes]

    def meanings(self, numbers: Mapping[str, float]) -> Array:
        """Return the number that each row's word stands for, with NaN for a word that has none."""
        return self.apply(lambda word: numbers.get(word, np.nan))

    def numbers(self, worded: Mapping[str, float]) -> Array:
        """Return each row's number, whether it is written in figures or is among the `worded`, or else NaN."""
        words = pd.Series(self.words)
        return words.map(worded).fillna(pd.to_numeric(words, errors="coerce")).to_numpy(dtype=float)[self.codes]

    def among(self, words: Collection[str]) -> Array:
        """Mark the rows that have one of some words."""
        return self.apply(lambda word: word in words)


def _if_nearly_all(column: pd.Series, meanings: Mapping[str, float]) -> Array | None:
    """Return what a column's words stand for, if nearly all that is written in it is among the `meanings`."""
    if column.dtype.kind in "mM" or column.head(1000).nunique() > _MOST_LEVELS:
        return None
    levels = Levels(column)
    values, written = levels.meanings(meanings), ~levels.among(UNKNOWN)
    return values if written.any() and np.isfinite(values).sum() >= 0.9 * written.sum() else None


def as_flags(column: pd.Series) -> Array | None:
    """Read a column as 1 for yes, 0 for no and NaN for unknown; or return None if it is not of that kind.

    >>> as_flags(pd.Series(["Oui", "non", None])), as_flags(pd.Series(["M", "F"]))
    (array([ 1.,  0., nan]), None)
    """
    if (values := _if_nearly_all(column, _FLAGS)) is not None:
        return np.nan_to_num(values) if is_crossed(column) else values
    lettered = _if_nearly_all(column, _PRESENT_OR_ABSENT)
    return lettered if lettered is not None and (lettered == 1).any() else None


def runs_by_one(column: pd.Series, fewest_rows: int) -> bool:
    """Whether a column of numbers goes up by one in every row, as a counter of the rows does."""
    is_numbers = len(column) >= fewest_rows and column.dtype.kind in "iuf"
    return is_numbers and bool((np.diff(column.to_numpy(dtype=float, na_value=np.nan)) == 1).all())


def is_crossed(column: pd.Series) -> bool:
    """Whether a cross marks yes, so that a blank is no."""
    return set(Levels(column).words) == {"x", ""}


def as_counts(column: pd.Series) -> Array | None:
    """Read a column as 0 to 2 tags, with NaN for unknown; or return None if it is not of that kind."""
    return _if_nearly_all(column, _COUNTS)


def flags_in(column: pd.Series) -> Array:
    """Read a column that is known to say yes or no as 1 and 0, with NaN for anything else in it."""
    return Levels(column).meanings(_FLAGS | _PRESENT_OR_ABSENT)


def counts_in(column: pd.Series) -> Array:
    """Read a column that is known to count tags as numbers, with NaN for anything else in it."""
    return Levels(column).numbers(_COUNTS)
