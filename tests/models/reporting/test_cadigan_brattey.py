import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg
from tests.studies import RELEASED, TYPES, cod_model

WEEKS = np.array([12, 13, 14, 15, 20, 52, 104, 156, 260])


@pytest.fixture
def cod():
    return tg.datasets.load("cod_simulated")


def plain_probabilities(cod, single, double, handling, rate, high=1.0):
    """Equation 5 of Cadigan and Brattey (1999), as rows by types."""
    q = np.where(cod["gear"] == "gillnet", handling, 1) * np.exp(-rate * cod["weeks"])
    ms, md, mh = (cod[name] for name in RELEASED.values())
    weights = np.column_stack([single * ms, 2 * single * (1 - q) * md, double * q * md, high * mh])
    return weights / weights.sum(axis=1, keepdims=True)


def test_the_published_parameters_give_tables_2_and_5():
    one = cod_model("single = 0.62091; double = 0.67643; handling = 0.95078; rate = 0.00304").fit()
    assert one.predict({"weeks": WEEKS}).round(2).tolist() == [0.96, 0.96, 0.96, 0.96, 0.94, 0.85, 0.73, 0.62, 0.45]
    two = cod_model("handling = 0.97613; early_rate = 0.00622; late_rate = 0.00108", change_at=15).fit()
    table_5 = [0.92, 0.91, 0.90, 0.90, 0.89, 0.86, 0.81, 0.77, 0.69]
    assert_allclose(two.predict({"weeks": WEEKS, "gear": "trap"}), table_5, atol=0.02)
    assert_allclose(two.predict({"weeks": WEEKS, "gear": "gillnet"}), 0.97613 * two.predict({"weeks": WEEKS}))


def test_the_fit_is_the_maximum_of_equation_5(cod):
    def loss(x):
        return -(cod[TYPES].to_numpy() * np.log(plain_probabilities(cod, *x[:3], x[3] / 100))).sum()

    best = optimize.minimize(loss, [0.6, 0.7, 0.95, 0.3], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    fit = cod_model().fit()
    assert_allclose(fit.llf, -best.fun, atol=1e-7)
    assert_allclose(fit.estimates(method="wald")["estimate"], best.x * [1, 1, 1, 0.01], rtol=1e-4)
    assert_allclose(fit.predict(which="probabilities"), plain_probabilities(cod, *best.x[:3], best.x[3] / 100), 1e-3)


@pytest.mark.parametrize("options", [{}, {"curve": "weibull"}, {"change_at": 15}, {"curve": tg.curves.Spline(3)}])
def test_derivatives_match_numerical_ones(options):
    model = cod_model("single ~ region; handling ~ center(length); rate ~ region; initial ~ 1", **options)
    at = model.start_params + np.random.default_rng(0).normal(0, 0.02, model.nparams)
    assert_allclose(model.score(at), approx_fprime(at, model.loglike, centered=True), rtol=1e-5, atol=1e-5)
    assert_allclose(model.hessian(at), approx_fprime(at, model.score, centered=True), rtol=1e-5, atol=1e-4)


def test_one_row_a_return_gives_the_fit_of_the_counts():
    counts, returns = (tg.simulators.cod_study(4, table=table) for table in ("counts", "returns"))
    returns["kind"] = returns["kind"].where(returns.index % 2 == 0, " " + returns["kind"].str.upper())
    grouped, single = (
        cod_model("single ~ region", counts).fit(),
        cod_model("single ~ region", returns, counts=None, kind="kind").fit(),
    )
    assert (single.nobs, single.df_model) == (grouped.nobs, grouped.df_model)
    assert_allclose([single.llf, *single.bse], [grouped.llf, *grouped.bse], rtol=1e-6)
    assert set(single.simulate(1)["kind"]) == set(TYPES)


def test_the_reporting_rates_are_in_proportion_to_that_of_the_high_reward():
    full, partial = (cod_model(high_reporting=rate).fit() for rate in (1, 0.8))
    ratios = partial.estimates(method="wald")["estimate"] / full.estimates(method="wald")["estimate"]
    assert_allclose(ratios, [0.8, 0.8, 1, 1], rtol=1e-6)
    with pytest.raises(ValueError, match="not nested"):
        tg.lr_test(full, cod_model("single ~ region", high_reporting=0.8).fit())


def test_a_release_may_lack_a_type(cod):
    cod.loc[cod["experiment"] == "E1", ["one", "both", "released_double"]] = 0
    cod.loc[cod["experiment"] == "E2", ["high", "released_high"]] = 0
    fit = cod_model("", cod).fit()
    expected = plain_probabilities(cod, *fit.estimates(method="wald")["estimate"])
    assert_allclose(fit.predict(which="probabilities"), expected, rtol=1e-6)
    assert not fit.simulate(0).query("experiment == 'E1'")[["one", "both"]].any(axis=None)
    conditional = fit.residuals("conditional")
    assert set(conditional.loc[cod.loc[conditional.index, "experiment"].to_numpy() == "E1", "outcome"]) == {"single"}


def test_a_return_of_a_type_that_was_never_released_is_an_error(cod):
    cod.loc[0, "released_high"] = 0
    with pytest.raises(tg.DataError, match=r'high-reward tag was returned in 1 row \(0\).*"released_high" is 0'):
        cod_model("", cod)


def test_without_high_rewards_loss_is_estimated_and_reporting_is_not(cod):
    cod[["high", "released_high"]] = 0
    with pytest.warns(tg.IdentifiabilityWarning, match="single:Intercept, double:Intercept.*No high-reward fish"):
        fit = cod_model("", cod).fit()
    anchored = cod_model("single = 0.5", cod).fit()
    assert (fit.df_model, fit.converged) == (3, True)
    assert_allclose(fit.llf, anchored.llf)
    table, expected = fit.estimates(), anchored.estimates()
    assert table["estimate"][:2].isna().all()
    assert_allclose(
        table.loc[2:, ["estimate", "se", "upper"]], expected.loc[2:, ["estimate", "se", "upper"]], rtol=2e-3
    )


def test_without_double_tags_only_the_single_rate_is_estimated(cod):
    named = {"counts": {"single": "single", "high": "high"}, "released": {"single": 300, "high": 75}}
    with pytest.warns(tg.IdentifiabilityWarning, match="No double-tagged fish"):
        fit = cod_model("", cod, **named).fit()
    assert_allclose(fit.predict({"weeks": 1}, "single"), cod["single"].sum() / cod["high"].sum() / 4)
    assert fit.df_model == 1


def test_handling_is_estimated_only_for_the_gears_that_it_applies_to():
    fit = cod_model("handling ~ gear", handled="gear in ('gillnet', 'linetrawl')").fit()
    assert list(fit.estimates(method="wald").query("parameter == 'handling'")["gear"]) == ["gillnet", "linetrawl"]
    assert fit.predict({"gear": ["trap"]}, "handling") == 1
    assert tg.lr_test(cod_model(handled=None).fit(), cod_model().fit()).method == "chi-bar-square"


def test_returns_are_scaled_up_by_the_chance_of_keeping_a_tag(cod):
    fit = cod_model().fit()
    q, (two, one) = fit.predict(), (fit.fish_lost(tags_per_fish=n).iloc[0] for n in (2, 1))
    assert_allclose(two["total"], ((cod["one"] + cod["both"]) / (q * (2 - q))).sum())
    assert_allclose(one["total"], ((cod["single"] + cod["high"]) / q).sum())
    assert two["total_lower"] < two["total"] < two["total_upper"]
    with pytest.raises(tg.DataError, match='Unknown column "gear"'):
        fit.predict({"weeks": 5}, "weight")


def test_conditional_residuals_are_the_papers(cod):
    fit = cod_model().fit()
    p = pd.DataFrame(plain_probabilities(cod, *fit.estimates(method="wald")["estimate"]), columns=TYPES)
    table = fit.residuals("conditional")
    for outcome in ("single", "both", "one"):
        among = list({outcome, "single", "high"})
        n, share = cod[among].sum(axis=1), p[outcome] / p[among].sum(axis=1)
        expected = ((cod[outcome] - n * share) / np.sqrt(n * share * (1 - share)))[n > 0]
        assert_allclose(table.loc[table["outcome"] == outcome, "residual"], expected, rtol=1e-5)
    saturated = (cod[TYPES] * np.log(cod[TYPES].div(cod[TYPES].sum(axis=1), axis=0).replace(0, 1))).to_numpy().sum()
    assert_allclose((fit.residuals("deviance")["residual"] ** 2).sum(), 2 * (saturated - fit.llf))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("", {"kind": "gear"}, "either kind="),
        ("", {"counts": None, "kind": "region"}, '"region" must be "single", "one", "both" or "high"'),
        ("", {"counts": {"single": "single", "both": "both", "high": "high"}}, 'also needs "one"'),
        ("", {"released": None}, "released="),
        ("", {"released": {"singel": "released_single"}}, 'Did you mean "single"'),
        ("", {"high_reporting": 0}, "above 0 and at most 1"),
        ("", {"handled": "gear == 'gilnet'"}, 'Did you mean "gillnet"'),
        ("", {"handled": "gear = 'gillnet'"}, "Cannot read handled="),
        ("", {"handled": "gear"}, "must be true or false"),
        ("handling ~ 1", {"handled": None}, "the rows that handled= selects"),
    ],
)
def test_a_mistake_is_explained(formula, options, message):
    with pytest.raises(tg.DataError, match=message):
        cod_model(formula, **options)


def test_more_returns_than_releases_get_a_warning(cod):
    cod.loc[1, "released_double"] = 1
    with pytest.warns(tg.DataWarning, match=r'"released_double" says were released, in 1 row \(1\)'):
        cod_model("", cod)
