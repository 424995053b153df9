"""What an R user types in a formula or a condition: R's operators, respelled as Python's, and R's functions."""

import ast
import re
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError

_TOKEN = re.compile(
    r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|%in%|%%|%/%|!=|&&|\|\||[ai]s\.\w+|\w+(?:\.\d*)?|\s+|.""", re.DOTALL
)
_HAS_R = re.compile(r"[\^!`]|%in%|%%|%/%|&&|\|\||\b[ai]s\.|\bTRUE\b|\bFALSE\b")
_WORDS = {"as.factor": "factor", "TRUE": "True", "FALSE": "False", "%%": "%", "%/%": "//"}
_REFUSED = {
    "is.na": 'Make it a column, as in data.assign(unknown=data["x"].isna()).',
    "as.numeric": "Write I(1 * x) for a column of true and false, or convert the column with pandas.to_numeric.",
}
_MOST_DEGREES = 10


class _Polynomial:
    """R's `poly`: polynomials that are orthonormal over the fitted rows, and that new rows are evaluated on."""

    def memorize_chunk(self, x: Any, degree: Any = 1, raw: bool = False) -> None:
        x = np.asarray(x, dtype=float)
        if degree not in range(1, min(_MOST_DEGREES + 1, len(np.unique(x)))):
            raise ValueError(f"the degree must be from 1 to {_MOST_DEGREES}, and less than the number of values")
        # The three-term recurrence of Kennedy and Gentle, which is the one that R uses.
        self._centres: list[float] = []
        self._norms, before, column = [1.0, float(len(x))], 0 * x, np.ones(len(x))
        for _ in range(int(degree)):
            self._centres.append(float(x @ column**2 / self._norms[-1]))
            before, column = column, (x - self._centres[-1]) * column - self._norms[-1] / self._norms[-2] * before
            self._norms.append(float(column @ column))

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, degree: Any = 1, raw: bool = False) -> Array:
        x = np.asarray(x, dtype=float)
        if raw:
            return x[:, None] ** np.arange(1, degree + 1)
        columns = [0 * x, np.ones(len(x))]
        for k, centre in enumerate(self._centres):
            columns.append((x - centre) * columns[-1] - self._norms[k + 1] / self._norms[k] * columns[-2])
        return np.column_stack(columns[2:]) / np.sqrt(self._norms[2:])


def _factor(x: Any, levels: Any = None) -> Any:
    return C(x, levels=levels)


def _log(x: Any, base: Any = np.e) -> Any:
    return np.log(x) / np.log(base)


#: R's functions that a formula may use. A caller's own variable of one of these names comes first.
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in ("exp", "sqrt", "log2", "log10", "log1p")} | {
    "log": _log,
    "factor": _factor,
    "poly": patsy.stateful_transform(_Polynomial),
    "ifelse": np.where,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "c": lambda *values: list(values),
}
#: What to write in place of R's other usual functions.
ADVICE = {
    "relevel": "Write C(x, Treatment('level')) to choose the reference level.",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
    "s": "There are no penalised smooths. Write cr(x, df=3, constraints='center') for a natural spline.",
    "cut": "Write pd.cut(x, [0, 40, 60, 200]), with pandas imported as pd.",
    "interaction": "Write a:b.",
}


def _tokens(text: str) -> list[str]:
    return [token for token in _TOKEN.findall(text) if not token.isspace()]


def _operand_end(tokens: list[str], start: int, way: int) -> int:
    """Find the far end of the name, call or bracket whose near end is at `start`, going forwards or backwards."""
    place, depth = start, 0
    if way > 0 and tokens[start] not in "([" and tokens[start + 1 : start + 2] == ["("]:
        place += 1
    while 0 <= place < len(tokens):
        depth += way * ((tokens[place] in ("(", "[")) - (tokens[place] in (")", "]")))
        if depth <= 0:
            is_call = way < 0 and tokens[place] == "(" and place > 0 and tokens[place - 1].isidentifier()
            return place - is_call
        place += way
    return start


def _within_calls(tokens: list[str]) -> Iterator[bool]:
    """Tell for each token whether it is inside the brackets of a function, where operators are arithmetic."""
    brackets: list[bool] = []
    for k, token in enumerate(tokens):
        if token == "(":
            brackets.append(k > 0 and tokens[k - 1].isidentifier())
        yield any(brackets)
        if token == ")" and brackets:
            brackets.pop()


def _is_power(left: list[str], right: list[str]) -> bool:
    """Tell R's power from Python's exclusive or, which joins two comparisons or two columns of true and false."""
    return not all(
        {"<", ">", "=", "!="} & set(side) or (len(side) == 1 and side[0].isidentifier()) for side in (left, right)
    )


def respelled(text: str, is_condition: bool = False) -> str:
    """Respell R's operators in the right-hand side of a formula, or in a condition.

    >>> respelled("(gear + tagger)^2 + I(length^2) + I(gear %in% c('net', 'line'))")
    "(gear + tagger)**2 + I(length**2) + I(np.isin(gear, ['net', 'line']))"
    """
    if not _HAS_R.search(text):
        return text
    every = _TOKEN.findall(text)
    places = [k for k, token in enumerate(every) if not token.isspace()]
    tokens = [every[k] for k in places]
    for k, (token, in_call) in enumerate(zip(tokens, _within_calls(tokens), strict=True)):
        if token in _WORDS:
            every[places[k]] = _WORDS[token]
        elif token in _REFUSED:
            raise DataError(f'"{text}" has R\'s {token}(). {_REFUSED[token]}')
        elif token.startswith("`") and len(token) > 1 and not is_condition:
            every[places[k]] = f"Q({token[1:-1]!r})"
        elif token in ("&&", "||") and (in_call or is_condition):
            every[places[k]] = token[0]
        elif token == "!" and is_condition:
            every[places[k]] = " not "
        elif token == "!":
            raise DataError(f'"{text}" has R\'s "!". Compare with 0 in its place, as in I(flag == 0).')
        elif token in ("^", "%in%") and 0 < k < len(tokens) - 1:
            first, last = _operand_end(tokens, k - 1, -1), _operand_end(tokens, k + 1, 1)
            left, right = tokens[first:k], tokens[k + 1 : last + 1]
            if token == "^" and not (in_call or is_condition) and left[0] not in ("(", "."):
                power = f"{''.join(left)}^{''.join(right)}"
                raise DataError(
                    f'In a formula, "{power}" would mean only {"".join(left)}. For a power, write I({power}).'
                )
            if token == "^":
                every[places[k]] = "**" if _is_power(left, right) else "^"
            elif right[0] != "c" and not (in_call or is_condition):
                every[places[k]] = ":"  # Between terms it means nesting.
            elif tokens[last + 1 : last + 2] == [":"]:
                raise DataError(f'"{text}" has one of R\'s ranges. List its values, as in year %in% c(2001, 2002).')
            else:
                if right[:2] == ["c", "("]:
                    every[places[k + 1]], every[places[k + 2]], every[places[last]] = "", "[", "]"
                every[places[k]] = " in " if is_condition else ","
                if not is_condition:
                    every[places[first]], every[places[last]] = (
                        f"np.isin({every[places[first]]}",
                        f"{every[places[last]]})",
                    )
                    every[places[k - 1] + 1 : places[k]] = [""] * (places[k] - places[k - 1] - 1)
    return "".join(every)


def as_released(code: str) -> str:
    """Rewrite each ^ of an expression as the exclusive or that it was in a fit saved by an earlier release."""

    class Rewrite(ast.NodeTransformer):
        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            self.generic_visit(node)
            sides = [
                _tokens(f"({ast.unparse(x)})" if isinstance(x, ast.Compare) else ast.unparse(x))
                for x in (node.left, node.right)
            ]
            if not (isinstance(node.op, ast.BitXor) and _is_power(*sides)):
                return node
            return ast.Call(ast.Attribute(ast.Name("np"), "bitwise_xor"), [node.left, node.right], [])

    return ast.unparse(Rewrite().visit(ast.parse(code.strip(), mode="eval"))) if "^" in code else code
