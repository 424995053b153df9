"""Testing a model that has stages or a change point against the same model with one stage."""

from __future__ import annotations

from typing import NamedTuple

from tagglm.core.model.base import BaseModel, rebuild
from tagglm.curves import Change
from tagglm.inference.comparison.likelihood_ratio import TestResult, lr_test
from tagglm.inference.comparison.terms import fit_quietly
from tagglm.models.shedding.base import SheddingModel
from tagglm.models.shedding.double_tag import DoubleTagModel
from tagglm.models.shedding.two_stage import TwoStageModel
from tagglm.results.fit import TagResults

# Each replicate searches for the change point again.
_REPLICATES = 199
_TOTAL = "tagglm_time_at_liberty"


class OneStage(NamedTuple):
    """The fit with one stage, and its likelihood ratio test if the staged model contains it."""

    fit: TagResults
    test: TestResult | None


def one_stage(fit: TagResults) -> OneStage | None:
    """Fit and test the model with one stage. Return None if it has only one already, or if that fit fails."""
    model = fit.model
    if not isinstance(model, SheddingModel) or not (model.has_stages or isinstance(model.curve, Change)):
        return None
    try:
        simple = fit_quietly(_with_one_stage(model))
    except ValueError:
        return None
    if not simple.converged:
        return None
    try:
        return OneStage(simple, lr_test(simple, fit, n=_REPLICATES))
    except ValueError:  # Weibull stages do not contain one Weibull curve, so only the AIC compares them.
        return OneStage(simple, None)


def _with_one_stage(model: SheddingModel) -> BaseModel:
    staged = [parameter.name for parameter in model.shedding.parameters]
    formulas = {name: right for name, right in model.formulas.items() if name not in staged}
    # The one rate takes every stage's covariates, so that the stages are not credited with their effects.
    right_sides = [model.formulas[name] for name in ("rate", *model.shedding.rates) if name in model.designs]
    formulas["rate"] = " + ".join(map(str, right_sides)) or "1"
    arguments = {name: value for name, value in model.arguments().items() if not name.startswith("change_")}
    if model.has_stages:
        frame = model.frame.assign(**{_TOTAL: model.input_values["time"]})
        arguments |= {"data": frame, "time": _TOTAL, "time_unit": model.time_unit}
    model_class = DoubleTagModel if isinstance(model, TwoStageModel) else type(model)
    return rebuild(model_class, arguments | {"formula": formulas})
