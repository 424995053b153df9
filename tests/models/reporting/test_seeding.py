import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg
from tests.fish import COUNTS
from tests.studies import seeding_fit, seeding_tables

CAGES = seeding_tables()[1]


def model(formula="reporting ~ C(season)", cages=CAGES, **arguments):
    return tg.SeedingModel.from_formula(formula, cages, seeded="seeded", returned="returned", **arguments)


@pytest.mark.parametrize("overdispersed", [False, True])
def test_the_fit_is_the_maximum_of_scipys_distribution(overdispersed):
    shedding = seeding_fit()
    q, n, r = shedding.predict(CAGES), CAGES["seeded"], CAGES["returned"]
    kept = np.where(CAGES["tags_per_fish"] == 1, q, q * (2 - q))

    def llf(x):
        p, size = special.expit(x[0] + x[1] * (CAGES["season"] - 2005)) * kept, np.exp(-x[-1])
        law = stats.betabinom(n, p * size, (1 - p) * size) if overdispersed else stats.binom(n, p)
        return np.sum(law.logpmf(r) - np.log(special.comb(n, r)))

    best = optimize.minimize(lambda x: -llf(x), np.zeros(2 + overdispersed), method="Nelder-Mead", tol=1e-9)
    fit = model("reporting ~ I(season - 2005)", shedding=shedding, overdispersed=overdispersed).fit()
    assert_allclose([fit.llf, fit.model.loglikeobs(fit.params).sum()], -best.fun, rtol=1e-10)
    assert_allclose(fit.params, best.x, atol=1e-5)
    assert fit.nobs == 1612


def test_the_beta_binomials_derivatives_and_information_are_exact():
    built = model(
        "reporting ~ 1", CAGES.head(1).assign(seeded=5, returned=2), shedding=tg.Retention(0.6), overdispersed=True
    )
    x = np.array([0.3, -1.0])
    assert_allclose(built.score(x), approx_fprime(x, built.loglike, centered=True), rtol=1e-6)
    assert_allclose(built.hessian(x), approx_fprime(x, built.score, centered=True), rtol=1e-6)
    each = [built.with_formulas({}, returned=r) for r in range(6)]
    mean = sum(special.comb(5, r) * np.exp(other.loglike(x)) * other.hessian(x) for r, other in enumerate(each))
    assert_allclose(built.information(x), -mean, rtol=1e-8)


@pytest.mark.parametrize("links", [None, {"reporting": "probit"}])
def test_the_standard_error_adds_that_of_w_by_the_delta_method(links):
    shedding = tg.DoubleTagModel.from_formula("", {"both": [30], "one": [40]}, counts=COUNTS).fit()
    weight = shedding.get_prediction(which="weight")
    w, se = weight.predicted.item(), weight.se.item()
    cages = {"seeded": [100, 300], "returned": [45, 155]}
    uncertain, known = (
        model("", cages, shedding=s, links=links).fit().estimates() for s in (shedding, tg.Retention(0.6))
    )
    assert_allclose(known[["estimate", "se"]].iloc[0], [w / 2, w * 0.025], rtol=1e-6)
    assert_allclose(uncertain["se"], np.hypot(w * 0.025, se / 2), rtol=1e-5)
    assert uncertain["lower"].item() < known["lower"].item() - 0.02


def test_a_difference_that_the_error_of_w_could_explain_is_not_significant():
    returns = {"tagger": ["x", "y"], "both": [10, 10], "one": [15, 15]}
    shedding = tg.DoubleTagModel.from_formula("initial ~ tagger", returns, counts=COUNTS).fit()
    cages = {"tagger": ["x", "y"], "seeded": 5000, "returned": [2000, 2200]}
    fit = model("reporting ~ tagger", cages, shedding=shedding).fit()
    assert tg.anova(model("reporting ~ tagger", cages, shedding=tg.Retention(4 / 7)).fit())["pvalue"].item() < 1e-4
    assert_allclose(tg.anova(fit)["pvalue"].item(), fit.pvalues.iloc[1], rtol=0.1)
    assert_allclose(
        fit.bootstrap(150, seed=1).params.iloc[:, 1].quantile([0.16, 0.84]).diff().iloc[1] / 2,
        fit.bse.iloc[1],
        rtol=0.25,
    )


def test_a_random_effect_of_almost_no_spread_inherits_the_same_errors():
    shedding = seeding_fit()
    plain, mixed = (model(f, shedding=shedding).fit() for f in ("", "reporting ~ (1 | season); reporting_sd = 1e-6"))
    assert_allclose(mixed.bse, plain.bse, rtol=1e-4)


def test_cages_that_do_not_differ_put_the_correlation_on_its_boundary():
    cages = pd.DataFrame({"seeded": 10, "returned": [4, 5, 5, 6, 5]})
    plain, spread = (model("", cages, overdispersed=flag).fit() for flag in (False, True))
    assert spread.boundary == ["correlation:Intercept"]
    assert_allclose(spread.llf, plain.llf)
    assert tg.lr_test(plain, spread).method == "chi-bar-square"


def test_simulated_cages_and_residuals_have_the_beta_binomials_variance():
    cages = tg.simulators.seeding_study(2, total_cages=1500, seeded_cages=1500, retention=0.999, retention_sd=0).cages
    fit = model("", cages, overdispersed=True).fit()
    assert_allclose(fit.estimates(method="wald")["estimate"], [0.45, 0.2], atol=0.02)
    assert_allclose(fit.simulate(1)["returned"].var(), cages["returned"].var(), rtol=0.1)
    assert_allclose([fit.residuals(kind)["residual"].std() for kind in ("pearson", "quantile")], 1, atol=0.05)


def test_weights_repeat_whole_cages():
    cages = CAGES.head(20).assign(copies=[1, 3] * 10)
    weighted = model("", cages, overdispersed=True, freq_weights="copies").fit()
    repeated = model("", cages.loc[cages.index.repeat(cages["copies"])], overdispersed=True).fit()
    assert_allclose([weighted.llf, *weighted.bse], [repeated.llf, *repeated.bse])


def test_random_tag_numbers_changed_neither_shedding_nor_reporting():
    table = tg.datasets.load("seeding_tag_numbers")
    shedding = tg.DoubleTagModel.from_formula("initial ~ C(tagger) + numbering", table, counts=COUNTS).fit()
    assert tg.anova(shedding).loc["initial:numbering", "pvalue"] > 0.5
    test = tg.anova(model("reporting ~ numbering", table).fit()).iloc[0]
    g_test = stats.chi2_contingency([[110, 90], [25, 15]], correction=False, lambda_="log-likelihood")
    assert_allclose([test["statistic"], test["pvalue"]], g_test[:2])


@pytest.mark.parametrize(("seeded", "returned", "message"), [(5, 6, 'at most "seeded"'), (0, 0, "no seeded fish")])
def test_impossible_cages_are_refused(seeded, returned, message):
    with pytest.raises(tg.DataError, match=message):
        model("", {"seeded": [10, seeded], "returned": [3, returned]})


def test_single_and_double_tags_seeded_side_by_side_agree_on_a_wrong_rate_when_tags_are_lost_together():
    # With Q = 3/4 and an odds ratio of 8, a fish keeps both tags, one or none in the ratio 9 : 3 : 2. Half come back.
    shedding = tg.DoubleTagModel.from_formula("", {"b": [900], "o": [300]}, counts={"both": "b", "one": "o"}).fit()
    trial = {"tags_per_fish": [1, 2], "seeded": 2800, "returned": [1050, 1200]}
    fit = tg.SeedingModel.from_formula("reporting ~ C(tags_per_fish)", trial, shedding=shedding).fit()
    assert_allclose(fit.predict(), [0.4375, 0.4375], rtol=1e-6)
    assumed = shedding.update("dependence = 8")
    assert_allclose(tg.SeedingModel.from_formula("", trial, shedding=assumed).fit().predict(), 0.5, rtol=1e-6)
