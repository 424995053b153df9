"""One replicate of a bootstrap: its counts, and the fit to them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import is_within
from tagglm.core.data.errors import DataError, require_choice, warn
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.model.results import BaseResults
from tagglm.core.optimise.newton import INTERIOR, NewtonOptions, newton
from tagglm.core.optimise.optimum import Optimum
from tagglm.inference.resampling.simulation import can_start_warm, climb_again, draw_counts, require_whole_fish

_FEW_CLUSTERS = 10
_ROUGHLY = NewtonOptions(maxiter=30, tolerance=1e-4, rough=True)
# A last step that moves no predictor by more than this leaves an error of about its square.
_SETTLED = 0.01


class Refit(NamedTuple):
    """`score` is the gradient of the replicate's likelihood at the original fit.

    Nothing that the replicate determines differs between `theta` and its `twin`. All is NaN if the refit failed.
    """

    beta: Array
    boundary: Array
    theta: Array
    twin: Array
    score: Array
    converged: Any


class Resampler:
    """Draws a fit's counts again by one `method`, and refits them."""

    def __init__(self, fit: BaseResults, method: str | None, cluster: Any) -> None:
        model = fit.model
        require_whole_fish(model)
        grouped = model.designs.grouping is not None
        usual = "parametric" if model.fixed_totals or grouped else "fish"
        self.fit, self.method = fit, method or ("cluster" if cluster is not None else usual)
        require_choice(self.method, ["fish", "cluster", "parametric"], "method")
        if grouped and self.method != "parametric":
            raise ValueError('With random effects the groups must be drawn anew. Use method="parametric".')
        if self.method == "fish" and fit.optimum.likelihood.correlations(fit.optimum.theta).any():
            raise ValueError('The fish of a row are not independent. Give cluster=, or use method="parametric".')
        if self.method == "cluster":
            self._clusters = self._read_clusters(cluster)
        elif cluster is not None:
            raise ValueError('cluster= is used only with method="cluster".')
        elif fit.scale != 1 or fit.cov_type == "cluster":
            warn(
                "bootstrap() draws single fish, so unlike this fit it allows for no clusters or overdispersion. "
                "Give it cluster=."
            )

    def _read_clusters(self, cluster: Any) -> Array:
        model = self.fit.model
        codes = self.fit.covariance_choice.groups if cluster is None else model.group_codes(cluster)
        if codes is None:
            raise ValueError('method="cluster" needs cluster=, a column or a label for each row.')
        if model.linked is not None and not is_within(model.linked, codes):
            raise DataError("A cluster must hold whole release groups. Give cluster= columns that do not vary in one.")
        has_fish = np.bincount(codes, model.fish) > 0
        if has_fish.sum() < 2:
            raise DataError("A bootstrap of clusters needs at least two with fish in them.")
        if has_fish.sum() < _FEW_CLUSTERS:
            warn(f"With only {has_fish.sum()} clusters, the bootstrap's intervals are likely too narrow.")
        return np.maximum(np.cumsum(has_fish) - 1, 0)[codes]

    def _likelihood(self, rng: np.random.Generator) -> Likelihood:
        model, counts = self.fit.model, self.fit.model.weighted_counts
        if self.method == "cluster":
            size = self._clusters.max() + 1
            times = np.bincount(rng.integers(size, size=size), minlength=size)[self._clusters]
            return model.with_inherited_errors(rng).repeated(counts, times)
        if self.method == "parametric":
            drawn = draw_counts(self.fit, np.arange(len(model.frame)), model.fish, rng)
        elif model.fixed_totals:
            drawn = model.likelihood.draw_observed(counts, rng)
        else:
            cells, drawn = np.flatnonzero(counts), np.zeros(counts.size)
            drawn[cells] = rng.multinomial(int(counts.sum()), counts.ravel()[cells] / counts.sum())
        return model.with_inherited_errors(rng).with_counts(drawn.reshape(counts.shape))

    def __call__(self, rng: np.random.Generator) -> Refit:
        likelihood, start = self._likelihood(rng), None
        quick = likelihood.occupied()
        score = quick.gradient(self.fit.optimum.theta)[1]
        if can_start_warm(self.fit) and likelihood.kink is None and likelihood.conditional is likelihood and len(score):
            start, is_peak = _quick_climb(self.fit.optimum, quick, score)
            if is_peak:
                beta = np.where(likelihood.coordinates.aliased, np.nan, likelihood.coordinates.to_beta @ start)
                return Refit(beta, np.zeros(len(beta), dtype=bool), start, start, score, True)
        best = climb_again(self.fit, likelihood, start)
        if not best.converged:
            beta, theta = np.full(len(self.fit.params), np.nan), best.theta * np.nan
            return Refit(beta, np.zeros(len(beta), dtype=bool), theta, theta, score, False)
        found = Optimum(likelihood, best.theta, best.at)
        return Refit(*found.coefficients(), best.theta, found.twin(), score, True)


def _quick_climb(optimum: Optimum, likelihood: Likelihood, score: Array) -> tuple[Array, bool]:
    """Where Newton's method leads from the fit, and whether that is a plain peak, which needs no more care."""
    theta, scales = optimum.theta, likelihood.scales(optimum.theta)

    def reach(step: Array) -> float:
        return likelihood.reach((step / scales)[:, None])[0]

    step = optimum.covariance @ score
    best = newton(likelihood, likelihood, theta + step / max(reach(step), 1.0), _ROUGHLY)
    if not (best.converged and best.curvature > INTERIOR):
        return best.theta if best.at.finite else theta, False
    step = np.linalg.solve(best.at.observed, best.at.gradient)
    is_peak = reach(step) < _SETTLED and np.linalg.eigvalsh(best.at.observed)[0] > 0
    return best.theta + is_peak * step, is_peak
