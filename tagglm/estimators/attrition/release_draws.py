"""The bootstrap of each release with its returns. It draws counts, so its time does not grow with the fish."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.estimators.attrition.cohort_years import CohortYears


def _cells_of_each(years: CohortYears) -> Iterator[tuple[int, Array]]:
    release = years.release[years.row]
    for own in np.unique(release[~years.spare]):
        yield own, np.flatnonzero((release == own) & ~years.spare)


def draw_returns(years: CohortYears, clusters: Array | None, rng: np.random.Generator, n: int) -> Array:
    """Cells by replicates: the share of its release that each returns. `clusters` numbers the rows of the releases.

    Each fish is drawn a Poisson number of times. Given the total, that is drawing with replacement; it is faster, and
    letting the total vary makes up for the bootstrap's N in place of N - 1.
    """
    shares, tables = np.zeros((len(years.count), n)), years.tables
    for release, cells in _cells_of_each(years):
        count = years.count[cells]
        if clusters is None:
            drawn = np.array([rng.poisson(mean, n) for mean in (*count, years.fish[release] - count.sum())])
            shares[cells] = drawn[:-1] / np.maximum(drawn.sum(axis=0), 1)
            continue
        rows = (tables.release == release) & (tables.released > 0)
        names, cluster = np.unique(clusters[rows], return_inverse=True)
        # Drawing one cluster fewer than there are makes the variance unbiased (Rao and Wu).
        times = rng.multinomial(max(len(names) - 1, 1), np.full(len(names), 1 / len(names)), n).T
        drawn = np.bincount(cluster, tables.released[rows]) @ times
        shares[cells] = count[:, None] * times[np.searchsorted(names, clusters[years.source[cells]])] / drawn
    return shares


def draw_spares(years: CohortYears, rng: np.random.Generator, n: int) -> Array:
    """The same for the spare cells. Its quantiles are Clopper and Pearson's upper limits for no returns."""
    levels = rng.permutation((np.arange(n) + 0.5) / n)
    fish = np.maximum(years.fish, 1)[years.release[years.row[years.spare]]]
    return -np.expm1(np.log(levels) / fish[:, None])


def count_clusters(years: CohortYears, clusters: Array) -> Array:
    """For each row, the clusters in its release."""
    tables = years.tables
    pairs = np.unique(np.column_stack([tables.release, clusters])[tables.released > 0], axis=0)
    return np.bincount(pairs[:, 0], minlength=len(years.fish))[years.release]
