"""What a planned study releases, and the rates that it assumes.

`tagglm --help` reads `Plan`, so this module imports no scientific library.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from math import inf
from numbers import Integral, Real
from typing import Any

from tagglm.core.data.errors import DataError

#: Each kind of tagged fish: its tags, and whether they carry a high reward.
KINDS = {"double": (2, False), "single": (1, False), "high": (1, True)}


def _whole(default: int, least: int, help: str) -> Any:
    return field(default=default, metadata={"least": least, "help": help})


def _real(default: float, ends: str, most: float, help: str) -> Any:
    """Declare a number from 0 to `most`. A square bracket in `ends` allows that end itself."""
    return field(default=default, metadata={"range": (ends, most), "help": help})


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The arguments of `StudyDesign`, each with the values that it may take and its help on the command line."""

    double: int = _whole(0, 0, "double-tagged fish released each year")
    single: int = _whole(0, 0, "single-tagged fish released each year")
    high: int = _whole(0, 0, "fish released each year with a high-reward tag")
    seeded: int = _whole(0, 0, "double-tagged fish seeded in all")
    years: int = _whole(5, 1, "years of returns")
    release_years: int = _whole(1, 1, "years of releases")
    initial: float = _real(0.95, "(]", 1, "a tag's chance of surviving tagging")
    rate: float = _real(0.1, "()", inf, "shedding per year")
    reporting: float = _real(0.5, "(]", 1, "of low-reward tags")
    fishing: float = _real(0.3, "()", inf, "F per year")
    natural: float = _real(0.2, "[)", inf, "M per year")
    estimate_natural: bool = False
    per_cage: int = _whole(10, 1, "fish seeded together")
    cage_correlation: float = _real(0.0, "[)", 1, "between the reporting of fish in one cage")
    poor_share: float = _real(0.2, "()", 1, "the share of fish that a poor tagger tags")
    poor_ratio: float = _real(2.0, "()", inf, "how many times as fast those tags are shed")
    change_at: float = _real(1.0, "()", inf, "the years after which the rate changes")
    change_ratio: float = _real(0.5, "[)", inf, "the factor by which it changes")
    alpha: float = _real(0.05, "()", 1, "the level of the tests")

    def _declared(self, key: str) -> list[tuple[str, Any, Any]]:
        """List the name, value and limits of each argument that has limits of this kind."""
        return [(f.name, getattr(self, f.name), f.metadata[key]) for f in fields(self) if key in f.metadata]

    def __post_init__(self) -> None:
        for name, value, least in self._declared("least"):
            if not (isinstance(value, Integral) and least <= int(value) <= 1e9):
                raise DataError(f"{name} must be a whole number of {least} or more, not {value!r}.")
        for name, value, (ends, most) in self._declared("range"):
            allowed = [end for end, mark in zip((0, most), ends, strict=True) if mark in "[]"]
            if not (isinstance(value, Real) and (0 < float(value) < most or value in allowed)):
                raise DataError(f"{name} must lie in {ends[0]}0, {most:g}{ends[1]}, not {value!r}.")
        if not self.release_years <= self.years <= 100:
            raise DataError(f"years is the whole study, so it must be from release_years to 100, not {self.years}.")
        if not (self.double or self.single or self.high or self.seeded):
            raise DataError("The plan has no fish. Give double, single, high or seeded.")
        if self.estimate_natural and self.years < 2:
            raise DataError("Natural mortality can be estimated only from two or more years of returns.")
