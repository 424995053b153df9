"""The returns of a planned study: on average, or simulated fish by fish."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.planning.plan import KINDS, Plan

# Expected counts are multiplied up to about this many fish, so that rounding them to whole ones loses nothing.
_MANY = 1e8
_NODES_PER_YEAR = 24


class StudyReturns(NamedTuple):
    """The tables of returns that a planned study would analyse. Their counts are `scale` times those of the plan."""

    doubles: pd.DataFrame
    yearly: pd.DataFrame
    cages: pd.DataFrame
    scale: float


class Departure(NamedTuple):
    """A way in which shedding may differ from the plan's: a poor tagger, or a change of hazard."""

    share: float = 0.0
    ratio: float = 1.0
    change_at: float = np.inf
    late_ratio: float = 1.0

    def minus_log_retention(self, plan: Plan, time: Array, poor: Array) -> Array:
        clock = np.minimum(time, self.change_at) + self.late_ratio * np.maximum(time - self.change_at, 0)
        return (plan.rate * clock - np.log(plan.initial)) * np.where(poor, self.ratio, 1.0)


_AS_PLANNED = Departure()


def _tables(plan: Plan, fish: pd.DataFrame, cages: pd.DataFrame, scale: float) -> StudyReturns:
    """Tabulate reported fish, given by `kind`, `release`, `years` at liberty and `poor`, with `both` tags or `one`."""
    returned = (fish["both"] + fish["one"]).groupby([fish["kind"], fish["release"], fish["years"] // 1]).sum()
    yearly = []
    for kind, (tags, _) in KINDS.items():
        released = round(getattr(plan, kind) * scale)
        for release in range(plan.release_years if released else 0):
            for year in range(release, plan.years):
                count = round(returned.get((kind, release, year - release), 0))
                yearly.append((kind, tags, release, year, released, count))
    columns = ["kind", "tags_per_fish", "release", "year", "released", "returned"]
    doubles = fish[fish["kind"] == "double"].round({"both": 0, "one": 0})
    return StudyReturns(doubles, pd.DataFrame(yearly, columns=columns), cages, scale)


def expected_returns(plan: Plan, departure: Departure = _AS_PLANNED) -> StudyReturns:
    """Compute a plan's mean returns, by the midpoint rule over each year."""
    scale = float(round(_MANY / max(plan.double, plan.single, plan.high, plan.seeded)) or 1)
    midpoints = (np.arange(plan.years * _NODES_PER_YEAR) + 0.5) / _NODES_PER_YEAR
    grid = [list(KINDS), range(plan.release_years), midpoints, [False, True]]
    fish = pd.MultiIndex.from_product(grid, names=["kind", "release", "years", "poor"]).to_frame(index=False)
    time, poor, total = fish["years"].to_numpy(), fish["poor"].to_numpy(), plan.fishing + plan.natural
    tags, high = np.array([KINDS[kind] for kind in fish["kind"]]).T
    released = fish["kind"].map({kind: getattr(plan, kind) for kind in KINDS}).to_numpy(dtype=float) * scale
    caught = plan.fishing / total * np.exp(-total * time) * 2 * np.sinh(total / 2 / _NODES_PER_YEAR)
    released = released * np.where(poor, departure.share, 1 - departure.share)
    reported = released * caught * np.where(high, 1, plan.reporting)
    q = np.exp(-departure.minus_log_retention(plan, time, poor))
    fish = fish.assign(both=reported * q**2 * (tags == 2), one=reported * q * np.where(tags == 2, 2 * (1 - q), 1))
    returned = plan.seeded * scale * plan.reporting * (1 - (1 - plan.initial) ** 2)
    cages = pd.DataFrame({"seeded": [round(plan.seeded * scale)], "returned": [round(returned)]})
    return _tables(plan, fish[(reported > 0) & (fish["release"] + time < plan.years)], cages, scale)


def simulated_returns(plan: Plan, rng: np.random.Generator, departure: Departure = _AS_PLANNED) -> StudyReturns:
    """Simulate a plan's returns. Each fish has its own death, capture and finder, and each tag its own fate."""
    kind = np.repeat(list(KINDS), [getattr(plan, name) * plan.release_years for name in KINDS])
    size, release = len(kind), np.arange(len(kind)) % plan.release_years
    time, poor = rng.exponential(1 / plan.fishing, size), rng.random(size) < departure.share
    alive = (rng.exponential(size=size) > plan.natural * time) & (release + time < plan.years)
    kept = rng.exponential(size=(2, size)) > departure.minus_log_retention(plan, time, poor)
    tags = kept[0] + 1 * (kept[1] & (kind == "double"))
    seen = alive & (tags > 0) & ((kind == "high") | (rng.random(size) < plan.reporting))
    fish = pd.DataFrame(
        {"kind": kind, "release": release, "years": time, "poor": poor, "both": 1 * (tags == 2), "one": 1 * (tags == 1)}
    )

    seeded = np.diff(np.append(np.arange(0, plan.seeded, plan.per_cage), plan.seeded))
    chance = np.full(len(seeded), plan.reporting)
    if plan.cage_correlation and plan.reporting < 1:
        weight = 1 / plan.cage_correlation - 1
        chance = rng.beta(weight * plan.reporting, weight * (1 - plan.reporting), len(seeded))
    returned = rng.binomial(rng.binomial(seeded, 1 - (1 - plan.initial) ** 2), chance)
    return _tables(plan, fish[seen], pd.DataFrame({"seeded": seeded, "returned": returned}), 1.0)
