"""Whether a table has so few fish in some outcomes that chi-square would mislead a likelihood ratio test."""

from collections.abc import Iterator

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults

# Cochran's rule: at most this share of the groups may expect so few fish of some outcome.
_FEW, _MOST_WITH_FEW = 5.0, 0.2
# Beyond so many distinct rows or coefficients, a few hundred refits take more than some seconds.
_MOST_ROWS, _MOST_COEFFICIENTS = 5000, 120


def _tested_groups(small: BaseModel, large: BaseModel) -> Iterator[Array]:
    """For each term that only the larger model has, number the groups of rows that the term tells apart."""
    for name, design in large.designs.items():
        shared = (
            [small.designs[name].meaning(term) for term in small.designs[name].terms] if name in small.designs else []
        )
        for term in (term for term in design.estimated if term.factors and design.meaning(term) not in shared):
            encoded, size = large.designs.encode(name), len(large.frame)
            codes = [encoded[factor.code][:size] for factor in term.factors if factor.code in design.categorical]
            yield combine(codes, size)


def is_sparse(small: BaseResults, large: BaseModel, positions: Array) -> bool:
    """Tell whether, under the smaller fit, too many of the groups that are compared expect few fish of an outcome."""
    if large.design_frame is not large.frame:  # Its rows are classes of fish, with no outcomes of their own.
        return False
    probabilities = np.exp(small.optimum.likelihood.row_log_probabilities(small.optimum.theta))[:, positions]
    for groups in _tested_groups(small.model, large):
        expected = large.structure.expected_in_bins(groups, large.weighted_counts, probabilities)
        least = np.where(expected > 1e-6, expected, np.inf).min(axis=0)[expected.sum(axis=0) > 1e-6]
        if np.mean(least < _FEW) > _MOST_WITH_FEW:
            return True
    return False


def is_quick_to_simulate(small: BaseResults, large: BaseResults) -> bool:
    """Tell whether a test can be simulated at all, and within some seconds."""
    model = large.model
    is_plain = small.scale == large.scale == 1 and not large.inherited.size and model.design_frame is model.frame
    is_small = model.likelihood.predictors.size <= _MOST_ROWS and model.df_model <= _MOST_COEFFICIENTS
    is_slow = model.likelihood.kink is not None or large.optimum.likelihood.random.is_exact
    return is_plain and is_small and not is_slow and not (model.weighted_counts % 1).any()
