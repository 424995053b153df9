"""Intervals on the natural scale, by the delta method or from the profile."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import require_choice
from tagglm.core.model.results import BaseResults, check_alpha, once_per_fit
from tagglm.core.optimise.boundary import distances
from tagglm.core.parameters.quantities import Quantity
from tagglm.inference.estimation.plausible_sds import plausible_sds
from tagglm.inference.estimation.profile import LikelihoodProfile, plausible_places, predictor_profile
from tagglm.inference.estimation.targets import Coefficients, LinkEstimates, Target


class Interval(NamedTuple):
    """The columns that every table of estimates ends with."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    at_boundary: Array


def uses_profile(method: str) -> bool:
    """Check the name of a method for intervals, and tell whether it is the profile."""
    require_choice(method, ["profile", "delta", "wald"], "method")
    return method == "profile"


def _with_limits(quantity: Quantity, assessed: LinkEstimates, lower: Array, upper: Array) -> Interval:
    se = quantity.natural_se(assessed.value, assessed.se)
    return Interval(quantity.natural(assessed.value), se, lower, upper, assessed.boundary)


def profile_interval(
    fit: BaseResults, quantity: Quantity, assessed: LinkEstimates, targets: Iterable[Target], alpha: float
) -> Interval:
    """Profile limits, for estimates that each come with their target."""
    limits = np.full((2, len(assessed.value)), np.nan)
    for i, target in enumerate(targets):
        if not np.isnan(assessed.value[i]):
            profile = LikelihoodProfile(fit, target, quantity.link, alpha)
            limits[:, i] = profile.limit(-1).value, profile.limit(+1).value
    return _with_limits(quantity, assessed, *quantity.natural(limits))


def delta_interval(
    fit: BaseResults,
    quantity: Quantity,
    assessed: LinkEstimates,
    evaluate: Callable[[Array], Array],
    alpha: float,
    assess: Callable[[Coefficients], LinkEstimates] | None = None,
    limits: Sequence[Array | None] | None = None,
) -> Interval:
    """Symmetric limits on the link scale, widened for each parameter that is at a boundary.

    Such a parameter has no variance, yet it is not known: `rate` = 0 must not give a band of no width.
    The largest change in the quantity (`evaluate` gives it) when one moves to its profile limit is therefore
    added in quadrature, on each side. A change point has no slope to go by either, so the limits also take in
    those at its other plausible places. So do those of a quantity that involves random effects, which comes with
    a way to `assess` it, at other plausible standard deviations. The coefficients at the `limits` may be given.
    """
    extended = fit.optimum.likelihood.random.extend
    margin = check_alpha(alpha) * np.where(assessed.boundary, 0.0, assessed.se)
    lower, upper = quantity.natural(assessed.value - margin), quantity.natural(assessed.value + margin)
    if fit.at_boundary:
        estimate = quantity.natural(assessed.value)
        least = most = estimate
        for theta in boundary_limits(fit, alpha) if limits is None else limits:
            there = np.nan if theta is None else quantity.natural(evaluate(extended(theta)))
            least, most = np.minimum(least, there), np.maximum(most, there)
        at_end = assessed.boundary | np.isinf(estimate)
        low, high = quantity.link.bounds
        with np.errstate(invalid="ignore"):
            lower = np.maximum(estimate - np.hypot(estimate - lower, estimate - least), low)
            upper = np.minimum(estimate + np.hypot(upper - estimate, most - estimate), high)
        lower, upper = np.where(at_end, least, lower), np.where(at_end, most, upper)
    elsewhere = []  # The quantity at other plausible fits, each with the margin that its likelihood leaves.
    if fit.optimum.likelihood.kink is not None:
        room = check_alpha(alpha) ** 2 * fit.scale / 2
        for trial in plausible_places(fit, fit.optimum.objective - room):
            left = np.clip(1 - (fit.optimum.objective - trial.derivatives.value) / room, 0, 1)
            elsewhere.append((evaluate(extended(trial.theta)), margin * np.sqrt(left)))
    if assess is not None:
        elsewhere += [((other := assess(place)).value, place.room * other.se) for place in plausible_sds(fit, alpha)]
    for value, reach in elsewhere:
        lower = np.where(np.isnan(lower), np.nan, np.fmin(lower, quantity.natural(value - reach)))
        upper = np.where(np.isnan(upper), np.nan, np.fmax(upper, quantity.natural(value + reach)))
    return _with_limits(quantity, assessed, lower, upper)


def _landmarks(rows: Array, groups: Array, covariates: Sequence[Array]) -> list[int]:
    """Pick rows across the range of each covariate in each group, most in its tails; with no covariate, any one."""
    chosen = []
    for members in (rows[groups == group] for group in np.unique(groups)):
        ranks = (special.ndtr(np.linspace(-3, 3, 13)) * (len(members) - 1)).round().astype(int)
        chosen += [row for z in covariates for row in members[np.argsort(z[members])[ranks]]] or [members[0]]
    return chosen


@once_per_fit
def boundary_limits(fit: BaseResults, alpha: float, ignored: tuple[str, ...] = ()) -> list[Array | None]:
    """Find the coefficients at the profile limit of each way of leaving the boundary, except the `ignored` ones."""
    optimum, likelihood = fit.optimum, fit.optimum.likelihood
    predictors, far = likelihood.predictors, fit.optimum.far_rows()
    seen, limits = np.zeros((0, optimum.boundary_directions.shape[1])), []
    for name in (name for name in likelihood.blocks if name not in ignored):
        for i, away in zip(predictors.slots_of(name), distances(likelihood, name, optimum.theta), strict=True):
            slot, out = predictors.slots[i], np.flatnonzero(far[i] & (likelihood.totals > 0))
            sides = 2 * predictors.cells.codes[out] + (away[out] > 0)
            for row in _landmarks(out, sides, slot.basis):
                gradient = predictors.jacobian({i: 1.0}, [row], len(optimum.theta))
                if not optimum.classify(gradient, np.array([True]))[0][0]:
                    continue
                way = np.sign(away[row]) * gradient @ optimum.boundary_directions
                way /= np.linalg.norm(way)
                if (seen @ way.T < 0.999).all():
                    seen = np.vstack([seen, way])
                    profile = predictor_profile(fit, slot, row, alpha)
                    limits.append(profile.limit(-int(np.sign(away[row]))).theta)
    return limits
