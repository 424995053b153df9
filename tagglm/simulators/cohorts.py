"""A programme that tags several cohorts at several ages, and gets its returns from two fisheries."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import require_range

_FIRST_COHORT, _RELEASE_AGES = 2000, (1, 2, 3)
_NATURAL = np.array([np.nan, 0.34, 0.30, 0.27, 0.24, 0.22])
_SELECTIVITY = np.array([np.nan, 0.05, 0.3, 1.0, 1.0, 0.7])
# Each fishery's time of year, and its share of F.
_FISHERIES = {"surface": (0.0, 0.85), "longline": (0.5, 0.15)}
# Each tagger's immediate retention and yearly rate of shedding.
_TAGGERS = {"A": (0.98, 0.11), "B": (0.84, 0.12), "C": (0.85, 0.25)}
_KEYS = ["cohort", "release_age", "tagger", "school"]


class Programme(NamedTuple):
    """A simulated programme's data, named as the arguments of `attrition`, with the true F as `truth`.

    `fish` has a row for each return, with the `tags` that it still had after its `years` at liberty.
    """

    releases: pd.DataFrame
    returns: pd.DataFrame
    fish: pd.DataFrame
    reporting: pd.DataFrame
    natural_mortality: dict[int, float]
    fisheries: dict[str, float]
    truth: pd.DataFrame


def programme(
    seed: Any = None,
    *,
    cohorts: int = 4,
    released: int = 2000,
    fishing: float = 0.4,
    seeded: int = 150,
    natural_mortality_cv: float = 0.0,
    schools: int = 20,
    school_cv: float = 0.0,
) -> Programme:
    """Simulate double-tagged fish, released at ages 1 to 3 and followed to age 5.

    Each fish has its own time of natural death, its own chance of capture at each fishery, a time at which each of
    its tags falls off, and a finder who may not report it.

    Parameters
    ----------
    seed
        The same seed gives the same tables.
    cohorts : int
    released : int
        The fish of each cohort and release age.
    fishing : float
        F at ages 3 and 4 in a middling year. It is less at other ages, and up to half as much again in other years.
    seeded : int
        The tags planted to estimate each reporting rate: one for each year at the surface, and one for longlines.
    natural_mortality_cv : float
        How far the M that the programme assumes is from the truth.
    schools, school_cv
        The schools in each release, and how much they differ in their F.

    Examples
    --------
    >>> import tagglm as tg
    >>> int(tg.simulators.programme(seed=1, cohorts=2, released=500).releases["released"].sum())
    3000
    """
    require_range(1, np.inf, cohorts=cohorts, released=released, seeded=seeded, schools=schools)
    require_range(0, np.inf, fishing=fishing, natural_mortality_cv=natural_mortality_cv, school_cv=school_cv)
    rng = np.random.default_rng(seed)
    years = np.arange(cohorts + len(_NATURAL) - 2) + _FIRST_COHORT + 1
    effort = dict(zip(years, fishing * (1 + 0.5 * np.sin(years)), strict=True))
    reported = {(year, "surface"): 0.5 + 0.15 * np.cos(year) for year in years} | {(None, "longline"): 0.6}

    parts: list[pd.DataFrame] = []
    truth = []
    for cohort in range(_FIRST_COHORT, _FIRST_COHORT + cohorts):
        for release_age in _RELEASE_AGES:
            ages = np.arange(release_age, len(_NATURAL))
            rates = _SELECTIVITY[ages] * [effort[cohort + age] for age in ages]
            tagged = _release(rng, released, cohort + ages, _NATURAL[ages], rates, reported, schools, school_cv)
            tagged["school"] += len(parts) * schools
            parts.append(tagged.assign(cohort=cohort, release_age=release_age))
            # The schools that are fished hardest go first, so the F of the survivors falls.
            total = np.log1p(school_cv**2 * rates.cumsum()) / school_cv**2 if school_cv else rates.cumsum()
            labels = {"cohort": cohort, "release_age": release_age, "age": ages, "year": cohort + ages}
            truth.append(pd.DataFrame(labels | {"fishing": np.diff(total, prepend=0.0)}))
    all_fish = pd.concat(parts, ignore_index=True)
    fish = all_fish[all_fish["returned"]].reset_index(drop=True)

    estimate = np.maximum(rng.binomial(seeded, list(reported.values())), 1) / seeded
    reporting = pd.DataFrame(list(reported), columns=["year", "fishery"]).astype({"year": "Int64"})
    error = rng.lognormal(0, np.sqrt(np.log1p(natural_mortality_cv**2)))
    return Programme(
        all_fish.groupby(_KEYS).size().reset_index(name="released"),
        fish.groupby([*_KEYS, "year", "fishery"]).size().reset_index(name="returned"),
        fish[["tagger", "years", "tags"]],
        reporting.assign(estimate=estimate, se=np.sqrt(estimate * (1 - estimate) / seeded)),
        {age: float(_NATURAL[age] * error) for age in range(1, len(_NATURAL))},
        {name: time for name, (time, _) in _FISHERIES.items()},
        pd.concat(truth, ignore_index=True),
    )


def _release(
    rng: np.random.Generator,
    size: int,
    years: Array,
    natural: Array,
    fishing: Array,
    reported: dict[tuple[Any, str], float],
    schools: int,
    school_cv: float,
) -> pd.DataFrame:
    school = rng.integers(schools, size=size)
    tagger = rng.integers(len(_TAGGERS), size=schools)[school]
    exposure = rng.gamma(school_cv**-2, school_cv**2, schools)[school] if school_cv else np.ones(size)
    initial, rate = np.array(list(_TAGGERS.values()))[tagger].T
    falls_off = np.where(rng.random((2, size)) < initial, rng.exponential(1 / rate, (2, size)), -1.0)
    dies = np.interp(rng.exponential(size=size), np.append(0, natural.cumsum()), np.arange(len(years) + 1.0))

    caught_at, year_caught = np.full(size, np.inf), np.zeros(size, dtype=int)
    fishery, is_reported = np.full(size, "", dtype=object), np.zeros(size, dtype=bool)
    for step, year in enumerate(years):
        for name, (time, share) in _FISHERIES.items():
            at_large = np.isinf(caught_at) & (dies > step + time)
            now = at_large & (rng.exponential(size=size) < exposure * share * fishing[step])
            caught_at[now], year_caught[now], fishery[now] = step + time, year, name
            is_reported[now] = rng.random(now.sum()) < (reported.get((year, name)) or reported[None, name])
    tags = np.sum(falls_off > caught_at, axis=0)
    columns = {"tagger": np.array(list(_TAGGERS), dtype=object)[tagger], "school": school, "year": year_caught}
    columns |= {"fishery": fishery, "years": caught_at, "tags": tags, "returned": is_reported & (tags > 0)}
    return pd.DataFrame(columns)
