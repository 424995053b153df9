"""Fitting a model again to other counts. Every simulation, bootstrap and search for groups refits through here."""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.optimise.newton import NewtonOptions, OptimiseResult, newton
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.optimise.scan import maximise

# A last step that moves no predictor by more than this leaves an error of about its square.
_SMALL_STEP = 0.01
_BEFORE_LAST_STEP = NewtonOptions(maxiter=30, tolerance=1e-4, rough=True)


class Precision(Enum):
    """What a refit is wanted for, which decides how closely it must find the maximum."""

    COEFFICIENTS = NewtonOptions()
    LOG_LIKELIHOOD = NewtonOptions(tolerance=1e-9, rough=True)
    RESIDUALS = NewtonOptions(maxiter=20, tolerance=0.05, rough=True)


class Replicate(NamedTuple):
    """The fit to one bootstrap sample. Its coefficients are NaN if it did not converge.

    `score` is the gradient of the sample's likelihood at the original fit. `twin` is `theta` moved in every direction
    that the sample leaves undetermined, so a quantity that differs between the two has no estimate.
    """

    beta: Array
    boundary: Array
    theta: Array
    twin: Array
    score: Array
    converged: Any


def refit(
    likelihood: Likelihood, precision: Precision, near: Optimum | None = None, start: Array | None = None
) -> OptimiseResult:
    """Maximise a likelihood that has been given new counts.

    If that is safe, the search begins at `near`, the fit to the original counts, or at a `start` that led from there.
    """
    if precision is Precision.RESIDUALS:  # Neither a second peak nor the exact boundary would show in them.
        theta = near.theta if near is not None and near.is_regular else likelihood.starts[0]
        return newton(likelihood, likelihood, theta, precision.value)
    if near is not None and _can_start_warm(near):
        return maximise(likelihood, [near.theta if start is None else start], precision.value)
    return maximise(likelihood, likelihood.starts, precision.value)


def refit_replicate(likelihood: Likelihood, near: Optimum) -> Replicate:
    """Fit one bootstrap sample. Most have a plain peak beside the original fit, which a few Newton steps reach."""
    occupied, start = likelihood.occupied(), None
    score = occupied.gradient(near.theta)[1]
    if _can_start_warm(near) and likelihood.kink is None and likelihood.conditional is likelihood and len(score):
        start, is_peak = _step_to_peak(occupied, near, score)
        if is_peak:
            beta = np.where(likelihood.coordinates.aliased, np.nan, likelihood.coordinates.to_beta @ start)
            return Replicate(beta, np.zeros(len(beta), dtype=bool), start, start, score, True)
    best = refit(likelihood, Precision.COEFFICIENTS, near, start)
    if not best.converged:
        beta, theta = np.full(len(likelihood.coordinates.aliased), np.nan), best.theta * np.nan
        return Replicate(beta, np.zeros(len(beta), dtype=bool), theta, theta, score, False)
    optimum = Optimum(likelihood, best.theta, best.derivatives)
    return Replicate(*optimum.coefficients(), best.theta, optimum.twin(), score, True)


def _can_start_warm(optimum: Optimum) -> bool:
    """Tell whether other counts will peak near this optimum. A curve with several starts may have several peaks."""
    sharp = optimum.likelihood.kink is None and (np.linalg.norm(optimum.cov_root, axis=0) < 0.25).all()
    return optimum.is_regular and (len(optimum.likelihood.starts) == 1 or sharp)


def _step_to_peak(likelihood: Likelihood, near: Optimum, score: Array) -> tuple[Array, bool]:
    """Find where Newton's method leads from an optimum, and tell whether that is a plain peak."""
    scales = likelihood.scales(near.theta)

    def reach(step: Array) -> float:
        return likelihood.predictors.reach((step / scales)[:, None])[0]

    step = near.covariance @ score
    best = newton(likelihood, likelihood, near.theta + step / max(reach(step), 1.0), _BEFORE_LAST_STEP)
    if not (best.converged and best.is_interior):
        return best.theta if best.derivatives.finite else near.theta, False
    step = np.linalg.solve(best.derivatives.observed, best.derivatives.gradient)
    is_peak = reach(step) < _SMALL_STEP and np.linalg.eigvalsh(best.derivatives.observed)[0] > 0
    return best.theta + is_peak * step, is_peak
