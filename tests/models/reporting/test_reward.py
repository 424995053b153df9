import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg
from tests.fish import field_file
from tests.studies import reward_model, reward_table


def poisson(table):
    """With a free level for each year, a Poisson fit has the conditional multinomial's estimates."""
    return smf.poisson("returned ~ C(year) + C(reward, Treatment(100))", table, exposure=table["released"]).fit(disp=0)


def test_the_striped_bass_match_the_fit_in_r():
    fit = reward_model(data=pd.read_csv(field_file("striped_bass_rewards"))).fit()
    assert (round(fit.llf, 4), fit.df_model, fit.nobs) == (-3688.1153, 3, 4808)
    assert fit.estimates()["estimate"].round(5).tolist() == [0.33867, 0.62357, 0.96378]


def test_estimates_errors_and_deviance_are_those_of_a_poisson_regression():
    table = reward_table()
    fit, other = reward_model(data=table).fit(), poisson(table)
    estimates, fitted = fit.estimates(method="wald"), other.predict(table, exposure=table["released"])
    assert_allclose(estimates["estimate"], np.exp(other.params[-3:]), rtol=1e-6)
    assert_allclose(estimates["se"] / estimates["estimate"], other.bse[-3:], rtol=1e-5)
    shares = fit.get_prediction(which="probabilities")
    assert_allclose(shares.predicted * table.groupby("year")["returned"].transform("sum"), fitted, rtol=1e-6)
    slopes = approx_fprime(fit.params.to_numpy(), lambda beta: np.exp(fit.model.loglikeobs(beta) / table["returned"]))
    assert_allclose(shares.se, np.sqrt(np.einsum("ij,jk,ik->i", slopes, fit.cov_params(), slopes)), rtol=1e-4)
    deviance, test = 2 * (table["returned"] * np.log(table["returned"] / fitted)).sum(), fit.lack_of_fit()
    assert_allclose([test.statistic, (fit.residuals("deviance")["residual"] ** 2).sum()], deviance, rtol=1e-6)
    assert test.df == 8 * 3 - 3
    assert_allclose(
        fit.dispersion(method="pearson"), ((table["returned"] - fitted) ** 2 / fitted).sum() / 21, rtol=1e-6
    )


def test_derivatives_and_sandwiches_match_numerical_ones():
    table = pd.concat([reward_table(), reward_table().head(6)], ignore_index=True)  # Some rows merge.
    model = reward_model("reporting ~ np.log1p(reward) + center(year)", table)
    at = model.start_params + 0.05
    assert_allclose(model.score(at), approx_fprime(at, model.loglike, centered=True), rtol=1e-6)
    assert_allclose(model.hessian(at), approx_fprime(at, model.score, centered=True), rtol=1e-6)
    fit = model.fit(cov_type="HC0")
    scores = approx_fprime(fit.params.to_numpy(), model.loglikeobs, centered=True)
    assert_allclose(model.score_obs(fit.params), scores, atol=1e-5)
    bread = np.linalg.inv(model.hessian(fit.params))
    assert_allclose(fit.cov_params(), bread @ (scores.T / table["returned"].to_numpy()) @ scores @ bread, rtol=1e-5)


def test_the_design_knows_only_the_rows_that_are_not_certain():
    table = reward_table()
    fit = reward_model("reporting ~ center(reward)", table).fit()
    assert_allclose(fit.predict({"reward": [70 / 3, 100]}), [1 / (1 + np.exp(-fit.params.iloc[0])), 1])
    assert list(reward_model().exog_names)[1:] == ["reporting:C(reward)[T.20]", "reporting:C(reward)[T.50]"]
    assert tg.lr_test(fit, reward_model().fit()).df == 1


def test_row_order_weights_and_split_rows_change_nothing():
    table = reward_table()
    fit = reward_model(data=table).fit()
    assert_allclose(reward_model(data=table.sample(frac=1, random_state=0)).fit().params, fit.params, rtol=1e-7)
    weights = 1 + table.index % 3
    weighted = reward_model(data=table, freq_weights=weights).fit()
    assert_allclose(weighted.bse, reward_model(data=table.loc[table.index.repeat(weights)]).fit().bse, rtol=1e-7)
    assert weighted.simulate(0)["returned"].sum() == weighted.nobs


def test_simulated_tables_keep_each_groups_total_and_the_bootstrap_agrees_with_the_errors():
    table = reward_table(size=4)
    fit = reward_model(data=table).fit()
    drawn = fit.simulate(1)
    assert drawn.groupby("year")["returned"].sum().equals(table.groupby("year")["returned"].sum())
    assert not drawn["returned"].equals(table["returned"])
    assert_allclose(fit.bootstrap(200, seed=0).bse, fit.bse, rtol=0.2)


def test_a_level_with_no_returns_and_one_above_the_top_are_at_boundaries():
    table = reward_table(reporting=(0, 0.5, 1.0, 0.6))
    estimates = reward_model(data=table).fit().estimates()
    assert estimates["estimate"].iloc[[0, 2]].tolist() == [0, 1]
    assert estimates["at_boundary"].tolist() == [True, False, True]
    assert 0 < estimates["upper"][0] < 0.01


@pytest.mark.slow
def test_the_top_reward_test_is_a_one_sided_comparison_of_the_top_two():
    table = reward_table(years=1, size=8)
    (second, top), (n_second, n_top) = (table[name].to_numpy()[2:] for name in ("returned", "released"))
    expected = (second + top) * np.array([n_second, n_top]) / (n_second + n_top)
    g = stats.power_divergence([second, top], expected, lambda_="log-likelihood")
    test = tg.top_reward_test(reward_model("reporting ~ reward", table).fit())
    assert_allclose([test.statistic, test.pvalue], [g.statistic, g.pvalue / 2], rtol=1e-6)
    assert_allclose(
        test.table.loc[0, ["reward", "top", "estimate"]].astype(float), [50, 100, second / n_second * n_top / top]
    )
    level = [reward_model(data=reward_table(seed, (0.3, 0.6, 1, 1), 2)).fit() for seed in range(25)]
    assert sum(tg.top_reward_test(fit).pvalue < 0.05 for fit in level) <= 4


def test_a_sparse_table_is_tested_by_simulation():
    test = reward_model(data=reward_table(size=0.1)).fit().lack_of_fit(n=39)
    assert test.method == "parametric bootstrap" and test.pvalue > 0.05


def test_fits_with_other_groups_cannot_be_compared():
    with pytest.raises(ValueError, match="different release groups"):
        tg.compare({"by year": reward_model().fit(), "pooled": reward_model(by=None).fit()})


def test_a_group_with_no_certain_tags_gives_only_ratios():
    table = reward_table().drop(index=3)
    with pytest.warns(tg.IdentifiabilityWarning, match=r"3 rows \(0, 1, 2\) have no certain tags"):
        reward_model("reporting ~ C(year)", table).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"certain": None}, "needs certain="),
        ({"certain": "reward == 200"}, "selects no row"),
        ({"certain": "reward >= 0"}, "selects every row"),
        ({"by": ["year", "reward"]}, "and not the reward"),
        ({"released": "returned", "returned": "released"}, '"released" must be at most "returned"'),
        ({"by": "yaer"}, 'Did you mean "year"'),
    ],
)
def test_a_mistake_is_explained(options, message):
    with pytest.raises(tg.DataError, match=message):
        reward_model(**options)


@pytest.mark.parametrize("column, values", [("tags_per_fish", [1, 1, 2]), ("release_year", [2020, 2020, 2021])])
def test_comparing_unlike_fish_warns_and_the_advice_gives_the_true_rate(column, values):
    # Half of the plain tags are reported. The last row's fish come back more often, for a reason other than reward.
    table = pd.DataFrame({column: values, "reward": [100, 0, 0], "released": 1000, "returned": [400, 200, 280]})
    with pytest.warns(tg.DataWarning, match=rf"by=\['{column}'\]"):
        pooled = tg.RewardModel.from_formula("", table, certain="reward == 100").fit()
    with pytest.warns(tg.DataWarning, match="no other reward"):
        apart = tg.RewardModel.from_formula("", table, certain="reward == 100", by=column).fit()
    assert_allclose([pooled.predict()[1], apart.predict()[1]], [0.6, 0.5], rtol=1e-6)
