"""How the parameters of a programme's model give the rates at which fish are reported, leave and lose tags."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.tape import Node, Tape
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import Predictors
from tagglm.curves import Constant, Exponential
from tagglm.models.programme.blocks import Processes
from tagglm.models.programme.outside import LOSS

if TYPE_CHECKING:
    from tagglm.models.programme.model import ProgrammeModel

_OF_RATES = ["capture", "unmixed", "let_go", "natural", "reporting", "high_reporting", "release_mortality", "clipped"]
# A curve bends most just after release, so these days at liberty are cut besides the ends of the months.
_EARLY_CUTS = np.array([0.5, 2.0, 5.0, 11.0, 22.0])


def processes_of(model: ProgrammeModel, inputs: Mapping[str, Array]) -> Processes:
    """Describe a model's rates. The `inputs` may hold another draw of an outside retention curve."""
    outside, curve = model.outside_shedding, model.curve
    if outside is None:
        is_steady, loss = type(curve) in (Constant, Exponential), partial(_estimated_loss, model)
    else:
        is_steady, loss = outside.is_steady, partial(_outside_loss, model, inputs.get(LOSS, outside.values))
    cuts = None if is_steady else np.append(_EARLY_CUTS, 365.25 * np.array(curve.jumps()))
    return Processes(
        partial(_rates, model), _OF_RATES, loss, model.mixing_days * (model.formulas["unmixed"] != 1), cuts
    )


def _rates(model: ProgrammeModel, values: Values, rows: Array, unmixed: Array) -> list[Any]:
    """Give the yearly rates at which the fish of some design rows are reported, and leave the study."""
    fish = model.classes
    caught, reported = values["capture"], values["reporting"]
    if unmixed.any():
        caught = caught * np.where(unmixed > 0, values["unmixed"], 1.0)
    if model.conditions:
        reported = np.where(model.is_certain[rows], values["high_reporting"], reported)
    leaves = caught
    if fish.fates > 1:
        let_go = fish.row_fate[rows]
        caught = caught * np.where(let_go > 0, values["let_go"], 1 - values["let_go"])
        # Only a fish that is let go, is not reported, keeps its tags and survives is still in the study.
        leaves = caught * (1 - (1 - reported) * ((1 - values["clipped"]) * (1 - values["release_mortality"]) * let_go))
    return [caught * reported, leaves + values["natural"] / fish.marks]


def _estimated_loss(model: ProgrammeModel, tape: Tape, classes: Array, years: Array) -> Node:
    names = ["initial", "rate", *(parameter.name for parameter in model.shedding.parameters)]
    rows = model.classes.first_row[classes]
    return tape.from_rows(rows, names, lambda values: [model.shedding.minus_log_retention(values, {"time": years})])[0]


def _outside_loss(model: ProgrammeModel, values: Array, tape: Tape, classes: Array, years: Array) -> Node:
    assert model.outside_shedding is not None
    return tape.constant(model.outside_shedding.at(values, classes, years))


def chances(model: ProgrammeModel, values: Values, predictors: Predictors) -> list[Any]:
    """List the probabilities through which the parameters act on each design row, to show when one no longer does."""
    rates = [rate for unmixed in (0, 1) for rate in _rates(model, values, predictors.chosen, np.array([unmixed]))]
    # Rates of report are small in a quiet month, and are magnified so that they still count.
    result = [times * np.exp(-rate) for times, rate in zip([10.0, 1.0] * 2, rates, strict=True)]
    result.append(values["survives_tagging"])
    for years in (0.0, 0.1, 1.0, 5.0) if model.outside_shedding is None else ():
        result.append(np.exp(-model.shedding.minus_log_retention(values, {"time": np.full(predictors.size, years)})))
    return result
