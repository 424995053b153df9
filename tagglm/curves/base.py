"""The base class of retention curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.parameters.links import Parameter
from tagglm.core.parameters.quantities import Reduction


class SpecialCase(NamedTuple):
    """A simpler curve that this one becomes when some of its parameters take `fixed` values.

    `renamed` maps a parameter of the simpler model to the one here that then does its job.
    """

    curve: type[Curve]
    fixed: Mapping[str, float]
    renamed: Mapping[str, str] = {}


class Curve:
    """The base of retention curves. A subclass names its parameters and writes its cumulative hazard.

    Arithmetic, powers and NumPy's exp, log, expm1, log1p, sqrt, logaddexp, arcsinh, where, minimum and maximum are
    differentiated exactly. A curve that uses anything else is differentiated numerically.

    Attributes
    ----------
    name : str
        What summaries call the curve. By default it is the name of the class.
    parameters : tuple of Parameter
        The first is the one that scales the hazard, which `lack_of_fit` lets vary between bins.
    contains : tuple of SpecialCase
        The curves that `lr_test` may treat as nested in this one.

    Examples
    --------
    >>> import numpy as np
    >>> import tagglm as tg
    >>> from tagglm.curves import LOG
    >>> class LogLogistic(tg.curves.Curve):
    ...     parameters = (tg.Parameter("rate", tg.LOG), tg.Parameter("shape", tg.LOG))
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
        """The name of the curve in summaries."""
        return type(self).__name__

    def jumps(self) -> tuple[float, ...]:
        """Return the set times at which the hazard jumps."""
        return ()

    def scaling_parameters(self) -> tuple[str, ...]:
        """Name the parameters that together scale the hazard. If there are several, a model's `rate` multiplies all."""
        return tuple(parameter.name for parameter in self.parameters[:1])

    def for_times(self, time: Array, fish: Array) -> Curve:
        """Return the curve with whatever depends on the times of the fitted fish, such as knots, filled in."""
        return self

    def reductions(self, simpler: Curve) -> list[Reduction]:
        """List the ways in which fixing or tying parameters turns this curve into a `simpler` one."""
        if type(simpler) is type(self) and repr(vars(simpler)) == repr(vars(self)):
            return [Reduction()]
        return [Reduction(case.fixed, case.renamed) for case in self.contains if type(simpler) is case.curve]

    def cumulative_hazard(self, time: Array, *args: Any, **parameters: Any) -> Any:
        """Return H(t) for each row. Each parameter arrives by name, with a value for each row."""
        raise NotImplementedError(f"{type(self).__name__} must define cumulative_hazard(time, ...).")

    def hazard(self, time: Array, *args: Any, **parameters: Any) -> Any:
        """Return the rate of shedding, dH/dt. Unless a subclass writes it, it is a central difference."""
        step = 1e-5 * np.where(time > 0, time, 1e-4)
        before, after = np.maximum(time - step, 0), time + step
        rise = self.cumulative_hazard(after, **parameters) - self.cumulative_hazard(before, **parameters)
        return rise / (after - before)

    def starts(self, time: float, cumulative_hazard: float) -> list[dict[str, Any]]:
        """List values from which to fit, given that H is about `cumulative_hazard` at a typical `time`.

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
