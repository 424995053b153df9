"""The models of the simulated studies and of reward tags, with their usual columns."""

import numpy as np
import pandas as pd

import tagglm as tg

TYPES = ["single", "one", "both", "high"]
RELEASED = {name: f"released_{name}" for name in ("single", "double", "high")}
COD = {"counts": {name: name for name in TYPES}, "released": RELEASED, "time": "weeks", "handled": "gear == 'gillnet'"}
CLOCKS = {"ocean": "ocean_years", "farm": "farm_years"}
REWARDS = {"released": "released", "returned": "returned", "by": "year", "certain": "reward == 100"}


def cod_model(formula="", data=None, **arguments):
    data = tg.datasets.load("cod_simulated") if data is None else data
    return tg.CadiganBratteyModel.from_formula(formula, data, **COD | arguments)


def farm_model(formula="", data=None, **arguments):
    data = farm_fish() if data is None else data
    return tg.TwoStageModel.from_formula(formula, data, **{"tags": "tags", "time": CLOCKS} | arguments)


def reward_model(formula="reporting ~ C(reward)", data=None, **arguments):
    return tg.RewardModel.from_formula(formula, reward_table() if data is None else data, **REWARDS | arguments)


def farm_fish(n=2500):
    fish = tg.datasets.load("farm_simulated").head(n)
    tagger = np.random.default_rng(0).choice(["x", "y"], len(fish))
    return fish.assign(years=fish["ocean_years"] + fish["farm_years"], tagger=tagger)


def reward_table(seed=0, reporting=(0.3, 0.55, 0.8, 1.0), years=8, size=1):
    """Simulated releases at four rewards. Each year has its own chance of capture."""
    rng = np.random.default_rng(seed)
    year, level = np.divmod(np.arange(4 * years), 4)
    released = (np.array([1500, 200, 200, 150])[level] * rng.uniform(0.7, 1.3, len(year)) * size).round().astype(int)
    returned = rng.binomial(released, rng.uniform(0.05, 0.2, years)[year] * np.array(reporting)[level])
    columns = {"year": 2000 + year, "reward": np.array([0, 20, 50, 100])[level]}
    return pd.DataFrame(columns | {"released": released, "returned": returned})


def seeding_tables():
    """The paper's double-tagged returns and its cages, both with the groups of its Table A3."""
    cages = tg.datasets.load("seeding_cages")
    groups = cages[["tagger", "season", "shedding_group"]].drop_duplicates()
    return tg.datasets.load("seeding_returns").merge(groups), cages


def seeding_fit(formula="initial ~ shedding_group", **arguments):
    counts = {"both": "both", "a": "a_only", "b": "b_only"}
    return tg.DoubleTagModel.from_formula(formula, seeding_tables()[0], counts=counts, **arguments).fit()


def tagger_fish(seed=1, **design):
    caught = tg.simulators.tagger_study(seed, **{"taggers": 8, "caught": 900} | design)
    return caught[caught["tags"] > 0].reset_index(drop=True)


def recoveries(seed=0, released=1500, first=1.0, young=1.0):
    """Five years' releases at two ages, fish by fish, with F 0.3, M 0.2 and half of the tags reported.

    F is multiplied by `first` in the year of release, and by `young` for fish released at age 1.
    """
    rng, rows = np.random.default_rng(seed), []
    for age, release in ((age, release) for age in (1, 2) for release in range(2001, 2006)):
        hazard = rng.exponential(size=released) / (0.3 * (young if age == 1 else 1))
        caught = np.where(hazard < first, hazard / first, 1 + hazard - first)
        back = caught[(caught < rng.exponential(1 / 0.2, released)) & (rng.random(released) < 0.5)]
        rows += [(age, release, year, released, np.sum(back // 1 == year - release)) for year in range(release, 2006)]
    return pd.DataFrame(rows, columns=["release_age", "release", "year", "released", "returned"])
