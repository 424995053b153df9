"""What the models that compare returns with those of a high reward share."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.parameters.jet import NEVER


def check_high_reporting(rate: Any) -> float:
    """The reporting rate that is assumed for the high reward."""
    if not isinstance(rate, Real) or not 0 < float(rate) <= 1:
        raise DataError(
            f"high_reporting= is the share of high-reward tags that are reported, above 0 and at most 1, not {rate!r}."
        )
    return float(rate)


def log_released(fish: Array) -> Array:
    """The logarithm of the numbers released, with a finite stand-in where there were none."""
    return np.log(fish) if fish.all() else np.where(fish > 0, np.log(np.where(fish > 0, fish, 1.0)), NEVER)


def rough_reporting(returned: float, at_risk: float, high_returned: float, high_at_risk: float) -> float:
    """A moderate starting value, from the ratio of two return rates."""
    if not (at_risk and high_at_risk):
        return 0.5
    return float(np.clip((returned + 0.5) / at_risk * high_at_risk / (high_returned + 0.5), 0.02, 0.9))
