"""Choosing the rows of a fit, once, for every formula: `subset`, missing values and weights."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, require_choice, rows_phrase, warn
from tagglm.core.data.table import Table
from tagglm.core.formulas.expressions import Expression, is_predefined

_MISSING_REMEDY = 'Fill in the values, or pass missing="drop" to leave those rows out of every formula.'


def aligned(values: Any, index: pd.Index, what: str) -> Any:
    """One value for each row: a Series is matched by label, anything else by position."""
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
            elif not is_predefined(name):
                require_choice(name, [*frame.columns, *reserved], "column" if operand else "function or column")
    return list(dict.fromkeys([*columns, *vectors])), vectors, variables


def _is_vector(value: Any, size: int) -> bool:
    return isinstance(value, pd.Series) or (
        isinstance(value, np.ndarray | pd.Categorical | list) and np.shape(value) == (size,)
    )


def subset_positions(frame: pd.DataFrame, subset: Any) -> Array:
    """The positions that a mask, a list of row labels or a pandas query selects."""
    if subset is None:
        return np.arange(len(frame))
    if isinstance(subset, str):
        try:
            subset = frame.eval(subset)
        except (NameError, SyntaxError, TypeError, ValueError) as error:
            raise DataError(f'Cannot evaluate subset="{subset}": {error}') from None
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


def complete_rows(table: Table, columns: Sequence[Any], missing: str) -> Array:
    """Which rows have every column. Raises if one does not, or with ``missing="drop"`` says so."""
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

    def __init__(self, frame: pd.DataFrame, columns: Sequence[Any], subset: Any, missing: str) -> None:
        self._given = len(frame)
        positions = subset_positions(frame, subset)
        self.table = Table(frame if subset is None else frame.iloc[positions])
        keep = complete_rows(self.table, columns, missing)
        if not keep.any():
            raise DataError("There are no rows to fit. Check the table, subset= and the missing values.")
        self._positions = positions[keep]
        if not keep.all():
            self.table = Table(self.table.frame[keep])

    def group_codes(self, groups: Any) -> Array:
        """Number the groups. Labels may be given for the fitted rows, or for all the rows of the table."""
        frame, names = self.table.frame, [groups] if isinstance(groups, str) else groups
        if isinstance(names, list | tuple) and (len(names) < len(frame) or all(name in frame for name in names)):
            return self.table.groups(names)
        if not isinstance(groups, pd.Series) and len(groups) == self._given:
            groups = np.asarray(groups)[self._positions]
        return Table(pd.DataFrame({"groups": aligned(groups, frame.index, "groups")}, frame.index)).groups(["groups"])
