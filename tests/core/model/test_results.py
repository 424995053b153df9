import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.fish import COUNTS, fit, model, no_immediate_loss, no_shedding


def as_glm(fish, **options):
    """With the constant curve, the odds of two tags are half the odds of retention: a GLM with an offset."""
    offset = np.full(len(fish), -np.log(2))
    glm = sm.GLM.from_formula("I(tags - 1) ~ tagger + length", fish, family=sm.families.Binomial(), offset=offset)
    return glm.fit(tol=1e-13, **options)


@pytest.mark.parametrize("kind", ["nonrobust", "cluster", "HC0"])
def test_covariances_match_statsmodels_glm(fish, kind):
    options = {"cov_type": kind} | ({"cov_kwds": {"groups": fish["cage"]}} if kind == "cluster" else {})
    ours, glm = model("initial ~ tagger + length", fish, time=None).fit(**options), as_glm(fish, **options)
    assert_allclose([ours.llf, ours.aic, ours.bic, ours.df_resid], [glm.llf, glm.aic, glm.bic_llf, glm.df_resid])
    assert_allclose(ours.cov_params(), glm.cov_params(), rtol=1e-6)
    assert_allclose([ours.params, ours.tvalues, ours.pvalues], [glm.params, glm.tvalues, glm.pvalues], rtol=1e-5)
    assert_allclose(ours.conf_int(0.1), glm.conf_int(0.1), rtol=1e-6)


def test_coefficients_work_by_name_in_wald_tests(fish):
    ours, glm = fit("initial ~ tagger + length", fish, time=None), as_glm(fish)
    one, two = "{0}tagger[T.B] - {0}tagger[T.C] = 0.1", "{0}tagger[T.B] = 0, {0}length = 0"
    t, expected = ours.t_test(one.format("initial:")), glm.t_test(one.format(""))
    assert_allclose(t.summary_frame(), expected.summary_frame(), rtol=1e-6)
    wald, expected = ours.wald_test(two.format("initial:")), glm.wald_test(two.format(""), scalar=True)
    assert_allclose([wald.statistic, wald.pvalue], [expected.statistic, expected.pvalue], rtol=1e-5)
    assert_allclose(ours.f_test(two.format("initial:")).fvalue, expected.statistic / 2, rtol=1e-6)
    assert_allclose(
        ours.wald_test_terms().table["statistic"], glm.wald_test_terms(scalar=True).table["statistic"], rtol=1e-6
    )
    assert_allclose(ours.cov_params(r_matrix=np.eye(4)[:2]), glm.cov_params().iloc[:2, :2], rtol=1e-6)
    with pytest.raises(tg.DataError, match='Did you mean "initial:length"'):
        ours.t_test("initial:lenght = 0")


def test_a_boundary_spoils_only_the_tests_that_involve_it():
    result = fit("initial ~ 1", no_immediate_loss(), counts=COUNTS)
    tests = result.t_test("initial:Intercept = 0, rate:Intercept = 0")
    assert_allclose(tests.tvalue, [np.nan, result.tvalues["rate:Intercept"]])
    assert "nan" in str(tests)
    with pytest.raises(ValueError, match="lr_test"):
        result.wald_test("initial:Intercept = 0")


def test_clusters_may_be_a_column_or_labels_for_the_rows_before_subsetting(fish):
    ours = model("rate ~ length", fish, subset="gear == 'net'")
    forms = (
        "cage",
        fish["cage"].to_numpy(),
        fish["cage"][::-1],
        list(fish.loc[fish["gear"] == "net", "cage"].astype(str)),
    )
    errors = [ours.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse for groups in forms]
    assert_allclose(errors, [errors[0]] * 4)


def test_repeating_each_fish_within_its_cluster_adds_no_information(fish):
    once = model("initial ~ 1", fish).fit(cov_type="HC0")
    repeated = model("initial ~ 1", pd.concat([fish] * 4))
    keywords = {"groups": np.tile(fish.index, 4), "use_correction": False}
    clustered = repeated.fit(cov_type="cluster", cov_kwds=keywords)
    assert_allclose(clustered.bse, once.bse, rtol=1e-7)
    assert_allclose(clustered.estimates()[["lower", "upper"]], once.estimates()[["lower", "upper"]], rtol=1e-5)


def test_clusters_that_are_the_factor_itself_warn(fish):
    with pytest.warns(tg.TagglmWarning, match="far too small"):
        model("rate ~ C(cage)", fish).fit(cov_type="cluster", cov_kwds={"groups": "cage"})


def test_a_scale_of_four_is_a_quarter_of_the_fish():
    data = no_shedding()
    plain = fit("initial ~ 1", data, counts=COUNTS)
    scaled = model("initial ~ 1", data, counts=COUNTS, freq_weights=[4] * 4).fit(scale=4)
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(scaled.estimates()[columns], plain.estimates()[columns], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "X2"}, "dispersion"),
        ({"cov_type": "cluster"}, "groups"),
        ({"cov_type": "HC0", "scale": 2}, "not both"),
    ],
)
def test_an_invalid_covariance_is_refused(fish, options, message):
    with pytest.raises(ValueError, match=message):
        model("", fish).fit(**options)


def test_the_summary_states_the_fit(fish):
    result = fit("rate ~ tagger", fish, curve="weibull")
    text = str(result.summary())
    lower = result.params.iloc[1] - stats.norm.isf(0.025) * result.bse.iloc[1]
    for piece in (f"{result.llf:.4f}", f"{len(fish):,}", "rate:tagger[T.B]", "weibull", "Converged:", f"{lower:#.4g}"):
        assert piece in text
