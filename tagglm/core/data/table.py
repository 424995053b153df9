"""Checked access to a user's table. Every complaint names the column, the rows and the remedy."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine
from tagglm.core.data.errors import DataError, listed, quoted, require_column, rows_phrase

MAX_COEFFICIENTS = 1000
PLAIN_NUMBERS = "Write those cells as plain numbers, such as 1234.5."
YES_AND_NO = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_WRITTEN_NUMBER = re.compile(r"\s*[+-]?\.?\d[\d\s.,']*([eE][+-]?\d+)?")
_CODE_WORDS = {"tagger", "gear", "vessel", "boat", "fleet", "fishery", "region", "site", "station", "cage"}
_CODE_WORDS |= {"area", "zone", "sex", "school", "finder", "port", "species", "tank", "surgeon"}
_CODE_SUFFIXES = {"id", "code", "no", "number", "type", "group"}


def name_words(name: Any) -> list[str]:
    """The words of a column's name, in lower case.

    >>> name_words("TimeAtLiberty (days)")
    ['time', 'at', 'liberty', 'days']
    """
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())


def column_list(names: Any) -> list[Any]:
    """The columns of an argument that may be None, one name or several."""
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [names]


def column_named(name: Any, columns: Iterable[Any]) -> Any:
    """Find the one column whose name differs from this only in case, spaces or underscores; or keep the name.

    >>> column_named("fork_length", ["Tag", "Fork Length "]), column_named("tag", ["Tag", "TAG"])
    ('Fork Length ', 'tag')
    """
    columns = list(columns)
    if not isinstance(name, str) or name in columns:
        return name
    alike = [
        column
        for column in columns
        if re.sub(r"[\s_]", "", str(column)).casefold() == re.sub(r"[\s_]", "", name).casefold()
    ]
    return alike[0] if len(alike) == 1 else name


def columns_named(names: Any, columns: Iterable[Any]) -> Any:
    """Respell as the table's own columns one name, a list or tuple of names, or the values of a dict."""
    if isinstance(names, dict):
        return {key: column_named(name, columns) for key, name in names.items()}
    if type(names) in (list, tuple):
        return type(names)(column_named(name, columns) for name in names)
    return column_named(names, columns)


def is_code_name(name: Any) -> bool:
    """Whether a column of this name holds labels, even if they are written as numbers."""
    words = [word for word in name_words(name) if word not in _CODE_SUFFIXES]
    return bool(words) and words[-1] in _CODE_WORDS


def factorize(values: Any) -> tuple[Array, list[Any]]:
    """Codes (-1 where missing) and levels: a category column's own, or else the values in sorted order."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        categorical = pd.Categorical(values)
        return categorical.codes.astype(np.intp), categorical.categories.tolist()
    if not isinstance(values, pd.Series):
        values = pd.Series(values)
    if getattr(values.dtype, "storage", None) == "python":
        values = np.asarray(values)  # The same strings, without a pass in search of missing values.
    codes, uniques = pd.factorize(values)
    levels = [level.item() if isinstance(level, np.generic) else level for level in uniques.tolist()]
    if levels and all(isinstance(level, bool) for level in levels):
        return np.append(np.array(levels, dtype=np.intp), -1)[codes], [False, True]
    try:
        order = sorted(range(len(levels)), key=lambda i: levels[i])
    except TypeError:
        order = sorted(range(len(levels)), key=lambda i: str(levels[i]))
    return np.append(np.argsort(order), -1)[codes], [levels[i] for i in order]


def level_positions(values: Sequence[Any], levels: Sequence[Any]) -> list[int]:
    """Where each value is among some levels, by value or else by its text; -1 if it is not."""
    position = {level: i for i, level in enumerate(levels)}
    by_text = {str(level): i for i, level in enumerate(levels)}
    return [position.get(level, by_text.get(str(level), -1)) for level in values]


def as_frame(data: Any) -> pd.DataFrame:
    """A data frame from a frame, a dict of columns or single values, or one row."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping | pd.Series):
        columns = dict(data.items())
        return pd.DataFrame([columns] if all(np.ndim(v) == 0 for v in columns.values()) else columns)
    raise DataError(
        f"The data must be a pandas DataFrame or a dict of columns, not {type(data).__name__}. "
        "To read a file, use tagglm.read_table(path)."
    )


class Table:
    """A data frame whose columns are validated as they are read, each at most once.

    If its rows are `repeats` of those of a user's table, messages name each of the user's once.
    """

    def __init__(self, frame: pd.DataFrame, repeats: bool = False) -> None:
        self.frame, self._repeats = frame, repeats
        self._columns: dict[Any, pd.Series] = {}
        self._levels: dict[Any, tuple[Array, list[Any]]] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: Any) -> pd.Series:
        """One column, by its exact name."""
        if name not in self._columns:
            if not (isinstance(name, str) and name in self.frame.columns):
                require_column(name, self.frame.columns)
            column = self.frame[name]
            if isinstance(column, pd.DataFrame):
                raise DataError(f'{column.shape[1]} columns are named "{name}". Rename all but one.')
            self._columns[name] = column
        return self._columns[name]

    def is_numeric(self, name: Any) -> bool:
        """Whether the column's type is one of numbers."""
        return self.column(name).dtype.kind in "iuf"

    def levels(self, name: Any) -> tuple[Array, list[Any]]:
        """The column's codes and levels."""
        if name not in self._levels:
            self._levels[name] = factorize(self.column(name))
        return self._levels[name]

    def groups(self, names: Sequence[Any]) -> Array:
        """A number for each combination of these columns' values, in sorted order."""
        for name in names:
            self.require_present(name, "Every row needs a group. Fill in the values, or remove those rows.")
        return combine([self.levels(name)[0] for name in names], len(self))

    def rows(self, mask: Array) -> str:
        """Write a phrase that counts and names the rows of a mask, as in "3 rows (14, 87, 203)"."""
        labels = self.frame.index[mask]
        return rows_phrase(labels.unique() if self._repeats else labels)

    def cases(self, names: Iterable[Any], mask: Array) -> str:
        """Name the distinct values that some columns have in the rows of a mask, as in "[year 2001, gear net]"."""
        cases = self.frame.loc[mask, list(names)].drop_duplicates().to_dict("records")
        return listed(("[" + ", ".join(f"{key} {value}" for key, value in case.items()) + "]" for case in cases), 6)

    def missing(self, name: Any) -> Array:
        """Which rows have no value. Blank text is no value."""
        if self.is_numeric(name):
            return np.isnan(self.parsed(name))
        if self.column(name).dtype.kind in "Mb":
            return self.column(name).isna().to_numpy(copy=True)
        codes, levels = self.levels(name)
        return np.array([isinstance(level, str) and not level.strip() for level in levels] + [True])[codes]

    def missing_any(self, names: Iterable[Any]) -> Array:
        """Which rows lack a value in any of some columns."""
        return np.logical_or.reduce([np.zeros(len(self), dtype=bool), *map(self.missing, names)])

    def require_present(self, name: Any, remedy: str = "Fill in the values, or remove those rows.") -> None:
        """Raise if the column has missing values."""
        absent = self.missing(name)
        if absent.any():
            raise DataError(f'"{name}" is missing in {self.rows(absent)}.\n{remedy}')

    def require(self, name: Any, valid: Array, rule: str, remedy: str) -> None:
        """Raise unless every row is valid, showing the values that break the rule."""
        if not valid.all():
            values = self.column(name)[~valid].unique().tolist()
            shown = [f"{v:g}" if isinstance(v, float) else f'"{v}"' if isinstance(v, str) else v for v in values]
            raise DataError(f'"{name}" must be {rule}, but is {listed(shown, 5)} in {self.rows(~valid)}.\n{remedy}')

    def parsed(self, name: Any) -> Array:
        """The column as floats, with NaN for anything that is not a number."""
        if self.is_numeric(name):
            if isinstance(values := self.column(name).values, np.ndarray):
                return np.asarray(values, dtype=float)
            return self.column(name).to_numpy(dtype=float, na_value=np.nan)
        codes, levels = self.levels(name)
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        return np.append(numbers.to_numpy(dtype=float, na_value=np.nan), np.nan)[codes]

    def meanings(self, name: Any, numbers: Mapping[str, float]) -> Array:
        """Give the number that each row's word stands for, whatever its case, with NaN for any other value."""
        codes, levels = self.levels(name)
        return np.array([numbers.get(str(level).strip().lower(), np.nan) for level in levels] + [np.nan])[codes]

    def numbers(self, name: Any, remedy: str = PLAIN_NUMBERS) -> Array:
        """The column as finite floats."""
        if self.column(name).dtype.kind in "mM":
            raise DataError(
                f'"{name}" holds dates or durations, not numbers.\n'
                "Convert it first, as with (recaptured - released).dt.days, or for a factor write C(...)."
            )
        self.require_present(name)
        values = self.parsed(name)
        self.require(name, np.isfinite(values), "a number", remedy)
        return values

    def non_negative(self, name: Any, remedy: str = "Correct those cells.") -> Array:
        """The column as floats of zero or more."""
        values = self.numbers(name)
        self.require(name, values >= 0, "zero or more", remedy)
        return values

    def counts(self, name: Any) -> Array:
        """The column as whole numbers of zero or more."""
        values = self.non_negative(name)
        self.require(name, values == np.round(values), "a whole number", "Give numbers of fish, not shares.")
        return values

    def whole_numbers(self, name: Any, remedy: str = "Correct those cells.") -> Array:
        """The column as integers, such as years."""
        values = self.numbers(name)
        self.require(name, (values == np.round(values)) & (np.abs(values) < 1e9), "a whole number", remedy)
        return values.astype(np.intp)

    def looks_numeric(self, name: Any) -> bool:
        """Whether at least half of a text column is numbers, with or without marks for thousands and decimals."""
        codes, levels = self.levels(name)
        written = np.array([_WRITTEN_NUMBER.fullmatch(str(level)) is not None for level in levels])
        return bool(written[codes[codes >= 0]].mean() >= 0.5)

    def require_labels(self, name: Any) -> None:
        """Raise if a text column that is about to become a factor looks like measurements."""
        if self.column(name).dtype.kind in "mM":
            self.numbers(name)
        if is_code_name(name) or isinstance(self.column(name).dtype, pd.CategoricalDtype):
            return
        if self.looks_numeric(name):
            as_factor = f"If its values are labels, write C({name}) in the formula."
            values, levels = self.numbers(name, f"{PLAIN_NUMBERS} {as_factor}"), self.levels(name)[1]
            if len(levels) > max(MAX_COEFFICIENTS, 0.9 * len(self)) and not (values % 1).any():
                return  # It is an identifier, which the design refuses as such.
            if len(levels) > 20 or (values % 1).any():
                raise DataError(
                    f'"{name}" holds numbers stored as text ({quoted(levels, 3)}), and would become a factor.\n'
                    f"Convert it with pandas.to_numeric. {as_factor}"
                )
