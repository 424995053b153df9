"""A change of coordinates in which a posterior is roughly standard normal, so that a sampler has little to learn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from tagglm.bayes.density import LogPosterior
from tagglm.core.data.arrays import Array

# A coordinate is warped if it is wider than this, and falls so many times faster on one side than the other.
_WIDE, _LOPSIDED = 0.2, 1.5


def _information(density: Callable[[Array], tuple[float, Array]], x: Array) -> Array:
    slopes = np.array([density(x - step)[1] - density(x + step)[1] for step in 1e-3 * np.eye(len(x))]) / 2e-3
    return (slopes + slopes.T) / 2


def _root(information: Array) -> Array:
    sizes, directions = np.linalg.eigh(information)
    return directions / np.sqrt(np.maximum(np.abs(sizes), 0.1)) @ directions.T


def approximate(density: Callable[[Array], tuple[float, Array]], x: Array, held: Array) -> tuple[Array, Array]:
    """Find the mode in the coordinates that are not `held`, and a root of the covariance there."""
    if (free := np.eye(len(x))[:, ~held]).size:
        root = free @ _root(free.T @ _information(density, x) @ free)

        def negative(y: Array) -> tuple[float, Array]:
            value, gradient = density(x + root @ y)
            return min(-value, 1e100), -gradient @ root

        x = x + root @ optimize.minimize(negative, np.zeros(root.shape[1]), jac=True, tol=1e-2, method="BFGS").x
    return x, _root(_information(density, x))


class _Transform(NamedTuple):
    warped: Array
    ways: Array
    shifts: Array
    centre: Array
    root: Array


class Standardised:
    """The density of z, where y = centre + root @ z, and x is y with some coordinates warped.

    Near a boundary a parameter is roughly exponential, and its logarithm has a long tail on one side and a wall on the
    other, which no one step size suits. x = ±log(-log Φ(-y)) makes that normal.
    """

    def __init__(self, density: LogPosterior) -> None:
        self._density, held = density, density.is_sd
        x, root = approximate(density, density.start(), held)
        top = density(x)[0]
        sd, ways = np.linalg.norm(root, axis=1), 1.0 * held
        for i in np.flatnonzero((sd > _WIDE) & ~held & (np.arange(len(x)) < density.size)):
            step = np.eye(len(x))[i] * min(2 * sd[i], 2.0)
            below, above = top - density(x - step)[0], top - density(x + step)[0]
            ways[i] = 1.0 if above > _LOPSIDED * below else -1.0 if below > _LOPSIDED * above else 0.0
        self.size = len(x)
        plain = _Transform(np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0), x, root)
        self._transform = plain
        if (warped := np.flatnonzero(ways)).size:
            misfit, y, shapes = self._misfit(), x.copy(), np.clip(sd[warped] ** -2, 1.0, 30.0)
            y[warped] = -special.ndtri_exp(-shapes)
            self._transform = _Transform(warped, ways[warped], x[warped] - ways[warped] * np.log(shapes), y, root)
            self._transform = _Transform(*self._transform[:3], *approximate(self._of_y, y, held))
            # Warping one of several correlated coordinates can bend a straight ridge.
            if self._misfit() > misfit and not held.any():
                self._transform = plain

    def _misfit(self) -> float:
        """Measure how far the density is from the standard normal."""
        trials = np.random.default_rng(0).standard_normal((100, self.size))
        gaps = np.array([self(z)[0] + z @ z / 2 for z in trials])
        return float(np.std(np.maximum(gaps, gaps.max() - 50)))

    @np.errstate(all="ignore")
    def _of_y(self, y: Array) -> tuple[float, Array]:
        if not len(self._transform.warped):
            return self._density(y)
        places, ways, shifts, *_ = self._transform
        x, warped = y.copy(), y[places]
        exponential = -special.log_ndtr(-warped)
        hazard = np.exp(exponential - warped**2 / 2) / np.sqrt(2 * np.pi)
        x[places], slope = shifts + ways * np.log(exponential), hazard / exponential
        value, gradient = self._density(x)
        gradient[places] = gradient[places] * ways * slope + hazard - warped - slope
        value += np.log(slope).sum()
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(len(y)))

    def __call__(self, z: Array) -> tuple[float, Array]:
        value, gradient = self._of_y(self._transform.centre + self._transform.root @ z)
        return value, gradient @ self._transform.root

    def original(self, z: Array) -> Array:
        """Convert each row of standardised draws back to the coordinates of the log posterior."""
        places, ways, shifts, centre, root = self._transform
        x = centre + z @ root.T
        x[:, places] = shifts + ways * np.log(-special.log_ndtr(-x[:, places]))
        return x
