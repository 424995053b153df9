import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tagglm as tg
from tests.fish import simulated_fish

RATES = {"fishery": ["seine", "line"], "estimate": [0.6, 0.3], "se": [0.05, 0.0]}


@pytest.fixture(scope="module")
def fit():
    return tg.BayliffMobrandModel.from_formula("rate ~ tagger", simulated_fish(), tags="tags", time="years").fit()


def test_for_single_tags_the_values_and_errors_are_the_fits_own(fit):
    loss, estimates = tg.hand_over(fit, tags_per_fish=1).tag_loss, fit.estimates(method="wald")
    assert_allclose(loss[["rate", "rate_se"]], estimates.loc[1:, ["estimate", "se"]])
    assert_allclose(loss["initial_loss"], 1 - estimates["estimate"][0])
    assert_allclose(loss["initial_loss_se"], estimates["se"][0])
    assert_allclose(loss["worst_error"], 0, atol=1e-10)


def test_stock_synthesis_would_follow_double_tagged_fish_within_the_error_stated():
    handed = tg.hand_over(tg.Retention(0.9, 0.1), RATES)
    initial, chronic, *reported = special.expit(handed.stock_synthesis()["INIT"])
    years = np.linspace(0, 5, 501)
    errors = (1 - initial) * np.exp(-chronic * years) / (1 - (1 - 0.9 * np.exp(-0.1 * years)) ** 2) - 1
    assert_allclose([initial, *reported], [0.01, 0.6, 0.3])
    assert_allclose(np.abs(errors).max(), abs(handed.tag_loss["worst_error"].item()), rtol=1e-3)
    assert 0.01 < np.abs(errors).max() < 0.04


def test_a_slowing_curve_gets_the_least_squares_line_and_a_warning():
    with pytest.warns(tg.TagglmWarning, match="misses the fish that still have a tag"):
        loss = tg.hand_over(tg.Retention(rate=0.3, shape=0.4, curve="weibull"), tags_per_fish=1).tag_loss.iloc[0]
    years = np.linspace(0, 5, 101)
    assert_allclose([loss["rate"], -np.log1p(-loss["initial_loss"])], np.polyfit(years, 0.3 * years**0.4, 1))


def test_stock_synthesis_lines_have_normal_priors_on_the_logit_and_fix_what_is_exact():
    lines = tg.hand_over(tg.Retention(0.8), RATES).stock_synthesis_lines().splitlines()
    numbers = np.array([line.partition("#")[0].split() for line in lines], dtype=float)
    assert numbers.shape == (4, 14)
    assert_allclose(numbers[2, 2:7], [np.log(1.5), np.log(1.5), 0.05 / 0.24, 6, 4], rtol=1e-5)
    assert numbers[[0, 1, 3], 5:7].tolist() == [[0, -4]] * 3
    assert lines[1].startswith("-20 20 -15 ")
    assert lines[1].endswith("# TG_loss_chronic_1")
    with pytest.raises(tg.DataError, match="under 1 a year"):
        tg.hand_over(tg.Retention(rate=1.2), tags_per_fish=1).stock_synthesis()


def test_multifan_gets_a_rate_a_period_and_a_penalty_that_is_the_normal_prior():
    handed = tg.hand_over(tg.Retention(0.9, 0.2), RATES, tags_per_fish=1).multifan_cl(periods_per_year=4)
    assert_allclose(handed["tag_loss"], [[0.05, 0.9]])
    assert_allclose(handed["reporting"].iloc[:, 1:], [[0.6, 1, 60, 200], [0.3, 0, 30, 0]])


def test_rates_that_differ_by_year_widen_the_prior_and_warn():
    with pytest.warns(tg.TagglmWarning, match="single years by up to 25%"):
        row = tg.hand_over(reporting={"year": [1, 2], "estimate": [0.4, 0.6], "se": 0.01}).reporting.iloc[0]
    assert_allclose([row["estimate"], row["se"]], [0.5, 0.1])
