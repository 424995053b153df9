"""The fits that a search for groups needs, each made once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tagglm.core.data.cells import first_rows
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table
from tagglm.core.formulas.expressions import reference, renamed
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.model.base import BaseModel
from tagglm.core.optimise.optimum import Optimum
from tagglm.inference.comparison.partitions import Block, Partition
from tagglm.inference.resampling.parallel import run_each
from tagglm.inference.resampling.refits import Precision, refit


class GroupFit(NamedTuple):
    llf: float
    df: int

    @property
    def aic(self) -> float:
        return 2 * (self.df - self.llf)


FAILED = GroupFit(-np.inf, 0)
_POOLED = "tagglm_group"


def _fit_of(model: BaseModel) -> GroupFit:
    best = refit(model.likelihood, Precision.LOG_LIKELIHOOD)
    return (
        GroupFit(best.value, Optimum(model.likelihood, best.theta, best.derivatives).df) if best.converged else FAILED
    )


class GroupFits:
    """One model's fits with the levels of a column pooled in any way. `levels` are those that have fish.

    The groups are `separate` if they share no coefficient, so that each can be fitted alone and their AICs added.
    """

    def __init__(self, model: BaseModel, factor: str) -> None:
        self._model, self._factor = model, factor
        codes, levels = Table(model.frame).groups([factor]), model.frame[factor]
        has_fish = np.bincount(codes, model.fish) > 0
        self._codes = np.where(has_fish, np.cumsum(has_fish) - 1, -1)[codes]
        self._first = first_rows(codes)[has_fish]
        self.levels = levels.iloc[self._first].tolist()
        self.scores: dict[Partition, GroupFit] = {}

        factors = [f for design in model.designs.values() for f in design.factors.values() if factor in f.columns]
        for odd in (f for f in factors if f.levels is None or f.columns != [factor]):
            raise DataError(
                f'"{odd.code}" is not a factor of "{factor}" alone. To group it, write C({reference(factor)}).'
            )
        if factor in model.designs.random.columns:
            raise DataError(f'"{factor}" has a random effect, which takes the place of groups. Remove one of the two.')
        whole_units = model.structure.holds_whole_units(codes)
        if not (factors or whole_units):
            raise DataError(f'"{factor}" varies within release groups. Put C({factor}) in the formula to be searched.')
        # The formulas read a copy of the column, since the model may use the column itself in other ways too.
        self._formulas: Formulas = {name: renamed(str(model.formulas[name]), factor, _POOLED) for name in model.designs}
        self.pooled = self._relabelled((tuple(range(len(self.levels))),)) if factors else model
        self.separate = whole_units and (not factors or model.df_model == self.pooled.df_model * len(self.levels))

    def _relabelled(self, partition: Partition) -> BaseModel:
        """The model in which each level takes the name of the first of its block."""
        stand_in = np.zeros(len(self.levels), dtype=np.intp)
        for block in partition:
            stand_in[list(block)] = self._first[block[0]]
        rows = np.where(self._codes >= 0, stand_in[self._codes], np.arange(len(self._codes)))
        column = self._model.frame[self._factor].to_numpy()[rows]
        return self._model.with_formulas(self._formulas, **{_POOLED: column})

    def alone(self, block: Block) -> GroupFit:
        """Fit the fish of one block of levels on their own."""
        pooled, rows = self.pooled, np.isin(self._codes, block)
        if pooled.designs.grouping is None and pooled.likelihood.kink is None:
            # Emptying the other rows is several times faster than a new model, and right if the peak is a plain one.
            likelihood = pooled.likelihood.with_counts(pooled.weighted_counts * rows)
            best = refit(likelihood, Precision.LOG_LIKELIHOOD)
            if best.converged and best.is_interior:
                return GroupFit(best.derivatives.value, pooled.df_model)
        try:
            return _fit_of(pooled.rebuilt(data=pooled.frame[rows]))
        except DataError:  # These rows alone are too few for the model.
            return FAILED

    def fit_each(self, blocks: Sequence[Block], n_jobs: int) -> None:
        """Fit many blocks ahead of need."""
        scores = run_each(self.alone, blocks, n_jobs, "groups")
        self.scores |= {(block,): score for block, score in zip(blocks, scores, strict=True)}

    def of(self, partition: Partition) -> GroupFit:
        """Fit a partition of all the levels, or one block, unless it has been fitted already."""
        if partition not in self.scores:
            if not self.separate:
                self.scores[partition] = _fit_of(self._relabelled(partition))
            elif len(partition) == 1:
                self.scores[partition] = self.alone(partition[0])
            else:
                llfs, dfs = zip(*(self.of((block,)) for block in partition), strict=True)
                self.scores[partition] = GroupFit(sum(llfs), sum(dfs))
        return self.scores[partition]
