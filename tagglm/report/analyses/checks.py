"""The checks of fit that a table allows, and the test of a model's stages against one stage."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table
from tagglm.core.model.base import BaseModel, rebuild
from tagglm.curves import Change
from tagglm.inference.comparison.likelihood_ratio import TestResult, lr_test
from tagglm.inference.comparison.terms import fit_quietly
from tagglm.inference.diagnostics.dispersion import pearson_by_group
from tagglm.inference.shedding.dependence import dependence_test
from tagglm.models.reporting.cadigan_brattey import CadiganBratteyModel
from tagglm.models.reporting.reward import RewardModel
from tagglm.models.shedding.base import SheddingModel
from tagglm.models.shedding.double_tag import DoubleTagModel
from tagglm.models.shedding.two_stage import TwoStageModel
from tagglm.report.numbers import number, stated
from tagglm.report.studies import LEVEL
from tagglm.results.fit import TagResults

# Each replicate searches for the change point again.
_REPLICATES = 199
_TOTAL = "tagglm_time_at_liberty"


class FitCheck(NamedTuple):
    """One test of a model's fit: its result, what that means, and the Python that repeats it."""

    name: str
    test: TestResult
    if_passed: str
    if_failed: str
    code: str
    #: The mean estimate in each bin, if the test is of bins.
    bins: pd.DataFrame | None = None

    @property
    def failed(self) -> bool:
        return self.test.pvalue < LEVEL


def check_fit(fit: TagResults, fit_name: str, numeric: Sequence[str], method: str) -> list[FitCheck]:
    """Make every check of fit that the data allow, which may be none. The report's Python calls the fit `fit_name`."""
    if isinstance(fit.model, RewardModel):
        periods = [name for name in fit.model.by if Table(fit.model.frame).is_numeric(name)]
        return [*_deviance(fit, fit_name), *_binned(fit, fit_name, [*periods, *numeric], "reporting")]
    dispersion = _between_releases if isinstance(fit.model, CadiganBratteyModel) else _between_rows
    binned = _binned(fit, fit_name, numeric, "shedding")
    return [*binned, *dispersion(fit, fit_name), *_independence(fit, fit_name, method)]


def _binned(fit: TagResults, fit_name: str, numeric: Sequence[str], subject: str) -> Iterator[FitCheck]:
    complete = [name for name in numeric if fit.model.frame[name].notna().all()]
    columns: Sequence[str | None] = [None] if "time" in fit.model.input_values else complete[:1]
    for column, bins in product(columns, (5, 4, 3)):
        try:
            test = fit.lack_of_fit(bins, column)
        except ValueError:  # Too few fish or distinct values. If no number will do, the report says so.
            continue
        what, plot = column or "time at liberty", "retention" if subject == "shedding" else "residual"
        by = "" if column is None else f", by={column!r}"
        yield FitCheck(
            f"Lack of fit over {bins} bins of {what}",
            test,
            f"there is no sign that the model misses a pattern over {what}",
            f"{subject} changes with {what} in a way that the model misses, so check it against the {plot} plot",
            f"{fit_name}.lack_of_fit(bins={bins}{by})",
            test.table,
        )
        return


def _deviance(fit: TagResults, fit_name: str) -> Iterator[FitCheck]:
    try:
        test = fit.lack_of_fit(n=199)
    except ValueError:  # The model has a rate for every row already.
        return
    yield FitCheck(
        "Deviance against a free rate in every row",
        test,
        "the release groups vary no more than chance would explain",
        "the release groups differ by more than the model allows, so the intervals are too narrow",
        f"{fit_name}.lack_of_fit(n=199)",
    )


def _overdispersion(name: str, units: str, statistic: float, df: float, code: str) -> FitCheck:
    """Refer a statistic to chi-square, to see whether some `units` vary more than the model allows."""
    return FitCheck(
        name,
        TestResult(statistic, df, float(stats.chi2.sf(statistic, df)), "chi-square"),  # type: ignore[arg-type]
        f"the {units} vary no more than chance would explain",
        f"the {units} vary {statistic / df:.1f} times as much as chance explains, so the intervals are too narrow",
        code,
    )


def _between_releases(fit: TagResults, fit_name: str) -> Iterator[FitCheck]:
    """Test Fletcher's dispersion among the groups of rows that share their numbers released."""
    by = [name for key, name in fit.model.inputs.items() if key not in fit.model.clocks]
    df = pearson_by_group(fit, fit.model.group_codes(by)).df
    if df >= 5:
        try:
            dispersion = fit.dispersion(by)
        except DataError:
            return
        name = f"Fletcher's dispersion between releases, {dispersion:.2f}"
        yield _overdispersion(name, "releases", dispersion * df, df, f"{fit_name}.dispersion(by={by!r})")


def _between_rows(fit: TagResults, fit_name: str) -> Iterator[FitCheck]:
    """Make Pearson's test, if the rows are groups large enough for its chi-square to hold roughly."""
    fish = fit.model.counts.sum(axis=0)
    if fit.model.freq_weights is not None or np.median(fish[fish > 0]) < 10:
        return
    pearson = pearson_by_group(fit, np.arange(len(fish)))
    if pearson.df >= 0.5:
        name = "Pearson's test of the rows' counts"
        yield _overdispersion(name, "rows", pearson.statistic, pearson.df, f"{fit_name}.dispersion()")


def _independence(fit: TagResults, fit_name: str, method: str) -> Iterator[FitCheck]:
    """Test whether the two tags are lost together, if animals with no tag are seen and the model says not."""
    if "none" not in fit.model.outcomes or "dependence" in fit.model.formulas:
        return
    try:
        test = dependence_test(fit, method=method)
    except ValueError:  # The model with dependence did not converge.
        return
    assert test.table is not None
    ratio = test.table.iloc[0]
    if test.df:
        odds = f"an odds ratio of {stated(ratio, number)}"
        direction, consequence = ("more", "understate") if ratio["estimate"] > 1 else ("less", "overstate")
        yield FitCheck(
            f"Dependence between the two tags, odds ratio {number(ratio['estimate'])}",
            test,
            f"the number with no tag agrees with the two tags being shed independently, with {odds}",
            f"the two tags are lost together {direction} often than the model assumes, with {odds}, so it "
            f"{consequence}s the loss of both",
            f"tg.dependence_test({fit_name})",
        )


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
