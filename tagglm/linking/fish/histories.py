"""A row for every fish released, with its first report if it had one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, warn
from tagglm.linking.sheets.layouts import SheetPair
from tagglm.tables.cell_text import cell_texts

#: These names describe a recapture or a time at liberty, so a column of the releases that has one is renamed.
_RESERVED = ("recapture_date", "fishery", "let_go", "clipped", "tags", "fate", "year", "quarter", "month", "age")


class FirstReports:
    """The report that counts for each fish returned: its dated one, or else one that has no usable date."""

    def __init__(
        self, sheets: SheetPair, fish: pd.DataFrame, release_rows: Array, is_return: Array, repeats: str
    ) -> None:
        dated, released = sheets.recaptures.ledger.kept, sheets.releases.ledger.kept
        rows = np.flatnonzero(is_return & released[release_rows])
        rows = rows[np.argsort(~dated[rows], kind="stable")]
        returned, first = np.unique(release_rows[rows], return_index=True)
        self._positions, rows = np.cumsum(released)[returned] - 1, rows[first]
        self._are_last = repeats == "last" and bool((sheets.recaptures.ledger.reasons == "repeat recapture").any())
        self._farmed = int((fish["farm_days"].to_numpy()[rows] > 0).sum()) if "farm_days" in fish else 0
        reports, dated = fish.iloc[rows], dated[rows]
        is_double = (reports["tags_per_fish"] == 2).to_numpy()
        # Whether a sheet's numbers tell how many tags were left is judged on its dated rows, and holds for the rest.
        is_counted = (reports["tags"].notna().to_numpy() & is_double)[dated].any()
        self._columns = {"recapture_date": reports["recapture_date"].where(dated)}
        if (name := sheets.recaptures.columns.get("fishery")) is not None:
            column = reports.get(f"recapture_{name}", reports[name])
            self._columns["fishery"] = cell_texts(column).astype(object) if column.dtype.kind in "iuf" else column
        self._columns |= {"let_go": reports["let_go"], "clipped": reports["clipped"]}
        self._columns["tags"] = reports["tags"].where(dated | ~is_double | is_counted)

    def beside(self, releases: pd.DataFrame, roles: Mapping[str, Any]) -> pd.DataFrame:
        """Join the reports to the releases, whose columns of ages, lengths and taggers are among the `roles`."""
        if self._are_last:
            raise DataError('A history ends at a fish\'s first report. Link the sheets again without repeats = "last".')
        if self._farmed:
            warn(
                f"The tags of {self._farmed:,} fish were counted after time on a farm, and a history has only their "
                "date of capture. Tags lost on the farm will be taken as lost at sea. To avoid that, fit a "
                "TwoStageModel and give its ocean stage as a tagglm.Retention in shedding=.",
                DataWarning,
            )
        usual = {name: releases[roles[name]] for name in ("length", "tagger") if name in roles and name not in releases}
        usual |= {"release_age": releases[roles["age"]]} if "age" in roles else {}
        renamed = {
            name: f"{name}_written" if f"release_{name}" in releases else f"release_{name}" for name in _RESERVED
        }
        places = np.full(len(releases), -1)
        places[self._positions] = np.arange(len(self._positions))
        columns = {name: column.array.take(places, allow_fill=True) for name, column in self._columns.items()}
        return releases.rename(columns=renamed).assign(**usual, **columns)
