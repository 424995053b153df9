"""The checks of fit that a table allows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.inference.dispersion import pearson_by_group
from tagglm.results import TagResults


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


def check_fit(fit: TagResults, numeric: Sequence[str], lost: pd.DataFrame) -> list[Check]:
    """Every check that can be made; perhaps none."""
    return [*_binned(fit, numeric), *_between_rows(fit), *_independence(fit, lost)]


def _binned(fit: TagResults, numeric: Sequence[str]) -> Iterator[Check]:
    time = fit.model.inputs.get("time")
    complete = [name for name in numeric if fit.model.frame[name].notna().all()]
    columns = complete[:1] if time is None else [time]
    for column, bins in product(columns, (5, 4, 3)):
        try:
            test = fit.lack_of_fit(bins, column)
        except ValueError:  # Too few fish or distinct values. If no number will do, the report says so.
            continue
        what = "time at liberty" if column == time else column
        yield Check(
            f"Lack of fit over {bins} bins of {what}",
            test.statistic,
            test.df,
            test.pvalue,
            f"there is no sign that the model misses a pattern over {what}",
            f"shedding changes with {what} in a way that the model misses, so check it against the retention plot",
            f"fit.lack_of_fit(bins={bins})" if column == time else f"fit.lack_of_fit(bins={bins}, by={column!r})",
            test.table,
        )
        return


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


def _independence(fit: TagResults, lost: pd.DataFrame) -> Iterator[Check]:
    """The animals seen with no tag against those predicted, less the variance that fitting takes up."""
    if "observed" not in lost:
        return
    p = fit.predict(which="lost_all")
    observed, expected, se = lost[["observed", "estimate", "se"]].iloc[0]
    variance = np.sum(fit.model.fish * p * (1 - p)) - se**2
    if expected >= 5 and variance > 0:
        statistic = (observed - expected) ** 2 / variance
        direction = "together more" if observed > expected else "together less"
        consequence = "understate" if observed > expected else "overstate"
        yield Check(
            "Animals with no tag, against independent shedding",
            statistic,
            1,
            float(stats.chi2.sf(statistic, 1)),
            "the number with no tag agrees with the two tags being shed independently",
            f"the two tags are lost {direction} often than the model assumes, so it {consequence}s the loss of both",
        )
