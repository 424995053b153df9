"""A programme's returns, pooled into the cells that residuals and tests of fit describe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.data.table import Table, is_code_name
from tagglm.models.programme.classes import FATES
from tagglm.models.programme.keys import bin_means
from tagglm.models.programme.likelihood import Study
from tagglm.models.programme.reports import OF_REPORT, Reports
from tagglm.models.programme.timeline import MONTHS_IN

#: For each variable of a report, the field of `Reports` that it needs.
_NEEDS = dict.fromkeys(["year", "quarter", "month", "years_out", "months_out", "age"], "period")
_NEEDS |= {"fishery": "fishery", "fate": "let_go", "tags": "tags"}
_MOST_VALUES = 30


def _groups(frame: pd.DataFrame, names: Sequence[Any]) -> Array:
    """Number the combinations of some columns. A missing value is a group of its own, so that no fish is left out."""
    table = Table(frame)
    return combine([table.levels(name)[0] + 1 for name in names], len(frame))


class ReturnCells:
    """The returns of a programme in cells by the columns `by`, which may describe the release or the report.

    A return is counted only if it records what the cells need, such as its date, and the expected returns are scaled
    down by the share that do not. A numeric column of the releases that has many values is cut into `bins`.
    """

    def __init__(self, frame: pd.DataFrame, study: Study, counts: Any, by: Sequence[Any], bins: int) -> None:
        self._study, timeline, table = study, study.fish.timeline, Table(frame)
        for name in by:
            require_choice(name, [*_NEEDS, *(column for column in frame if column not in OF_REPORT)], "column")
        for name in (name for name in by if MONTHS_IN.get(name.removesuffix("s_out"), 12) < MONTHS_IN[timeline.period]):
            raise DataError(f'With period="{timeline.period}", the model does not know a return\'s {name}.')
        self._needs = [field for field in Reports._fields if field in map(_NEEDS.get, by)]
        of_release = {name: table.column(name) for name in by if name not in _NEEDS}
        for name, column in of_release.items():
            if (
                table.is_numeric(name)
                and name != "release_year"
                and not is_code_name(name)
                and column.nunique() > max(_MOST_VALUES, bins)
            ):
                values = table.parsed(name).copy()
                values[np.isfinite(values)] = bin_means(values[np.isfinite(values)], bins, [])
                of_release[name] = pd.Series(values, frame.index)
        released, since = frame["release_date"].dt, {}
        if "years_out" in by:
            since["years_out"] = released.year
        if "months_out" in by:
            since["months_out"] = 12 * released.year + released.month
        if "age" in by:
            since["age"] = released.year - table.numbers("release_age")
        releases = pd.DataFrame(of_release | since, frame.index)
        self._release = _groups(releases, list(releases))

        # A kind of report is the part of a report that the cells tell apart.
        sizes = (timeline.periods, len(study.fish.fisheries), study.fish.fates, 2)
        self._shape = [size if field in self._needs else 1 for field, size in zip(Reports._fields, sizes, strict=True)]
        kinds = int(np.prod(self._shape))
        step, tags, fishery, fate = np.indices((len(timeline), 2, *sizes[1:3])).reshape(4, -1)
        kind = self._kinds(Reports(step // timeline.steps_in_period, fishery, fate, tags + 1))
        self._to_kinds = sparse.csr_array((np.ones(len(kind)), (np.arange(len(kind)), kind)), (len(kind), kinds))
        sets = combine([study.fish.group, self._release], len(frame))
        first, self._set_fish = first_rows(sets), np.bincount(sets).astype(float)
        self._set_group, set_release = study.fish.group[first], self._release[first]
        period, _, _, tags = np.unravel_index(np.arange(kinds), self._shape)
        possible = (period >= timeline.period_of(study.fish.group_day[self._set_group])[:, None]) | (
            "period" not in self._needs
        )
        possible &= tags < study.fish.tags[study.fish.group_class[self._set_group], None]
        self._set, self._kind = np.nonzero(possible)
        pairs, pair = np.unique(set_release[self._set] * kinds + self._kind, return_inverse=True)
        labels = self._labels(releases.iloc[first_rows(self._release)[pairs // kinds]], pairs % kinds, by)
        cell_of_pair = _groups(labels, by)
        self._cell, self._pairs, self._cell_of_pair = cell_of_pair[pair], pairs, cell_of_pair
        self.frame = labels.iloc[first_rows(cell_of_pair)].reset_index(drop=True)
        self.releases = _groups(self.frame, [name for name in by if name not in _NEEDS])
        at_risk = sparse.csr_array((np.ones(len(self._set)), (self._set, self._cell))) > 0
        self.fish = self._set_fish @ at_risk
        self._recorded = self.observed(counts).sum() / (counts.sum() - counts[[0]].sum())

    def _kinds(self, reports: Reports) -> Array:
        places = (reports.period, reports.fishery, reports.let_go, reports.tags - 1)
        return np.ravel_multi_index([x * (size > 1) for x, size in zip(places, self._shape, strict=True)], self._shape)

    def _labels(self, releases: pd.DataFrame, kind: Array, by: Sequence[Any]) -> pd.DataFrame:
        fish, (period, fishery, fate, tags) = self._study.fish, np.unravel_index(kind, self._shape)
        when = fish.timeline.steps.iloc[period * fish.timeline.steps_in_period]
        now = {name: when[name].to_numpy() for name in when}
        now |= {
            "fishery": pd.Categorical.from_codes(fishery, fish.fisheries),
            "fate": np.array(FATES)[fate],
            "tags": tags + 1,
        }
        clocks = {"years_out": now["year"], "age": now["year"], "months_out": 12 * now["year"] + now.get("month", 0)}
        now |= {name: (clock - releases[name].to_numpy()).astype(int) for name, clock in clocks.items() if name in by}
        return pd.DataFrame({name: now[name] if name in _NEEDS else releases[name].array for name in by})

    def observed(self, counts: Any) -> Array:
        entries = sparse.coo_array(counts)
        reports, used = self._study.outcomes.reports(entries.row), entries.row > 0
        for field, size in zip(Reports._fields, self._shape, strict=True):
            used &= (getattr(reports, field) >= (field == "tags")) | (size == 1)
        pairs = self._release[entries.col[used]] * np.prod(self._shape) + self._kinds(reports.picked(used))
        return np.bincount(self._cell_of_pair[np.searchsorted(self._pairs, pairs)], entries.data[used], len(self.frame))

    def chances(self, likelihood: Any, point: Array) -> tuple[Array, sparse.csr_array]:
        by_kind = np.zeros((len(self._study.fish.group_day), self._to_kinds.shape[1]))
        for groups, chances in likelihood.report_chances(point):
            by_kind[groups] = chances.reshape(len(groups), -1) @ self._to_kinds
        values = by_kind[self._set_group[self._set], self._kind] * self._recorded
        return self._set_fish, sparse.csr_array(
            (values, (self._set, self._cell)), (len(self._set_fish), len(self.frame))
        )


def at_report(fish: pd.DataFrame) -> pd.DataFrame:
    """Add the variables that formulas may use to some returned fish, as they stood when each fish was reported."""
    when, absent = fish["recapture_date"].dt, pd.Series(np.nan, fish.index)
    rows = fish.assign(year=when.year, quarter=when.quarter, month=when.month, month_days=when.days_in_month)
    rows["years_out"] = when.year - fish["release_year"]
    rows["tags"] = fish.get("tags", absent).fillna(fish["tags_per_fish"]).astype(int)
    rows["fate"] = np.array(FATES)[fish.get("let_go", absent).astype("boolean").fillna(False).to_numpy(dtype=int)]
    return rows.assign(age=rows["release_age"] + rows["years_out"]) if "release_age" in rows else rows
