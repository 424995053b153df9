import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tagglm as tg
from tests.fish import COUNTS, COUNTS_APART, fit, model, simulated_fish

# Hearn and Eveson (2009), Table A3: tagger, seasons, Qa, Qb, -LL, AIC; then Q, -LL, AIC for equal tags.
# Two misprints are corrected: tagger 1's equal-Q AIC is printed 37.742, and tagger 4's Qa for 2007 is printed .7647.
# So are two last digits, by the closed form: tagger 2's AIC (printed 9.406) and tagger 10's -LL (printed 18.225).
TABLE_A3 = [
    (1, [2003], 0.9394, 0.9118, 17.871, 39.742, 0.9254, 17.972, 37.943),
    (2, [2003], 1.0000, 0.8333, 2.703, 9.407, 0.9091, 3.397, 8.793),
    (3, [2003], 0.8667, 0.9286, 9.631, 23.262, 0.8966, 9.801, 21.601),
    (3, [2004, 2005], 0.6444, 0.7436, 55.364, 114.729, 0.6905, 56.063, 114.126),
    (4, [2004, 2005, 2006, 2008], 0.8424, 0.8516, 160.872, 325.744, 0.8470, 160.908, 323.815),
    (4, [2007], 0.7429, 0.7027, 45.255, 94.510, 0.7222, 45.355, 92.711),
    (5, [2004, 2005], 0.5385, 0.5833, 58.823, 121.645, 0.5600, 58.959, 119.919),
    (5, [2006], 0.8333, 0.6818, 22.934, 49.868, 0.7500, 23.757, 49.514),
    (6, [2004, 2005], 0.6000, 0.8571, 10.081, 24.162, 0.7059, 11.045, 24.090),
    (6, [2007], 0.4545, 0.4412, 56.873, 117.746, 0.4478, 56.886, 115.773),
    (6, [2008], 0.8088, 0.7639, 75.713, 155.426, 0.7857, 75.981, 153.961),
    (7, [2004], 0.8000, 0.8000, 5.205, 14.411, 0.8000, 5.205, 12.411),
    (10, [2006], 0.7857, 0.6875, 18.224, 40.449, 0.7333, 18.477, 38.954),
]


@pytest.mark.parametrize("row", TABLE_A3, ids=lambda row: f"tagger {row[0]}, {row[1][0]}")
def test_table_a3_of_the_seeding_paper_is_reproduced(row):
    tagger, seasons, qa, qb, *printed = row
    returns = tg.datasets.load("seeding_returns")
    returns = returns[(returns["tagger"] == tagger) & returns["season"].isin(seasons)]
    apart, equal = (fit(f"initial ~ {right}", returns, counts=COUNTS_APART, time=None) for right in ("tag", "1"))
    assert_allclose([*apart.estimates()["estimate"], equal.predict()[0]], [qa, qb, printed[2]], atol=5.1e-5)
    assert_allclose([-apart.llf, apart.aic, -equal.llf, equal.aic], printed[:2] + printed[3:], atol=5.1e-4)
    totals = returns[["both", "a_only", "b_only"]].sum()
    assert_allclose(apart.llf, special.xlogy(totals, totals / totals.sum()).sum(), atol=1e-9)
    assert apart.at_boundary == (qa == 1)


def test_weights_and_fish_lost_have_the_papers_closed_forms():
    a, b, both = 27, 29, 155
    data = pd.DataFrame({"a_only": [a], "b_only": [b], "both": [both]})
    apart, equal = (fit(f"initial ~ {right}", data, counts=COUNTS_APART, time=None) for right in ("tag", "1"))
    assert_allclose(apart.predict(which="weight"), 1 + a * b / (both * 211))
    assert_allclose(equal.predict(which="weight"), 1.0240, atol=5e-5)
    assert_allclose(equal.fish_lost()["estimate"], (a + b) ** 2 / (4 * both))
    assert_allclose(apart.predict(which="probabilities"), [[both / 211, a / 211, b / 211]])


@pytest.mark.parametrize("mark", [False, True])
def test_the_four_forms_of_response_give_one_fit(mark):
    fish = simulated_fish(keep_bare=mark)
    left, right = fish["left"], fish["right"]
    fish = fish.assign(
        both=left * right, a_only=left * (1 - right), b_only=right * (1 - left), none=(1 - left) * (1 - right)
    )
    fish = fish.assign(one=fish["a_only"] + fish["b_only"], l=left == 1, r=right.map({1: "Yes", 0: "no"}))
    none = {"none": "none"} if mark else {}
    forms = [
        {"tags": "tags"},
        {"counts": COUNTS | none},
        {"tags": ("left", "right")},
        {"tags": ["l", "r"]},
        {"counts": COUNTS_APART | none},
    ]
    fits = [fit("initial ~ 1; rate ~ tagger", fish, permanent_mark=mark, **form) for form in forms]
    for result in fits:
        assert_allclose([result.params, result.bse], [fits[0].params, fits[0].bse], rtol=1e-7)
    # Saying which tag is left halves the probability of each fish that has one.
    assert_allclose(
        [result.llf for result in fits], fits[0].llf - np.log(2) * fish["one"].sum() * np.array([0, 0, 1, 1, 1])
    )


def test_with_a_permanent_mark_retention_is_the_share_of_tags_kept():
    result = fit("", pd.DataFrame({"tags": [2] * 50 + [1] * 30 + [0] * 20}), time=None, permanent_mark=True)
    assert_allclose(result.estimates().loc[0, ["estimate", "se"]].astype(float), [0.65, np.sqrt(0.65 * 0.35 / 200)])


def test_fish_with_no_tag_need_a_permanent_mark_in_every_form():
    fish = simulated_fish(keep_bare=True).assign(both=1, one=1, none=1)
    for form in ({"tags": ("left", "right")}, {"counts": COUNTS | {"none": "none"}}):
        with pytest.raises(tg.DataError, match="permanent_mark=True"):
            model("", fish, **form)
    with pytest.raises(tg.DataError, match='also needs "none"'):
        model("", fish, counts=COUNTS, permanent_mark=True)


def test_the_parameters_of_a_fish_by_fish_simulation_are_recovered():
    formula = "initial ~ 0 + tagger; rate ~ 0 + tagger + I(length - 80)"
    result = tg.BayliffMobrandModel.from_formula(formula, simulated_fish(60_000), tags="tags", time="years").fit()
    truth = [*np.log([9, 4, 0.85 / 0.15]), *np.log([0.1, 0.3, 0.2]), 0.02]
    assert (np.abs(result.params - truth) < 3 * result.bse).all()
    assert result.bse.max() < 0.06


def test_tag_may_interact_with_other_covariates(fish):
    by_tagger = fit("initial ~ tag * tagger", fish, tags=("left", "right"), time=None)
    both = fish.groupby("tagger")["tags"].apply(lambda tags: (tags == 2).sum())
    expected = both.to_numpy()[:, None] / fish.groupby("tagger")[["right", "left"]].sum()
    assert_allclose(by_tagger.predict({"tagger": list("ABC")}), expected)
    assert_allclose(
        by_tagger.predict({"tagger": ["B", "A"], "tag": ["A", "B"]}), [expected.iloc[1, 0], expected.iloc[0, 1]]
    )
    with pytest.raises(tg.DataError, match="Rename the column"):
        model("initial ~ tag", fish.assign(tag=7), tags=("left", "right"))


def test_a_weibull_shape_term_that_rate_lacks_warns(fish):
    with pytest.warns(tg.TagglmWarning, match="unit of time"):
        model("shape ~ gear", fish, curve="weibull")
    assert model("rate ~ C(gear); shape ~ gear", fish, curve="weibull").nparams == 4


@pytest.mark.parametrize(("column", "unit"), [("years", "years"), ("Days at liberty", "days"), ("t", None)])
def test_the_time_unit_is_read_from_the_columns_name(fish, column, unit):
    assert model("", fish.rename(columns={"years": column}), time=column).time_unit == unit
