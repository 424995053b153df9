"""Putting each tagged fish in one of an assessment's groups and each return in a fleet, and listing the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, listed, quoted, require_choice, warn
from tagglm.core.data.table import Table, column_list, column_named
from tagglm.core.formulas.rows import rows_where
from tagglm.estimators.assessment.fleets import in_order, places_in
from tagglm.linking.fish.linked import Linked
from tagglm.tables import names
from tagglm.tables.exchange.multifan_cl import PERIODS_IN_YEAR


class Placing:
    """The `fish` that are still placed, as `Linked.histories` has them, and the reasons for those that are not.

    A period is the year times the periods in a year, plus those gone by.
    """

    def __init__(self, linked: Linked, histories: pd.DataFrame, subset: Any, periods_per_year: int) -> None:
        require_choice(periods_per_year, PERIODS_IN_YEAR, "number of periods in a year")
        self.periods_per_year = int(periods_per_year)
        self._tag = next(iter(column_list(linked.columns["releases"].get("tag"))), None)
        self.fish = rows_where(histories, {}, subset)
        if not len(self.fish):
            raise DataError("subset= selects no fish.")
        self.fish = self.fish.assign(returned=self.fish["returned"].astype(bool))
        self._listed: list[pd.DataFrame] = []
        #: The assessment's fleets in order, which `place_returns` settles.
        self.fleets: list[Any] = []

    def _list(self, rows: Array, what: str, reason: Any) -> None:
        tags = self.fish.get(self._tag, pd.Series("", self.fish.index))
        columns = {"release_row": self.fish.index, "tag": tags.array, "left_out": what, "reason": reason}
        self._listed += [pd.DataFrame(columns | {"returned": self.fish["returned"].array})[rows]] * bool(rows.any())

    def leave_out(self, rows: Any, reason: str) -> None:
        """Leave some fish out of the releases, with any returns that they have."""
        self._list(rows := np.asarray(rows, dtype=bool), "release", reason)
        if rows.all():
            raise DataError(f"No fish is left to write. The last {len(rows):,} have this fault: {reason}.")
        self.fish = self.fish[~rows]

    def _uncount(self, rows: Any, reason: Any) -> None:
        self._list(rows := np.asarray(rows, dtype=bool) & self.fish["returned"].to_numpy(), "return", reason)
        self.fish = self.fish.assign(returned=self.fish["returned"] & ~rows)

    def column(self, name: Any) -> pd.Series:
        """Give a column of the releases, whatever the case of its name."""
        return Table(self.fish).column(column_named(name, self.fish.columns))

    def require_one_species(self) -> None:
        for name in names.find_bare(self.fish, "species"):
            if self.fish[name].nunique() > 1:
                first = self.fish[name].dropna().iloc[0]
                raise DataError(
                    f'"{name}" has {quoted(self.fish[name].dropna().unique())}, and an assessment is of one stock.\n'
                    f'Choose its fish, as in subset="`{name}` == {first!r}".'
                )

    def periods(self, name: str) -> Array:
        """Give the period of each fish's date in one column, which is NaN if it has none."""
        dates = self.fish[name].dt
        return (dates.year * self.periods_per_year + (dates.month - 1) * self.periods_per_year // 12).to_numpy(float)

    def areas(self, column: Any, areas: Any, argument: str) -> pd.Series:
        """Number each fish's area of release, and leave out the fish that have none."""
        if column is None:
            if areas is not None:
                raise DataError(f"{argument}s= needs {argument}=, the column of the releases that has them.")
            return pd.Series(1, self.fish.index)
        labels = self.column(column)
        if (order := in_order(areas, labels.dropna().unique(), f"{argument}s")) is None:
            raise DataError(
                f"Give {argument}s=, a list of {quoted(labels.dropna().unique())} in the assessment's order."
            )
        numbers = pd.Series(places_in(order, labels), labels.index)
        self.leave_out(numbers == 0, f'"{column}" is missing, or is not one of the {argument}s')
        return numbers

    def place_returns(self, fleets: Any, end: Any, let_go: bool) -> None:
        """Give each return its `fleet`, and count as not returned those that cannot be placed."""
        if end is not None:
            try:
                last = pd.Timestamp.fromisoformat(str(end))
            except ValueError:
                raise DataError(f"end= must be a date such as 2020-12-31, not {end!r}.") from None
            self.leave_out(self.fish["release_date"].dt.normalize() > last, "it was released after the end")
            self._uncount(self.fish["recapture_date"].dt.normalize() > last, "it was caught after the end")
        self._uncount(self.fish["recapture_date"].isna(), "it has no usable date of recapture")
        if not let_go:
            was_let_go = self.fish["let_go"].astype("boolean").fillna(False)
            self._uncount(was_let_go, "it was let go alive, and the program expects only the catch kept: see let_go=")
        labels = self.fish.get("fishery", pd.Series(None, self.fish.index, object))
        present = labels[self.fish["returned"]].dropna().unique().tolist()
        order = in_order(fleets, present, "fleets") or present or ["all"]
        if fleets is None and len(present) > 1 and order is present:
            raise DataError(
                f"Give fleets=, a list of every fleet in the assessment's order. The returns name {quoted(present)}."
            )
        if not present and len(order) > 1:
            raise DataError(
                "The recaptures do not say which fleet caught each fish. Link them again with that column named, as in "
                'recapture_columns={"fishery": "Gear"}, or give only one fleet.'
            )
        if present and not places_in(order, pd.Series(present)).any():
            raise DataError(
                f"No return is from one of {quoted(order)}. Name the fleets as the returns do: {quoted(present)}."
            )
        self.fleets = order
        if present:
            self._uncount(labels.isna(), "its fishery is not known")
            self._uncount(places_in(order, labels) == 0, ('"' + labels.astype(str) + '" is not among the fleets').array)
        self.fish = self.fish.assign(fleet=places_in(order, labels) if present else 1)

    def groups(self, keys: Mapping[str, Any]) -> pd.DataFrame:
        """Number each fish's `group` by its period of release and some keys. Give each group's keys and fish."""
        columns = {"period": self.periods("release_date").astype(int)} | {x: keys[x][self.fish.index] for x in keys}
        grouped = pd.DataFrame(columns, self.fish.index).groupby(list(columns), dropna=False, observed=True)
        self.fish = self.fish.assign(group=grouped.ngroup() + 1)
        table = grouped.size().reset_index(name="released")
        year, season = np.divmod(table.pop("period"), self.periods_per_year)
        return pd.DataFrame({"group": table.index + 1, "year": year, "season": season + 1}).join(table)

    def returns(self, keys: Sequence[str] = ()) -> pd.DataFrame:
        """Count the returns by `group`, some keys, `year`, `season` and `fleet`."""
        year, season = np.divmod(np.nan_to_num(self.periods("recapture_date")).astype(int), self.periods_per_year)
        table = self.fish[["group", *keys]].assign(year=year, season=season + 1, fleet=self.fish["fleet"])
        return table[self.fish["returned"]].groupby(list(table)).size().reset_index(name="returned")

    def unplaced(self) -> pd.DataFrame:
        """List every fish that was left out and every return that was not counted, and warn of them."""
        if not self._listed:
            return pd.DataFrame(columns=["release_row", "tag", "left_out", "reason", "returned"])
        table = pd.concat(self._listed, ignore_index=True)
        # A fish that was left out whole is listed once.
        table = table.drop_duplicates("release_row", keep="last").reset_index(drop=True)
        counts = table.groupby(["left_out", "reason"], sort=False).size()
        reasons = [f"{n:,} {what}{'s' * (n > 1)} ({reason})" for (what, reason), n in counts.items()]
        missed = int(((table["left_out"] == "return") & (table["reason"] != "it was caught after the end")).sum())
        share = missed / max(missed + int(self.fish["returned"].sum()), 1)
        effect = f" The fish of {share:.1%} of the returns count as never caught, which tends to make F too low."
        warn(
            f"These could not be placed, and the table of unplaced fish lists them: "
            f"{listed(reasons)}.{effect * bool(missed)}",
            DataWarning,
        )
        return table
