"""Time each model on 100,000 simulated rows, against BayliffMobrandModel on as many.

Run ``python benchmarks/model_speed.py``. It exits non-zero if a model takes over 5 times as long, or an estimated
change over 8 times.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # Before NumPy loads.

import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import tagglm as tg

ROWS = 100_000
TARGET, SEARCH_TARGET = 5, 8
REPEATS = 7
SEARCH = 'TwoStageModel, change_at="estimate"'


def reward_table(rng: np.random.Generator) -> pd.DataFrame:
    """Simulated releases at four rewards, in so many groups as to fill the rows."""
    group, reward = np.divmod(np.arange(ROWS), 4)
    released = rng.integers(20, 400, ROWS)
    chance = rng.uniform(0.05, 0.3, ROWS // 4)[group] * np.array([0.35, 0.6, 0.9, 1])[reward]
    columns = {"group": group, "reward": np.array([0, 20, 50, 100])[reward], "released": released}
    return pd.DataFrame(columns | {"returned": rng.binomial(released, chance)})


def cases() -> dict[str, Callable[[], tg.TagModel]]:
    """Times are made continuous, so that no two rows can be merged. The first case is the yardstick."""
    rng = np.random.default_rng(1)
    farm = tg.simulators.farm_study(1, size=12).head(ROWS)
    farm["years"] = farm["ocean_years"] + farm["farm_years"]
    cod = tg.simulators.cod_study(1, size=112, table="returns").sample(ROWS, random_state=1)
    cod["weeks"] += rng.uniform(-0.01, 0.01, ROWS)
    doubles = tg.simulators.cod_study(2, size=245, table="returns", single=1, double=1, handling=1)
    doubles = doubles[doubles["kind"].isin(["one", "both"])].sample(ROWS, random_state=1)
    doubles = doubles.assign(tags=1 + (doubles["kind"] == "both"), weeks=doubles["weeks"] + rng.uniform(0, 0.01, ROWS))
    rewards = reward_table(rng)
    one_clock = {"tags": "tags", "time": "years"}
    two_clocks = {"tags": "tags", "time": {"ocean": "ocean_years", "farm": "farm_years"}}
    returns = {"kind": "kind", "time": "weeks", "handled": "gear == 'gillnet'"}
    returns["released"] = {name: f"released_{name}" for name in ("single", "double", "high")}
    regions = "single ~ region; double ~ region"
    counts = {"released": "released", "returned": "returned", "by": "group", "certain": "reward == 100"}
    return {
        "BayliffMobrandModel": lambda: tg.BayliffMobrandModel("", farm, **one_clock),
        "TwoStageModel, exponential stages": lambda: tg.TwoStageModel("", farm, **two_clocks),
        "TwoStageModel, Weibull stages": lambda: tg.TwoStageModel("", farm, curve="weibull", **two_clocks),
        "TwoStageModel, change_at=15": lambda: tg.TwoStageModel("", doubles, tags="tags", time="weeks", change_at=15),
        "CadiganBratteyModel": lambda: tg.CadiganBratteyModel(regions, cod, **returns),
        "CadiganBratteyModel, change_at=15": lambda: tg.CadiganBratteyModel(regions, cod, change_at=15, **returns),
        "RewardModel": lambda: tg.RewardModel("reporting ~ C(reward)", rewards, **counts),
        "Piecewise, 4 steps": lambda: tg.DoubleTagModel("", farm, curve=tg.curves.Piecewise([0.5, 1, 2]), **one_clock),
        "Spline, 4 df": lambda: tg.DoubleTagModel("", farm, curve=tg.curves.Spline(4), **one_clock),
        SEARCH: lambda: tg.TwoStageModel("", doubles, tags="tags", time="weeks", change_at="estimate"),
    }


def seconds(build: Callable[[], tg.TagModel]) -> float:
    """From a data frame to standard errors."""
    start = time.perf_counter()
    fit = build().fit()
    assert fit.converged and len(fit.model.frame) == ROWS and len(fit.bse)
    return time.perf_counter() - start


if __name__ == "__main__":
    builders = cases()
    # The models take turns, so that a slow spell of the machine falls on all alike. The first round warms up.
    rounds = pd.DataFrame([{name: seconds(build) for name, build in builders.items()} for _ in range(REPEATS + 1)])
    table = rounds.iloc[1:].median().to_frame("seconds")
    table["ratio"] = table["seconds"] / table["seconds"].iloc[0]
    print(table.round(3).to_string())
    limits = np.where(table.index == SEARCH, SEARCH_TARGET, TARGET)
    slow = table.index[table["ratio"] > limits]
    sys.exit(f"Slower than the target: {'; '.join(slow)}." if len(slow) else 0)
