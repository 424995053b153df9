"""What a programme's model takes from outside its two sheets: effort, reporting rates and shedding."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows
from tagglm.core.data.errors import DataError, quoted, within
from tagglm.core.data.table import Table, as_frame, column_named
from tagglm.core.formulas.expressions import expressions_of
from tagglm.core.formulas.factors import Factor
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.model.external import ExternalInput
from tagglm.corrections.at_liberty import shedding_columns, weights_at_liberty
from tagglm.corrections.known_rates import KnownRates, read_rates
from tagglm.tables.cell_text import cell_texts
from tagglm.tables.files.plain import plain_value

#: The input that holds an outside curve's -log Q, and the variable that numbers outside reporting rates.
LOSS, RATE_GIVEN = "tagglm loss", "rate_given"
_EFFORT_KEYS = ("fishery", "year", "quarter", "month")
# An outside curve is read at so many times, up to this many years, and is extended in a straight line after that.
_TIMES, _LONGEST = 60, 12.0


class Effort:
    """A table by fishery and time, whose other `columns` formulas may use."""

    def __init__(self, given: Any, taken: Sequence[str]) -> None:
        with within("effort="):
            frame = as_frame(given)
            frame = frame.rename(columns={column_named(key, frame.columns): key for key in _EFFORT_KEYS})
            self.keys = [key for key in _EFFORT_KEYS if key in frame]
            self.columns = [name for name in frame if name not in self.keys]
            if not self.keys or not self.columns:
                raise DataError(
                    f"The table needs at least one of {quoted(_EFFORT_KEYS)}, and a column of effort. It has "
                    f"{quoted(frame.columns)}."
                )
            if clashing := [name for name in self.columns if name in taken]:
                raise DataError(f"The model has its own variable {quoted(clashing)}. Rename that column.")
            table = Table(frame)
            remedy = "Write years as in 2020, quarters as 1 to 4, and months as 1 to 12."
            frame = frame.assign(**{key: table.whole_numbers(key, remedy) for key in self.keys if key != "fishery"})
            if (twice := np.bincount(groups := table.groups(self.keys))[groups] > 1).any():
                raise DataError(
                    f"{table.rows(twice)} have the same {quoted(self.keys)} as another.\nAdd them up, or name the "
                    f"column that tells them apart as one of {quoted(_EFFORT_KEYS)}."
                )
        self._frame = frame

    def plain(self) -> dict[Any, list[Any]]:
        """Give the table as lists, which a saved fit can hold."""
        return {name: [None if pd.isna(x) else plain_value(x) for x in self._frame[name]] for name in self._frame}

    def check_terms(self, formulas: Formulas, variables: Mapping[str, Any]) -> None:
        """Evaluate each offset of effort on the table itself, so that an error names the table's own rows."""
        frame = self._frame.assign(month_days=30)
        for term in (term for term in expressions_of(formulas) if term.offset()):
            if (names := set(term.operands) - {"np"}) and names <= set(frame):
                table = Table(frame[~Table(frame).missing_any(names)])
                with within("effort="):
                    Factor(term.code, table, variables, np.ones(len(table), dtype=bool))

    def _index(self, frame: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [cell_texts(frame[key]) if key == "fishery" else frame[key] for key in self.keys]
        )

    def lacks(self, rows: pd.DataFrame, names: Sequence[Any]) -> Array:
        """Mark the rows for which the table has no value of one of some columns."""
        places = self._index(self._frame).get_indexer(self._index(rows))
        return np.append(Table(self._frame).missing_any(names), True)[places]

    def look_up(self, rows: pd.DataFrame, names: Sequence[Any]) -> dict[Any, Any]:
        """Give the values of some columns in each of some rows."""
        if names and (absent := self.lacks(rows, names)).any():
            if "fishery" in self.keys:
                own = cell_texts(self._frame["fishery"]).unique().tolist()
                if others := [name for name in cell_texts(rows["fishery"]).unique() if name not in own]:
                    raise DataError(
                        f"effort= has no rows for the fishery {quoted(others)}. Its fisheries are {quoted(own)}.\n"
                        "Spell them as the recapture sheet does, and add any that it lacks."
                    )
            named = Table(rows).cases(self.keys, absent)
            raise DataError(
                f"effort= has no {quoted(names)} for {named}.\nAdd a row for each, with 0 where nobody fished, or end "
                "the study earlier with end=."
            )
        places = self._index(self._frame).get_indexer(self._index(rows)) if names else []
        return {name: self._frame[name].array.take(places) for name in names}


def read_reporting(reporting: Any, columns: Sequence[Any], fisheries: Sequence[Any]) -> KnownRates:
    """Read ``reporting=``: rates in any form that `attrition` takes, or the fit of a `SeedingModel`."""
    if hasattr(reporting, "estimates"):
        reporting = reporting.estimates(method="wald").query("parameter == 'reporting'").dropna(axis=1, how="all")
    if isinstance(reporting, dict) and "estimate" not in reporting:
        reporting = {
            name: read_reporting(x, columns, ()).columns() if hasattr(x, "estimates") else x
            for name, x in reporting.items()
        }
    results = ("estimate", "se", "lower", "upper", "returned")
    return read_rates(reporting, [name for name in columns if name not in results], fisheries=fisheries)


def as_known(rates: KnownRates) -> dict[Any, list[Any]]:
    """Write reporting rates as an entry of ``known=``. Where one rate serves several groups, the rates are numbered."""
    if any(None in values for values in rates.keys.values()):
        return rates._replace(keys={RATE_GIVEN: list(range(1, len(rates.se) + 1))}).columns()
    return rates.columns()


class OutsideShedding:
    """A retention curve from another fit, or from published values, as -log Q for each class at some times."""

    def __init__(self, shedding: Any, classes: pd.DataFrame, longest: float) -> None:
        columns = [name for name in shedding_columns(shedding) if name in classes]
        self._kind = Table(classes).groups(columns)
        self._times = np.append(0.0, np.geomspace(1 / 1461, min(max(longest, 0.1), _LONGEST), _TIMES))
        kinds = classes[columns].iloc[first_rows(self._kind).repeat(len(self._times))]
        weights = weights_at_liberty(shedding, kinds, np.tile(self._times, self._kind.max() + 1), 1)
        self.values, self._cov_root = np.log(weights.values), weights.cov_root / weights.values[:, None]
        curves = np.column_stack([self.values, self._cov_root]).T.reshape(-1, len(self._times))
        line = curves[:, :1] + (curves[:, -1:] - curves[:, :1]) * self._times / self._times[-1]
        #: Whether tags are shed at a steady rate, whatever the errors of the estimates.
        self.is_steady = bool(np.allclose(curves, line, rtol=1e-4, atol=1e-7))

    def _draw(self, rng: np.random.Generator) -> Array:
        drawn = (self.values + self._cov_root @ rng.standard_normal(self._cov_root.shape[1])).reshape(
            -1, len(self._times)
        )
        return np.maximum.accumulate(np.maximum(drawn, 0.0), axis=1).ravel()

    def external_input(self) -> ExternalInput:
        return ExternalInput(LOSS, self._cov_root, self._draw, self.values)

    def at(self, values: Array, classes: Array, years: Array) -> Array:
        """Interpolate -log Q, as these `values` give it, for some classes at a time each."""
        curves, times, kind = values.reshape(-1, len(self._times)), self._times, self._kind[classes]
        after = np.clip(np.searchsorted(times, years), 1, len(times) - 1)
        share = (years - times[after - 1]) / (times[after] - times[after - 1])
        return curves[kind, after - 1] + share * (curves[kind, after] - curves[kind, after - 1])
