"""Arguments that pick rows by a condition, such as ``handled="gear == 'gillnet'"``."""

import ast
import re
from collections.abc import Container, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted
from tagglm.core.data.table import YES_AND_NO, Table
from tagglm.core.formulas.expressions import Expression, reference
from tagglm.core.formulas.factors import Factor
from tagglm.core.formulas.r_spellings import respelled

_QUOTED_OR_OPERATOR = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|`([^`]*)`|([&|])""")
_TRUTH = YES_AND_NO | {"1": 1.0, "1.0": 1.0, "0": 0.0, "0.0": 0.0}


def _joined(parts: list[ast.expr], operator: ast.operator) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), parts)


class _ForColumns(ast.NodeTransformer):
    """Rewrites `and`, `or`, `not`, `in` and chained comparisons, which Python does not apply row by row."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        parts = [ast.Compare(self.visit(part), [ast.NotEq()], [ast.Constant(0)]) for part in node.values]
        return _joined([*parts], ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr())

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return ast.Compare(self.visit(node.operand), [ast.Eq()], [ast.Constant(0)])
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        sides = pairwise([node.left, *node.comparators])
        return _joined([self._test(op, *pair) for op, pair in zip(node.ops, sides, strict=True)], ast.BitAnd())

    def _test(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> ast.expr:
        if isinstance(operator, ast.Eq | ast.NotEq) and isinstance(right, ast.List | ast.Tuple):  # As in pandas.
            operator = ast.In() if isinstance(operator, ast.Eq) else ast.NotIn()
        if not isinstance(operator, ast.In | ast.NotIn):
            return ast.Compare(left, [operator], [right])
        if isinstance(right, ast.List | ast.Tuple | ast.Set) and right.elts:
            is_among = _joined([ast.Compare(left, [ast.Eq()], [item]) for item in right.elts], ast.BitOr())
        else:
            is_among = ast.Call(ast.Attribute(ast.Name("np"), "isin"), [left, right], [])
        return is_among if isinstance(operator, ast.In) else ast.Compare(is_among, [ast.Eq()], [ast.Constant(0)])


def parse_condition(name: str, text: str, columns: Container[Any] = ()) -> Expression:
    """Read a condition as pandas reads a query, where & and | bind less tightly than comparisons.

    >>> parse_condition("certain", "reward in (50, 100)").code
    '(reward == 50) | (reward == 100)'
    """
    if text in columns:
        return Expression(reference(text))

    def spelled(match: re.Match[str]) -> str:
        return match[1] or (f"Q({match[2]!r})" if match[3] is None else {"&": " and ", "|": " or "}[match[3]])

    try:
        tree = ast.parse(_QUOTED_OR_OPERATOR.sub(spelled, respelled(text, is_condition=True)).strip(), mode="eval")
    except SyntaxError:
        raise DataError(
            f'Cannot read {name}="{text}". Write a condition such as "gear == \'gillnet\'" or "reward >= 100", '
            "with any odd name in backquotes."
        ) from None
    return Expression(ast.unparse(_ForColumns().visit(tree)))


class Condition:
    """A condition, evaluated on the fitted rows or on new ones as 1 where it holds and 0 elsewhere."""

    def __init__(self, name: str, expression: Expression, table: Table, variables: Mapping[str, Any]) -> None:
        self._name, self._frame = name, table.frame
        self._factor = Factor(expression.code, table, variables, np.ones(len(table), dtype=bool))
        self.columns = self._factor.columns

    def holds(self, table: Table) -> Array:
        """Evaluate the condition on a table, giving 1 for each row where it holds and 0 elsewhere."""
        fitted = table.frame is self._frame
        encoded, levels = self._factor.fitted if fitted else self._factor.encode(table), self._factor.levels
        if levels is None:
            values = np.where((encoded[:, 0] == 0) | (encoded[:, 0] == 1), encoded[:, 0], np.nan)
        else:
            values = np.array([_TRUTH.get(str(level).strip().lower(), np.nan) for level in levels])[encoded]
        if np.isnan(values).any():
            raise DataError(
                f"{self._name}= must be true or false, but {quoted(self.columns)} is neither in "
                f"{table.rows(np.isnan(values))}.\nCompare the column with a value, using ==."
            )
        return values
