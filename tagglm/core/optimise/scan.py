"""Maximising over a parameter in which the likelihood has corners, such as the time at which a hazard changes.

Its profile has a corner at every time observed, and many local peaks. So it is held at trial values while
Newton's method fits the rest, and any gap between trials that could hide a higher point is split.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import optimize

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives, Likelihood
from tagglm.core.optimise.boundary import maximise_from_starts, pull_inside
from tagglm.core.optimise.newton import NewtonOptions, OptimiseResult, newton

_DEFAULTS = NewtonOptions()
_FIRST_TRIALS = 13
# A gap that promises less than this is not searched.
_NO_GAIN = 1e-4
# Most trials lie far below the peak, and need to be right only to about this much.
_ROUGH = 0.05
# How far from the centre a start may lie: any further, and the likelihood has no slope by which to come back.
_FURTHEST_START = 7.0


def maximise(likelihood: Likelihood, starts: Sequence[Array], options: NewtonOptions) -> OptimiseResult:
    """Find the highest point of any likelihood, with any boundary settled.

    If the likelihood is an approximation that proves poor there, it is made exact, and is maximised again.
    """
    best = _maximum(likelihood, starts, options)
    is_sound = best.converged and not likelihood.random.diagnostics(best.theta).poor
    if likelihood.refine(best.theta, best.derivatives):
        best = _maximum(likelihood, [best.theta] if is_sound and len(starts) == 1 else starts, options)
    if likelihood.random.is_exact:  # The search for other peaks has moved the nodes of the quadrature.
        return best._replace(derivatives=likelihood.derivatives(best.theta, expected=True))
    return best


def _maximum(likelihood: Likelihood, starts: Sequence[Array], options: NewtonOptions) -> OptimiseResult:
    if likelihood.kink is None:
        return _highest_peak(likelihood, maximise_from_starts(likelihood, starts, options), options)
    scan = Scan(likelihood, starts, options)
    place = scan.peak()
    others = starts if len(starts) > 1 else []
    return maximise_from_starts(
        likelihood, [scan.moved(start, place) for start in (scan.at(place).theta, *others)], options
    )


def _highest_peak(likelihood: Likelihood, best: OptimiseResult, options: NewtonOptions) -> OptimiseResult:
    """Try the likelihood's other starts. A rival peak must be higher by more than its own possible error."""
    for start in likelihood.other_starts(best.theta, best.derivatives, best.converged):
        to_beat = best.value - (0.0 if best.converged else likelihood.random.diagnostics(best.theta).excess)
        rival = maximise_from_starts(likelihood, [start], options)
        laplace = likelihood.random.diagnostics(rival.theta)
        if rival.converged and rival.derivatives.value - (laplace.excess if laplace.poor else 0.0) > to_beat + 1e-7:
            best = rival
    return best


class Scan:
    """The profile of a likelihood's kink, worked out as it is needed. Places are on the link scale."""

    def __init__(self, likelihood: Likelihood, starts: Sequence[Array], options: NewtonOptions = _DEFAULTS) -> None:
        assert likelihood.kink is not None
        self._likelihood, self._starts = likelihood, starts
        self._options = replace(options, maxiter=min(options.maxiter, 40), callback=None, rough=True)
        name = likelihood.kink.name
        self.corners: Array = likelihood.links[name].forward(likelihood.kink.places)
        self._unit = float(likelihood.project(name, [1.0])[0])
        self.trials: dict[float, OptimiseResult] = {}
        self._exact: set[float] = set()
        self._searched: set[tuple[float, float]] = set()
        ranks = np.unique(np.linspace(0, len(self.corners) - 1, _FIRST_TRIALS).round().astype(int))
        # From the middle outwards, since fits at the ends are the likeliest to be poor starts for their neighbours.
        self._first = self.corners[ranks[np.argsort(np.abs(ranks - ranks[-1] / 2), kind="stable")]].tolist()

    def moved(self, theta: Array, place: float) -> Array:
        """Copy theta, with the kink moved to another place."""
        theta = theta.copy()
        theta[self._likelihood.held] = self._unit * place
        return theta

    def place_of(self, theta: Array) -> float:
        """Read the place of the kink from theta."""
        return float(theta[self._likelihood.held][0] / self._unit)

    def include(self, theta: Array) -> None:
        """Count a known maximum among the trials."""
        self.trials[self.place_of(theta)] = newton(self._likelihood, self._likelihood, theta, self._options)
        self._exact.add(self.place_of(theta))

    def _starts_near(self, place: float) -> Sequence[Array]:
        likelihood, fitted = self._likelihood, [tried for tried, trial in self.trials.items() if trial.converged]
        if not fitted:
            return self._starts
        nearest = self.trials[min(fitted, key=lambda tried: abs(tried - place))]
        if nearest.is_interior:
            return [self._predicted(nearest, place)]
        if len(self._starts) > 1:  # A curve with a shape can leave a boundary only as a whole.
            return self._starts
        everywhere = {name: np.eye(block.stop - block.start) for name, block in likelihood.blocks.items()}
        return [pull_inside(likelihood, nearest.theta, everywhere, _FURTHEST_START)]

    def _predicted(self, trial: OptimiseResult, place: float) -> Array:
        """Guess the best coefficients at a place: between those of the trials on each side, or else a trial's own."""
        sides = [
            [x for x, other in self.trials.items() if other.is_interior and way * (x - place) > 0] for way in (-1, 1)
        ]
        if place in self.trials or not all(sides):
            return trial.theta
        low, high = max(sides[0]), min(sides[1])
        share = (place - low) / (high - low)
        return (1 - share) * self.trials[low].theta + share * self.trials[high].theta

    def _climb(self, start: Array, place: float, exact: bool) -> OptimiseResult:
        """Maximise with the kink held. A trial among others that lie far below the peak may be rougher still."""
        tolerance = _NO_GAIN if exact else _ROUGH
        nearest = min(self.trials, key=lambda tried: abs(tried - place), default=None)
        depth = 0.0 if exact or nearest is None else self._top() - self.trials[nearest].value
        options = replace(self._options, tolerance=tolerance, trusted=100 * tolerance + min(depth, 1e4))
        return newton(self._likelihood, self._likelihood, start, options)

    def at(self, place: float, exact: bool = True) -> OptimiseResult:
        """Fit the other coefficients with the kink held at one place."""
        if place not in self.trials or (exact and place not in self._exact):
            starts = [self.moved(start, place) for start in self._starts_near(place)]
            climbs = [self._climb(start, place, exact) for start in starts]
            self.trials[place] = max([*climbs, self.trials.get(place, climbs[0])], key=lambda trial: trial.value)
            if exact or 0 < self.trials[place].unchecked < 1000 * _NO_GAIN:
                self._exact.add(place)
        return self.trials[place]

    def _value(self, place: float) -> float:
        return self.at(place).value

    def _slope(self, derivatives: Derivatives) -> float:
        return float(derivatives.gradient[self._likelihood.held][0] * self._unit)

    def _top(self) -> float:
        return max(trial.value for trial in self.trials.values())

    def _upper_guess(self, low: float, high: float) -> float:
        """A generous guess at the highest point of a gap, from the heights and slopes at its ends."""
        ends = (self.trials[low], self.trials[high])
        slopes = np.nan_to_num([self._slope(end.derivatives) for end in ends]) * (high - low)
        heights = np.nan_to_num([end.value for end in ends], neginf=-1e300)
        nonlinearity = np.abs(slopes - (heights[1] - heights[0])).sum()
        return heights.max() + min(np.abs(slopes).sum() / 2, nonlinearity) + _ROUGH * (not {low, high} <= self._exact)

    def _search(self, level: Callable[[], float], wanted: Callable[[float, float], bool]) -> None:
        """Split the most hopeful of the wanted gaps, until none could rise above the level."""
        for place in self._first:
            if level() < np.inf:
                self.at(place, exact=False)
        while gaps := [gap for gap in pairwise(sorted(self.trials)) if gap not in self._searched and wanted(*gap)]:
            guess, low, high = max((self._upper_guess(*gap), *gap) for gap in gaps)
            if not guess > level() + _NO_GAIN:
                return
            within = self.corners[np.searchsorted(self.corners, low, "right") : np.searchsorted(self.corners, high)]
            far_from_ends = guess > max(self.trials[low].value, self.trials[high].value) + 2 * _ROUGH
            if not ({low, high} <= self._exact or (len(within) and far_from_ends)):
                self.at(low)
                self.at(high)
            elif len(within):
                self.at(float(within[np.abs(within - (low + high) / 2).argmin()]), exact=not far_from_ends)
            else:
                self._search_smooth(low, high, level())

    def _search_smooth(self, low: float, high: float, level: float) -> None:
        """Search between two corners, where there is at most one peak, and only if it might rise above the level."""

        def slope(place: float) -> float:
            if low < place < high:
                return self._slope(self.at(place).derivatives)
            return inward[place]

        just_inside = {low: low + 1e-9, high: high - 1e-9}
        inward = {
            end: self._slope(self._likelihood.derivatives(self.moved(self.at(end).theta, place)))
            for end, place in just_inside.items()
        }
        # Even twice the slope at either end must be able to carry the profile past the level.
        bound = min(self._value(end) + 2 * abs(inward[end]) * (high - low) for end in inward)
        if inward[low] > 0 > inward[high] and bound > level + _NO_GAIN / 10:
            optimize.brentq(lambda place: np.nan_to_num(slope(place)), low, high, xtol=1e-3 * (high - low), disp=False)
        self._searched.update(pairwise(sorted(place for place in self.trials if low <= place <= high)))

    def peak(self) -> float:
        """The place of the highest point."""
        self._search(lambda: self._top() if self.trials else -np.inf, lambda low, high: True)
        return max(self.trials, key=lambda place: self.trials[place].value)

    def reaches(self, level: float) -> bool:
        """Whether the profile reaches a level anywhere, which takes far fewer trials than finding its peak."""
        self._search(lambda: np.inf if self.trials and self._top() >= level else level, lambda low, high: True)
        return self._top() >= level

    def above(self, level: float) -> list[float]:
        """The places tried, in order, at which the profile reaches a level."""
        return sorted(place for place, trial in self.trials.items() if trial.value >= level)

    def limit(self, level: float, direction: int) -> float:
        """The outermost place at which the profile falls through a level; infinite if it never does."""
        self.peak()

        def outermost() -> float:
            return self.above(level)[0 if direction < 0 else -1]

        self._search(lambda: level, lambda low, high: direction * ((low + high) / 2 - outermost()) > 0)
        while beyond := [place for place in self.trials if direction * (place - outermost()) > 0]:
            inside, outside = outermost(), min(beyond, key=lambda place: direction * place)
            if self._value(outside) < level:  # A rough trial may yet rise above it.
                return float(optimize.brentq(lambda x: max(self._value(x) - level, -1e6), inside, outside, xtol=1e-6))
        return direction * np.inf
