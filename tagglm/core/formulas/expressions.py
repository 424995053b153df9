"""The Python expressions inside a formula: which names they use, and whether one from a file may run."""

from __future__ import annotations

import ast
import builtins
import keyword
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from typing import Any, TypeGuard

import numpy as np
import patsy.builtins

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import MAX_COEFFICIENTS, column_named
from tagglm.core.formulas.parsing import Formulas, right_side, terms_of
from tagglm.core.formulas.r_spellings import FUNCTIONS

_PATSY_FUNCTIONS = frozenset(patsy.builtins.__all__)
_FORMULA_FUNCTIONS = _PATSY_FUNCTIONS | {"offset", *FUNCTIONS}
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


def _spline_sizes(node: ast.AST) -> list[ast.expr]:
    """The arguments of a spline that set its number of columns."""
    match node:
        case ast.Call(func=ast.Name(id="bs" | "cr" | "cc" | "poly"), args=args, keywords=keywords):
            return [*args[1:2], *args[3:4], *(item.value for item in keywords if item.arg in ("df", "degree"))]
    return []


def _is_join(node: ast.AST) -> TypeGuard[ast.BinOp]:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _joins_comparisons(node: ast.AST) -> bool:
    """Whether a comparison has the form of ``x > 1 & y < 2``, ``x > 1 & flag`` or ``flag & x > 1``."""
    if not isinstance(node, ast.Compare):
        return False
    left, right = node.left, node.comparators[0]
    if _is_join(right) and (len(node.ops) > 1 or isinstance(right.left, ast.Constant)):
        return True
    # Without brackets, a side begins or ends where the whole comparison does.
    nearest = [left.right] if _is_join(left) and left.col_offset == node.col_offset else []
    nearest += [right.left] if _is_join(right) and right.end_col_offset == node.end_col_offset else []
    return any(not isinstance(part, ast.Compare | ast.Constant) and not _is_join(part) for part in nearest)


class Expression:
    """One factor of a formula, parsed but not run."""

    def __init__(self, code: str) -> None:
        self.code = code
        try:
            self.tree = ast.parse(code.strip(), mode="eval")
        except SyntaxError:
            if code.strip() == ".":
                raise DataError(
                    'A formula cannot use "." for all columns. Name each, or use a fit\'s update().'
                ) from None
            raise DataError(
                f'Cannot read "{code}" in the formula. Join terms with +. '
                f"If it is the name of a column, write {reference(code)}."
            ) from None
        nodes = list(ast.walk(self.tree))
        if any(map(_joins_comparisons, nodes)):
            raise DataError(
                f'In "{code}", Python would apply & or | before the comparisons, unlike R. Put each comparison in '
                "brackets, as in I((length > 40) & (length < 60))."
            )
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
        for size in (size for node in nodes for size in _spline_sizes(node) if isinstance(size, ast.Constant)):
            if isinstance(size.value, int | float) and size.value > MAX_COEFFICIENTS:
                raise DataError(f'"{code}" would have over {MAX_COEFFICIENTS:,} coefficients. Give it a df such as 4.')

    def spelled_as(self, columns: Collection[Any], known: Container[str] = ()) -> Expression:
        """Respell each name, unless it is `known`, as the column that differs from it only in case or spaces."""
        spelled = {name: column_named(name, columns) for name in self.operands if name not in known and name != "np"}
        spelled = {name: column for name, column in spelled.items() if column != name and isinstance(column, str)}
        spelled = {name: column for name, column in spelled.items() if name not in _PATSY_FUNCTIONS | self.called}

        class Respell(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> Any:
                column = spelled.get(_column_of(node) or "")
                return self.generic_visit(node) if column is None else ast.parse(reference(column), mode="eval").body

        return Expression(ast.unparse(Respell().visit(ast.parse(self.code.strip(), mode="eval")))) if spelled else self

    def offset(self) -> str | None:
        """Give the code of `x` if the expression is ``offset(x)``, and otherwise None."""
        match self.tree.body:
            case ast.Call(func=ast.Name(id="offset"), args=[argument], keywords=[]):
                return ast.unparse(argument)
        return None

    def compared_with_numbers(self) -> Iterator[str]:
        """Each column in a test such as ``tag >= 900``."""
        for node in ast.walk(self.tree):
            match node:
                case ast.Compare(left=left, comparators=[right]):
                    for name, other in ((_column_of(left), right), (_column_of(right), left)):
                        if name is not None and isinstance(other, ast.Constant) and type(other.value) in (int, float):
                            yield name

    def compared_labels(self) -> Iterator[tuple[str, str]]:
        """Each (column, text) in a test such as ``gear == 'gillnet'`` or ``gear.isin(['gillnet'])``."""
        for node in ast.walk(self.tree):
            match node:
                case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(value=str(text))]):
                    if (name := _column_of(node.left)) is not None:
                        yield name, text
                case ast.Call(func=ast.Attribute(attr="isin", value=owner), args=[*before, ast.List(elts=items)]):
                    if (name := _column_of(before[0] if before else owner)) is not None:
                        labels = (item.value for item in items if isinstance(item, ast.Constant))
                        yield from ((name, text) for text in labels if isinstance(text, str))

    def unlike_r(self, kinds: Mapping[str, str]) -> Iterator[str]:
        """Describe each operation on true and false that R would do otherwise, given each column's kind of dtype."""

        def is_logical(node: ast.AST) -> bool:
            return isinstance(node, ast.Compare) or kinds.get(_column_of(node) or "") == "b"

        for node in ast.walk(self.tree):
            match node:
                case ast.BinOp(op=ast.Add(), left=left, right=right) if is_logical(left) and is_logical(right):
                    yield "+ between two conditions means or. To count them as R does, write 1 * (a) + 1 * (b)"
                case ast.UnaryOp(op=ast.Invert(), operand=x) if kinds.get(_column_of(x) or "") in ("i", "u"):
                    yield f"~ turns 0 and 1 into -1 and -2. For not, write {ast.unparse(x)} == 0"

    def exclusive_ors(self) -> Iterator[str]:
        """Each name that is one side of a ^."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
                yield from filter(None, map(_column_of, (node.left, node.right)))


def expressions_of(formulas: Formulas) -> list[Expression]:
    """Every distinct factor of the formulas."""
    rights = [right for right in formulas.values() if isinstance(right, str)]
    codes = (factor.code for right in rights for term in terms_of(right) for factor in term.factors)
    return [Expression(code) for code in dict.fromkeys(codes)]


def spelled_as(right: Any, columns: Collection[Any], known: Container[str]) -> Any:
    """Respell the names in a right-hand side as the table spells its columns.

    >>> spelled_as("tagger + np.log(fork_length)", ["Tagger", "Fork length"], ())
    "Tagger + np.log(Q('Fork length'))"
    """
    terms = terms_of(right) if isinstance(right, str) else []
    codes = {
        part.code: Expression(part.code).spelled_as(columns, known).code for term in terms for part in term.factors
    }
    if all(code == respelled for code, respelled in codes.items()):
        return right
    return right_side([patsy.Term([patsy.EvalFactor(codes[part.code]) for part in term.factors]) for term in terms])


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
    return name == "np" or name in _FORMULA_FUNCTIONS or hasattr(builtins, name)


def numpy_maths(name: str) -> Any:
    """NumPy's mathematical function or constant of that name, or None."""
    member = vars(np).get(name)
    return member if isinstance(member, np.ufunc) or name in _NUMPY_EXTRAS else None


def require_safe(expressions: Iterable[Expression], columns: Collection[Any], variables: Mapping[str, Any]) -> None:
    """Raise unless each expression is only columns, arithmetic, comparisons, patsy and NumPy's maths.

    If `columns` is a table, its text columns are kept out of arithmetic, in which text grows without limit.
    """
    scope = {"np": np, **variables}
    texts = {name for name, dtype in getattr(columns, "dtypes", {}).items() if dtype.kind == "O"}

    def is_text(node: ast.AST) -> bool:
        if isinstance(node, ast.Compare):
            return False
        if (name := _column_of(node)) is not None:
            return name in texts or isinstance(scope.get(name), str | bytes)
        is_literal = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
        return is_literal or any(map(is_text, ast.iter_child_nodes(node)))

    def has_column(node: ast.AST) -> bool:
        return any(_column_of(part) in columns for part in ast.walk(node))

    def is_sequence(node: ast.AST) -> bool:
        parts = list(ast.walk(node))
        values = [part.value for part in parts if isinstance(part, ast.Constant)]
        values += [scope.get(part.id) for part in parts if isinstance(part, ast.Name)]
        if any(isinstance(part, ast.Call) and _column_of(part.func) == "c" for part in parts):
            return True
        return not has_column(node) and (
            any(isinstance(part, ast.List | ast.Tuple) for part in parts)
            or any(isinstance(value, str | bytes | list | tuple) for value in values)
        )

    def allowed(node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return name in columns or name in scope or name in _FORMULA_FUNCTIONS - {"Q"}
            case ast.Attribute(value=ast.Name(id=module), attr=name):
                return module not in columns and scope.get(module) is np and numpy_maths(name) is not None
            case ast.Call(func=ast.Name(id="Q")):
                return _quoted_column(node) in columns
            case ast.Call(func=function, keywords=keywords):
                # A column's name will not do here: in a call it would mean Python's function of that name.
                known = isinstance(function, ast.Name) and function.id in _FORMULA_FUNCTIONS | scope.keys()
                plain = all(item.arg not in (None, "out") for item in keywords)
                plain &= all(isinstance(size, ast.Constant | ast.Name) for size in _spline_sizes(node))
                return (known or isinstance(function, ast.Attribute)) and plain and within(node)
            # Python's own integers and sequences grow without limit, so these could exhaust the machine.
            case ast.BinOp(op=ast.Pow()) if not has_column(node):
                sides = (node.left, node.right)
                return all(isinstance(side, ast.Constant) and side.value in range(1000) for side in sides)
            case ast.BinOp(op=ast.Mult()) if is_sequence(node.left) or is_sequence(node.right):
                return False
            case ast.BinOp(op=ast.Mult() | ast.Mod()) if is_text(node.left) or is_text(node.right):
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
