"""Predictions for the fitted rows or for new ones."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed, prints_whole
from tagglm.core.data.errors import DataError, IdentifiabilityWarning, require_choice, warn
from tagglm.core.data.table import Table, as_frame
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.links import Link
from tagglm.core.parameters.quantities import Quantity
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import CHUNK, Predictors
from tagglm.inference.estimation.evaluators import CellShareEvaluator, RowEvaluator
from tagglm.inference.estimation.intervals import (
    Interval,
    boundary_limits,
    delta_interval,
    profile_interval,
    uses_profile,
)
from tagglm.inference.estimation.new_groups import NEW, groups_of, over_new_groups
from tagglm.inference.estimation.targets import Coefficients, LinkEstimates, RowFunction


class Prediction(Displayed):
    """One quantity for each row of a table. `TagResults.get_prediction` makes it.

    Attributes
    ----------
    predicted, se : ndarray
        A value for each row; or a column for each outcome ("probabilities"), or for each of tags A and B
        where they differ and the table has no column `tag` to choose between them.
    """

    def __init__(
        self,
        fit: BaseResults,
        data: Any,
        which: str | None,
        method: str = "delta",
        *,
        warn_new_groups: bool = False,
        warn_unidentified: bool = False,
        in_scope: bool = False,
        quantity: Quantity | None = None,
        extra: Mapping[str, Array] | None = None,
    ) -> None:
        model, designs = fit.model, fit.model.designs
        quantities = model.quantities()
        which = next(iter(quantities)) if which is None else which
        require_choice(which, quantities, "prediction")
        quantity = quantity or quantities[which]  # One that is given reads the inputs of `which`, and `extra`.
        self._fit, self._method, self._quantity, self.which = fit, method, quantity, which
        table = Table(model.design_frame if data is None else as_frame(data))
        if data is not None and (derived := model.derived_columns(table.frame)):
            table = Table(table.frame.assign(**derived))
        #: The rows whose value of a parameter would rest on a covariate that was missing and not needed.
        self._lacking = model.unknown_rows([which]) if data is None and model.filled_in else None
        if not len(table):
            raise DataError("There are no rows to predict for.")
        self._index = table.frame.index
        # Rows made up to stand for a parameter's scope need not meet its condition as the fitted ones do.
        inputs = {**({} if in_scope else model.inputs_for(which, table)), **(extra or {})}
        scopes = model.rows_in_scope(inputs)
        random = designs.random_behind(quantity.parameters)
        groups = groups_of(model, table, warn_new_groups) if random else None
        if groups is not None and quantity.averaged and (groups < 0).any():
            self._quantity = quantity = over_new_groups(model, quantity, random)
            inputs = inputs | {NEW: (groups < 0).astype(float)}
        rows = None if data is None else table
        predictors = designs.predictors(rows, inputs, quantity.parameters, scopes, groups)
        likelihood = fit.optimum.likelihood
        outside = likelihood.coordinates.outside_span(predictors)
        likelihood.coordinates.adopt(predictors)
        self.is_conditional = groups is not None and bool((groups >= 0).any())
        if self.is_conditional:
            predictors = likelihood.random.add_to(predictors, random)
        self._predictors, self._evaluator = predictors, RowEvaluator(predictors)
        if quantity.is_cell_share:
            self._evaluator = CellShareEvaluator(predictors, type(model.structure))
        #: The merged rows whose value depends on a coefficient that the fitted rows cannot estimate.
        self._outside = self._evaluator.rows_depending_on(outside)

        self._label, self._labels = "outcome", list(quantity.labels)
        self._picks: Array | None = None
        if quantity.per_variant and designs.varies(quantity.parameters):
            self._label, self._labels = designs.variant, list(designs.variant_levels)
            if self._label in table.frame:
                self._picks = pd.Index(self._labels).get_indexer(table.column(self._label))
                remedy = "Or leave the column out, to get a prediction for each."
                table.require(self._label, self._picks >= 0, " or ".join(self._labels), remedy)
        self._functions: list[RowFunction] = [partial(self._component, k) for k in range(len(self._labels) or 1)]
        if warn_unidentified and (unknown := np.isnan(self.predicted).reshape(len(table), -1).sum(axis=1) > 0).any():
            message = f'The data do not determine "{which}" for {table.rows(unknown)}, where it is NaN.'
            warn(message, IdentifiabilityWarning)

    @property
    def link(self) -> Link:
        """The scale on which the intervals are symmetric."""
        return self._quantity.link

    @property
    def predictors(self) -> Predictors:
        """The linear predictors of the rows, as functions of the fit's coefficients and random effects."""
        return self._predictors

    @property
    def undetermined(self) -> Array:
        """Which rows depend on a coefficient that is aliased in the fitted rows."""
        return self._outside[self._predictors.inverse]

    def _component(self, k: int, values: Values, inputs: Mapping[str, Array]) -> Any:
        if self._quantity.labels:
            return self._quantity.function(values, inputs)[k]
        return self._quantity.function(values.at(self._labels[k]) if self._labels else values, inputs)

    def _arrange(self, components: list[Array]) -> Array:
        by_row = np.column_stack(components)[self._predictors.inverse]
        if self._lacking is not None and by_row.dtype.kind == "f" and len(by_row) == len(self._lacking):
            by_row[self._lacking] = np.nan
        if self._picks is not None:
            return by_row[np.arange(len(by_row)), self._picks]
        return by_row if self._labels else by_row[:, 0]

    def _linear(self, function: RowFunction, theta: Array) -> Array:
        return np.where(self._outside, np.nan, self._evaluator.values(function, theta))

    def _assess(self, function: RowFunction, estimate: Coefficients) -> LinkEstimates:
        part = self._evaluator.assess(function, estimate)
        known = np.where(self._outside, np.nan, 1.0)
        return LinkEstimates(part.value * known, part.se * known, part.boundary & ~self._outside)

    @cached_property
    def _assessed(self) -> list[LinkEstimates]:
        return [self._assess(function, self._fit) for function in self._functions]

    def at(self, point: Array) -> Array:
        """Predict at other coefficients, which are followed by their random effects."""
        return self._quantity.natural(self._arrange([self._linear(function, point) for function in self._functions]))

    def at_each(self, points: Array) -> Array:
        """Predict at each row of `points`, giving a column for each row of `summary_frame`."""
        step = max(CHUNK * 4 // self._predictors.size, 1)
        parts = []
        for some in (points[start : start + step] for start in range(0, len(points), step)):
            each = [np.where(self._outside, np.nan, self._evaluator.values_at_each(f, some)) for f in self._functions]
            by_row = np.stack(each, axis=2)[:, self._predictors.inverse]
            picked = by_row if self._picks is None else by_row[:, np.arange(len(self._picks)), self._picks]
            parts.append(self._quantity.natural(picked.reshape(len(some), -1)))
        return np.vstack(parts)

    def in_parts(self, most: int) -> Iterator[Prediction]:
        """Split the prediction into runs of at most this many rows, where the rows are independent."""
        if len(self._index) <= most or not self._evaluator.is_separable:
            yield self
            return
        for rows in (slice(start, start + max(most, 1)) for start in range(0, len(self._index), max(most, 1))):
            part = copy.copy(self)
            merged, inverse = np.unique(self._predictors.inverse[rows], return_inverse=True)
            part._predictors = self._predictors.take(merged)
            part._predictors.inverse, part._outside, part._index = inverse, self._outside[merged], self._index[rows]
            part._evaluator = RowEvaluator(part._predictors)
            part._picks = None if self._picks is None else self._picks[rows]
            yield part

    @cached_property
    def predicted(self) -> Array:
        if self._fit.optimum.is_regular:
            return self.at(self._fit.optimum.point)
        return self._quantity.natural(self._arrange([part.value for part in self._assessed]))

    def cov_root(self) -> Array:
        """Give the change in each row's prediction for one standard error of each independent source of error."""
        optimum, predictors = self._fit.optimum, self._predictors
        jet = self._evaluator.jet(self._functions[0], optimum.point, differentiate=True)
        gradients = predictors.jacobian(jet.first, slice(None), len(optimum.point))
        linear = gradients @ optimum.effects.joint_cov_root(self._fit.cov_root)
        return self._quantity.natural_se(jet.value[:, None], linear)[predictors.inverse]

    @property
    def se(self) -> Array:
        return self._arrange([self._quantity.natural_se(part.value, part.se) for part in self._assessed])

    def _interval(self, k: int, alpha: float, method: str) -> Interval:
        function, assessed, predictors = self._functions[k], self._assessed[k], self._predictors
        if not uses_profile(method) or self.is_conditional:
            assess = partial(self._assess, function) if self.is_conditional else None
            # A boundary of a sparse parameter barely moves any other, and there may be dozens to profile.
            ignored = tuple(x for x in self._fit.model.sparse_parameters if x not in self._quantity.parameters)
            limits = boundary_limits(self._fit, alpha, ignored) if ignored and self._fit.at_boundary else None
            evaluate = partial(self._linear, function)
            return delta_interval(self._fit, self._quantity, assessed, evaluate, alpha, assess, limits)
        if self._picks is not None:  # Profiles are costly, so those that no row asks for are skipped.
            wanted = np.isin(np.arange(predictors.size), predictors.inverse[self._picks == k])
            assessed = assessed._replace(value=np.where(wanted, assessed.value, np.nan))
        targets = (self._evaluator.target(function, row) for row in range(predictors.size))
        return profile_interval(self._fit, self._quantity, assessed, targets, alpha)

    @prints_whole
    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """A table of `estimate`, `se`, `lower`, `upper` and `at_boundary`, indexed like the rows.

        Where a row has several predictions it is repeated, and a column `outcome` or `tag` says which.
        """
        intervals = [self._interval(k, alpha, method or self._method) for k in range(len(self._functions))]
        return self.as_table({n: self._arrange([getattr(i, n) for i in intervals]).ravel() for n in Interval._fields})

    def as_table(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Index and label columns that have a value for each prediction, as `summary_frame` does."""
        if not self._labels or self._picks is not None:
            return pd.DataFrame(columns, self._index)
        labels = {self._label: np.tile(self._labels, len(self._index))}
        return pd.DataFrame(labels | columns, self._index.repeat(len(self._labels)))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper limits of `summary_frame`, as an array."""
        return self.summary_frame(alpha)[["lower", "upper"]].to_numpy()

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        yield f'Predictions of "{self.which}". summary_frame() adds their intervals.'
        yield self.as_table({"estimate": self.predicted.ravel(), "se": self.se.ravel()})
