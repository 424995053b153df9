"""For each kind of table: its model, and the shapes of that model which a report may choose between."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from tagglm.core.formulas.expressions import reference
from tagglm.core.model.base import BaseModel
from tagglm.curves import Change
from tagglm.models.reporting.cadigan_brattey import CadiganBratteyModel
from tagglm.models.reporting.reward import RewardModel
from tagglm.models.shedding.double_tag import DoubleTagModel
from tagglm.models.shedding.single_tag import SingleTagModel
from tagglm.models.shedding.two_stage import TwoStageModel
from tagglm.tables.columns.layout import Layout

LEVEL = 0.05
# Covariates are tried on both reporting and loss, so at the usual level most reports would keep one by chance.
_LEVEL_WITH_REPORTING = 0.01
_MOST_REWARDS = 8


class Shape(NamedTuple):
    """A curve, the parameters of it that covariates may change, and terms that they always have."""

    curve: str | None
    parameters: tuple[str, ...]
    terms: tuple[str, ...] = ()


SHAPES = {
    "constant": Shape("constant", ("initial",)),
    "exponential": Shape("exponential", ("rate",)),
    "Bayliff-Mobrand": Shape("exponential", ("initial", "rate")),
    "Weibull": Shape("weibull", ("rate",)),
    "Kirkwood": Shape("kirkwood", ("rate",)),
}


@dataclass
class Study:
    """`candidates` are the shapes to choose between, and `rivals` those only compared with the choice.

    A shape's parameter that is in `together` stands for several, which take each covariate together.
    """

    title: str
    model: type[BaseModel]
    arguments: dict[str, Any]
    shapes: Mapping[str, Shape]
    candidates: list[str]
    rivals: list[str] = field(default_factory=list)
    together: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    level: float = LEVEL

    def formulas(self, shape: str, terms: Mapping[str, list[str]]) -> dict[str, Any]:
        """A shape's right-hand sides, with more terms for some of its parameters."""
        own = self.shapes[shape]
        rights = {name: " + ".join([*own.terms, *terms.get(name, [])]) or "1" for name in own.parameters}
        return {name: right for key, right in rights.items() for name in self.together.get(key, [key])}

    def build(self, formula: Any, frame: pd.DataFrame, shape: str | None) -> BaseModel:
        curve = None if shape is None else self.shapes[shape].curve
        arguments: dict[str, Any] = self.arguments if curve is None else self.arguments | {"curve": curve}
        return self.model(formula, frame, **arguments)


def study_of(layout: Layout, frame: pd.DataFrame, arguments: dict[str, Any]) -> Study:
    """The study that a table's columns describe."""
    if layout.has_rewards:
        return _of_rewards(str(layout.reward), frame, arguments)
    shapes, candidates = dict(SHAPES), list(SHAPES)
    staged = isinstance(layout.time, dict) or "change_at" in arguments
    if isinstance(layout.time, dict):
        rates = tuple(f"{stage}_rate" for stage in layout.time)
        del shapes["constant"]
        for name, shape in shapes.items():
            shapes[name] = shape._replace(parameters=(*(p for p in shape.parameters if p != "rate"), *rates))
        candidates = ["exponential", "Bayliff-Mobrand", "Weibull"]
    elif staged:
        candidates = ["exponential", "Bayliff-Mobrand"]
    elif layout.time is None or frame[layout.time].nunique() < 2:
        candidates = ["constant"]
    if layout.is_of_one_tag:
        return Study("Tag retention", SingleTagModel, arguments, shapes, candidates)
    if not layout.has_return_types:
        return Study("Tag shedding", TwoStageModel if staged else DoubleTagModel, arguments, shapes, candidates)
    shapes = {name: shape._replace(parameters=("reporting", *shape.parameters)) for name, shape in shapes.items()}
    together = {"reporting": ("single", "double")}
    title = "Tag reporting and shedding"
    return Study(title, CadiganBratteyModel, arguments, shapes, candidates, [], together, _LEVEL_WITH_REPORTING)


def _of_rewards(column: str, frame: pd.DataFrame, arguments: dict[str, Any]) -> Study:
    code, rewards = reference(column), frame[column]
    terms = {"a rate for each reward": f"C({code})"}
    if rewards.dtype.kind in "iuf" and rewards.nunique() > 3 and rewards.min() >= 0:
        terms |= {"logistic in the reward": code, "logistic in log(1 + reward)": f"np.log1p({code})"}
    shapes = {name: Shape(None, ("reporting",), (term,)) for name, term in terms.items()}
    names = list(shapes)
    chosen_from = len(names) if rewards.nunique() > _MOST_REWARDS else 1
    return Study("Tag reporting", RewardModel, arguments, shapes, names[:chosen_from], names[chosen_from:])


def plain_curve(model: BaseModel) -> str:
    """The name of the curve that a model's stages have."""
    curve = model.shedding.stages[0].curve
    return (curve.curve if isinstance(curve, Change) else curve).name


def shape_of_curve(model: BaseModel) -> str:
    """Return the key of `SHAPES` that has a shedding model's curve."""
    curve = plain_curve(model)
    if curve == "exponential" and model.formulas["initial"] != 1:
        return "Bayliff-Mobrand"
    return next(name for name, shape in SHAPES.items() if shape.curve == curve)


def shape_name(model: BaseModel) -> str:
    """Return what a report calls a model's curve."""
    if isinstance(model, RewardModel):
        return "rewards"
    name = shape_of_curve(model)
    adds_immediate_loss = model.formulas["initial"] != 1 and "initial" not in SHAPES[name].parameters
    return f"{name} with immediate loss" if adds_immediate_loss else name


def outcome_totals(model: BaseModel) -> dict[str, float]:
    """Return the number of fish with each outcome."""
    return dict(zip(model.outcomes, model.weighted_counts.sum(axis=1), strict=True))


def retention_counts(model: BaseModel) -> tuple[float, float]:
    """Return how many of the fish that inform on shedding were recaptured, and how many had kept every tag."""
    recaptured = model.returns_of_fish_with(model.tags_on_each).sum()
    return recaptured, outcome_totals(model)["both" if model.tags_on_each == 2 else "present"]


def high_reward_returns(model: BaseModel) -> float:
    """Return how many tags came back with the reward that a `RewardModel` takes as always reported."""
    (returned,) = model.weighted_counts
    return returned @ model.input_values["certain"]
