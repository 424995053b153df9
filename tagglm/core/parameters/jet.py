"""Second-order dual numbers over the few linear predictors of a row.

A model or a curve is written as plain NumPy arithmetic. Given jets in place of arrays, the same code
yields exact first and second derivatives, so that no model derives a Hessian by hand.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from tagglm.core.data.arrays import Array

First: TypeAlias = dict[int, Any]
Second: TypeAlias = dict[tuple[int, int], Any]

# exp() stops growing here, so that the square of any derivative is still a finite float.
LARGEST_EXPONENT = 300.0
# Added before a logarithm of something that may be exactly zero. Its inverse square is still finite.
TINY = 1e-150
# The log-weight of an outcome that cannot occur: finite, so that no count of it is NaN, yet its exp() is zero.
NEVER = -2000.0
#: Whether second derivatives are wanted. They are most of the work, and a sampler has no use for them.
NEED_HESSIAN = ContextVar("need_hessian", default=True)


@contextmanager
def first_order() -> Iterator[None]:
    """Make jets carry only first derivatives within a `with` block."""
    token = NEED_HESSIAN.set(False)
    try:
        yield
    finally:
        NEED_HESSIAN.reset(token)


class Jet(NDArrayOperatorsMixin):
    """A value for each row, with its derivatives in that row's linear predictors.

    `first` maps a predictor's number to a derivative and `second` maps a pair (i <= j); what is absent
    is zero. `log`, where a link knows it, is the exact logarithm: it keeps its precision where the value
    has rounded to 0 or 1, which is where estimates on a boundary lie.
    """

    __slots__ = ("first", "log", "second", "value")

    def __init__(
        self, value: Any, first: First | None = None, second: Second | None = None, log: Jet | None = None
    ) -> None:
        self.value = value
        self.first = first or {}
        self.second = second or {}
        self.log = log

    def chain(self, value: Any, slopes: Callable[[], tuple[Any, Any]]) -> Jet:
        """Apply a function, given its value and a way to get its first two derivatives."""
        if not self.first:
            return Jet(value)
        slope, second_derivative = slopes()
        second = {pair: slope * entry for pair, entry in self.second.items()}
        for i, left in self.first.items() if NEED_HESSIAN.get() else ():
            curvature = _times(second_derivative, left)
            for j, right in self.first.items():
                if i <= j:
                    add_to(second, (i, j), _times(curvature, right))
        return Jet(value, {i: _times(slope, entry) for i, entry in self.first.items()}, second)

    def mapped(self, function: Callable[[Any], Any]) -> Jet:
        """Apply a linear function, such as a sum over rows."""
        first = {i: function(entry) for i, entry in self.first.items()}
        return Jet(function(self.value), first, {pair: function(entry) for pair, entry in self.second.items()})

    # The commonest operators skip NumPy's dispatch, which costs as much as the arithmetic of a small table.
    def __add__(self, other: Any) -> Any:
        return _add(self, as_jet(other))

    def __sub__(self, other: Any) -> Any:
        return _subtract(self, as_jet(other))

    def __mul__(self, other: Any) -> Any:
        return _multiply(self, as_jet(other))

    def __array__(self, *args: Any, **kwargs: Any) -> Array:
        raise TypeError("A Jet is not a plain array.")

    def __bool__(self) -> bool:
        raise TypeError("A Jet has no truth value.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        # `x += y` passes out=x. Returning a new jet rebinds the name, and leaves shared arrays alone.
        in_place = kwargs.keys() == {"out"} and kwargs["out"][0] is inputs[0]
        if method != "__call__" or (kwargs and not in_place):
            return NotImplemented
        jets = [as_jet(item) for item in inputs]
        if ufunc in _COMPARISONS:
            return ufunc(*(jet.value for jet in jets))
        return _RULES[ufunc](*jets) if ufunc in _RULES else NotImplemented

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where and len(args) == 3:
            return _where(args[0], as_jet(args[1]), as_jet(args[2]))
        return NotImplemented


def as_jet(item: Any) -> Jet:
    """Return a jet unchanged, and turn anything else into a constant jet."""
    return item if isinstance(item, Jet) else Jet(item)


def add_to(entries: dict[Any, Any], key: Any, term: Any) -> None:
    """Add a term to a sparse set of derivatives."""
    entries[key] = entries[key] + term if key in entries else term


def _times(left: Any, right: Any) -> Any:
    return left if isinstance(right, float) and right == 1.0 else left * right


def _add(a: Jet, b: Jet) -> Jet:
    first, second = dict(a.first), dict(a.second)
    for i, entry in b.first.items():
        add_to(first, i, entry)
    for pair, entry in b.second.items():
        add_to(second, pair, entry)
    return Jet(a.value + b.value, first, second)


def _subtract(a: Jet, b: Jet) -> Jet:
    first, second = dict(a.first), dict(a.second)
    for i, entry in b.first.items():
        first[i] = first[i] - entry if i in first else -entry
    for pair, entry in b.second.items():
        second[pair] = second[pair] - entry if pair in second else -entry
    return Jet(a.value - b.value, first, second)


def _multiply(a: Jet, b: Jet) -> Jet:
    first: First = {}
    second: Second = {}
    for this, other in ((a, b), (b, a)):
        for i, entry in this.first.items():
            add_to(first, i, _times(other.value, entry))
        for pair, entry in this.second.items():
            add_to(second, pair, other.value * entry)
    for i, left in a.first.items() if NEED_HESSIAN.get() else ():
        for j, right in b.first.items():
            add_to(second, (min(i, j), max(i, j)), _times(left * right, 2.0 if i == j else 1.0))
    return Jet(a.value * b.value, first, second)


def _reciprocal(a: Jet) -> Jet:
    inverse = np.divide(1.0, a.value)
    return a.chain(inverse, lambda: (-inverse * inverse, 2 * inverse**3))


def _exp(a: Jet) -> Jet:
    value = np.exp(np.minimum(a.value, LARGEST_EXPONENT))
    return a.chain(value, lambda: (value, value))


def _expm1(a: Jet) -> Jet:
    capped = np.minimum(a.value, LARGEST_EXPONENT)
    return a.chain(np.expm1(capped), lambda: (np.exp(capped),) * 2)


def _log(a: Jet) -> Jet:
    if a.log is not None:
        return a.log
    return a.chain(np.log(a.value), lambda: (1 / a.value, -1 / a.value**2))


def _log1p(a: Jet) -> Jet:
    return a.chain(np.log1p(a.value), lambda: (1 / (1 + a.value), -1 / (1 + a.value) ** 2))


def _power(base: Jet, exponent: Jet) -> Jet:
    if not exponent.first and np.all(base.value != 0):
        x, n = base.value, np.asarray(exponent.value, dtype=float)
        return base.chain(x**n, lambda: (n * x ** (n - 1), n * (n - 1) * x ** (n - 2)))
    # A base of zero, such as no time at liberty, gives zero and contributes to no derivative.
    zero = np.equal(base.value, 0)
    if not zero.any():
        return _exp(_multiply(exponent, _log(base)))
    return _where(zero, Jet(np.power(0.0, exponent.value)), _power(_where(zero, Jet(1.0), base), exponent))


def _where(condition: Any, a: Jet, b: Jet) -> Jet:
    def pick(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
        return {key: np.where(condition, left.get(key, 0.0), right.get(key, 0.0)) for key in left | right}

    return Jet(np.where(condition, a.value, b.value), pick(a.first, b.first), pick(a.second, b.second))


def log_odds_from_log(log_p: Array) -> Array:
    """Convert log-probabilities to log-odds, keeping their digits where the probability is near 1."""
    with np.errstate(divide="ignore"):
        return log_p - np.log(-np.expm1(log_p))


def expit(a: Jet) -> Jet:
    """The logistic function, carrying its exact logarithm."""
    capped = np.maximum(a.value, -LARGEST_EXPONENT)
    odds = np.exp(-capped)  # One exponential gives p, 1 - p and log p, each precise in both tails.
    p = 1 / (1 + odds)
    q, log_p = odds * p, (a.value - capped) - np.log1p(odds)
    variance = p * q if a.first else 0.0
    result = a.chain(p, lambda: (variance, variance * (q - p)))
    result.log = a.chain(log_p, lambda: (q, -variance))
    return result


def _logaddexp(a: Jet, b: Jet) -> Jet:
    # Building on the larger term keeps the smaller one's digits.
    a_larger = np.greater_equal(a.value, b.value)
    top, gap = _where(a_larger, a, b), _where(a_larger, b, a)
    return _add(top, _log1p(_exp(_subtract(gap, top))))


def log_expm1(a: Jet) -> Jet:
    """log(exp(a) - 1) for a >= 0, with no overflow, and finite at zero."""
    share = TINY - np.expm1(-a.value)

    def slopes() -> tuple[Any, Any]:
        slope = 1 / share
        return slope, slope - slope * slope if NEED_HESSIAN.get() else 0.0

    return a.chain(a.value + np.log(share), slopes)


def log1m_exp(a: Jet) -> Jet:
    """log(1 - exp(-a)) for a >= 0, finite at zero."""
    share = TINY - np.expm1(-a.value)

    def slopes() -> tuple[Any, Any]:
        slope = np.exp(-a.value) / share
        return slope, -slope - slope * slope

    return a.chain(np.log(share), slopes)


def mean_survival(a: Jet) -> Jet:
    """(1 - exp(-a)) / a: the mean share that is left during an interval whose whole hazard is a. It is 1 at zero."""
    x = np.maximum(a.value, -LARGEST_EXPONENT)
    small = np.abs(x) < 0.01  # The closed forms of the derivatives lose their digits here, and a series takes over.
    safe = np.where(small, 1.0, x)
    value = np.where(x == 0, 1.0, -np.expm1(-x) / np.where(x == 0, 1.0, x))

    def slopes() -> tuple[Any, Any]:
        left = np.exp(-x)
        slope = np.where(small, -1 / 2 + x * (1 / 3 - x * (1 / 8 - x * (1 / 30 - x / 144))), (left - value) / safe)
        return slope, np.where(small, 1 / 3 - x * (1 / 4 - x * (1 / 10 - x / 36)), -(left + 2 * slope) / safe)

    return a.chain(value, slopes)


def _arcsinh(a: Jet) -> Jet:
    slope = 1 / np.hypot(1.0, a.value)
    return a.chain(np.arcsinh(a.value), lambda: (slope, -(a.value * slope) * slope * slope))


_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_RULES: dict[Any, Callable[..., Jet]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.negative: lambda a: a.mapped(operator.neg),
    np.positive: lambda a: a,
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, _reciprocal(b)),
    np.reciprocal: _reciprocal,
    np.power: _power,
    np.square: lambda a: _multiply(a, a),
    np.sqrt: lambda a: _power(a, Jet(0.5)),
    np.exp: _exp,
    np.expm1: _expm1,
    np.log: _log,
    np.log1p: _log1p,
    np.arcsinh: _arcsinh,
    np.logaddexp: _logaddexp,
    np.maximum: lambda a, b: _where(a.value >= b.value, a, b),
    np.minimum: lambda a, b: _where(a.value <= b.value, a, b),
    special.expit: expit,
}


def differentiate(function: Callable[..., Any], arguments: Mapping[str, Jet], shape: tuple[int, ...]) -> Jet:
    """Call `function(**arguments)` on jets, or by central differences if it needs plain arrays."""
    try:
        return as_jet(function(**arguments))
    except (TypeError, AttributeError):
        pass  # A fault in the function itself is raised again below, with plain arrays in its traceback.

    step = 2e-4

    def at(moves: Mapping[int, int]) -> Array:
        plain = {}
        for name, jet in arguments.items():
            value = jet.value + np.zeros(shape)
            for i in jet.first.keys() & moves.keys():
                value = value + moves[i] * step * jet.first[i]
            for (i, j), second_derivative in jet.second.items():
                value = value + moves.get(i, 0) * moves.get(j, 0) * step**2 * second_derivative / (1 + (i == j))
            plain[name] = value
        return np.asarray(function(**plain), dtype=float)

    result = Jet(at({}))
    for i in sorted({i for jet in arguments.values() for i in jet.first}):
        up, down = at({i: 1}), at({i: -1})
        result.first[i] = (up - down) / (2 * step)
        result.second[i, i] = (up - 2 * result.value + down) / step**2
    for i, j in combinations(result.first, 2):
        corners = sum(a * b * at({i: a, j: b}) for a in (1, -1) for b in (1, -1))
        result.second[i, j] = corners / (2 * step) ** 2
    return result
