"""Checking a user's own curve for what every model assumes of it."""

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, warn
from tagglm.curves.base import Curve
from tagglm.curves.change import Change


@np.errstate(all="ignore")
def check_curve(curve: Curve, times: Array) -> None:
    """Try a curve on some times like these, at its starting values. tagglm's own curves need no check."""
    if isinstance(curve, Change):
        check_curve(curve.curve, times)
    if str(type(curve).__module__).startswith("tagglm.") or not (times > 0).any():
        return
    time = np.unique(np.quantile(times[times > 0], [0.0, 0.2, 0.5, 0.8, 1.0]))
    time = time if len(time) > 1 else time * np.array([0.5, 1.0])
    start = {name: float(getattr(x, "value", x)) for name, x in curve.starts(float(np.median(time)), 0.2)[0].items()}
    same = {parameter.name: np.full(len(time), start[parameter.name]) for parameter in curve.parameters}
    varied = {name: values * np.linspace(1.0, 0.9, len(time)) for name, values in same.items()}

    def total(rows: slice, values: dict[str, Array]) -> Array:
        return (
            np.asarray(curve.cumulative_hazard(time[rows], **{k: x[rows] for k, x in values.items()})) + 0 * time[rows]
        )

    try:
        together = total(slice(None), varied)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{curve.name}.cumulative_hazard failed ({error}).\nIt is given arrays and must return one. Use NumPy's "
            "functions in place of math's, np.where in place of if, and ** for a power."
        ) from error
    alone = np.concatenate([total(slice(k, k + 1), varied) for k in range(len(time))])
    if not np.allclose(alone, together, rtol=1e-7, atol=0, equal_nan=True):
        raise DataError(
            f"{curve.name}.cumulative_hazard must work row by row, but a fish's value depends on the other fish, as it "
            "does with time.max() or a mean.\nRows are merged, sorted and taken in parts. Use a fixed number instead, "
            "or settle it once in for_times()."
        )
    whole = total(slice(None), same)
    if (whole < -1e-12).any() or (np.diff(whole) < -1e-9).any():
        warn(
            f"{curve.name}.cumulative_hazard is negative or falls with time, so tags would grow back. It must be "
            "minus the logarithm of the retention, and not the retention or the hazard."
        )
    elif whole[0] > 0 and not np.ptp(whole):
        warn(f"{curve.name}.cumulative_hazard is the same at every time. It must be the hazard summed over time.")
    elif type(curve).hazard is not Curve.hazard:
        smooth = ~np.isin(time, curve.jumps())
        written, slope = (np.asarray(f(curve, time, **same)) + 0 * time for f in (type(curve).hazard, Curve.hazard))
        if np.mean(np.isclose(written, slope, rtol=1e-3)[smooth]) < 0.7:
            warn(f"{curve.name}.hazard is not the slope of its cumulative_hazard. Correct it, or leave it out.")
