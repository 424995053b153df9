"""Evaluating a quantity on merged rows: row by row, or as each row's share of its independent unit."""

from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.structure import CellStructure
from tagglm.core.parameters.jet import Jet, as_jet
from tagglm.core.predictors.linear import CHUNK, Predictors
from tagglm.inference.estimation.targets import Coefficients, LinkEstimates, RowFunction, RowSum, Target, assess


class RowEvaluator:
    """Evaluates a quantity whose value in a row depends on that row alone. All values are on the link scale."""

    #: Whether some rows can be evaluated without the others.
    is_separable = True

    def __init__(self, predictors: Predictors) -> None:
        self.predictors = predictors

    def rows_depending_on(self, rows: Array) -> Array:
        """Extend a mask to every row whose value depends on a row in the mask."""
        return rows

    @np.errstate(all="ignore")
    def jet(self, function: RowFunction, point: Array, differentiate: bool = False) -> Jet:
        """Evaluate the function in every row, with its first derivatives if they are asked for."""
        jet = as_jet(function(self.predictors.values_at(point, differentiate), self.predictors.inputs))
        return Jet(np.broadcast_to(jet.value, self.predictors.size), jet.first)

    def values(self, function: RowFunction, point: Array) -> Array:
        """Evaluate the quantity in every row, at one set of coefficients."""
        return self.jet(function, point).value

    @np.errstate(all="ignore")
    def values_at_each(self, function: RowFunction, points: Array) -> Array:
        """Evaluate the quantity at many sets of coefficients, as an array of sets by rows."""
        predictors = self.predictors  # The rows of all the sets are strung together, so that one call does for all.
        etas = [
            (points[:, slot.block] @ predictors.dense(slot, slice(None)).T + predictors.offset(slot)).ravel()
            for slot in predictors.slots
        ]
        inputs = {name: np.tile(values, len(points)) for name, values in predictors.inputs.items()}
        value = as_jet(function(predictors.values(etas, False), inputs)).value
        return np.broadcast_to(value, len(points) * predictors.size).reshape(len(points), -1)

    @np.errstate(invalid="ignore")
    def assess(self, function: RowFunction, fit: Coefficients) -> LinkEstimates:
        """Give each row's estimate and standard error, and mark those at a boundary."""
        point, parts = fit.optimum.point, []
        jet, at_centre = self.jet(function, point, differentiate=True), self.values(function, fit.optimum.centre)
        for rows in (slice(start, start + CHUNK) for start in range(0, self.predictors.size, CHUNK)):
            gradients = self.predictors.jacobian(jet.first, rows, len(point))
            parts.append(assess(fit, jet.value[rows], at_centre[rows], gradients))
        return LinkEstimates(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def target(self, function: RowFunction, row: int) -> Target:
        """Make one row's value a function of the coefficients, so that it can be profiled."""
        return RowSum(self.predictors.take(np.array([row])), function)


class CellShareEvaluator(RowEvaluator):
    """Evaluates the log-odds of each row within its unit, from a function that gives the model's log-weights."""

    is_separable = False

    def __init__(self, predictors: Predictors, structure_class: Any) -> None:
        self.predictors = predictors
        self._structure: CellStructure = structure_class(predictors.inputs, predictors.size)

    def rows_depending_on(self, rows: Array) -> Array:
        return self._structure.rows_depending_on(rows)

    @np.errstate(all="ignore")
    def _log_odds(self, function: RowFunction, point: Array, differentiate: bool) -> tuple[Array, Array]:
        log_weights = function(self.predictors.values_at(point, differentiate), self.predictors.inputs)
        return self._structure.cell_log_odds(self.predictors, log_weights, len(point) if differentiate else 0)

    def values(self, function: RowFunction, point: Array) -> Array:
        return self._log_odds(function, point, False)[0]

    def values_at_each(self, function: RowFunction, points: Array) -> Array:
        return np.array([self.values(function, point) for point in points])

    @np.errstate(all="ignore")
    def assess(self, function: RowFunction, fit: Coefficients) -> LinkEstimates:
        values, gradients = self._log_odds(function, fit.optimum.point, True)
        return assess(fit, values, self.values(function, fit.optimum.centre), gradients)

    def target(self, function: RowFunction, row: int) -> Target:
        raise ValueError('The shares of a release group have no profile intervals. Use method="delta".')
