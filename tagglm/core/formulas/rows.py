"""Choosing the rows of a fit, once, for every formula: `subset`, missing values and weights."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import (
    DataError,
    DataWarning,
    require_choice,
    require_column,
    rows_phrase,
    suggestion,
    warn,
)
from tagglm.core.data.table import Table
from tagglm.core.formulas.conditions import Condition, parse_condition
from tagglm.core.formulas.expressions import Expression, is_predefined
from tagglm.core.formulas.r_spellings import ADVICE, FUNCTIONS, respelled

_ASKS_FOR_MISSING = re.compile(r"\.(is|not)(na|null)\b")
_MISSING_REMEDY = 'Fill in the values, or pass missing="drop" to leave those rows out of every formula.'


def aligned(values: Any, index: pd.Index, what: str) -> Any:
    """Match values to the table's rows: a Series by its labels, and anything else by position."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
        if not (values.index.is_unique and index.isin(values.index).all()):
            raise DataError(f"The index of {what} does not match the table's. Pass its .to_numpy() to go by position.")
        values = values.reindex(index)
    if np.shape(values) != (len(index),):
        raise DataError(f"{what} must have one value for each of the {len(index):,} rows, or be a column's name.")
    return values.array if isinstance(values, pd.Series) else np.asarray(values)


def resolve_names(
    expressions: Iterable[Expression],
    frame: pd.DataFrame,
    scope: Mapping[str, Any],
    reserved: Sequence[str],
    hints: Mapping[str, str],
) -> tuple[list[str], dict[str, Any], dict[str, Any]]:
    """Sort the names in a formula into columns, the caller's vectors with a value a row, and its variables."""
    columns: list[str] = []
    vectors: dict[str, Any] = {}
    variables: dict[str, Any] = {}
    for expression in expressions:
        for name in expression.names:
            operand = name in expression.operands
            if operand and name in reserved:
                continue
            if operand and name in frame:
                columns.append(name)
            elif name in scope and name in expression.vectors and _is_vector(scope[name], len(frame)):
                vectors[name] = aligned(scope[name], frame.index, f'"{name}"')
            elif name in hints and not isinstance(scope.get(name), str | float | int):
                raise DataError(f'A formula cannot use "{name}" here. {hints[name]}')
            elif name in scope and (operand or callable(scope[name]) or not is_predefined(name)):
                variables[name] = scope[name]
            elif dotted := [column for column in frame if str(column).startswith(f"{name}.")]:
                raise DataError(f"Put a column's name that has a dot in backquotes, as in `{dotted[0]}`.")
            elif name in ADVICE and not operand:
                raise DataError(f"A formula cannot use R's {name}(). {ADVICE[name]}")
            elif operand and (name in FUNCTIONS or not is_predefined(name)):
                require_column(name, [*frame.columns, *reserved])
            elif not is_predefined(name):
                require_choice(name, [*frame.columns, *reserved], "function or column")
    return list(dict.fromkeys([*columns, *vectors])), vectors, variables


def _is_vector(value: Any, size: int) -> bool:
    return isinstance(value, pd.Series) or (
        isinstance(value, np.ndarray | pd.Categorical | list) and np.shape(value) == (size,)
    )


def _rows_where(text: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Any:
    """Evaluate the condition that `subset` gives, as other conditions are evaluated.

    pandas is left what only it can read, such as ``index < 10`` or ``@cut``, and columns with missing values.
    """
    variables: dict[str, Any] = {}
    problem, columns = None, list[str]()
    try:
        expression = parse_condition("subset", text, frame.columns)
        hidden = {"index", *frame.index.names}
        visible = {name: scope[name] for name in expression.names if name in scope and name not in hidden}
        columns, vectors, variables = resolve_names([expression], frame, visible, [], {})
        table, variables = Table(frame.assign(**vectors)), variables | vectors
        _warn_of_absent_labels(expression, table)
        if not table.missing_any(columns).any():
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # Absent labels are said above.
                return Condition("subset", expression, table, variables).holds(table) > 0
    except DataError as error:
        problem = error
    try:
        kept = frame.eval(respelled(text, is_condition=True).strip(), resolvers=[variables], local_dict=dict(scope))
    except (NameError, SyntaxError, TypeError, ValueError) as error:
        raise DataError(f'Cannot evaluate subset="{text}": {problem or error}') from None
    if isinstance(kept, pd.DataFrame):
        raise DataError(f'subset="{text}" assigns a value. To compare, write == in place of =.')
    if pd.api.types.is_bool_dtype(kept) and not _ASKS_FOR_MISSING.search(text):
        _warn_of_missing_kept(Table(frame), columns, pd.Series(kept).fillna(False).to_numpy(dtype=bool))
    return kept


def _warn_of_missing_kept(table: Table, columns: Sequence[str], kept: Array) -> None:
    """Warn of rows that meet a condition although a value in it is missing. R would leave most such rows out."""
    for name in (name for name in columns if name in table.frame):
        if (unknown := kept & table.missing(name)).any():
            warn(
                f'subset= keeps {table.rows(unknown)}, where "{name}" is missing. To leave them out, add '
                f'"and `{name}`.notna()".',
                DataWarning,
            )


def _warn_of_absent_labels(expression: Expression, table: Table) -> None:
    """Warn of a label that no row has. It may be misspelt, or the same subset may be meant for several tables."""
    for name, label in expression.compared_labels():
        levels = table.levels(name)[1] if name in table.frame else []
        if label not in levels and any(isinstance(level, str) for level in levels):
            warn(f'subset= looks for "{label}" in "{name}", which no row has. {suggestion(label, levels)}', DataWarning)
        elif levels and table.is_numeric(name):
            warn(f'subset= compares the numbers in "{name}" with the text "{label}". Remove the quotes.', DataWarning)


def subset_positions(frame: pd.DataFrame, subset: Any, scope: Mapping[str, Any]) -> Array:
    """Find the positions that a mask, a list of row labels or a condition selects."""
    if subset is None:
        return np.arange(len(frame))
    if isinstance(subset, str):
        subset = _rows_where(subset, frame, scope)
    if pd.api.types.infer_dtype(subset) == "boolean":
        mask = pd.array(aligned(subset, frame.index, "subset"), dtype="boolean")
        if mask.isna().any():
            raise DataError(f"subset is missing in {rows_phrase(frame.index[mask.isna()])}.\nMake it True or False.")
        return np.flatnonzero(mask.to_numpy(dtype=bool))
    labels = pd.Index(subset)
    unknown = labels.difference(frame.index)
    if len(unknown):
        raise DataError(f"subset names {rows_phrase(unknown)} that the table lacks.\nGive row labels or a mask.")
    return frame.index.get_indexer_for(labels)


def rows_where(frame: pd.DataFrame, scope: Mapping[str, Any], *subsets: Any) -> pd.DataFrame:
    """Give the rows that every one of some subsets selects."""
    positions = [subset_positions(frame, subset, scope) for subset in subsets if subset is not None]
    return frame.iloc[reduce(np.intersect1d, positions)] if positions else frame


def complete_rows(table: Table, columns: Sequence[Any], missing: str) -> Array:
    """Mark the rows that have every column. Raise if one does not, or warn with ``missing="drop"``."""
    require_choice(missing, ["raise", "drop"], "value of missing=")
    keep = np.ones(len(table), dtype=bool)
    reasons = []
    for name in columns:
        if missing == "raise":
            table.require_present(name, _MISSING_REMEDY)
        elif (absent := table.missing(name)).any():
            reasons.append(f'"{name}" is missing in {table.rows(absent)}')
            keep &= ~absent
    if reasons:
        dropped = f"{(~keep).sum():,} of {len(table):,} rows"
        warn(f"Dropped {dropped} from every formula: {'; '.join(reasons)}.", DataWarning)
    return keep


class FittedRows:
    """The rows of a table that `subset` selects and that have every one of `columns`."""

    def __init__(
        self, frame: pd.DataFrame, columns: Sequence[Any], subset: Any, missing: str, scope: Mapping[str, Any]
    ) -> None:
        self._given = len(frame)
        positions = subset_positions(frame, subset, scope)
        self.table = Table(frame if subset is None else frame.iloc[positions])
        keep = complete_rows(self.table, columns, missing)
        if not keep.any():
            raise DataError("There are no rows to fit. Check the table, subset= and the missing values.")
        self.positions = positions[keep]
        if not keep.all():
            self.table = Table(self.table.frame[keep])

    def group_codes(self, groups: Any) -> Array:
        """Number the groups. Labels may be given for the fitted rows, or for all the rows of the table."""
        frame, names = self.table.frame, [groups] if isinstance(groups, str) else groups
        if isinstance(names, list | tuple) and (len(names) < len(frame) or all(name in frame for name in names)):
            return self.table.groups(names)
        if not isinstance(groups, pd.Series) and len(groups) == self._given:
            groups = np.asarray(groups)[self.positions]
        return Table(pd.DataFrame({"groups": aligned(groups, frame.index, "groups")}, frame.index)).groups(["groups"])
