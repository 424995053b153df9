"""Tag shedding from fish with one tag, which can be found again whether or not they still have it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table
from tagglm.core.parameters.values import Values
from tagglm.curves import Curve
from tagglm.models.shedding.base import SheddingModel
from tagglm.models.shedding.tag_response import Response
from tagglm.tables.columns.flags import STATES, flags_in

_OUTCOMES = ("present", "lost")


class _YesOrNo(Response):
    """One column that says whether each fish's tag was present, or whether it was lost."""

    def __init__(self, column: Any, says_lost: bool) -> None:
        super().__init__(_OUTCOMES, [column])
        self._column, self._says_lost = column, says_lost

    def read(self, table: Table) -> Array:
        yes = flags_in(table.column(self._column))
        remedy = (
            "Write 1 and 0, true and false, or yes and no. Remove the fish that were never tagged or never checked. "
            "For fish with two tags, use DoubleTagModel."
        )
        table.require(self._column, np.isfinite(yes), "yes or no", remedy)
        is_named = table.column(self._column).astype(str).str.strip().str.lower().isin(STATES).to_numpy()
        present = np.where(self._says_lost & ~is_named, 1 - yes, yes)
        return np.array([present, 1 - present])

    def write(self, frame: pd.DataFrame, counts: Array) -> None:
        yes = counts[int(self._says_lost)]
        frame[self._column] = yes.astype(bool) if frame[self._column].dtype == bool else yes


class SingleTagModel(SheddingModel):
    """Retention of one tag on each fish, in a tank or beside a permanent mark.

    Every fish is checked once, and its tag is still attached with probability Q = initial * exp(-H(t)).
    `initial` is 1 unless the formula names it or the curve is the constant one.

    Parameters
    ----------
    formula, data, freq_weights, subset, missing, links
        See `from_formula`.
    present : str
        The column that says whether the tag was still on, as 1 and 0, true and false, or yes and no.
    lost : str
        In place of `present`, a column that says whether the tag was lost.
    counts : dict
        In place of either, the columns of counts for "present" and "lost".
    time : str, optional
        The column of times from tagging to the check. It is not the time at which a tag was lost.
    time_unit : {"days", "weeks", "months", "years"}, optional
        By default it is read from that column's name.
    curve : {"constant", "exponential", "weibull", "kirkwood"} or Curve
        By default exponential if there is a time, and constant if not.

    Examples
    --------
    >>> import tagglm as tg
    >>> trial = {"tag_present": [1] * 30 + [0] * 10, "days": 90}
    >>> fit = tg.SingleTagModel.from_formula("rate ~ 1", trial, present="tag_present", time="days").fit()
    >>> fit.estimates()["estimate"].round(7).item(), fit.predict({"days": [90]}).round(4).item()
    (0.0031965, 0.75)
    """

    tags_on_each = 1

    def configure(
        self,
        present: Any = None,
        lost: Any = None,
        counts: Mapping[str, Any] | None = None,
        time: Any = None,
        time_unit: str | None = None,
        curve: str | Curve | type[Curve] | None = None,
    ) -> None:
        given = [argument for argument in (present, lost, counts) if argument is not None]
        if len(given) != 1 or np.ndim(present) or np.ndim(lost):
            raise DataError(
                'Say where the tags are recorded, with one of present="column", lost="column" or '
                'counts={"present": ..., "lost": ...}.'
            )
        if counts is not None and not (isinstance(counts, Mapping) and set(counts) == {"present", "lost"}):
            raise DataError('counts= needs a column for "present" and one for "lost".')
        if np.ndim(time) or isinstance(time, Mapping):
            raise DataError("time= must be the name of a column.")
        self.configure_shedding(time, time_unit, curve)
        self.outcomes = dict.fromkeys(_OUTCOMES)
        self.response = (
            Response(_OUTCOMES, map(counts.get, _OUTCOMES)) if counts else _YesOrNo(given[0], lost is not None)
        )

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        return [0.0, self.shedding.log_odds_lost(values, inputs)]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        present, lost = counts.sum(axis=1) + 0.5
        return self.shedding_starts(float(np.log1p(lost / present)), counts, inputs)
