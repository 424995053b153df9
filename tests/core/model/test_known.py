"""Offsets and outside estimates, against statsmodels' GLM and against closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import tagglm as tg

TRIAL = pd.DataFrame(
    {
        "site": list("aabbcc"),
        "present": [40, 31, 22, 18, 45, 12],
        "lost": [5, 9, 8, 12, 2, 6],
        "x": [0.3, -0.2, 0.8, 0.1, 1.5, -1],
    }
)
COUNTS = {"counts": {"present": "present", "lost": "lost"}}


def fit_of(formula, data=TRIAL, **arguments):
    return tg.SingleTagModel.from_formula(formula, data, **COUNTS, **arguments).fit()


def test_an_offset_is_that_of_a_glm(tmp_path):
    fit = fit_of("initial ~ site + offset(x)")
    glm = sm.GLM.from_formula("present + lost ~ site", TRIAL, family=sm.families.Binomial(), offset=TRIAL["x"]).fit(
        tol=1e-12
    )
    np.testing.assert_allclose([fit.params, fit.bse], [glm.params, glm.bse], rtol=1e-6)
    assert fit.predict({"site": ["a"], "x": [2.0]}).item() == pytest.approx(special.expit(glm.params.iloc[0] + 2))
    fit.save(tmp_path / "fit.json")
    assert tg.load(tmp_path / "fit.json").llf == pytest.approx(fit.llf)


def test_an_offset_is_nested_in_its_slope_and_is_no_term_to_test():
    offset, slope, neither = (fit_of(f"initial ~ site{term}") for term in (" + offset(x)", " + x", ""))
    assert tg.lr_test(offset, slope).df == 1 and list(tg.anova(offset).index) == ["initial:site"]
    with pytest.raises(ValueError, match="not nested"):
        tg.lr_test(fit_of("initial ~ 1"), offset)
    with pytest.raises(ValueError, match="not nested"):
        tg.lr_test(fit_of("initial ~ offset(x)"), neither)


def test_an_uncertain_estimate_is_a_normal_penalty_that_the_likelihood_leaves_out():
    fit, kept, lost = fit_of("", known={"initial": {"estimate": 0.7, "se": 0.03}}), 168, 42
    sd = 0.03 / (0.7 * 0.3)
    eta = optimize.brentq(lambda x: kept - 210 * special.expit(x) - (x - special.logit(0.7)) / sd**2, -5, 5)
    information = 210 * special.expit(eta) * special.expit(-eta)
    assert (fit.params.item(), fit.bse.item()) == pytest.approx((eta, (information + sd**-2) ** -0.5))
    assert fit.llf == pytest.approx(kept * special.log_expit(eta) + lost * special.log_expit(-eta))
    assert fit.df_model == pytest.approx(information / (information + sd**-2))


def test_an_exact_estimate_is_a_fixed_value_and_a_table_may_leave_levels_free():
    assert fit_of("", known={"initial": 0.7}).llf == pytest.approx(fit_of("initial = 0.7").llf)
    known = {"initial": {"site": ["a", "c"], "estimate": [0.9, 0.6]}}
    fit = fit_of("initial ~ site", known=known)
    assert list(fit.predict({"site": list("abc")})) == pytest.approx([0.9, 40 / 60, 0.6]) and fit.df_model == 1
    with pytest.raises(tg.DataError, match=r"no estimate for \[site b\]"):
        fit_of("", known=known)


def test_the_estimates_of_one_fit_can_be_known_to_another():
    first = fit_of("initial ~ site")
    both = fit_of("", known={"initial": first.estimates()})
    np.testing.assert_allclose(both.estimates()["se"], first.estimates()["se"] / np.sqrt(2), rtol=1e-6)


@pytest.mark.slow
def test_the_bootstrap_and_the_posterior_count_an_outside_estimate_once():
    fit = fit_of("", known={"initial": {"estimate": 0.8, "se": 0.02}})
    assert fit.bootstrap(400, seed=1).bse.item() == pytest.approx(fit.bse.item(), rel=0.1)
    assert fit.sample(seed=1).params.std().item() == pytest.approx(fit.bse.item(), rel=0.1)


@pytest.mark.parametrize(
    ("formula", "known", "message"),
    [
        ("", {"initial": {"estimate": 70, "se": 3}}, "from 0 to 1"),
        ("", {"initial": {"estimate": 1, "se": 0.1}}, "only one way"),
        ("", {"inital": 0.7}, 'Did you mean "initial"'),
        ("", {"initial": (0.7, 0.1)}, "Give a number"),
        ("initial = 0.5", {"initial": 0.7}, "Keep one"),
        ("", {"initial": {"place": ["a", "b"], "estimate": [0.5, 0.6]}}, 'no column "place"'),
        ("initial ~ site:offset(x)", None, "offset in an interaction"),
    ],
)
def test_bad_input_gets_its_remedy(formula, known, message):
    with pytest.raises(tg.DataError, match=message):
        fit_of(formula, known=known)


def test_an_offset_after_a_minus_sign_is_refused_and_not_dropped():
    with pytest.raises(tg.DataError, match="the minus sign removes the offset"):
        fit_of("initial ~ site - offset(x)")
    assert fit_of("initial ~ site + offset(x) - offset(x)").llf == pytest.approx(fit_of("initial ~ site").llf)


def test_an_outside_estimate_that_the_data_contradict_gets_a_warning():
    # The data alone give 168 of 210, which is 1.386 on the logit scale with a standard error of 0.173.
    with pytest.warns(tg.TagglmWarning, match="The data put initial above its outside estimate") as caught:
        fit_of("", known={"initial": {"estimate": 0.6, "se": 0.02}})
    z = (special.logit(0.8) - special.logit(0.6)) / np.hypot(0.173, 0.02 / 0.24)
    assert float(str(caught[0].message).split(" by ")[1].split()[0]) == pytest.approx(z, rel=0.1)
    assert not fit_of("", known={"initial": {"estimate": 0.75, "se": 0.02}}).problems()
