import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import tagglm as tg
from tagglm.inference.shedding.binned import binned_retention
from tests.fish import COUNTS, COUNTS_APART, fit, model, no_immediate_loss, simulated_fish


@pytest.fixture
def cages(fish):
    counts = fish.assign(both=fish["tags"] - 1, one=2 - fish["tags"])
    return counts.groupby(["cage", "gear"], as_index=False)[["both", "one"]].sum()


def test_residuals_and_dispersion_of_counts_match_a_binomial_glm(fish, cages):
    ours = fit("initial ~ gear", cages, counts=COUNTS, time=None)
    glm = sm.GLM.from_formula("both + one ~ gear", cages, family=sm.families.Binomial()).fit(tol=1e-13)
    assert_allclose(ours.residuals()["residual"], glm.resid_pearson, atol=1e-8)
    assert_allclose(ours.residuals("deviance")["residual"], glm.resid_deviance, atol=1e-7)
    per_fish = fit("initial ~ gear", fish, time=None).dispersion(by=["cage", "gear"])
    assert_allclose([ours.dispersion(), per_fish], glm.pearson_chi2 / glm.df_resid)


def test_with_three_outcomes_the_pieces_add_up_to_the_multinomial_statistics():
    returns = tg.datasets.load("seeding_returns")
    result = fit("initial ~ C(tagger)", returns, counts=COUNTS_APART, time=None)
    observed = returns[["both", "a_only", "b_only"]].to_numpy()
    expected = result.predict(which="probabilities") * observed.sum(axis=1, keepdims=True)
    assert_allclose(
        (result.residuals("deviance")["residual"] ** 2).sum(), 2 * special.rel_entr(observed, expected).sum()
    )
    assert_allclose(result.dispersion(), ((observed - expected) ** 2 / expected).sum() / (2 * 19 - 8))


def test_quantile_residuals_of_a_true_model_are_standard_normal():
    fish = simulated_fish(5000, keep_bare=True)
    result = fit("initial ~ tagger; rate ~ tagger + length", fish, tags=("left", "right"), permanent_mark=True)
    table = result.residuals("quantile", seed=1)
    assert list(table["outcome"].unique()) == ["both", "none", "a"]
    assert_allclose(table["years"], fish.loc[table.index, "years"])
    assert all(stats.kstest(part, "norm").pvalue > 0.01 for _, part in table.groupby("outcome")["residual"])
    pd.testing.assert_frame_equal(table, result.residuals("quantile", seed=1))


@pytest.mark.parametrize("kind", ["pearson", "deviance", "quantile"])
def test_residuals_are_finite_where_an_outcome_is_certain(kind):
    data = no_immediate_loss().assign(years=[0, 1, 2, 4])
    assert np.isfinite(fit("initial ~ 1", data, counts=COUNTS).residuals(kind)["residual"]).all()


def test_dispersion_is_about_one_until_a_grouping_is_ignored():
    right = [
        fit("initial ~ 1; rate ~ length", simulated_fish(900, s, [0.9], [0.2])).dispersion("cage") for s in range(60)
    ]
    assert abs(np.mean(right) - 1) < 3 * np.sqrt(2 / 29 / 60)
    assert fit("initial ~ 1", simulated_fish(9000)).dispersion(["tagger", "cage"]) > 3


def test_dispersion_needs_groups_that_the_model_does_not_fit_exactly(fish):
    with pytest.raises(tg.DataError, match="one fish"):
        fit("", fish).dispersion()
    with pytest.raises(tg.DataError, match="exactly"):
        fit("initial ~ tagger", fish, time=None).dispersion("tagger")


def test_binned_retention_is_wetheralls_estimate():
    data = no_immediate_loss()
    table = binned_retention(model("", data, counts=COUNTS), data["years"].to_numpy(), np.ones(4, dtype=bool))
    assert_allclose(table["estimate"], 2 * data["both"] / (2 * data["both"] + data["one"]))
    limits = np.array(stats.binomtest(45, 53).proportion_ci())
    assert_allclose(table.loc[1, ["lower", "upper"]], 2 * limits / (1 + limits))
