"""The rows of a table of tags that can say nothing of shedding, because of what the fish is and not by a fault."""

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, rows_phrase, warn
from tagglm.core.data.table import Table, column_list
from tagglm.tables import names
from tagglm.tables.columns.flags import UNKNOWN, Levels, as_flags, is_crossed
from tagglm.tables.columns.layout import Layout
from tagglm.tables.columns.sheet_columns import usual_columns

_WAS_TAGGED = "tagged wastagged tagimplanted implanted tagapplied taginserted tagfitted"


class Usable:
    """The rows of a table that can say something of shedding, as a `frame` and as the `code` that picks them."""

    def __init__(self, frame: pd.DataFrame, layout: Layout) -> None:
        self.frame, self.code = frame, ""
        if layout.is_of_one_tag:
            self._of_trial(layout)
            self._doubt_repeated_checks(layout)
        elif layout.tags is not None:
            self._of_double_tags(layout)

    def _leave_out(self, rows: Array, name: str, why: str) -> None:
        """Drop the `rows` that have certain values in the column `name`, and say `why` in a warning."""
        if not rows.any() or rows.all():
            return
        warn(f"{why}: {rows_phrase(self.frame.index[rows])}. They are left out.", DataWarning)
        column, self.frame = self.frame[name][rows], self.frame[~rows]
        if column.isna().any():
            self.code += f".dropna(subset={name!r})"
        if column.notna().any():
            self.code += f".loc[lambda x: ~x[{name!r}].isin({column.dropna().unique().tolist()!r})]"

    def _of_trial(self, layout: Layout) -> None:
        for name in (name for name in names.find(self.frame, _WAS_TAGGED) if name not in layout.columns):
            if (tagged := as_flags(self.frame[name])) is not None:
                self._leave_out(tagged == 0, name, f'By "{name}", some fish were never tagged')
        for name in column_list(layout.present or layout.lost):
            if is_crossed(self.frame[name]):
                self.frame, self.code = self.frame.fillna({name: "no"}), f"{self.code}.fillna({{{name!r}: 'no'}})"
            if self.frame[name].nunique() == 1 and (blank := self.frame[name].isna()).mean() > 0.1:
                raise DataError(
                    f'"{name}" has only one value, and is blank in {rows_phrase(self.frame.index[blank])}.\n'
                    "Write yes or no for every fish that was checked, and remove any that was not."
                )
            self._leave_out(Levels(self.frame[name]).among(UNKNOWN), name, f'"{name}" has no result for some fish')

    def _doubt_repeated_checks(self, layout: Layout) -> None:
        """Warn if fish seem to be checked more than once, since the model counts each row as another fish."""
        frame, table = self.frame, Table(self.frame)
        if not isinstance(layout.time, str) or frame[layout.time].nunique() < 2:
            return
        others = [name for name in frame if name not in layout.columns]
        if layout.counts:
            rows = pd.DataFrame({key: table.parsed(name) for key, name in layout.counts.items()}, frame.index)
            rows = rows.assign(fish=rows.sum(axis=1), group=table.groups([x for x in others if frame[x].notna().all()]))
            groups = rows.iloc[np.argsort(table.parsed(layout.time))].groupby("group")
            is_one_batch = (groups.size() > 2) & (groups["fish"].nunique() == 1)
            again = bool((is_one_batch & groups["lost"].is_monotonic_increasing).all())
        else:
            fish = [name for name in others if names.has_word(name, "fish pit") or names.key_of(name) == "id"]
            again = any(frame[name].dropna().duplicated().mean() > 0.3 and not names.is_measure(name) for name in fish)
        if again:
            warn(
                f'The same fish seem to be checked at several values of "{layout.time}". Each check counts as another '
                "fish, so the intervals are too narrow. If so, keep only each fish's last check.",
                DataWarning,
            )

    def _of_double_tags(self, layout: Layout) -> None:
        if (name := usual_columns(self.frame, "releases").get("tags")) and name not in layout.columns:
            single = Table(self.frame).parsed(name) == 1
            self._leave_out(single, name, f'By "{name}", some fish had only one tag, and so cannot show shedding')
        table = Table(self.frame)
        uncounted = np.all([table.missing(name) for name in column_list(layout.tags)], axis=0)
        if isinstance(layout.time, str) and (table.missing(layout.time) == uncounted).all():
            why = f'Some fish have neither a count of tags nor "{layout.time}", and are taken as still at liberty'
            self._leave_out(table.missing(layout.time), layout.time, why)
