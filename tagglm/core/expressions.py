"""The Python expressions inside a formula: which names they use, and whether one from a file may run."""

from __future__ import annotations

import ast
import builtins
import keyword
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import patsy.builtins

from tagglm.core.errors import DataError
from tagglm.core.formulas import Formulas, right_side, terms_of

_PATSY_FUNCTIONS = frozenset(patsy.builtins.__all__)
_NUMPY_EXTRAS = {"where", "clip", "round", "isin", "digitize", "pi", "e", "inf"}
_ALLOWED_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.Load, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.unaryop, ast.cmpop),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr, ast.BitXor),
)


class FromFile(str):
    """A formula or condition that the user did not type, and that must pass `require_safe` before it runs."""


def reference(column: str) -> str:
    """How a formula refers to a column. A name that is not a plain identifier is quoted, never evaluated.

    >>> reference("length"), reference("length (cm)")
    ('length', "Q('length (cm)')")
    """
    plain = column.isidentifier() and column.isascii() and not keyword.iskeyword(column)
    return column if plain and column not in _PATSY_FUNCTIONS else f"Q({column!r})"


def _quoted_column(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None


def _column_of(node: ast.AST) -> str | None:
    return node.id if isinstance(node, ast.Name) else _quoted_column(node)


class Expression:
    """One factor of a formula, parsed but not run."""

    def __init__(self, code: str) -> None:
        self.code = code
        try:
            self.tree = ast.parse(code.strip(), mode="eval")
        except SyntaxError:
            raise DataError(
                f'Cannot read "{code}" in the formula. Join terms with +. '
                f"If it is the name of a column, write {reference(code)}."
            ) from None
        nodes = list(ast.walk(self.tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        options = {id(node.value) for node in nodes if isinstance(node, ast.keyword)}
        named = [(id(node), name) for node in nodes if (name := _column_of(node)) is not None]
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        #: Every free name; those that could be columns; and those that could be a vector with a value a row.
        self.names = [name for _, name in named if name not in bound]
        self.operands = [name for key, name in named if key not in called and name not in bound]
        self.vectors = [name for key, name in named if key not in called | options]
        self.called = {name for key, name in named if key in called}
        #: The column's name, if the expression is nothing more.
        self.bare = _column_of(self.tree.body)

    def compared_labels(self) -> Iterator[tuple[str, str]]:
        """Each (column, text) in a test such as ``gear == 'gillnet'``."""
        for node in ast.walk(self.tree):
            match node:
                case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(value=str(text))]):
                    if (name := _column_of(node.left)) is not None:
                        yield name, text


def expressions_of(formulas: Formulas) -> list[Expression]:
    """Every distinct factor of the formulas."""
    rights = [right for right in formulas.values() if isinstance(right, str)]
    codes = (factor.code for right in rights for term in terms_of(right) for factor in term.factors)
    return [Expression(code) for code in dict.fromkeys(codes)]


def renamed(right: str, column: str, name: str) -> str:
    """A right-hand side in which each factor of this column alone is a plain factor of another.

    >>> renamed("length + C(gear, Sum):tag", "gear", "kind")
    'length + C(kind):tag'
    """

    def factor(part: patsy.EvalFactor) -> patsy.EvalFactor:
        return patsy.EvalFactor(f"C({name})") if column in Expression(part.code).operands else part

    return right_side([patsy.Term(map(factor, term.factors)) for term in terms_of(right)])


def is_predefined(name: str) -> bool:
    """Whether a formula can use the name without the caller defining it."""
    return name == "np" or name in _PATSY_FUNCTIONS or hasattr(builtins, name)


def numpy_maths(name: str) -> Any:
    """NumPy's mathematical function or constant of that name, or None."""
    found = vars(np).get(name)
    return found if isinstance(found, np.ufunc) or name in _NUMPY_EXTRAS else None


def require_safe(expressions: Iterable[Expression], columns: Collection[Any], variables: Mapping[str, Any]) -> None:
    """Raise unless each expression is only columns, arithmetic, comparisons, patsy and NumPy's maths."""
    scope = {"np": np, **variables}

    def has_column(node: ast.AST) -> bool:
        return any(_column_of(part) in columns for part in ast.walk(node))

    def is_sequence(node: ast.AST) -> bool:
        parts = list(ast.walk(node))
        values = [part.value for part in parts if isinstance(part, ast.Constant)]
        values += [scope.get(part.id) for part in parts if isinstance(part, ast.Name)]
        return not has_column(node) and (
            any(isinstance(part, ast.List | ast.Tuple) for part in parts)
            or any(isinstance(value, str | bytes | list | tuple) for value in values)
        )

    def allowed(node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return name in columns or name in scope or name in _PATSY_FUNCTIONS - {"Q"}
            case ast.Attribute(value=ast.Name(id=module), attr=name):
                return module not in columns and scope.get(module) is np and numpy_maths(name) is not None
            case ast.Call(func=ast.Name(id="Q")):
                return _quoted_column(node) in columns
            case ast.Call(func=function, keywords=keywords):
                # A column's name will not do here: in a call it would mean Python's function of that name.
                known = isinstance(function, ast.Name) and function.id in _PATSY_FUNCTIONS | scope.keys()
                plain = all(item.arg not in (None, "out") for item in keywords)
                return (known or isinstance(function, ast.Attribute)) and plain and within(node)
            # Python's own integers and sequences grow without limit, so these could exhaust the machine.
            case ast.BinOp(op=ast.Pow()) if not has_column(node):
                sides = (node.left, node.right)
                return all(isinstance(side, ast.Constant) and side.value in range(1000) for side in sides)
            case ast.BinOp(op=ast.Mult()) if is_sequence(node.left) or is_sequence(node.right):
                return False
        return isinstance(node, _ALLOWED_SYNTAX) and within(node)

    def within(node: ast.AST) -> bool:
        return all(allowed(child) for child in ast.iter_child_nodes(node))

    for expression in expressions:
        if not allowed(expression.tree):
            raise DataError(
                f'A formula kept in a file cannot contain "{expression.code}". It may use only columns, '
                "arithmetic, comparisons, patsy's functions and NumPy's maths.\n"
                "Compute that term as a column of the table, and fit the model with the column."
            )
