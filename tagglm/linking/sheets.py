"""A release sheet and a recapture sheet, with the values that linking needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, DataWarning, warn, within
from tagglm.core.jet import Array
from tagglm.core.table import Table, as_frame
from tagglm.linking.ledger import Ledger
from tagglm.linking.matching import shown, tag_numbers
from tagglm.tables.columns.sheet_columns import recapture_columns, release_columns
from tagglm.tables.dates import as_dates

_NO_REWARD = dict.fromkeys(["nr", "none", "no", "n", "no reward", "standard", "low", "false"], 0.0)
_REWARD_WORDS = _NO_REWARD | dict.fromkeys(["high", "yes", "y", "true"], 1.0)


class Sheet:
    """`columns` names the column of each role, and `days` counts each row's date from 1970, with NaN for none.

    `cells` counts each row's tag numbers as written. In `numbers`, one that is written twice stands once.
    """

    def __init__(
        self, name: str, frame: pd.DataFrame, columns: dict[str, Any], numbers: Array, order: str | None
    ) -> None:
        self.cells, numbers = (numbers != "").sum(axis=0), numbers.copy()
        numbers[1, numbers[0] == numbers[1]] = ""
        self.frame, self.columns, self.numbers, self._order = frame, columns, numbers, order
        self.ledger = Ledger(name, frame.index, shown(numbers))
        self.days = self.days_of("date")

    def days_of(self, role: str) -> Array:
        """Whole days, since the time of day is seldom known at both ends."""
        if role not in self.columns:
            return np.full(len(self.frame), np.nan)
        with within(f"the {self.ledger.sheet}"):
            dates = as_dates(self.frame[self.columns[role]], self._order).to_numpy("datetime64[D]")
        return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))

    def written(self, role: str) -> Array:
        """Which rows have anything in a role's column."""
        return (
            ~Table(self.frame).missing(self.columns[role]) if role in self.columns else np.zeros(len(self.frame), bool)
        )

    def leave_out_undated(self) -> None:
        self.ledger.leave_out(~self.written("date"), "no date")
        self.ledger.leave_out(np.isnan(self.days), "unreadable date", self.frame[self.columns["date"]].to_numpy())

    def rewards(self) -> Array:
        """As numbers, with 0 for none. A high reward that is only called so is 1."""
        name, table = self.columns["reward"], Table(self.frame)
        codes, levels = table.levels(name)
        texts = pd.Series([str(level).strip().lower() for level in levels], dtype=object)
        amounts = pd.to_numeric(texts.str.strip("$€£ "), errors="coerce")
        words = texts.map(_REWARD_WORDS if not (amounts > 0).any() else _NO_REWARD)
        values = np.append(amounts.fillna(words.astype(float)).to_numpy(dtype=float), np.nan)[codes]
        with within("the releases"):
            remedy = 'Write amounts as numbers, and "none" for no reward; or "high" and "low" throughout.'
            table.require(name, (values >= 0) | table.missing(name) | ~self.ledger.kept, "a reward", remedy)
        return values


def tags_put_on(out: Sheet, back: Sheet) -> Array:
    """For each release. A fish's two tags may have one number, which a count of tags then gives away."""
    if "tags" in out.columns:
        table, name = Table(out.frame), out.columns["tags"]
        counted, blank = table.parsed(name), table.missing(name) | ~out.ledger.kept
        with within("the releases"):
            possible = blank | (np.isin(counted, [1, 2]) & (counted >= (out.numbers != "").sum(axis=0)))
            table.require(name, possible, "1 or 2, and no fewer than the row's tag numbers", "Correct those rows.")
        return np.where(blank, out.cells, counted).astype(int)
    counts = back.columns.get("tags")
    if len(out.columns["tag"]) == 1 and counts and (Table(back.frame).parsed(counts) == 2).any():
        warn(
            "The releases have one tag number each, but some fish came back with two tags, so every fish is taken "
            "as double-tagged. If some had one tag, give the releases a column tags_per_fish.",
            DataWarning,
        )
        return np.full(len(out.frame), 2)
    return out.cells


def release_sheet(data: Any, given: Mapping[str, Any] | None, order: str | None) -> Sheet:
    with within("the releases"):
        frame = as_frame(data)
        if not len(frame):
            raise DataError("There are no rows.")
        columns = release_columns(frame, given)
    return Sheet("releases", frame, columns, tag_numbers(frame, columns["tag"]), order)


def recapture_sheet(data: Any, given: Mapping[str, Any] | None, order: str | None) -> Sheet:
    with within("the recaptures"):
        frame = as_frame(data)
        columns = recapture_columns(frame, given, across=False)
    return Sheet("recaptures", frame, columns, tag_numbers(frame, columns["tag"]), order)


def unfolded(
    releases: Sheet, given: Mapping[str, Any] | None, order: str | None
) -> tuple[Sheet, Array, dict[str, Any]]:
    """The recaptures that lie across the rows of the releases, the position of each one's row, and their columns."""
    with within("the recaptures across the rows of the releases"):
        across, table = recapture_columns(releases.frame, given, across=True), Table(releases.frame)
    parts, places = [], []
    for k in range(len(across["date"])):
        own = {role: names[k] for role, names in across.items()}
        rows = np.flatnonzero(np.logical_or.reduce([~table.missing(name) for name in own.values()]))
        parts.append(
            pd.DataFrame({role: table.column(name).iloc[rows] for role, name in own.items()}).assign(occasion=k + 1)
        )
        places.append(rows)
    frame, release = pd.concat([part for part in parts if len(part)] or parts[:1]), np.concatenate(places)
    if frame["date"].dtype.kind == "O":  # Some of the columns may be dates, and others text.
        frame["date"] = [x.isoformat() if isinstance(x, pd.Timestamp) else x for x in frame["date"]]
    return (
        Sheet("recaptures", frame, {role: role for role in across}, releases.numbers[:, release], order),
        release,
        across,
    )
