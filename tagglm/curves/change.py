"""A hazard that changes at some time after release (Cadigan and Brattey 1999)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.parameters.links import LOG, Parameter
from tagglm.core.parameters.quantities import Reduction
from tagglm.curves.base import Curve
from tagglm.curves.standard import Exponential, get_curve

_SIDES = ("early_", "late_")
# By default this share of the fish lie beyond each end of the search for a change.
_TRIMMED = 0.05
# A fish caught at the change is early, though the time of the change has been through a logarithm and back.
_JUST_UNDER = 1 - 1e-12


def _both_sides(named: Mapping[str, Any]) -> dict[str, Any]:
    return {side + name: value for side in _SIDES for name, value in named.items()}


def _is_time(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf


class Change(Curve):
    """A curve whose parameters change at some time after release. A model's `change_at=` makes one.

    Both hazards run on the time since release, so retention is continuous, and equal early and late
    parameters give the plain curve.

    Parameters
    ----------
    at : float or "estimate"
        With "estimate" the time is the parameter `change_at`.
    curve : str or Curve
        Its parameters are named `early_rate`, `late_rate` and so on.
    between : pair of times, optional
        Where to search for the change. By default, between the 5th and 95th percentiles of the fish's times.

    Examples
    --------
    >>> import tagglm as tg
    >>> cod = tg.Retention(curve=tg.curves.Change(15), early_rate=0.00622, late_rate=0.00108, time_unit="weeks")
    >>> cod.predict([15, 104]).round(3)
    array([0.911, 0.827])
    """

    def __init__(
        self, at: float | str, curve: str | Curve | type[Curve] = "exponential", between: Sequence[float] | None = None
    ) -> None:
        self.curve = get_curve(curve)
        self.estimated = isinstance(at, str) and at == "estimate"
        if not (self.estimated or _is_time(at)):
            raise DataError(f'change_at= must be a time above zero, or "estimate", not {at!r}.')
        if len(self.curve.scaling_parameters()) != 1:
            raise DataError(
                f"change_at= needs a curve with one rate, such as the exponential, not the {self.curve.name} curve."
            )
        if between is not None and not (
            self.estimated and np.shape(between) == (2,) and all(map(_is_time, between)) and between[0] < between[1]
        ):
            raise DataError('change_between= goes with change_at="estimate", and is two rising times above zero.')
        self.at = at if self.estimated else float(at)
        self.between = None if between is None else [float(time) for time in between]
        sides = [replace(p, name=side + p.name) for side in _SIDES for p in self.curve.parameters]
        self.parameters = (*sides, Parameter("change_at", LOG)) if self.estimated else tuple(sides)

    @property
    def name(self) -> str:
        return f"{self.curve.name}, changing at {'an estimated time' if self.estimated else format(self.at, 'g')}"

    def jumps(self) -> tuple[float, ...]:
        return () if self.estimated else (float(self.at),)

    def scaling_parameters(self) -> tuple[str, ...]:
        return tuple(side + name for side in _SIDES for name in self.curve.scaling_parameters())

    def places(self, time: Array, fish: Array) -> Array:
        """Return the ends of the search for the change, and the times observed between them."""
        used = (fish > 0) & (time > 0)
        times, position = np.unique(time[used], return_inverse=True)
        if len(times) < 3:
            raise DataError(
                f"Estimating a change needs three or more different times above zero, and the fish have {len(times)}."
                "\nGive change_at= a time, or fit one stage."
            )
        cumulative_fish = np.cumsum(np.bincount(position, fish[used]))
        first, last = np.searchsorted(cumulative_fish, np.array([_TRIMMED, 1 - _TRIMMED]) * cumulative_fish[-1])
        last = np.clip(last, 1, len(times) - 2)  # Some fish must come after the change.
        low, high = self.between or times[[min(first, last - 1), last]]
        if low >= times[-1] or high <= times[0]:
            raise DataError(f"change_between= lies outside the fish's times, {times[0]:g} to {times[-1]:g}.")
        return np.array([low, *times[(low < times) & (times < high)], high])

    def _sides(self, parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [{p.name: parameters[side + p.name] for p in self.curve.parameters} for side in _SIDES]

    def cumulative_hazard(self, time: Array, **parameters: Any) -> Any:
        early, late = self._sides(parameters)
        if type(self.curve) is Exponential:  # The usual case, which a search for the change computes many times.
            at = parameters.get("change_at", self.at)
            after = (time - at) * (at < time * _JUST_UNDER)
            return early["rate"] * (time - after) + late["rate"] * after
        at, total = parameters.get("change_at", self.at) + np.zeros(np.shape(time)), self.curve.cumulative_hazard
        after = np.where(at < time * _JUST_UNDER, total(np.maximum(time, at), **late) - total(at, **late), 0.0)
        return total(np.minimum(time, at), **early) + after

    def hazard(self, time: Array, **parameters: Any) -> Any:
        early, late = (self.curve.hazard(time, **side) for side in self._sides(parameters))
        return np.where(parameters.get("change_at", self.at) < time * _JUST_UNDER, late, early)

    def starts(self, time: float, cumulative_hazard: float) -> list[dict[str, Any]]:
        return [_both_sides(start) | {"change_at": time} for start in self.curve.starts(time, cumulative_hazard)]

    def reductions(self, simpler: Curve) -> list[Reduction]:
        if not isinstance(simpler, Change):
            same = _both_sides({parameter.name: parameter.name for parameter in simpler.parameters})
            ways = self.curve.reductions(simpler)
            return [Reduction(_both_sides(way.fixed), tied=same) for way in ways if not way.renamed]
        if simpler.at != self.at and not self.estimated:
            return []
        at: dict[str, Any] = {} if simpler.at == self.at else {"change_at": simpler.at}
        ways = self.curve.reductions(simpler.curve)
        return [Reduction(_both_sides(way.fixed) | at) for way in ways if not way.renamed]

    def __repr__(self) -> str:
        between = "" if self.between is None else f", between={self.between}"
        return f"Change({self.at!r}, {self.curve!r}{between})"
