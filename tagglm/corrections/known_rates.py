"""Reporting rates that come from outside a model: reading them, matching them to rows, and drawing them."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, quoted, warn, within
from tagglm.core.data.table import Table, as_frame, level_positions

_IN_RANGE = "above 0 and at most 1"
_AS_SHARES = "Give shares, not percentages. Set an estimate above 1 to 1, and leave out a fishery that reports nothing."


class KnownRates(NamedTuple):
    """Reporting rates with independent errors. `keys` gives each rate's year or other group, with None for any."""

    keys: dict[Any, list[Any]]
    estimate: Array
    se: Array

    def columns(self) -> dict[Any, list[Any]]:
        """Give the rates as a plain table, which `read_rates` reads back."""
        return self.keys | {"estimate": self.estimate.tolist(), "se": self.se.tolist()}

    def places(self, table: Table) -> Array:
        """Find the position of the rate that applies to each row, or -1 if none does."""
        applies = np.ones((len(self.estimate), len(table)), dtype=bool)
        for key, wanted in self.keys.items():
            codes, levels = table.levels(key)
            matches = np.array(level_positions(wanted, levels))[:, None] == codes
            applies &= matches | np.array([value is None for value in wanted])[:, None]
        if (twice := applies.sum(axis=0) > 1).any():
            raise DataError(
                f"reporting= has more than one rate for {self.describe(table, twice) or 'every row'}.\n"
                "Keep one row for each, and check that its columns are named as those of the returns."
            )
        return np.where(applies.any(axis=0), applies.argmax(axis=0), -1)

    def describe(self, table: Table, rows: Array) -> str:
        """The values of the keys in some rows."""
        return table.cases(self.keys, rows)

    def require(self, table: Table, absent: Array) -> None:
        """Raise if some rows have no rate."""
        if absent.any():
            raise DataError(
                f"reporting= has no rate for {self.describe(table, absent)}.\n"
                "Add a row for each. Where none was estimated, assume one, such as that of the nearest year."
            )

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Draw each rate from a beta distribution with its mean and standard error, as rates by draws.

        Within about one standard error of 1 that beta would pile up at 1 and be too narrow, so the rate is
        normal, with whatever lies above 1 put at 1.
        """
        draws = np.repeat(self.estimate[:, None], n, axis=1)
        for i in np.flatnonzero(self.se):
            mean, se = self.estimate[i], self.se[i]
            size = mean * (1 - mean) / se**2 - 1
            skewed = (1 - mean) * size >= 1
            draws[i] = rng.beta(mean * size, (1 - mean) * size, n) if skewed else rng.normal(mean, se, n)
        return np.clip(draws, 1e-9, 1.0)


def read_rates(reporting: Any, keys: Sequence[Any], year: Any = "year", fisheries: Collection[Any] = ()) -> KnownRates:
    """Read rates from a number, a table with `estimate` and `keys`, a dict by year or fishery, or a list of those."""
    if isinstance(reporting, pd.Series):
        reporting = reporting.to_dict()
    if isinstance(reporting, list | tuple) and reporting:
        if any(isinstance(part, Real) for part in reporting):
            raise DataError("A list of reporting rates does not say which years they are for. Give a dict by year.")
        return _joined([read_rates(part, keys, year, fisheries) for part in reporting])
    if isinstance(reporting, Real):
        if not 0 < float(reporting) <= 1:
            raise DataError(f"A reporting rate must be {_IN_RANGE}, not {reporting}.\n{_AS_SHARES}")
        return KnownRates({}, np.array([float(reporting)]), np.zeros(1))
    if isinstance(reporting, Mapping) and reporting and "estimate" not in reporting:
        by_year = all(str(key).isdigit() for key in reporting) and not {*map(str, reporting)} <= {*map(str, fisheries)}
        if not by_year and "fishery" in keys:
            return _by_fishery({name: read_rates(rates, keys, year) for name, rates in reporting.items()})
        reporting = {year: list(reporting), "estimate": list(reporting.values())} if by_year else reporting
    if not isinstance(reporting, pd.DataFrame | Mapping):
        raise DataError(
            'reporting= must be a number, or a table with "estimate", perhaps "se", and any of '
            f"{quoted(keys)}; not {type(reporting).__name__}.\n"
            "For a fit of rewards, give tagglm.mean_reporting(fit), and for a fit of seeding its estimates()."
        )
    with within("the table of reporting rates"):
        frame = as_frame(reporting)
        if "parameter" in frame and frame["parameter"].nunique() > 1:
            if not (is_rate := frame["parameter"] == "reporting").any():
                raise DataError(
                    f"It has estimates of {quoted(frame['parameter'].unique())}, which cannot be averaged.\n"
                    "For one reporting rate from such a fit, give tagglm.mean_reporting(fit)."
                )
            frame = frame[is_rate]
        alias = next((name for name in (year, "year", "season") if name in frame), year)
        return _from_table(Table(frame.rename(columns={alias: year})), keys)


def _from_table(table: Table, keys: Sequence[Any]) -> KnownRates:
    estimate, se = table.numbers("estimate"), np.zeros(len(table))
    if not len(table):
        raise DataError("There are no rows.")
    table.require("estimate", (estimate > 0) & (estimate <= 1), _IN_RANGE, _AS_SHARES)
    if "se" in table.frame:
        blank = table.missing("se")
        se = np.where(blank, 0.0, table.parsed("se"))
        table.require("se", (se >= 0) & (se <= 0.5), "from 0 to 0.5", "Give it on the scale of the rate, as a share.")
        if blank.any():
            warn(
                f'The reporting rates have no "se" in {table.rows(blank)}, so they are taken as exact, and intervals '
                "leave out their uncertainty. Give one, or 0 if that is meant.",
                DataWarning,
            )
    groups = {
        key: [None if blank else x for x, blank in zip(table.column(key).tolist(), table.missing(key), strict=True)]
        for key in dict.fromkeys(keys)
        if key in table.frame
    }
    return KnownRates(groups, estimate, se)


def _joined(parts: Sequence[KnownRates]) -> KnownRates:
    keys = {
        key: [x for part in parts for x in part.keys.get(key, [None] * len(part.se))]
        for each in parts
        for key in each.keys
    }
    return KnownRates(keys, np.concatenate([part.estimate for part in parts]), np.concatenate([x.se for x in parts]))


def _by_fishery(parts: Mapping[Any, KnownRates]) -> KnownRates:
    def of(name: Any, rates: KnownRates) -> KnownRates:
        rows = [i for i, x in enumerate(rates.keys.get("fishery", [None] * len(rates.se))) if x in (None, name)]
        keys = {key: [values[i] for i in rows] for key, values in rates.keys.items()} | {"fishery": [name] * len(rows)}
        return KnownRates(keys, rates.estimate[rows], rates.se[rows])

    return _joined([of(name, rates) for name, rates in parts.items()])
