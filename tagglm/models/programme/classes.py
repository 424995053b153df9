"""Sorting the fish into classes that the formulas cannot tell apart, and laying out each class's time at liberty."""

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.table import Table
from tagglm.models.programme.timeline import Timeline, day_numbers

FATES = ("kept", "let go")
#: Keys of a class that no table has: the year of birth, which stands in for age; and whether the reward is high.
COHORT, CERTAIN = "tagglm cohort", "tagglm certain"


def rows_through_time(
    classes: pd.DataFrame, which: Array, steps: pd.DataFrame, step: Array, fisheries: list[Any], fishery: Array
) -> pd.DataFrame:
    """Make the table on which formulas are evaluated, from each row's class, step and fishery."""
    columns = {name: classes[name].array.take(which) for name in classes}
    columns |= {name: steps[name].to_numpy()[step] for name in steps}
    if COHORT in columns:
        columns["age"] = columns["year"] - np.asarray(columns.pop(COHORT))
    if "release_year" in columns:
        columns["years_out"] = columns["year"] - np.asarray(columns["release_year"])
    return pd.DataFrame(columns | {"fishery": pd.Categorical.from_codes(fishery, fisheries)})


class FishClasses:
    """The classes of fish, their release groups, and the design rows on which formulas are evaluated.

    A *class* is the fish that agree in every column of `keys`. A *group* is the fish of a class that were released on
    one day. A class has a *design row* for each step from its first release on, number of tags, fishery and fate.
    The last two together are a *mark*.
    """

    def __init__(
        self, frame: pd.DataFrame, keys: pd.DataFrame, timeline: Timeline, fisheries: list[Any], fates: int
    ) -> None:
        self.keys, self.timeline, self.fisheries, self.fates = keys, timeline, fisheries, fates
        self.marks, days = len(fisheries) * fates, day_numbers(frame["release_date"])
        #: For each fish, its class and its group; and for each class, its first fish.
        self.of_fish = Table(keys).groups(list(keys))
        self.group = combine([self.of_fish, (days - days.min()).astype(np.intp)], len(frame))
        self.first_fish, first = first_rows(self.of_fish), first_rows(self.group)
        self.group_class, self.group_day = self.of_fish[first], days[first]
        self.tags = keys["tags_per_fish"].to_numpy(dtype=int)[self.first_fish]
        self._first_step = timeline.step_of(self.group_day[first_rows(self.group_class)])
        sizes = (len(timeline) - self._first_step) * self.tags * self.marks
        self.first_row = np.cumsum(sizes) - sizes
        #: For each design row: its class, step, number of tags less one, fishery and fate.
        self.row_class = np.arange(len(sizes)).repeat(sizes)
        cell, mark = np.divmod(np.arange(sizes.sum()) - self.first_row[self.row_class], self.marks)
        step, self.row_tags = np.divmod(cell, self.tags[self.row_class])
        self.row_step = step + self._first_step[self.row_class]
        self.row_fishery, self.row_fate = np.divmod(mark, fates)
        #: Each class's fish, shared equally among its design rows.
        self.row_fish = (np.bincount(self.of_fish) / sizes)[self.row_class]

    def rows_of(self, classes: Array, steps: Array) -> Array:
        """Find the design rows of classes that have one number of tags, as tags by classes by steps by marks."""
        tags = self.tags[classes[0]]
        cell = np.maximum(steps - self._first_step[classes, None], 0) * tags + np.arange(tags)[:, None, None]
        return (self.first_row[classes, None] + cell * self.marks)[..., None] + np.arange(self.marks)

    def design_frame(self, carried: pd.DataFrame) -> pd.DataFrame:
        """Make the table of design rows. `carried` has further columns, whose value for a class is its first fish's."""
        classes = self.keys.assign(**{name: carried[name] for name in carried if name not in self.keys})
        rows = rows_through_time(
            classes.iloc[self.first_fish],
            self.row_class,
            self.timeline.steps,
            self.row_step,
            self.fisheries,
            self.row_fishery,
        )
        return rows.assign(fate=pd.Categorical.from_codes(self.row_fate, FATES[: self.fates]), tags=self.row_tags + 1)

    def years_at_liberty(self, mortality: float) -> Array:
        """Roughly, the fish-years that each design row's class spends in its step, if fish die at this rate."""
        years, released = self.timeline.years(self.timeline.edges), self.timeline.years(self.group_day)
        step, shape = self.timeline.step_of(self.group_day), (len(self.tags), len(self.timeline))
        fish, left = np.bincount(self.group), years[step + 1] - released
        cell = np.ravel_multi_index((self.group_class, step), shape)
        spent, new = (
            np.bincount(cell, x, shape[0] * shape[1]).reshape(shape)
            for x in (fish * left, fish * np.exp(-mortality * left))
        )
        alive = np.zeros(shape[0])
        for k, length in enumerate(np.diff(years)):
            spent[:, k] += alive * length * np.exp(-mortality * length / 2)
            alive = alive * np.exp(-mortality * length) + new[:, k]
        return spent[self.row_class, self.row_step]
