"""Hoenig's model with fisheries that compete, short periods, M by age and tagging survival."""

import numpy as np
import pandas as pd
import pytest

import tagglm as tg

FISHING, REPORTING = {"net": 0.3, "hook": 0.1}, {"net": 0.4, "hook": 0.8}


def expected_table(periods=1, natural=lambda age: 0.2, survives=1.0, released=10**8):
    """The returns that three releases would give on average, from the catch equation."""
    table = []
    for release in range(0, 3 * periods, periods):
        alive = survives * released
        for period in range(release, 4 * periods):
            total = sum(FISHING.values()) + natural(1 + (period - release) // periods)
            for gear, rate in FISHING.items():
                returned = alive * rate / total * -np.expm1(-total / periods) * REPORTING[gear]
                table.append((release, period, gear, released, round(returned), 1))
            alive *= np.exp(-total / periods)
    return pd.DataFrame(table, columns=["release", "year", "gear", "released", "returned", "release_age"])


def fit_of(formula, table, **arguments):
    return tg.HoenigModel.from_formula(formula, table, fishery="gear", reporting=REPORTING, **arguments).fit()


def estimates(table, parameter):
    return list(table.loc[table["parameter"] == parameter, "estimate"])


def test_each_fishery_gets_its_rate_and_only_those_that_die_count_in_total_mortality():
    fit = fit_of("", expected_table(), deaths={"hook": 0.25})
    assert (
        list(fit.estimates(method="wald")["estimate"]) == pytest.approx([0.1, 0.3, 0.2], rel=1e-5) and fit.nobs == 3e8
    )
    first_year = fit.mortality().head(6)["estimate"]
    total = 0.3 + 0.025 + 0.2
    assert list(first_year) == pytest.approx(
        [0.4, 0.325, 0.2, total, np.exp(-total), 0.325 / total * -np.expm1(-total)], rel=1e-5
    )
    assert estimates(fit.mortality("fishery"), "capture")[0] < estimates(fit.mortality("fishery"), "capture")[1]


@pytest.mark.parametrize("as_years", [False, True])
def test_quarters_give_yearly_rates_whether_they_are_counted_or_are_fractions(as_years):
    table = expected_table(periods=4)
    table = table.assign(release=2001 + table["release"] / 4, year=2001 + table["year"] / 4) if as_years else table
    fit = fit_of("", table, periods_per_year=4)
    assert list(fit.estimates(method="wald")["estimate"]) == pytest.approx([0.1, 0.3, 0.2], rel=1e-4)
    yearly = fit.mortality()
    assert estimates(yearly, "total") == pytest.approx([0.6] * 4, rel=1e-4) and not yearly["partial"].any()
    assert yearly["year"].iloc[0] == (2001 if as_years else 1)
    assert fit_of("", table.iloc[:-2].query("year < year.max()"), periods_per_year=4).mortality()["partial"].iloc[-1]


def test_one_fishery_is_the_plain_model_with_short_periods_and_shedding():
    table = expected_table(periods=2, released=2000).query("gear == 'net'")
    arguments = {"reporting": 0.4, "periods_per_year": 2, "shedding": tg.Retention(0.9, 0.2), "non_mixing": True}
    plain, one = (tg.HoenigModel.from_formula("", table, **arguments, fishery=x).fit() for x in (None, "gear"))
    assert one.llf == pytest.approx(plain.llf) and list(one.bse) == pytest.approx(list(plain.bse))


def test_natural_mortality_by_age_and_tagging_survival_may_be_given():
    by_age = {"age": [1, 2, 3, 4], "estimate": [0.5, 0.3, 0.2, 0.15]}
    table = expected_table(natural=lambda age: by_age["estimate"][age - 1], survives=0.8)
    fit = fit_of("survives_tagging ~ 1", table, known={"natural": by_age})
    assert estimates(fit.estimates(method="wald"), "survives_tagging") == pytest.approx([0.8], rel=1e-4)
    assert estimates(fit.mortality("age"), "total") == pytest.approx([0.9, 0.7, 0.6, 0.55], rel=1e-4)


def test_the_derivatives_are_those_of_differences():
    model = fit_of("fishing ~ gear + year; natural ~ age", expected_table(released=500), non_mixing=True).model
    params, steps = model.start_params + 0.1, 1e-5 * np.eye(model.nparams)
    slopes = [(model.loglike(params + e) - model.loglike(params - e)) / 2e-5 for e in steps]
    bends = [(model.score(params + e) - model.score(params - e)) / 2e-5 for e in steps]
    np.testing.assert_allclose(model.score(params), slopes, rtol=1e-6)
    np.testing.assert_allclose(model.hessian(params), bends, rtol=1e-6, atol=1e-5)


def test_a_fishery_with_no_row_had_no_returns_and_takes_its_effort_from_other_releases(tmp_path):
    table = expected_table(released=60).assign(hooks=lambda t: 1 + t["year"] + 3 * (t["gear"] == "net"))
    table.loc[(table["release"] == 1) & (table["gear"] == "hook"), "returned"] = 0
    formula = "fishing ~ gear + offset(np.log(hooks))"
    whole, sparse = fit_of(formula, table), fit_of(formula, table[table["returned"] > 0].sample(frac=1, random_state=0))
    assert sparse.llf == pytest.approx(whole.llf) and len(sparse.residuals()) == len(table)
    sparse.save(tmp_path / "fit.json")
    assert tg.load(tmp_path / "fit.json").llf == pytest.approx(whole.llf)
    assert (whole.simulate(1).groupby("release")["returned"].sum() <= 60).all()


@pytest.mark.parametrize("model", [tg.HoenigModel, tg.BrownieModel])
def test_fisheries_are_not_steered_into_separate_releases(model):
    arguments = {"reporting": 0.5} if model is tg.HoenigModel else {}
    with pytest.raises(tg.DataError, match="name that column in HoenigModel's fishery="):
        model.from_formula("", expected_table(), **arguments)
    with pytest.raises(tg.DataError, match=r'counted more than once[\s\S]*fishery="gear"'):
        model.from_formula("", expected_table(), by="gear", **arguments)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("", {"deaths": {"hooks": 0.1}}, 'Did you mean "hook"'),
        ("", {"deaths": {"hook": 9}}, "from 0 to 1"),
        ("natural ~ gear", {}, 'natural cannot depend on "gear"'),
        ("survives_tagging ~ year", {}, 'survives_tagging cannot depend on "year"'),
        ("", {"periods_per_year": 0.25}, "whole number"),
    ],
)
def test_bad_arguments_get_their_remedy(formula, arguments, message):
    with pytest.raises(tg.DataError, match=message):
        fit_of(formula, expected_table(), **arguments)


def test_whole_years_that_are_read_as_quarters_get_a_warning():
    table = {"release": [2001, 2001, 2002], "year": [2001, 2002, 2002], "released": 500, "returned": [40, 22, 37]}
    with pytest.warns(tg.DataWarning, match="look like whole years"):
        tg.HoenigModel.from_formula("", table, reporting=0.5, periods_per_year=4)
