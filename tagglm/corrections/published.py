"""Retention from published values, usable wherever a fit is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted, require_choice, within
from tagglm.core.data.table import Table, as_frame, level_positions
from tagglm.core.data.time_units import DAYS_IN, time_unit_of
from tagglm.core.formulas import parsing
from tagglm.core.parameters.jet import as_jet
from tagglm.core.parameters.links import LOGIT, Parameter
from tagglm.core.parameters.quantities import Quantity
from tagglm.core.parameters.values import ParameterValue, Values
from tagglm.corrections.lookup import CorrectionRows, SheddingCorrection, exact_weights
from tagglm.corrections.shedding import Shedding
from tagglm.curves import get_curve
from tagglm.curves.checks import check_curve

_AT_LIBERTY = ("ocean", "sea", "wild")


class Retention:
    """A retention curve with known parameters.

    Parameters
    ----------
    initial : float
        The chance that a tag survives the moment of tagging.
    rate : float, optional
        The curve's hazard, in `time_unit`. Without it the curve is constant.
    curve : str, Curve or dict, optional
        Exponential by default. For stages, a dict has the curve of each, with the time at liberty first. If that
        stage is called "ocean", "sea" or "wild", one curve may serve for all.
    time_unit : {"years", "months", "weeks", "days"}
    **parameters
        The curve's other parameters, such as `shape`. With stages each begins with its stage, as in `ocean_rate`.

    Examples
    --------
    >>> import tagglm as tg
    >>> published = tg.Retention(initial=0.98, rate=0.108)
    >>> published.predict([0, 1, 5]).round(3)
    array([0.98 , 0.88 , 0.571])
    >>> published.predict({"days": [365.25]}, which="weight").round(4)
    array([1.0147])
    >>> tg.Retention(ocean_rate=0.1, farm_rate=0.5).predict({"ocean_years": [2], "farm_years": [0.4]}).round(4)
    array([0.6703])
    """

    def __init__(
        self,
        initial: float = 1.0,
        rate: float | None = None,
        *,
        curve: Any = None,
        time_unit: str = "years",
        **parameters: float,
    ) -> None:
        given = {"initial": initial} | ({} if rate is None else {"rate": rate}) | parameters
        if curve is None and any(name.endswith("shape") for name in given):
            raise DataError('Two curves have a shape. Say which: curve="weibull" or curve="kirkwood".')
        stages = [name.removesuffix("_rate") for name in given if name.endswith("_rate")]
        if stages and isinstance(curve, str | None):
            if set(stages) == {"early", "late"}:
                raise DataError("For a rate that changes, give its time, as in curve=tg.curves.Change(15).")
            stages.sort(key=lambda stage: stage not in _AT_LIBERTY)
            if stages[0] not in _AT_LIBERTY and len(stages) > 1:
                each = ", ".join(f'"{stage}": "{curve or "exponential"}"' for stage in stages)
                raise DataError(f"Give the stages in order, with the time at liberty first, as in curve={{{each}}}.")
            curve = dict.fromkeys(stages, curve or "exponential")
        self.curve: Any = (
            {stage: get_curve(each) for stage, each in curve.items()}
            if isinstance(curve, Mapping)
            else get_curve(curve or ("exponential" if len(given) > 1 else "constant"))
        )
        self.time_unit, self._shedding = time_unit_of(None, time_unit), Shedding(self.curve)
        self._parameters = (Parameter("initial", LOGIT), *self._shedding.parameters)
        #: The column of times for each stage, which a table of fish has unless ``time=`` names others.
        self.clocks = {
            stage.prefixed("time"): stage.prefixed(str(self.time_unit)) if stage.name else "time"
            for stage in self._shedding.stages
            if self._shedding.parameters
        }
        for stage in self._shedding.stages:
            check_curve(stage.curve, np.array([0.5, 1.0, 2.0]))
        complete = parsing.complete({name: float(value) for name, value in given.items()}, self._parameters)
        if absent := [name for name in complete if name not in given]:
            raise DataError(f"The {self._shedding.name} curve also needs {quoted(absent)}.")
        self.values = {name: float(value) for name, value in complete.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Retention.__init__(self, **state["values"], curve=state["curve"], time_unit=state["time_unit"])

    def predict(self, data: Any = None, which: str = "retention", *, tags_per_fish: int = 2) -> Array:
        """Evaluate the curve.

        Parameters
        ----------
        data : times, or a table
            Times at liberty in `time_unit`; or a table with a column "time" in that unit, or with one named
            for a unit ("days"), which is converted. The constant curve needs neither. With stages the table has
            a column for each, such as "ocean_years".
        which : {"retention", "hazard", "lost_all", "weight"} or a parameter's name
            The hazard is per `time_unit`.
        tags_per_fish : {2, 1}
            For "lost_all" and "weight".
        """
        require_choice(tags_per_fish, [1, 2], "number of tags_per_fish")
        quantities = Shedding(self.curve, tags_per_fish).quantities()
        require_choice(which, [*quantities, *self.values], "prediction")
        needed = which in quantities and quantities[which].needs_inputs
        if isinstance(self.curve, Mapping) and needed:
            if not isinstance(data, pd.DataFrame | Mapping):
                raise DataError(f"Give a table with the time in each stage, in {quoted(self.clocks.values())}.")
            times = {key: Table(as_frame(data)).non_negative(name) for key, name in self.clocks.items()}
        else:
            times = {"time": self._times(data, needed)}
        if which in self.values:
            return np.full(len(times["time"]), self.values[which])
        return self._evaluate(quantities[which], times)

    def _evaluate(self, quantity: Quantity, times: dict[str, Array]) -> Array:
        values = Values({p.name: ParameterValue.constant(self.values[p.name], p.link) for p in self._parameters}, {})
        times = times | {"time": np.sum(list(times.values()), axis=0)}
        with np.errstate(all="ignore"):
            return quantity.natural(np.broadcast_to(as_jet(quantity.function(values, times)).value, len(times["time"])))

    def seeded_weights(self, fish: CorrectionRows) -> SheddingCorrection:
        """W for each row of a table of seeded fish. Published values are taken as exact."""
        values = self.weights_of(fish)
        fish.require_finite(values)
        return exact_weights(values)

    def weights_of(self, fish: CorrectionRows) -> Array:
        """Compute W for each row as plain numbers, which may be infinite."""
        rows = fish.with_clocks(self.clocks, self.time_unit)
        times = {key: rows[name].to_numpy() for key, name in self.clocks.items()} or {"time": np.zeros(len(rows))}
        single, double = (self._evaluate(Shedding(self.curve, tags).quantities()["weight"], times) for tags in (1, 2))
        return np.where(fish.tags == 1, single, double)

    @classmethod
    def by_group(cls, table: Any, by: Any = "tagger", **arguments: Any) -> RetentionByGroup:
        """A curve for each group, from a table with the column `by` and one for each parameter.

        `arguments` are the same for all, such as `curve` and `time_unit`.

        Examples
        --------
        >>> import tagglm as tg
        >>> tg.Retention.by_group({"tagger": ["A", "B"], "initial": [0.98, 0.84], "rate": [0.108, 0.121]}).curves["B"]
        Retention(initial=0.84, rate=0.121, curve='exponential', time_unit='years')
        """
        with within("the table of published shedding"):
            values_table = Table(as_frame(table))
            once = np.bincount(groups := values_table.groups([by]))[groups] == 1
            values_table.require(by, once, "on one row only", "Give each group one curve.")
            curve = get_curve(arguments.get("curve") or "weibull")
            names = [name for name in ("initial", *(p.name for p in curve.parameters)) if name in values_table.frame]
            if not names:
                raise DataError('There is no column "initial" or "rate". Name the columns for the parameters.')
            rows = zip(values_table.column(by).tolist(), *(values_table.numbers(name) for name in names), strict=True)
            curves = {group: cls(**dict(zip(names, values, strict=True)), **arguments) for group, *values in rows}
        return RetentionByGroup(curves, by)

    def _times(self, data: Any, needed: bool) -> Array:
        if data is None and needed:
            raise DataError(f"Give the times at liberty, in {self.time_unit}.")
        if not isinstance(data, pd.DataFrame | Mapping):
            unit = time_unit_of(getattr(data, "name", None)) or "time"
            data = {unit: np.atleast_1d(0.0 if data is None else data)}
        table = Table(as_frame(data))
        if not needed:
            return np.zeros(len(table))
        units = {name: time_unit_of(name) for name in table.frame if time_unit_of(name)}
        if not units:
            return table.non_negative("time")
        name = next((name for name, unit in units.items() if unit == self.time_unit), next(iter(units)))
        return table.non_negative(name) * DAYS_IN[str(units[name])] / DAYS_IN[str(self.time_unit)]

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.values.items())
        return f"Retention({values}, curve={self._shedding.name!r}, time_unit={self.time_unit!r})"


class RetentionByGroup:
    """Published `curves`, one for each value of the column `by`. `Retention.by_group` makes it."""

    def __init__(self, curves: Mapping[Any, Retention], by: Any = "tagger") -> None:
        if not curves or not all(isinstance(curve, Retention) for curve in curves.values()):
            raise TypeError(f"A dict given as shedding= must map each {by} to a tagglm.Retention.")
        self.curves, self.by = dict(curves), by

    def seeded_weights(self, fish: CorrectionRows) -> SheddingCorrection:
        """W for each row of a table, by its group's curve."""
        table = Table(fish.frame)
        table.column(self.by)
        codes, levels = table.levels(self.by)
        places = np.append(level_positions(levels, list(self.curves)), -1)[codes]
        if (places < 0).any():
            raise DataError(
                f"There is no published curve for {fish.describe(places < 0, [self.by])}.\n"
                f"Add one, or give those rows one of {quoted(self.curves)}."
            )
        values = np.ones(len(table))
        for place, curve in enumerate(self.curves.values()):
            values = np.where(places == place, curve.weights_of(fish), values) if place in places else values
        fish.require_finite(values, [self.by])
        return exact_weights(values)

    def __repr__(self) -> str:
        return f"<Retention by {self.by}: {quoted(self.curves)}>"


def as_shedding(shedding: Any) -> Any:
    """Interpret ``shedding=``, taking a dict of curves or a table of their values to be by tagger."""
    if isinstance(shedding, pd.DataFrame):
        return Retention.by_group(shedding)
    return RetentionByGroup(shedding) if isinstance(shedding, Mapping) else shedding
