import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import tagglm as tg
from tests.fish import COUNTS, fit, model, no_shedding, one_row_a_fish, simulated_fish

FULL = "initial ~ tagger; rate ~ tagger + length"


class LogLogistic(tg.curves.Curve):
    parameters = (tg.Parameter("rate", tg.LOG), tg.Parameter("shape", tg.LOG))

    def cumulative_hazard(self, time, rate, shape):
        return np.log1p(rate * time**shape)


class Gamma(LogLogistic):
    """Uses a function that jets do not know."""

    def cumulative_hazard(self, time, rate, shape):
        return -np.log(special.gammaincc(shape, rate * time))


CURVES = {
    "constant": "",
    "exponential": "rate ~ length",
    "weibull": None,
    "kirkwood": None,
    LogLogistic: None,
    Gamma: None,
}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("tags", "mark"), [("tags", False), (("left", "right"), False), (("left", "right"), True), ("tags", True)]
)
def test_gradient_and_hessian_agree_with_numerical_ones(curve, tags, mark):
    fish = simulated_fish(200, keep_bare=mark)
    fish.loc[:4, "years"] = 0.0
    fish["length"] /= 80
    rest = "rate ~ gear + length; shape ~ gear" if CURVES[curve] is None else CURVES[curve]
    first = "initial ~ tagger" + (" + tag" if tags != "tags" else "")
    ours = model(f"{first}; {rest}", fish, tags=tags, curve=curve, permanent_mark=mark, freq_weights=fish["cage"] % 3)
    beta = ours.start_params + np.random.default_rng(0).normal(0, 0.2, ours.nparams)
    assert_allclose(ours.score(beta), approx_fprime(beta, ours.loglike, centered=True), rtol=1e-6, atol=1e-6)
    numerical = approx_fprime(beta, ours.score, epsilon=1e-4, centered=True)
    assert_allclose(ours.hessian(beta), numerical, rtol=1e-5, atol=1e-5)
    assert_allclose(ours.score_obs(beta), approx_fprime(beta, ours.loglikeobs, centered=True), atol=1e-6)
    assert_allclose(ours.loglikeobs(beta).sum(), ours.loglike(beta))


def test_rows_in_several_chunks_give_the_sum_of_their_parts():
    fish = simulated_fish(20_000)
    whole, parts = model(FULL, fish), [model(FULL, fish.iloc[start::4]) for start in range(4)]
    beta = whole.start_params
    for method in ("loglike", "score", "hessian"):
        assert_allclose(
            getattr(whole, method)(beta), sum(getattr(part, method)(beta) for part in parts), rtol=1e-9, atol=1e-9
        )


@pytest.mark.parametrize("curve", ["constant", "exponential", "weibull"])
def test_grouped_weighted_and_per_fish_tables_give_one_answer(fish, curve):
    fish["years"] = np.ceil(fish["years"])
    formula = "initial ~ tagger" if curve == "constant" else "rate ~ tagger"
    weighted = fish.groupby(["tagger", "years", "tags"]).size().rename("n").reset_index()
    grouped = fish.assign(both=fish["tags"] == 2, one=fish["tags"] == 1).groupby(["tagger", "years"])
    counts = grouped[["both", "one"]].sum().reset_index()
    expected = fit(formula, fish, curve=curve)
    for other in (
        fit(formula, weighted, curve=curve, freq_weights="n"),
        fit(formula, counts, curve=curve, counts=COUNTS),
    ):
        for name in ("params", "bse", "llf", "aic", "bic", "nobs", "df_resid"):
            assert_allclose(getattr(other, name), getattr(expected, name), rtol=1e-8)


@given(
    curve=st.sampled_from(["exponential", "weibull", "kirkwood"]),
    per_year=st.sampled_from([1 / 10, 12, 365.25, 3.2e7]),
    per_cm=st.sampled_from([0.01, 10, 1e4]),
    reference=st.sampled_from("ABC"),
    seed=st.integers(0, 1000),
)
def test_units_row_order_and_reference_level_change_no_prediction(curve, per_year, per_cm, reference, seed):
    fish = simulated_fish(500, seed)
    first = "initial ~ {0}; " if curve == "exponential" else ""
    formula = first + "rate ~ {0} + length"
    changed = fish.assign(t=fish["years"] * per_year, length=fish["length"] * per_cm).sample(frac=1, random_state=seed)
    expected = fit(formula.format("tagger"), fish, curve=curve)
    result = fit(formula.format(f"C(tagger, Treatment('{reference}'))"), changed, curve=curve, time="t")
    assert_allclose(result.llf, expected.llf, atol=1e-7)
    ours, theirs = (r.get_prediction().summary_frame().sort_index() for r in (result, expected))
    assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-6)


def test_huge_weights_change_no_estimate(fish):
    assert_allclose(fit(FULL, fish, freq_weights=np.full(len(fish), 1e8)).params, fit(FULL, fish).params, atol=1e-7)


def test_a_polynomial_in_the_calendar_year_loses_no_accuracy(fish):
    fish["year"] = 1990 + fish["cage"]
    raw, centred = (fit(f"rate ~ I({x}) + I(({x})**2)", fish) for x in ("year", "year - 2005"))
    assert_allclose(raw.params.iloc[2], centred.params.iloc[2], rtol=1e-7)
    assert_allclose(raw.get_prediction().se, centred.get_prediction().se, rtol=1e-6)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "minimize"])
def test_statsmodels_optimisers_do_not_stop_short(fish, method):
    ours = model(FULL, fish)
    result = ours.fit(method=method)
    assert isinstance(ours, GenericLikelihoodModel)
    assert result.mle_settings["optimizer"] == method
    assert_allclose(result.params, ours.fit().params, atol=1e-6)


def test_newton_needs_few_iterations_and_ends_with_no_gradient(fish):
    result = fit(FULL, fish)
    assert result.mle_retvals["iterations"] <= 10
    assert np.abs(result.model.score(result.params) * result.bse).max() < 1e-7


def test_stopping_early_warns_and_is_marked(fish):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        result = model(FULL, fish).fit(maxiter=1)
    assert not result.converged
    assert "did not converge" in str(result.summary())
    with pytest.raises(ValueError, match="did not converge"):
        tg.lr_test(fit("", fish), result)


def test_a_fixed_parameter_costs_no_degree_of_freedom(fish):
    fixed, plain = (
        tg.BayliffMobrandModel.from_formula("initial = 1", fish, tags="tags", time="years").fit(),
        fit("", fish),
    )
    assert list(fixed.params.index) == ["rate:Intercept"]
    assert_allclose([fixed.aic, fixed.bic], [plain.aic, -2 * plain.llf + np.log(len(fish))])
    assert_allclose(fixed.aic, -2 * fixed.llf + 2)


def test_a_model_with_every_parameter_fixed_evaluates_its_likelihood():
    result = fit("initial = 0.9; rate = 0", no_shedding(), counts=COUNTS)
    assert_allclose(result.llf, 143 * np.log(0.9 / 1.1) + 29 * np.log(0.2 / 1.1))
    assert result.aic == -2 * result.llf
    assert_allclose(result.estimates()[["estimate", "se", "upper"]], [[0.9, 0, 0.9], [0, 0, 0]], atol=1e-15)
    assert "initial = 0.9" in str(result.summary())


@pytest.mark.parametrize("link", ["log", "probit", "cloglog", "identity"])
def test_a_link_does_not_change_a_model_of_factors(fish, link):
    ours, expected = fit("initial ~ tagger", fish, links={"initial": link}), fit("initial ~ tagger", fish)
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(ours.estimates()[columns], expected.estimates()[columns], rtol=1e-4)


def test_a_link_that_lets_an_estimate_leave_its_range_warns():
    with pytest.warns(tg.TagglmWarning, match="outside its range"):
        fit("initial ~ 1", no_shedding(), counts=COUNTS, links={"rate": "identity"})


def test_subset_takes_a_mask_labels_or_a_query(fish):
    fish.index += 100
    mask = fish["gear"] == "net"
    for subset in (mask, mask[::-1], mask.to_numpy(), list(fish.index[mask]), "gear == 'net'"):
        assert fit("", fish, subset=subset).llf == pytest.approx(fit("", fish[mask]).llf)


def test_the_users_table_is_neither_changed_nor_watched(fish):
    before = fish.copy()
    result = fit("rate ~ tagger", fish, freq_weights=np.ones(len(fish)))
    pd.testing.assert_frame_equal(fish, before)
    expected = result.predict()
    fish.loc[:, "years"] = 50.0
    assert_allclose(result.predict(), expected)


class Logistic(tg.TagModel):
    def configure(self, counts):
        self.parameters = (tg.Parameter("reporting", tg.LOGIT),)
        self.outcomes = counts

    def log_weights(self, values, inputs):
        return [np.log(values["reporting"]), np.log1p(-values["reporting"])]


def test_a_new_model_of_a_few_lines_gets_everything(fish):
    fish = fish.assign(both=fish["tags"] - 1, one=2 - fish["tags"])
    ours = Logistic.from_formula("reporting ~ tagger + length", fish, counts=COUNTS).fit()
    glm = sm.GLM.from_formula("both ~ tagger + length", fish, family=sm.families.Binomial()).fit(tol=1e-12)
    assert_allclose([ours.params, ours.bse], [glm.params, glm.bse], rtol=1e-6)
    assert_allclose(ours.residuals("deviance")["residual"], glm.resid_deviance, atol=1e-7)
    assert_allclose(ours.predict()[:, 0], glm.fittedvalues)
    assert list(tg.anova(ours)["df"]) == [2, 1]
    assert ours.bootstrap(3, seed=0).params.shape == (3, 4)
    assert (ours.simulate(0)[["both", "one"]].sum(axis=1) == 1).all()


def test_one_row_a_fish_restates_the_counts():
    assert fit("", one_row_a_fish(no_shedding())).llf == pytest.approx(fit("", no_shedding(), counts=COUNTS).llf)
