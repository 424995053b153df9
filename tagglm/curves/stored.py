"""A model's `curve=` as lists and dicts that JSON can hold, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tagglm.core.data.errors import DataError
from tagglm.curves.change import Change
from tagglm.curves.flexible import Piecewise, Spline
from tagglm.curves.standard import BY_NAME, get_curve


def store_curve(given: Any) -> Any:
    """Describe a curve for JSON. Of a user's own only the class's name is kept, since a file holds no code."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        return {"stages": {stage: store_curve(curve) for stage, curve in given.items()}}
    curve = get_curve(given)
    if type(curve) is Piecewise:
        return {"piecewise": curve.breaks}
    if type(curve) is Spline:
        return {"spline": curve.df, "knots": curve.knots}
    if type(curve) is Change:
        return {"change": curve.at, "curve": store_curve(curve.curve), "between": curve.between}
    return curve.name if BY_NAME.get(curve.name) is type(curve) else {"own": type(curve).__name__}


def restore_curve(stored: Any, custom: Any) -> Any:
    """Rebuild a curve that `store_curve` described. `custom` is the user's own, or a dict of them by stage."""
    match stored:
        case {"stages": stages}:
            by_stage = custom if isinstance(custom, Mapping) else dict.fromkeys(stages, custom)
            return {stage: restore_curve(curve, by_stage.get(stage)) for stage, curve in stages.items()}
        case {"piecewise": breaks}:
            return Piecewise(breaks)
        case {"spline": df, "knots": knots}:
            return Spline(df, knots)
        case {"change": at, "curve": curve, "between": between}:
            return Change(at, restore_curve(curve, custom), between)
        case {"own": name}:
            if custom is None:
                raise DataError(f"The fit uses your own curve. Open it with load(path, curve={name}()).")
            return custom
    return stored
