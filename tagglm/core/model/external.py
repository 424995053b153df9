"""Carrying the errors of outside estimates, such as a shedding fit, into a model that takes them as known."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Likelihood

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel

_STEP = 1e-6


class ExternalInput(NamedTuple):
    """An input of `log_weights` that was estimated elsewhere: its name, a root of its covariance, and a way to draw it.

    `cov_root` has a row for each fitted row, and a column for each independent source of error. An input that is no
    column of the fitted rows brings its own `values`, and `cov_root` has a row for each of those.
    """

    name: str
    cov_root: Array
    draw: Callable[[np.random.Generator], Array]
    values: Array | None = None


def score_changes(model: BaseModel, external: ExternalInput, theta: Array) -> Array:
    """Compute Murphy and Topel's correction: the change in the score for one standard error of each outside source.

    No difference lowers the input, since a shedding correction of 1 can only rise.
    """
    inputs: Mapping[str, Array] = model.input_values | (
        {} if external.values is None else {external.name: external.values}
    )

    def raised(by: Array | float) -> Likelihood:
        return model.likelihood_of({**inputs, external.name: inputs[external.name] + _STEP * by})

    if external.values is None and model.designs.grouping is None and not model.structure.rows_are_cells:
        # Each row's score depends on that row's input alone, so one difference serves every source.
        rows = np.arange(len(model.frame))
        before, after = (raised(by).group_scores(theta, model.weighted_counts, rows) for by in (0.0, 1.0))
        return (after - before).T @ external.cov_root / _STEP
    floor = np.abs(external.cov_root).max(axis=1)
    base, *moved = (raised(floor + source).derivatives(theta).gradient for source in (0.0, *external.cov_root.T))
    return (np.array(moved) - base).T / _STEP
