"""The checks of fit that a table allows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table
from tagglm.inference.diagnostics.dispersion import pearson_by_group
from tagglm.inference.shedding.dependence import dependence_test
from tagglm.models.reporting.cadigan_brattey import CadiganBratteyModel
from tagglm.models.reporting.reward import RewardModel
from tagglm.report.numbers import interval, number
from tagglm.results.fit import TagResults


class Check(NamedTuple):
    """A test, with what to say if it passes and if it fails, and the call that repeats it."""

    name: str
    statistic: float
    df: float
    pvalue: float
    passed: str
    failed: str
    code: str | None = None
    table: pd.DataFrame | None = None


def check_fit(fit: TagResults, numeric: Sequence[str], method: str) -> list[Check]:
    """Every check that can be made; perhaps none."""
    if isinstance(fit.model, RewardModel):
        periods = [name for name in fit.model.by if Table(fit.model.frame).is_numeric(name)]
        return [*_against_every_row(fit), *_binned(fit, [*periods, *numeric], "reporting")]
    spread = _between_releases(fit) if isinstance(fit.model, CadiganBratteyModel) else _between_rows(fit)
    return [*_binned(fit, numeric, "shedding"), *spread, *_independence(fit, method)]


def _binned(fit: TagResults, numeric: Sequence[str], subject: str) -> Iterator[Check]:
    complete = [name for name in numeric if fit.model.frame[name].notna().all()]
    columns: Sequence[str | None] = [None] if "time" in fit.model.input_values else complete[:1]
    for column, bins in product(columns, (5, 4, 3)):
        try:
            test = fit.lack_of_fit(bins, column)
        except ValueError:  # Too few fish or distinct values. If no number will do, the report says so.
            continue
        what, plot = column or "time at liberty", "retention" if subject == "shedding" else "residual"
        yield Check(
            f"Lack of fit over {bins} bins of {what}",
            test.statistic,
            test.df,
            test.pvalue,
            f"there is no sign that the model misses a pattern over {what}",
            f"{subject} changes with {what} in a way that the model misses, so check it against the {plot} plot",
            f"fit.lack_of_fit(bins={bins})" if column is None else f"fit.lack_of_fit(bins={bins}, by={column!r})",
            test.table,
        )
        return


def _against_every_row(fit: TagResults) -> Iterator[Check]:
    try:
        test = fit.lack_of_fit(n=199)
    except ValueError:  # The model has a rate for every row already.
        return
    yield Check(
        "Deviance against a free rate in every row",
        test.statistic,
        test.df,
        test.pvalue,
        "the release groups vary no more than chance would explain",
        "the release groups differ by more than the model allows, so the intervals are too narrow",
        "fit.lack_of_fit(n=199)",
    )


def _between_releases(fit: TagResults) -> Iterator[Check]:
    """Fletcher's dispersion, among the groups of rows that share their numbers released."""
    by = [name for key, name in fit.model.inputs.items() if key not in fit.model.clocks]
    df = pearson_by_group(fit, fit.model.group_codes(by)).df
    try:
        dispersion = fit.dispersion(by) if df >= 5 else None
    except DataError:
        return
    if dispersion is not None:
        yield Check(
            f"Fletcher's dispersion between releases, {dispersion:.2f}",
            dispersion * df,
            df,
            float(stats.chi2.sf(dispersion * df, df)),
            "the releases vary no more than chance would explain",
            f"the releases vary {dispersion:.1f} times as much as chance explains, so the intervals are too narrow",
            f"fit.dispersion(by={by!r})",
        )


def _between_rows(fit: TagResults) -> Iterator[Check]:
    """Pearson's test, where rows are groups large enough for its chi-square to hold roughly."""
    fish = fit.model.counts.sum(axis=0)
    if fit.model.freq_weights is not None or np.median(fish[fish > 0]) < 10:
        return
    statistic, df, *_ = pearson_by_group(fit, np.arange(len(fish)))
    if df >= 0.5:
        yield Check(
            "Pearson's test of the rows' counts",
            statistic,
            df,
            float(stats.chi2.sf(statistic, df)),
            "the rows vary no more than chance would explain",
            f"the rows vary {statistic / df:.1f} times as much as chance explains, so the intervals are too narrow",
            "fit.dispersion()",
        )


def _independence(fit: TagResults, method: str) -> Iterator[Check]:
    """Where animals with no tag are seen, and the model takes the two tags as independent."""
    if "none" not in fit.model.outcomes or "dependence" in fit.model.formulas:
        return
    try:
        test = dependence_test(fit, method=method)
    except ValueError:  # The model with dependence did not converge.
        return
    assert test.table is not None
    ratio = test.table.iloc[0]
    if test.df:
        stated = f"an odds ratio of {number(ratio['estimate'])} ({interval(ratio, number)})"
        direction, consequence = ("more", "understate") if ratio["estimate"] > 1 else ("less", "overstate")
        yield Check(
            f"Dependence between the two tags, odds ratio {number(ratio['estimate'])}",
            test.statistic,
            test.df,
            test.pvalue,
            f"the number with no tag agrees with the two tags being shed independently, with {stated}",
            f"the two tags are lost together {direction} often than the model assumes, with {stated}, so it "
            f"{consequence}s the loss of both",
            "tg.dependence_test(fit)",
        )
