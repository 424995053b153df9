"""The share of tagged fish that were caught, from those returned (Table 10 of Eveson and Polacheck 2009)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.display import prints_whole
from tagglm.core.data.errors import require_whole
from tagglm.core.data.table import Table, as_frame
from tagglm.core.model.results import check_alpha
from tagglm.corrections.known_rates import read_rates
from tagglm.corrections.lookup import TAGS_COLUMN, CorrectionRows, read_returned
from tagglm.corrections.published import as_shedding
from tagglm.inference.estimation.estimates import beside
from tagglm.inference.resampling.percentiles import percentile_limits


@prints_whole
def share_caught(
    table: Any,
    reporting: Any,
    shedding: Any = None,
    *,
    released: str = "released",
    returned: str = "returned",
    tags_per_fish: Any = TAGS_COLUMN,
    time: Any = None,
    time_unit: str | None = None,
    alpha: float = 0.1,
    n: int = 10_000,
    seed: Any = 0,
) -> pd.DataFrame:
    """Estimate the share of tagged fish that were caught: the share returned, corrected for reporting and shedding.

    It makes no allowance for natural deaths, and so suits the returns of one season.

    Parameters
    ----------
    table : table
        With the columns `released` and `returned`, and those that the reporting rates are by, such as the year.
    reporting : number, table or dict
        The reporting rates, in any form that `attrition` takes.
    shedding, tags_per_fish, time, time_unit
        How to correct for shed tags, as in `SeedingModel`.
    alpha, n, seed
        The interval is Clopper and Pearson's, by n draws in which reporting and shedding vary too.

    Returns
    -------
    DataFrame
        The table, with `share_returned`, `estimate`, `lower`, `upper` and a `note`. Nothing is clipped at 1.

    Examples
    --------
    >>> import tagglm as tg
    >>> tg.share_caught({"released": [3004], "returned": [295]}, reporting=0.64)["estimate"].round(3).item()
    0.153
    """
    check_alpha(alpha)
    size = require_whole(n, "The number of replicates")
    rows, rng = Table(as_frame(table)), np.random.default_rng(seed)
    fish, returns = read_returned(rows, released, returned)
    keys = [name for name in rows.frame if name not in (released, returned, "estimate", "se")]
    fisheries = rows.levels("fishery")[1] if "fishery" in rows.frame else ()
    rates = read_rates(reporting, keys, "season" if "season" in keys and "year" not in keys else "year", fisheries)
    rates.require(rows, (places := rates.places(rows)) < 0)
    weights = CorrectionRows(rows, tags_per_fish, time, time_unit, None).weights(as_shedding(shedding))
    share = returns / np.where(fish > 0, fish, np.nan)
    estimate = share * weights.values / rates.estimate[places]

    scale = weights.quick_draws(rng, size) / rates.draw(rng, size)[places].T
    successes, failures, extra = (rng.gamma(shape, size=scale.shape) for shape in (returns, fish - returns, 1.0))
    total = successes + failures + extra
    ends = [percentile_limits((successes + k * extra) / total * scale, alpha)[k] for k in (0, 1)]
    lower, upper = np.where(fish > 0, ends, np.nan)
    notes = {
        "no fish were released": fish == 0,
        "no returns: one-sided interval": returns == 0,
        "more fish were caught than released: the reporting rate is too low": estimate > 1,
    }
    columns = {"share_returned": share, "estimate": estimate, "lower": lower, "upper": upper}
    results = pd.DataFrame(columns | {"note": np.select(list(notes.values()), list(notes), "")})
    return beside(rows.frame, results).set_axis(rows.frame.index)
