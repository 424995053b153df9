"""Maximising over a parameter in which the likelihood has corners, such as the time at which a hazard changes.

Its profile has a corner at every time observed, and many local peaks. So it is held at trial values while
Newton's method fits the rest, and any gap between trials that could hide a higher point is split.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import optimize

from tagglm.core.boundary import best_climb, climb
from tagglm.core.jet import Array
from tagglm.core.likelihood import Likelihood
from tagglm.core.newton import INTERIOR, Climb, Settings

_FIRST_TRIALS = 13
# A gap that promises less than this is not searched.
_NO_GAIN = 1e-5


def maximise(likelihood: Likelihood, starts: Sequence[Array], settings: Settings) -> Climb:
    """The highest point of any likelihood, with any boundary settled."""
    if likelihood.kink is None:
        return best_climb(likelihood, starts, settings)
    scan = Scan(likelihood, starts, settings)
    place = scan.peak()
    return best_climb(likelihood, [scan.moved(start, place) for start in (scan.at(place).theta, *starts)], settings)


class Scan:
    """The profile of a likelihood's kink, worked out as it is needed. Places are on the link scale."""

    def __init__(self, likelihood: Likelihood, starts: Sequence[Array], settings: Settings) -> None:
        assert likelihood.kink is not None
        self._likelihood, self._starts = likelihood, starts
        self._settings = replace(settings, maxiter=min(settings.maxiter, 40), tolerance=_NO_GAIN, callback=None)
        name = likelihood.kink.name
        self.corners: Array = likelihood.links[name].forward(likelihood.kink.places)
        self._unit = float(likelihood.project(name, [1.0])[0])
        self.trials: dict[float, Climb] = {}
        self._searched: set[tuple[float, float]] = set()
        for rank in np.linspace(0, len(self.corners) - 1, _FIRST_TRIALS).round().astype(int):
            self.at(float(self.corners[rank]))

    def moved(self, theta: Array, place: float) -> Array:
        """The same coefficients, with the kink at another place."""
        theta = theta.copy()
        theta[self._likelihood.held] = self._unit * place
        return theta

    def at(self, place: float) -> Climb:
        """The best fit with the kink at one place."""
        if place not in self.trials:
            nearest = self.trials.get(min(self.trials, key=lambda tried: abs(tried - place), default=np.nan))
            # A neighbour on a boundary has no slope by which to leave it.
            regular = nearest is not None and nearest.converged and nearest.curvature > INTERIOR
            starts = [nearest.theta] if nearest is not None and regular else self._starts
            climbs = (climb(self._likelihood, self._likelihood, self.moved(s, place), self._settings) for s in starts)
            self.trials[place] = max(climbs, key=lambda item: item.at.value if item.at.finite else -np.inf)
        return self.trials[place]

    def _value(self, place: float) -> float:
        at = self.at(place).at
        return at.value if at.finite else -np.inf

    def _hope(self, low: float, high: float) -> float:
        """A generous guess at the highest point of a gap, from the heights and slopes at its ends."""
        slopes = np.nan_to_num([self.trials[place].at.gradient[self._likelihood.held][0] for place in (low, high)])
        return max(self._value(low), self._value(high)) + (high - low) * np.abs(slopes * self._unit).sum() / 2

    def _search(self, worth: Callable[[float, float], float]) -> None:
        """Split the gap of most worth, until none has any."""
        while gaps := [gap for gap in pairwise(sorted(self.trials)) if gap not in self._searched]:
            low, high = max(gaps, key=lambda gap: worth(*gap))
            if not worth(low, high) > _NO_GAIN:
                return
            first, last = np.searchsorted(self.corners, low, "right"), np.searchsorted(self.corners, high)
            if first < last:
                self.at(float(self.corners[(first + last) // 2]))
            else:
                self._search_smooth(low, high)

    def _search_smooth(self, low: float, high: float) -> None:
        """Between two corners there is one peak at most, and only if the profile rises from both ends."""

        def slope(end: float, inward: float) -> float:
            theta = self.moved(self.at(end).theta, end + 1e-9 * inward)
            return float(self._likelihood.derivatives(theta).gradient[self._likelihood.held][0] * self._unit * inward)

        if slope(low, 1.0) > 0 and slope(high, -1.0) > 0:
            options = {"xatol": 1e-4 * (high - low)}
            optimize.minimize_scalar(lambda x: -self._value(float(x)), bounds=(low, high), options=options)
        self._searched.update(pairwise(sorted(place for place in self.trials if low <= place <= high)))

    def peak(self) -> float:
        """The place of the highest point."""
        top = [0, -np.inf]

        def worth(low: float, high: float) -> float:
            if top[0] != len(self.trials):
                top[:] = len(self.trials), max(map(self._value, self.trials))
            return self._hope(low, high) - top[1]

        self._search(worth)
        return max(self.trials, key=self._value)

    def above(self, level: float) -> list[float]:
        """The places tried, in order, at which the profile reaches a level."""
        return sorted(place for place in self.trials if self._value(place) >= level)

    def limit(self, level: float, direction: int) -> float:
        """The outermost place at which the profile falls through a level; infinite if it never does."""
        self.peak()

        def outermost() -> float:
            return self.above(level)[0 if direction < 0 else -1]

        def worth(low: float, high: float) -> float:
            return self._hope(low, high) - level if direction * ((low + high) / 2 - outermost()) > 0 else 0.0

        self._search(worth)
        inside = outermost()
        beyond = [place for place in self.trials if direction * (place - inside) > 0]
        if not beyond:
            return direction * np.inf
        outside = min(beyond, key=lambda place: abs(place - inside))
        return float(optimize.brentq(lambda x: max(self._value(x) - level, -1e6), inside, outside, xtol=1e-6))
