"""Simulated fish and independent likelihoods. Nothing here calls tagglm's own mathematics."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import tagglm as tg

FIELD_DATA = Path(__file__).parents[2] / "shared" / "field-data"
COUNTS = {"both": "both", "one": "one"}
COUNTS_APART = {"both": "both", "a": "a_only", "b": "b_only"}


def field_file(name):
    path = FIELD_DATA / f"{name}.csv"
    if not path.exists():
        pytest.skip("the field data are not beside this checkout")
    return path


def simulated_fish(n=1200, seed=1, initial=(0.9, 0.8, 0.85), rate=(0.1, 0.3, 0.2), keep_bare=False):
    """Each of two tags is lost at once or at an exponential time. Fish with none left are not returned."""
    rng = np.random.default_rng(seed)
    tagger = rng.integers(len(initial), size=n)
    years, length = rng.gamma(1.5, 1.2, n), rng.normal(80, 10, n)
    hazard = np.array(rate)[tagger] * np.exp(0.02 * (length - 80))
    left, right = (
        ((rng.random(n) < np.array(initial)[tagger]) & (rng.exponential(size=n) > hazard * years)).astype(int)
        for _ in range(2)
    )
    frame = pd.DataFrame({"left": left, "right": right, "tags": left + right, "years": years, "length": length})
    frame["tagger"] = np.array(list("ABCDEFGH"), dtype=object)[tagger]
    frame["gear"] = rng.choice(["hook", "net"], n)
    frame["cage"] = rng.integers(30, size=n)
    return frame if keep_bare else frame[frame["tags"] > 0].reset_index(drop=True)


def model(formula, data, **arguments):
    """A DoubleTagModel with the usual columns of `simulated_fish`."""
    defaults = {"time": "years"} | ({} if "counts" in arguments else {"tags": "tags"})
    return tg.DoubleTagModel.from_formula(formula, data, **defaults | arguments)


def fit(formula, data, **arguments):
    return model(formula, data, **arguments).fit()


def plain_llf(q, tags):
    with np.errstate(all="ignore"):
        return np.log(np.where(tags == 2, q, 2 * (1 - q)) / (2 - q)).sum()


def best_llf(retention, tags, start, bounds):
    """The maximum over bounded natural parameters, by scipy."""

    def loss(parameters):
        return -plain_llf(np.clip(retention(*parameters), 1e-12, 1 - 1e-15), np.asarray(tags))

    options = {"xatol": 1e-9, "fatol": 1e-11, "maxiter": 5000}
    first = optimize.minimize(loss, start, bounds=bounds, method="L-BFGS-B")
    return -optimize.minimize(loss, first.x, bounds=bounds, method="Nelder-Mead", options=options).fun


def best_bayliff_mobrand(fish, initial=(0.01, 1), rate=(0, 20)):
    time = fish["years"].to_numpy()
    start = [np.clip(0.9, *initial), np.clip(0.1, *rate)]
    return best_llf(lambda i, r: i * np.exp(-r * time), fish["tags"], start, [initial, rate])


def no_immediate_loss():
    """Counts whose likelihood is highest at initial = 1."""
    return pd.DataFrame({"years": [0.1, 1, 2, 4], "both": [60, 45, 30, 12], "one": [0, 8, 14, 18]})


def no_shedding():
    """Counts whose likelihood is highest at rate = 0."""
    return pd.DataFrame({"years": [0.1, 1, 2, 4], "both": [40, 45, 30, 28], "one": [12, 8, 6, 3]})


def one_row_a_fish(counts):
    rows = [counts.loc[counts.index.repeat(counts[name])].assign(tags=n) for name, n in (("both", 2), ("one", 1))]
    return pd.concat(rows, ignore_index=True).drop(columns=["both", "one"])
