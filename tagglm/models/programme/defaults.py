"""The formula that each parameter gets if the user gives none, and the variables that a formula may use."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted
from tagglm.core.data.table import Table
from tagglm.core.formulas.expressions import expressions_of
from tagglm.core.formulas.parsing import Formulas
from tagglm.models.programme.reports import flags, returns_in_time
from tagglm.models.programme.starts import ROUGH_LOSS
from tagglm.models.programme.timeline import Timeline, day_numbers

#: The variables that change during a fish's time at liberty, and those that describe a capture.
OF_TIME = ("year", "quarter", "month", "month_days", "years_out", "age")
OF_CAPTURE = ("fishery", "fate", "tags")
_MAY_USE = {
    "capture": (*OF_TIME, "fishery"),
    "unmixed": (*OF_TIME, "fishery"),
    "let_go": (*OF_TIME, "fishery"),
    "natural": OF_TIME,
    "release_mortality": (*OF_TIME, "fishery"),
    "clipped": (*OF_TIME, "fishery", "tags"),
    "reporting": (*OF_TIME, *OF_CAPTURE),
    "high_reporting": (*OF_TIME, *OF_CAPTURE),
}
# Newly tagged fish get a rate of their own if the returns would give its logarithm a standard error under about 0.5.
# With one season's releases all of that season's F would rest on it, and the limit is about 0.15.
_LEAST_CONTRAST, _LEAST_IN_ONE_SEASON = 4.0, 45.0


def names_in(formulas: Formulas) -> set[str]:
    return {name for expression in expressions_of(formulas) for name in expression.operands}


def check_variables(formulas: Formulas, of_effort: Collection[Any], by_fishery: bool) -> None:
    """Raise if a parameter's formula uses a variable that the parameter cannot depend on."""
    if "fishing" in formulas:
        raise DataError('Write "capture" in place of "fishing". F follows from the rate of capture, in mortality().')
    for name, right in formulas.items():
        allowed = _MAY_USE.get(name, ())
        may_use_effort = "fishery" in allowed or (allowed and not by_fishery)
        barred = {*OF_TIME, *OF_CAPTURE, *([] if may_use_effort else of_effort)} - set(allowed)
        if used := sorted(names_in({name: right}) & barred):
            remedy = f"It may use {quoted(allowed)}, and the" if allowed else "It is set at tagging, so use only the"
            raise DataError(
                f"{name} cannot depend on {quoted(used)}.\n{remedy} columns of the releases, such as release_year."
            )


def _capture(timeline: Timeline, fisheries: Sequence[Any]) -> str:
    period, first = timeline.period, int(timeline.period_of(np.array(timeline.first)))
    # Unless a season comes round twice, the seasons leave nothing for the years to explain.
    terms = ["C(year)"] if timeline.repeats_a_season else []
    terms += [f"C({period})"] if period != "year" and timeline.periods - first > 1 else []
    if len(fisheries) > 1:
        terms = [f"fishery * {terms[0]}", *(f"fishery:{term}" for term in terms[1:])] if terms else ["fishery"]
    return " + ".join(terms) or "1"


def _mixing_contrast(timeline: Timeline, released: Array, caught: Array, mixing_days: float, seasonal: bool) -> float:
    """Measure the information on `unmixed`, from the returns of times when mixed and unmixed fish were at large."""
    (days, fish), edges = np.unique(released, return_counts=True), timeline.period_edges()
    start = np.maximum(edges[:-1], days[:, None])
    at_large = np.maximum(edges[1:] - start, 0)
    share = np.clip(days[:, None] + mixing_days - start, 0, at_large) / np.maximum(at_large, 1)
    weight = fish[:, None] * at_large * np.exp(-ROUGH_LOSS * (start - days[:, None]) / 365)
    time = np.arange(timeline.periods) if seasonal else timeline.years(edges[:-1]).astype(int)
    total, first, second = (np.bincount(time, (weight * share**power).sum(axis=0)) for power in range(3))
    total = np.maximum(total, 1e-300)
    return float((second / total - (first / total) ** 2)[time[timeline.period_of(caught)]].sum())


def default_formulas(
    given: Formulas, fish: pd.DataFrame, timeline: Timeline, fisheries: Sequence[Any], mixing_days: float
) -> Formulas:
    """Give a formula to each parameter whose default depends on what the sheets record."""
    returns = Table(
        fish.loc[
            returns_in_time(fish, timeline.last), [x for x in ("recapture_date", "let_go", "clipped") if x in fish]
        ]
    )
    let_go, formulas = flags(returns, "let_go") == 1, dict[str, Any](capture=_capture(timeline, fisheries))
    if let_go.any():
        formulas["let_go"] = "fishery" if len(fisheries) > 1 else "1"
        if np.isfinite(clipped := flags(returns, "clipped")[let_go]).any():
            formulas["clipped"] = round(float(np.nanmean(clipped)), 4)
    if mixing_days and "unmixed" not in given:
        caught = day_numbers(returns.frame["recapture_date"].dropna())
        seasonal = bool(names_in({"capture": given.get("capture", formulas["capture"])}) & {"month", "quarter"})
        released = day_numbers(fish["release_date"])
        least = _LEAST_IN_ONE_SEASON if np.ptp(released) < 2 * mixing_days else _LEAST_CONTRAST
        if _mixing_contrast(timeline, released, caught, mixing_days, seasonal) >= least:
            formulas["unmixed"] = "1"
    return formulas


def default_reporting(fish: pd.DataFrame, certain: pd.DataFrame) -> str | float:
    """Give each lower reward a reporting rate. `certain` are the fish that have the high reward."""
    if len(certain) == len(fish):
        return 1.0
    if "reward" not in fish:
        return "1"
    lower = fish["reward"].value_counts().sub(certain["reward"].value_counts(), fill_value=0)
    return "C(reward)" if (lower > 0).sum() > 1 else "1"
