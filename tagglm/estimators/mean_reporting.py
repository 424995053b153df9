"""One reporting rate for many returns, from a fit in which they have several."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows
from tagglm.core.data.display import prints_whole
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table, column_list
from tagglm.models.programme.cells import at_report
from tagglm.models.programme.defaults import OF_TIME
from tagglm.models.programme.model import ProgrammeModel
from tagglm.models.reporting.cadigan_brattey import CadiganBratteyModel
from tagglm.models.reporting.reward import RewardModel
from tagglm.results.fit import TagResults


@prints_whole
def mean_reporting(fit: TagResults, by: Any = None) -> pd.DataFrame:
    """Average a fit's reporting rates over the returns that lack the high reward, in all or by some columns.

    Each return stands for one over its reporting rate in fish caught. The mean rate is the number of returns, divided
    by the sum of those fish. The result can be given to `attrition` as its `reporting`.

    Parameters
    ----------
    fit : TagResults
        A fit of a `CadiganBratteyModel`, a `RewardModel` or a `ProgrammeModel`.
    by : str or list of str, optional
        Columns whose groups each get a rate, such as "fishery" or "reward".

    Returns
    -------
    DataFrame
        The `by` columns, `estimate`, and its `se` by the delta method.

    Examples
    --------
    >>> import tagglm as tg
    >>> tags = {"reward": [0, 100], "released": [1000, 100], "returned": [80, 20]}
    >>> fit = tg.RewardModel("", tags, released="released", returned="returned", certain="reward == 100").fit()
    >>> tg.mean_reporting(fit).round(3)
       estimate   se
    0       0.4  0.1
    """
    model, by, frame = fit.model, column_list(by), fit.model.frame
    if isinstance(model, ProgrammeModel):
        frame = _low_reward_reports(model, by)
        returns = {"reporting": np.ones(len(frame))}
    elif isinstance(model, CadiganBratteyModel):
        outcomes = dict(zip(model.outcomes, model.weighted_counts, strict=True))
        returns = {"single": outcomes["single"] + outcomes["one"], "double": outcomes["both"]}
    elif isinstance(model, RewardModel):
        returns = {"reporting": model.weighted_counts[0] * (model.input_values["certain"] == 0)}
    else:
        kinds = "a CadiganBratteyModel, a RewardModel or a ProgrammeModel"
        raise DataError(f"mean_reporting takes {kinds}, not a {type(model).__name__}.")
    every_group, parts = Table(frame).groups(by), []
    for name, counts in returns.items():
        if (rows := counts > 0).any():
            prediction = fit.get_prediction(frame[rows], name)
            parts.append((every_group[rows], counts[rows], prediction.predicted, prediction.cov_root()))
    if not parts:
        raise DataError("There are no low-reward returns.")
    groups, returned, rates, cov_root = map(np.concatenate, zip(*parts, strict=True))
    present = np.unique(groups)
    means = [mean_rate(*(x[groups == group] for x in (returned, rates, cov_root))) for group in present]
    labels = frame[by].iloc[first_rows(every_group)[present]].reset_index(drop=True)
    estimate, se = np.transpose(means)
    return labels.assign(estimate=estimate, se=se)


def mean_rate(returned: Array, rates: Array, cov_root: Array) -> tuple[float, float]:
    """Give the returns divided by the fish caught to give them, and the standard error of that harmonic mean."""
    caught = returned / rates
    mean = returned.sum() / caught.sum()
    return mean, mean / caught.sum() * float(np.linalg.norm(np.nansum(cov_root * (caught / rates)[:, None], axis=0)))


def _low_reward_reports(model: ProgrammeModel, by: list[Any]) -> pd.DataFrame:
    """Give the reports without the high reward, leaving out any that lack the date or fishery that their rate needs."""
    reports = model.frame[model.outcome_codes > 0]
    if (certain := model.conditions.get("certain")) is not None:
        reports = reports[certain.holds(Table(reports)) == 0]
    needs = {*by, *(model.designs["reporting"].columns if "reporting" in model.designs else ())}
    needs |= set(model.given_rates.keys if model.given_rates else ())
    needed = ["recapture_date"] if needs & set(OF_TIME) else []
    return at_report(reports.dropna(subset=needed + (["fishery"] if "fishery" in needs & set(reports) else [])))
