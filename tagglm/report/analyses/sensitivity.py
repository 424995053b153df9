"""The values that a joint model assumes, the setting that changes each, and how far F moves when one does."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.likelihoods.base import Derivatives
from tagglm.core.model.covariance import CovarianceChoice
from tagglm.core.optimise.newton import NewtonOptions, OptimiseResult, quasi_newton
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.optimise.scan import maximise
from tagglm.models.programme import wording
from tagglm.models.programme.model import ProgrammeModel
from tagglm.report.analyses.joint_inputs import JointInputs
from tagglm.report.progress import Progress
from tagglm.report.tasks import Tasks
from tagglm.results.fit import TagResults

_TITLES = {
    "survives_tagging": "Fish that survive tagging",
    "high_reporting": "High-reward tags reported",
    "release_mortality": "Fish let go that die of it",
    "clipped": "Tags cut off fish let go unreported",
    "let_go": "Captures that are let go",
}
_SETTINGS = {"high_reporting": "high_reporting under [reporting]", "let_go": "formula under [mortality]"}
# How far a share is moved to see what it does to F.
_STEPS = {"survives_tagging": 0.2, "high_reporting": 0.2, "release_mortality": 0.25, "clipped": 0.5, "let_go": 0.25}
_PUBLISHED_SHEDDING = {"initial": 0.95, "rate": 0.1}


class Assumption(NamedTuple):
    """Something that the returns do not settle. Each of its `trials` is another value, with the settings for that."""

    name: str
    title: str
    value: str
    setting: str
    trials: Mapping[str, dict[str, Any]]


def assumptions_of(fit: TagResults, inputs: JointInputs, fish: pd.DataFrame) -> Iterator[Assumption]:
    """List what a joint fit took as given."""
    model, options = fit.model, inputs.options
    fixed = wording.assumptions(model)
    trials: dict[str, dict[str, Any]]
    outside = {estimate.parameter: estimate for estimate in model.outside_estimates}

    def setting(name: str, key: str) -> str:
        return "formula under [mortality]" if name in inputs.formula else _SETTINGS.get(key, f"{key} under [mortality]")

    def given(name: str, show: str) -> str:
        values, errors = outside[name].estimate, outside[name].se
        low, high = (show.format(x) for x in (min(values), max(values)))
        return (low if low == high else f"{low} to {high}") + (
            ", with its error in the interval" if any(errors) else ""
        )

    for name, title in _TITLES.items():
        if name in fixed and not (name == "let_go" and fish["let_go"].notna().any()):
            others = {min(max(fixed[name] + sign * _STEPS[name], 0.0), 1.0) for sign in (-1, 1)} - {fixed[name]}
            trials = {f"{x:.0%}": {"formula": {name: x}} for x in sorted(others) if x or name not in _SETTINGS}
            yield Assumption(name, title, f"{fixed[name]:.0%}", setting(name, name), trials)
        elif name in outside:
            yield Assumption(name, title, given(name, "{:.0%}"), setting(name, name), {})
    if "unmixed" in fixed:
        trials = {
            "caught twice as often at first": {"formula": {"unmixed": 2.0}, "mixing_days": model.mixing_days or 90}
        }
        value = (
            "none" if fixed["unmixed"] == 1 else f"{model.mixing_days} days, caught {fixed['unmixed']:g} times as often"
        )
        yield Assumption("mixing_days", "Time to mix", value, "formula and mixing_days under [mortality]", trials)
    else:
        trials = {f"{days} days": {"mixing_days": days} for days in (model.mixing_days // 3, 2 * model.mixing_days)}
        yield Assumption("mixing_days", "Time to mix", f"{model.mixing_days} days", setting("", "mixing_days"), trials)
    if "natural" in fixed or "natural" in outside:
        value = given("natural", "{:.3g}") if "natural" in outside else f"{fixed['natural']:.3g}"
        trials = {
            label: {"formula": {"natural": fixed["natural"] * x}}
            if "natural" in fixed
            else {"natural_mortality": inputs.natural_times(x)}
            for label, x in (("a quarter lower", 0.75), ("a quarter higher", 1.25))
        }
        yield Assumption("natural", "Natural mortality", value, setting("natural", "natural_mortality"), trials)
    elif model.separation.lacks_natural:
        trials = {f"{x:g}": {"formula": {"natural": x}} for x in (0.1, 0.6)}
        yield Assumption("natural", "Natural mortality", "unknown", setting("natural", "natural_mortality"), trials)
    if "reporting" in outside:
        values = outside["reporting"].estimate
        others = {0.8 * values[0], min(1.2 * values[0], 1.0)} - {values[0]} if len(values) == 1 else set()
        trials = {f"{x:.0%}": {"reporting": x} for x in sorted(others)}
        yield Assumption("reporting", "Tags reported", given("reporting", "{:.0%}"), setting("", "reporting"), trials)
    if fixed.get("initial") == 1 and fixed.get("rate") == 0:
        trials = {"5% at once, then 0.1 a year": {"shedding": _PUBLISHED_SHEDDING}}
        yield Assumption("shedding", "Tags shed", "none", setting("rate", "shedding"), trials)
    elif "shedding" in options:
        value = ", ".join(f"{key} {number}" for key, number in options["shedding"].items())
        yield Assumption("shedding", "Tags shed", value, setting("", "shedding"), {"none": {"shedding": "none"}})
    scenarios = {
        name: {k: x for k, x in new.items() if k != "fisheries"} for name, new in options.get("scenarios", {}).items()
    }
    if scenarios := {name: changes for name, changes in scenarios.items() if changes}:
        yield Assumption("scenarios", "Scenario", "", "[mortality.scenarios]", scenarios)


class Trials:
    """The fits with each other value of each assumption. `value_with` gives the estimate under changed settings."""

    def __init__(self, assumptions: list[Assumption], value_with: Callable[[dict[str, Any]], float]) -> None:
        def attempt(changes: dict[str, Any]) -> float:
            with warnings.catch_warnings(action="ignore"), suppress(DataError):  # The first fit gave the warnings.
                return value_with(changes)
            return float("nan")

        self._labels = [(item.name, item.title, label) for item in assumptions for label in item.trials]
        self._tasks = Tasks([partial(attempt, changes) for item in assumptions for changes in item.trials.values()])

    def table(self, progress: Progress) -> pd.DataFrame:
        """Give a row for each trial. The `estimate` is NaN where the returns rule the value out."""
        estimates = self._tasks.results(progress, "Trying other values of what is assumed")
        rows = pd.DataFrame(self._labels, columns=["name", "assumption", "value"])
        return rows.assign(estimate=pd.Series(estimates, dtype=float))


def refitted(model: ProgrammeModel, first: TagResults) -> TagResults:
    """Fit a model from the coefficients of the `first` fit, and only as closely as a figure needs.

    The result has no standard errors of its own.
    """
    likelihood, start = model.likelihood, first.params.reindex(model.exog_names)
    starts = [model.to_theta(start)] if start.notna().all() else likelihood.starts
    best = _by_gradients(model, first, starts[0])
    best = best or maximise(likelihood, starts, NewtonOptions(tolerance=1e-5, rough=True))
    if not best.derivatives.finite:
        raise DataError("The returns are impossible with these values.")
    optimum = Optimum(likelihood, best.theta, best.derivatives)
    choice = CovarianceChoice.of(model, "nonrobust", None, None)
    return model.results_class(model, optimum, choice, "newton", best.converged, best.iterations)


def _by_gradients(model: ProgrammeModel, first: TagResults, start: Array) -> OptimiseResult | None:
    """Climb with the first fit's covariance in place of a Hessian, which is the dearest part of a fit.

    That covariance cannot lead away from a boundary, so only a rate with no returns may be at one.
    """
    likelihood, at_boundary = model.likelihood, {name.partition(":")[0] for name in first.boundary}
    is_alike = model.exog_names == first.model.exog_names and likelihood.kink is None and first.params.notna().all()
    if not is_alike or at_boundary - set(model.sparse_parameters) or model.designs.grouping is not None:
        return None
    in_beta = first.model.likelihood.coordinates.to_beta @ first.optimum.cov_root
    root = np.linalg.lstsq(likelihood.coordinates.to_beta, in_beta, rcond=None)[0]
    theta, converged = quasi_newton(likelihood, likelihood, start, 1e-4, root @ root.T)
    if not converged:
        return None
    information = np.linalg.pinv(root @ root.T, hermitian=True)
    return OptimiseResult(
        theta, Derivatives(likelihood.value(theta), 0 * theta, information, information), True, 0, 0.0
    )
