"""What every likelihood says of its random effects. Most have none, and `tagglm.core.mixed` supplies the rest."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.predictors.linear import Predictors


class EffectEstimates(NamedTuple):
    """The random effects at one theta: their `values`, their `slopes` in theta, and a root of their covariance."""

    values: Array
    slopes: Array
    cov_root: Array

    def joint_cov_root(self, theta_root: Array) -> Array:
        """Extend a root of theta's covariance to a root of the covariance of theta and the effects together."""
        zeros = np.zeros((len(theta_root), len(self.cov_root)))
        return np.block([[theta_root, zeros], [self.slopes @ theta_root, self.cov_root]])


class LaplaceDiagnostics(NamedTuple):
    """Whether Laplace's approximation is `poor` or `fails`, and the `excess` log-likelihood that may be spurious."""

    excess: float = 0.0
    poor: bool = False
    fails: bool = False


class RandomEffects:
    """The random effects of a likelihood. This base class has none."""

    #: Whether the effects are integrated out by quadrature, in place of Laplace's approximation.
    is_exact = False

    def __init__(self, rank: int) -> None:
        #: Each effect's log standard deviation is ``offsets + loadings @ theta``.
        self.offsets, self.loadings = np.zeros(0), np.zeros((0, rank))

    def extend(self, theta: Array) -> Array:
        """Append the estimates of the random effects to theta."""
        return theta

    def estimates(self, theta: Array) -> EffectEstimates:
        """Estimate the random effects, with the uncertainty that they would have if theta were known."""
        return EffectEstimates(self.offsets, self.loadings, np.zeros((0, 0)))

    def add_to(self, predictors: Predictors, parameters: Collection[str]) -> Predictors:
        """Add the random effects of these parameters to the linear predictors of some rows."""
        return predictors

    def learned(self, theta: Array) -> Array:
        """Give the share of each effect's variance that its own group's data remove, as parameters by groups."""
        return np.zeros((0, 0))

    def ranges(self) -> Array | None:
        """Give the range of each effect that quadrature covers, if quadrature is used."""
        return None

    def resume(self, theta: Array, effects: Array) -> None:
        """Look for the random effects where an earlier fit found them, in case they have several modes."""

    def diagnostics(self, theta: Array) -> LaplaceDiagnostics:
        """Judge whether the approximate likelihood can be trusted at theta."""
        return LaplaceDiagnostics()
