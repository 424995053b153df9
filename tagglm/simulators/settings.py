"""Checks of a simulator's arguments."""

from __future__ import annotations

import numpy as np


def require_range(low: float, high: float, **settings: float) -> None:
    """Raise unless every setting is a finite number in a range."""
    for name, value in settings.items():
        if not (np.isfinite(value) and low <= value <= high):
            limits = f"{low:g} or more" if np.isinf(high) else f"from {low:g} to {high:g}"
            raise ValueError(f"{name} must be {limits}, not {value!r}.")
