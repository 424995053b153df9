"""The tables of releases and returns of cohorts, checked against each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import DataError, DataWarning, quoted, warn, within
from tagglm.core.data.table import Table, as_frame, level_positions

RELEASES, RETURNS = "the releases", "the returns"
_PAPERS_FISHERIES = {"surface": 0.0, "longline": 0.5}
_FOR_EXAMPLE = 'as in fisheries={"surface": 0.0, "longline": 0.5}'


def _varies(values: Array, codes: Array) -> Array:
    """The rows whose code has more than one value."""
    return np.bincount(codes, values != values[first_rows(codes)][codes])[codes] > 0


class Releases:
    """A *release* is the fish of one cohort and release age in one group of `by`, and gets its own F.

    A *stratum* is the part of one that agrees in the `columns` which both tables have, such as the tagger.

    Attributes
    ----------
    release, stratum : ndarray
        For each row of the releases.
    source : ndarray
        For each row of the returns, a row of the releases in its stratum.
    fishery : ndarray
        For each row of the returns, its place in `fisheries`, which maps a name to a time of year.
    """

    def __init__(self, releases: Any, returns: Any, fisheries: Any, by: Sequence[Any], columns: Sequence[Any]) -> None:
        self.keys = list(dict.fromkeys([*by, "cohort", "release_age"]))
        with within(RELEASES):
            self.out = out = Table(as_frame(releases))
            if not len(out):
                raise DataError("There are no rows.")
            self.cohort, self.release_age = out.whole_numbers("cohort"), out.counts("release_age").astype(np.intp)
            self.released, self.release = out.counts("released"), out.groups(self.keys)
        with within(RETURNS):
            self.back = back = Table(as_frame(returns))
            self.returned, self.year = back.counts("returned"), back.whole_numbers("year")
            self.fisheries, self.fishery = _read_fisheries(fisheries, back)
            first_year = back.whole_numbers("cohort") + back.counts("release_age")
            remedy = "A fish cannot be caught before its release. The year is the cohort plus the age at recapture."
            possible = (self.year >= first_year) | (self.returned == 0)
            back.require("year", possible, 'no earlier than "cohort" + "release_age"', remedy)
        shared = [name for name in ("tagger", *columns) if name in out.frame and name in back.frame]
        self.stratum, self.source = self._match(list(dict.fromkeys([*self.keys, *shared])))
        #: The columns that returns take from their releases.
        self.carried = [name for name in dict.fromkeys(columns) if name in out.frame and name not in back.frame]
        with within(RELEASES):
            self._check_strata()
        self._check_totals()

    def _match(self, keys: Sequence[Any]) -> tuple[Array, Array]:
        out, back, both = self.out, self.back, []
        for key in keys:
            for table, name in ((out, RELEASES), (back, RETURNS)):
                with within(name):
                    table.require_present(key)
            (ours, levels), (theirs, found) = out.levels(key), back.levels(key)
            both.append(np.append(ours, np.array(level_positions(found, levels), dtype=np.intp)[theirs]) + 1)
        codes = combine(both, len(out) + len(back))
        row_of = np.full(codes.max() + 1, -1)
        row_of[codes[: len(out)][::-1]] = np.arange(len(out))[::-1]
        source = row_of[codes[len(out) :]]
        if (strays := (source < 0) & (self.returned > 0)).any():
            raise DataError(
                f"In {RETURNS}, {back.rows(strays)} match no release in {quoted(keys)}.\n"
                "Add their releases, or write those columns alike in the two tables."
            )
        return combine([codes[: len(out)]], len(out)), source

    def _check_strata(self) -> None:
        out, stratum = self.out, self.stratum
        if len(out) == stratum.max() + 1:
            return
        for name in self.carried:
            if (mixed := _varies(out.levels(name)[0], stratum)).any():
                raise DataError(
                    f'"{name}" differs among {out.rows(mixed)} of one release, and {RETURNS} do not say which of '
                    f'them each fish came from.\nAdd "{name}" to {RETURNS}.'
                )
        for name in (name for name in ("year", "age") if name in out.frame):
            if (mixed := _varies(out.levels(name)[0], stratum)).any():
                raise DataError(
                    f'{out.rows(mixed)} repeat a release for each "{name}", so its fish would be counted again.\n'
                    'Give each release once, as in table[["cohort", "release_age", "released"]].drop_duplicates().'
                )
        if (twins := out.frame.duplicated(keep=False).to_numpy() & (self.released > 1)).any():
            warn(
                f"In {RELEASES}, {out.rows(twins)} are the same as others, and their fish are added up. If they "
                "repeat one release, give it once.",
                DataWarning,
            )

    def _check_totals(self) -> None:
        released, caught = np.bincount(self.stratum, self.released), self.returned > 0
        own = self.stratum[self.source]
        returned = np.bincount(own[caught], self.returned[caught], len(released))
        if (excess := returned > released).any():
            worst = np.argmax(returned - released)
            raise DataError(
                f'"returned" adds up to more than "released" in {self.back.rows(excess[own] & caught)} of {RETURNS}: '
                f"{returned[worst]:,.0f} fish came back from a release of {released[worst]:,.0f}.\n"
                "Count fish, not tags, and each fish once."
            )

    def described(self, rows: Array, columns: Sequence[Any]) -> pd.DataFrame:
        """Some rows of the returns, with those of the `columns` that either table has."""
        own = {name: self.back.column(name).array[rows] for name in columns if name in self.back.frame}
        own |= {name: self.out.column(name).array[self.source[rows]] for name in self.carried if name in columns}
        return pd.DataFrame(own, self.back.frame.index[rows])


def _read_fisheries(fisheries: Any, returns: Table) -> tuple[dict[Any, float], Array]:
    """Each fishery's time of year, and the fishery of each row."""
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
