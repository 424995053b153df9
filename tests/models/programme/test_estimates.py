"""What the model estimates, against closed forms and the truth of simulated programmes."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tests.models.programme.helpers import GIVEN, NO_SHEDDING, histories, model, one_release, rows, study

SIMULATOR = Path(__file__).parents[4] / "shared" / "programme"
ONE_YEAR = {"end": "2020-12-31", "period": "year"}


def test_one_year_of_returns_gives_the_closed_form_and_its_binomial_error():
    fit = model(f"{NO_SHEDDING}; natural = 0", one_release({"2020-07-01": 100}), reporting=0.5, **ONE_YEAR).fit()
    table = fit.mortality().set_index("parameter")
    assert table.loc["fishing", "estimate"] == pytest.approx(-np.log(0.8))
    assert list(table.loc["exploitation", ["estimate", "se"]]) == pytest.approx([0.2, np.sqrt(0.09 / 1000) / 0.5])
    assert not table["partial"].any() and fit.nobs == 1000


def test_the_error_of_an_outside_reporting_rate_is_added():
    reporting = {"estimate": 0.5, "se": 0.05}
    fit = model(f"{NO_SHEDDING}; natural = 0", one_release({"2020-07-01": 100}), reporting=reporting, **ONE_YEAR).fit()
    se = rows(fit.mortality(), "exploitation")["se"].item()
    assert se == pytest.approx(0.2 * np.hypot(np.sqrt(0.09 / 1000) / 0.1, 0.1), rel=1e-6)
    assert fit.llf == pytest.approx(100 * np.log(0.1) + 900 * np.log(0.9))


def test_without_natural_mortality_one_release_still_gives_its_exploitation_rate():
    fish = one_release({"2020-03-10": 60, "2020-08-01": 40})
    with pytest.warns(tg.IdentifiabilityWarning, match=r"say little of natural mortality.*known="):
        fit = model("", fish, reporting=0.5, shedding=tg.Retention(0.8), end="2020-12-31").fit()
    with pytest.warns(tg.IdentifiabilityWarning, match="natural, total, survival"):
        table = fit.mortality().set_index("parameter")
    assert table.loc["exploitation", "estimate"] == pytest.approx(100 / 1000 / 0.5 / 0.8, rel=1e-5)
    assert table.loc[["natural", "total", "survival"], "estimate"].isna().all()
    assert "unmixed = 1" in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "arguments", "other"),
    [
        ("survives_tagging ~ 1", {}, "survives_tagging"),
        ("reporting ~ 1", {"subset": "reward == 0"}, "reporting"),
    ],
)
def test_parameters_that_the_returns_cannot_separate_give_no_fishing_mortality(formula, arguments, other):
    with pytest.warns(tg.IdentifiabilityWarning, match=rf"cannot separate natural mortality .*\({other}\).*Supply one"):
        fit = model(formula, period="year", **arguments).fit()
    with pytest.warns(tg.IdentifiabilityWarning, match="Supply one"):
        assert rows(fit.mortality())[["estimate", "lower", "upper"]].isna().all(axis=None)
    supplied = model(formula, period="year", known={"natural": {"estimate": 0.2, "se": 0.02}}, **arguments).fit()
    assert rows(supplied.mortality())["upper"].lt(1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "formula", "arguments"),
    [
        ({}, GIVEN.replace("; natural = 0.2", ""), {}),
        ({"survives_tagging": 0.8}, f"{GIVEN}; survives_tagging ~ 1", {}),
        ({"shape": 0.5}, f"{GIVEN}; initial ~ 1", {"curve": "weibull"}),
        ({"length_effect": 0.06}, f"{GIVEN}; capture ~ fishery * C(year) + fishery:C(month) + length", {"bins": 8}),
    ],
    ids=["natural", "tagging deaths", "weibull", "length"],
)
def test_a_large_simulated_programme_gives_its_truth(design, formula, arguments):
    linked, truth = study(released=60_000, **design)
    table = rows(model(f"{formula}; rate ~ tagger", linked, **arguments).fit().mortality())
    assert (np.abs(table["estimate"] - truth.to_numpy()) < 3 * table["se"]).all()
    assert (table["se"] < 0.09 * table["estimate"]).all()


@pytest.mark.slow
@pytest.mark.skipif(not SIMULATOR.exists(), reason="the independent simulator is absent")
@pytest.mark.filterwarnings("ignore:Some rows are left out", "ignore:.*dayofyear")
def test_the_independent_prototype_gives_the_same_estimates_and_errors(monkeypatch):
    monkeypatch.syspath_prepend(SIMULATOR)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    programme = replace(__import__("scenarios").S["all"], undated=0.0)
    releases, recaptures, _ = __import__("simulator").simulate(programme, 3)
    theirs, expected = __import__("compare").fit_prototype(programme, releases, recaptures)
    formula = """initial ~ tagger; rate ~ tagger; reporting ~ fishery + C(tags); natural = 0.2; survives_tagging = 0.85
        release_mortality = 0.1; clipped = 0.3"""
    fit = model(formula, tg.link_recaptures(releases, recaptures), end=programme.end).fit()
    table = rows(fit.mortality())
    # The prototype's years have 365.25 days, and its errors come from the outer product of the scores.
    assert fit.llf == pytest.approx(theirs.llf, abs=0.5)
    np.testing.assert_allclose(table["estimate"], expected["estimate"], rtol=0.01)
    np.testing.assert_allclose(table["se"] / table["estimate"], expected["cv"], rtol=0.06)


def test_mortality_is_the_sum_of_the_monthly_rates_and_the_integral_of_survival():
    fit = model(end="2021-05-20").fit()
    table = fit.mortality(["year", "fishery"]).set_index(["year", "fishery", "parameter"])
    for year, last in ((2016, "2016-12-31"), (2021, "2021-05-20")):  # The first year's spring comes from the others.
        days = pd.date_range(f"{year}-01-01", last)
        grid = pd.DataFrame({"year": year, "month": days.month})
        daily = {}
        for fishery in ("anglers", "nets"):
            at = grid.assign(fishery=fishery)
            daily[fishery] = (
                fit.predict(at, "capture") * (1 - 0.9 * fit.predict(at, "let_go")) / (365 + days.is_leap_year)
            )
        total = sum(daily.values()) + 0.2 / (365 + days.is_leap_year)
        dying = daily["nets"] / total * -np.expm1(-total) * np.exp(total - total.cumsum())
        found = table.loc[year, "nets"]
        expected = [daily["nets"].sum(), total.sum(), np.exp(-total.sum()), dying.sum()]
        assert list(found.loc[["fishing", "total", "survival", "exploitation"], "estimate"]) == pytest.approx(expected)
        assert (found["partial"] == (year == 2021)).all()


def test_a_first_year_whose_spring_no_other_year_has_is_partial():
    fish = histories().query("release_year == 2016")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.DataWarning)
        table = rows(model(data=fish, end="2017-03-31").fit().mortality(), "natural")
    days = (pd.Timestamp("2017-01-01") - fish["release_date"].min()).days
    assert list(table["estimate"]) == pytest.approx([0.2 * days / 366, 0.2 * 90 / 365]) and table["partial"].all()


def test_a_year_with_no_returns_has_no_fishing_and_an_upper_limit():
    fish = one_release({"2020-06-01": 100, "2022-06-01": 50})
    fit = model(f"{NO_SHEDDING}; natural = 0", fish, reporting=1, end="2022-12-31", period="year").fit()
    year = rows(fit.mortality()).iloc[1]
    assert (year["estimate"], year["lower"]) == (0, 0)
    assert year["upper"] == pytest.approx(1.9207 / 900, rel=0.01)  # No deaths among 900 fish: exp(-900 F) is the limit.


def test_fishing_in_proportion_to_effort_is_the_model_with_that_slope():
    effort = pd.DataFrame({"Year": range(2016, 2022), "hooks": [9, 10, 13, 10, 7, 7]})
    fits = [
        model(f"{GIVEN}; capture ~ fishery + {term}", effort=effort, period="year").fit()
        for term in ("offset(np.log(hooks))", "np.log(hooks)")
    ]
    fishing = rows(fits[0].mortality())["estimate"] / effort["hooks"]
    assert list(fishing) == pytest.approx([fishing[0]] * 6) and tg.lr_test(*fits).df == 1
    assert fits[1].model.loglike(fits[0].params.reindex(fits[1].params.index, fill_value=1.0)) == pytest.approx(
        fits[0].llf
    )


def test_a_closed_season_has_no_captures_and_a_return_in_it_is_an_error():
    effort = {"month": range(1, 13), "trips": [0, 0, 5, 5, 0, 0, 0, 10, 0, 0, 0, 0]}
    formula = f"capture ~ offset(np.log(trips / month_days)); natural = 0; {NO_SHEDDING}"
    arguments = {"effort": effort, "reporting": 1, "end": "2020-12-31", "mixing_days": 0}
    fit = model(formula, one_release({"2020-03-10": 50, "2020-04-10": 50, "2020-08-01": 80}), **arguments).fit()
    expected = fit.residuals(by="month").set_index("month")["expected"].reindex(range(1, 13), fill_value=0)
    assert expected[[1, 2, 5, 12]].max() < 1e-9 and expected[4] / expected[3] == pytest.approx(0.95, abs=0.005)
    with pytest.raises(tg.DataError, match=r"1 row \(50\)[\s\S]*no effort"):
        model(formula, one_release({"2020-03-10": 50, "2020-06-10": 1}), **arguments)


def test_outside_shedding_is_the_fixed_curve_and_a_fit_adds_its_error():
    fixed = model(f"{GIVEN}; initial = 0.93; rate = 0.12", period="year").fit()
    published = tg.Retention(0.93, 0.01, time_unit="months")
    assert model(shedding=published, period="year").fit().llf == pytest.approx(fixed.llf, abs=1e-6)
    doubles = study()[0].double_tags().iloc[::3]
    shedding = tg.BayliffMobrandModel.from_formula("", doubles, tags="tags", time="years").fit()
    singles = {"subset": "tags_per_fish == 1", "period": "year"}
    initial, rate = shedding.estimates(method="wald")["estimate"]

    def fishing(**arguments):
        return rows(model(**singles, **arguments).fit().mortality())

    def at(params):
        return fishing(shedding=tg.Retention(1 / (1 + np.exp(-params[0])), np.exp(params[1])))["estimate"]

    slopes = np.array(
        [(at(shedding.params.to_numpy() + e) - at(shedding.params.to_numpy() - e)) / 2e-4 for e in 1e-4 * np.eye(2)]
    )
    exact, carried = fishing(shedding=tg.Retention(initial, rate)), fishing(shedding=shedding)
    added = np.einsum("ik,ij,jk->k", slopes, shedding.cov_params(), slopes)
    np.testing.assert_allclose(carried["se"], np.sqrt(exact["se"] ** 2 + added), rtol=1e-3)


def test_one_outside_rate_may_serve_a_fishery_in_every_year():
    by_year = {"year": list(range(2016, 2022)), "estimate": [0.5, 0.5, 0.6, 0.6, 0.55, 0.55], "se": [0.04] * 6}
    reporting = {"anglers": by_year, "nets": {"estimate": 0.3, "se": 0.03}}
    fit = model("natural = 0.2", subset="reward == 0", reporting=reporting, period="year").fit()
    assert len(fit.params.filter(like="reporting")) == 7
    found = fit.predict({"fishery": ["nets", "nets", "anglers"], "year": [2016, 2020, 2018]}, "reporting")
    assert found[0] == found[1] and list(found) == pytest.approx([0.3, 0.3, 0.6], abs=0.02)


def test_ages_grow_with_the_years_and_may_come_from_lengths():
    natural = {"age": list(range(3, 11)), "estimate": [0.4, 0.3, *[0.2] * 6]}
    formula = GIVEN.replace("; natural = 0.2", "")
    fit = model(formula, cuts=[0, 55, 200], youngest=3, known={"natural": natural}, period="year").fit()
    table = rows(fit.mortality(["year", "age"]), "natural")
    assert list(table.query("year == 2016")["age"]) == [3, 4] and table.query("year == 2021")["age"].min() == 5
    assert list(table["estimate"]) == pytest.approx([natural["estimate"][age - 3] for age in table["age"]])


def test_bins_of_length_respect_a_threshold_in_the_formula():
    formula = f"{GIVEN}; capture ~ fishery + I(length > 57)"
    binned, exact = (model(formula, period="year", bins=bins).fit() for bins in (4, None))
    assert binned.llf == pytest.approx(exact.llf, abs=1e-6) and '"length" is cut into' in str(binned.summary())


@pytest.mark.slow
def test_a_random_effect_lies_between_one_rate_and_a_rate_for_each_tagger():
    pooled, random, apart = (
        model(f"{GIVEN}; capture ~ fishery; rate ~ {terms}", period="year").fit()
        for terms in ("1", "(1 | tagger)", "tagger")
    )
    assert pooled.llf + 2 < random.llf < apart.llf and tg.lr_test(pooled, random).method == "chi-bar-square"
    taggers = {"tagger": ["T1", "T2", "T3"]}
    assert 0 < np.ptp(random.predict(taggers, "rate")) < np.ptp(apart.predict(taggers, "rate"))
    np.testing.assert_allclose(random.mortality()["estimate"], apart.mortality()["estimate"], rtol=0.01)
