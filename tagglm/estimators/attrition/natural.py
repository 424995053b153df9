"""Assumed natural mortality by age, and its uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, listed, within
from tagglm.core.data.table import Table, as_frame


class ValuesByAge:
    """Values by age, given as a number, a dict or Series by age, or a table with "age" and "estimate"."""

    def __init__(self, given: Any, argument: str) -> None:
        self._argument = argument
        self._values: dict[int | None, float]
        if isinstance(given, Real) and 0 <= float(given) < np.inf:
            self._values = {None: float(given)}
            return
        if isinstance(given, Mapping | pd.Series) and "age" not in given:
            given = {"age": list(given.keys()), "estimate": [value for _, value in given.items()]}
        if not isinstance(given, Mapping | pd.DataFrame) or not len(as_frame(given)):
            raise DataError(f"{argument}= must be a number of zero or more, or a dict of them by age, not {given!r}.")
        with within(f"{argument}="):
            table = Table(as_frame(given))
            ages = table.whole_numbers("age")
            table.require("age", (ages[:, None] == ages).sum(axis=0) == 1, "on one row only", "Keep one for each.")
            self._values = dict(zip(ages.tolist(), table.non_negative("estimate").tolist(), strict=True))

    @property
    def oldest(self) -> float:
        """The last age that has a value."""
        return max(np.inf if age is None else age for age in self._values)

    def at(self, ages: Array) -> Array:
        """Return the value of each age, and raise if one has none."""
        if None in self._values:
            return np.full(len(ages), self._values[None])
        if absent := sorted(set(ages.tolist()) - self._values.keys()):
            remedy = "Add it, or stop earlier with oldest_age=." if absent[0] > self.oldest else "Add it."
            raise DataError(f"{self._argument}= has no value for age {listed(absent)}.\n{remedy}")
        return np.array([self._values[age] for age in ages.tolist()])


def draw_natural(values: Array, cv: Array, rng: np.random.Generator, n: int) -> Array:
    """Draw M as ages by replicates, lognormal with each value as its median. All ages share one error."""
    return values[:, None] * np.exp(np.sqrt(np.log1p(cv**2))[:, None] * rng.standard_normal(n))
