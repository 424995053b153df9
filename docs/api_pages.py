"""A Sphinx extension that writes the API reference from the package's public names, with a page for each topic."""

from __future__ import annotations

import inspect
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import tagglm as tg

if TYPE_CHECKING:  # The tests read this module where Sphinx is not installed.
    from sphinx.application import Sphinx

# An object goes under the topic with the longest match to the module that defines it.
TOPICS = {
    "Files and sheets": ["tables", "linking"],
    "The report": ["report"],
    "Shedding": ["models.shedding", "corrections", "curves"],
    "Taggers and dependence": ["estimators.pooling", "estimators.recovery", "inference.shedding"],
    "Reporting": ["models.reporting", "estimators.seeding", "estimators.mean_reporting"],
    "Mortality": ["models.programme", "models.mortality", "estimators.attrition", "tables.ages", "tables.triangle"],
    "Stock assessments": ["estimators.assessment", "tables.exchange"],
    "Planning": ["planning"],
    "Fits and posteriors": ["results", "inference.estimation"],
    "Comparing models": ["inference.comparison"],
    "Building and extending models": ["models.base", "core.parameters"],
    "Data and simulators": ["datasets", "simulators"],
    "Errors and warnings": ["core.data.errors"],
}
# The classes that users get back from a call, and never build themselves.
RETURNED = [
    "estimators.assessment.hand_over.HandOver",
    "estimators.assessment.written.AssessmentFiles",
    "estimators.attrition.estimate.Attrition",
    "estimators.pooling.PoolingBias",
    "inference.comparison.averaging.Average",
    "inference.comparison.groups.Groups",
    "inference.comparison.likelihood_ratio.TestResult",
    "inference.estimation.prediction.Prediction",
    "linking.fish.linked.Linked",
    "report.api.Analysis",
    "results.bootstrap.Bootstrap",
    "results.posterior.Posterior",
    "simulators.angling.AnglerStudy",
    "simulators.cohorts.Programme",
    "simulators.spreadsheets.Sheets",
    "simulators.taggers.SeedingStudy",
]
# These are left out of a class's entry: they serve other parts of the package, or come from statsmodels unchanged.
NOT_FOR_USERS = (
    "as_table, at, at_each, clocks, count, cov_root, expandparams, get_nlfun, hessian_factor, in_parts, index, "
    "inherited, initialize, keys, link, normalized_cov_params, posterior_class, predictors, reduceparams, "
    "remove_data, restore, results_class, seeded_weights, state, undetermined, use_t, weights_of"
)
# TagModel's entry starts with the methods that most readers came for. The many hooks follow.
_FIRST_METHODS = ["from_formula", "fit", "configure", "log_weights"]
_STATSMODELS = "GenericLikelihoodModel, LikelihoodModel, Model, GenericLikelihoodModelResults, LikelihoodModelResults"


def public_objects() -> dict[str, Any]:
    """Every public name, as a user writes it in full, with its object."""
    objects = {f"tagglm.{name}": getattr(tg, name) for name in tg.__all__}
    for prefix, module in list(objects.items()):
        if isinstance(module, ModuleType):
            inside = {name: getattr(module, name) for name in module.__all__}
            objects |= {f"{prefix}.{name}": x for name, x in inside.items() if x is not objects.get(f"tagglm.{name}")}
    return objects


def topic_of(module: str) -> str:
    matches = [(len(start), title) for title, starts in TOPICS.items() for start in starts if _within(module, start)]
    if not matches:
        raise ValueError(f"No topic of the API reference covers {module}. Add it to TOPICS.")
    return max(matches)[1]


def _within(module: str, package: str) -> bool:
    return f"{module}.".startswith(f"tagglm.{package}.")


def _class_entry(name: str, signature: str = "", first: Sequence[str] = ()) -> Iterator[str]:
    yield from (f".. autoclass:: {name}{signature}", "   :members:")
    yield f"   :inherited-members: {_STATSMODELS}, Results, ResultMixin, object, tuple"
    yield from (f"   :exclude-members: {', '.join([NOT_FOR_USERS, *first])}", "")
    yield from (f"   .. automethod:: {method}" for method in first)


def _constant_entry(name: str, description: str) -> Iterator[str]:
    # The name is in full, so it must not take the module of an earlier entry as a prefix too.
    yield from (".. currentmodule:: None", "", f".. py:data:: {name}", "", f"   {description}")


def entry(name: str, thing: Any) -> Iterator[str]:
    """Yield the lines of one object's entry."""
    if isinstance(thing, ModuleType):
        yield f".. automodule:: {name}"
    elif inspect.isfunction(thing):
        yield f".. autofunction:: {name}"
    elif isinstance(thing, tg.Link):
        low, high = thing.bounds
        yield from _constant_entry(name, f"The {thing.name} link, for a parameter from {low:g} to {high:g}.")
    elif isinstance(thing, dict):
        yield from _constant_entry(name, f"The built-in choices, by name: {', '.join(thing)}.")
    elif issubclass(thing, BaseException):
        yield from (f".. autoexception:: {name}", "   :show-inheritance:")
    elif thing is tg.TagModel:
        yield from _class_entry(name, "()", _FIRST_METHODS)
    elif issubclass(thing, tg.TagModel):
        # A model's own methods are hooks, which are described once, under TagModel.
        yield from (f".. autoclass:: {name}()", "", "   Build the model with this call, and then call its ``fit()``.")
        yield from ("", "   .. automethod:: from_formula")
    elif issubclass(thing, tg.curves.Curve) and thing is not tg.curves.Curve:
        yield f".. autoclass:: {name}"
    else:
        yield from _class_entry(name, "()" if thing is tg.TagResults else "")


def pages() -> dict[str, str]:
    """The text of each topic's page."""
    entries: dict[str, list[str]] = {title: [] for title in TOPICS}
    for name, thing in sorted(public_objects().items(), key=lambda item: (item[0].count("."), item[0])):
        is_constant = isinstance(thing, dict)
        module = thing.__name__ if isinstance(thing, ModuleType) else name if is_constant else thing.__module__
        entries[topic_of(module)] += [*entry(name, thing), ""]
    for path in RETURNED:
        module, _, name = f"tagglm.{path}".rpartition(".")
        entries[topic_of(module)] += [f".. currentmodule:: {module}", "", *_class_entry(name, "()"), ""]
    return {title: "\n".join([title, "=" * len(title), "", *lines]) for title, lines in entries.items()}


def write_pages(app: Sphinx) -> None:
    folder = Path(app.confdir, "_api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for number, (title, text) in enumerate(pages().items(), 1):
        (folder / f"{number:02}-{title.lower().replace(' ', '-')}.rst").write_text(text, encoding="utf-8")


def point_to_base_model(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Describe the arguments that all models share only once."""
    if name.endswith(".from_formula") and name != "tagglm.TagModel.from_formula":
        lines[:] = [
            "The arguments that are not described above are listed under :meth:`tagglm.TagModel.from_formula`.",
            "",
        ]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", point_to_base_model, priority=900)
    return {"parallel_read_safe": True}
