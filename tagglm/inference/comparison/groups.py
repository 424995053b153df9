"""Finding the way of pooling a factor's levels that has the lowest AIC."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.display import Displayed
from tagglm.core.data.errors import DataError, listed, require_whole, warn
from tagglm.core.data.table import Table, as_frame, column_list
from tagglm.core.formulas.expressions import reference
from tagglm.core.model.base import BaseModel
from tagglm.inference.comparison import partitions
from tagglm.inference.comparison.group_fits import FAILED, GroupFits
from tagglm.inference.comparison.partitions import Partition

MOST_FOR_EXACT = 12


def _braced(group: tuple[Any, ...]) -> str:
    return f"{{{listed(group, len(group))}}}"


class Groups(Displayed):
    """What `find_groups` found. Printing it shows the runners-up.

    Attributes
    ----------
    table : DataFrame
        For each level of `within`, the best partitions in order: `rank`, the `groups` as tuples of levels, `llf`,
        `df`, `aic`, its `delta` from the best, and whether the search was `exact`.
    aic : float
        Of the best, summed over `within`.
    column : Series
        Each fitted row's group, for use in a formula.
    caution : str
    """

    def __init__(self, table: pd.DataFrame, factor: str, within: list[str], frame: pd.DataFrame) -> None:
        self.table, self._keys = table, [*within, factor]
        best = table[table["rank"] == 1]
        self.aic = float(best["aic"].sum())
        self._labels: dict[tuple[Any, ...], str] = {}
        for outer, groups in zip(best[within].to_numpy(dtype=object), best["groups"], strict=True):
            for group in groups:
                label = ": ".join([*map(str, outer), _braced(group)])
                self._labels |= {(*outer, level): label for level in group}
        self.column = self.assign(frame, "group")["group"]
        self.caution = (
            "A search overfits. The best of many partitions is partly chance, its AIC is too low, and tests and "
            "intervals that take its groups as given claim too much. A random effect, "
            f"(1 | {':'.join(map(reference, self._keys))}), lets the levels differ with no search."
        )

    def assign(self, data: Any, name: str = "group") -> pd.DataFrame:
        """A copy of a table, with each row's group in a column. It is missing for a level that had no fish."""
        table = Table(as_frame(data))
        keys = zip(*(table.column(column).tolist() for column in self._keys), strict=True)
        return table.frame.assign(**{name: [self._labels.get(key) for key in keys]})

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        groups = [" ".join(map(_braced, groups)) for groups in self.table["groups"]]
        yield self.table.assign(groups=groups).reset_index(drop=True)
        yield self.caution


def find_groups(fit: Any, factor: str, within: Any = None, *, top: int = 5, n_jobs: int = 1) -> Groups:
    """Find the partition of a factor's levels with the lowest AIC. Groups need not be of adjacent levels.

    The search is exact for up to 12 levels. Beyond that it merges the nearest groups in turn, and then moves single
    levels while that helps.

    Parameters
    ----------
    fit : TagResults or model
        If its formulas do not use `factor`, each group gets a copy of the whole model and their AICs are added, as in
        Hearn and Eveson (2009). If they do, the groups take its place there, and share the other coefficients. The
        runners-up are then the best of those that the search fitted.
    factor : str
        The column whose levels are to be pooled.
    within : str or list of str, optional
        Columns whose groups are each searched and fitted alone, as for the seasons of each tagger.
    top : int
        How many partitions to return from each search.
    n_jobs : int
        The processes among which to share the fits of separate groups, of which 12 levels have 4,095.

    Returns
    -------
    Groups

    Examples
    --------
    >>> import tagglm as tg
    >>> returns, counts = tg.datasets.load("seeding_returns"), {"both": "both", "a": "a_only", "b": "b_only"}
    >>> model = tg.DoubleTagModel.from_formula("initial ~ tag", returns, "tagger == 4", counts=counts)
    >>> found = tg.find_groups(model, "season")
    >>> round(found.aic, 3), found.table.loc[0, "groups"]
    (416.93, ((2004, 2008), (2005,), (2006, 2007)))
    """
    model = getattr(fit, "model", fit)
    if not isinstance(model, BaseModel):
        raise TypeError(f"find_groups takes a fit or a model, not {type(fit).__name__}.")
    if getattr(fit, "scale", 1) != 1 or getattr(fit, "cov_type", "nonrobust") != "nonrobust":
        raise ValueError("AIC takes the fish as independent, which this fit says they are not. Use a random effect.")
    top = require_whole(top, "top")
    outer = column_list(within)
    if factor in outer:
        raise DataError(f'"{factor}" cannot be searched within itself. Leave it out of within=.')
    codes, rows = Table(model.frame).groups(outer), []
    for code in np.unique(codes[model.fish > 0]):
        part = model.rebuilt(data=model.frame[codes == code]) if outer else model
        labels = {name: part.frame[name].iloc[0] for name in outer}
        fits = GroupFits(part, factor)
        ranked = _search(fits, top, n_jobs)
        where = "".join(f" for {name} {level}" for name, level in labels.items())
        if not ranked:
            raise DataError(f'No grouping of "{factor}" could be fitted{where}. Simplify the model.')
        if failed := sum(score == FAILED for score in fits.scores.values()):
            warn(f"{failed:,} of the search's fits{where} failed, and any partition that needs one was passed over.")
        exact = len(fits.levels) <= MOST_FOR_EXACT and not failed
        for rank, partition in enumerate(ranked, 1):
            score, groups = fits.of(partition), tuple(tuple(fits.levels[i] for i in block) for block in partition)
            result = {"rank": rank, "groups": groups, **score._asdict(), "aic": score.aic}
            rows.append(labels | result | {"delta": score.aic - fits.of(ranked[0]).aic, "exact": exact})
    return Groups(pd.DataFrame(rows), factor, outer, model.frame)


def _search(fits: GroupFits, top: int, n_jobs: int) -> list[Partition]:
    count = len(fits.levels)

    def aic(partition: Partition) -> float:
        return fits.of(partition).aic

    if count > MOST_FOR_EXACT:
        best = partitions.by_merging(aic, count)
    elif fits.separate:
        blocks = partitions.every_block(count)
        fits.fit_each(blocks, n_jobs)
        return partitions.best_sums({block: aic((block,)) for block in blocks}, count, top)
    else:
        best = _bounded(fits)
    for partition in partitions.neighbours(best):
        aic(partition)
    whole = [partition for partition in fits.scores if sum(map(len, partition)) == count and aic(partition) < np.inf]
    return sorted(whole, key=lambda partition: (round(aic(partition), 7), len(partition)))[:top]


def _bounded(fits: GroupFits) -> Partition:
    """Search by branch and bound. A further group costs at least as many coefficients as the cheapest single split."""
    levels = range(len(fits.levels))
    base = fits.of((tuple(levels),)).df
    splits = [fits.of(partitions.tidy([[i], [j for j in levels if j != i]])) for i in levels]
    step = max(min(score.df for score in splits) - base, 0)

    def deviance(partition: Partition) -> float:
        return -np.inf if fits.of(partition) == FAILED else -2 * fits.of(partition).llf

    # Placing the levels that differ most first makes poor branches show early.
    order = sorted(levels, key=lambda i: -splits[i].llf)
    return partitions.by_bounding(lambda p: fits.of(p).aic, deviance, lambda n: 2 * (base + step * (n - 1)), order)
