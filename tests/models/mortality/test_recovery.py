import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg
from tests.fish import field_file
from tests.studies import recoveries

BY_YEAR = "survival ~ C(year); recovery ~ C(year)"


@pytest.fixture(scope="module")
def table():
    return recoveries()


def brownie(formula, table, **arguments):
    return tg.BrownieModel.from_formula(formula, table, **{"by": "release_age"} | arguments)


def hoenig(formula, table, **arguments):
    return tg.HoenigModel.from_formula(formula, table, **{"by": "release_age", "reporting": 0.5} | arguments)


def multinomial(table, fishing, natural, seen):
    """Hoenig's likelihood and chances, a release at a time, from a value of each for every row."""
    rows = table.assign(f=fishing, z=fishing + natural, seen=seen)
    llf, chances = 0.0, []
    for _, own in rows.groupby(["release_age", "release"]):
        p = own["seen"] * np.exp(own["z"] - own["z"].cumsum()) * own["f"] / own["z"] * (1 - np.exp(-own["z"]))
        llf += own["returned"] @ np.log(p) + (own["released"].iloc[0] - own["returned"].sum()) * np.log(1 - p.sum())
        chances.append(p)
    return llf, pd.concat(chances).sort_index()


def test_the_mallards_match_the_reference_values():
    adults = pd.read_csv(field_file("mallards")).query("release_age == 'adult'")
    constant = brownie("", adults).fit()
    assert_allclose(constant.llf, -4329.1193, atol=1e-4)
    assert_allclose(constant.estimates()["estimate"], [0.63446, 0.069839], rtol=1e-5)
    with pytest.warns(tg.IdentifiabilityWarning, match=r"survival:C\(year\)\[T.9\].*the last year never has one"):
        fit = brownie(BY_YEAR, adults).fit()
    survival = [0.57906, 0.61095, 0.62386, 0.84169, 0.63849, 0.53568, 0.58980, 0.55938, np.nan]
    recovery = [0.04329, 0.090704, 0.059418, 0.071405, 0.054201, 0.066208, 0.077175, 0.089215, 0.067308]
    assert_allclose(fit.estimates(method="wald")["estimate"], survival + recovery, rtol=1e-5)
    assert (round(fit.llf, 4), fit.df_model, fit.nobs, fit.at_boundary) == (-4311.8702, 17, 6835, False)


def test_hoenigs_table_matches_the_reference_values():
    fit = hoenig("fishing ~ C(year)", pd.read_csv(field_file("hoenig_1998")), by=None, reporting=0.18).fit()
    assert_allclose(fit.llf, -1077.8375, atol=1e-4)
    found = fit.estimates()
    assert_allclose(found["estimate"], [0.55449, 0.69651, 0.43144, 0.15750], atol=5e-6)
    assert_allclose(found["se"], [0.0751, 0.0908, 0.0749, 0.0820], atol=5e-5)


@pytest.mark.filterwarnings("ignore::tagglm.IdentifiabilityWarning")
def test_brownies_model_by_year_is_the_closed_form(table):
    rows = table.query("release_age == 1")
    matrix = rows.pivot_table("returned", "release", "year", fill_value=0).to_numpy()
    later, yearly = matrix.sum(axis=1), matrix.sum(axis=0)
    out = np.array([matrix[: i + 1, i:].sum() for i in range(len(matrix))])
    survival = later[:-1] / later[1:] * (1 - yearly / out)[:-1]
    found = brownie(BY_YEAR, rows).fit().estimates(method="wald")["estimate"]
    assert_allclose(found, [*survival, np.nan, *(later / 1500 * yearly / out)], rtol=1e-6)


def test_hoenigs_model_with_shedding_and_no_mixing_matches_a_separate_fit(table):
    step, rates = table["year"] - table["release"], {year: 0.4 + 0.05 * i for i, year in enumerate(range(2001, 2006))}
    seen = table["year"].map(rates) * (1 - (1 - 0.9 * np.exp(-0.2 * (step + 0.5))) ** 2)

    def at(x):
        fishing = np.exp(np.where(step == 0, x[0], x[1] + x[2] * (table["release_age"] + step)))
        return multinomial(table, fishing, np.exp(x[3]), seen)

    formula = "first_fishing ~ 1; fishing ~ age"
    fit = hoenig(formula, table, reporting=rates, shedding=tg.Retention(0.9, 0.2)).fit()
    llf, chances = at(fit.params.to_numpy())
    assert_allclose([fit.llf, *fit.predict()], [llf, *chances], rtol=1e-10)
    assert -optimize.minimize(lambda x: -at(x)[0], fit.params, method="BFGS", options={"maxiter": 2}).fun < llf + 1e-7


@pytest.mark.parametrize(
    "build",
    [
        lambda table: brownie("survival ~ age; recovery ~ C(year)", table),
        lambda table: hoenig("fishing ~ year; natural ~ age; reporting ~ 1", table, reporting=None, non_mixing=True),
    ],
)
def test_derivatives_are_exact(table, build):
    model = build(table.assign(year=table["year"] - 2003, release=table["release"] - 2003))
    beta = model.start_params + np.random.default_rng(0).normal(0, 0.05, model.nparams)
    assert_allclose(model.score(beta), approx_fprime(beta, model.loglike, centered=True), rtol=1e-6, atol=1e-4)
    assert_allclose(model.hessian(beta), approx_fprime(beta, model.score, centered=True), rtol=1e-6, atol=1e-4)
    assert_allclose(model.score_obs(beta), approx_fprime(beta, model.loglikeobs, centered=True), rtol=1e-5, atol=1e-5)
    assert_allclose(model.loglikeobs(beta).sum(), model.loglike(beta))


def test_at_the_expected_counts_every_kind_of_information_agrees():
    exact = tg.recovery_table([[100, 50, 25], [100, 50], [100]], [1000] * 3)
    model = brownie("", exact, by=None)
    fit = model.fit()
    assert_allclose(model.information(fit.params), -model.hessian(fit.params), rtol=1e-6)
    assert_allclose(model.fit(cov_type="HC0").bse, fit.bse, rtol=1e-6)
    assert fit.lack_of_fit().statistic == pytest.approx(0, abs=1e-8)


def test_years_with_no_row_had_no_returns_and_get_their_covariates(table):
    table = table.assign(effort=table["year"] % 3, boat=np.where(table["release"] > 2002, "new", "old"))
    table = table.assign(returned=table["returned"].mask(table.index.isin([2, 4, 8, 19]), 0))
    formula = "survival ~ age + boat; recovery ~ effort + I(years_out == 0)"
    whole, sparse = (brownie(formula, rows).fit() for rows in (table, table.query("returned > 0")[::-1]))
    assert_allclose([sparse.llf, *sparse.params], [whole.llf, *whole.params], rtol=1e-6)
    assert sparse.residuals().index[-1] == "added: 2 2001 2005"
    with pytest.raises(tg.DataError, match='do not show what "noise" was'):
        brownie("recovery ~ noise", table.assign(noise=np.sqrt(table.index)).query("returned > 0"))


def test_residuals_are_by_cell_and_the_deviance_tests_the_fit(table):
    fit = hoenig("fishing ~ C(year)", table).fit()
    cells, expected = fit.residuals(), 1500 * fit.predict()
    assert_allclose(cells["expected"], expected)
    assert_allclose(cells["residual"], (table["returned"] - expected) / np.sqrt(expected * (1 - expected / 1500)))
    never = 1500 - table.groupby(["release_age", "release"])["returned"].sum()
    saturated = sum(special.xlogy(counts, counts / 1500).sum() for counts in (table["returned"], never))
    test = fit.lack_of_fit()
    assert_allclose([test.statistic, np.sum(fit.residuals("deviance")["residual"] ** 2)], 2 * (saturated - fit.llf))
    assert (test.df, test.method) == (30 - 6, "chi-square")


def test_a_cells_standard_error_is_the_delta_methods(table):
    fit = hoenig("", table).fit()
    slopes = approx_fprime(fit.params, lambda x: multinomial(table, *np.exp(x), 0.5)[1].to_numpy(), centered=True)
    se = np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))
    assert_allclose(fit.get_prediction().summary_frame()["se"], se, rtol=1e-6)


def test_the_errors_of_reporting_and_shedding_are_carried_into_f(table):
    tags = tg.DoubleTagModel.from_formula("", {"b": [60], "o": [40]}, counts={"both": "b", "one": "o"}).fit()
    weight, se = tags.get_prediction(which="weight").summary_frame().iloc[0, :2]
    fit = hoenig("", table, reporting={"estimate": 0.55, "se": 0.03}, shedding=tags).fit()
    known, above, below = (hoenig("", table, reporting=0.55 / weight * np.exp(x)).fit() for x in (0, 1e-4, -1e-4))
    slope = (above.params - below.params) / 2e-4
    assert_allclose(fit.bse**2, known.bse**2 + slope**2 * ((0.03 / 0.55) ** 2 + (se / weight) ** 2), rtol=1e-4)
    assert fit.bootstrap(200, seed=1).bse.iloc[0] == pytest.approx(fit.bse.iloc[0], rel=0.15)


def test_simulated_tables_keep_the_releases_and_have_the_fitted_means(table):
    fit = brownie("", table).fit()
    tables = [fit.simulate(seed) for seed in range(200)]
    expected = 1500 * fit.predict()
    assert np.abs((np.mean([t["returned"] for t in tables], axis=0) - expected) / np.sqrt(expected / 200)).max() < 3.5
    assert brownie("", tables[0]).nobs == fit.nobs == 15_000


def test_non_mixing_is_tested_against_mixing_and_removes_its_bias():
    table = recoveries(released=20_000, first=0.3)
    mixed, unmixed = (hoenig("", table, non_mixing=on).fit() for on in (False, True))
    test = tg.lr_test(mixed, unmixed)
    assert (test.df, test.pvalue < 1e-9) == (1, True)
    assert_allclose(np.exp(unmixed.params), [0.09, 0.3, 0.2], rtol=0.06)
    assert np.exp(mixed.params.iloc[0]) < 0.2
    assert "first_fishing ~ C(year)" in hoenig("fishing ~ C(year)", table, non_mixing=True).formula


@pytest.mark.slow
def test_release_ages_that_disagree_are_found_and_those_that_agree_are_not():
    test = tg.release_age_test(hoenig("", recoveries(young=0.5)).fit())
    assert (test.df, test.pvalue < 1e-9) == (1, True)
    assert_allclose(test.table["estimate"], [0.15, 0.3], rtol=0.12)
    pvalues = [tg.release_age_test(brownie("", recoveries(seed)).fit()).pvalue for seed in range(30)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_random_year_is_laplaces_approximation_of_the_whole_table(table):
    years = table["year"].to_numpy() - 2001
    fit = hoenig("fishing ~ (1 | year); natural = 0.2; fishing_sd = 0.3", table).fit()
    fixed = hoenig("fishing ~ 0 + C(year); natural = 0.2", table)
    mean, effects = fit.params.iloc[0], fit.random_effects()["effect"].to_numpy()
    joint = multinomial(table, np.exp(mean + effects)[years], 0.2, 0.5)[0] - effects @ effects / 0.18
    assert_allclose(fit.llf, joint - np.linalg.slogdet(np.eye(5) - 0.09 * fixed.hessian(mean + effects))[1] / 2)


def test_a_year_or_a_release_with_no_returns_leaves_the_rest_usable(table):
    table = table.assign(returned=table["returned"].mask(table["year"] == 2003, 0))
    found = hoenig("fishing ~ C(year)", table).fit().estimates().set_index("year")
    assert found.loc[2003, ["estimate", "lower", "at_boundary"]].tolist() == [0, 0, True]
    assert 0 < found.loc[2003, "upper"] < 0.005
    assert found.drop(index=2003)["se"].notna().all()
    none_back = table.assign(returned=table["returned"].mask(table["release"] == 2005, 0))
    assert brownie("", none_back).fit().bse.notna().all()


def test_weights_repeat_whole_releases(table):
    once, twice = brownie("", table).fit(), brownie("", table.assign(w=2), freq_weights="w").fit()
    assert_allclose([twice.llf, twice.nobs, *twice.params], [2 * once.llf, 2 * once.nobs, *once.params])


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda t: t.assign(year=t["year"].mask(t.index == 5, 2000)), {}, r"no earlier than.*1 row \(5\)"),
        (lambda t: t.assign(returned=t["returned"].mask(t.index == 0, 1499)), {}, "adds up to more than"),
        (lambda t: t.assign(released=t["released"].mask(t.index == 1, 9)), {}, "same throughout a release"),
        (lambda t: t.assign(year=t["year"].mask(t.index == 4, 20005)), {}, "within 500"),
        (lambda t: t, {"by": None}, "by="),
        (lambda t: t, {"subset": "year != 2003"}, "would then count as years with no returns"),
        (lambda t: t, {"reporting": None}, "needs one reporting rate"),
        (lambda t: t, {"reporting": 1.2}, "at most 1"),
        (lambda t: t.assign(r=0.0), {"reporting": "r"}, '"r" must be above 0'),
        (lambda t: t, {"reporting": {2001: 0.5}}, r"no rate for \[year 2002\]"),
        (lambda t: t.query("year == 2001"), {"non_mixing": True}, "no F to estimate"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(table, change, arguments, message):
    with pytest.raises(tg.DataError, match=message):
        hoenig("", change(table), **arguments)


def test_certain_releases_give_the_others_reporting_rate():
    table = pd.concat([tg.recovery_table([[n]], [1000], reward=reward) for n, reward in ((60, 0), (200, 100))])
    fit = tg.HoenigModel.from_formula("natural = 0", table, by="reward", certain="reward == 100").fit()
    assert_allclose(fit.estimates()["estimate"], [-np.log(0.8), 0, 0.3])
    assert_allclose(fit.predict(which="reporting"), [0.3, 1])
