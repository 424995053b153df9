"""Comparing the shares of groups of tagged fish that were recovered (Hearn, Leigh and Beverton 1991, Table 6)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.cells import first_rows
from tagglm.core.data.errors import DataError, warn
from tagglm.core.data.table import Table, as_frame, column_list
from tagglm.inference.comparison.likelihood_ratio import TestResult
from tagglm.inference.estimation.estimates import beside


def recovery_test(
    data: Any, by: Any, released: str = "released", early: str | None = "early", later: str = "later"
) -> TestResult:
    """Test whether groups released together were recovered equally often after they had mixed.

    A tagger whose tags are shed more should have fewer fish recovered. Each share is later / (released - early),
    and the test is Pearson's, with no continuity correction.

    Parameters
    ----------
    data : table
        The rows of a group are added up.
    by : str or list of str
        The columns of the groups.
    released, early, later : str
        The columns of fish released, returned before they had mixed (None if there is no such period), and after.

    Returns
    -------
    TestResult
        Its `table` has each group's counts and `proportion`.

    Examples
    --------
    >>> import tagglm as tg
    >>> test = tg.recovery_test(tg.datasets.load("tagger_recoveries").query("experiment == 'SA 1964'"), by="tagger")
    >>> round(test.statistic, 3), test.table["proportion"].round(3).tolist()
    (27.996, [0.101, 0.041])
    """
    table, columns = Table(as_frame(data)), column_list(by)
    counts = {
        "released": table.counts(released),
        "early": np.zeros(len(table)) if early is None else table.counts(early),
        "later": table.counts(later),
    }
    rule = f'at most "{released}"' if early is None else f'at most "{released}" less "{early}"'
    valid = counts["later"] <= counts["released"] - counts["early"]
    table.require(later, valid, rule, "A fish is returned only once. Correct those rows.")
    groups = table.groups(columns)
    totals = pd.DataFrame(counts).groupby(groups).sum().astype(int)
    at_large = (totals["released"] - totals["early"]).to_numpy()
    if len(totals) < 2:
        raise DataError(f"There must be two or more groups of {by!r} to compare, and there are {len(totals)}.")
    remedy = "That group had no fish left to recover. Remove it."
    table.require(released, (at_large > 0)[groups], "above the early returns", remedy)
    observed = np.column_stack([totals["later"], at_large - totals["later"]])
    if not observed.sum(axis=0).all():
        raise DataError(f'"{later}" counts none of the fish at large, or all of them, so the groups cannot differ.')
    statistic, pvalue, df, expected = stats.chi2_contingency(observed, correction=False)
    if expected.min() < 5:
        warn(f"A group expects only {expected.min():.2g} fish, recovered or not, so the chi-square p value is rough.")
    labels = table.frame[columns].iloc[first_rows(groups)]
    shares = beside(labels, totals.assign(proportion=totals["later"] / at_large))
    return TestResult(float(statistic), int(df), float(pvalue), "chi-square", shares, "Pearson's statistic")
