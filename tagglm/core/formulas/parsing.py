"""From what the user wrote to a right-hand side, or a fixed value, for each parameter."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import patsy

from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.formulas.r_spellings import respelled
from tagglm.core.parameters.links import Parameter

FormulaLike: TypeAlias = str | Sequence[str] | Mapping[str, Any] | None
Formulas: TypeAlias = dict[str, str | float]

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|.""", re.DOTALL)
_STATEMENT = re.compile(r"\s*([^\W\d]\w*)\s*([~=])(.*)", re.DOTALL)
NOT_THE_RESPONSE = "Unlike in R, the left side is not the response, which an argument such as tags= or counts= names."
_MINUS_OFFSET = re.compile(r"-\s*offset\(")


def _statements(text: str) -> list[str]:
    """Split at each `;` or new line that is outside quotes and brackets and does not follow an operator."""
    pieces, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        continued = depth > 0 or pieces[-1].rstrip().endswith(tuple("+-*:/~"))
        if (token == ";" and depth <= 0) or (token == "\n" and not continued):
            pieces.append("")
        else:
            pieces[-1] += " " if token == "\n" else token
    return [piece.strip() for piece in pieces if piece.strip() not in ("", "1")]


def _parse_statement(statement: str) -> tuple[str, str | float]:
    match = _STATEMENT.fullmatch(statement)
    if match is None or not match[3].strip():
        raise DataError(
            f'Cannot read the formula "{statement}". '
            'Write a parameter and its terms, as in "rate ~ tagger + length", or fix one, as in "initial = 1". '
            f"{NOT_THE_RESPONSE}"
        )
    name, operator, right = match[1], match[2], match[3].strip()
    if operator == "~":
        return name, respelled(right)
    try:
        return name, float(right)
    except ValueError:
        raise DataError(
            f'"{statement}" fixes {name}, so it needs a number. If "{right}" is made of columns, write '
            f'"{name} ~ {right}". One parameter cannot be set equal to another: estimate both and compare them with '
            "t_test, or fix both at one value."
        ) from None


def parse(formula: FormulaLike) -> Formulas:
    """Read a formula given as text, a list or a dict.

    >>> parse("rate ~ tagger + length; initial = 1")
    {'rate': 'tagger + length', 'initial': 1.0}
    """
    entries: list[tuple[str, str | float]] = []
    if isinstance(formula, Mapping):
        for name, right in formula.items():
            if isinstance(right, Real):
                entries.append((name, float(right)))
            else:
                text = re.sub(rf"^\s*({re.escape(name)})?\s*~", "", right)
                entries.append(_parse_statement(f"{name} ~ {text}"))
    else:
        for text in [formula] if isinstance(formula, str) else formula or []:
            entries.extend(_parse_statement(statement) for statement in _statements(text))
    formulas: Formulas = {}
    for name, right in entries:
        if name in formulas:
            raise DataError(f'"{name}" has two formulas. Join their terms with + in one.')
        formulas[name] = right
    return formulas


def complete(formulas: Formulas, parameters: Sequence[Parameter]) -> Formulas:
    """An entry for every parameter, in the model's order, with names and fixed values checked."""
    for name in formulas:
        require_choice(name, [parameter.name for parameter in parameters], "parameter")
    result: Formulas = {}
    for parameter in parameters:
        right = formulas.get(parameter.name, "1" if parameter.default is None else parameter.default)
        if parameter.scales and isinstance(right, str) and not any(term.factors for term in terms_of(right)):
            right = 1.0
        low, high = parameter.link.bounds
        if not isinstance(right, str) and not (np.isfinite(right) and low <= right <= high):
            raise DataError(
                f'"{parameter.name}" cannot be fixed at {right:g}. '
                f"Give a finite value on the natural scale, from {low:g} to {high:g}."
            )
        result[parameter.name] = right
    return result


def describe(formulas: Formulas) -> str:
    """The formulas as one line that `parse` reads back."""
    return "; ".join(
        f"{name} ~ {right}" if isinstance(right, str) else f"{name} = {right:.15g}" for name, right in formulas.items()
    )


def terms_of(right: str) -> list[patsy.Term]:
    """The patsy terms of a right-hand side."""
    return list(_parsed_terms(right))


@lru_cache(maxsize=256)
def _parsed_terms(right: str) -> tuple[patsy.Term, ...]:
    try:
        description = patsy.ModelDesc.from_formula(right)
    except patsy.PatsyError as error:
        raise DataError(f"Cannot read the formula: {error}") from None
    if description.lhs_termlist or not description.rhs_termlist:
        raise DataError(
            f'"{right}" must have at least one term and no further "~". Separate formulas with ";", '
            'and fix a parameter with "=", as in "rate = 0".'
        )
    kept = " ".join(term.name() for term in description.rhs_termlist)
    removed = len(_MINUS_OFFSET.findall(right)) - len(_MINUS_OFFSET.findall(kept))
    if removed and right.count("offset(") < kept.count("offset(") + 2 * removed:
        raise DataError(f'In "{right}", the minus sign removes the offset. To subtract x, write "+ offset(-x)".')
    return tuple(description.rhs_termlist)


def right_side(terms: Sequence[patsy.Term]) -> str:
    """The right-hand side that has these terms; an intercept if there are none."""
    names = [term.name() for term in terms if term.factors]
    return " + ".join(names if patsy.INTERCEPT in terms else ["0", *names]) if names else "1"
