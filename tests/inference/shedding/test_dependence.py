import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg
from tests import fish as simulated
from tests.fish import COUNTS, field_file

MARKED = {"counts": {"both": "both", "a": "a", "b": "b", "none": "none"}, "permanent_mark": True}


@pytest.mark.parametrize("cells", [(80, 12, 7, 5), (5, 40, 30, 1), (3, 2, 1, 90)])
def test_one_table_gives_its_cross_product_ratio_and_keeps_its_margins(cells):
    model = tg.DoubleTagModel.from_formula(
        "initial ~ tag; dependence ~ 1", dict(zip(MARKED["counts"], cells, strict=True)), **MARKED
    )
    fit, (both, a, b, none) = model.fit(), cells
    assert_allclose(fit.predict(which="dependence"), both * none / (a * b))
    assert_allclose(fit.predict()[0], np.array([both + a, both + b]) / sum(cells))
    assert_allclose(fit.predict(which="lost_all"), none / sum(cells))
    assert_allclose(fit.bse.iloc[-1], np.sqrt(np.sum(1 / np.array(cells))))
    g_test = stats.chi2_contingency([[both, a], [b, none]], correction=False, lambda_="log-likelihood")
    assert_allclose(tg.dependence_test(fit).pvalue, g_test.pvalue)
    x = fit.params.to_numpy() + 0.3
    assert_allclose(model.hessian(x), approx_fprime(x, model.score, centered=True), rtol=1e-5, atol=1e-7)


def test_the_bears_lose_their_tags_together():
    bears = pd.read_csv(field_file("bears"))
    fit = tg.BayliffMobrandModel.from_formula(
        "rate ~ sex", bears, tags=("left", "right"), time="years", permanent_mark=True
    ).fit()
    test, tags = tg.dependence_test(fit), (bears["left"] + bears["right"]).to_numpy()

    def loss(x, ratio=None):
        ratio = ratio or np.exp(x[3])
        q = special.expit(x[0]) * np.exp(-np.exp(x[1] + x[2] * (bears["sex"] == "M")) * bears["years"]).to_numpy()
        s = 1 + 2 * q * (ratio - 1)
        both = (s - np.sqrt(s**2 - 4 * ratio * (ratio - 1) * q**2)) / (2 * (ratio - 1))
        return -np.log(np.choose(tags, [1 - 2 * q + both, q - both, both])).sum()

    best = optimize.minimize(loss, [*fit.params, 0.5])
    assert_allclose(
        [test.statistic, test.table["estimate"].item()], [2 * (-best.fun - fit.llf), np.exp(best.x[3])], rtol=1e-4
    )
    for limit in test.table[["lower", "upper"]].iloc[0]:
        assert_allclose(optimize.minimize(loss, best.x[:3], (limit,)).fun - best.fun, 3.8415 / 2, atol=5e-3)
    assert test.pvalue < 0.001


def test_no_animal_without_a_tag_puts_the_odds_ratio_at_zero():
    fit = tg.DoubleTagModel.from_formula("", {"both": 60, "a": 20, "b": 20, "none": 0}, **MARKED).fit()
    row = tg.dependence_test(fit).table.iloc[0]
    assert (row["estimate"], row["at_boundary"]) == (0, True)
    assert 0 < row["upper"] < 1


def test_an_assumed_odds_ratio_multiplies_the_fish_lost():
    counts = {"both": [80], "one": [40]}
    table = tg.DoubleTagModel.from_formula("", counts, counts=COUNTS).fit().dependence_sensitivity([1, 3])
    assert_allclose(table[["lost", "weight"]], [[5, 125 / 120], [15, 135 / 120]])
    assumed = tg.DoubleTagModel.from_formula("dependence = 3", counts, counts=COUNTS).fit()
    assert_allclose([assumed.predict(which="weight").item(), assumed.predict().item()], [135 / 120, 100 / 135])
    pd.testing.assert_frame_equal(assumed.dependence_sensitivity([1, 3]), table, rtol=1e-3)


def test_dependence_cannot_be_estimated_without_a_permanent_mark(fish):
    with pytest.raises(tg.DataError, match=r"(?s)permanent mark.*dependence_sensitivity"):
        tg.dependence_test(simulated.fit("", fish))
