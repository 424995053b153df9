"""Drawing the counts of one bootstrap replicate."""

from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice, warn
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.model.covariance import FEW_CLUSTERS
from tagglm.core.model.results import BaseResults
from tagglm.inference.resampling.refits import Replicate, refit_replicate
from tagglm.inference.resampling.simulation import draw_counts, require_whole_fish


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
        if not model.structure.holds_whole_units(codes):
            raise DataError("A cluster must hold whole release groups. Give cluster= columns that do not vary in one.")
        has_fish = np.bincount(codes, model.fish) > 0
        if has_fish.sum() < 2:
            raise DataError("A bootstrap of clusters needs at least two with fish in them.")
        if has_fish.sum() < FEW_CLUSTERS:
            warn(f"With only {has_fish.sum()} clusters, the bootstrap's intervals are likely too narrow.")
        return np.maximum(np.cumsum(has_fish) - 1, 0)[codes]

    def _likelihood(self, rng: np.random.Generator) -> Likelihood:
        model, counts = self.fit.model, self.fit.model.weighted_counts
        if self.method == "cluster":
            size = self._clusters.max() + 1
            times = np.bincount(rng.integers(size, size=size), minlength=size)[self._clusters]
            return model.with_inherited_errors(rng).repeated(counts, times)
        if self.method == "parametric":
            drawn = draw_counts(self.fit, rng)
        elif model.fixed_totals:
            drawn = model.likelihood.draw_observed(counts, rng)
        else:
            cells, drawn = np.flatnonzero(counts), np.zeros(counts.size)
            drawn[cells] = rng.multinomial(int(counts.sum()), counts.ravel()[cells] / counts.sum())
        return model.with_inherited_errors(rng).with_counts(drawn.reshape(counts.shape))

    def __call__(self, rng: np.random.Generator) -> Replicate:
        return refit_replicate(self._likelihood(rng), self.fit.optimum)
