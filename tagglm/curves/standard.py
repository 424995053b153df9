"""The curves that have a name."""

from __future__ import annotations

from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.parameters.jet import Jet
from tagglm.core.parameters.links import LOG, Parameter
from tagglm.curves.base import Curve, SpecialCase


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
    """Return log(t), with a stand-in at t = 0 that the caller masks."""
    return np.log(time + (time == 0))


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
    """Return a curve, given its name, its class or the curve itself.

    >>> import tagglm as tg
    >>> tg.curves.get_curve("Weibull")
    Weibull()
    """
    if isinstance(curve, str):
        require_choice(curve.lower(), BY_NAME, "curve")
        curve = BY_NAME[curve.lower()]
    if isinstance(curve, type):
        curve = curve()
    if not isinstance(curve, Curve):
        raise DataError(f"curve= must be the name of a curve or a subclass of tagglm.curves.Curve, not {curve!r}.")
    if not isinstance(curve.parameters, tuple | list) or not all(isinstance(p, Parameter) for p in curve.parameters):
        raise DataError(
            f'{type(curve).__name__}.parameters must be a tuple such as (Parameter("rate", LOG),), with a comma after '
            "a single parameter."
        )
    return curve
