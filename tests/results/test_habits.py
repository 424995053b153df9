"""`update`, `anova` of several fits, printing, `ax=`, and the method names that all results share."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.fish import COUNTS, fit, simulated_fish
from tests.studies import cod_model, reward_model, seeding_fit, seeding_tables

FISH = simulated_fish(800)


@cache
def results():
    shedding, data = fit("rate ~ tagger + length", FISH), tg.simulators.programme(1)
    triangle = tg.recovery_table([[105, 48, 27], [95, 56], [101]], released=[1000] * 3)
    return {
        "fit": shedding,
        "bootstrap": shedding.bootstrap(60, seed=1),
        "hoenig": tg.HoenigModel("", triangle, reporting=0.4).fit(),
        "attrition": tg.attrition(data.releases, data.returns, None, 0.5, 0.3, seed=1, n=50),
    }


def test_update_changes_only_what_it_is_given():
    first, cut = fit("initial ~ 1; rate ~ tagger + length", FISH).model.fit(scale=2.0), 70
    assert first.update("rate ~ . - length + gear").model.formula == "initial ~ 1; rate ~ tagger + gear"
    assert first.update("rate ~ . - tagger + (1 | tagger)", scale=None).model.formula.endswith("length + (1 | tagger)")
    again = first.update(subset="length > cut", curve="weibull")
    by_hand = fit(first.model.formula, FISH[FISH["length"] > cut], curve="weibull")
    assert_allclose([again.llf, *again.bse], [by_hand.llf, *by_hand.bse * np.sqrt(2)], rtol=1e-5)
    assert fit("", FISH).update(". ~ . + gear").model.formula == "rate ~ gear"
    assert fit("rate ~ (1 | tagger)", FISH).update("rate ~ gear").model.formula == "rate ~ gear"
    for formula, message in (("~ . + gear", "Say which"), ("rate ~ . - gear", "removes nothing")):
        with pytest.raises(tg.DataError, match=message):
            first.update(formula)


def test_anova_of_several_fits_tests_each_against_the_last():
    fits = [fit(f"rate ~ {right}", FISH) for right in ("1", "tagger", "tagger + length")]
    table, gains = tg.anova(*fits, test="Chisq"), 2 * np.diff([x.llf for x in fits])
    assert_allclose(table["pvalue"].iloc[1:], stats.chi2.sf(gains, [2, 1]))
    assert tg.anova(fits[1], fits[0])["pvalue"].iloc[1] == table["pvalue"].iloc[1]


@pytest.mark.slow
def test_every_result_prints_its_answer_at_80_columns_and_is_a_table_in_a_notebook():
    shedding, bootstrap, hoenig, attrition = results().values()
    tables = [
        tg.reporting_rates(seeding_tables()[1], shedding=seeding_fit()),
        tg.compare({"by tagger and length": shedding, "pooled": shedding.update("rate ~ 1")}),
        shedding.lack_of_fit(range(3, 6)),
        *(call() for call in (shedding.fish_lost, shedding.estimates, bootstrap.fish_lost, attrition.estimates)),
        hoenig.mortality().round(5),
        shedding.dependence_sensitivity(),
    ]
    others = [*results().values(), shedding.lack_of_fit(), shedding.get_prediction(FISH.head()), shedding.summary()]
    others += [
        tg.average({"one": shedding, "two": shedding.update("rate ~ tagger")}),
        hoenig.summary(),
        cod_model().fit().summary(),
    ]
    with pd.option_context("display.width", 80, "display.max_columns", 0):
        for result in [*tables, *others]:
            assert max(map(len, str(result).splitlines())) <= 80, result
            assert "<table" in result._repr_html_()
        for table in tables:
            assert isinstance(table, pd.DataFrame) and set(table.columns) <= set(str(table).split())
    assert f"{shedding.params.iloc[0]:.4g}" in str(shedding)


@pytest.mark.slow
def test_every_plot_draws_on_the_axes_that_it_is_given():
    shedding, bootstrap, hoenig, attrition = results().values()
    plots = [getattr(shedding, f"plot_{x}") for x in ("retention", "hazard", "lost", "league", "residuals", "envelope")]
    for plot in [
        *plots,
        bootstrap.plot_retention,
        hoenig.plot_mortality,
        attrition.plot,
        reward_model().fit().plot_reporting,
    ]:
        figure, (left, right) = plt.subplots(1, 2)
        before = plt.get_fignums()
        assert plot(ax=right) is figure and plt.get_fignums() == before
        assert right.has_data() and not left.has_data() and not figure.legends and not figure.texts
        assert min(ax.get_position().x0 for ax in figure.axes if ax is not left) > left.get_position().x1
        plt.close(figure)
    figure, axes = plt.subplots(3)
    shedding.plot_retention(ax=axes)
    assert all(ax.has_data() for ax in axes) and len(figure.axes) == 3
    with pytest.raises(tg.DataError, match="3 panels"):
        shedding.plot_retention(ax=axes[:2])


@pytest.mark.slow
def test_a_bootstrap_and_a_posterior_answer_to_the_names_that_a_fit_does():
    shedding = fit("", simulated_fish(800, initial=[1.0], rate=[0.2]))
    for other in (shedding.bootstrap(300, seed=1), shedding.sample(500, 2, seed=1)):
        for name in ("estimates", "fish_lost"):
            ours, theirs = (getattr(x, name)()[["estimate", "lower", "upper"]] for x in (shedding, other))
            assert_allclose(theirs, ours, rtol=0.08)
        assert_allclose(other.bse, shedding.bse, rtol=0.15)
        assert_allclose(other.conf_int(), shedding.conf_int(), rtol=0.03)
    attrition = results()["attrition"]
    assert_allclose(attrition.mortality()["estimate"], attrition.summary()["estimate"])


def test_a_replicate_at_a_boundary_is_infinite_and_not_merely_huge():
    table = pd.DataFrame({"tagger": ["x", "y"], "both": [1, 80], "one": [6, 20]})
    bootstrap = tg.DoubleTagModel("initial ~ tagger", table, counts=COUNTS).fit().bootstrap(100, seed=1)
    with pytest.warns(tg.TagglmWarning, match="In 1 of these 2 rows"):
        weights = bootstrap.predict(table, "weight")
    assert list(np.isinf(weights["se"])) == list(np.isinf(weights["upper"])) == [True, False]


def test_bins_may_be_given_by_the_values_that_divide_them():
    pooled, bins = fit("", FISH), pd.cut(FISH["years"], [0, 1, 2, 99])
    assert list(pooled.binned_retention(bins=[0, 1, 2, 99])["fish"]) == list(bins.value_counts(sort=False))
    by_hand = fit("rate ~ C(bin)", FISH.assign(bin=bins.astype(str)))
    assert_allclose(pooled.lack_of_fit(cuts=[1, 2]).statistic, 2 * (by_hand.llf - pooled.llf), rtol=1e-6)
    with pytest.warns(tg.TagglmWarning, match="numbers of bins.*cuts="):
        pooled.lack_of_fit([60, 80], by="length", method="chi-square")


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(3)
    columns = {"x": rng.uniform(0.5, 3, 400), "z": rng.normal(size=400), "k": rng.integers(1, 5, 400)}
    columns |= {"flag": rng.random(400) < 0.4, "g": rng.choice(list("abc"), 400), "y": rng.integers(0, 2, 400)}
    return pd.DataFrame(columns)


def kept(right, data, **arguments):
    return tg.SingleTagModel.from_formula(f"initial ~ {right}", data, present="y", **arguments).fit()


@pytest.mark.parametrize("term", ["I(flag & k == 1)", "I(flag | k > 2)", "I(x > z & flag)"])
def test_a_bare_column_joined_to_a_comparison_is_refused(trial, term):
    with pytest.raises(tg.DataError, match="brackets"):
        kept(term, trial)
    assert kept("I((k & 1) == 1) + I(flag & (k == 1))", trial).converged


@pytest.mark.parametrize("term", ["I(flag + (x > 1))", "I(~k)"])
def test_arithmetic_on_true_and_false_that_differs_from_rs_gets_a_warning(trial, term):
    with pytest.warns(tg.DataWarning, match="write"):
        kept(term, trial)


def test_pmax_takes_any_number_of_columns_and_the_remainder_is_rs(trial):
    made = trial.assign(most=np.maximum(trial[["x", "z"]].max(axis=1), 1), odd=trial["k"] % 2)
    np.testing.assert_allclose(kept("pmax(x, z, 1) + I(k %% 2)", trial).llf, kept("most + odd", made).llf)


def test_a_subset_says_when_it_keeps_rows_that_r_would_drop(trial):
    gaps = trial.assign(g=trial["g"].where(trial.index % 9 > 0))
    with pytest.warns(tg.DataWarning, match='45 rows.*"g" is missing'):
        kept("x", gaps, subset='g != "a"')
    assert kept("x", gaps, subset='g != "a" and `g`.notna()').nobs == gaps["g"].isin(["b", "c"]).sum()
    with pytest.warns(tg.DataWarning, match="Remove the quotes"):
        kept("x", trial, subset='k != "2"')
    with pytest.warns(tg.DataWarning, match="picks among them"):
        kept("x", trial, subset='g != "a"').update(subset='g != "b"')


def test_the_deviance_of_grouped_rows_has_rs_degrees_of_freedom(trial):
    groups = trial.groupby(["g", "k"])["y"].agg(on="sum", n="size").reset_index().eval("off = n - on")
    fit = tg.SingleTagModel.from_formula(
        "initial ~ g + x", groups.assign(x=groups["k"]), counts={"present": "on", "lost": "off"}
    ).fit()
    assert (fit.df_residual, kept("g + x", trial).df_residual) == (12 - 4, 400 - 4)


def test_a_value_that_is_missing_and_not_needed_never_becomes_data(trial):
    fish = trial.assign(
        tags=1 + (trial["k"] > 1), ocean=trial["x"], farm=0.4 * trial["flag"], cage=trial["g"].where(trial["flag"])
    )
    fit = tg.TwoStageModel.from_formula(
        "farm_rate ~ cage", fish, tags="tags", time={"ocean": "ocean", "farm": "farm"}
    ).fit()
    for table in (fit.simulate(1), fit.model.frame, fit.update().model.frame):
        assert table["cage"].isna().equals(fish["cage"].isna())
    for call in (lambda: fit.update("ocean_rate ~ cage"), lambda: fit.fish_lost(by="cage")):
        with pytest.raises(tg.DataError, match='"cage"'):
            call()


def test_the_order_of_published_stages_does_not_depend_on_the_order_of_keywords():
    assert list(tg.Retention(farm_rate=0.7, ocean_rate=0.1).curve) == ["ocean", "farm"]
    with pytest.raises(tg.DataError, match="in order"):
        tg.Retention(pen_rate=0.7, river_rate=0.1)


def test_an_envelope_of_fractional_releases_is_refused_and_not_blank():
    table = tg.recovery_table([[61, 70, 41, 22], [55, 62, 45], [70, 75]], [900.5, 850.25, 999.9], first_year=2001)
    with pytest.raises(tg.DataError, match="fractional"):
        tg.HoenigModel.from_formula("", table, reporting=0.5).fit().envelope()


def test_a_covariate_that_a_parameter_lacks_prints_as_a_blank_and_stays_missing_in_the_table():
    estimates = fit("initial ~ 1; rate ~ tagger", FISH).estimates(method="wald")
    assert "NaN" not in str(estimates) and estimates["tagger"].isna().tolist()[:2] == [True, False]
    assert "NaN" in str(estimates.assign(se=np.nan))
