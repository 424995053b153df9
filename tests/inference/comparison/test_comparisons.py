import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.fish import COUNTS, best_llf, fit, model, no_immediate_loss, no_shedding, simulated_fish


def test_comparing_taggers_at_one_time_is_the_g_test(fish):
    test = tg.lr_test(fit("", fish, time=None), fit("initial ~ tagger", fish, time=None))
    g = stats.chi2_contingency(pd.crosstab(fish["tagger"], fish["tags"]), lambda_="log-likelihood")
    assert_allclose([test.statistic, test.df, test.pvalue], [g.statistic, g.dof, g.pvalue], rtol=1e-7)


@pytest.mark.parametrize(
    ("small", "large", "df", "method"),
    [
        (("", None), ("initial ~ 1", None), 1, "chi-bar-square"),
        (("", None), ("initial ~ 1; rate ~ tagger", None), 3, "chi-bar-square"),
        (("", "constant"), ("initial ~ 1", None), 1, "chi-bar-square"),
        (("", "constant"), ("", "weibull"), 1, "chi-bar-square"),
        (("", None), ("", "kirkwood"), 1, "chi-bar-square"),
        (("", None), ("", "weibull"), 1, "chi-square"),
        (("initial = 0.9", None), ("initial ~ 1", None), 1, "chi-square"),
        (("rate ~ I(tagger == 'A')", None), ("rate ~ 0 + tagger", None), 1, "chi-square"),
        (("rate ~ length", None), ("rate ~ bs(length, df=4)", None), 3, "chi-square"),
        (("", None), ("initial ~ gear", None), 2, "parametric bootstrap"),
        (("", "constant"), ("initial ~ 1", "kirkwood"), 2, "parametric bootstrap"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*bootstrap fits did not converge")
def test_the_reference_distribution_follows_the_null(small, large, df, method):
    fish = simulated_fish(600, initial=[0.95] * 3, rate=[0.1, 0.15, 0.1])
    small, large = (fit(formula, fish, curve=curve) for formula, curve in (small, large))
    test = tg.lr_test(small, large, n=9)
    assert (test.df, test.method) == (df, method)
    assert_allclose(test.statistic, 2 * (large.llf - small.llf))
    tails = [stats.chi2.sf(test.statistic, k) if k else 0 for k in (df - 1, df)]
    if method != "parametric bootstrap":
        assert_allclose(test.pvalue, np.mean(tails) if method == "chi-bar-square" else tails[1])


def test_no_gain_at_the_boundary_gives_a_p_value_of_one():
    test = tg.lr_test(*(fit(formula, no_immediate_loss(), counts=COUNTS) for formula in ("", "initial ~ 1")))
    assert (test.statistic, test.df, test.pvalue) == (0, 1, 1)


@pytest.mark.slow
def test_the_bootstrap_of_two_separate_boundaries_matches_their_mixture():
    """Two taggers with their own rates are independent, so the weights are a quarter, a half and a quarter."""
    part = pd.DataFrame({"years": [0.5, 1, 2, 4], "both": [900, 820, 690, 500], "one": [110, 180, 310, 500]})
    data = pd.concat([part.assign(tagger="A"), part.assign(tagger="B")], ignore_index=True)
    small, large = (fit(f"rate ~ tagger; initial {right}", data, counts=COUNTS) for right in ("= 1", "~ tagger"))
    test = tg.lr_test(small, large, n=399)
    expected = stats.chi2.sf(test.statistic, 1) / 2 + stats.chi2.sf(test.statistic, 2) / 4
    assert 0.05 < expected < 0.5
    assert abs(test.pvalue - expected) < 3 * np.sqrt(expected * (1 - expected) / 399)


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        (("rate ~ gear", None), ("rate ~ tagger", None), "is not within"),
        (("rate ~ np.log(length)", None), ("rate ~ length + gear", None), "is not within"),
        (("initial ~ gear", None), ("initial ~ 1; rate ~ gear + tagger", None), "is not within"),
        (("initial ~ 1", None), ("rate ~ tagger", "weibull"), "fixes initial"),
        (("", "weibull"), ("rate ~ tagger", "kirkwood"), "not a special case"),
        (("", "constant"), ("rate ~ tagger", None), "fixes initial"),
        (("initial ~ length", "constant"), ("rate ~ length", "weibull"), "not nested"),
        (("rate = 0.2", None), ("rate ~ 0 + length", None), "cannot be constant"),
        (("rate ~ tagger", None), ("", None), "smaller model first"),
        (("rate ~ tagger", None), ("rate ~ 0 + tagger", None), "the same"),
    ],
)
def test_models_that_are_not_nested_are_refused(fish, small, large, message):
    with pytest.raises(ValueError, match=message):
        tg.lr_test(*(fit(formula, fish, curve=curve) for formula, curve in (small, large)))


def test_a_slope_on_another_link_is_not_nested(fish):
    with pytest.raises(ValueError, match="different links"):
        tg.lr_test(fit("initial ~ length", fish, links={"initial": "probit"}), fit("initial ~ length + gear", fish))


def test_tag_is_nested_one_way_only(fish):
    equal, apart = (fit(formula, fish, tags=("left", "right")) for formula in ("rate ~ gear", "rate ~ gear + tag"))
    assert tg.lr_test(equal, apart).df == 1
    with pytest.raises(ValueError, match="not nested"):
        tg.lr_test(apart, fit("rate ~ gear + tagger", fish, tags=("left", "right")))


def test_row_order_and_the_unit_of_time_do_not_stop_a_test(fish):
    expected = tg.lr_test(fit("rate ~ gear", fish), fit("rate ~ gear + tagger", fish))
    large = fit("rate ~ gear + tagger", fish.assign(days=fish["years"] * 365)[::-1], time="days")
    assert_allclose(tg.lr_test(fit("rate ~ gear", fish), large).statistic, expected.statistic)
    with pytest.raises(ValueError, match='different columns for "time"'):
        tg.lr_test(fit("", fish), fit("rate ~ gear", fish.assign(t=fish["years"] ** 2), time="t"))


@pytest.mark.parametrize("comparison", [tg.lr_test, lambda a, b: tg.compare({"a": a, "b": b})])
def test_fits_on_different_rows_or_outcomes_are_refused(fish, comparison):
    gappy = fish.assign(length=fish["length"].mask(fish.index < 30))
    with pytest.warns(tg.DataWarning):
        dropped = fit("rate ~ length", gappy, missing="drop")
    others = [
        (dropped, "only one of them has 30 rows"),
        (fit("rate ~ length", fish[::-1].reset_index(drop=True)), "the data differ"),
        (fit("rate ~ length", fish, freq_weights=np.full(len(fish), 2)), "the data differ"),
        (fit("rate ~ length", fish, tags=("left", "right")), "different outcomes"),
        (fit("rate ~ length", fish, permanent_mark=True), "different outcomes"),
    ]
    for other, message in others:
        with pytest.raises(ValueError, match=message):
            comparison(fit("", gappy), other)


def test_a_scale_divides_the_statistic_and_clusters_are_refused(fish):
    small, large = fit("", fish), model("rate ~ tagger", fish)
    assert_allclose(tg.lr_test(small, large.fit(scale=2)).statistic, tg.lr_test(small, large.fit()).statistic / 2)
    with pytest.raises(ValueError, match="wald_test"):
        tg.lr_test(small, large.fit(cov_type="cluster", cov_kwds={"groups": "cage"}))


def test_anova_tests_each_term_without_its_interactions(fish):
    table = tg.anova(fit("initial ~ gear; rate ~ tagger * length", fish))
    llf = {
        right: fit(f"initial ~ gear; rate ~ {right}", fish).llf
        for right in ("length", "tagger", "tagger + length", "tagger * length")
    }
    pooled = fit("initial ~ 1; rate ~ tagger * length", fish).llf
    both, full = llf["tagger + length"], llf["tagger * length"]
    assert list(table.index) == ["initial:gear", "rate:tagger", "rate:length", "rate:tagger:length"]
    assert list(table["df"]) == [1, 2, 1, 2]
    assert_allclose(
        table["statistic"] / 2, [full - pooled, both - llf["length"], both - llf["tagger"], full - both], rtol=1e-6
    )


def test_compare_gives_the_criteria_and_weights(fish):
    fits = {"pooled": fit("", fish), "weibull": fit("", fish, curve="weibull"), "taggers": fit("rate ~ tagger", fish)}
    table = tg.compare(fits, scale=2).loc[list(fits)]
    llf, k, n = np.array([result.llf for result in fits.values()]), np.array([1, 2, 3]), len(fish)
    assert_allclose(table["aicc"], -2 * llf + 2 * k * n / (n - k - 1))
    assert_allclose(table["qaic"], -llf + 2 * (k + 1))
    assert_allclose(table["weight"], np.exp(llf / 2 - k) / np.exp(llf / 2 - k).sum())
    assert tg.compare(fits)["aic"].is_monotonic_increasing
    with pytest.raises(ValueError, match="different scales"):
        tg.compare({"a": model("", fish).fit(scale=2), "b": model("", fish).fit(scale=3)})


def test_lack_of_fit_gives_each_bin_of_equal_width_its_own_rate(fish):
    test, bins = fit("", fish).lack_of_fit(bins=3), pd.cut(fish["years"], 3)
    parts = [part for _, part in fish.groupby(bins, observed=True)]
    llf = sum(best_llf(lambda r, t=p["years"]: np.exp(-r * t), p["tags"], [0.2], [(0, 9)]) for p in parts)
    assert_allclose([test.statistic, test.df], [2 * (llf - fit("", fish).llf), 2], rtol=1e-6)
    assert_allclose(test.table["rate"], [np.exp(fit("", part).params.iloc[0]) for part in parts], rtol=1e-6)


def test_an_empty_bin_costs_no_degree_of_freedom_and_a_zero_rate_does():
    data = pd.DataFrame({"years": [1, 2, 3, 9], "both": [50, 40, 30, 3], "one": [9, 12, 14, 0]})
    test = fit("", data, counts=COUNTS).lack_of_fit(bins=4)
    assert test.df == 1
    assert_allclose(test.table["rate"][1:], [np.nan, np.nan, 0])


@pytest.mark.slow
def test_lack_of_fit_holds_its_level_and_finds_immediate_loss():
    """200 studies: the standard error of a rate of 5% is 1.5 points."""
    studies = [simulated_fish(500, seed, [0.9], [0.2]) for seed in range(200)]
    true = [fit("initial ~ 1; rate ~ length", fish).lack_of_fit(3).pvalue for fish in studies]
    assert abs(np.mean(np.array(true) < 0.05) - 0.05) < 0.04
    assert fit("", no_shedding(), counts=COUNTS).lack_of_fit(3).pvalue < 1e-4


def test_lack_of_fit_without_times_says_what_it_needs(fish):
    result = fit("", fish, time=None)
    with pytest.raises(tg.DataError, match="by="):
        result.lack_of_fit()
    assert result.lack_of_fit(4, by="length").df == 3
    with pytest.raises(tg.DataError, match="add nothing"):
        fit("", fish.assign(years=1.0)).lack_of_fit()
