"""The posterior predictive check of Chambers, Sidhu and O'Neill (2014), by the Freeman-Tukey discrepancy."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import DataError, require_whole
from tagglm.core.data.table import Table, column_list
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import beside
from tagglm.inference.resampling.parallel import progress
from tagglm.inference.resampling.simulation import require_whole_fish
from tagglm.inference.shedding.binned import equal_bins


class Discrepancies(NamedTuple):
    """The discrepancy of the real data, and of simulated data, for each group at each draw."""

    groups: pd.DataFrame
    fish: Array
    realised: Array
    simulated: Array

    def table(self) -> pd.DataFrame:
        # Counts of few fish tie, and half of the ties keep a good fit near one half.
        tied = np.isclose(self.simulated, self.realised, rtol=1e-12, atol=0)
        pvalue = np.mean(np.where(tied, 0.5, self.simulated > self.realised), axis=1)
        means = {"realised": self.realised.mean(axis=1), "simulated": self.simulated.mean(axis=1)}
        return beside(self.groups, pd.DataFrame({"fish": self.fish, **means, "pvalue": pvalue}))


def discrepancies(fit: BaseResults, points: Array, by: Any, bins: int | None, seed: Any) -> Discrepancies:
    """Compute the real and simulated discrepancies at each of these draws, in the groups `by`."""
    model, likelihood, rng = fit.model, fit.optimum.likelihood.conditional, np.random.default_rng(seed)
    require_whole_fish(model)
    if bins is not None:
        require_whole(bins, "bins", otherwise=", or None")
    rows = np.arange(len(model.frame))
    named = by is None or isinstance(by, str) or len(by) != len(rows)
    labels = model.frame[column_list(by)] if named and (by is None or model.group_codes(by) is not None) else None
    if labels is None:
        labels = pd.DataFrame({getattr(by, "name", None) or "group": by}, model.frame.index)
    group = Table(labels).groups(list(labels))
    if (pooled := model.pooled_cells([*dict.fromkeys([*labels, *model.described_columns()])], len(rows))) is None:
        cell = combine([group, _within(fit, group, bins)], len(rows))
        owner = group[first_rows(cell)]
    elif set(labels) & set(model.design_variables):
        raise DataError("by= must name columns of the releases.")
    else:
        owner = Table(pooled.frame).groups(list(labels))

    def totals(point: Array, both: Sequence[Any]) -> Iterator[tuple[Array, Array]]:
        """For each of some sets of counts, the observed and the expected totals, as outcomes by cells."""
        if pooled is not None:
            fish, by_cell = pooled.chances(likelihood, point)
            yield from ((pooled.observed(counts)[None], (fish @ by_cell)[None]) for counts in both)
            return
        chances = np.exp(likelihood.row_log_probabilities(point))
        for counts in both:
            observed, expected = (
                [np.bincount(cell, row) for row in x] for x in (counts, chances * model.structure.trials(counts))
            )
            yield np.array(observed), np.array(expected)

    values = np.empty((2, group.max() + 1, len(points)))
    with progress(len(points), "draws") as bar:
        for k, point in enumerate(points):
            both = model.weighted_counts, likelihood.draw(point, rows, model.fish, rng)
            values[:, :, k] = [
                np.bincount(owner, np.sum((np.sqrt(a) - np.sqrt(b)) ** 2, axis=0)) for a, b in totals(point, both)
            ]
            bar.update()
    fish = np.bincount(group, model.weighted_counts.sum(axis=0))
    first = first_rows(group)
    return Discrepancies(labels.iloc[first[fish > 0]].reset_index(drop=True), fish[fish > 0], *values[:, fish > 0])


def _within(fit: BaseResults, group: Array, bins: int | None) -> Array:
    """Number the cells of each group. Single fish are too few to show a misfit, so they are put in bins of time."""
    model, cells = fit.model, np.arange(len(group))
    if bins is None or model.structure.rows_are_cells or np.median(model.counts.sum(axis=0)[model.fish > 0]) >= 5:
        return cells
    time = model.input_values.get("time", 0.0 * cells)
    for members in (group == g for g in np.unique(group[model.fish > 0])):
        cells[members] = equal_bins(time[members], model.fish[members], bins)
    return cells
