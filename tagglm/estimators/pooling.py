"""The bias from pooling groups that shed tags at different rates (Hearn, Leigh and Beverton 1991)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import prints_whole
from tagglm.core.data.errors import DataError, listed
from tagglm.core.data.table import Table, column_list
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.nesting import match_rows, require_converged
from tagglm.inference.estimation.estimates import beside, reference_grid

_FEWEST_RETURNS = 2


class PoolingBias(NamedTuple):
    """The effect of pooling groups: the true W, the Q and W that they appear to have, and that W's relative `bias`."""

    weight: float | Array
    apparent_retention: float | Array
    apparent_weight: float | Array
    bias: float | Array


def pooling_bias(retention: Any, shares: Any = None) -> PoolingBias:
    """Compute the bias in W from pooling groups that differ in retention (Hearn, Leigh and Beverton 1991, eqs 4-7).

    Pooled returns appear to have the retention E[Q²] / E[Q]. The bias of W is then -Var(Q) / E[Q²], which is never
    positive.

    Parameters
    ----------
    retention : array
        Each group's Q; or groups by times, which gives a result for each time.
    shares : array, optional
        Each group's share, or number, of the fish caught, whether or not they still had a tag. Equal by default.

    Examples
    --------
    >>> import tagglm as tg
    >>> round(tg.pooling_bias([0.9, 0.3], [0.25, 0.75]).bias, 6)
    -0.25
    """
    q = np.asarray(retention, dtype=float)
    if q.ndim not in (1, 2) or not q.size or not ((q >= 0) & (q <= 1)).all():
        raise DataError(f"retention must have a chance from 0 to 1 for each group, not {listed(q.ravel())}.")
    x = np.ones(len(q)) if shares is None else np.asarray(shares, dtype=float)
    if x.shape != (len(q),) or not (np.isfinite(x).all() and (x >= 0).all() and x.any()):
        raise DataError(f"shares must have a number of zero or more for each of the {len(q)} groups, not all zero.")
    x = x / x.sum()
    mean, square = x @ q, x @ q**2
    if not np.all(mean > 0):
        raise DataError("No group retains any tag, so there would be no returns to pool.")
    apparent = square / mean
    parts = (1 / (2 * mean - square), apparent, 1 / (apparent * (2 - apparent)), -(x @ (q - mean) ** 2) / square)
    return PoolingBias(*(part if q.ndim == 2 else float(part) for part in parts))


@prints_whole
def bias_by_interval(pooled: BaseResults, grouped: BaseResults, by: Any, breaks: Sequence[float] = ()) -> pd.DataFrame:
    """Tabulate how far pooling misjudges each group's recaptures, by time at liberty (Hearn et al. 1991, Table 5).

    Parameters
    ----------
    pooled, grouped : TagResults
        Fits of shedding to the same rows, without and with the groups.
    by : str or list of str
        The columns of the groups.
    breaks : times, optional
        Where one interval ends and the next begins. A time on a break is in the earlier one.

    Returns
    -------
    DataFrame
        For each group and interval (`from`, `to`), and then for the "total" of the groups: the fish `returned`, the
        sum of their W from the `grouped` and the `pooled` fit, and `bias`, which is pooled / grouped - 1. As in the
        paper, it is NaN for a group with fewer than two returns in an interval, and for that interval's total.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish, counts = {"tagger": ["x", "y"], "both": [81, 27], "one": [18, 126]}, {"both": "both", "one": "one"}
    >>> fits = [tg.DoubleTagModel.from_formula(f"initial ~ {f}", fish, counts=counts).fit() for f in ("1", "tagger")]
    >>> tg.bias_by_interval(*fits, by="tagger")[["tagger", "grouped", "pooled", "bias"]].round(3)
      tagger  grouped   pooled   bias
    0      x    100.0  117.857  0.179
    1      y    300.0  182.143 -0.393
    2  total    400.0  300.000 -0.250
    """
    for fit, name in ((pooled, "The pooled fit"), (grouped, "The grouped fit")):
        require_converged(fit, name)
    model, positions = grouped.model, match_rows(pooled.model, grouped.model)
    edges = np.array([0.0, *np.atleast_1d(breaks), np.inf])
    if not (np.diff(edges) > 0).all():
        raise DataError(f"breaks must be times above zero, in rising order, not {listed(edges[1:-1])}.")
    if len(edges) > 2 and "time" not in model.input_values:
        raise DataError("The fits have no time at liberty, so there is only one interval. Leave out breaks=.")
    columns = column_list(by)
    Table(model.frame).groups(columns)
    fish = model.returns_of_fish_with(model.tags_on_each)
    for tagless in {"none", "lost"} & set(model.outcomes):  # W scales up the animals that had a tag.
        fish = fish - model.weighted_counts[list(model.outcomes).index(tagless)]
    grid, used = reference_grid(model, [], columns), fish > 0
    interval = np.searchsorted(edges[1:-1], model.input_values.get("time", np.zeros(len(fish))))
    grouped_w, pooled_w = grouped.predict(which="weight"), pooled.predict(which="weight")[positions]
    shape, sums = (len(grid.rows), len(edges) - 1), {}
    for name, weight in (("returned", np.ones(len(fish))), ("grouped", grouped_w), ("pooled", pooled_w)):
        cells = np.ravel_multi_index((grid.groups[used], interval[used]), shape)
        table = np.bincount(cells, fish[used] * weight[used], shape[0] * shape[1]).reshape(shape)
        sums[name] = np.vstack([table, table.sum(axis=0)])
    few = sums["returned"] < _FEWEST_RETURNS
    few[-1] = few.any(axis=0)
    sums["bias"] = sums["pooled"] / np.where(few, np.nan, sums["grouped"]) - 1
    labels = pd.concat([grid.rows.astype(object), pd.DataFrame([dict.fromkeys(columns, "total")])], ignore_index=True)
    ends = {"from": np.tile(edges[:-1], len(labels)), "to": np.tile(edges[1:], len(labels))}
    results = pd.DataFrame(ends | {name: values.ravel() for name, values in sums.items()})
    return beside(labels.loc[labels.index.repeat(shape[1])], results)
