"""What a planned study releases, and the rates that it assumes."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from tagglm.core.data.errors import DataError

#: Each kind of tagged fish: its tags, and whether they carry a high reward.
KINDS = {"double": (2, False), "single": (1, False), "high": (1, True)}
_WHOLE = {"double": 0, "single": 0, "high": 0, "seeded": 0, "years": 1, "release_years": 1, "per_cage": 1}
# The least and the most, and whether each end is allowed.
_RANGES = {
    "initial": (0, 1, "(]"),
    "rate": (0, np.inf, "()"),
    "reporting": (0, 1, "(]"),
    "fishing": (0, np.inf, "()"),
    "natural": (0, np.inf, "[)"),
    "cage_correlation": (0, 1, "[)"),
    "poor_share": (0, 1, "()"),
    "poor_ratio": (0, np.inf, "()"),
    "change_at": (0, np.inf, "()"),
    "change_ratio": (0, np.inf, "[)"),
    "alpha": (0, 1, "()"),
}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The arguments of `StudyDesign`, checked."""

    double: int = 0
    single: int = 0
    high: int = 0
    seeded: int = 0
    years: int = 5
    release_years: int = 1
    initial: float = 0.95
    rate: float = 0.1
    reporting: float = 0.5
    fishing: float = 0.3
    natural: float = 0.2
    estimate_natural: bool = False
    per_cage: int = 10
    cage_correlation: float = 0.0
    poor_share: float = 0.2
    poor_ratio: float = 2.0
    change_at: float = 1.0
    change_ratio: float = 0.5
    alpha: float = 0.05

    def __post_init__(self) -> None:
        for name, least in _WHOLE.items():
            if not (isinstance(value := getattr(self, name), Integral) and least <= int(value) <= 1e9):
                raise DataError(f"{name} must be a whole number of {least} or more, not {value!r}.")
        for name, (low, high, ends) in _RANGES.items():
            value = getattr(self, name)
            allowed = [end for end, mark in zip((low, high), ends, strict=True) if mark in "[]"]
            if not (isinstance(value, Real) and (low < float(value) < high or value in allowed)):
                raise DataError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}.")
        if not self.release_years <= self.years <= 100:
            raise DataError(f"years is the whole study, so it must be from release_years to 100, not {self.years}.")
        if not (self.double or self.single or self.high or self.seeded):
            raise DataError("The plan has no fish. Give double, single, high or seeded.")
        if self.estimate_natural and self.years < 2:
            raise DataError("Natural mortality can be estimated only from two or more years of returns.")
