"""Quantities as smooth functions of theta, and their estimates and standard errors on the link scale."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.optimise.boundary import FAR
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.parameters.jet import LARGEST_EXPONENT, TINY, as_jet
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import Predictors, RowTerms

RowFunction: TypeAlias = Callable[[Values, Mapping[str, Array]], Any]


class TargetValue(NamedTuple):
    """A number, with its gradient and Hessian in theta if they were asked for."""

    value: float
    gradient: Array
    hessian: Array


class Target(Protocol):
    """One smooth function of theta, on a scale without bounds."""

    def __call__(self, theta: Array, differentiate: bool = True) -> TargetValue: ...


class RowSum:
    """A weighted sum of a row function. Over one row, it is that row's value."""

    def __init__(self, predictors: Predictors, function: RowFunction, weights: Array | None = None) -> None:
        self._predictors = predictors
        self._function = function
        self._weights = np.ones(predictors.size) if weights is None else weights

    def __call__(self, theta: Array, differentiate: bool = True) -> TargetValue:
        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            jet = as_jet(self._function(values, inputs) * self._weights[rows])
            return RowTerms(float(jet.value.sum()), jet.first, [jet.second])

        value, gradient, (hessian,) = self._predictors.total(theta, terms, differentiate)
        return TargetValue(value, gradient, hessian)


class LogRowSum(RowSum):
    """The logarithm of a sum of positive terms."""

    def __call__(self, theta: Array, differentiate: bool = True) -> TargetValue:
        total, gradient, hessian = super().__call__(theta, differentiate)
        total += TINY
        gradient = gradient / total
        return TargetValue(float(np.log(total)), gradient, hessian / total - np.outer(gradient, gradient))


class Coefficients(Protocol):
    """Coefficients with a root of their covariance: a fit, or some other plausible point."""

    @property
    def optimum(self) -> Optimum: ...

    @property
    def cov_root(self) -> Array: ...


class LinkEstimates(NamedTuple):
    """Estimates on a link scale: infinite at a boundary, and NaN where the data do not determine them."""

    value: Array
    se: Array
    boundary: Array


def assess(fit: Coefficients, value: Array, at_centre: Array, gradients: Array) -> LinkEstimates:
    """Judge estimates from their gradients in theta, and from how far they lie from their value at the centre."""
    away = np.where(value == at_centre, 0.0, value - np.where(np.isinf(value), 0.0, at_centre))  # Both may be infinite.
    far = np.abs(away) > FAR
    gradients, effects_variance = fit.optimum.through_effects(gradients)
    boundary, unidentified = fit.optimum.classify(gradients, far)
    # At the floor that stands in for zero the gradient vanishes, though the estimate is not certain.
    boundary |= far & (np.abs(value) >= LARGEST_EXPONENT) & (np.abs(gradients).max(axis=1, initial=0) < 1e-8)
    se = np.sqrt(np.sum((gradients @ fit.cov_root) ** 2, axis=1) + effects_variance)
    value = np.where(boundary, np.copysign(np.inf, away), np.where(unidentified, np.nan, value))
    return LinkEstimates(value, np.where(boundary | unidentified, np.nan, se), boundary)


def assess_target(fit: Coefficients, target: Target) -> LinkEstimates:
    """Give the estimate and standard error of one target, and tell whether it is at a boundary."""
    point = target(fit.optimum.point)
    at_centre = target(fit.optimum.centre, False).value
    return assess(fit, np.array([point.value]), np.array([at_centre]), point.gradient[None])
