"""The analysis of a planned study, by the same models that its real returns would get."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.errors import DataError
from tagglm.core.model.base import rebuild
from tagglm.corrections.published import Retention
from tagglm.inference.comparison.terms import fit_quietly
from tagglm.models.mortality.hoenig import HoenigModel
from tagglm.models.reporting.seeding import SeedingModel
from tagglm.models.shedding.double_tag import BayliffMobrandModel
from tagglm.models.shedding.two_stage import TwoStageModel
from tagglm.planning.plan import KINDS, Plan
from tagglm.planning.returns import Departure, Returns

_TAGS = {"counts": {"both": "both", "one": "one"}, "time": "years"}
_HIGH = "kind == 'high'"
#: The sources of reporting, and of the others.
SEEDING, REWARD, DOUBLES, KNOWN = "seeding", "high reward", "double tags", "reporting taken as known"


class Estimate(NamedTuple):
    value: float = np.nan
    se: float = np.nan


def _fit(model: Any, formula: str, data: Any, scale: float, **options: Any) -> Any:
    """None if these returns are too few."""
    try:
        fit = fit_quietly(rebuild(model, {"formula": formula, "data": data} | options), scale=scale)
    except DataError:
        return None
    return fit if fit.converged else None


def _estimate(fit: Any, name: str) -> Estimate:
    if fit is None:
        return Estimate()
    found = fit.get_prediction({"none": [0]}, name) if not np.isnan(fit.params[f"{name}:Intercept"]) else None
    return Estimate() if found is None else Estimate(found.predicted.item(), found.se.item())


def _initial(plan: Plan) -> str:
    """With no immediate loss assumed, none is estimated."""
    return "initial = 1" if plan.initial == 1 else "initial ~ 1"


def estimates(plan: Plan, returns: Returns) -> dict[tuple[str, str], Estimate]:
    """By parameter and source. There is an F for each way in which the plan learns the reporting rate."""
    found, shedding, scale = {}, Retention(plan.initial, plan.rate), returns.scale
    if plan.double:
        shedding = _fit(BayliffMobrandModel, _initial(plan), returns.doubles, scale, **_TAGS)
        found = {(name, DOUBLES): _estimate(shedding, name) for name in ("initial", "rate")[plan.initial == 1 :]}

    def fitted(model: Any, formula: str, data: Any, scale: float, **options: Any) -> Any:
        return None if shedding is None else _fit(model, formula, data, scale, shedding=shedding, **options)

    def mortality(source: str, usable: bool = True, **reporting: Any) -> Any:
        formula = "" if plan.estimate_natural else f"natural = {plan.natural!r}"
        fit = fitted(HoenigModel, formula, returns.yearly, scale, by="kind", **reporting) if usable else None
        found.update(
            {(name, source): _estimate(fit, name) for name in ("fishing", "natural")[: 1 + plan.estimate_natural]}
        )
        return fit

    def known(rate: Estimate) -> dict[str, Any]:
        errors = [0.0 if high else min(np.nan_to_num(rate.se), 0.5) for _, high in KINDS.values()]
        return {
            "kind": list(KINDS),
            "estimate": [1.0 if high else rate.value for _, high in KINDS.values()],
            "se": errors,
        }

    low_reward = bool(plan.double or plan.single)
    if plan.seeded:
        spread = 1 + (min(plan.per_cage, plan.seeded) - 1) * plan.cage_correlation
        rate = found["reporting", SEEDING] = _estimate(
            fitted(SeedingModel, "", returns.cages, scale * spread, time=0), "reporting"
        )
        if low_reward:
            mortality(SEEDING, rate.value > 0, reporting=known(rate))
    if plan.high and low_reward:
        fit = mortality(REWARD, certain=_HIGH)
        # With M known, the decline of the returns would give F and so reporting, with no need of rewards.
        if not plan.estimate_natural and plan.years > 1:
            fit = fitted(HoenigModel, "", returns.yearly, scale, by="kind", certain=_HIGH)
        found["reporting", REWARD] = _estimate(fit, "reporting")
    elif plan.high or (low_reward and not plan.seeded):
        mortality(REWARD if plan.high else KNOWN, reporting=known(Estimate(plan.reporting, 0.0)))
    return found


def departures(plan: Plan) -> dict[str, Departure]:
    """What the tests should detect."""
    every = {"poor tagger": Departure(plan.poor_share, plan.poor_ratio)}
    if plan.change_at < plan.years:
        every["change of hazard"] = Departure(change_at=plan.change_at, late_ratio=plan.change_ratio)
    return every if plan.double else {}


def degrees_of_freedom(plan: Plan, departure: Departure) -> int:
    return 2 if departure.share and plan.initial < 1 else 1


def statistic(plan: Plan, departure: Departure, returns: Returns) -> float:
    """The likelihood ratio statistic against one curve for all. For expected returns it is the noncentrality."""
    initial, fish = _initial(plan), returns.doubles
    small = _fit(BayliffMobrandModel, initial, fish, 1.0, **_TAGS)
    if departure.share:
        large = _fit(BayliffMobrandModel, f"{initial.replace('~ 1', '~ poor')}; rate ~ poor", fish, 1.0, **_TAGS)
    else:
        large = _fit(TwoStageModel, initial, fish, 1.0, change_at=plan.change_at, **_TAGS)
    return np.nan if small is None or large is None else max(2 * (large.llf - small.llf), 0.0) / returns.scale
