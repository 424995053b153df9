"""Whether a fish's two tags are lost together: tested where that can be seen, and otherwise supposed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.likelihood_ratio import TestResult, lr_test
from tagglm.inference.comparison.terms import fit_with_formulas
from tagglm.inference.estimation.estimates import beside
from tagglm.inference.shedding.lost import RESULT_COLUMNS, fish_lost

ODDS_RATIOS = (1.0, 2.0, 3.0, 5.0, 10.0)


@runtime_checkable
class _DoubleTagged(Protocol):
    """A model of double-tagged fish alone, which knows whether fish with no tag left are seen."""

    permanent_mark: bool


def _require_double_tags(fit: BaseResults) -> Any:
    model = getattr(fit, "model", None)
    if not isinstance(model, _DoubleTagged):
        raise TypeError("Dependence between tags needs the fit of a DoubleTagModel, or of one of its subclasses.")
    return model


def dependence_test(fit: BaseResults, alpha: float = 0.05, method: str = "profile", **options: Any) -> TestResult:
    """Estimate and test the dependence between an animal's two tags, in a fit with a permanent mark.

    It is the odds ratio of losing one tag when the other is lost, to when it is kept: 1 if they are independent.
    Differences between animals that the formulas leave out also raise it.

    Parameters
    ----------
    fit : TagResults
        It is fitted again with ``dependence ~ 1`` and with ``dependence = 1``.
    alpha, method
        For the interval, as in `TagResults.estimates`.
    **options
        Those of `lr_test`, but for its method.

    Returns
    -------
    TestResult
        Its `table` has the odds ratio and its interval.

    Examples
    --------
    >>> import tagglm as tg
    >>> bears, counts = {"n2": [80], "n1": [20], "n0": [5]}, {"both": "n2", "one": "n1", "none": "n0"}
    >>> test = tg.dependence_test(tg.DoubleTagModel.from_formula("", bears, counts=counts, permanent_mark=True).fit())
    >>> test.table["estimate"].round(3).item(), round(test.pvalue, 2)
    (4.0, 0.04)
    """
    _require_double_tags(fit)
    apart, together = (fit_with_formulas(fit, {"dependence": right}) for right in (1.0, "1"))
    test = lr_test(apart, together, **options)
    table = together.get_prediction(together.model.frame.head(1), "dependence", method).summary_frame(alpha)
    return replace(test, table=table.reset_index(drop=True))


def sensitivity(fit: BaseResults, odds_ratios: Iterable[float], by: Any, alpha: float, method: str) -> pd.DataFrame:
    """Tabulate the fish lost and W under assumed odds ratios, for `TagResults.dependence_sensitivity`."""
    model, ratios = _require_double_tags(fit), np.atleast_1d(np.array(odds_ratios, dtype=float))
    if model.permanent_mark:
        raise DataError("A permanent mark shows the dependence, so none need be assumed. Use tagglm.dependence_test.")
    if not (ratios.size and np.isfinite(ratios).all() and (ratios > 0).all()):
        raise ValueError(f"odds_ratios must be positive numbers, with 1 for independent tags, not {odds_ratios!r}.")
    return at_odds_ratios(model, fish_lost(fit, by, alpha, method, 2), ratios)


def at_odds_ratios(model: BaseModel, lost: pd.DataFrame, ratios: Any = ODDS_RATIOS) -> pd.DataFrame:
    """Scale a model's table of fish lost to each assumed odds ratio between a fish's two tags."""
    groups = lost.drop(columns=RESULT_COLUMNS)
    rows = np.arange(len(lost)).repeat(len(ratios))
    lost, ratios = lost.iloc[rows].reset_index(drop=True), np.tile(ratios, len(lost))
    table = pd.DataFrame({"odds_ratio": ratios, "returned": lost["returned"]})
    ends = {"": "estimate", "_lower": "lower", "_upper": "upper"}
    for suffix, end in ends.items():
        table[f"lost{suffix}"] = lost[end] * ratios / model.formulas.get("dependence", 1.0)
    table["share"] = 1 - table["returned"] / (table["returned"] + table["lost"])
    for suffix in ends:
        table[f"weight{suffix}"] = 1 + table[f"lost{suffix}"] / table["returned"]
    return beside(groups.iloc[rows], table)
