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


def fields(handed):
    return {
        line.partition("# ")[2]: [*map(float, line.partition("#")[0].split())]
        for line in handed.stock_synthesis_lines().splitlines()
    }


def test_each_fleet_is_in_its_own_place_with_its_name():
    with pytest.warns(tg.TagglmWarning, match='no reporting rate for fleet "2"'):
        lines = fields(tg.hand_over(reporting={"fleet": [3, 1], "estimate": [0.2, 0.8]}))
    assert [*lines] == ["TG_report_fleet:_1 1", "TG_report_fleet:_2 2 (NO RATE: fixed at 0)", "TG_report_fleet:_3 3"]
    assert_allclose(special.expit([line[2] for line in lines.values()]), [0.8, 0, 0.2], atol=1e-5)
    named = fields(tg.hand_over(reporting=RATES, fleets=["line", "Seine"]))
    assert_allclose(special.expit(named["TG_report_fleet:_2 Seine"][2]), 0.6, rtol=1e-5)


def test_programmes_keep_their_own_targets_and_pooling_is_said():
    rates = {"programme": list("PPQQ"), "fishery": list("abab"), "estimate": [0.8, 0.4, 0.6, 0.2], "se": 0.03}
    handed = tg.hand_over(reporting=rates)
    assert_allclose(handed.multifan_cl()["reporting"]["target"], [80, 40, 60, 20])
    with pytest.warns(tg.TagglmWarning, match='by "programme" are pooled'):
        assert_allclose(special.expit(handed.stock_synthesis()["INIT"]), [0.7, 0.3])


def test_one_estimate_is_one_parameter(fit):
    handed = tg.hand_over(fit, {"estimate": 0.5, "se": 0.05}, tags_per_fish=1, fleets=["a", "b"])
    lines, taggers = handed.stock_synthesis(), len(handed.tag_loss)
    assert lines["PHASE"].tolist() == [4, *[-1000] * (taggers - 1), *[4] * taggers, 4, -1000]
    assert handed.multifan_cl()["group_flags"]["flag"].tolist() == [1, 1]


@pytest.mark.parametrize(("estimate", "se"), [(0.999, 0.05), (1.0, 0.08)])
def test_a_prior_near_one_has_the_limit_of_the_interval(estimate, se):
    line = tg.hand_over(reporting={"estimate": estimate, "se": se}).stock_synthesis().iloc[0]
    assert line["PHASE"] > 0
    assert_allclose(special.expit(line["PRIOR"] - 1.96 * line["PR_SD"]), estimate - 1.96 * se)


def test_the_prior_of_a_tiny_loss_ends_near_its_profile_limit():
    fit = tg.BayliffMobrandModel("", simulated_fish().head(400), tags="tags", time="years").fit()
    line = tg.hand_over(fit, years=2).stock_synthesis().iloc[0]
    profile = (1 - fit.estimates().query("parameter == 'initial'")["lower"].item()) ** 2
    assert 0.6 < special.expit(line["PRIOR"] + 1.96 * line["PR_SD"]) / profile < 1.4


def test_estimates_of_different_parameters_are_not_averaged(fit):
    with pytest.raises(tg.DataError, match="mean_reporting"):
        tg.hand_over(fit, fit.estimates(method="wald"))
