"""Evaluating one factor of a formula, on the fitted rows and on new ones.

patsy runs the expression on whole columns, which is fast. Turning labels into codes, which patsy does
row by row, is left to pandas.
"""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C, Treatment

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, UnknownLevelError, quoted, require_choice, suggestion, warn
from tagglm.core.data.table import Table, factorize, is_code_name, level_positions
from tagglm.core.formulas.expressions import Expression
from tagglm.core.formulas.r_spellings import FUNCTIONS

_Boxed = type(C([]))
#: What an offset of minus infinity, such as the logarithm of no effort, is replaced by. Its exponential counts as zero.
OFFSET_FLOOR = -400.0


class Factor:
    """A factor with what it learned from the fitted rows: its levels, or the state of its transforms.

    `levels` is None for a numeric factor. `fitted` holds the codes, or an (n, width) array of numbers.
    """

    def __init__(self, code: str, table: Table, variables: Mapping[str, Any], occupied: Array) -> None:
        self.code = code
        self.expression = Expression(code)
        self.columns = [name for name in dict.fromkeys(self.expression.operands) if name in table.frame]
        self._table, self._variables = table, dict(variables)
        offset = None if callable(variables.get("offset")) else self.expression.offset()
        #: Whether this is ``offset(x)``, whose coefficient is 1.
        self.is_offset = offset is not None
        self._factor = patsy.EvalFactor(offset or code)
        self._state: dict[str, Any] = {}
        self.levels: list[Any] | None = None
        self.contrast: Any = None
        for name, label in self.expression.compared_labels():
            if name in self.columns and "isin" not in code:
                require_choice(label, table.levels(name)[1], f'level of "{name}":')
            elif name in self.columns and label not in (levels := table.levels(name)[1]):
                warn(f'"{code}" looks for "{label}", which no row has. {suggestion(label, levels)}', DataWarning)
        for difference in self.expression.unlike_r({name: table.frame[name].dtype.kind for name in self.columns}):
            warn(f'In "{code}", {difference}.', DataWarning)
        for name in self.expression.exclusive_ors():
            if not np.isin(table.column(name) if name in self.columns else variables.get(name, 0), [0, 1]).all():
                raise DataError(f'In "{code}", ^ is Python\'s exclusive or. For a power, write ** in its place.')

        value = self._evaluate(table, learn=patsy.EvalEnvironment([self._variables, {"np": np, **FUNCTIONS}]))
        declared = None
        if self.is_offset and (isinstance(value, _Boxed) or not _is_numeric(value) or np.size(value) != len(table)):
            raise DataError(
                f'"{code}" must give one number for each row, on the scale of the link, such as a logarithm.'
            )
        if isinstance(value, _Boxed):
            value, self.contrast, declared = value.data, value.contrast, value.levels
        elif _is_numeric(value):
            self.fitted = self._numbers(value, table)
            self._warn_of_codes()
            return
        elif self.expression.bare in self.columns:
            table.require_labels(self.expression.bare)
        codes, table_levels = self._factorize(value, table)
        self.levels = table_levels if declared is None else list(declared)
        if declared is None and self.contrast is None:
            # The reference level must have fish, or every other level would lose its coefficient.
            has_fish = np.bincount(codes[occupied], minlength=len(table_levels)) > 0
            self.levels = [table_levels[i] for i in np.argsort(~has_fish, kind="stable")]
        if isinstance(self.contrast, Treatment) and isinstance(self.contrast.reference, str):
            require_choice(self.contrast.reference, self.levels, f'level in "{code}":')
        self.fitted = self._recode(codes, table_levels, table)
        self._warn_of_twins(table_levels)

    def encode(self, table: Table) -> Array:
        """Evaluate the factor on a table, giving a code or numbers for each row."""
        if table is self._table:
            return self.fitted
        if not self._is_row_by_row:
            raise DataError(
                f'"{self.code}" depends on the whole column, so it would mean something else on new rows.\n'
                "Use center() or standardize(), which remember the fitted data, or compute it as a column."
            )
        for name in self.columns:
            table.require_present(name)
        return self._encode(table)

    def _encode(self, table: Table) -> Array:
        value = self._evaluate(table)
        if self.levels is None:
            return self._numbers(value, table)
        return self._recode(*self._factorize(value.data if isinstance(value, _Boxed) else value, table), table)

    @cached_property
    def _is_row_by_row(self) -> bool:
        """Whether rows get the same value on their own as among the others, unlike ``x - x.mean()``."""
        if self.expression.bare in self.columns or not self.columns:
            return True
        frame = self._table.frame[self.columns]
        codes, _ = self._table.levels(self.columns[0])
        samples = ([int(codes.argmin())], [int(codes.argmax())])
        try:
            return all(np.allclose(self._encode(Table(frame.iloc[r])), self.fitted[r]) for r in samples)
        except DataError:
            return False

    def _evaluate(self, table: Table, learn: patsy.EvalEnvironment | None = None) -> Any:
        data = {name: self._operand(table, name) for name in self.columns}
        if self.expression.bare in data:
            return data[self.expression.bare]
        if "Q" in self.expression.called:  # A quoted column named C or I must not hide the function.
            quotable = self._variables | data
            data = {name: data[name] for name in data.keys() - self.expression.called} | {"Q": quotable.__getitem__}
        try:
            with np.errstate(all="ignore"):  # Values that are not finite get their own error, with the rows.
                if learn is not None:
                    for step in range(self._factor.memorize_passes_needed(self._state, learn)):
                        self._factor.memorize_chunk(self._state, step, data)
                        self._factor.memorize_finish(self._state, step)
                value = self._factor.eval(self._state, data)
        except (patsy.PatsyError, TypeError, ValueError) as error:
            for name in self.columns:
                if np.isfinite(table.parsed(name)).any():
                    table.numbers(name)
            reason = str(error.__cause__ or error).splitlines()[0]
            raise DataError(f'Cannot evaluate "{self.code}": {reason}') from error
        if np.shape(value.data if isinstance(value, _Boxed) else value)[:1] != (len(table),):
            if self.expression.bare is not None:
                table.column(self.expression.bare)
            raise DataError(f'"{self.code}" must give a value for each row. Make it a column of the table.')
        return value

    def _operand(self, table: Table, name: str) -> pd.Series:
        column = table.column(name)
        was_numeric = self._table.is_numeric(name)
        if was_numeric and self.levels is None and not table.is_numeric(name):
            return pd.Series(table.numbers(name), index=column.index)
        compared = [other for other, _ in self.expression.compared_labels()]
        if (
            compared.count(name) == self.expression.operands.count(name) > 0 and "isin" not in self.code
        ):  # Codes compare faster than text.
            return pd.Series(pd.Categorical.from_codes(*table.levels(name)), index=column.index)
        if column.dtype.kind in "iu" and "**" in self.code and not self.expression.called & {"C", "factor"}:
            return column.astype(float)  # A power of whole numbers would overflow in silence, or refuse to be negative.
        if table.is_numeric(name) and not isinstance(column.dtype, np.dtype):
            return column.astype(column.dtype.numpy_dtype)  # patsy's transforms need NumPy's own types.
        return column

    def _numbers(self, value: Any, table: Table) -> Array:
        numbers = np.asarray(value, dtype=float).reshape(len(table), -1)
        if self.is_offset:
            numbers = np.maximum(numbers, OFFSET_FLOOR)
        if not np.isfinite(numbers).all():
            bad = ~np.isfinite(numbers).all(axis=1)
            raise DataError(
                f'"{self.code}" is not a finite number in {table.rows(bad)}.\n'
                f"Correct {quoted(self.columns)} there, or change the term."
            )
        return numbers

    def _factorize(self, value: Any, table: Table) -> tuple[Array, list[Any]]:
        same = [name for name in self.columns if value is table.column(name)]
        codes, table_levels = table.levels(same[0]) if same else factorize(value)
        if codes.min(initial=0) < 0:
            raise DataError(f'"{self.code}" has no level in {table.rows(codes < 0)}.\nChange the term to cover them.')
        return codes, table_levels

    def _recode(self, codes: Array, table_levels: list[Any], table: Table) -> Array:
        assert self.levels is not None
        if table_levels == self.levels:
            return codes
        recoded = np.array(level_positions(table_levels, self.levels), dtype=np.intp)[codes]
        if recoded.min(initial=0) < 0:
            unknown = [table_levels[i] for i in np.unique(codes[recoded < 0])]
            raise UnknownLevelError(
                f'"{self.code}" has the unknown level {quoted(unknown, 5)} in {table.rows(recoded < 0)}.\n'
                + suggestion(unknown[0], self.levels),
                recoded < 0,
            )
        return recoded

    def _warn_of_twins(self, levels: list[Any]) -> None:
        spellings = Counter(str(level).strip().casefold() for level in levels)
        if twins := [level for level in levels if spellings[str(level).strip().casefold()] > 1]:
            warn(
                f'"{self.code}" has levels that differ only in case or spaces ({quoted(twins)}), and each gets '
                "its own coefficient. If they mean the same, spell them alike.",
                DataWarning,
            )

    def _warn_of_codes(self) -> None:
        name = self.expression.bare
        if name is not None and is_code_name(name) and len(np.unique(self.fitted)) > 2:
            warn(
                f'"{name}" holds numbers, so it gets one slope. If they are codes, write C({self.code}).',
                DataWarning,
            )


def _is_numeric(value: Any) -> bool:
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    return dtype.kind in "iuf"
