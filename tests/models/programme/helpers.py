"""Small simulated programmes, and a likelihood worked out day by day that shares no code with the model."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import expm

import tagglm as tg

END = "2021-12-31"
GIVEN = "reporting ~ fishery; release_mortality = 0.1; clipped = 0.5; natural = 0.2"
NO_SHEDDING = "initial = 1; rate = 0"


@cache
def study(seed=1, **design):
    """A simulated programme's linked sheets, and its true F by year."""
    simulated = tg.simulators.anglers(seed, **design)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some rows are left out")
        linked = tg.link_recaptures(simulated.releases, simulated.recaptures)
    return linked, simulated.truth.groupby("year")["fishing"].sum()


def histories(seed=1, **design):
    return study(seed, **design)[0].histories()


def model(formula=GIVEN, data=None, **arguments):
    return tg.ProgrammeModel.from_formula(formula, histories() if data is None else data, **{"end": END} | arguments)


@cache
def yearly_fit():
    return model(period="year").fit()


def rows(table, parameter="fishing"):
    return table[table["parameter"] == parameter].reset_index(drop=True)


def one_release(returns, released=1000, date="2020-01-01", **columns):
    """Histories of fish released on one day. `returns` counts the fish that came back on each date."""
    dates = [date for date, count in returns.items() for _ in range(count)]
    return pd.DataFrame({"release_date": date, "recapture_date": dates + [None] * (released - len(dates))} | columns)


def daily_llf(fish, end, rates, retention, mixing_days, period="M"):
    """Sum each fish's log-probability, by a matrix exponential for each day.

    `rates(fish, day, tags, unmixed)` gives the yearly rate of each (fishery, let_go) report, and the rate of leaving.
    `retention(fish, years)` gives the chance of surviving tagging and the chance that one tag is still on.
    """
    total = 0.0
    for one in fish.itertuples():
        days = pd.date_range(one.release_date, end)
        lengths = 1 / (365 + days.is_leap_year)
        alive, kept = retention(one, np.append(0, lengths.cumsum()))
        q, anywhere, matching = kept[0], 0.0, 0.0
        state = alive * np.array([2 * q * (1 - q), q * q] if one.tags_per_fish == 2 else [q, 0.0])
        for k, (day, length) in enumerate(zip(days, lengths, strict=True)):
            (reports_1, leaves_1), (reports_2, leaves_2) = (rates(one, day, tags, k < mixing_days) for tags in (1, 2))
            shed, generator = np.log(kept[k] / kept[k + 1]) / length, np.zeros((4, 4))
            generator[:2, :2], generator[2:, :2] = [[-leaves_1 - shed, 2 * shed], [0, -leaves_2 - 2 * shed]], np.eye(2)
            state, spent = np.split(expm(generator * length)[:, :2] @ state, 2)
            in_period = pd.isna(one.recapture_date) or day.to_period(period) == one.recapture_date.to_period(period)
            for tags, reports in ((1, reports_1), (2, reports_2)):
                for (fishery, let_go), rate in reports.items():
                    seen = [(one.fishery, fishery), (one.let_go, let_go), (one.tags, tags)]
                    anywhere += rate * spent[tags - 1]
                    matching += rate * spent[tags - 1] * (in_period and all(pd.isna(a) or a == b for a, b in seen))
        total += np.log(matching if one.returned else 1 - anywhere)
    return total
