"""Maximising a likelihood whose supremum may lie on a boundary, where a linear predictor is infinite.

Near a boundary the gradient on the link scale vanishes, whether or not the likelihood rises inwards. So an
ascent that ends there is tried again from just inside. Predictors that return are then set well beyond
`FAR`, and those that make no difference go back to the centre, so that position tells the two apart.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.optimise.newton import FLAT, INTERIOR, NewtonOptions, Objective, OptimiseResult, newton

# Distances from the centre, on the link scale.
FAR = 12.0
_JUST_INSIDE = 8.0
_RESTING_PLACES = (40.0, 20.0, 14.0)
# A row with less information per fish than this no longer responds to a predictor.
_MIN_INFORMATION_PER_FISH = 1e-8
_NEGLIGIBLE_LOSS = 1e-8
_TRIAL_ITERATIONS = 40
_PILOT_ROWS = 6000


def maximise_from_starts(likelihood: Likelihood, starts: Sequence[Array], options: NewtonOptions) -> OptimiseResult:
    """Maximise from each start, keep the best result, and settle any boundary that it lies on."""
    starts = _distinct_starts(likelihood, starts)
    # Rivals get a short run each, since one that creeps along a ridge towards another's peak is wasted work.
    trial_options = replace(options, maxiter=min(options.maxiter, _TRIAL_ITERATIONS)) if len(starts) > 1 else options
    climbs = [climb(likelihood, likelihood, start, trial_options) for start in starts]
    if (top := max(item.value for item in climbs)) == -np.inf:
        return climbs[0]
    ties = [item for item in climbs if item.value >= top - 1e-7]
    best = next((item for item in ties if item.converged), ties[0])
    if not best.converged and trial_options.maxiter < options.maxiter:
        remaining = replace(options, maxiter=options.maxiter - trial_options.maxiter)
        rest = climb(likelihood, likelihood, best.theta, remaining)
        best = rest._replace(iterations=best.iterations + rest.iterations)
    if best.is_interior or not best.converged:
        return best
    theta = _settle(likelihood, best.theta, best.derivatives.value)
    # Where the Hessian is dear it is kept, provided that what moved had already ceased to matter.
    may_keep = likelihood.has_cheap_gradient and best.derivatives.expected is not None
    if may_keep and likelihood.changes(best.theta, theta).sum() < 0.1 * FLAT * likelihood.size:
        return best._replace(theta=theta)
    return best._replace(theta=theta, derivatives=likelihood.derivatives(theta, expected=True))


def _distinct_starts(likelihood: Likelihood, starts: Sequence[Array]) -> Sequence[Array]:
    """Merge the starts that lead to one plain peak in a sample of a large table."""
    step = likelihood.predictors.size // _PILOT_ROWS
    if len(starts) < 2 or step < 4 or len(starts[0]) > _PILOT_ROWS // 200:
        return starts
    sample = likelihood.thinned(step)
    kept: list[Array] = []
    for start in starts:
        pilot = newton(sample, sample, start, NewtonOptions(maxiter=_TRIAL_ITERATIONS, tolerance=1e-6, rough=True))
        theta = pilot.theta if pilot.converged and pilot.curvature > 10 * INTERIOR else start
        if not any(np.abs(theta - other).max() < 0.01 for other in kept):
            kept.append(theta)
    return kept


def climb(objective: Objective, likelihood: Likelihood, start: Array, options: NewtonOptions) -> OptimiseResult:
    """Maximise by Newton's method, restarting from just inside any boundary reached until that gains nothing."""
    best = newton(objective, likelihood, start, options)
    for _ in range(5):
        if best.is_interior or not best.derivatives.finite or best.iterations >= options.maxiter:
            break
        free = _free_directions(likelihood, _informative_rows(likelihood, best.theta))
        inside = pull_inside(likelihood, best.theta, free)
        if _slopes_outward(objective, likelihood, inside, best.theta, free):
            break
        again = newton(objective, likelihood, inside, options)
        if again.value < best.value + 1e-7:
            break
        best = again._replace(iterations=best.iterations + again.iterations)
    return best


def pull_inside(
    likelihood: Likelihood, theta: Array, free: Mapping[str, Array] | None = None, reach: float = _JUST_INSIDE
) -> Array:
    """Bring predictors that have run off back to where the likelihood has a slope, and move no other."""
    free = _free_directions(likelihood, _informative_rows(likelihood, theta)) if free is None else free
    theta = theta.copy()
    for name, basis in free.items():
        limit = reach * likelihood.links[name].fold * likelihood.units[name]
        moves = [np.clip(away, -limit, limit) - away for away in distances(likelihood, name, theta)]
        theta[likelihood.blocks[name]] += basis @ (basis.T @ likelihood.project(name, moves))
    return theta


def _slopes_outward(
    objective: Objective, likelihood: Likelihood, inside: Array, outside: Array, free: Mapping[str, Array]
) -> bool:
    """Tell whether the gradient draws every predictor that was pulled inside back out to its boundary."""
    if np.allclose(inside, outside, rtol=0, atol=1e-9):
        return True
    gradient, predictors = objective.gradient(inside)[1], likelihood.predictors
    for name, basis in free.items():
        for slot in predictors.of(name):
            out = predictors.times(slot, (outside - inside)[slot.block]) / likelihood.units[name]
            drawn = predictors.times(slot, basis @ (basis.T @ gradient[slot.block]))
            if not (drawn * out > 0)[np.abs(out) > 1e-3].all():
                return False
    return True


def _free_directions(likelihood: Likelihood, informative: Sequence[Array]) -> dict[str, Array]:
    bases = {name: uninformed_directions(likelihood, name, informative) for name in likelihood.blocks}
    return {name: basis for name, basis in bases.items() if basis.size}


def distances(likelihood: Likelihood, name: str, theta: Array) -> list[Array]:
    """How far from the centre each row's predictor is, for each of a parameter's slots."""
    predictors = likelihood.predictors
    away = (theta - likelihood.centre)[likelihood.blocks[name]]
    return [predictors.times(slot, away) for slot in predictors.of(name)]


def gram(likelihood: Likelihood, name: str, rows: Sequence[Array]) -> Array:
    """Compute X'X of a parameter's design over the rows marked for each slot. Over all rows it is the identity."""
    predictors = likelihood.predictors
    slots = predictors.slots_of(name)
    roots = [predictors.root(predictors.slots[i], likelihood.shares * rows[i]) for i in slots]
    return np.mean([root.T @ root for root in roots], axis=0)


def uninformed_directions(likelihood: Likelihood, name: str, rows: Sequence[Array]) -> Array:
    """An orthonormal basis of the changes to a parameter's block that move none of the marked rows."""
    sizes, directions = np.linalg.eigh(gram(likelihood, name, rows))
    return directions[:, sizes < 1e-11]


def _informative_rows(likelihood: Likelihood, theta: Array) -> list[Array]:
    """Mark, for each slot, the rows whose probabilities still respond to its predictor."""
    scales = likelihood.scales(theta)
    return [
        information * scales[slot.block].max(initial=0) ** 2 > _MIN_INFORMATION_PER_FISH * likelihood.totals
        for slot, information in zip(likelihood.predictors.slots, likelihood.information_by_row(theta), strict=True)
    ]


def _settle(likelihood: Likelihood, theta: Array, value: float) -> Array:
    """Move predictors at a boundary well beyond `FAR`, and those that make no difference back to the centre."""
    floor = value - max(_NEGLIGIBLE_LOSS, FLAT * likelihood.size)
    informative = _informative_rows(likelihood, theta)
    free = _free_directions(likelihood, informative)
    for name, basis in free.items():
        outward = _further_out(likelihood, name, basis, theta)
        theta = next((trial for trial in outward if likelihood.value(trial) >= floor), theta)
    # Later parameters go first: once `rate` is zero, `shape` is what makes no difference.
    for name in reversed(free):
        trial = _recentred(likelihood, name, informative, theta)
        if trial is not None and likelihood.value(trial) >= floor:
            theta = trial
    return theta


def _further_out(likelihood: Likelihood, name: str, free: Array, theta: Array) -> Iterator[Array]:
    block = likelihood.blocks[name]
    away = distances(likelihood, name, theta)

    def moved(step: Array) -> Array:
        trial = theta.copy()
        trial[block] += free @ (free.T @ step)
        return trial

    for place in _RESTING_PLACES:
        yield moved(likelihood.project(name, [np.sign(d) * place * likelihood.units[name] - d for d in away]))
    # Where a covariate separates the fish, only stretching keeps the threshold in its place.
    for stretch in (3.0, 1.0):
        yield moved(stretch * (theta - likelihood.centre)[block])


def _recentred(likelihood: Likelihood, name: str, informative: Sequence[Array], theta: Array) -> Array | None:
    block = likelihood.blocks[name]
    trial = theta.copy()
    trial[block] = likelihood.centre[block]
    change = likelihood.changes(theta, trial)
    matters = ~(np.abs(change) <= 1e-11 * likelihood.totals)
    idle = uninformed_directions(likelihood, name, [rows | matters for rows in informative])
    if not idle.size:
        return None
    trial[block] = theta[block] - idle @ (idle.T @ (theta - likelihood.centre)[block])
    return trial
