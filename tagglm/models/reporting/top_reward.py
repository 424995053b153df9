"""Whether the highest reward was high enough for every tag to be reported."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table
from tagglm.core.likelihoods.sets import EXPOSURE
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.likelihood_ratio import TestResult, lr_test, require_likelihood_covariance
from tagglm.models.reporting.reward import RewardModel


def top_reward_test(fit: BaseResults, reward: Any = None, alpha: float = 0.05, **options: Any) -> TestResult:
    """Test whether reporting had stopped rising by the highest reward.

    If the top reward is more than enough, tags with the next one are returned as often. The test compares
    just those two within each release group, so it does not depend on the fit's formula, and is one-sided.

    A small p value says that reporting was still rising, so that the top reward may be too low and every rate
    too high. A large one is reassuring only if the interval for the ratio is narrow. No data can show that a
    plateau is at 100%: some finders may report no tag at any price.

    Parameters
    ----------
    fit : TagResults
        Of a `RewardModel`. Its `scale` is carried over.
    reward : str, optional
        The numeric column of rewards. By default, the one that `certain` tests.
    alpha : float
        For the interval.
    **options
        Those of `lr_test`.

    Returns
    -------
    TestResult
        Its `table` has the next `reward`, the `top` one, and the ratio of their reporting rates (at most 1)
        with its profile interval.

    Examples
    --------
    >>> import tagglm as tg
    >>> tags = {"reward": [0, 50, 100], "released": [4000, 500, 500], "returned": [240, 70, 100]}
    >>> fit = tg.RewardModel.from_formula(
    ...     "reporting ~ C(reward)", tags, released="released", returned="returned", certain="reward == 100"
    ... ).fit()
    >>> test = tg.top_reward_test(fit)
    >>> round(test.pvalue, 4), test.table["estimate"].round(4).tolist()
    (0.0105, [0.7])
    """
    model = getattr(fit, "model", None)
    if not isinstance(model, RewardModel):
        raise TypeError("top_reward_test takes the fit of a RewardModel.")
    require_likelihood_covariance(fit)
    reward = model.reward_column() if reward is None else reward
    if reward is None:
        raise DataError('Say which column holds the rewards as numbers, with reward="column".')
    values, used = Table(model.frame).numbers(reward), (model.fish > 0) & (model.input_values[EXPOSURE] > 0)
    sets, top = model.structure.units, values[used].max()
    beside_top = used & np.isin(sets, sets[used & (values == top)])
    if not (beside_top & (values < top)).any():
        raise DataError(f'No release group has the top "{reward}", {top:g}, beside a lower one.')
    second = values[beside_top & (values < top)].max()
    rows = beside_top & (values >= second) & np.isin(sets, sets[beside_top & (values == second)])
    pair = {"data": model.frame[rows], "certain": values[rows] == top, "high_reporting": 1.0, "links": {}}
    level, rising = (model.rebuilt(formula=f, **pair).fit(scale=fit.scale) for f in ("reporting = 1", "reporting ~ 1"))
    ratio = rising.estimates(alpha=alpha).drop(columns="parameter")
    table = pd.concat([pd.DataFrame({"reward": [second], "top": [top]}), ratio], axis=1)
    return replace(lr_test(level, rising, **options), table=table)
