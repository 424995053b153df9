"""Survival and recovery rates from the returns of several years' releases (Brownie and others 1985)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.recoveries import STEP
from tagglm.core.parameters.links import LOGIT, Parameter
from tagglm.core.parameters.values import Values
from tagglm.models.mortality.recovery import RecoveryModel


class BrownieModel(RecoveryModel):
    """Yearly `survival` S and `recovery` f, from a table with a row for each release and year.

    A fish released in year i is returned in year j with probability S(i) ··· S(j-1) f(j). So f includes reporting,
    and S includes keeping a tag. `HoenigModel` separates those.

    Parameters
    ----------
    formula, data, freq_weights, subset, missing, links
        See `from_formula`. Formulas may also use `years_out`, which is 0 in the year of release, and `age` if the
        table has a numeric `release_age`. A year with no row, up to the table's last, had no returns.
    release, year : str
        The columns of the year of release and of return, numbered alike.
    released, returned : str
        The columns that count fish. `released` repeats on each of a release's rows.
    by : str or list of str, optional
        The columns that tell one year's releases apart, such as the release age.
    periods_per_year : int
        For returns by quarter or month. The columns `release` and `year` then either count periods, or hold years
        with fractions such as 2001.25. Survival is still for a year, and recovery is for one period.

    Examples
    --------
    >>> import tagglm as tg
    >>> table = tg.recovery_table([[100, 50, 25], [100, 50], [100]], released=[1000, 1000, 1000])
    >>> tg.BrownieModel.from_formula("", table).fit().estimates()[["parameter", "estimate"]].round(3)
      parameter  estimate
    0  survival       0.5
    1  recovery       0.1
    """

    fished = ("recovery", "survival")

    def configure(
        self,
        release: Any = "release",
        year: Any = "year",
        released: Any = "released",
        returned: Any = "returned",
        by: Any = None,
        periods_per_year: int = 1,
    ) -> None:
        self.configure_rows(release, year, released, returned, by, periods_per_year)
        self.parameters = (Parameter("survival", LOGIT), Parameter("recovery", LOGIT))

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        return [np.log(values["recovery"]), np.log(values["survival"]) / self.periods_per_year]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        # Whatever is fixed, the start must return fewer fish than were released.
        survival = self.designs.fixed.get("survival", 0.5 * (1 - self.designs.fixed.get("recovery", 0.0)))
        most = 0.9 / np.sum(survival ** (np.arange(inputs[STEP].max() + 1) / self.periods_per_year))
        return [{"survival": survival, "recovery": min(self.yearly_return(counts, inputs), most)}]

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        if "survival" in parameters:
            yield (
                "Survival through a year shows only in later returns, and is told from their recovery rate only by a "
                "new release. So the last year never has one, nor do the years after the last release, unless a "
                "formula shares it with others."
            )
