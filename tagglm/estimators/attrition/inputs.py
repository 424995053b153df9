"""The arguments of `attrition`, checked: the releases and returns against each other, and the values by age."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import DataError, DataWarning, listed, quoted, warn, within
from tagglm.core.data.table import Table, as_frame, column_list, level_positions
from tagglm.corrections.lookup import Borrow

RELEASES, RETURNS = "the releases", "the returns"
_PAPERS_FISHERIES = {"surface": 0.0, "longline": 0.5}
_FOR_EXAMPLE = 'as in fisheries={"surface": 0.0, "longline": 0.5}'


@dataclass(frozen=True)
class AttritionInputs:
    """The arguments of `attrition`, which describes them."""

    releases: Any
    returns: Any
    shedding: Any
    reporting: Any
    natural_mortality: Any
    fisheries: Any
    tags_per_fish: Any
    seed: Any
    n: int
    natural_mortality_cv: Any
    cluster: Any
    by: Any
    last_year: int | None
    oldest_age: int | None
    borrow: Borrow | None

    def __post_init__(self) -> None:
        for name, example in (("reporting", "1 if every tag is reported"), ("natural_mortality", "{1: 0.34, 2: 0.3}")):
            if getattr(self, name) is None:
                raise DataError(f"Returns alone cannot give F. Give {name}=, such as {example}.")
        for name in ("last_year", "oldest_age"):
            if not isinstance(value := getattr(self, name), Integral | None):
                raise DataError(f"{name}= must be a whole number, not {value!r}.")


def _varies(values: Array, codes: Array) -> Array:
    """Mark the rows whose code has more than one value."""
    return np.bincount(codes, values != values[first_rows(codes)][codes])[codes] > 0


class CohortTables:
    """The tables of `releases` and `returns`, with each return matched to its release.

    A *release* is the fish of one cohort and release age in one group of `by`, and gets its own F.
    A *stratum* is the part of one that agrees in the `columns` which both tables have, such as the tagger.

    Attributes
    ----------
    release_id, stratum : ndarray
        For each row of the releases, the number of its release and of its stratum.
    cluster : ndarray or None
        For each row of the releases, the number of its cluster, if the bootstrap draws those.
    release_row : ndarray
        For each row of the returns, a row of the releases in its stratum.
    fishery : ndarray
        For each row of the returns, its place in `fisheries`, which maps a name to a time of year.
    """

    def __init__(self, inputs: AttritionInputs, columns: list[Any]) -> None:
        cluster = column_list(inputs.cluster)
        columns = [*columns, *cluster]
        self.keys = list(dict.fromkeys([*column_list(inputs.by), "cohort", "release_age"]))
        with within(RELEASES):
            self.releases = releases = Table(as_frame(inputs.releases))
            if not len(releases):
                raise DataError("There are no rows.")
            self.cohort = releases.whole_numbers("cohort")
            self.release_age = releases.counts("release_age").astype(np.intp)
            self.released, self.release_id = releases.non_negative("released"), releases.groups(self.keys)
        with within(RETURNS):
            self.returns = returns = Table(as_frame(inputs.returns))
            self.returned, self.year = returns.counts("returned"), returns.whole_numbers("year")
            self.fisheries, self.fishery = _read_fisheries(inputs.fisheries, returns)
            first_year = returns.whole_numbers("cohort") + returns.counts("release_age")
            remedy = "A fish cannot be caught before its release. The year is the cohort plus the age at recapture."
            possible = (self.year >= first_year) | (self.returned == 0)
            returns.require("year", possible, 'no earlier than "cohort" + "release_age"', remedy)
        shared = [name for name in ("tagger", *columns) if name in releases.frame and name in returns.frame]
        self.stratum, self.release_row = self._match(list(dict.fromkeys([*self.keys, *shared])))
        #: The columns that returns take from their releases.
        self.carried = [name for name in dict.fromkeys(columns) if name in releases.frame and name not in shared]
        with within(RELEASES):
            self._check_strata()
        self._check_totals()
        with within(RELEASES):
            self.cluster = releases.groups(cluster) if cluster else None

    def _match(self, keys: Sequence[Hashable]) -> tuple[Array, Array]:
        releases, returns, stacked = self.releases, self.returns, []
        for key in keys:
            for table, name in ((releases, RELEASES), (returns, RETURNS)):
                with within(name):
                    table.require_present(key)
            (release_codes, levels), (return_codes, return_levels) = releases.levels(key), returns.levels(key)
            recoded = np.array(level_positions(return_levels, levels), dtype=np.intp)[return_codes]
            stacked.append(np.append(release_codes, recoded) + 1)
        codes = combine(stacked, len(releases) + len(returns))
        of_releases, of_returns = np.split(codes, [len(releases)])
        row_of = np.full(codes.max() + 1, -1)
        row_of[of_releases[::-1]] = np.arange(len(releases))[::-1]
        if (unmatched := (row_of[of_returns] < 0) & (self.returned > 0)).any():
            raise DataError(
                f"In {RETURNS}, {returns.rows(unmatched)} match no release in {quoted(keys)}.\n"
                "Add their releases, or write those columns alike in the two tables."
            )
        return combine([of_releases], len(releases)), row_of[of_returns]

    def _check_strata(self) -> None:
        releases, stratum = self.releases, self.stratum
        if len(releases) == stratum.max() + 1:
            return
        for name in self.carried:
            if (mixed := _varies(releases.levels(name)[0], stratum)).any():
                raise DataError(
                    f'"{name}" differs among {releases.rows(mixed)} of one release, and {RETURNS} do not say which of '
                    f'them each fish came from.\nAdd "{name}" to {RETURNS}.'
                )
        for name in (name for name in ("year", "age") if name in releases.frame):
            if (mixed := _varies(releases.levels(name)[0], stratum)).any():
                raise DataError(
                    f'{releases.rows(mixed)} repeat a release for each "{name}", so its fish would be counted again.\n'
                    'Give each release once, as in table[["cohort", "release_age", "released"]].drop_duplicates().'
                )
        if (duplicates := releases.frame.duplicated(keep=False).to_numpy() & (self.released > 1)).any():
            warn(
                f"In {RELEASES}, {releases.rows(duplicates)} are the same as others, and their fish are added up. "
                "If they repeat one release, give it once.",
                DataWarning,
            )

    def _check_totals(self) -> None:
        released, caught = np.bincount(self.stratum, self.released), self.returned > 0
        stratum = self.stratum[self.release_row]
        returned = np.bincount(stratum[caught], self.returned[caught], len(released))
        if (excess := returned > released).any():
            worst = np.argmax(returned - released)
            raise DataError(
                f'"returned" adds up to more than "released" in {self.returns.rows(excess[stratum] & caught)} of '
                f"{RETURNS}: {returned[worst]:,.0f} fish came back from a release of {released[worst]:,.0f}.\n"
                "Count fish, not tags, and each fish once."
            )

    def return_covariates(self, rows: Array, columns: Sequence[Hashable]) -> pd.DataFrame:
        """Return some rows of the returns, with those of the `columns` that either table has."""
        values = {name: self.returns.column(name).array[rows] for name in columns if name in self.returns.frame}
        matched = self.release_row[rows]
        values |= {name: self.releases.column(name).array[matched] for name in self.carried if name in columns}
        return pd.DataFrame(values, self.returns.frame.index[rows])


def _read_fisheries(fisheries: Any, returns: Table) -> tuple[dict[Hashable, float], Array]:
    """Return each fishery's time of year, and the fishery of each row."""
    codes, levels = np.zeros(len(returns), dtype=np.intp), ["all"]
    if "fishery" in returns.frame or (isinstance(fisheries, Mapping) and len(fisheries) > 1):
        returns.require_present("fishery")
        codes, levels = returns.levels("fishery")
    elif isinstance(fisheries, Mapping):
        levels = list(fisheries)
    if fisheries is None and levels and set(levels) <= _PAPERS_FISHERIES.keys():
        fisheries = {name: time for name, time in _PAPERS_FISHERIES.items() if name in levels}
    elif isinstance(fisheries, Real):
        fisheries = dict.fromkeys(levels or ["all"], fisheries)
    if not isinstance(fisheries, Mapping) or not fisheries:
        raise DataError(f"Say when in the year the catch is taken, {_FOR_EXAMPLE}, or fisheries=0.5.")
    for name, time in fisheries.items():
        if not (isinstance(time, Real) and 0 <= float(time) < 1):
            raise DataError(f'The time of fishery "{name}" must be a share of the year, from 0 to under 1, not {time}.')
    places = np.array(level_positions(levels, list(fisheries)), dtype=np.intp)[codes]
    returns.require("fishery", places >= 0, f"one of {quoted(fisheries)}", f"Give each its time, {_FOR_EXAMPLE}.")
    return {name: float(time) for name, time in fisheries.items()}, places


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
