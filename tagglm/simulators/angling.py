"""A programme like an inshore agency's: summer tagging, two seasonal fisheries, catch and release, and no ages."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import require_range

_FIRST_YEAR, _RELEASE_YEARS, _TRIPS = 2016, 4, 15
_DAYS = pd.date_range(f"{_FIRST_YEAR}-01-01", f"{_FIRST_YEAR + 5}-12-31")
_YEAR = 365.25
# Each fishery's captures of a fish in each year, the day on which its season peaks, and that season's spread in days.
_FISHERIES = {
    "anglers": ([0.26, 0.30, 0.36, 0.32, 0.24, 0.22], 200, 55),
    "nets": ([0.12, 0.10, 0.14, 0.08, 0.06, 0.06], 290, 45),
}
# Each tagger's immediate retention and yearly rate of shedding.
_TAGGERS = {"T1": (0.97, 0.06), "T2": (0.94, 0.12), "T3": (0.88, 0.2)}
_MEAN_LENGTH, _SD_LENGTH = 55.0, 8.0


class AnglerStudy(NamedTuple):
    """A simulated programme's `releases` and `recaptures`, and the `truth` for each year and fishery.

    The truth has the rates of `capture` and of `fishing` mortality for mixed fish. Where fish differ, they are the
    means over the tagged fish that were alive at the start of the year or were released in it.
    """

    releases: pd.DataFrame
    recaptures: pd.DataFrame
    truth: pd.DataFrame


def anglers(
    seed: Any = None,
    *,
    released: int = 6000,
    natural: float = 0.2,
    reporting: tuple[float, float] = (0.55, 0.3),
    let_go: float = 0.6,
    release_mortality: float = 0.1,
    clipped: float = 0.5,
    survives_tagging: float = 1.0,
    unmixed: float = 2.0,
    shape: float = 1.0,
    length_effect: float = 0.0,
    trip_sd: float = 0.0,
    undated: float = 0.03,
) -> AnglerStudy:
    """Simulate fish that are tagged on 15 trips in each of four summers from 2016, and fished until the end of 2021.

    Anglers fish in summer and let many fish go. Nets fish in autumn and keep all. Four fish in ten have two tags, and
    two in ten have one tag with a reward of 100, which is always reported. Each fish is followed through every capture,
    so a fish whose tags are left on may be reported several times.

    Parameters
    ----------
    seed
        The same seed gives the same sheets.
    released : int
    natural : float
        Natural mortality per year.
    reporting : pair of float
        The reporting rates of anglers and of nets, for tags with no reward.
    let_go, release_mortality, clipped : float
        The share of their catch that anglers let go, and the shares of those fish that die and that lose their tags.
    survives_tagging : float
    unmixed : float
        How many times as often a fish is caught in its first 90 days.
    shape : float
        The Weibull shape of the tags' lifetimes. With 1 they are shed at a steady rate.
    length_effect : float
        The change in the log of the rate of capture for each centimetre of length at release.
    trip_sd : float
        The standard deviation of the log of the rate of capture between the fish of different trips.
    undated : float
        The share of reports that have no date.

    Examples
    --------
    >>> import tagglm as tg
    >>> study = tg.simulators.anglers(seed=1, released=500)
    >>> len(study.releases), list(study.recaptures)
    (500, ['tag1', 'tag2', 'date', 'fishery', 'fate', 'tag_removed'])
    """
    require_range(1, np.inf, released=released)
    require_range(0, 10, natural=natural, unmixed=unmixed, trip_sd=trip_sd)
    require_range(0.05, 10, shape=shape)
    require_range(-0.1, 0.1, length_effect=length_effect)
    require_range(0, 1, let_go=let_go, release_mortality=release_mortality, clipped=clipped, undated=undated)
    require_range(0, 1, survives_tagging=survives_tagging, anglers_reporting=reporting[0], nets_reporting=reporting[1])
    rng, size = np.random.default_rng(seed), released
    summer = np.flatnonzero(_DAYS.month.isin([6, 7, 8]) & (_DAYS.year < _FIRST_YEAR + _RELEASE_YEARS))
    trip_days = np.sort(np.concatenate([rng.choice(days, _TRIPS, False) for days in np.split(summer, _RELEASE_YEARS)]))
    trip, kind = np.sort(rng.integers(len(trip_days), size=size)), rng.choice(3, size, p=[0.4, 0.4, 0.2])
    tagger, length = rng.integers(len(_TAGGERS), size=size), rng.normal(_MEAN_LENGTH, _SD_LENGTH, size).round()
    catchability = np.exp(length_effect * (length - _MEAN_LENGTH) + trip_sd * rng.standard_normal(len(trip_days))[trip])
    start = trip_days[trip] + rng.random(size)
    initial, rate = np.array(list(_TAGGERS.values()))[tagger].T
    falls_off = start + (rng.random((2, size)) < initial) * _YEAR * (rng.exponential(size=(2, size)) / rate) ** (
        1 / shape
    )
    falls_off[1, kind != 1] = 0.0
    lifetime = rng.exponential(_YEAR / max(natural, 1e-12), size)
    dies = start + (rng.random(size) < survives_tagging) * lifetime

    hazards, reports = _daily_hazards(), []
    # Encounters are offered at the highest rate that a fish ever meets, and each is accepted at its own day's rate.
    ceiling = hazards.sum(axis=0).max() * max(unmixed, 1.0)
    fish, time = np.arange(size), start
    while len(fish):
        time = time + rng.exponential(1 / (ceiling * catchability[fish]))
        going = time < np.minimum(dies[fish], len(_DAYS))
        fish, time = fish[going], time[going]
        rates = hazards[:, time.astype(int)] * np.where(time < start[fish] + 90, unmixed, 1.0)
        fishery = (rng.random(len(fish)) * ceiling > rates.cumsum(axis=0)).sum(axis=0)
        caught = fishery < len(_FISHERIES)
        who, when, fishery = fish[caught], time[caught], fishery[caught]
        freed, told, cut, killed = rng.random((4, len(who)))
        freed, has_tag = (fishery == 0) & (freed < let_go), falls_off[:, who] > when
        told = has_tag.any(axis=0) & ((kind[who] == 2) | (told < np.array(reporting)[fishery]))
        cut = ~freed | (cut < clipped)
        columns = {"who": who, "when": when, "fishery": fishery, "freed": freed, "cut": cut}
        reports.append(pd.DataFrame(columns | {"a": has_tag[0], "b": has_tag[1]})[told])
        falls_off[:, who[cut]] = 0.0
        dead = ~freed | (killed < release_mortality)
        dies[who[dead]] = when[dead]

    numbers = np.array([f"S{k:07}" for k in range(1, 2 * size + 1)], dtype=object).reshape(-1, 2).T
    releases = pd.DataFrame(
        {"tag1": numbers[0], "tag2": np.where(kind == 1, numbers[1], None), "date": _DAYS[trip_days[trip]]}
    )
    releases = releases.assign(
        tagger=np.array(list(_TAGGERS))[tagger], length=length.astype(int), reward=100 * (kind == 2)
    )
    recaptures = _sheet(pd.concat(reports).sort_values("when", ignore_index=True), numbers, undated, rng)
    deadly = [1 - let_go * (1 - release_mortality), 1.0]
    return AnglerStudy(releases, recaptures, _truth(start, np.where(dies > start, dies, -1.0), catchability, deadly))


def _daily_hazards() -> Array:
    """Each fishery's hazard of capture on each day."""
    year, hazards = _DAYS.year.to_numpy() - _FIRST_YEAR, []
    for rates, peak, spread in _FISHERIES.values():
        from_peak = (_DAYS.day_of_year.to_numpy() - peak + _YEAR / 2) % _YEAR - _YEAR / 2
        season = 0.02 + np.exp(-((from_peak / spread) ** 2) / 2)
        hazards.append(np.array(rates)[year] * season / np.bincount(year, season)[year])
    return np.array(hazards)


def _sheet(reports: pd.DataFrame, numbers: Array, undated: float, rng: np.random.Generator) -> pd.DataFrame:
    first, second = numbers[:, reports["who"]]
    return pd.DataFrame(
        {
            "tag1": np.where(reports["a"], first, second),
            "tag2": np.where(reports["a"] & reports["b"], second, None),
            "date": _DAYS[reports["when"].astype(int)].where(rng.random(len(reports)) >= undated),
            "fishery": np.array(list(_FISHERIES))[reports["fishery"]],
            "fate": np.where(reports["freed"], "released", "kept"),
            "tag_removed": np.where(reports["cut"], "yes", "no"),
        }
    )


def _truth(start: Array, dies: Array, catchability: Array, deadly: list[float]) -> pd.DataFrame:
    rows = []
    for k, new_year in enumerate(np.flatnonzero(_DAYS.day_of_year == 1)):
        present = (dies > new_year) & (start < new_year + 365)
        mean = catchability[present].mean() if present.any() else 1.0
        for (name, (rates, _, _)), share in zip(_FISHERIES.items(), deadly, strict=True):
            rows.append((_FIRST_YEAR + k, name, rates[k] * mean, rates[k] * mean * share))
    return pd.DataFrame(rows, columns=["year", "fishery", "capture", "fishing"])
