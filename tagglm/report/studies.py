"""The types of study that a report knows, each with its model and the forms of it to choose between."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas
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


class ModelForm(NamedTuple):
    """One form of a model: its curve, the parameters that covariates may change, and terms that those always have."""

    curve: str | None
    parameters: tuple[str, ...]
    terms: tuple[str, ...] = ()


CURVE_FORMS = {
    "constant": ModelForm("constant", ("initial",)),
    "exponential": ModelForm("exponential", ("rate",)),
    "Bayliff-Mobrand": ModelForm("exponential", ("initial", "rate")),
    "Weibull": ModelForm("weibull", ("rate",)),
    "Kirkwood": ModelForm("kirkwood", ("rate",)),
}


@dataclass
class StudyType:
    """A type of study, with the model that suits it and the forms that the model may take.

    `candidates` names the forms to choose between, and `rivals` those that are only compared with the choice.
    A parameter in `together` stands for several, which take each covariate together. A covariate is kept if its
    p value is below `level`.
    """

    title: str
    model: type[BaseModel]
    arguments: dict[str, Any]
    forms: Mapping[str, ModelForm]
    candidates: list[str]
    rivals: list[str] = field(default_factory=list)
    together: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    level: float = LEVEL

    def formulas(self, form: str, terms: Mapping[str, list[str]]) -> Formulas:
        """Return the right-hand side for each parameter of a form, with more `terms` for some of them."""
        chosen = self.forms[form]
        right_sides = {name: " + ".join([*chosen.terms, *terms.get(name, [])]) or "1" for name in chosen.parameters}
        return {name: right for key, right in right_sides.items() for name in self.together.get(key, [key])}

    def build(self, formula: Formulas, frame: pd.DataFrame, form: str | None) -> BaseModel:
        curve = None if form is None else self.forms[form].curve
        arguments: dict[str, Any] = self.arguments if curve is None else self.arguments | {"curve": curve}
        return self.model(formula, frame, **arguments)


def study_of(layout: Layout, frame: pd.DataFrame, arguments: dict[str, Any]) -> StudyType:
    """Return the type of study that a table's columns describe."""
    if layout.has_rewards:
        return _of_rewards(str(layout.reward), frame, arguments)
    forms, candidates = dict(CURVE_FORMS), list(CURVE_FORMS)
    staged = isinstance(layout.time, dict) or "change_at" in arguments
    if isinstance(layout.time, dict):
        rates = tuple(f"{stage}_rate" for stage in layout.time)
        del forms["constant"]
        for name, form in forms.items():
            forms[name] = form._replace(parameters=(*(p for p in form.parameters if p != "rate"), *rates))
        candidates = ["exponential", "Bayliff-Mobrand", "Weibull"]
    elif staged:
        candidates = ["exponential", "Bayliff-Mobrand"]
    elif layout.time is None or frame[layout.time].nunique() < 2:
        candidates = ["constant"]
    if layout.is_of_one_tag:
        return StudyType("Tag retention", SingleTagModel, arguments, forms, candidates)
    if not layout.has_return_types:
        return StudyType("Tag shedding", TwoStageModel if staged else DoubleTagModel, arguments, forms, candidates)
    forms = {name: form._replace(parameters=("reporting", *form.parameters)) for name, form in forms.items()}
    together = {"reporting": ("single", "double")}
    title = "Tag reporting and shedding"
    return StudyType(title, CadiganBratteyModel, arguments, forms, candidates, [], together, _LEVEL_WITH_REPORTING)


def _of_rewards(column: str, frame: pd.DataFrame, arguments: dict[str, Any]) -> StudyType:
    code, rewards = reference(column), frame[column]
    terms = {"a rate for each reward": f"C({code})"}
    if rewards.dtype.kind in "iuf" and rewards.nunique() > 3 and rewards.min() >= 0:
        terms |= {"logistic in the reward": code, "logistic in log(1 + reward)": f"np.log1p({code})"}
    forms = {name: ModelForm(None, ("reporting",), (term,)) for name, term in terms.items()}
    names = list(forms)
    chosen_from = len(names) if rewards.nunique() > _MOST_REWARDS else 1
    return StudyType("Tag reporting", RewardModel, arguments, forms, names[:chosen_from], names[chosen_from:])


def plain_curve(model: BaseModel) -> str:
    """Return the name of the curve that a model's stages have, leaving aside any change point."""
    curve = model.shedding.stages[0].curve
    return (curve.curve if isinstance(curve, Change) else curve).name


def form_of_curve(model: BaseModel) -> str:
    """Return the key of `CURVE_FORMS` that has a shedding model's curve."""
    curve = plain_curve(model)
    if curve == "exponential" and model.formulas["initial"] != 1:
        return "Bayliff-Mobrand"
    return next(name for name, form in CURVE_FORMS.items() if form.curve == curve)


def form_name(model: BaseModel) -> str:
    """Return what a report calls a model's curve."""
    if isinstance(model, RewardModel):
        return "rewards"
    name = form_of_curve(model)
    adds_immediate_loss = model.formulas["initial"] != 1 and "initial" not in CURVE_FORMS[name].parameters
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
