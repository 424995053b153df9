"""A study like that of Chambers, Sidhu and O'Neill (2014): double-tagged tuna, recovered at sea or from farms."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import require_choice, require_range

_PARAMETERS = ("ocean_rate", "ocean_shape", "farm_rate", "farm_shape")
# The paper's estimates. The releases and the farms' share of fishing are set to give about its recoveries.
_STUDIES = {
    "1990s": ((0.0837, 0.732, 0.283, 1.70), 27_250, 0.395),
    "2000s": ((0.106, 0.858, 0.699, 1.95), 43_150, 0.882),
}
_LONGEST = 2000 / 365.25
_DEATHS_ON_FARMS = 0.1


def farm_study(
    seed: Any = None,
    *,
    study: str = "2000s",
    ocean_rate: float | None = None,
    ocean_shape: float | None = None,
    farm_rate: float | None = None,
    farm_shape: float | None = None,
    fishing: float = 0.2,
    natural: float = 0.3,
    reporting: float = 0.6,
    size: float = 1.0,
) -> pd.DataFrame:
    """Simulate the recoveries of a study in which tags are shed at sea and on farms.

    Each fish is released in January or February. It may die, be caught at sea at any time, or be taken by a purse
    seine in a later summer and kept on a farm until it dies or is harvested. Each tag has a Weibull lifetime in
    each stage. A fish with a tag left may be reported, if it is seen within 2,000 days.

    Parameters
    ----------
    seed
        The same seed gives the same table.
    study : {"2000s", "1990s"}
        Sets the four parameters to the paper's, and gives about its 8,845 or 5,947 recoveries.
    ocean_rate, ocean_shape, farm_rate, farm_shape : float, optional
        In place of the paper's, for times in years.
    fishing, natural : float
        Yearly mortality at sea.
    reporting : float
        The chance that a fish is reported, whether it has one tag or two.
    size : float
        Multiplies the number released.

    Returns
    -------
    DataFrame
        One row per fish: `ocean_years`, `farm_years` (0 if it was recovered at sea) and `tags`.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = tg.simulators.farm_study(seed=1)
    >>> list(fish), 8500 < len(fish) < 9200
    (['ocean_years', 'farm_years', 'tags'], True)
    """
    require_choice(study, _STUDIES, "study")
    published, released, to_farms = _STUDIES[study]
    given = (ocean_rate, ocean_shape, farm_rate, farm_shape)
    truth = {name: a if b is None else b for name, a, b in zip(_PARAMETERS, published, given, strict=True)}
    require_range(0, np.inf, fishing=fishing, natural=natural, **truth)
    require_range(1e-3, np.inf, size=size, ocean_shape=truth["ocean_shape"], farm_shape=truth["farm_shape"])
    require_range(0, 1, reporting=reporting)
    rng, count = np.random.default_rng(seed), round(released * size)

    dies = _lifetimes(natural, 1.0, count, rng)
    hooked = _lifetimes(fishing * (1 - to_farms), 1.0, count, rng)
    # A year's purse seining falls in its first two months, as tagging does. Only a part of the first is left.
    tagged, effort = rng.uniform(0, 1, count), _lifetimes(fishing * to_farms, 1.0, count, rng)
    summer, part = np.divmod(np.minimum(tagged + effort, 1e6), 1)
    seined = summer + (part - tagged) / 6
    ocean = np.minimum(hooked, seined)
    harvested = rng.uniform(0.25, 0.7, count)
    farm = np.where(seined < hooked, np.minimum(harvested, _lifetimes(_DEATHS_ON_FARMS, 1.0, count, rng)), 0.0)

    kept_at_sea = _lifetimes(truth["ocean_rate"], truth["ocean_shape"], (2, count), rng) > ocean
    kept_on_farm = _lifetimes(truth["farm_rate"], truth["farm_shape"], (2, count), rng) >= farm
    tags = (kept_at_sea & kept_on_farm).sum(axis=0)
    seen = (ocean < dies) & (ocean + farm <= _LONGEST) & (tags > 0) & (rng.random(count) < reporting)
    return pd.DataFrame({"ocean_years": ocean[seen], "farm_years": farm[seen], "tags": tags[seen]})


def _lifetimes(rate: float, shape: float, size: Any, rng: np.random.Generator) -> Array:
    return rng.weibull(shape, size) * rate ** (-1 / shape) if rate else np.full(size, np.inf)
