"""Curves that assume no shape: the hazard is a sum of basis functions, each with a rate of its own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_whole
from tagglm.core.parameters.links import LOG, Parameter
from tagglm.core.parameters.quantities import Reduction
from tagglm.curves.base import Curve
from tagglm.curves.change import Change
from tagglm.curves.standard import Constant, Exponential

_MOST_RATES = 30


def _increasing(times: Any, what: str) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not (len(values) and np.isfinite(values).all() and (np.diff(values, prepend=0) > 0).all()):
        raise DataError(f"{what} must be times above zero, in increasing order, not {times!r}.")
    return tuple(values.tolist())


class _Basis(Curve):
    """A hazard that is a sum of basis functions times rates. They add up to 1, so equal rates give the exponential."""

    def __init__(self, count: int) -> None:
        if count > _MOST_RATES:
            raise DataError(f"This curve would have {count} rates, and the limit is {_MOST_RATES}. Use fewer.")
        self.parameters = tuple(Parameter(f"rate_{k + 1}", LOG) for k in range(count))

    def basis(self, time: Array) -> Array:
        """Return the basis functions at some times, as functions by times."""
        raise NotImplementedError

    def integrals(self, time: Array) -> Array:
        """Return the integrals of the basis functions from zero to some times, as functions by times."""
        raise NotImplementedError

    def scaling_parameters(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def _sum(self, functions: Array, rates: dict[str, Any]) -> Any:
        return sum(rates[name] * values for name, values in zip(self.scaling_parameters(), functions, strict=True))

    def cumulative_hazard(self, time: Array, **rates: Any) -> Any:
        return self._sum(self.integrals(np.asarray(time, dtype=float)), rates)

    def hazard(self, time: Array, **rates: Any) -> Any:
        return self._sum(self.basis(np.asarray(time, dtype=float)), rates)

    def starts(self, time: float, cumulative_hazard: float) -> list[dict[str, Any]]:
        return [dict.fromkeys(self.scaling_parameters(), cumulative_hazard / time)]

    def reductions(self, simpler: Curve) -> list[Reduction]:
        if type(simpler) is Exponential:
            return [Reduction(tied=dict.fromkeys(self.scaling_parameters(), "rate"))]
        if type(simpler) is Constant:
            return [Reduction(dict.fromkeys(self.scaling_parameters(), 0.0))]
        return [Reduction()] if repr(simpler) == repr(self) else []


class Piecewise(_Basis):
    """A hazard in steps: `rate_1` up to the first break, `rate_2` up to the next, and so on.

    Covariates in the formula of `rate` multiply every step.

    Parameters
    ----------
    breaks : times
        Where the hazard changes, in the unit of the model's time.

    Examples
    --------
    >>> import tagglm as tg
    >>> float(tg.curves.Piecewise([1, 2]).cumulative_hazard(3.0, rate_1=0.5, rate_2=0.25, rate_3=0.125))
    0.875
    """

    def __init__(self, breaks: Sequence[float]) -> None:
        self.breaks = _increasing(breaks, "The breaks of a Piecewise curve")
        super().__init__(len(self.breaks) + 1)

    @property
    def name(self) -> str:
        return f"piecewise, with breaks at {', '.join(f'{at:g}' for at in self.breaks)}"

    def jumps(self) -> tuple[float, ...]:
        return self.breaks

    def basis(self, time: Array) -> Array:
        step = np.searchsorted(self.breaks, time)
        return np.array([step == k for k in range(len(self.parameters))], dtype=float)

    def integrals(self, time: Array) -> Array:
        steps = zip([0, *self.breaks], [*self.breaks, np.inf], strict=True)
        return np.array([np.clip(time, start, end) - start for start, end in steps])

    def reductions(self, simpler: Curve) -> list[Reduction]:
        breaks: Any = simpler.breaks if isinstance(simpler, Piecewise) else None
        if isinstance(simpler, Change) and type(simpler.curve) is Exponential:
            breaks = [simpler.at]
        if breaks is None or not set(breaks) <= set(self.breaks):
            return super().reductions(simpler)
        tied_to = np.array(simpler.scaling_parameters())[np.searchsorted(breaks, [0, *self.breaks], "right")]
        return [Reduction(tied=dict(zip(self.scaling_parameters(), tied_to.tolist(), strict=True)))]

    def __repr__(self) -> str:
        return f"Piecewise({list(self.breaks)})"


class Spline(_Basis):
    """A smooth hazard that cannot be negative, so that retention never rises.

    The hazard is a quadratic B-spline (a line, if `df` is 2) with coefficients `rate_1` to `rate_<df>`. The
    first is the hazard at time zero and the last is that at the longest time, beyond which it stays level.
    Covariates in the formula of `rate` multiply the whole curve.

    Parameters
    ----------
    df : int
        The number of coefficients, 2 or more.
    knots : times, optional
        The df - 3 inner knots, then the longest time. By default they are quantiles of the fitted fish's times.

    Examples
    --------
    >>> import tagglm as tg
    >>> float(tg.curves.Spline(2, knots=[4]).hazard(1.0, rate_1=0.5, rate_2=0.1).round(6))
    0.4
    """

    def __init__(self, df: int = 4, knots: Sequence[float] | None = None) -> None:
        super().__init__(require_whole(df, "The df of a Spline", 2))
        self.df, self._degree = int(df), min(2, int(df) - 1)
        self.knots = None if knots is None else _increasing(knots, "The knots of a Spline")
        if self.knots is not None and len(self.knots) != self.df - self._degree:
            raise DataError(f"A Spline with df={df} needs {df - self._degree} knots, the last at the longest time.")

    @property
    def name(self) -> str:
        return f"spline, with {self.df} df"

    def for_times(self, time: Array, fish: Array) -> Curve:
        if self.knots is not None:
            return self
        times, position = np.unique(time[(fish > 0) & (time > 0)], return_inverse=True)
        if len(times) < self.df:
            raise DataError(
                f"A Spline with df={self.df} needs as many different times above zero, and the fish have "
                f"{len(times)}.\nLower df, or use another curve."
            )
        shares = np.linspace(0, 1, self.df - self._degree + 1)[1:]
        cumulative_fish = np.cumsum(np.bincount(position, fish[(fish > 0) & (time > 0)]))
        knots = np.append(times[np.searchsorted(cumulative_fish, shares[:-1] * cumulative_fish[-1])], times[-1])
        # Where many fish share a time their quantiles coincide, and those of the distinct times do not.
        return Spline(self.df, (knots if (np.diff(knots) > 0).all() else np.quantile(times, shares)).tolist())

    @cached_property
    def _splines(self) -> tuple[BSpline, BSpline, float]:
        if self.knots is None:
            raise DataError("This Spline has no knots until a model is built with it. Give knots=.")
        knots = np.pad([0.0, *self.knots], self._degree, "edge")
        spline = BSpline(knots, np.eye(self.df), self._degree)
        return spline, spline.antiderivative(), self.knots[-1]

    def basis(self, time: Array) -> Array:
        spline, _, end = self._splines
        return np.maximum(spline(np.minimum(time, end)).T, 0.0)

    def integrals(self, time: Array) -> Array:
        _, integral, end = self._splines
        result = np.ascontiguousarray(np.maximum(integral(np.minimum(time, end)).T, 0.0))
        result[-1] += np.maximum(time - end, 0.0)
        return result

    def __repr__(self) -> str:
        return f"Spline({self.df})" if self.knots is None else f"Spline({self.df}, knots={list(self.knots)})"
