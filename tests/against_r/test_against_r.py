"""tagglm against the values that fit.R wrote. Their tolerances are set there, from the precision of R's optimisers."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import tagglm as tg
from tests.fish import COUNTS, COUNTS_APART
from tests.studies import cod_model, farm_model, reward_model

SHARES = {"initial", "single", "double", "handling", "reporting", "correlation", "survival", "recovery"}


def read(name):
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"), float_precision="round_trip")


def double_tags(formula, counts=COUNTS):
    returns = tg.datasets.load("seeding_returns").eval("one = a_only + b_only")
    return tg.DoubleTagModel.from_formula(formula, returns, counts=counts)


def farm(**arguments):
    return farm_model("", tg.datasets.load("farm_simulated"), **arguments)


def one_stage():
    fish = tg.datasets.load("farm_simulated").eval("years = ocean_years + farm_years")
    return tg.DoubleTagModel.from_formula("", fish, tags="tags", time="years")


def seeding(formula, **arguments):
    cages = tg.datasets.load("seeding_cages")
    return tg.SeedingModel.from_formula(formula, cages, shedding=tg.Retention(0.8), **arguments)


def tank(formula):
    counts = {"present": "present", "lost": "lost"}
    return tg.SingleTagModel.from_formula(formula, read("tank_made_up"), counts=counts, time="days")


def rewards(formula, **arguments):
    return reward_model(formula, read("rewards_made_up"), **arguments)


def tuna():
    returns = tg.datasets.load("attrition_returns").eval("release = cohort + release_age")
    return returns.query("release_age == 2 and 2002 <= release <= 2006 and year <= 2007")


def hoenig(formula):
    recoveries = read("recoveries_made_up")
    return tg.HoenigModel.from_formula(formula, recoveries, reporting=0.5, shedding=tg.Retention(0.95, 0.1))


MODELS = {
    "double": lambda: double_tags("initial ~ 1"),
    "double by season": lambda: double_tags("initial ~ C(season)"),
    "double random": lambda: double_tags("initial ~ (1 | tagger:season)"),
    "tags apart": lambda: double_tags("initial ~ tag", COUNTS_APART),
    "one stage": one_stage,
    "two stages": farm,
    "two Weibull stages": lambda: farm(curve="weibull"),
    "cod": lambda: cod_model("handling = 1"),
    "cod with handling": cod_model,
    "cod with a change": lambda: cod_model("handling = 1", change_at=15),
    "seeding": lambda: seeding("reporting ~ 1"),
    "seeding by season": lambda: seeding("reporting ~ C(season)"),
    "beta-binomial": lambda: seeding("reporting ~ C(season)", overdispersed=True),
    "tank": lambda: tank("rate ~ 1"),
    "tank by surgeon": lambda: tank("rate ~ surgeon"),
    "rewards log link": lambda: rewards("reporting ~ C(reward)", links={"reporting": "log"}),
    "rewards pooled": lambda: rewards("reporting ~ 1"),
    "rewards": lambda: rewards("reporting ~ C(reward)"),
    "Brownie": lambda: tg.BrownieModel.from_formula("survival ~ 1; recovery ~ 1", tuna()),
    "Brownie by year": lambda: tg.BrownieModel.from_formula("survival ~ 1; recovery ~ C(year)", tuna()),
    "Hoenig": lambda: hoenig("fishing ~ 1"),
    "Hoenig by year": lambda: hoenig("fishing ~ C(year)"),
}
R_VALUES = read("values")
R_TESTS = read("likelihood_ratios")


@cache
def fitted(model):
    return MODELS[model]().fit()


def assert_agrees(model, quantity, values):
    in_r = R_VALUES[(R_VALUES["model"] == model) & (R_VALUES["quantity"] == quantity)]
    assert len(in_r)
    for row in in_r.itertuples():
        if quantity == "upper" and "_sd:" in row.name:  # R's plain profile is too short with so few taggers.
            assert row.value < values[row.name] < row.value + 0.2
            continue
        assert values[row.name] == pytest.approx(row.value, abs=row.tolerance), f"{quantity} of {row.name}"


def test_every_model_that_r_fitted_is_compared():
    assert set(R_VALUES["model"]) == set(MODELS)


@pytest.mark.parametrize("model", MODELS)
def test_likelihoods_coefficients_and_standard_errors_match_r(model):
    fit = fitted(model)
    assert set(fit.params.index) == set(R_VALUES.query("model == @model and quantity == 'coefficient'")["name"])
    assert_agrees(model, "llf", {"llf": fit.llf})
    assert_agrees(model, "coefficient", fit.params)
    assert_agrees(model, "se", fit.bse)


@pytest.mark.parametrize("model", MODELS)
def test_profile_limits_match_r(model):
    # R profiles intercepts, on the scale of the link. An intercept is the first row of its parameter's estimates.
    table = fitted(model).estimates().drop_duplicates("parameter")
    is_logit = table["parameter"].isin(SHARES) & (model != "rewards log link")
    for limit in ("lower", "upper"):
        with np.errstate(divide="ignore"):
            linked = np.where(is_logit, special.logit(table[limit]), np.log(table[limit]))
        assert_agrees(model, limit, pd.Series(linked, table["parameter"] + ":Intercept"))


@pytest.mark.parametrize("in_r", list(R_TESTS.itertuples()), ids=list(R_TESTS["large"]))
def test_likelihood_ratio_tests_match_r(in_r):
    test = tg.lr_test(fitted(in_r.small), fitted(in_r.large))
    assert test.df == in_r.df
    assert test.statistic == pytest.approx(in_r.statistic, abs=in_r.tolerance)
    # The logarithm of each of these p values changes more slowly than its statistic.
    assert test.pvalue == pytest.approx(in_r.pvalue, rel=in_r.tolerance, abs=0)
