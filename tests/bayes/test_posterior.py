import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import tagglm as tg
from tagglm.bayes.density import LogPosterior
from tagglm.bayes.priors import Priors
from tagglm.bayes.standard import Standardised, approximate
from tests.fish import simulated_fish
from tests.studies import cod_model, recoveries, reward_model

COUNTS = {"both": "both", "one": "one"}


def counted(formula, both, one, **columns):
    time = "years" if "years" in columns else None
    return tg.DoubleTagModel.from_formula(formula, {"both": both, "one": one} | columns, counts=COUNTS, time=time).fit()


def by_fish(formula, fish=None):
    fish = simulated_fish(500) if fish is None else fish
    return tg.BayliffMobrandModel.from_formula(formula, fish, tags="tags", time="years").fit()


def assert_matches(row, grid, log_density):
    """The mean and 95% limits are within Monte Carlo error of those by quadrature."""
    weights = special.softmax(log_density)
    assert abs(row["estimate"] - weights @ grid) < 3.5 * row["se"] / np.sqrt(row["ess"])
    levels = np.interp([row["lower"], row["upper"]], grid, weights.cumsum())
    assert_allclose(levels, [0.025, 0.975], atol=3.5 * np.sqrt(0.025 * 0.975 / row["ess_tail"]))


def double_tags(q, both, one):
    return special.xlogy(both, q / (2 - q)) + special.xlogy(one, 2 * (1 - q) / (2 - q))


@pytest.fixture(scope="module")
def posterior():
    return by_fish("rate ~ tagger + length", simulated_fish(1500)).sample(400, 2, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [stats.gamma(1, scale=1e4), stats.uniform(0.05, 0.1), stats.lognorm(0.3, scale=0.3)])
def test_a_rates_posterior_matches_quadrature(prior):
    row = counted("", [12], [5], years=[2]).sample(1500, 2, {"rate": prior}, seed=1).summary().iloc[0]
    grid = np.linspace(1e-6, 2, 200_001)
    assert_matches(row, grid, double_tags(np.exp(-2 * grid), 12, 5) + prior.logpdf(grid))


@pytest.mark.slow
def test_with_no_tag_lost_the_default_posterior_matches_quadrature():
    fit = counted("", [30], [0])
    row, grid = fit.sample(1500, 2, seed=1).summary().iloc[0], np.linspace(1e-6, 1, 100_001)
    assert fit.at_boundary
    assert_matches(row, grid, double_tags(grid, 30, 0))


@pytest.mark.slow
def test_a_prior_on_a_coefficient_has_no_jacobian():
    posterior = counted("", [12], [5]).sample(1500, 2, {"initial:Intercept": stats.norm(0, 1)}, seed=1)
    grid = np.linspace(-6, 8, 100_001)
    assert_matches(
        posterior.summary(coefficients=True).iloc[0], grid, double_tags(special.expit(grid), 12, 5) - grid**2 / 2
    )


@pytest.mark.slow
def test_a_natural_prior_is_each_groups_own():
    fit = counted("initial ~ tagger", [12, 3], [5, 6], tagger=["x", "y"])
    table, grid = fit.sample(1500, 2, stats.beta(3, 2), seed=1).summary(), np.linspace(1e-6, 1 - 1e-6, 100_001)
    assert_matches(table.iloc[1], grid, double_tags(grid, 3, 6) + stats.beta(3, 2).logpdf(grid))


@pytest.mark.slow
def test_a_random_effects_spread_matches_quadrature():
    both, one = np.array([40, 25, 30, 9, 50, 4]), np.array([5, 20, 9, 12, 3, 1])
    fit = counted("initial ~ (1 | tagger)", both, one, tagger=list("abcdef"))
    priors = {"initial:Intercept": stats.norm(2, 1), "initial_sd": stats.halfnorm(scale=1)}
    row = fit.sample(1000, 2, priors, seed=1).summary().iloc[1]
    sd, mean, (z, w) = np.arange(0.005, 4, 0.01), np.linspace(-2, 6, 81), special.roots_hermitenorm(80)
    q = special.expit(mean[:, None, None] + sd[:, None] * z)
    llf = sum(special.logsumexp(double_tags(q, b, o), axis=2, b=w) for b, o in zip(both, one, strict=True))
    assert_matches(row, sd, special.logsumexp(llf - (mean[:, None] - 2) ** 2 / 2, axis=0) - sd**2 / 2)


MODELS = {
    "stages": lambda: tg.TwoStageModel.from_formula(
        "rate ~ length", simulated_fish(), tags="tags", time="years", change_at=1.5
    ),
    "cod": lambda: cod_model("single ~ region"),
    "rewards": lambda: reward_model(),
    "random": lambda: by_fish("initial ~ (1 | tagger); rate ~ length + (1 | tagger)").model,
    "cages": lambda: tg.SeedingModel.from_formula("", tg.datasets.load("seeding_cages").head(30), overdispersed=True),
    "hoenig": lambda: tg.HoenigModel.from_formula(
        "fishing ~ age + C(year)", recoveries(), by="release_age", reporting=0.5
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_density_for_every_kind_of_model(name):
    fit = MODELS[name]().fit()
    density = Standardised(LogPosterior(fit, Priors(fit.model, None)))
    x = np.random.default_rng(0).normal(size=density.size)
    assert_allclose(density(x)[1], approx_fprime(x, lambda x: density(x)[0], 1e-6, centered=True), rtol=1e-4, atol=1e-4)


def test_default_priors_depend_on_neither_units_nor_reference_levels():
    def mode(formula, fish):
        fit = by_fish(formula, fish)
        density = LogPosterior(fit, Priors(fit.model, None))
        return fit.get_prediction(fish.head(20)).at(
            density.points(approximate(density, density.start(), density.is_sd)[0][None])[0]
        )

    fish = simulated_fish(60)
    other = mode("rate ~ C(tagger, Sum) * length", fish.assign(length=1000 * fish["length"] + 5e5))
    assert_allclose(mode("rate ~ tagger * length", fish), other, atol=2e-3)


@pytest.mark.slow
def test_with_many_fish_the_posterior_is_the_fit_and_carries_inherited_errors():
    fit = tg.HoenigModel.from_formula("", recoveries(), by="release_age", reporting={"estimate": 0.5, "se": 0.02}).fit()
    table = fit.sample(500, 2, seed=1).summary(coefficients=True)
    assert ((table["estimate"] - fit.params).abs() < 0.2 * fit.bse).all()
    assert_allclose(table["se"], fit.bse, rtol=0.1)


@pytest.mark.slow
def test_bands_are_the_percentiles_of_the_curve_at_each_draw(posterior):
    rows, draws = pd.DataFrame({"tagger": "B", "length": 70.0, "years": [1.0, 4.0]}), posterior.params
    rate = np.exp(draws["rate:Intercept"] + draws["rate:tagger[T.B]"] + 70 * draws["rate:length"]).to_numpy()[:, None]
    q = special.expit(draws[["initial:Intercept"]].to_numpy()) * np.exp(-rate * rows["years"].to_numpy())
    for which, values in {"retention": q, "lost_all": (1 - q) ** 2, "hazard": rate + 0 * q}.items():
        assert_allclose(posterior.draws(rows, which), values, rtol=1e-9)
        expected = [values.mean(axis=0), *np.quantile(values, [0.05, 0.95], axis=0)]
        assert_allclose(posterior.predict(rows, which, 0.1)[["estimate", "lower", "upper"]].T, expected, rtol=0.01)


def test_a_long_prediction_is_the_same_in_parts(posterior, monkeypatch):
    rows = posterior.model.frame.head(50)
    whole = posterior.predict(rows)
    monkeypatch.setattr("tagglm.results.posterior._AT_ONCE", 800 * 7)
    pd.testing.assert_frame_equal(posterior.predict(rows), whole)


def test_the_predictive_p_value_finds_the_group_that_misfits(posterior):
    assert posterior.predictive_pvalue(by="tagger", n=200)["pvalue"].between(0.03, 0.97).all()
    pooled = by_fish("", simulated_fish(1500)).sample(300, 1, seed=1).predictive_pvalue(by="tagger", n=200)
    assert pooled.set_index("tagger")["pvalue"]["A"] < 0.01


def test_the_realised_discrepancy_is_freeman_and_tukeys():
    posterior = counted("", [30, 20], [5, 9], sea=[True, False]).sample(300, 1, seed=1)
    both = 35 * posterior.draws({"sea": [True]}, "probabilities")[:, 0]
    expected = np.mean((30**0.5 - both**0.5) ** 2 + (5**0.5 - (35 - both) ** 0.5) ** 2)
    assert_allclose(posterior.predictive_pvalue("sea").set_index("sea")["realised"][True], expected)


@pytest.mark.slow
def test_sensitivity_shows_a_prior_that_matters():
    posterior = counted("", [120], [50]).sample(400, 1, seed=1)
    table = posterior.prior_sensitivity({"vague": stats.beta(0.5, 0.5), "firm": stats.beta(200, 200)}).set_index(
        "priors"
    )
    assert (abs(table["shift"]["vague"]) < 0.3, table["shift"]["firm"] < -5) == (True, True)
    assert posterior.prior_sensitivity()["priors"].tolist() == ["as sampled", "link scale"]


def test_a_posterior_serves_as_shedding():
    posterior = counted("", [30], [40]).sample(500, 2, seed=1)
    weights = posterior.draws(which="weight")[:, 0]
    cages = tg.cage_rates({"seeded": [10**8], "returned": [4 * 10**7]}, shedding=posterior)
    assert_allclose(
        cages[["weight", "se"]].iloc[0],
        [np.median(weights), 0.4 * np.median(weights) * np.log(weights).std()],
        rtol=1e-3,
    )
    release = {"cohort": 2000, "release_age": 1, "released": 10**8}
    found = tg.attrition(release, release | {"year": 2001, "returned": 10**7}, posterior, 1, 0, 0).estimates()
    assert_allclose(found[["lower", "upper"]].iloc[0], -np.log(1 - 0.1 * np.quantile(weights, [0.05, 0.95])), rtol=3e-3)


def test_a_posterior_pickles_plots_and_goes_to_arviz(posterior):
    assert pickle.loads(pickle.dumps(posterior)).summary().equals(posterior.summary())
    draws = posterior.to_arviz().posterior
    assert_allclose(draws["rate[tagger B]"].mean(), posterior.summary()["estimate"][2])
    assert draws["coefficients"].shape == (2, 400, 5)
    figures = [posterior.plot_retention(), posterior.plot_hazard(), posterior.plot_lost(), posterior.plot_trace()]
    figures.append(posterior.plot_predictive("tagger", n=20))
    assert [len(figure.axes) for figure in figures] == [3, 3, 3, 8, 3]
    assert "credible band" in figures[0].legends[0].get_texts()[0].get_text()
    plt.close("all")


@pytest.mark.slow
def test_short_chains_and_unidentified_parameters_warn():
    with pytest.warns(ConvergenceWarning, match="worth only"):
        assert not counted("", [30], [5]).sample(20, 2, seed=1).converged
    with pytest.warns(tg.IdentifiabilityWarning):
        fit = tg.BrownieModel.from_formula(
            "survival ~ C(year)", recoveries().query("year < 2003"), by="release_age"
        ).fit()
    with pytest.warns(tg.IdentifiabilityWarning, match="the priors decide"):
        row = fit.sample(600, 2, seed=1).summary().iloc[1]
    assert_allclose(row[["estimate", "se"]].astype(float), [0.5, 12**-0.5], atol=0.04)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rat": stats.expon()}, 'Did you mean "rate"'),
        ({"initial": stats.uniform()}, "is fixed"),
        ({"rate": 0.3}, "scipy distribution"),
        ({"rate": stats.gamma}, "scipy distribution"),
        ({"rate": stats.poisson(3)}, "continuous"),
        ({"rate": stats.uniform(-3, 1)}, "no weight from 0"),
        ({"rate": stats.expon(), "rate:Intercept": stats.norm()}, "one or the other"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused(priors, message):
    with pytest.raises(tg.DataError, match=message):
        counted("", [12], [5], years=[2]).sample(priors=priors)


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "nutpie", None)
    with pytest.raises(ImportError, match=r"\.\[bayes\]"):
        counted("", [12], [5]).sample()
