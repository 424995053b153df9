"""Tag loss and reporting rates in the forms that Stock Synthesis and MULTIFAN-CL take.

The conventions are those of each program's source, and docs/methods/assessment.md cites the files.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed
from tagglm.core.data.errors import DataError
from tagglm.corrections.lookup import TAGS_COLUMN
from tagglm.corrections.published import as_shedding
from tagglm.estimators.assessment.constant_loss import LOSS_COLUMNS, constant_loss, groups_of, tagged_share
from tagglm.estimators.assessment.fleets import by_fleet, in_order, one_for_each_fleet, other_keys, rates_table
from tagglm.estimators.assessment.ini_values import flags_to_set, reporting_values
from tagglm.estimators.assessment.parameter_lines import as_text, loss_lines, reporting_lines


def hand_over(
    shedding: Any = None,
    reporting: Any = None,
    *,
    tags_per_fish: Any = TAGS_COLUMN,
    years: float = 5.0,
    groups: Any = None,
    fleets: Sequence[Any] | None = None,
) -> HandOver:
    """Give values and priors of tag loss and reporting, for a stock assessment.

    Assessment models follow fish that still have a tag, so for double tags the loss is that of both. They take it as
    an immediate loss and a constant rate, and take one reporting rate for each fleet. To write a program's whole tag
    files, use `write_stock_synthesis` or `write_multifan_cl`.

    Parameters
    ----------
    shedding, reporting
        In any form that `attrition` takes. Either may be left out. A table of rates may name its fleets in a column
        "fishery" or "fleet". Rates for several years are averaged, and rates that differ by another column, such as
        "programme", are kept apart.
    tags_per_fish : 1, 2 or str
        2 by default. A str is a column of `groups`.
    years : float
        The times at liberty over which the constant rate should match the curve: those of most of the returns.
    groups : table, optional
        A row for each tag group of the assessment, with the columns that shedding depends on. By default there is one
        for each combination of the fit's factors.
    fleets : list, optional
        Every fleet with catch, in the assessment's order. Without it a fleet that is called by a number takes that
        place, and fleets with names are in the order of the table.

    Returns
    -------
    HandOver

    Warns
    -----
    TagglmWarning
        If the constant rate is over 5% from the curve at some time, or a fishery's mean from one of its rates.

    Examples
    --------
    >>> import tagglm as tg
    >>> values = tg.hand_over(tg.Retention(0.9, 0.1), {"estimate": 0.5, "se": 0.05}, tags_per_fish=1)
    >>> values.tag_loss[["initial_loss", "rate", "worst_error"]].round(3)
       initial_loss  rate  worst_error
    0           0.1   0.1          0.0
    >>> values.multifan_cl()["reporting"][["target", "penalty"]].round(3)
       target  penalty
    0    50.0    200.0
    """
    if shedding is None and reporting is None:
        raise DataError("There is nothing to hand over. Give shedding=, reporting= or both.")
    shedding, rates = as_shedding(shedding), rates_table(reporting)
    rows = groups_of(shedding, groups)
    loss = constant_loss(tagged_share(shedding, rows, years, tags_per_fish), rows)
    size, names = 0 if shedding is None else len(rows), in_order(fleets, rates["fishery"], "fleets")
    return HandOver(loss.table.head(size), loss.errors, rates, names, loss.most_lost[:size])


class HandOver(Displayed):
    """Tag loss and reporting rates for a stock assessment, as `hand_over` returns them.

    Attributes
    ----------
    tag_loss : DataFrame
        For each group, the share of fish that lose every tag at once (`initial_loss`) and their instantaneous `rate`
        per year after that, with standard errors. `worst_error` is the largest relative error that this makes in the
        fish that still have a tag, and `worst_at` its time.
    errors : DataFrame
        For each group and time in `years`: that share by the `curve` and by the `constant` rate, and the `error`.
    reporting : DataFrame
        For each fishery, the number of its `rates`, their mean `estimate`, and its `se`, from theirs or their scatter,
        whichever is larger. `worst_error` is the largest relative error of using that mean for one of them.
    """

    def __init__(
        self,
        tag_loss: pd.DataFrame,
        errors: pd.DataFrame,
        reporting: pd.DataFrame,
        fleets: Sequence[Any] | None = None,
        most_lost: Array | None = None,
    ) -> None:
        self.tag_loss, self.errors, self.reporting = tag_loss, errors, reporting
        self._fleets, self._most_lost = fleets, np.zeros(len(tag_loss)) if most_lost is None else most_lost

    def _by_fleet(self) -> pd.DataFrame:
        return by_fleet(self.reporting, self._fleets or list(dict.fromkeys(self.reporting["fishery"])))

    def _lines(self) -> pd.DataFrame:
        rates = one_for_each_fleet(self._by_fleet())
        remark = " (in the table's order: give fleets=)" if self._fleets is None and len(rates) > 1 else ""
        parts = [loss_lines(self.tag_loss, self._most_lost), *([reporting_lines(rates, remark)] if len(rates) else [])]
        return pd.concat([part for part in parts if len(part)], ignore_index=True)

    def stock_synthesis(self) -> pd.DataFrame:
        """Return parameter lines for the control file of Stock Synthesis 3.30, which takes all three as logits.

        Each has a normal prior that matches its interval. One with no standard error is fixed, and one that repeats
        an earlier estimate mirrors it.

        Returns
        -------
        DataFrame
            The 14 columns of a long parameter line, and its `label`, in which groups are numbered as in `tag_loss`
            and fleets as in the assessment.
        """
        return self._lines().drop(columns="note")

    def stock_synthesis_lines(self) -> str:
        """Return the parameter lines for Stock Synthesis as text, with each fleet's name, to paste into its file.

        The lines for overdispersion go between those of chronic loss and reporting, and those for decay after that.
        """
        return as_text(self._lines())

    def multifan_cl(self, periods_per_year: int = 4) -> dict[str, pd.DataFrame]:
        """Return values for the .ini file of MULTIFAN-CL, whose model has `periods_per_year` fishing periods.

        Returns
        -------
        dict
            "tag_loss" has each group's `tag_shed_rate` per period, and the `release_multiplier` by which to scale its
            releases for immediate loss. "reporting" has each fishery's starting `rate`, whether it is `active`, and
            its prior's `target` in percent and `penalty`, 1 / (2 se²). "group_flags" has the `flag` of each of those
            rows, which is shared where one estimate is. "flags" has the flags to set, without which they are ignored.
        """
        if not (isinstance(periods_per_year, Real) and periods_per_year >= 1):
            raise DataError(f"periods_per_year= must be 1 or more, not {periods_per_year!r}.")
        loss, rates = self.tag_loss, self._by_fleet()
        labels, values = rates[["fishery", *other_keys(rates)]], reporting_values(rates)
        return {
            "tag_loss": loss.drop(columns=LOSS_COLUMNS).assign(
                tag_shed_rate=loss["rate"] / periods_per_year, release_multiplier=1 - loss["initial_loss"]
            ),
            "reporting": labels.join(values.drop(columns="flag")),
            "group_flags": labels.join(values["flag"]),
            "flags": flags_to_set(values),
        }

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        for title, table in (("Tag loss, a year:", self.tag_loss), ("Reporting:", self.reporting)):
            yield from (title, table.reset_index(drop=True)) if len(table) else ()
