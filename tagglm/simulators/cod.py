"""A study like Cadigan and Brattey's (1999): single, double and high-reward tags on cod in two regions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import require_choice, require_range

# The paper gives no releases. These are made up, to give about its 944 returns and its standard errors:
# region, week, fish, and the shares with two tags and with a high reward.
_EXPERIMENTS = [
    ("3Psc", 18, 1500, 0.42, 0.10),
    ("3Psc", 22, 1300, 0.50, 0.08),
    ("3Psc", 44, 1200, 0.36, 0.12),
    ("3Psc", 69, 1300, 0.44, 0.10),
    ("3Psc", 74, 900, 0.40, 0.12),
    ("3KL", 27, 700, 0.42, 0.10),
    ("3KL", 72, 600, 0.40, 0.10),
]
_LAST_WEEK = 104
_LENGTHS = {50: 0.3, 60: 0.35, 70: 0.25, 80: 0.1}
# Each gear's share of the effort, and the length that it catches best.
_GEARS = {"gillnet": (0.55, 68), "linetrawl": (0.2, 65), "handline": (0.15, 55), "trap": (0.1, 50)}
_TYPES = ["single", "double", "high"]
_SINGLE = {"3Psc": 0.61801, "3KL": 0.63586}
_DOUBLE = {"3Psc": 0.67677, "3KL": 0.79699}


def cod_study(
    seed: Any = None,
    *,
    single: float | Mapping[str, float] = _SINGLE,
    double: float | Mapping[str, float] = _DOUBLE,
    high_reporting: float = 1.0,
    handling: float = 0.97613,
    rate: float = 0.00622,
    late_rate: float | None = 0.00108,
    change_at: float = 15.0,
    fishing: float = 0.233,
    natural: float = 0.2,
    size: float = 1.0,
    table: str = "counts",
) -> pd.DataFrame:
    """Simulate the returns of a study of tag loss and reporting. The defaults are the paper's Table 4.

    Each fish is released, and then each week may die or be caught by a gear that selects by length, in a fishery
    with seasons. Each of its tags is shed at a time of its own, or in a gillnet. Its finder then may report it.

    Parameters
    ----------
    seed
        The same seed gives the same table.
    single, double : float or dict by region
        The chance that a fish with one, or two, low-reward tags is reported, in "3Psc" and "3KL".
    high_reporting : float
        The chance that a high-reward tag is reported.
    handling : float
        The chance that a tag survives a gillnet.
    rate, late_rate, change_at : float
        The weekly rate of shedding up to `change_at` weeks, and after. With ``late_rate=None`` it never changes.
    fishing, natural : float
        Yearly mortality; the first is that of a fish which every gear catches best.
    size : float
        Multiplies the 7,500 fish released.
    table : {"counts", "returns"}
        A row for each experiment, length, week and gear that had returns, or a row for each return with its `kind`.

    Returns
    -------
    DataFrame
        The columns are those of the packaged table "cod_simulated".

    Examples
    --------
    >>> import tagglm as tg
    >>> returns = tg.simulators.cod_study(seed=1, table="returns")
    >>> sorted(set(returns["kind"])), 850 < len(returns) < 1050
    (['both', 'high', 'one', 'single'], True)
    """
    require_choice(table, ["counts", "returns"], "table")
    late_rate = rate if late_rate is None else late_rate
    require_range(0, np.inf, rate=rate, late_rate=late_rate, change_at=change_at, fishing=fishing, natural=natural)
    require_range(0.01, np.inf, size=size)
    require_range(0, 1, handling=handling, high_reporting=high_reporting)
    rng = np.random.default_rng(seed)
    fish = _catch(_release(size, rng), fishing, natural, rng)

    weeks = fish["weeks"].to_numpy()[:, None]
    at_first, later = rng.standard_exponential((2, len(fish), 2))
    # Each tag has a lifetime under each rate; the second runs only if the first outlasts the change.
    stayed = (at_first >= rate * np.minimum(weeks, change_at)) & (later >= late_rate * (weeks - change_at))
    stayed &= (fish["gear"] != "gillnet").to_numpy()[:, None] | (rng.random((len(fish), 2)) < handling)
    stayed[fish["type"] != "double", 1] = False
    tags = stayed.sum(axis=1)

    chance = np.where(tags == 2, _by_region(fish, "double", double), _by_region(fish, "single", single))
    reported = (tags > 0) & (rng.random(len(fish)) < np.where(fish["type"] == "high", high_reporting, chance))
    kinds = ["single", "one", "both", "high"]
    kind = np.select([fish["type"] == "double", fish["type"] == "high"], [tags, 3], 0)
    fish["kind"] = np.array(kinds, dtype=object)[kind]
    cells = ["experiment", "region", "release_week", "recapture_week", "weeks", "length", "gear"]
    released = [f"released_{name}" for name in _TYPES]
    returns = fish.loc[reported, [*cells, "kind", *released]].sort_values(cells, ignore_index=True)
    if table == "returns":
        return returns
    marked = returns.assign(**{kind: returns["kind"] == kind for kind in kinds})
    return marked.groupby([*cells, *released], as_index=False)[kinds].sum()[[*cells, *kinds, *released]]


def _by_region(fish: pd.DataFrame, name: str, given: float | Mapping[str, float]) -> Array:
    rates = dict(given) if isinstance(given, Mapping) else dict.fromkeys(_SINGLE, given)
    if rates.keys() != _SINGLE.keys():
        raise ValueError(f'{name} must be one rate, or a rate for each of "3Psc" and "3KL".')
    for rate in rates.values():
        require_range(0, 1, **{name: rate})
    return fish["region"].map(rates).to_numpy(dtype=float)


def _release(size: float, rng: np.random.Generator) -> pd.DataFrame:
    parts = []
    for number, (region, week, count, double, high) in enumerate(_EXPERIMENTS, start=1):
        count = round(count * size)
        length = rng.choice(list(_LENGTHS), count, p=list(_LENGTHS.values()))
        tag = rng.choice(_TYPES, count, p=[1 - double - high, double, high])
        columns = {"experiment": f"E{number}", "region": region, "release_week": week, "length": length, "type": tag}
        parts.append(pd.DataFrame(columns))
    fish = pd.concat(parts, ignore_index=True)
    classes = fish.groupby(["experiment", "length"]).ngroup().to_numpy()
    for name in _TYPES:
        fish[f"released_{name}"] = np.bincount(classes[fish["type"] == name], minlength=classes.max() + 1)[classes]
    return fish


def _catch(fish: pd.DataFrame, fishing: float, natural: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return the fish that are caught, with the week and the gear."""
    share, best = np.array(list(_GEARS.values())).T
    by_gear = share * np.exp(-(((fish["length"].to_numpy()[:, None] - best) / 25) ** 2))
    catchability = by_gear.sum(axis=1)
    release_week, caught_in = fish["release_week"].to_numpy(), np.zeros(len(fish), dtype=int)
    alive = np.ones(len(fish), dtype=bool)
    for week in range(release_week.min() + 1, _LAST_WEEK + 1):
        effort = 1 + 0.8 * np.cos(2 * np.pi * (week - 32) / 52)
        at_large = np.flatnonzero(alive & (release_week < week))
        alive[at_large[rng.standard_exponential(len(at_large)) < natural / 52]] = False
        at_large = at_large[alive[at_large]]
        caught = at_large[rng.standard_exponential(len(at_large)) < fishing / 52 * effort * catchability[at_large]]
        alive[caught], caught_in[caught] = False, week
    gear = (rng.random(len(fish))[:, None] * catchability[:, None] > by_gear.cumsum(axis=1)[:, :-1]).sum(axis=1)
    fish = fish.assign(
        recapture_week=caught_in, weeks=caught_in - release_week, gear=np.array(list(_GEARS), dtype=object)[gear]
    )
    return fish[caught_in > 0].reset_index(drop=True)
