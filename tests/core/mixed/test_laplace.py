import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import tagglm as tg
from tests import fish as simulated
from tests.fish import COUNTS, plain_llf
from tests.studies import cod_model, farm_fish, farm_model, reward_model, reward_table, seeding_tables, tagger_fish

ALIKE = pd.DataFrame({"tagger": list("abcde"), "both": [40, 41, 39, 40, 20], "one": [10, 9, 11, 10, 5]})


def laplace(llf, sds):
    """By a general optimiser and numerical derivatives."""

    def loss(u):
        return u @ u / 2 - llf(sds * u)

    mode = optimize.minimize(loss, np.zeros(len(sds)), jac="3-point", tol=1e-8)
    return -mode.fun - np.linalg.slogdet(approx_hess3(mode.x, loss, 1e-3))[1] / 2


@pytest.fixture(scope="module")
def mixed():
    return simulated.fit("rate ~ (1 | tagger)", tagger_fish(initial=1.0))


def test_the_seeding_taggers_match_lme4():
    # lme4 1.1-31: glmer(cbind(both, one) ~ (1 | tagger), binomial) with offset -log(2), less binomial coefficients.
    expected = [-404.228465, 1.244175, 0.227995, 0.503286]
    effects = [0.72440, 0.22553, -0.14677, 0.29507, -0.60693, -0.44898, 0.03633, -0.12501]
    returns = seeding_tables()[0].assign(one=lambda table: table["a_only"] + table["b_only"])
    fit = tg.DoubleTagModel.from_formula("initial ~ (1 | tagger)", returns, counts=COUNTS).fit()
    assert_allclose(
        [fit.llf, fit.params.iloc[0], fit.bse.iloc[0], fit.variance_components()["sd"].item()], expected, atol=2e-4
    )
    assert_allclose(fit.random_effects()["effect"], effects, atol=2e-4)
    assert (fit.df_model, list(fit.params.index)) == (2, ["initial:Intercept", "initial_sd:Intercept"])


def test_effects_on_two_parameters_match_a_plain_laplace_approximation():
    fish, x = tagger_fish(taggers=4, initial=0.85), np.array([2.0, -1.9, -0.9, -0.5])
    model = simulated.model("initial ~ (1 | tagger); rate ~ (1 | tagger)", fish)

    def of(part):
        years, tags = part["years"].to_numpy(), part["tags"].to_numpy()
        return lambda b: plain_llf(special.expit(x[0] + b[0]) * np.exp(-np.exp(x[1] + b[1]) * years), tags)

    assert_allclose(
        model.loglike(x), sum(laplace(of(part), np.exp(x[2:])) for _, part in fish.groupby("tagger")), atol=1e-5
    )


def test_groups_that_share_a_multinomial_match_a_plain_laplace_approximation():
    table, x = reward_table(), np.array([0.2, -0.1])

    def llf(b):
        rates = np.append(special.expit(x[0] + b), 1.0)
        weights = table["released"].to_numpy().reshape(-1, 4) * rates
        return table["returned"] @ np.log(weights / weights.sum(axis=1, keepdims=True)).ravel()

    assert_allclose(
        reward_model("reporting ~ (1 | reward)").loglike(x), laplace(llf, np.full(3, np.exp(x[1]))), atol=1e-5
    )


MODELS = {
    "two effects": lambda: simulated.model("initial ~ (1 | tagger); rate ~ years + (1 | tagger)", tagger_fish()),
    "relative": lambda: farm_model("rate ~ (1 | tagger)", farm_fish(600)),
    "scoped": lambda: cod_model("handling ~ (1 | experiment)"),
    "nested in sets": lambda: reward_model("reporting ~ reward + (1 | year)"),
    "across sets": lambda: reward_model("reporting ~ (1 | reward)"),
    "tags apart": lambda: simulated.model(
        "initial ~ tag + (1 | cage)", simulated.simulated_fish(), tags=("left", "right")
    ),
    "beta-binomial": lambda: tg.SeedingModel("reporting ~ (1 | season)", seeding_tables()[1], overdispersed=True),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_derivatives_match_numerical_ones(name):
    model = MODELS[name]()
    x = model.start_params + 0.003
    score, hessian = model.score(x), model.hessian(x)
    assert_allclose(score, approx_fprime(x, model.loglike, 1e-5, centered=True), rtol=1e-5, atol=1e-5)
    assert_allclose(hessian, approx_fprime(x, model.score, 1e-5, centered=True), rtol=1e-4, atol=1e-3)


def test_a_relative_effect_is_the_same_as_one_on_the_only_rate(mixed):
    fish = mixed.model.frame.assign(none=0.0)
    staged = farm_model("farm_rate = 0; rate ~ (1 | tagger)", fish, time={"ocean": "years", "farm": "none"}).fit()
    assert_allclose(staged.llf, mixed.llf)
    new = {"years": [2.0], "none": 0.0}
    assert_allclose(staged.predict(new, "weight"), mixed.predict(new, "weight"), rtol=1e-6)


def test_a_new_taggers_w_is_one_over_the_mean_chance_of_a_tag(mixed):
    level, sd = mixed.params.iloc[0], np.exp(mixed.params.iloc[1])

    def kept(z):
        q = np.exp(-3 * np.exp(level + sd * z))
        return q * (2 - q) * stats.norm.pdf(z)

    expected = 1 / integrate.quad(kept, -9, 9)[0]
    assert_allclose(mixed.predict({"years": [3]}, "weight"), expected, rtol=1e-8)
    with pytest.warns(tg.DataWarning, match=r'no fish for the "tagger" of 1 row \(1\)'):
        known, new = mixed.predict({"years": 3, "tagger": ["T01", "t01"]}, "weight")
    q = np.exp(-3 * mixed.random_effects()["estimate"][0])
    assert_allclose([known, new], [1 / (q * (2 - q)), expected], rtol=1e-8)


def test_each_tagger_is_shrunk_from_its_own_estimate_towards_the_typical_one(mixed):
    own = simulated.fit("rate ~ 0 + tagger", mixed.model.frame).params.to_numpy() - mixed.params.iloc[0]
    effects = mixed.random_effects()
    assert ((effects["effect"] / own > 0) & (effects["effect"] / own < 1)).all()
    assert ((effects["lower"] < effects["estimate"]) & (effects["estimate"] < effects["upper"])).all()


def test_with_large_equal_groups_the_upper_limit_of_the_spread_is_that_of_normal_theory():
    logits = 1 + np.array([-1.2, -0.7, -0.3, 0.0, 0.1, 0.4, 0.8, 0.9])
    both = np.round(1e6 * special.expit(logits) / (2 - special.expit(logits)))
    table = pd.DataFrame({"tagger": list("abcdefgh"), "both": both, "one": 1e6 - both})
    fit = tg.DoubleTagModel.from_formula("initial ~ (1 | tagger)", table, counts=COUNTS).fit()
    spread = fit.variance_components().iloc[0]
    assert_allclose(spread["sd_upper"], np.sqrt(8 * logits.var() / stats.chi2.ppf(0.025, 7)), rtol=2e-3)
    held = fit.update(f"initial_sd = {spread['sd_lower']}")
    assert_allclose(fit.llf - held.llf, 3.8415 / 2, atol=5e-3)


def test_the_test_of_a_random_effect_halves_the_chi_square(mixed):
    pooled = simulated.fit("rate ~ 1", mixed.model.frame)
    test = tg.lr_test(pooled, mixed)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (mixed.llf - pooled.llf), 1) / 2)
    assert_allclose(tg.anova(mixed).loc["rate:(1 | tagger)", "pvalue"], test.pvalue, rtol=1e-6)
    with pytest.raises(ValueError, match="only the first has rate_sd"):
        tg.lr_test(mixed, simulated.fit("rate ~ tagger", mixed.model.frame))


def test_the_summary_gives_the_spread_no_wald_test(mixed):
    (line,) = (line for line in str(mixed.summary()).splitlines() if line.startswith("rate_sd:"))
    assert len(line.split()) == 5


def test_taggers_who_are_alike_give_a_spread_of_zero_but_are_not_taken_to_be_the_same():
    pooled, fit = (
        tg.DoubleTagModel.from_formula(f"initial ~ {f}", ALIKE, counts=COUNTS).fit() for f in ("1", "(1 | tagger)")
    )
    spread, effects, shared = (
        fit.variance_components().iloc[0],
        fit.random_effects(),
        pooled.estimates(method="wald").iloc[0],
    )
    assert (spread["variance"], spread["at_boundary"], tg.lr_test(pooled, fit).pvalue) == (0, True, 1)
    assert_allclose([fit.llf, fit.bse.iloc[0]], [pooled.llf, pooled.bse.iloc[0]])
    assert_allclose(effects["estimate"], shared["estimate"])
    assert ((effects["lower"] < shared["lower"]) & (effects["upper"] > shared["upper"])).all()


def test_of_two_peaks_in_the_spread_the_higher_is_found():
    fish = tagger_fish(40, taggers=6, caught=600, initial=1.0, rate=0.2, rate_sd=0.5)
    spreads = [simulated.fit(f"rate ~ (1 | tagger); rate_sd = {sd}", fish).llf for sd in (0, 0.05, 0.1, 0.2, 0.4)]
    assert simulated.fit("rate ~ (1 | tagger)", fish).llf >= max(spreads) - 1e-7


def by_integration(fish, initial, log_rate, sd):
    u, total = np.linspace(-9, 9, 4001), 0.0
    for _, rows in fish.groupby("tagger"):
        q = initial * np.exp(-np.exp(log_rate + sd * u)[:, None] * rows["years"].to_numpy())
        both = np.clip(q / (2 - q), 1e-300, 1 - 1e-16)
        logs = np.where(rows["tags"] == 2, np.log(both), np.log1p(-both)).sum(axis=1)
        total += special.logsumexp(logs + stats.norm.logpdf(u)) + np.log(u[1] - u[0])
    return total


@pytest.mark.slow
def test_with_few_lost_tags_the_fit_is_the_maximum_of_the_exact_integral(tmp_path):
    by_quadrature = []
    for seed in (0, 1, 2, 4, 5, 6, 7, 8):
        fish = tagger_fish(seed, initial=0.95, rate=0.04, rate_sd=1.5, taggers=10, caught=250)
        fit = simulated.fit("initial ~ 1; rate ~ (1 | tagger)", fish)
        assert fit.converged
        by_quadrature += [fit] * ("quadrature" in str(fit.summary()))
    assert len(by_quadrature) >= 2
    for fit in by_quadrature[:2]:

        def loss(x, fish=fit.model.frame):
            return -by_integration(fish, special.expit(x[0]), x[1], np.exp(x[2]))

        assert_allclose(fit.llf, -loss(fit.params.to_numpy()), atol=1e-4)
        assert -optimize.minimize(loss, fit.params.to_numpy() * 0.9).fun < fit.llf + 1e-3
        fit.save(tmp_path / "fit.json")
        pd.testing.assert_frame_equal(tg.load(tmp_path / "fit.json").random_effects(), fit.random_effects(), rtol=1e-3)


@pytest.mark.parametrize("formula", ["initial ~ 1; rate ~ (1 | tagger)", "initial ~ (1 | tagger); rate ~ (1 | tagger)"])
def test_the_derivatives_of_the_quadrature_match_numerical_ones(formula):
    model = simulated.model(formula, tagger_fish(taggers=4, caught=80))
    assert model.likelihood.integrate_exactly()
    point = model.start_params + 0.2
    assert_allclose(model.score(point), approx_fprime(point, model.loglike, 1e-5, centered=True), atol=1e-6)
    assert_allclose(model.hessian(point), approx_fprime(point, model.score, 1e-5, centered=True), atol=1e-5)


def test_a_spread_without_limit_is_not_passed_off_as_an_estimate():
    fish = tagger_fish(136, taggers=30, caught=30, initial=0.9, rate=0.0, rate_sd=0.0)
    with pytest.warns(ConvergenceWarning, match="cannot be integrated out accurately"):
        assert not simulated.fit("initial ~ 1; rate ~ (1 | tagger)", fish).converged


def test_counts_and_single_fish_give_one_fit():
    counts = ALIKE.assign(both=[20, 41, 30, 60, 9])
    grouped = tg.DoubleTagModel.from_formula("initial ~ (1 | tagger)", counts, counts=COUNTS).fit()
    single = tg.DoubleTagModel.from_formula(
        "initial ~ (1|C(tagger))", simulated.one_row_a_fish(counts), tags="tags"
    ).fit()
    assert_allclose([grouped.llf, *grouped.bse], [single.llf, *single.bse], rtol=1e-6)


def test_simulated_tables_have_new_taggers(mixed):
    rates = [mixed.simulate(seed).groupby("tagger")["tags"].mean() for seed in range(30)]
    assert pd.DataFrame(rates).std().min() > 0.08


def test_pickling_keeps_the_effects(mixed):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(mixed)).random_effects(), mixed.random_effects())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rate ~ (1 | tagger) + (1 | gear)", "one grouping factor"),
        ("initial ~ (1 | gear); rate ~ (1 | tagger)", "one grouping factor"),
        ("rate ~ (1 | tagger/gear)", "one grouping factor"),
        ("rate ~ (1 + length | tagger)", "random slope"),
        ("rate ~ (1 | taggr)", 'Did you mean "tagger"'),
        ("rate ~ (1 | np.round(length))", "must be columns"),
        ("rate ~ (1 | same)", "two or more groups"),
        ("rate ~ (1 | length)", "the limit for a random effect"),
        ("rate ~ (1 | tagger); rate_sd ~ gear", "takes no covariates"),
        ("rat ~ (1 | tagger)", 'Unknown parameter "rat"'),
    ],
)
def test_what_cannot_be_fitted_is_refused(fish, formula, message):
    with pytest.raises(tg.DataError, match=message):
        simulated.model(formula, fish.assign(same=1))


def test_a_bar_between_true_and_false_columns_is_still_or(fish):
    fish = fish.assign(big=fish["length"] > 85, net=fish["gear"] == "net")
    either = simulated.fit("rate ~ either", fish.assign(either=fish["big"] | fish["net"]))
    assert_allclose(simulated.fit("rate ~ (big | net)", fish).llf, either.llf)
