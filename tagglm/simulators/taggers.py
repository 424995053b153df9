"""Studies in which taggers differ: double-tagged fish at sea, and fish seeded in cages."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tagglm.core.data.errors import require_range


def tagger_study(
    seed: Any = None,
    *,
    taggers: int = 20,
    caught: int = 3000,
    initial: float = 0.95,
    rate: float = 0.15,
    rate_sd: float = 0.7,
) -> pd.DataFrame:
    """Simulate every double-tagged fish that is caught, including those that lost both tags.

    A few taggers do most of the work. Each tag falls off at once, or after an exponential time at its tagger's rate.

    Parameters
    ----------
    seed
        The same seed gives the same table.
    taggers, caught : int
    initial, rate : float
        For a typical tagger, with times in years.
    rate_sd : float
        The standard deviation of the log of the taggers' rates.

    Returns
    -------
    DataFrame
        One row per fish: `tagger`, `years`, `tags` and the tagger's `true_rate`. Only ``tags > 0`` would be seen.

    Examples
    --------
    >>> import tagglm as tg
    >>> sorted(tg.simulators.tagger_study(seed=1)["tags"].unique().tolist())
    [0, 1, 2]
    """
    require_range(1, np.inf, taggers=taggers, caught=caught)
    require_range(0, np.inf, rate=rate, rate_sd=rate_sd)
    require_range(0, 1, initial=initial)
    rng = np.random.default_rng(seed)
    rates, workload = rate * rng.lognormal(0, rate_sd, taggers), rng.lognormal(0, 1.2, taggers)
    tagger, years = rng.choice(taggers, caught, p=workload / workload.sum()), rng.gamma(2.0, 0.9, caught)
    kept = (rng.random((2, caught)) < initial) & (rng.exponential(size=(2, caught)) > rates[tagger] * years)
    names = np.array([f"T{i + 1:02}" for i in range(taggers)], dtype=object)
    return pd.DataFrame({"tagger": names[tagger], "years": years, "tags": kept.sum(axis=0), "true_rate": rates[tagger]})


class SeedingStudy(NamedTuple):
    """A simulated season of seeding: its seeded `cages`, and the true mean `reporting` over all cages."""

    cages: pd.DataFrame
    reporting: float


def seeding_study(
    seed: Any = None,
    *,
    total_cages: int = 36,
    seeded_cages: int = 32,
    seeded: int = 10,
    taggers: int = 4,
    retention: float = 0.75,
    retention_sd: float = 0.6,
    reporting: float = 0.45,
    correlation: float = 0.2,
) -> SeedingStudy:
    """Simulate one season of tag seeding, by default like those of Hearn and Eveson (2009).

    Taggers take the cages in turn and double-tag their fish. A fish with a tag left is reported at its cage's rate.

    Parameters
    ----------
    seed
        The same seed gives the same study.
    total_cages, seeded_cages, seeded, taggers : int
        `seeded` is the fish in each seeded cage.
    retention, retention_sd : float
        A typical tagger's Q, and the standard deviation of the taggers' logits.
    reporting, correlation : float
        The cages' rates have a beta distribution with this mean, and this correlation within a cage.

    Returns
    -------
    SeedingStudy
        Its `cages` have `cage`, `tagger`, `seeded` and `returned`, of which `both` had two tags and `one` had one.

    Examples
    --------
    >>> import tagglm as tg
    >>> cages = tg.simulators.seeding_study(seed=1).cages
    >>> len(cages), bool((cages["both"] + cages["one"] == cages["returned"]).all())
    (32, True)
    """
    require_range(1, np.inf, total_cages=total_cages, seeded=seeded, taggers=taggers)
    require_range(1, total_cages, seeded_cages=seeded_cages)
    require_range(0, np.inf, retention_sd=retention_sd)
    require_range(1e-6, 1 - 1e-6, retention=retention, reporting=reporting)
    require_range(0, 0.999, correlation=correlation)
    rng, size = np.random.default_rng(seed), 1 / max(correlation, 1e-12) - 1
    rates = rng.beta(reporting * size, (1 - reporting) * size, total_cages)
    tagger_retention = special.expit(rng.normal(special.logit(retention), retention_sd, taggers))
    tagger = np.arange(seeded_cages) % taggers
    tags = (rng.random((2, seeded, seeded_cages)) < tagger_retention[tagger]).sum(axis=0)
    tags *= rng.random(tags.shape) < rates[:seeded_cages]
    counts = {"returned": (tags > 0).sum(axis=0), "both": (tags == 2).sum(axis=0), "one": (tags == 1).sum(axis=0)}
    labels = {"cage": np.arange(seeded_cages) + 1, "tagger": [f"T{i + 1:02}" for i in tagger]}
    return SeedingStudy(pd.DataFrame(labels | {"seeded": seeded} | counts), float(rates.mean()))
