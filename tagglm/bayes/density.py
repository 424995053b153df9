"""The log posterior and its gradient, in coordinates that have no bounds.

There is one for each row of the priors, followed by one for each random effect. Those are sampled, and not integrated
out by Laplace's approximation.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tagglm.bayes.priors import Priors, PriorTerm
from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.model.results import BaseResults
from tagglm.core.optimise.boundary import pull_inside
from tagglm.core.parameters.jet import Jet, first_order

# scipy's densities have no derivatives. A difference steers as well, and the sampler corrects by the exact value.
_STEP = 1e-5
_AROUND = np.array([[0.0], [-_STEP], [_STEP]])


class _SharedPrior(NamedTuple):
    """The coordinates that share one prior, and so one call to its density. `units` are moderate steps in them."""

    term: PriorTerm
    places: Array
    units: Array

    def bounded(self, x: Array) -> tuple[Array, Any]:
        """Map unbounded coordinates to linear predictors within the prior's limits, with the log of the slope."""
        (low, high), units = self.term.limits, self.units
        if np.isfinite(low) and np.isfinite(high):
            slope = np.log(high - low) + special.log_expit(x) + special.log_expit(-x)
            return low + (high - low) * special.expit(x), slope
        if np.isinf(low) and np.isinf(high):
            return x * units, np.log(units) + 0 * x
        end, way = (low, 1.0) if np.isfinite(low) else (high, -1.0)
        return end + way * units * np.logaddexp(0, way * x), np.log(units) + special.log_expit(way * x)

    def unbounded(self, eta: Array) -> Array:
        """Map linear predictors to unbounded coordinates, after bringing them inside the prior's limits."""
        (low, high), units = self.term.limits, self.units
        if np.isfinite(low) and np.isfinite(high):
            return special.logit(np.clip((eta - low) / (high - low), 0.01, 0.99))
        if np.isinf(low) and np.isinf(high):
            return eta / units
        end, way = (low, 1.0) if np.isfinite(low) else (high, -1.0)
        gap = np.maximum(way * (eta - end) / units, 0.01)
        return way * (gap + np.log(-np.expm1(-gap)))

    def log_density(self, eta: Array) -> Array:
        """Compute the prior's log density on the link scale, with the Jacobian of the link."""
        natural = self.term.link.jet(Jet(eta, {0: 1.0}))
        return self.term.distribution.logpdf(natural.value) + np.log(natural.first[0])


class LogPosterior:
    """The log posterior of a fit, whose `scale` divides the log-likelihood. `size` counts theta's coordinates."""

    def __init__(self, fit: BaseResults, priors: Priors) -> None:
        likelihood, theta = fit.optimum.likelihood, fit.optimum.theta
        # Outside estimates are among the priors, and must not count twice.
        self._likelihood, self._scale = likelihood.conditional.with_penalty(None), fit.scale
        self._to_theta, self.size = np.linalg.inv(priors.matrix), len(theta)
        units = 1 / likelihood.predictors.reach(self._to_theta / likelihood.scales(likelihood.centre)[:, None])
        alike: dict[Any, tuple[PriorTerm, list[int]]] = {}
        for place, term in enumerate(prior for prior in priors.terms for _ in prior.rows):
            alike.setdefault((id(term.distribution), term.link.name, term.limits), (term, []))[1].append(place)
        self._groups = [_SharedPrior(term, np.array(places), units[places]) for term, places in alike.values()]
        self._offsets, self._loadings = likelihood.random.offsets, likelihood.random.loadings
        #: The standard deviations of random effects, whose joint mode with those effects is no guide to them.
        self.is_sd = np.append(
            (np.abs(self._loadings @ self._to_theta) > 1e-9).any(axis=0), np.zeros(len(self._offsets), bool)
        )
        inside = pull_inside(likelihood, theta) if fit.at_boundary else theta
        self._starts = [self._coordinates(priors.matrix @ point) for point in (inside, likelihood.centre)]
        self._power = np.zeros(0)
        if len(self._offsets):
            self._place_effects(fit)

    def _coordinates(self, eta: Array) -> Array:
        x = np.zeros(self.size + len(self._offsets))
        for group in self._groups:
            x[group.places] = group.unbounded(eta[group.places])
        return x

    def _place_effects(self, fit: BaseResults) -> None:
        """An effect is sd ** power times its coordinate: itself if its group has many fish, and standard if few.

        A standard deviation is started no lower than the data could tell from zero.
        """
        information = np.diag(self._likelihood.expected(fit.optimum.point))[self.size :] + 1e-9
        theta = self.points(self._starts[0][None], effects=False)[0]
        for loading in np.unique(self._loadings[self._loadings.any(axis=1)], axis=0):
            least = -np.log(information[(self._loadings == loading).all(axis=1)].sum()) / 2
            theta = theta + loading * max(least - loading @ theta, 0.0) / (loading @ loading)
        self._starts[0] = self._coordinates(np.linalg.solve(self._to_theta, theta))
        self._power = 1 / (1 + information * np.exp(2 * (self._offsets + self._loadings @ theta)))

    def points(self, x: Array, effects: bool = True) -> Array:
        """Convert each row of sampler coordinates to theta, followed by the random effects."""
        eta = np.empty((len(x), self.size))
        for group in self._groups:
            eta[:, group.places] = group.bounded(x[:, group.places])[0]
        theta = eta @ self._to_theta.T
        if not effects:
            return theta
        return np.hstack([theta, x[:, self.size :] * np.exp(self._power * (self._offsets + theta @ self._loadings.T))])

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> tuple[float, Array]:
        size, value = self.size, 0.0
        eta, slope, gradient = np.empty(size), np.empty(size), np.empty(len(x))
        for group in self._groups:
            around, log_slope = group.bounded(x[group.places] + _AROUND)
            with first_order():
                here, below, above = group.log_density(around) + log_slope
            eta[group.places], slope[group.places] = around[0], np.exp(log_slope[0])
            value, gradient[group.places] = value + here.sum(), (above - below) / (2 * _STEP)
        theta = self._to_theta @ eta
        log_sd = self._offsets + self._loadings @ theta
        stretch, shrink = np.exp(self._power * log_sd), np.exp((self._power - 1) * log_sd)
        effects, standard = x[size:] * stretch, x[size:] * shrink
        llf, score = self._likelihood.gradient(np.concatenate([theta, effects]))
        score = score / self._scale
        value += llf / self._scale - standard @ standard / 2 + (self._power - 1) @ log_sd
        through_sd = self._power * score[size:] * effects + (1 - self._power) * (standard**2 - 1)
        gradient[:size] += slope * ((score[:size] + through_sd @ self._loadings) @ self._to_theta)
        gradient[size:] = score[size:] * stretch - standard * shrink
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(len(x)))

    def start(self) -> Array:
        """Choose the coordinates from which to look for the mode."""
        x = self._starts[0] if len(self._power) else max(self._starts, key=lambda start: self(start)[0])
        if not np.isfinite(self(x)[0]):
            raise DataError("The priors give no weight to any values that could have produced the data. Widen them.")
        return x.copy()
