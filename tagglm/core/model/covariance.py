"""The covariance of the estimates: from the information, scaled for overdispersion, or by clusters."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.optimise.optimum import Optimum

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel

#: With fewer clusters than this, standard errors and bootstrap intervals are likely to be too narrow.
FEW_CLUSTERS = 10


class CovarianceChoice(NamedTuple):
    """The kind of covariance that a fit reports. `groups` numbers each row's cluster."""

    kind: str = "nonrobust"
    scale: float = 1.0
    groups: Array | None = None
    use_correction: bool = True

    @classmethod
    def of(cls, model: BaseModel, kind: str, keywords: Mapping[str, Any] | None, scale: Any) -> CovarianceChoice:
        """Check the covariance arguments of `fit`, and return the choice that they make."""
        require_choice(kind, ["nonrobust", "cluster", "HC0"], "cov_type")
        keywords = keywords or {}
        if scale is not None and not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
            raise ValueError(f'scale must be a positive number, such as fit.dispersion(by="cage"), not {scale!r}.')
        if scale not in (None, 1) and kind != "nonrobust":
            raise ValueError(f'cov_type="{kind}" already allows for overdispersion. Give it or scale=, not both.')
        if model.designs.grouping is not None and (kind != "nonrobust" or scale not in (None, 1)):
            raise ValueError("A fit with random effects takes no cov_type= or scale=: the effects do their job.")
        if kind != "cluster":
            if keywords:
                raise ValueError('cov_kwds= is used only with cov_type="cluster".')
            return cls(kind, float(scale or 1))
        for key in keywords:
            require_choice(key, ["groups", "use_correction"], "entry of cov_kwds")
        if model.cluster_column is not None:
            keywords = {"groups": model.cluster_column, **keywords}
        if "groups" not in keywords:
            raise ValueError('cov_type="cluster" needs cov_kwds={"groups": a column or a label for each row}.')
        groups = model.group_codes(keywords["groups"])
        if len(np.unique(groups[model.fish > 0])) < 2:
            raise DataError("A cluster covariance needs at least two clusters with fish in them.")
        return cls(kind, 1.0, groups, bool(keywords.get("use_correction", True)))

    def clusters(self, model: BaseModel) -> int:
        """How many clusters hold fish."""
        return 0 if self.groups is None else len(np.unique(self.groups[model.fish > 0]))

    def root(self, model: BaseModel, optimum: Optimum) -> Array:
        """Compute a root of theta's covariance: a matrix A such that A @ A.T is that covariance."""
        if self.kind == "nonrobust":
            return optimum.cov_root * np.sqrt(self.scale)
        likelihood = optimum.likelihood
        if self.groups is None:
            meat = likelihood.score_products(optimum.theta)
        else:
            scores = likelihood.group_scores(optimum.theta, model.weighted_counts, self.groups)
            meat = scores.T @ scores
            if self.use_correction:  # As in statsmodels and Stata.
                clusters, fish = self.clusters(model), likelihood.nobs
                meat *= clusters / (clusters - 1) * (fish - 1) / max(fish - optimum.df, 1)
        meat = meat + likelihood.penalty.rows.T @ likelihood.penalty.rows
        sizes, rotation = np.linalg.eigh(optimum.cov_root.T @ meat @ optimum.cov_root)
        return optimum.cov_root @ rotation * np.sqrt(np.maximum(sizes, 0))
