"""Retention curves: the cumulative hazard H(t) of losing one tag, so that Q(t) = exp(-H(t))."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tagglm.core.errors import DataError, require_choice
from tagglm.core.jet import Array, Jet
from tagglm.core.links import LOG, LOGIT, Parameter

__all__ = [
    "LOG",
    "LOGIT",
    "Constant",
    "Curve",
    "Exponential",
    "Kirkwood",
    "Parameter",
    "SpecialCase",
    "Weibull",
]


class SpecialCase(NamedTuple):
    """A simpler curve that this one becomes when some of its parameters take `fixed` values.

    `renamed` maps a parameter of the simpler model to the one here that then does its job.
    """

    curve: type[Curve]
    fixed: Mapping[str, float]
    renamed: Mapping[str, str] = {}


class Curve:
    """The base of retention curves. A subclass names its parameters and writes its cumulative hazard.

    Arithmetic, powers and NumPy's exp, log, expm1, log1p, sqrt, logaddexp, where, minimum and maximum are
    differentiated exactly. A curve that uses anything else is differentiated numerically.

    Attributes
    ----------
    parameters : tuple of Parameter
        The first is the one that scales the hazard, which `lack_of_fit` lets vary between bins.
    contains : tuple of SpecialCase
        The curves that `lr_test` may treat as nested in this one.

    Examples
    --------
    >>> class LogLogistic(Curve):
    ...     parameters = (Parameter("rate", LOG), Parameter("shape", LOG))
    ...
    ...     def cumulative_hazard(self, time, rate, shape):
    ...         return np.log1p(rate * time**shape)
    >>> float(np.exp(-LogLogistic().cumulative_hazard(2.0, rate=0.25, shape=2.0)))
    0.5
    """

    parameters: tuple[Parameter, ...] = ()
    contains: ClassVar[tuple[SpecialCase, ...]] = ()

    @property
    def name(self) -> str:
        """What summaries call the curve."""
        return type(self).__name__

    def cumulative_hazard(self, time: Array, *args: Any, **parameters: Any) -> Any:
        """H(t) for each row. Each parameter arrives by name, with a value for each row."""
        raise NotImplementedError(f"{type(self).__name__} must define cumulative_hazard(time, ...).")

    def hazard(self, time: Array, *args: Any, **parameters: Any) -> Any:
        """The rate of shedding, dH/dt. Unless a subclass writes it, it is a central difference."""
        step = 1e-5 * np.where(time > 0, time, 1e-4)
        before, after = np.maximum(time - step, 0), time + step
        rise = self.cumulative_hazard(after, **parameters) - self.cumulative_hazard(before, **parameters)
        return rise / (after - before)

    def starts(self, time: float, cumulative_hazard: float) -> list[dict[str, Any]]:
        """Values from which to fit, given that H is about `cumulative_hazard` at a typical `time`.

        The first set must be moderate. By default the first parameter is searched for a match, and the
        others are 1 (or 0.5, if they are probabilities).
        """
        start = {p.name: float(p.link.backward(0.0)) or 1.0 for p in self.parameters}
        if self.parameters:
            first = self.parameters[0]
            grid = np.exp(np.linspace(-25, 25, 201))
            grid = grid[grid < first.link.bounds[1]]
            values = {name: np.full(len(grid), value) for name, value in start.items()} | {first.name: grid}
            with np.errstate(all="ignore"):
                reached = self.cumulative_hazard(np.full(len(grid), time), **values)
                miss = np.abs(np.log(reached / cumulative_hazard))
            start[first.name] = float(grid[np.argmin(np.nan_to_num(miss, nan=np.inf))])
        return [start]

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Constant(Curve):
    """No shedding after the moment of tagging: retention is `initial` at every time."""

    name = "constant"

    def cumulative_hazard(self, time: Array) -> Any:
        return 0.0


class Exponential(Curve):
    """Retention exp(-rate * t): the same chance of shedding at every moment."""

    name = "exponential"
    parameters = (Parameter("rate", LOG),)
    contains = (SpecialCase(Constant, {"rate": 0.0}),)

    def cumulative_hazard(self, time: Array, rate: Any) -> Any:
        return rate * time

    def hazard(self, time: Array, rate: Any) -> Any:
        return rate

    def starts(self, time: float, cumulative_hazard: float) -> list[dict[str, Any]]:
        return [{"rate": cumulative_hazard / time}]


def _log_time(time: Array) -> Array:
    """log(t), with a stand-in at t = 0 that the caller masks."""
    return np.log(np.where(time > 0, time, 1.0))


# Weibull and Kirkwood are written in logarithms: towards their limits a factor overflows before H does.
class Weibull(Curve):
    """Retention exp(-rate * t**shape): shedding slows with time where shape < 1."""

    name = "weibull"
    parameters = (Parameter("rate", LOG), Parameter("shape", LOG))
    contains = (
        SpecialCase(Exponential, {"shape": 1.0}),
        SpecialCase(Constant, {"rate": 0.0}),
        SpecialCase(Constant, {"shape": 0.0}, {"initial": "rate"}),
    )

    def cumulative_hazard(self, time: Array, rate: Any, shape: Any) -> Any:
        return np.exp(np.log(rate) + shape * _log_time(time)) * (time > 0)

    def hazard(self, time: Array, rate: Any, shape: Any) -> Any:
        at_zero = np.where(shape == 1, rate, np.where((shape < 1) & (rate > 0), np.inf, 0.0))
        return np.where(time > 0, shape * np.exp(np.log(rate) + (shape - 1) * _log_time(time)), at_zero)

    def starts(self, time: float, cumulative_hazard: float) -> list[dict[str, Any]]:
        return [{"rate": cumulative_hazard / time**shape, "shape": shape} for shape in (1.0, 0.3)]


class Kirkwood(Curve):
    """Retention (1 + rate * t / shape)**-shape: tags whose rates vary as a gamma with mean `rate`."""

    name = "kirkwood"
    parameters = (Parameter("rate", LOG), Parameter("shape", LOG))
    contains = (
        SpecialCase(Exponential, {"shape": np.inf}),
        SpecialCase(Constant, {"rate": 0.0}),
        SpecialCase(Constant, {"shape": 0.0}, {"initial": "rate"}),
    )

    def cumulative_hazard(self, time: Array, rate: Any, shape: Any) -> Any:
        return shape * np.logaddexp(0.0, np.log(rate) - np.log(shape) + _log_time(time)) * (time > 0)

    def hazard(self, time: Array, rate: Any, shape: Any) -> Any:
        return 1 / (np.exp(-np.log(rate)) + time / shape)

    def starts(self, time: float, cumulative_hazard: float) -> list[dict[str, Any]]:
        shapes = (1.0 + cumulative_hazard, cumulative_hazard / 3)
        starts = [{"rate": shape * np.expm1(cumulative_hazard / shape) / time, "shape": shape} for shape in shapes]
        # As shape goes to 0 with shape * log(rate) fixed, the curve becomes constant. No ascent gets there
        # along so curved a ridge, so one starts at its end.
        return [*starts, {"rate": Jet(np.inf, log=Jet(cumulative_hazard * 1e10)), "shape": 1e-10}]


BY_NAME: dict[str, type[Curve]] = {curve().name: curve for curve in (Constant, Exponential, Weibull, Kirkwood)}


def get_curve(curve: str | Curve | type[Curve]) -> Curve:
    """A curve from its name, its class or itself.

    >>> get_curve("Weibull")
    Weibull()
    """
    if isinstance(curve, str):
        require_choice(curve.lower(), BY_NAME, "curve")
        curve = BY_NAME[curve.lower()]
    if isinstance(curve, type):
        curve = curve()
    if not isinstance(curve, Curve):
        raise DataError(f"curve= must be the name of a curve or a subclass of tagglm.curves.Curve, not {curve!r}.")
    return curve
