"""Reporting rates as MULTIFAN-CL's .ini file has them, and the flags that make it use them."""

import numpy as np
import pandas as pd

from tagglm.core.data.errors import quoted, warn

# A rate that is estimated must start below its upper bound, which is at most 1.
_HIGHEST_START = 0.999


def reporting_values(rates: pd.DataFrame) -> pd.DataFrame:
    """Give the `rate`, `active`, `target`, `penalty` and group `flag` of each row of `by_fleet`."""
    if (lacking := rates["estimate"].isna()).any():
        warn(
            f"There is no reporting rate for fishery {quoted(rates['fishery'][lacking].unique())}. It is fixed at "
            "0, so MULTIFAN-CL will expect no returns from it. If it returns tags, give its rate."
        )
    estimate, se = (rates[name].astype(float).fillna(0.0) for name in ("estimate", "se"))
    values = {"rate": estimate.mask(se > 0, estimate.clip(upper=_HIGHEST_START)), "active": (se > 0).astype(int)}
    values |= {"target": 100 * estimate, "penalty": 0.5 / se.replace(0.0, np.inf) ** 2}
    return pd.DataFrame(values | {"flag": pd.factorize(rates["source"])[0] + 1})


def flags_to_set(values: pd.DataFrame) -> pd.DataFrame:
    """List each flag's `kind` (1 for parest_flags and 2 for age_flags), its `number`, its `value` and its `meaning`."""
    highest = values["rate"] + 3 * np.sqrt(0.5 / values["penalty"].replace(0.0, np.inf))
    bound = int(np.clip(np.ceil(100 * np.fmax.reduce(highest.to_numpy(dtype=float), initial=0.0)), 90, 100))
    flags = [
        (1, 360, 1, "parest_flags(360): use the tag shed rates"),
        (2, 198, 1, "age_flags(198): use the reporting rates by release group"),
        (1, 33, bound, "parest_flags(33): the upper bound of the reporting rates, in percent"),
    ]
    return pd.DataFrame(flags, columns=["kind", "number", "value", "meaning"])
