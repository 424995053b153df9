"""From a model's `time=`, `curve=` and `change_at=` to a curve and a column for each stage."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.errors import DataError, listed, quoted, require_choice
from tagglm.core.data.time_units import stage_unit, time_unit_of
from tagglm.curves import Change, Constant, Curve, get_curve


class Clocks(NamedTuple):
    """A curve, or one for each stage; the columns of times, by the name of their input; and the unit of all."""

    curve: Curve | dict[str, Curve]
    columns: dict[str, Any]
    unit: str | None


def read_clocks(time: Any, time_unit: str | None, curve: Any, change_at: Any, change_between: Any) -> Clocks:
    """Check a model's arguments for time and curve, and fill in their defaults."""
    if isinstance(time, Mapping):
        if change_at is not None or change_between is not None:
            raise DataError("Give a clock for each stage in time=, or one time and change_at=, but not both.")
        return _stages(time, time_unit, curve)
    if np.ndim(time):
        raise DataError('time= must be the name of a column, or one for each stage: {"ocean": ..., "farm": ...}.')
    chosen = get_curve(curve or ("constant" if time is None and change_at is None else "exponential"))
    if change_at is not None or change_between is not None:
        chosen = Change(change_at, chosen, change_between)
    if time is not None:
        return Clocks(chosen, {"time": time}, time_unit_of(time, time_unit))
    if not isinstance(chosen, Constant):
        raise DataError(
            f'The {chosen.name} curve needs time="column", the time at liberty. '
            "Without times, use DoubleTagModel and its constant curve."
        )
    return Clocks(chosen, {}, None)


def _stages(time: Mapping[str, Any], time_unit: str | None, curve: Any) -> Clocks:
    if not time or not all(isinstance(stage, str) and stage.isidentifier() for stage in time):
        raise DataError(
            'time= must name each stage with one word and give its column, as in {"ocean": "t_ocean", "farm": '
            f'"t_farm"}}. It has the stages {quoted(time) or "none"}.'
        )
    if len(set(time.values())) < len(time):
        raise DataError(f"time= uses a column twice ({quoted(time.values())}). Each stage needs its own clock.")
    given = dict(curve) if isinstance(curve, Mapping) else dict.fromkeys(time, curve)
    for stage in given:
        require_choice(stage, time, "stage in curve=")
    curves = {stage: get_curve(given.get(stage) or "exponential") for stage in time}
    if any(isinstance(chosen, Change) and chosen.estimated for chosen in curves.values()):
        raise DataError("A change point can be estimated only where there is one clock. Give it a time.")
    units = {column: unit for stage, column in time.items() if (unit := stage_unit(stage, column))}
    if len(set(units.values())) > 1:
        named = listed(f'"{column}" is in {unit}' for column, unit in units.items())
        raise DataError(f"The clocks must share one unit, but {named}.\nConvert one of them, and rename it.")
    unit = time_unit_of(None, time_unit) or next(iter(units.values()), None)
    return Clocks(curves, {f"{stage}_time": column for stage, column in time.items()}, unit)
