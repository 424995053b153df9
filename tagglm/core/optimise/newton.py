"""Newton's method, safeguarded for likelihoods that are not concave, have ridges, or peak at infinity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives, Likelihood

# Information per fish below this is rounding error: the likelihood is flat in that direction.
FLAT = 1e-12
# With more than this in every direction, a peak is plainly interior.
INTERIOR = 1e-5
# The most that a linear predictor may move along one direction, until steps of that size have succeeded.
_RADIUS = 2.0
# An ascent that takes so many steps where an approximate likelihood fails is climbing a spike.
_MOST_FAILED_STEPS = 3
_MOST_QUASI_STEPS = 30
# Twice the gain in log-likelihood that a step promises.
_FAR_FROM_TOP, _NEAR_TOP = 300.0, 30.0


class Objective(Protocol):
    """What is maximised: a likelihood, perhaps with a penalty."""

    def value(self, theta: Array) -> float: ...

    def gradient(self, theta: Array) -> tuple[float, Array]: ...

    def expected(self, theta: Array) -> Array: ...

    def derivatives(self, theta: Array, expected: bool = False) -> Derivatives: ...


@dataclass(frozen=True)
class NewtonOptions:
    """When Newton's method stops. `tolerance` is twice the gain in log-likelihood that a step may still promise.

    A `rough` ascent takes no step beyond that. Near a boundary only the expected information shows how much a
    step inwards promises, so a rough one always computes it.
    """

    maxiter: int = 200
    tolerance: float = 1e-11
    callback: Callable[[Array], None] | None = None
    rough: bool = False


class OptimiseResult(NamedTuple):
    """Where a maximisation ended. `curvature` is the least information per fish in any direction there."""

    theta: Array
    derivatives: Derivatives
    converged: bool
    iterations: int
    curvature: float

    @property
    def is_interior(self) -> bool:
        """Whether the likelihood is plainly curved in every direction, so that no boundary or ridge is near."""
        return self.curvature > INTERIOR

    @property
    def value(self) -> float:
        """The height reached, which is minus infinity if the derivatives there are not finite."""
        return self.derivatives.value if self.derivatives.finite else -np.inf


class _Step(NamedTuple):
    direction: Array
    decrement: float
    capped: bool
    curvature: float


def split_flat(expected: Array, scales: Array, size: float) -> tuple[Array, Array]:
    """Orthonormal bases, in scaled coordinates, of the directions with information and of those without."""
    sizes, directions = np.linalg.eigh(expected * np.outer(scales, scales) / size)
    curved = sizes > max(FLAT, 1e-14 * sizes.max(initial=0))
    return directions[:, curved], directions[:, ~curved]


def newton(objective: Objective, likelihood: Likelihood, start: Array, options: NewtonOptions) -> OptimiseResult:
    """Maximise by Newton's method from `start`, until no step promises a gain."""
    tolerance = max(options.tolerance, 1e-17 * likelihood.size)
    climbs_first = likelihood.has_cheap_gradient and likelihood.kink is None and len(start) > 0 and options.maxiter > 0
    theta = quasi_newton(objective, likelihood, start, tolerance)[0] if climbs_first else start
    derivatives = objective.derivatives(theta, expected=True)
    if not derivatives.finite or len(start) == 0:
        return OptimiseResult(theta, derivatives, derivatives.finite, 0, np.inf)
    expected = _with_kink_held(likelihood, derivatives).expected
    assert expected is not None
    # Along a ridge the Hessian is zero only at the top, so steps are kept off it by the expected information.
    ridged = split_flat(expected, likelihood.scales(theta), likelihood.size)[1].size > 0
    radius, previous, failed_steps = _RADIUS, np.inf, 0
    for iteration in range(options.maxiter + 1):
        step = _propose(likelihood, theta, _with_kink_held(likelihood, derivatives), ridged, radius)
        # At an interior peak one step more doubles the correct digits.
        polish = step.curvature > INTERIOR and previous >= tolerance and step.decrement > tolerance**1.6
        if (step.decrement < tolerance and (options.rough or not polish)) or iteration == options.maxiter:
            break
        creeping = step.decrement < 1 and 0.15 * previous < step.decrement
        length, trial = _line_search(objective, theta, derivatives, step, creeping, ridged or options.rough)
        if trial is None:  # Rounding error hides any gain that is left.
            return OptimiseResult(theta, derivatives, step.decrement < 1e-6, iteration, step.curvature)
        theta, derivatives, previous = theta + length * step.direction, trial, step.decrement
        radius = _RADIUS if length < 1 else 2 * radius if step.capped and step.decrement < 1 else radius
        if options.callback is not None:
            options.callback(theta)
        failed_steps += likelihood.random.diagnostics(theta).fails
        if failed_steps == _MOST_FAILED_STEPS:
            return OptimiseResult(theta, derivatives, False, iteration + 1, np.inf)
    return OptimiseResult(theta, derivatives, step.decrement < tolerance, iteration, step.curvature)


def _inverse_information(objective: Objective, likelihood: Likelihood, theta: Array) -> Array:
    expected, scales = objective.expected(theta), likelihood.scales(theta)
    if not np.isfinite(expected).all():
        return np.zeros_like(expected)
    curved = scales[:, None] * split_flat(expected, scales, likelihood.size)[0]
    # A little is added to the information, so that directions with almost none wait for Newton's method.
    return curved @ np.linalg.inv(curved.T @ expected @ curved + 0.1 * np.eye(curved.shape[1])) @ curved.T


def quasi_newton(
    objective: Objective, likelihood: Likelihood, theta: Array, tolerance: float, inverse: Array | None = None
) -> tuple[Array, bool]:
    """Climb by BFGS for as long as that goes well. Return the point reached, and whether no step promises a gain.

    It starts from the `inverse` of some information, or else from the expected information.
    """
    (value, gradient), scales = objective.gradient(theta), likelihood.scales(theta)
    inverse = _inverse_information(objective, likelihood, theta) if inverse is None else inverse
    # The information at a distant start is a poor guide near the top, so there it is computed once more.
    is_stale = gradient @ inverse @ gradient > _FAR_FROM_TOP
    for _ in range(_MOST_QUASI_STEPS):
        if is_stale and gradient @ inverse @ gradient < _NEAR_TOP:
            inverse, is_stale = _inverse_information(objective, likelihood, theta), False
        step = inverse @ gradient
        if not step @ gradient > max(tolerance / 10, 1e-10):
            return theta, bool(np.isfinite(value) and np.isfinite(gradient).all())
        step /= max(1.0, likelihood.predictors.reach((step / scales)[:, None])[0] / _RADIUS)
        for _ in range(4):
            new_value, new_gradient = objective.gradient(theta + step)
            if new_value >= value - 1e-14 * abs(value) and np.isfinite(new_gradient).all():
                break
            step /= 3
        else:
            break
        if (curvature := step @ (change := gradient - new_gradient)) > 0:
            turn = np.eye(len(step)) - np.outer(step, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        theta, value, gradient = theta + step, new_value, new_gradient
    return theta, False


def _with_kink_held(likelihood: Likelihood, derivatives: Derivatives) -> Derivatives:
    """Alter the derivatives so that any held coordinate seems sharply peaked where it stands."""
    if likelihood.kink is None:
        return derivatives
    free = np.ones(len(derivatives.gradient))
    free[likelihood.held] = 0.0

    def pinned(information: Array) -> Array:
        return information * np.outer(free, free) + np.diag((1 - free) * likelihood.size)

    expected = None if derivatives.expected is None else pinned(derivatives.expected)
    return Derivatives(derivatives.value, derivatives.gradient * free, pinned(derivatives.observed), expected)


def _propose(likelihood: Likelihood, theta: Array, derivatives: Derivatives, ridged: bool, radius: float) -> _Step:
    """Newton's step in the Hessian's eigenvectors, turned uphill and capped in each one separately.

    One tagger with few fish then holds back nobody else's step.
    """
    scales = likelihood.scales(theta)
    information = derivatives.observed * np.outer(scales, scales)
    if ridged and derivatives.expected is not None:
        curved = split_flat(derivatives.expected, scales, likelihood.size)[0]
        sizes, rotation = np.linalg.eigh(curved.T @ information @ curved)
        directions = curved @ rotation
    else:
        sizes, directions = np.linalg.eigh(information)
        if sizes[0] < 0 and derivatives.expected is not None:  # Far from the top, Fisher scoring aims better.
            sizes, directions = np.linalg.eigh(derivatives.expected * np.outer(scales, scales))
    curvature = sizes[0] / likelihood.size if len(sizes) == len(theta) else 0.0
    slopes = (scales * derivatives.gradient) @ directions
    moves = slopes / np.maximum(np.abs(sizes), 0.1 * FLAT * likelihood.size)
    limits = radius / likelihood.predictors.reach(directions)
    direction = directions @ np.clip(moves, -limits, limits)
    direction[likelihood.held] = 0.0
    direction /= max(1.0, likelihood.predictors.reach(direction[:, None])[0] / (2 * radius))
    return _Step(scales * direction, float(slopes @ moves), bool((np.abs(moves) > limits).any()), curvature)


def _line_search(
    objective: Objective, theta: Array, derivatives: Derivatives, step: _Step, creeping: bool, expected: bool
) -> tuple[float, Derivatives | None]:
    """Find a multiple of the step that gains, with the derivatives there, which are None if there is no gain."""
    noise = 1e-14 * (1 + abs(derivatives.value))
    promised = float(derivatives.gradient @ step.direction)

    def gains(length: float, value: float) -> bool:
        return value >= derivatives.value + 1e-4 * length * promised - noise

    length = 1.0
    if creeping:  # Towards a boundary each plain step gains only a fixed share of what is left.
        best = objective.value(theta + step.direction)
        while gains(1.0, best) and length < 16:
            further = objective.value(theta + 2 * length * step.direction)
            if further <= best:
                break
            length, best = 2 * length, further
    for attempt in range(30):
        point = theta + length * step.direction
        if attempt == 0 or gains(length, objective.value(point)):
            trial = objective.derivatives(point, expected)
            if trial.finite and gains(length, trial.value):
                return length, trial
        length /= 2
    return 0.0, None
