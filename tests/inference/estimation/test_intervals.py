import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg
from tests.fish import COUNTS, best_bayliff_mobrand, best_llf, fit, no_shedding, one_row_a_fish, simulated_fish


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_profile_limits_lie_where_a_bounded_search_loses_the_cutoff(fish, alpha):
    result = fit("initial ~ 1", fish)
    for row in result.estimates(alpha=alpha).itertuples():
        for limit in (row.lower, row.upper):
            there = best_bayliff_mobrand(fish, **{row.parameter: (limit, limit)})
            assert_allclose(2 * (result.llf - there), stats.chi2.isf(alpha, 1), atol=1e-3)


def test_the_profile_of_a_prediction_matches_a_reparameterised_search():
    fish = one_row_a_fish(no_shedding())
    result, time = fit("initial ~ 1", fish), fish["years"].to_numpy()
    row = result.get_prediction({"years": 6}, method="profile").summary_frame().iloc[0]
    for q in (row["lower"], row["upper"]):
        there = best_llf(lambda r, q=q: q * np.exp(r * (6 - time)), fish["tags"], [0.0], [(0, -np.log(q) / 6)])
        assert_allclose(2 * (result.llf - there), stats.chi2.isf(0.05, 1), atol=1e-3)


def test_the_interval_of_fish_lost_follows_from_that_of_retention():
    result = fit("", pd.DataFrame({"both": [85], "one": [34]}), counts=COUNTS, time=None)
    q = result.estimates().loc[0, ["estimate", "upper", "lower"]].to_numpy(dtype=float)
    lost = result.fish_lost().iloc[0]
    assert_allclose(lost[["estimate", "lower", "upper"]].astype(float), 119 * (1 / (q * (2 - q)) - 1), rtol=1e-5)
    assert_allclose(lost[["share", "share_lower", "share_upper"]].astype(float), (1 - q) ** 2, rtol=1e-5)


def test_fish_lost_by_group_is_the_sum_of_their_weights(fish):
    result = fit("initial ~ 1; rate ~ tagger", fish)
    expected = pd.Series(result.predict(which="weight") - 1).groupby(fish["gear"]).sum()
    table = result.fish_lost(by="gear", method="wald")
    assert list(table["gear"]) == ["hook", "net"]
    assert_allclose(table["estimate"], expected)


@pytest.mark.parametrize("which", ["retention", "hazard", "lost_all", "weight", "initial", "rate", "probabilities"])
def test_standard_errors_of_predictions_follow_the_delta_method(fish, which):
    def by_hand(beta):
        initial, rate = 1 / (1 + np.exp(-beta[0])), np.exp(beta[1] + beta[2] * 90)
        q = initial * np.exp(-rate * 3)
        values = {"retention": q, "hazard": rate, "lost_all": (1 - q) ** 2, "weight": 1 / (q * (2 - q))}
        return (values | {"initial": initial, "rate": rate, "probabilities": q / (2 - q)})[which]

    result = fit("initial ~ 1; rate ~ length", fish)
    row = result.get_prediction({"years": 3, "length": 90}, which).summary_frame().iloc[0]
    gradient = approx_fprime(result.params.to_numpy(), by_hand, epsilon=1e-6, centered=True)
    assert_allclose(row["estimate"], by_hand(result.params.to_numpy()))
    assert_allclose(row["se"], np.sqrt(gradient @ result.cov_params() @ gradient), rtol=1e-5)
    assert row["lower"] < row["estimate"] < row["upper"]


def test_intervals_stay_in_range_far_beyond_the_data():
    result, rows = fit("initial ~ 1", simulated_fish(60)), {"years": [0, 1, 40, 4000]}
    for which, (low, high) in {"retention": (0, 1), "lost_all": (0, 1), "weight": (1, np.inf)}.items():
        table = result.get_prediction(rows, which).summary_frame()
        assert ((low <= table["lower"]) & (table["lower"] <= table["upper"]) & (table["upper"] <= high)).all()


def test_a_rate_of_zero_does_not_give_a_band_that_ignores_time():
    result = fit("initial ~ 1", no_shedding(), counts=COUNTS)
    prediction = result.get_prediction({"years": [0, 20]})
    delta, profile = prediction.summary_frame(), prediction.summary_frame(method="profile")
    assert delta["lower"][1] < delta["lower"][0] - 0.1
    assert_allclose(delta["lower"], profile["lower"], atol=0.02)
    assert_allclose(result.estimates(method="wald")["upper"][1], result.estimates()["upper"][1], rtol=1e-3)


def test_the_band_at_a_boundary_with_a_slope_is_close_to_the_profile():
    fish = simulated_fish(200, initial=[1], rate=[0])
    prediction = fit("rate ~ length", fish).get_prediction({"years": 2, "length": [60, 75, 80, 90]})
    delta, profile = (1 - prediction.summary_frame(method=method)["lower"] for method in ("delta", "profile"))
    assert_allclose(delta, profile, rtol=0.25)


def test_estimates_has_a_row_for_each_combination_at_the_mean(fish):
    result = fit("initial ~ C(cage > 14); rate ~ tagger * gear + length", fish)
    table = result.estimates(method="wald")
    assert list(table) == [
        "parameter",
        "cage",
        "tagger",
        "gear",
        "length",
        "estimate",
        "se",
        "lower",
        "upper",
        "at_boundary",
    ]
    assert list(table["parameter"]) == ["initial"] * 2 + ["rate"] * 6
    assert list(table["cage"][:2]) == [f"{fish.cage.min()} to 14", f"15 to {fish.cage.max()}"]
    assert_allclose(table["length"][2:], fish["length"].mean())
    assert_allclose(table["estimate"][2:], result.predict(table[2:], "rate"))
    given = result.estimates(fish.head(2), method="wald")
    assert_allclose(given["estimate"], np.concatenate([result.predict(fish.head(2), p) for p in ("initial", "rate")]))


def test_an_unknown_prediction_or_alpha_is_refused(fish):
    with pytest.raises(tg.DataError, match='Did you mean "hazard"'):
        fit("", fish).predict(which="hazzard")
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit("", fish).estimates(alpha=95)


@pytest.mark.slow
def test_profile_intervals_cover_the_truth_in_simulation():
    """200 studies: the standard error of a coverage of 95% is 1.5 points."""
    covered = []
    for seed in range(200):
        fish = simulated_fish(300, seed, [0.95], [0.15], keep_bare=True)
        returned = fish[fish["tags"] > 0]
        table = fit("initial ~ 1; rate ~ length", returned).estimates({"length": 80})
        covered.append(table["lower"].le([0.95, 0.15]) & table["upper"].ge([0.95, 0.15]))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)


def test_kirkwoods_interval_reaches_the_constant_curve_when_that_fits_nearly_as_well():
    data = no_shedding().assign(one=[6, 8, 6, 7])
    result, constant = (fit("", data, counts=COUNTS, curve=curve) for curve in ("kirkwood", "constant"))
    assert 0 < 2 * (result.llf - constant.llf) < 3.84 and not result.at_boundary
    table, fish = result.estimates(), one_row_a_fish(data)
    assert (table["upper"][0], table["lower"][1]) == (np.inf, 0)

    def deviance(shape):
        curve = lambda log_rate: (1 + np.exp(log_rate) * fish["years"] / shape) ** -shape  # noqa: E731
        return 2 * (result.llf - best_llf(curve, fish["tags"], [0.0], [(-9, 40)])) - stats.chi2.isf(0.05, 1)

    assert_allclose(table["upper"][1], optimize.brentq(deviance, table["estimate"][1], 5), rtol=1e-3)
