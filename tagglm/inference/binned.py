"""Retention estimated bin by bin, with no curve assumed (Wetherall 1982)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.jet import Array
from tagglm.core.model import TagModel


def binned_retention(
    model: TagModel,
    x: Array,
    rows: Array,
    bins: int | None = None,
    tag: str | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Retention among some rows, in bins of `x` that hold about equal numbers of fish.

    With n2 fish that kept both tags and n1 that kept one, it is 2 n2 / (2 n2 + n1). For one `tag` it is the
    share that kept it among the fish that kept the other. With a permanent mark it is the share of tags
    kept. The limits are Clopper and Pearson's, and `x` is the mean of the bin.
    """
    rows = np.flatnonzero(rows & (model.fish > 0))
    fish = model.fish[rows]
    values, position = np.unique(x[rows], return_inverse=True)
    per_value = np.bincount(position, fish)
    bins = bins or int(np.clip(np.sqrt(fish.sum()) / 2, 1, 15))
    middle = (np.cumsum(per_value) - per_value / 2) / fish.sum()
    by_value = (
        np.arange(len(values))
        if len(values) <= bins
        else np.unique((middle * bins).astype(int), return_inverse=True)[1]
    )
    codes = by_value[position]
    total = np.bincount(codes, fish)
    n = {
        name: np.bincount(codes, counts[rows])
        for name, counts in zip(model.outcomes, model.weighted_counts, strict=True)
    }
    marked = "none" in n
    if tag is not None:
        own, other = (n["a"], n["b"]) if tag == "A" else (n["b"], n["a"])
        kept, trials = (n["both"] + own, total) if marked else (n["both"], n["both"] + other)
    else:
        kept, trials = (total + n["both"] - n["none"], 2 * total) if marked else (n["both"], total)
    shares = {
        "estimate": kept / np.where(trials > 0, trials, np.nan),
        "lower": np.where(kept > 0, stats.beta.ppf(alpha / 2, kept, trials - kept + 1), 0.0),
        "upper": np.where(kept < trials, stats.beta.isf(alpha / 2, kept + 1, trials - kept), 1.0),
    }
    if tag is None and not marked:
        shares = {name: 2 * p / (1 + p) for name, p in shares.items()}
    return pd.DataFrame({"x": np.bincount(codes, fish * x[rows]) / total, "fish": total, **shares})
