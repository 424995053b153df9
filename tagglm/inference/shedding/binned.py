"""Retention estimated bin by bin, with no curve assumed (Wetherall 1982)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import cut_points
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.jet import as_jet


def equal_bins(x: Array, fish: Array, bins: Any) -> Array:
    """A bin for each row, so that bins hold about equal numbers of fish and no value is split.

    `bins` may instead be the values that divide the bins.
    """
    if np.ndim(bins):
        return np.unique(np.searchsorted(bins, x), return_inverse=True)[1]
    values, position = np.unique(x, return_inverse=True)
    if len(values) <= bins:
        return position
    per_value = np.bincount(position, fish)
    middle = (np.cumsum(per_value) - per_value / 2) / fish.sum()
    return np.unique((middle * bins).astype(int), return_inverse=True)[1][position]


def bins_of(model: BaseModel, x: Array, rows: Array, bins: Any) -> tuple[Array, Array]:
    """Pick, among some rows, those whose fish can show shedding. Return their positions and the bin of each."""
    doubles = model.returns_of_fish_with(model.tags_on_each)
    rows = np.flatnonzero(rows & (doubles > 0))
    usual = int(np.clip(np.sqrt(doubles[rows].sum()) / 2, 1, 15))
    return rows, equal_bins(x[rows], doubles[rows], cut_points(bins, x) if np.ndim(bins) else bins or usual)


def distortion_of(fit: BaseResults) -> tuple[Array, Array] | None:
    """For each row, the fitted reporting of one tag relative to two, and the chance that a tag survives capture."""
    predictors = fit.optimum.likelihood.conditional.predictors
    values = predictors.values_at(fit.optimum.point, differentiate=False)
    with np.errstate(all="ignore"):
        distortions = fit.model.return_distortions(values, predictors.inputs)
    if distortions is None:
        return None
    ratio, unharmed = (np.broadcast_to(as_jet(x).value, predictors.size)[predictors.inverse] for x in distortions)
    return ratio, unharmed


def binned_retention(
    model: BaseModel,
    x: Array,
    rows: Array,
    bins: int | None = None,
    tag: str | None = None,
    alpha: float = 0.05,
    distortion: tuple[Array, Array] | None = None,
) -> pd.DataFrame:
    """Retention among some rows, in bins of `x` that hold about equal numbers of fish.

    With n2 fish that kept both tags and n1 that kept one, it is 2 n2 / (2 n2 + n1). For one `tag` it is the
    share that kept it among the fish that kept the other. With a permanent mark, or in a tank, it is the share of tags
    kept. The limits are Clopper and Pearson's, and `x` is the mean of the bin. Any `distortion` is taken
    as known, and its mean in each bin is divided out.
    """
    rows, codes = bins_of(model, x, rows, bins)
    fish = model.returns_of_fish_with(model.tags_on_each)[rows]
    total = np.bincount(codes, fish)
    n = {
        name: np.bincount(codes, counts[rows])
        for name, counts in zip(model.outcomes, model.weighted_counts, strict=True)
    }
    marked = "none" in n or "lost" in n
    if "lost" in n:
        kept, trials = n["present"], total
    elif tag is not None:
        this, other = (n["a"], n["b"]) if tag == "A" else (n["b"], n["a"])
        kept, trials = (n["both"] + this, total) if marked else (n["both"], n["both"] + other)
    else:
        kept, trials = (total + n["both"] - n["none"], 2 * total) if marked else (n["both"], total)
    shares = {
        "estimate": kept / np.where(trials > 0, trials, np.nan),
        "lower": np.where(kept > 0, stats.beta.ppf(alpha / 2, kept, trials - kept + 1), 0.0),
        "upper": np.where(kept < trials, stats.beta.isf(alpha / 2, kept + 1, trials - kept), 1.0),
    }
    if tag is None and not marked:
        ratio, unharmed = (
            (1.0, 1.0) if distortion is None else (np.bincount(codes, fish * d[rows]) / total for d in distortion)
        )
        shares = {name: 2 * ratio * p / (2 * ratio * p + 1 - p) / unharmed for name, p in shares.items()}
    return pd.DataFrame({"x": np.bincount(codes, fish * x[rows]) / total, "fish": total, **shares})
