"""Quantities as functions of theta: for many rows at once, or as one number with its Hessian."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.recoveries import Chances, earlier_rows
from tagglm.core.likelihoods.sets import SET, log_shares
from tagglm.core.optimise.boundary import FAR
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.parameters.jet import LARGEST_EXPONENT, TINY, Jet, as_jet
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import CHUNK, Predictors, RowTerms, Slot

RowFunction: TypeAlias = Callable[[Values, Mapping[str, Array]], Any]
#: A value for each row, and its gradient in theta.
Shares: TypeAlias = tuple[Array, Array]


class Point(NamedTuple):
    """A number, with its gradient and Hessian in theta if they were asked for."""

    value: float
    gradient: Array
    hessian: Array


class Target(Protocol):
    """One smooth function of theta, on a scale without bounds."""

    def __call__(self, theta: Array, differentiate: bool = True) -> Point: ...


class Sum:
    """A weighted sum of a row function. Over one row, it is that row's value."""

    def __init__(self, predictors: Predictors, function: RowFunction, weights: Array | None = None) -> None:
        self._predictors = predictors
        self._function = function
        self._weights = np.ones(predictors.size) if weights is None else weights

    def __call__(self, theta: Array, differentiate: bool = True) -> Point:
        def terms(values: Values, inputs: dict[str, Array], rows: slice) -> RowTerms:
            jet = as_jet(self._function(values, inputs) * self._weights[rows])
            return RowTerms(float(jet.value.sum()), jet.first, [jet.second])

        value, gradient, (hessian,) = self._predictors.total(theta, terms, differentiate)
        return Point(value, gradient, hessian)


class LogSum(Sum):
    """The logarithm of a sum of positive terms."""

    def __call__(self, theta: Array, differentiate: bool = True) -> Point:
        total, gradient, hessian = super().__call__(theta, differentiate)
        total += TINY
        gradient = gradient / total
        return Point(float(np.log(total)), gradient, hessian / total - np.outer(gradient, gradient))


class Coefficients(Protocol):
    """Coefficients with a root of their covariance: a fit, or some other plausible point."""

    @property
    def optimum(self) -> Optimum: ...

    @property
    def cov_root(self) -> Array: ...


class Assessed(NamedTuple):
    """Estimates on a link scale: infinite at a boundary, and NaN where the data do not determine them."""

    value: Array
    se: Array
    boundary: Array


def assess(fit: Coefficients, value: Array, at_centre: Array, gradients: Array) -> Assessed:
    """Judge estimates from their gradients in theta, and from how far they lie from their value at the centre."""
    away = np.where(value == at_centre, 0.0, value - np.where(np.isinf(value), 0.0, at_centre))  # Both may be infinite.
    far = np.abs(away) > FAR
    gradients, own_variance = fit.optimum.through_effects(gradients)
    boundary, unidentified = fit.optimum.classify(gradients, far)
    # At the floor that stands in for zero the gradient vanishes, though the estimate is not certain.
    boundary |= far & (np.abs(value) >= LARGEST_EXPONENT) & (np.abs(gradients).max(axis=1, initial=0) < 1e-8)
    se = np.where(
        boundary | unidentified, np.nan, np.sqrt(np.sum((gradients @ fit.cov_root) ** 2, axis=1) + own_variance)
    )
    return Assessed(np.where(boundary, np.copysign(np.inf, away), np.where(unidentified, np.nan, value)), se, boundary)


def assess_target(fit: Coefficients, target: Target) -> Assessed:
    """The same for one target."""
    point = target(fit.optimum.point)
    at_centre = target(fit.optimum.centre, False).value
    return assess(fit, np.array([point.value]), np.array([at_centre]), point.gradient[None])


def evaluate(predictors: Predictors, function: RowFunction, theta: Array, differentiate: bool = False) -> Jet:
    """A row function on every merged row."""
    with np.errstate(all="ignore"):
        jet = as_jet(function(predictors.values(predictors.linear(theta), differentiate), predictors.inputs))
    return Jet(np.broadcast_to(jet.value, predictors.size), jet.first)


@np.errstate(all="ignore")
def evaluate_each(predictors: Predictors, function: RowFunction, points: Array) -> Array:
    """Its value alone, as points by merged rows. The points' rows are strung together, so one call does for all."""
    etas = [(points[:, slot.block] @ predictors.dense(slot, slice(None)).T).ravel() for slot in predictors.slots]
    inputs = {name: np.tile(values, len(points)) for name, values in predictors.inputs.items()}
    value = as_jet(function(predictors.values(etas, False), inputs)).value
    return np.broadcast_to(value, len(points) * predictors.size).reshape(len(points), -1)


def linear_predictor(slot: Slot, values: Values, inputs: Mapping[str, Array]) -> Jet:
    """With a slot given, a row function."""
    return values.at(slot.variant).linear(slot.parameter)


def assess_rows(fit: Coefficients, predictors: Predictors, function: RowFunction) -> Assessed:
    """The same for every merged row."""
    theta = fit.optimum.point
    jet = evaluate(predictors, function, theta, differentiate=True)
    at_centre = evaluate(predictors, function, fit.optimum.centre).value
    parts = []
    for start in range(0, predictors.size, CHUNK):
        rows = slice(start, start + CHUNK)
        with np.errstate(invalid="ignore"):
            gradients = predictors.jacobian(jet.first, rows, len(theta))
            parts.append(assess(fit, jet.value[rows], at_centre[rows], gradients))
    return Assessed(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _log_odds(logs: Array) -> Array:
    return logs - np.log(-np.expm1(logs))


@np.errstate(all="ignore")
def shares_of_sets(predictors: Predictors, function: RowFunction, theta: Array, differentiate: bool) -> Shares:
    """The log-odds of each merged row's share of its set, given the row function that gives the log-weights."""
    sets, copies = predictors.inputs[SET], np.bincount(predictors.inverse)
    jet = evaluate(predictors, function, theta, differentiate)
    logs = log_shares(jet.value, sets, copies)
    slopes = predictors.jacobian(jet.first, slice(None), len(theta) * differentiate)
    means = np.zeros((sets.max() + 1, slopes.shape[1]))
    np.add.at(means, sets, slopes * (np.exp(logs) * copies)[:, None])
    return _log_odds(logs), (slopes - means[sets]) / np.maximum(-np.expm1(logs), TINY)[:, None]


@np.errstate(all="ignore")
def shares_of_chains(predictors: Predictors, function: RowFunction, theta: Array, differentiate: bool) -> Shares:
    """The same for each row's share of its release."""
    weights = function(predictors.values(predictors.linear(theta), differentiate), predictors.inputs)
    at = Chances(predictors, weights, earlier_rows(predictors.inputs))
    return _log_odds(at.log_p), at.slopes(len(theta) * differentiate)[0] / np.maximum(1 - at.p, TINY)[:, None]


@np.errstate(all="ignore")
def assess_shares(fit: Coefficients, shares: Callable[[Array, bool], Shares]) -> Assessed:
    """The same as `assess_rows`, for one of those two with its rows and function given."""
    value, gradients = shares(fit.optimum.point, True)
    return assess(fit, value, shares(fit.optimum.centre, False)[0], gradients)
