"""Profile-likelihood limits for any smooth function of the coefficients.

The function is tied to a trial value by a stiff quadratic penalty. Wherever the penalised maximum falls it
lies exactly on the profile, and the pull of the penalty is the profile's slope there, which guides the next
trial. So no constraint has to be solved, and the optimiser that copes with boundaries serves here too. Where the
likelihood is well behaved, the limit is solved for directly, which is several times quicker.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import warn
from tagglm.core.likelihoods.base import Derivatives, Likelihood
from tagglm.core.model.results import BaseResults, check_alpha, once_per_fit
from tagglm.core.optimise.boundary import FAR, climb, pull_inside
from tagglm.core.optimise.newton import NewtonOptions, OptimiseResult
from tagglm.core.optimise.scan import Scan
from tagglm.core.parameters.links import IDENTITY, Link
from tagglm.core.predictors.linear import Slot
from tagglm.inference.estimation import few_groups
from tagglm.inference.estimation.targets import RowSum, Target, assess_target

_OPTIONS = NewtonOptions(maxiter=60, tolerance=1e-8)
_STIFFNESS = 50.0
# On a link scale, this far from both the estimate and the centre is as good as infinity.
_AS_INFINITY = 25.0
# At how many places of a kink the profile of any other target is tried.
_PLACES = 9
# So many trials may fall where an approximate likelihood fails.
_MOST_MISSES = 4
_MOST_DIRECT_STEPS = 7


class ProfileLimit(NamedTuple):
    """One end of an interval, on the link scale, and the coefficients there if it is finite."""

    value: float
    theta: Array | None = None


class _PenalisedLikelihood:
    """The log-likelihood, less a penalty on the distance of the target from `goal`."""

    def __init__(self, likelihood: Likelihood, target: Target, goal: float, stiffness: float) -> None:
        self.likelihood, self.target, self.goal, self.stiffness = likelihood, target, goal, stiffness

    def value(self, theta: Array) -> float:
        gap = self.target(theta, False).value - self.goal
        return self.likelihood.value(theta) - self.stiffness * gap**2 / 2 if abs(gap) < 1e100 else -np.inf

    @np.errstate(all="ignore")
    def gradient(self, theta: Array) -> tuple[float, Array]:
        (value, gradient), point = self.likelihood.gradient(theta), self.target(theta)
        gap = np.float64(point.value - self.goal)
        return float(value - self.stiffness * gap**2 / 2), gradient - self.stiffness * gap * point.gradient

    def expected(self, theta: Array) -> Array:
        slope = self.target(theta).gradient
        return self.likelihood.expected(theta) + self.stiffness * np.outer(slope, slope)

    def derivatives(self, theta: Array, expected: bool = False) -> Derivatives:
        free, point = self.likelihood.derivatives(theta, expected), self.target(theta)
        with np.errstate(all="ignore"):
            gap = np.float64(point.value - self.goal)
            pull = self.stiffness * gap
            penalty_hessian = self.stiffness * np.outer(point.gradient, point.gradient)
            return Derivatives(
                float(free.value - pull * gap / 2),
                free.gradient - pull * point.gradient,
                free.observed + penalty_hessian + pull * point.hessian,
                None if free.expected is None else free.expected + penalty_hessian,
            )


class _Trial(NamedTuple):
    theta: Array
    value: float
    root: float  # The square root of the deviance.
    slope: float  # How fast the log-likelihood falls as the target rises.
    converged: bool


@once_per_fit
def _ends_of_ridges(fit: BaseResults) -> list[OptimiseResult]:
    """Find the peaks at any limits that a curve gives as starts, because no path can be followed to them."""
    likelihood = fit.optimum.likelihood
    ends = [start for start in likelihood.starts if np.abs(start - likelihood.centre).max(initial=0) > 1e3]
    return [climb(likelihood, likelihood, end, _OPTIONS) for end in ends]


@once_per_fit
def _scan(fit: BaseResults) -> Scan:
    scan = Scan(fit.optimum.likelihood, fit.optimum.likelihood.starts)
    scan.include(fit.optimum.theta)
    return scan


@once_per_fit
def plausible_places(fit: BaseResults, level: float) -> list[OptimiseResult]:
    """Give fits with the kink at places spread over the interval in which the log-likelihood reaches a level."""
    scan = _scan(fit)
    low, high = np.clip([scan.limit(level, way) for way in (-1, 1)], *scan.corners[[0, -1]])
    wanted = [*np.linspace(low, high, _PLACES).tolist(), scan.peak()]
    for place in wanted:
        scan.at(place)
    tried = scan.above(level)
    return [scan.at(place) for place in sorted({min(tried, key=lambda p: abs(p - x)) for x in wanted})]


class LikelihoodProfile:
    """The profile of one target.

    With `scale` or a robust covariance the cut-off grows by the factor by which the variance does. It also grows
    if random effects have few groups.
    """

    def __init__(self, fit: BaseResults, target: Target, link: Link, alpha: float) -> None:
        self._fit, self._target = fit, target
        optimum = fit.optimum
        self._likelihood = optimum.likelihood
        assessed = assess_target(fit, target)
        self._estimate = float(assessed.value[0])
        self._centre = target(self._likelihood.centre, False).value
        self._gradient = target(optimum.theta).gradient
        self._unit = link.fold * link.unit(self._centre)
        self._se = float(np.linalg.norm(self._gradient @ optimum.cov_root))
        if assessed.boundary[0]:
            self._se = np.inf
            ratios = np.linalg.pinv(optimum.cov_root) @ fit.cov_root
            widening = max(np.sqrt(np.sum(ratios**2) / max(len(ratios), 1)), 1.0)
            widening = np.sqrt(fit.scale) if fit.cov_type == "nonrobust" else widening
        else:
            widening = float(np.linalg.norm(self._gradient @ fit.cov_root)) / self._se if self._se > 0 else 1.0
            if link is IDENTITY:
                self._unit = max(self._unit, self._se)
        self._alpha, self._widening = alpha, widening
        self._cutoff = check_alpha(alpha) * widening

    @property
    def _level(self) -> float:
        return self._fit.optimum.objective - self._cutoff**2 / 2

    def cutoff(self, direction: int) -> float:
        """Give the signed root of the deviance at the lower limit or at the upper."""
        if self._fit.model.designs.grouping is None:
            return check_alpha(self._alpha) * self._widening
        moderate = self._target(self._likelihood.centre).gradient
        return few_groups.cutoff(self._fit, self._alpha, moderate, direction) * self._widening

    def _rivals(self, theta: Array) -> list[Array]:
        """Starts from which a higher ridge may be reached than the one that the path has followed to theta."""
        if self._likelihood.kink is None:
            return self._likelihood.starts if len(self._likelihood.starts) > 1 else []
        scan = _scan(self._fit)
        along_kink, here = [trial.theta for trial in plausible_places(self._fit, self._level)], scan.place_of(theta)
        step = np.ptp([scan.place_of(other) for other in along_kink]) / _PLACES
        near = np.clip(here + step * np.array([-0.5, -0.2, 0.2, 0.5]), *scan.corners[[0, -1]])
        corners = scan.corners[np.argsort(np.abs(scan.corners - here))[:2]]
        return [*along_kink, *(scan.moved(theta, place) for place in np.unique([*near, *corners]))]

    def _kink_limit(self, direction: int) -> ProfileLimit:
        scan = _scan(self._fit)
        place = scan.limit(self._level, direction)
        if np.isinf(place):
            return ProfileLimit(place)
        return ProfileLimit(self._target(scan.at(place).theta, False).value, scan.at(place).theta)

    def limit(self, direction: int) -> ProfileLimit:
        """Find the lower limit of the interval (direction -1) or its upper limit (direction +1)."""
        self._cutoff = self.cutoff(direction)
        if self._gradient.any() and not np.delete(self._gradient, self._likelihood.held).any():
            return self._kink_limit(direction)
        if not self._se > 1e-12 or self._cutoff < 1e-6 or self._estimate == direction * np.inf:
            return ProfileLimit(self._estimate)
        if np.isnan(self._estimate):
            return ProfileLimit(np.nan)
        for end in _ends_of_ridges(self._fit):
            far = direction * (self._target(end.theta, False).value - self._centre) > FAR * self._unit
            if far and 2 * (self._fit.optimum.objective - end.derivatives.value) < self._cutoff**2:
                return ProfileLimit(direction * np.inf, end.theta)
        goal, theta = self._first_trial(direction)
        if (direct := self._solved_directly(direction)) is not None:
            if self._fit.optimum.is_regular and len(self._likelihood.starts) == 1:
                return direct
            # Another parameter may leave its boundary on the way, or there may be a higher ridge. The trials check.
            pull = self._cutoff**2 / abs(direct.value - self._estimate)
            goal, theta = direct.value + direction * pull / self._stiffness, np.asarray(direct.theta)
        inside = -direction * np.inf if np.isinf(self._estimate) else self._estimate
        outside = direction * np.inf
        last_known = max(direction * self._centre, direction * inside)
        stride = 2 * self._unit
        misses = 0
        for _ in range(60):
            trial = self._try(goal, [theta])
            if self._likelihood.random.diagnostics(trial.theta).fails:
                misses, outside = misses + 1, goal
                if misses == _MOST_MISSES:  # Nothing beyond can be ruled out.
                    return ProfileLimit(direction * np.inf, theta)
                goal = (inside + goal) / 2 if np.isfinite(inside) else goal - direction * self._unit
                continue
            if abs(trial.root - self._cutoff) < 2e-3 and (rivals := self._rivals(trial.theta)):
                other = self._try(goal, [trial.theta, *rivals])
                if other.root < trial.root - 3e-3:  # The path had followed a lower ridge.
                    trial, outside = other, direction * np.inf
            slope = max(direction * trial.slope, 1e-12)
            step = direction * (self._cutoff - trial.root) * max(trial.root, 1e-3) / slope
            if abs(trial.root - self._cutoff) < 2e-3 and abs(step) < 0.1 * self._unit and trial.converged:
                return ProfileLimit(trial.value + step, trial.theta)
            if trial.root < self._cutoff:
                inside, theta = goal, trial.theta
                beyond = (direction * goal - last_known) / self._unit
                if beyond > _AS_INFINITY and (slope * self._unit < 1e-3 or beyond > 10 * _AS_INFINITY):
                    return ProfileLimit(direction * np.inf, trial.theta)
            else:
                outside = goal
                theta = trial.theta if trial.converged and trial.root < 1.5 * self._cutoff else theta
            if misses and abs(outside - inside) < 0.05 * self._unit:
                is_open = trial.root < self._cutoff
                return ProfileLimit(direction * np.inf, theta) if is_open else ProfileLimit(goal, trial.theta)
            if abs(outside - inside) < 1e-7 * self._unit:
                break
            goal += float(np.clip(step, -stride, stride)) if trial.root else direction * stride
            stride *= 2 if abs(step) > stride else 1
            if not min(inside, outside) < goal < max(inside, outside):
                goal = (inside + outside) / 2
        warn("A profile limit could not be found and is NaN. Try a simpler model, or bootstrap().", ConvergenceWarning)
        return ProfileLimit(np.nan)

    @property
    def _stiffness(self) -> float:
        return _STIFFNESS / min(self._se, self._unit) ** 2

    @np.errstate(all="ignore")
    def _solved_directly(self, direction: int) -> ProfileLimit | None:
        """Solve for a limit and its coefficients together, by Newton's method (Venzon and Moolgavkar 1988).

        That takes a few evaluations where the likelihood is near to quadratic. Elsewhere it returns None.
        """
        optimum, likelihood = self._fit.optimum, self._likelihood
        if likelihood.kink is not None or likelihood.has_cheap_gradient or not self._se < self._unit:
            return None
        basis, pull = optimum.cov_root, direction * self._cutoff / self._se
        theta = optimum.theta + pull * optimum.covariance @ self._gradient
        for _ in range(_MOST_DIRECT_STEPS):
            here, point = likelihood.derivatives(theta), self._target(theta)
            information = basis.T @ (here.observed - pull * point.hessian) @ basis
            try:
                factor = linalg.cho_factor(information)
                slopes = basis.T @ np.column_stack([here.gradient, point.gradient])
                uphill, along = linalg.cho_solve(factor, slopes).T
            except (linalg.LinAlgError, ValueError):
                return None
            # Choose the pull on the target at which the quadratic approximation falls to the level.
            room = 2 * (here.value - self._level) + slopes[:, 0] @ uphill
            pull = direction * np.sqrt(room / (slopes[:, 1] @ along))
            step = uphill + pull * along
            if not likelihood.predictors.reach((basis @ step)[:, None])[0] < self._unit:
                return None
            theta = theta + basis @ step
            if step @ information @ step < 1e-5:
                is_sound = not likelihood.random.diagnostics(theta).fails
                return ProfileLimit(self._target(theta, False).value, theta) if is_sound else None
        return None

    def _first_trial(self, direction: int) -> tuple[float, Array]:
        optimum = self._fit.optimum
        if np.isfinite(self._estimate):
            step = direction * min(self._cutoff * self._se, 2 * self._unit)
            along = optimum.covariance @ self._gradient / self._se**2
            along[self._likelihood.held] = 0.0
            usable = self._likelihood.predictors.reach(along[:, None])[0] * abs(step) < 3
            return self._estimate + step, optimum.theta + usable * step * along
        goal = self._centre - direction * 2 * self._unit
        theta = pull_inside(self._likelihood, optimum.theta)
        near = abs(self._target(theta, False).value - goal) < 15 * self._unit
        return goal, theta if near else self._likelihood.centre

    def _try(self, goal: float, starts: list[Array]) -> _Trial:
        stiffness = self._stiffness
        penalised = _PenalisedLikelihood(self._likelihood, self._target, goal, stiffness)
        climbs = [climb(penalised, self._likelihood, start, _OPTIONS) for start in starts]
        best = max(climbs, key=lambda item: item.value)
        value = self._target(best.theta, False).value
        fall = self._fit.optimum.objective - self._likelihood.value(best.theta)
        if fall + self._likelihood.random.diagnostics(best.theta).excess < -1e-3:
            warn(
                "The profile found a higher likelihood than the fit's, which is therefore a local maximum. "
                "Simplify the model, or fit it again from other start_params.",
                ConvergenceWarning,
            )
        return _Trial(best.theta, value, float(np.sqrt(max(2 * fall, 0))), stiffness * (goal - value), best.converged)


def predictor_profile(fit: BaseResults, slot: Slot, row: int, alpha: float) -> LikelihoodProfile:
    """Make the profile of a slot's linear predictor in one merged row."""
    rows = fit.optimum.likelihood.predictors.take(np.array([row]))
    target = RowSum(rows, lambda values, inputs: values.at(slot.variant).linear(slot.parameter))
    return LikelihoodProfile(fit, target, slot.link, alpha)
