"""Other standard deviations of the random effects that the data allow.

A group's interval must take them in. Otherwise an estimate of zero would say that no group can differ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives
from tagglm.core.model.results import BaseResults, check_alpha, once_per_fit
from tagglm.core.optimise.optimum import Optimum
from tagglm.inference.estimation.profile import predictor_profile

# Of the way from the estimate to each profile limit.
_SHARES = (0.25, 0.5, 0.7, 0.87)


class PlausibleFit(NamedTuple):
    """Coefficients with one standard deviation held, and the `room` that an interval has left, in standard errors."""

    optimum: Optimum
    cov_root: Array
    room: float


@once_per_fit
def plausible_sds(fit: BaseResults, alpha: float) -> list[PlausibleFit]:
    """Give fits at points along the profile of each standard deviation."""
    names = [name for name in fit.model.designs.random.sd_names.values() if name in fit.model.designs]
    return [place for name in names if fit.converged for place in _places(fit, name, alpha)]


def _places(fit: BaseResults, name: str, alpha: float) -> Iterator[PlausibleFit]:
    likelihood, theta = fit.optimum.likelihood, fit.optimum.theta
    slot = likelihood.predictors.of(name)[0]
    profile, free = predictor_profile(fit, slot, 0, alpha), np.ones(len(theta))
    free[slot.block] = 0.0
    for direction in (-1, 1):
        if (end := profile.limit(direction).theta) is None:
            continue
        start, stop = (np.exp(min(likelihood.predictors.linear(slot, point)[0], 5.0)) for point in (theta, end))
        for share in _SHARES:
            point = theta + share * (end - theta)
            point[slot.block] = np.log(start + share * (stop - start)) / slot.loadings[0, 0]
            value = likelihood.value(point)
            used = 2 * (fit.optimum.objective - value) / profile.cutoff(direction) ** 2
            if (left := check_alpha(alpha) ** 2 * (1 - used)) > 0:
                held = likelihood.expected(point) * np.outer(free, free) + np.diag(1 - free) * likelihood.size
                optimum = Optimum(likelihood, point, Derivatives(value, 0 * point, held, held))
                yield PlausibleFit(optimum, optimum.cov_root * free[:, None], float(np.sqrt(left)))
