"""Newton's method, safeguarded for likelihoods that are not concave, have ridges, or peak at infinity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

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
_MOST_QUASI_STEPS, _MOST_FAILED_BENDS = 30, 2
# With so many fish, and so much information per fish in every direction, a peak is close to quadratic.
_MANY_FISH, _SHARP = 5000, 1e-4
# Beyond so many coefficients, eigenvectors cost more than the likelihood does.
_MANY = 60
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
    step inwards promises, so a rough one always computes it. On a sharp peak with many fish, a step that
    promises less than `trusted` is the last, and is not checked by evaluating the likelihood again.
    """

    maxiter: int = 200
    tolerance: float = 1e-11
    callback: Callable[[Array], None] | None = None
    rough: bool = False
    trusted: float = 0.0


class OptimiseResult(NamedTuple):
    """Where a maximisation ended. `curvature` is the least information per fish in any direction there."""

    theta: Array
    derivatives: Derivatives
    converged: bool
    iterations: int
    curvature: float
    #: What a last step promised, if it was taken without being checked.
    unchecked: float = 0.0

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
    is_plain = options.trusted > 0 and likelihood.size > _MANY_FISH  # The caller expects a sharp peak.
    derivatives = objective.derivatives(theta, expected=not is_plain)
    if is_plain and derivatives.finite and not _is_sharp(likelihood, theta, derivatives):
        is_plain, derivatives = False, objective.derivatives(theta, expected=True)
    if not derivatives.finite or len(start) == 0:
        return OptimiseResult(theta, derivatives, derivatives.finite, 0, np.inf)
    expected = _with_kink_held(likelihood, derivatives).expected
    # Along a ridge the Hessian is zero only at the top, so steps are kept off it by the expected information.
    ridged = expected is not None and split_flat(expected, likelihood.scales(theta), likelihood.size)[1].size > 0
    radius, previous, failed_steps = _RADIUS, np.inf, 0
    is_whole = objective is likelihood and len(likelihood.shares) == likelihood.predictors.size
    bends_left = _MOST_FAILED_BENDS * is_whole
    trusted = max(options.trusted, tolerance * (not options.rough)) if likelihood.size > _MANY_FISH else 0.0
    for iteration in range(options.maxiter + 1):
        step = _propose(likelihood, theta, _with_kink_held(likelihood, derivatives), ridged, radius)
        # At an interior peak one step more doubles the correct digits.
        polish = step.curvature > INTERIOR and previous >= tolerance and step.decrement > tolerance**1.6
        if step.curvature > _SHARP and step.decrement < trusted and not step.capped:
            gradient = derivatives.gradient - derivatives.observed @ step.direction
            top = derivatives._replace(value=derivatives.value + step.decrement / 2, gradient=gradient)
            return OptimiseResult(theta + step.direction, top, True, iteration, step.curvature, step.decrement)
        if (step.decrement < tolerance and (options.rough or not polish)) or iteration == options.maxiter:
            break
        length, trial, wants_expected = (
            1.0,
            None,
            ridged or (options.rough and not (is_plain and step.curvature > _SHARP)),
        )
        bent = _bent(likelihood, theta, step) if bends_left else None
        if bent is not None:
            trial = objective.derivatives(theta + bent, wants_expected)
            gain = trial.value - derivatives.value + 1e-14 * abs(derivatives.value)
            if not (trial.finite and gain > 0.3 * derivatives.gradient @ step.direction):
                bent, bends_left = None, bends_left - 1
        if bent is None:
            creeping = step.decrement < 1 and 0.15 * previous < step.decrement
            length, trial = _line_search(objective, theta, derivatives, step, creeping, wants_expected)
        if trial is None:  # Rounding error hides any gain that is left.
            return OptimiseResult(theta, derivatives, step.decrement < 1e-6, iteration, step.curvature)
        theta = theta + (length * step.direction if bent is None else bent)
        derivatives, previous = trial, step.decrement
        radius = _RADIUS if length < 1 else 2 * radius if step.capped and step.decrement < 1 else radius
        if options.callback is not None:
            options.callback(theta)
        failed_steps += likelihood.random.diagnostics(theta).fails
        if failed_steps == _MOST_FAILED_STEPS:
            return OptimiseResult(theta, derivatives, False, iteration + 1, np.inf)
    return OptimiseResult(theta, derivatives, step.decrement < tolerance, iteration, step.curvature)


def _is_sharp(likelihood: Likelihood, theta: Array, derivatives: Derivatives) -> bool:
    scales, observed = likelihood.scales(theta), _with_kink_held(likelihood, derivatives).observed
    return bool(np.linalg.eigvalsh(observed * np.outer(scales, scales)).min(initial=np.inf) > _SHARP * likelihood.size)


def _bent(likelihood: Likelihood, theta: Array, step: _Step) -> Array | None:
    """Take a step on the natural scale of each rate or small share, or return None if that changes little.

    Towards zero, Newton's step on the log scale is never longer than 1, so a boundary would take dozens. A step of s
    means a fall by the share s, and taking it as that reaches the boundary in a few, and a low peak sooner.
    """
    if step.capped or not 1e-8 < step.decrement < max(0.02 * likelihood.size, 3.0):
        return None
    predictors, most = likelihood.predictors, 1.0 if step.decrement > 30 else 3.0 if step.decrement > 0.1 else 12.0
    bent, is_bent = step.direction.copy(), False
    for name, block in likelihood.blocks.items():
        if (link := likelihood.links[name].name) not in ("log", "logit"):
            continue
        extras = []
        for slot in predictors.of(name):
            # The slope of the logarithm of the link's own slope: 1 for the log, and 1 - 2p for the logit.
            curving = 1.0 if link == "log" else -np.tanh(slot.per_cell(theta)[0] / 2)
            change = slot.loadings[0] @ step.direction[slot.block]
            fall = np.clip(-curving * change, 1e-9, None)
            stretch = np.minimum(-np.log1p(-np.minimum(fall, 1 - 1e-9)), fall + most) / fall
            extras.append(np.where(fall < 1.02, change * (stretch - 1), 0.0))
        if max(np.abs(extra).max() for extra in extras) > 0.005:
            bent[block] += likelihood.project(name, [predictors.cells.broadcast(extra) for extra in extras])
            is_bent = True
    return bent if is_bent else None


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
    if len(theta) > _MANY and not ridged and (step := _plain_step(likelihood, scales, derivatives, radius)) is not None:
        return step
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
    reaches = likelihood.predictors.reach(directions)
    limits = radius / reaches
    taken = np.clip(moves, -limits, limits)
    direction = directions @ taken
    direction[likelihood.held] = 0.0
    if np.abs(taken) @ reaches > 2 * radius:
        direction /= max(1.0, likelihood.predictors.reach(direction[:, None])[0] / (2 * radius))
    return _Step(scales * direction, float(slopes @ moves), bool((np.abs(moves) > limits).any()), curvature)


def _plain_step(likelihood: Likelihood, scales: Array, derivatives: Derivatives, radius: float) -> _Step | None:
    """Find Newton's step by Cholesky's method, which is far quicker than eigenvectors, if the step needs no cap."""
    information = derivatives.observed * np.outer(scales, scales)
    information[np.diag_indices(len(scales))] += 0.1 * FLAT * likelihood.size
    try:
        factor = linalg.cho_factor(information, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        return None
    direction = linalg.cho_solve(factor, scales * derivatives.gradient, check_finite=False)
    direction[likelihood.held] = 0.0
    if likelihood.predictors.reach(direction[:, None])[0] > radius:
        return None
    weakest, growth = np.cos(np.arange(len(scales)) ** 2), 1.0
    for _ in range(8):  # Inverse iteration finds the least information.
        weakest = linalg.cho_solve(factor, weakest / np.linalg.norm(weakest), check_finite=False)
        growth = float(np.linalg.norm(weakest))
    step = scales * direction
    return _Step(step, float(derivatives.gradient @ step), False, 1 / growth / likelihood.size)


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
