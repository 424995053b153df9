"""The analysis of a planned study, by the same models that its real returns would get."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.core.model.base import rebuild
from tagglm.corrections.published import Retention
from tagglm.inference.comparison.terms import fit_quietly
from tagglm.models.mortality.hoenig import HoenigModel
from tagglm.models.reporting.seeding import SeedingModel
from tagglm.models.shedding.double_tag import BayliffMobrandModel
from tagglm.models.shedding.two_stage import TwoStageModel
from tagglm.planning.plan import KINDS, Plan
from tagglm.planning.returns import Departure, StudyReturns

_TAGS = {"counts": {"both": "both", "one": "one"}, "time": "years"}
_HIGH = "kind == 'high'"
#: What an estimate can come from. That of F is named for its source of the reporting rate.
SEEDING, REWARD, DOUBLES, KNOWN = "seeding", "high reward", "double tags", "reporting taken as known"


class PlannedEstimate(NamedTuple):
    """An estimate from a planned study's returns, which is NaN if they cannot give one."""

    value: float = np.nan
    se: float = np.nan


def _fit(model: type, formula: str, data: pd.DataFrame, scale: float, **options: Any) -> Any:
    """Fit a model, or return None if the returns are too few."""
    try:
        fit = fit_quietly(rebuild(model, {"formula": formula, "data": data} | options), scale=scale)
    except DataError:
        return None
    return fit if fit.converged else None


def _estimate(fit: Any, name: str) -> PlannedEstimate:
    if fit is None or np.isnan(fit.params[f"{name}:Intercept"]):
        return PlannedEstimate()
    prediction = fit.get_prediction({"none": [0]}, name)
    return PlannedEstimate(prediction.predicted.item(), prediction.se.item())


def _initial(plan: Plan, terms: str = "1") -> str:
    """Return the formula of `initial`. With no immediate loss assumed, none is estimated."""
    return "initial = 1" if plan.initial == 1 else f"initial ~ {terms}"


def _reporting_by_kind(rate: PlannedEstimate) -> pd.DataFrame:
    """Tabulate each kind of fish's reporting rate: exactly 1 for a high reward, and otherwise `rate`."""
    se = min(np.nan_to_num(rate.se), 0.5)
    rows = [(kind, 1.0, 0.0) if high else (kind, rate.value, se) for kind, (_, high) in KINDS.items()]
    return pd.DataFrame(rows, columns=["kind", "estimate", "se"])


def estimates(plan: Plan, returns: StudyReturns) -> dict[tuple[str, str], PlannedEstimate]:
    """Estimate each parameter, keyed by its name and source. There is an F for each source of the reporting rate."""
    results, shedding, scale = {}, Retention(plan.initial, plan.rate), returns.scale
    if plan.double:
        shedding = _fit(BayliffMobrandModel, _initial(plan), returns.doubles, scale, **_TAGS)
        for name in ["rate"] if plan.initial == 1 else ["initial", "rate"]:
            results[name, DOUBLES] = _estimate(shedding, name)

    def fit_corrected(model: type, formula: str, data: pd.DataFrame, scale: float, **options: Any) -> Any:
        return None if shedding is None else _fit(model, formula, data, scale, shedding=shedding, **options)

    def add_mortality(source: str, usable: bool = True, **reporting: Any) -> Any:
        formula = "" if plan.estimate_natural else f"natural = {plan.natural!r}"
        fit = fit_corrected(HoenigModel, formula, returns.yearly, scale, by="kind", **reporting) if usable else None
        for name in ["fishing", "natural"] if plan.estimate_natural else ["fishing"]:
            results[name, source] = _estimate(fit, name)
        return fit

    low_reward = bool(plan.double or plan.single)
    if plan.seeded:
        design_effect = 1 + (min(plan.per_cage, plan.seeded) - 1) * plan.cage_correlation
        fit = fit_corrected(SeedingModel, "", returns.cages, scale * design_effect, time=0)
        rate = results["reporting", SEEDING] = _estimate(fit, "reporting")
        if low_reward:
            add_mortality(SEEDING, rate.value > 0, reporting=_reporting_by_kind(rate))
    if plan.high and low_reward:
        fit = add_mortality(REWARD, certain=_HIGH)
        # With M known, the decline of the returns would give F and so reporting, with no need of rewards.
        if not plan.estimate_natural and plan.years > 1:
            fit = fit_corrected(HoenigModel, "", returns.yearly, scale, by="kind", certain=_HIGH)
        results["reporting", REWARD] = _estimate(fit, "reporting")
    elif plan.high or (low_reward and not plan.seeded):
        known = _reporting_by_kind(PlannedEstimate(plan.reporting, 0.0))
        add_mortality(REWARD if plan.high else KNOWN, reporting=known)
    return results


def departures(plan: Plan) -> dict[str, Departure]:
    """Return the departures from the plan's shedding that its tests should detect, by name."""
    by_name = {"poor tagger": Departure(plan.poor_share, plan.poor_ratio)}
    if plan.change_at < plan.years:
        by_name["change of hazard"] = Departure(change_at=plan.change_at, late_ratio=plan.change_ratio)
    return by_name if plan.double else {}


def statistic(plan: Plan, departure: Departure, returns: StudyReturns) -> float:
    """Test one curve for all fish by the likelihood ratio. For expected returns the statistic is the noncentrality."""
    initial, fish = _initial(plan), returns.doubles
    small = _fit(BayliffMobrandModel, initial, fish, 1.0, **_TAGS)
    if departure.share:
        large = _fit(BayliffMobrandModel, f"{_initial(plan, 'poor')}; rate ~ poor", fish, 1.0, **_TAGS)
    else:
        large = _fit(TwoStageModel, initial, fish, 1.0, change_at=plan.change_at, **_TAGS)
    return np.nan if small is None or large is None else max(2 * (large.llf - small.llf), 0.0) / returns.scale
