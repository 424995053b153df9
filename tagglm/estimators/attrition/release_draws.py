"""The bootstrap of each release with its returns. It draws counts, so its time does not grow with the fish."""

from __future__ import annotations

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.estimators.attrition.cohort_years import CohortYears


def draw_returns(years: CohortYears, clusters: Array | None, rng: np.random.Generator, n: int) -> Array:
    """Draw each cell's returns, as a share of its release, by replicates. `clusters` numbers the rows of releases.

    Each fish is drawn a Poisson number of times. Given the total, that is drawing with replacement; it is faster, and
    letting the total vary makes up for the bootstrap's N in place of N - 1.
    """
    shares, tables = np.zeros((len(years.row), n)), years.tables
    release_of_cell = years.release[years.row[~years.spare]]
    for release in np.unique(release_of_cell):
        cells = np.flatnonzero(release_of_cell == release)
        count = years.count[cells]
        if clusters is None:
            drawn = np.array([rng.poisson(mean, n) for mean in (*count, years.fish[release] - count.sum())])
            shares[cells] = drawn[:-1] / np.maximum(drawn.sum(axis=0), 1)
            continue
        rows = (tables.release_id == release) & (tables.released > 0)
        names, cluster = np.unique(clusters[rows], return_inverse=True)
        # Drawing one cluster fewer than there are makes the variance unbiased (Rao and Wu).
        times = rng.multinomial(max(len(names) - 1, 1), np.full(len(names), 1 / len(names)), n).T
        drawn = np.bincount(cluster, tables.released[rows]) @ times
        shares[cells] = count[:, None] * times[np.searchsorted(names, clusters[years.release_row[cells]])] / drawn
    # The quantiles of a spare cell's share are Clopper and Pearson's upper limits for no returns.
    levels = rng.permutation((np.arange(n) + 0.5) / n)
    fish = np.maximum(years.fish, 1)[years.release[years.row[years.spare]]]
    shares[years.spare] = -np.expm1(np.log(levels) / fish[:, None])
    return shares


def count_clusters(years: CohortYears, clusters: Array) -> Array:
    """Count the clusters in each row's release."""
    tables = years.tables
    pairs = np.unique(np.column_stack([tables.release_id, clusters])[tables.released > 0], axis=0)
    return np.bincount(pairs[:, 0], minlength=len(years.fish))[years.release]
