import pickle
from math import exp, log

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.programmes import natural_mortality, reporting, table_8

RELEASES = pd.DataFrame({"cohort": 2000, "release_age": 2, "tagger": ["x", "y"], "released": [600, 400]})
RETURNS = pd.DataFrame(
    {
        "cohort": 2000,
        "release_age": 2,
        "tagger": ["x", "y", "x", "y"],
        "year": [2002, 2002, 2003, 2003],
        "fishery": ["surface", "longline", "surface", "longline"],
        "returned": [30, 10, 60, 12],
    }
)
RATES = pd.DataFrame(
    {"year": [2002, 2003, None], "fishery": ["surface", "surface", "longline"], "estimate": [0.8, 0.5, 0.4]}
)
CURVES = {"x": tg.Retention(0.9, 0.1), "y": tg.Retention(0.7, 0.3)}
NATURAL = {2: 0.3, 3: 0.2}


def small(**changes):
    given = {"releases": RELEASES, "returns": RETURNS, "shedding": CURVES, "reporting": RATES, "seed": 1}
    return tg.attrition(
        **given | {"natural_mortality": NATURAL, "fisheries": {"surface": 0, "longline": 0.5}} | changes
    )


def one_release(returned, released=1000, **changes):
    releases = {"cohort": 2000, "release_age": 1, "released": released}
    returns = {"cohort": 2000, "release_age": 1, "year": 2001 + np.arange(len(returned)), "returned": returned}
    given = {"reporting": 0.5, "natural_mortality": 0.0, "fisheries": 0.0, "seed": 1}
    return tg.attrition(releases, returns, **given | changes)


@pytest.fixture(scope="module")
def programme():
    data = tg.simulators.programme(3, cohorts=2, released=800, school_cv=0.7)
    fit = tg.BayliffMobrandModel.from_formula("rate ~ tagger", data.fish, tags="tags", time="years").fit()
    result = tg.attrition(
        data.releases, data.returns, fit, data.reporting, data.natural_mortality, data.fisheries, seed=1
    )
    return data, fit, result


@pytest.mark.parametrize("tags", [1, 2])
def test_a_small_case_matches_the_recursion_by_hand(tags):
    def kept(initial, rate, time):
        return 1 - (1 - initial * exp(-rate * time)) ** tags

    july = (1000 - 30 / kept(0.9, 0.1, 0) / 0.8) * exp(-0.15)
    second = (july - 10 / kept(0.7, 0.3, 0.5) / 0.4) * exp(-0.15)
    july = (second - 60 / kept(0.9, 0.1, 1) / 0.5) * exp(-0.1)
    third = (july - 12 / kept(0.7, 0.3, 1.5) / 0.4) * exp(-0.1)
    table = small(tags_per_fish=tags).estimates()
    assert_allclose(table["estimate"], [-log(second / 1000) - 0.3, -log(third / second) - 0.2], rtol=1e-13)
    assert list(table)[:9] == ["cohort", "release_age", "age", "year", "returned", "estimate", "lower", "upper", "note"]
    assert table.iloc[:, :5].to_numpy().tolist() == [[2000, 2, 2, 2002, 40], [2000, 2, 3, 2003, 72]]
    assert table["note"].tolist() == ["year of release: not mixed", ""]


def test_fisheries_act_in_the_order_of_their_times():
    returns = {"cohort": 2000, "release_age": 1, "year": 2001, "fishery": list("abc"), "returned": [10, 20, 30]}
    releases = {"cohort": 2000, "release_age": 1, "released": 500}
    result = tg.attrition(releases, returns, None, 1, 0.4, {"a": 0.75, "b": 0.25, "c": 0.25})
    alive = ((500 * exp(-0.1) - 50) * exp(-0.2) - 10) * exp(-0.1)
    assert_allclose(result.estimates()["estimate"], -log(alive / 500) - 0.4, rtol=1e-13)


def test_table_8_is_met_as_closely_as_its_unpublished_parts_allow():
    printed, result = tg.datasets.load("attrition_fishing"), tg.attrition(**table_8(), seed=1).estimates(method="paper")
    assert result.iloc[:, :5].equals(printed[list(result)[:5]])
    large = printed["estimate"] >= 0.05
    errors = (result["estimate"] / printed["estimate"] - 1).abs()[large]
    assert (len(errors), errors.max() < 0.2, errors.median() < 0.025) == (41, True, True)
    widths = ((result["upper"] - result["lower"]) / (printed["upper"] - printed["lower"]))[
        large & (result["no_f"] == 0)
    ]
    assert 0.95 < widths.median() < 1.05


def test_scenarios_give_table_9():
    changes = {"A4": {"reporting": reporting("A4")}, "M2": {"natural_mortality": natural_mortality(2)}}
    table = tg.attrition(**table_8()).scenarios(changes).set_index(["cohort", "release_age", "age"])
    # Ratios to the first scenario depend little on the split of the returns, which is not published.
    ratios = table[["A4", "M2"]].div(table["estimate"], axis=0).loc[[(2001, 2, 3), (2003, 2, 3)]]
    assert_allclose(ratios, np.array([[0.835, 0.827], [0.574, 1.204]]) / [[0.745], [1.059]], rtol=0.025)
    assert np.isnan(table.loc[(2003, 2, 5), "M2"])
    assert "more fish were caught" in table.loc[(2003, 2, 5), "note"]
    with pytest.raises(tg.DataError, match=r'scenario "a".*Did you mean "reporting"'):
        small().scenarios({"a": {"reportin": 1}})


def test_the_papers_interval_is_the_binomial_one():
    limits = one_release([100], n=40_000).estimates(method="paper")[["lower", "upper"]].to_numpy()[0]
    assert_allclose(500 * -np.expm1(-limits), stats.binom.ppf([0.05, 0.95], 1000, 0.1), atol=0.7)


def test_catching_more_than_are_alive_gives_no_f_then_or_later():
    table = one_release([300, 250, 0, 1]).estimates()
    assert table["estimate"].isna().tolist() == [False, True, True, True]
    assert table.loc[1:, ["lower", "upper"]].isna().all(axis=None)
    assert table["note"][1:].str.contains("more fish were caught than could be alive").all()
    assert np.isnan(one_release([500]).estimates()["estimate"].item())


def test_replicates_with_no_f_are_counted_and_keep_the_interval_wide():
    row = one_release([485], n=4000).estimates().iloc[0]
    assert row["no_f"] / 4000 == pytest.approx(stats.binom.sf(499.5, 1000, 0.485), abs=0.025)
    assert row["upper"] == np.inf
    assert f"no F in {row['no_f']} of 4,000" in row["note"]
    assert row["lower"] == pytest.approx(-log(1 - stats.binom.ppf(0.05, 1000, 0.485) / 500), rel=0.02)


@pytest.mark.parametrize("method", ["paper", "full"])
def test_a_year_with_no_returns_gets_the_exact_one_sided_limit(method):
    table = one_release([100, 0], n=4000).estimates(method=method)
    assert (table["estimate"][1], table["lower"][1], table["note"][1]) == (0, 0, "no returns: one-sided interval")
    assert table["upper"][1] == pytest.approx(-log(1 - 2 * stats.beta.ppf(0.95, 1, 1000) / 0.8), rel=0.02)


def test_a_release_with_no_returns_and_an_unknown_tagger_leaves_the_others_alone(programme):
    data, _, result = programme
    extra = pd.DataFrame([{"cohort": 1999, "release_age": 4, "tagger": "new", "school": 999, "released": 50}])
    table = result.with_changes(releases=pd.concat([data.releases, extra])).estimates()
    empty = table["cohort"] == 1999
    assert_allclose(table.loc[~empty, "estimate"], result.estimates()["estimate"])
    assert table.loc[empty, ["estimate", "lower"]].eq(0).all(axis=None)
    assert table.loc[empty, "upper"].between(0.1, 1).tolist() == [True, True]


def test_no_returns_at_all_still_gives_limits():
    table = small(returns=RETURNS.head(0), last_year=2003).estimates()
    assert table["upper"].between(0.005, 0.03).tolist() == [True, True]


def test_variance_shares_match_the_delta_method_by_hand():
    given = {"reporting": {"estimate": 0.5, "se": 0.04}, "natural_mortality": 0.4, "natural_mortality_cv": 0.2}
    row = one_release([100], fisheries=0.5, n=20_000, **given).variance_shares().iloc[0]
    taken, spread = 0.2 * exp(0.2), 1 + 0.2**2
    squares = np.array([0.9 / 100, 0, 0.08**2, 0.2**2 * spread * (spread - 1)])
    assert_allclose(row.iloc[-4:].astype(float), squares / squares.sum(), atol=0.01)
    assert row["se"] == pytest.approx(taken / (1 - taken) * squares.sum() ** 0.5, rel=0.02)


def test_the_share_of_shedding_is_the_fits_own_error_of_w():
    fit = tg.DoubleTagModel.from_formula("", {"b": [30], "o": [40]}, counts={"both": "b", "one": "o"}).fit()
    weight, se = fit.get_prediction(which="weight").summary_frame().iloc[0, :2]
    row = one_release([100], shedding=fit, n=20_000).variance_shares().iloc[0]
    # W - 1 is drawn as lognormal, whose variance is that of the delta method times this.
    square = (se / (weight - 1)) ** 2
    assert row["shedding"] / row["sampling"] == pytest.approx(
        (se / weight) ** 2 * exp(square) * np.expm1(square) / square / 0.009, rel=0.06
    )


def test_the_full_interval_is_the_papers_until_something_is_uncertain(programme):
    assert small().estimates().equals(small().estimates(method="paper"))
    full, paper = (programme[2].estimates(method=method).eval("upper - lower") for method in ("full", "paper"))
    assert (full / paper).median() > 1.05


def test_resampling_schools_matches_the_variance_of_a_ratio(programme):
    data, _, result = programme
    plain = {"shedding": None, "reporting": 1.0, "natural_mortality": 0.0, "cluster": "school", "n": 10_000}
    row = result.with_changes(**plain).variance_shares().query("cohort == 2000 and release_age == 3").iloc[0]
    fish = data.releases.query("cohort == 2000 and release_age == 3").set_index("school")["released"]
    recovered = (
        data.returns.query("cohort == 2000 and release_age == 3 and year == 2003").groupby("school")["returned"].sum()
    )
    recovered, share = recovered.reindex(fish.index, fill_value=0), recovered.sum() / fish.sum()
    se = np.sqrt(np.sum((recovered - share * fish) ** 2) * 20 / 19) / fish.sum()
    assert row["se"] == pytest.approx(se / (1 - share), rel=0.04)


def test_few_clusters_warn_and_one_gives_no_interval():
    with pytest.warns(tg.TagglmWarning, match="under 10 clusters"):
        table = small(cluster="tagger", by="tagger").estimates()
    assert table["upper"].isna().all()
    assert table["note"].str.contains("one cluster").all()


def test_a_row_for_each_fish_gives_the_same_f_as_counts():
    def each(table, column):
        return table.loc[table.index.repeat(table[column])].assign(**{column: 1}).sample(frac=1, random_state=0)

    result = small(releases=each(RELEASES, "released"), returns=each(RETURNS, "returned"))
    assert_allclose(result.estimates()["estimate"], small().estimates()["estimate"])


def test_groups_of_by_are_analysed_apart():
    apart = small(releases=RELEASES.head(1), returns=RETURNS.query("tagger == 'x'")).estimates()["estimate"]
    assert_allclose(small(by="tagger").estimates().query("tagger == 'x'")["estimate"], apart)


def test_every_way_of_giving_the_rates_agrees():
    seasons = pd.DataFrame({"season": [2002, 2003], "estimate": [0.8, 0.5], "se": 0.0})
    published = pd.DataFrame({"tagger": ["x", "y"], "initial": [0.9, 0.7], "rate": [0.1, 0.3]})
    in_days = tg.Retention.by_group(published.assign(rate=published["rate"] / 365.25), time_unit="days")
    for changes in (
        {"reporting": {"surface": seasons, "longline": 0.4}, "shedding": published},
        {"reporting": {"surface": {2002: 0.8, 2003: 0.5}, "longline": 0.4}, "shedding": in_days},
        {"natural_mortality": pd.Series(NATURAL), "fisheries": None},
    ):
        assert_allclose(small(**changes).estimates()["estimate"], small().estimates()["estimate"])


def test_a_fits_unit_of_time_is_converted_and_must_be_known(programme):
    data, _, result = programme
    fish = data.fish.assign(t=data.fish["years"] * 365.25)
    in_days, unknown = (
        tg.BayliffMobrandModel.from_formula("rate ~ tagger", fish, tags="tags", time="t", time_unit=unit).fit()
        for unit in ("days", None)
    )
    assert_allclose(result.with_changes(shedding=in_days).estimates()["estimate"], result.estimates()["estimate"])
    with pytest.raises(tg.DataError, match="time_unit="):
        result.with_changes(shedding=unknown)


def test_a_farm_fishs_own_time_on_the_farm_enters_its_w():
    time = {"ocean": "ocean_years", "farm": "farm_years"}
    fit = tg.TwoStageModel.from_formula("", tg.datasets.load("farm_simulated"), tags="tags", time=time).fit()
    result = small(shedding=fit, returns=RETURNS.head(1).assign(farm_years=0.4))
    weight = fit.predict({"ocean_years": 0.0, "farm_years": 0.4}, "weight").item()
    assert_allclose(result.estimates()["estimate"], -log(1 - 30 * weight / 800))


def test_one_seed_gives_one_answer_and_a_result_pickles(programme):
    result = programme[2]
    for again in (result.with_changes(), pickle.loads(pickle.dumps(result))):
        assert again.estimates().equals(result.estimates())
    assert not result.with_changes(seed=2).estimates().equals(result.estimates())


def test_stopping_early_changes_no_earlier_f():
    table = tg.datasets.load("attrition_returns").query("cohort == 2000")
    releases = table[["cohort", "release_age", "released"]].drop_duplicates()
    with pytest.raises(tg.DataError, match=r"no value for age 6, 7, 8.*\n.*oldest_age="):
        tg.attrition(releases, table, None, 0.6, natural_mortality(), 0.0)
    short = tg.attrition(releases, table, None, 0.6, 0.3, 0.0, oldest_age=4)
    whole = short.with_changes(oldest_age=None).estimates().query("age <= 4")
    assert_allclose(short.estimates()["estimate"], whole["estimate"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"returns": RETURNS.assign(year=[2001, 2002, 2003, 2003])}, r'"year" must be no earlier.*1 row \(0\)'),
        ({"returns": RETURNS.assign(returned=[30, 390, 60, 12])}, r"more than.*2 rows \(1, 3\)"),
        ({"returns": RETURNS.assign(returned=[30, -1, 60, 12])}, 'In the returns: "returned" must be zero or more'),
        ({"returns": RETURNS.assign(tagger=list("xyxz"))}, r"1 row \(3\) match no release"),
        ({"returns": RETURNS.assign(fishery="troll")}, '"fishery" must be one of'),
        ({"returns": RETURNS.drop(columns="tagger")}, 'Add "tagger" to the returns'),
        ({"releases": RELEASES.drop(columns="cohort")}, 'In the releases: Unknown column "cohort"'),
        ({"releases": pd.concat([RELEASES.assign(year=year) for year in (2002, 2003)])}, "counted again"),
        ({"reporting": 0}, "above 0 and at most 1"),
        ({"reporting": 65}, "above 0 and at most 1"),
        ({"reporting": None}, "Give reporting="),
        ({"reporting": RATES.assign(estimate=[0.8, 1.01, 0.4])}, r"1.01 in 1 row \(1\)"),
        ({"reporting": RATES.drop(index=1)}, r"no rate for \[year 2003, fishery surface\]"),
        ({"reporting": RATES.drop(columns="fishery")}, "more than one rate"),
        ({"natural_mortality": {2: 0.3}}, "no value for age 3"),
        ({"natural_mortality": {3: 0.3}}, "no value for age 2"),
        ({"natural_mortality": {2: 0.3, 3: -0.1}}, "zero or more"),
        ({"fisheries": {"surface": 0, "longline": 6}}, "share of the year"),
        ({"shedding": {"x": tg.Retention(0.9)}}, "no published curve.*tagger y"),
        ({"tags_per_fish": 3}, "1, 2 or"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(changes, message):
    with pytest.raises(tg.DataError, match=message):
        small(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reporting": RATES.assign(se=[0.1, 0.1, None])}, "taken as exact"),
        ({"releases": pd.concat([RELEASES] * 2)}, "added up"),
        ({"reporting": RATES.drop(index=1), "returns": RETURNS.drop(index=2)}, "taken as closed"),
    ],
)
def test_what_is_assumed_of_a_table_is_said(changes, message):
    with pytest.warns(tg.DataWarning, match=message):
        small(**changes)


def test_the_plot_has_a_panel_an_age_and_marks_what_it_cannot_draw():
    figure = tg.attrition(**table_8() | {"reporting": reporting(longline=0.3)}, seed=1).plot(ages=[3, 4, 5])
    assert [ax.get_title() for ax in figure.axes] == ["Age 3", "Age 4", "Age 5"]
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == [*(f"Released at age {age}" for age in (1, 2, 3)), "Goes higher", "No F"]
    plt.close(figure)


def test_the_simulated_programme_has_the_f_that_it_states():
    data = tg.simulators.programme(1, cohorts=1, released=150_000, seeded=10**9, schools=50_000, school_cv=0.5)
    curves = {"A": tg.Retention(0.98, 0.11), "B": tg.Retention(0.84, 0.12), "C": tg.Retention(0.85, 0.25)}
    result = tg.attrition(
        data.releases, data.returns, curves, data.reporting, data.natural_mortality, data.fisheries, seed=1
    )
    table = result.variance_shares()
    assert ((table["estimate"] - data.truth["fishing"]).abs() < 3.5 * table["se"]).all()


def test_the_share_caught_is_table_10():
    printed = tg.datasets.load("attrition_december")
    table = tg.share_caught(printed, reporting()["surface"])
    assert_allclose(100 * table["estimate"], printed["percent_caught"], atol=0.051)
    exact = stats.binomtest(34, 242).proportion_ci(0.9)
    assert_allclose(table.loc[3, ["lower", "upper"]].astype(float), np.array(exact) / 0.64, rtol=0.01)
    assert table["note"][[0, 23]].tolist() == ["no returns: one-sided interval", "no fish were released"]
    assert tg.share_caught(printed, 0.5, tg.Retention(0.5))["estimate"][2] == pytest.approx(295 / 3004 / 0.5 / 0.75)


def test_the_packaged_tables_agree_with_each_other_and_the_papers_totals():
    both = tg.datasets.load("attrition_fishing").merge(
        tg.datasets.load("attrition_returns"), on=["cohort", "release_age", "age"]
    )
    assert (len(both), (both["returned_x"] == both["returned_y"]).all()) == (66, True)
    assert tg.datasets.load("attrition_shedding").query("group == 4")[["both", "one"]].sum().tolist() == [2150, 2025]
