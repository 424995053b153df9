"""The release sheet and recapture sheet of a programme, with the faults that real ones have."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.errors import require_range

_FIRST_YEAR, _YEARS, _NATURAL = 2003, 5, 0.25
_MEAN_LENGTHS = {2: 80.0, 3: 100.0}
# Each fishery's first day of the year, its days, and its share of F.
_FISHERIES = {"surface": (30, 30, 0.8), "longline": (165, 30, 0.2)}
# Each tagger's immediate retention and yearly rate of shedding.
_TAGGERS = {"T1": (0.98, 0.08), "T2": (0.93, 0.12), "T3": (0.95, 0.1), "T4": (0.85, 0.25)}
_KINDS = {"double": 0.6, "single": 0.3, "high": 0.1}


class Sheets(NamedTuple):
    """A simulated programme's two sheets, the `truth` for each fish returned, and the `faults` planted, by row."""

    releases: pd.DataFrame
    recaptures: pd.DataFrame
    truth: pd.DataFrame
    faults: pd.DataFrame


def sheets(
    seed: Any = None,
    *,
    released: int = 6000,
    fishing: float = 0.3,
    reporting: float = 0.6,
    farmed: float = 0.0,
    faults: int = 3,
) -> Sheets:
    """Simulate fish that are tagged at ages 2 and 3 in three Januaries, and fished for five years, with M 0.25.

    Six in ten get two tags, three get one, and one gets one tag with a reward of 100, which is always reported.

    Parameters
    ----------
    seed
        The same seed gives the same sheets.
    released : int
    fishing, reporting : float
        F per year, and the reporting rate of the other tags.
    farmed : float
        The share of the surface catch that goes to a farm, where tags are shed three times as fast.
    faults : int
        How many to plant of each: a fish's tags on separate rows, a repeat recapture, an unknown tag, a reused number,
        the tags of two fish on one row, and a recapture before its release.

    Examples
    --------
    >>> import tagglm as tg
    >>> simulated = tg.simulators.sheets(seed=1, released=500, faults=0)
    >>> len(simulated.releases), len(simulated.recaptures) == len(simulated.truth)
    (500, True)
    """
    require_range(1, np.inf, released=released)
    require_range(0, np.inf, fishing=fishing, faults=faults)
    require_range(0, 1, reporting=reporting, farmed=farmed)
    rng, size = np.random.default_rng(seed), released
    first_year, age = np.sort(rng.integers(3, size=size)), rng.choice(list(_MEAN_LENGTHS), size)
    kind, tagger = rng.choice(list(_KINDS), size, p=list(_KINDS.values())), rng.integers(len(_TAGGERS), size=size)
    new_years = np.array([f"{_FIRST_YEAR + k}-01-01" for k in range(_YEARS)], dtype="datetime64[D]")
    start = new_years[first_year] + rng.integers(20, size=size)

    never = np.datetime64("2100-01-01")
    caught, fishery = np.full(size, never), np.full(size, "", dtype=object)
    for year, new_year in enumerate(new_years):
        for name, (first_day, days, share) in _FISHERIES.items():
            now = (caught == never) & (first_year <= year) & (rng.exponential(size=size) < share * fishing)
            caught[now], fishery[now] = new_year + first_day + rng.integers(days, size=now.sum()), name
    at_sea = (caught - start).astype(int)
    on_farm = np.where((fishery == "surface") & (rng.random(size) < farmed), rng.integers(90, 200, size), 0)
    initial, rate = np.array(list(_TAGGERS.values()))[tagger].T
    kept = (rng.random((2, size)) < initial) & (
        rng.exponential(size=(2, size)) > rate * (at_sea + 3 * on_farm) / 365.25
    )
    kept[1] &= kind == "double"
    alive = (caught != never) & (rng.exponential(size=size) > _NATURAL * at_sea / 365.25)
    returned = alive & kept.any(axis=0) & ((kind == "high") | (rng.random(size) < reporting))

    numbers = np.array([f"{k:07}" for k in range(1, 2 * size + 1)], dtype=object).reshape(-1, 2).T
    lengths = np.where(age == 2, *_MEAN_LENGTHS.values()) + rng.normal(0, 3, size).clip(-9, 9)
    releases = pd.DataFrame({"tag1": numbers[0], "tag2": np.where(kind == "double", numbers[1], None), "date": start})
    releases = releases.assign(
        tagger=np.array(list(_TAGGERS))[tagger], length=lengths.round().astype(int), reward=100 * (kind == "high")
    )
    # A finder writes whichever tag is left in the first column.
    tags_read = {"tag1": np.where(kept[0], *numbers), "tag2": np.where(kept.all(axis=0), numbers[1], None)}
    recaptures = pd.DataFrame(tags_read | {"date": caught, "fishery": fishery})
    if farmed:
        recaptures["harvest_date"] = np.where(on_farm > 0, caught + on_farm, np.datetime64("NaT", "D"))
    truth = pd.DataFrame({"tags": kept.sum(axis=0), "tag_a": kept[0], "tag_b": kept[1], "ocean_days": at_sea})
    truth = truth.assign(farm_days=on_farm, release_age=age)[returned].rename_axis("release_row")
    return _with_faults(releases, recaptures[returned], truth, faults, rng)


def _with_faults(
    releases: pd.DataFrame, recaptures: pd.DataFrame, truth: pd.DataFrame, each: int, rng: np.random.Generator
) -> Sheets:
    """Plant faults that leave the `truth` as it is. `recaptures` is indexed by the row of its release."""
    if not each:
        return Sheets(releases, recaptures.reset_index(drop=True), truth, pd.DataFrame(columns=["row", "fault"]))
    paired, years = recaptures["tag2"].notna(), releases["date"].dt.year
    later = years[recaptures.index] > _FIRST_YEAR
    unseen = releases.index.difference(recaptures.index)
    early, both = unseen[years[unseen] == _FIRST_YEAR], recaptures.index[paired]
    lone = recaptures.index[~paired & later & truth["tag_a"]]
    if len(both) < 2 * each or len(lone) < each or len(early) < 4 * each:
        raise ValueError(f"There are too few fish for {each} faults of each kind. Release more.")
    (split, repeated), renumbered = rng.choice(both, (2, each), replace=False), rng.choice(lone, each, replace=False)
    old, one, other, premature = rng.choice(early, (4, each), replace=False)
    releases, recaptures = releases.copy(), recaptures.assign(fault="")

    def copies(rows: Any, fault: str, **changes: Any) -> pd.DataFrame:
        return recaptures.loc[rows].assign(fault=fault, **changes)

    def numbers(rows: Any) -> Any:
        return releases.loc[rows, "tag1"].to_numpy()

    extra = [
        copies(split, "separate rows", tag1=recaptures.loc[split, "tag2"], tag2=None),
        copies(repeated, "repeat", date=recaptures.loc[repeated, "date"] + pd.Timedelta(days=45), tag2=None),
        copies(split, "unknown tag", tag1=[f"X{k:06}" for k in range(each)], tag2=None),
        copies(split, "two fish", tag1=numbers(one), tag2=numbers(other)),
        copies(split, "before release", tag1=numbers(premature), tag2=None, date=pd.Timestamp(_FIRST_YEAR - 1, 6, 1)),
    ]
    extra[1] = extra[1].drop(columns="harvest_date", errors="ignore")
    recaptures.loc[split, "tag2"] = None
    # The number of an earlier fish, which never came back, was used again for the first tag of a later one.
    releases.loc[old, "tag1"] = numbers(renumbered)
    recaptures.loc[renumbered, "fault"] = "reused number"
    sheet = pd.concat([recaptures, *extra]).sort_values("date", kind="stable").reset_index(drop=True)
    planted = sheet.pop("fault")
    return Sheets(releases, sheet, truth, planted[planted != ""].rename_axis("row").reset_index())
