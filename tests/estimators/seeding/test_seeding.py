import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.fish import COUNTS
from tests.studies import seeding_fit, seeding_tables

CAGES = seeding_tables()[1]
TOTALS = dict(zip(range(2003, 2009), [37, 36, 36, 36, 33, 31], strict=True))
BY_HAND = {"season": 1, "cage": [1, 2, 3], "seeded": [10, 10, 20], "returned": [6, 3, 15], "fish": [1000, 3000, 4000]}


def shedding(both=(30,), one=(40,)):
    """By default Q is 0.6 and W is 1 / 0.84."""
    returns = {"tagger": list("xy")[: len(both)], "both": both, "one": one}
    return tg.DoubleTagModel.from_formula("initial ~ " + ("tagger" if both[1:] else "1"), returns, counts=COUNTS).fit()


def variance_of_w(both, one):
    """W = 1 + s² / (4 (1 - s)) for the binomial share s of fish with one tag."""
    s = one / (both + one)
    return (s * (2 - s) / (4 * (1 - s) ** 2)) ** 2 * s * (1 - s) / (both + one)


def test_table_2_has_the_papers_totals():
    totals = CAGES.groupby("season").agg({"cage": "nunique", "seeded": "sum", "returned": "sum", "total_cages": "max"})
    assert totals.T.to_numpy().tolist() == [
        [7, 22, 34, 32, 29, 28],
        [119, 214, 341, 328, 290, 320],
        [79, 106, 130, 67, 98, 170],
        list(TOTALS.values()),
    ]


def test_the_season_means_with_the_papers_groups_are_met():
    fit = seeding_fit()
    rates = tg.reporting_rates(CAGES, shedding=fit, total_cages=TOTALS)
    assert rates["estimate"].round(3).tolist() == [0.660, 0.558, 0.416, 0.218, 0.431, 0.546]
    assert_allclose(rates["se"][[0, 2, 3]], [0.071, 0.028, 0.024], atol=5e-4)  # Table 3, where the means agree too.
    assert round(tg.reporting_rates(CAGES.query("tagger != 10"), shedding=fit)["estimate"][3], 3) == 0.305


def test_the_weighted_mean_and_its_variance_match_a_case_worked_by_hand():
    w, p, n, g = 1 / 0.84, np.array([0.6, 0.3, 0.75]), np.array([10, 10, 20]), np.array([1, 3, 4]) / 8
    mean = w * 0.5625
    within = w**2 * p * (1 - p) / (n - 1) + p**2 * variance_of_w(30, 40)
    between = 3 / 2 * w**2 * ((0.0375 / 8) ** 2 + (0.2625 * 3 / 8) ** 2 + (0.1875 / 2) ** 2)
    se = np.sqrt(0.6 * between + 0.4 * g**2 @ within)
    row = tg.reporting_rates(BY_HAND, shedding=shedding(), fish="fish", total_fish={1: 20_000}, alpha=0.1).iloc[0]
    actual = row[["estimate", "se", "lower", "cv"]].astype(float)
    assert_allclose(actual, [mean, se, mean - 1.6448536 * se, se / mean], rtol=1e-6)
    assert_allclose(tg.cage_rates(BY_HAND, shedding=shedding())["se"] ** 2, within, rtol=1e-6)


def test_the_simple_mean_is_the_weighted_one_of_equal_cages():
    simple = tg.reporting_rates(BY_HAND, shedding=shedding(), total_cages=5)
    weighted = tg.reporting_rates(BY_HAND | {"fish": 7}, shedding=shedding(), fish="fish", total_fish=35)
    pd.testing.assert_frame_equal(simple, weighted)


def test_a_cage_with_two_taggers_and_single_tags_is_one_cage_and_may_exceed_one():
    rows = {"cage": 1, "tagger": ["x", "y"], "seeded": [10, 5], "returned": [9, 5], "tags_per_fish": [2, 1]}
    cage = tg.cage_rates(rows, shedding=shedding((30, 40), (40, 20))).iloc[0]
    rate, p = (9 / 0.84 + 5 / 0.8) / 15, 14 / 15
    of_single = (1 / 3) * (2 / 3) / 60 / (2 * (2 / 3) ** 2) ** 2  # 1 / Q = 1 + s / (2 (1 - s))
    variance = (rate / p) ** 2 * p * (1 - p) / 14 + 0.6**2 * variance_of_w(30, 40) + of_single / 9
    assert_allclose([cage["estimate"], cage["se"] ** 2], [rate, variance], rtol=1e-6)
    assert rate > 1


def test_the_bootstrap_of_w_is_near_table_a4():
    cage = {"shedding_group": "tagger 4 2004-06 and 2008", "seeded": 10, "returned": 10}
    fit = seeding_fit(subset="tagger == 4")
    delta, drawn = (tg.cage_rates(cage, shedding=fit, weight_variance=m, n=400).iloc[0] for m in ("delta", "bootstrap"))
    assert round(delta["weight"], 4) == 1.0240
    assert_allclose([delta["se"], drawn["se"]], 0.0061, rtol=0.1)


@pytest.mark.parametrize("total", [None, 40, 32])
def test_with_w_known_the_chain_bootstrap_has_the_variance_of_the_formula(total):
    cages = tg.simulators.seeding_study(1).cages
    options = {"shedding": tg.Retention(0.7), "total_cages": total}
    formula, drawn = (tg.reporting_rates(cages, method=m, n=2000, **options) for m in ("formula", "bootstrap"))
    assert_allclose(drawn["se"], formula["se"], rtol=0.05)


def test_the_chain_bootstrap_keeps_the_error_of_a_w_that_all_cages_share():
    cages = pd.DataFrame({"seeded": 1000, "returned": [500] * 40})
    options = {"shedding": shedding((120,), (160,)), "total_cages": 40}
    formula, drawn = (
        tg.reporting_rates(cages, method=m, n=300, **options)["se"].item() for m in ("formula", "bootstrap")
    )
    assert_allclose(drawn, 0.5 * np.sqrt(variance_of_w(120, 160)), rtol=0.15)
    assert formula < drawn / 3
    assert "share a W" in tg.reporting_rates(cages, **options)["note"].item()


def test_replicates_with_an_infinite_w_are_counted_and_do_not_narrow_the_interval():
    with pytest.warns(tg.TagglmWarning, match="bootstrap replicates a W was infinite"):
        row = tg.reporting_rates(BY_HAND, shedding=shedding((1,), (3,)), method="bootstrap", n=100).iloc[0]
    assert abs(row["left_out"] - 100 * 0.75**4) < 14
    assert row["upper"] == np.inf
    assert np.isfinite(row["se"])


@pytest.mark.slow
def test_one_seed_gives_one_answer_for_any_n_jobs():
    a, b = (tg.reporting_rates(BY_HAND, shedding=shedding(), method="bootstrap", n=20, n_jobs=j) for j in (1, 2))
    assert_allclose(a[["se", "lower", "upper"]], b[["se", "lower", "upper"]], rtol=1e-8)


def test_the_alternatives_of_table_5_are_ordinary_calls():
    fit = seeding_fit()
    best, scaled = (tg.reporting_rates(CAGES, shedding=fit, relative_to=base)["estimate"] for base in (None, 2003))
    assert_allclose(scaled, best / best[0])
    with pytest.warns(tg.TagglmWarning, match="no variance for season 2003"):
        fourth = tg.reporting_rates(CAGES.query("tagger == 4"), shedding=fit)
    assert_allclose(fourth["estimate"][3], 19 / 40 * 1.0240, rtol=1e-4)
    wild = tg.datasets.load("seeding_wild_fish")
    for formula, printed in (("1", [0.47] * 6), ("I(season > 2004)", [0.67] * 2 + [0.39] * 4)):
        model = tg.SeedingModel.from_formula(f"reporting ~ {formula}", wild, seeded="released")
        assert model.fit().predict().round(2).tolist() == printed


@pytest.mark.filterwarnings("ignore::tagglm.core.errors.IdentifiabilityWarning")
def test_a_group_with_no_double_tags_is_an_error_until_it_borrows_one():
    fit = seeding_fit("initial ~ C(tagger):C(season)")
    with pytest.raises(tg.DataError, match=r"(?s)1 row \(6\): \[season 2003, tagger 4\].*Borrow a group"):
        tg.reporting_rates(CAGES, shedding=fit)
    cages = tg.cage_rates(CAGES, shedding=fit, borrow=[({"tagger": 4, "season": 2003}, {"season": 2005})])
    assert cages.loc[6, "season"] == 2003
    assert_allclose(cages.loc[6, "weight"], (49 + 9) / 49)


@pytest.mark.parametrize("group", [None, "someone else"])
def test_a_missing_or_unknown_group_says_how_to_borrow(group):
    cages = CAGES.assign(shedding_group=CAGES["shedding_group"].mask(CAGES.index == 6, group))
    with pytest.raises(tg.DataError, match=r"(?s)1 row \(6\).*Borrow a group"):
        tg.reporting_rates(cages, shedding=seeding_fit())


def test_a_new_tagger_under_random_effects_carries_the_spread_between_taggers():
    fit, cage = seeding_fit("initial ~ (1 | tagger)"), {"tagger": 99, "seeded": 10, "returned": 10}
    with pytest.warns(tg.DataWarning, match="W of a new group"):
        row = tg.cage_rates(cage, shedding=fit).iloc[0]
    level, sd = fit.params.iloc[0], np.exp(fit.params.iloc[1])
    q = 1 / (1 + np.exp(-np.random.default_rng(0).normal(level, sd, 400_000)))
    kept, delta_se = q * (2 - q), fit.get_prediction({"x": [0]}, "weight").se.item()
    assert_allclose(row["weight"], 1 / kept.mean(), rtol=5e-4)
    assert_allclose(row["se"], np.hypot(delta_se, kept.std() / kept.mean() ** 2), rtol=0.01)


@pytest.mark.parametrize("time", [{"time": "days_in_cage"}, {"time": 0.5}, {"time": 6, "time_unit": "months"}])
def test_times_are_converted_to_the_unit_of_shedding(time):
    fit = tg.DoubleTagModel.from_formula(
        "", {"years": [1], "both": [81], "one": [18]}, counts=COUNTS, time="years"
    ).fit()
    for source in (fit, tg.Retention(rate=-np.log(0.9))):
        weights = tg.cage_rates(BY_HAND | {"days_in_cage": 365.25 / 2}, shedding=source, tags_per_fish=1, **time)[
            "weight"
        ]
        assert_allclose(weights, 0.9**-0.5)
        with pytest.raises(tg.DataError, match="Shedding depends on time"):
            tg.cage_rates(BY_HAND, shedding=source)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"returned": [6, 11, 15]}, {}, r'"returned" must be at most "seeded", but is 11 in 1 row \(1\)'),
        ({"seeded": [10, 0, 20], "returned": [6, 0, 1]}, {}, r"(?s)1 row \(1\).*An empty cage"),
        ({}, {"total_cages": 2}, r"more cages in season 1 than total_cages= says exist \(3 against 2\)"),
        ({}, {"total_cages": {2: 9}}, "no entry for season 1"),
        ({}, {"fish": "fish", "total_fish": 7000}, "more fish in seeded cages"),
        ({}, {"fish": "fish", "total_cages": 9}, "Give total_fish="),
        ({"fish": [5, 0, 5]}, {"fish": "fish"}, '"fish" must be above zero'),
        ({"cage": [1, 1, 2]}, {"fish": "fish"}, "the same in each row of a cage"),
        ({"cage": [1, 1, 2], "season": [1, 2, 2]}, {"by": None}, "would be taken for one cage"),
        ({"tags_per_fish": [1, 2, 3]}, {}, '"tags_per_fish" must be 1 or 2'),
        ({}, {"by": "year"}, 'Unknown column "year"'),
        ({}, {"borrow": {"cage": 1}}, "pairs of dicts"),
        ({}, {"shedding": tg.Retention(0.0)}, "W is infinite"),
    ],
)
def test_bad_cages_are_refused_with_the_rows_and_a_remedy(change, options, message):
    with pytest.raises(tg.DataError, match=message):
        tg.reporting_rates(BY_HAND | change, **options)


@pytest.mark.parametrize("method", ["formula", "bootstrap"])
@pytest.mark.parametrize(
    ("seeded", "returned", "reason"),
    [([10], [4], "only one cage"), ([10, 1], [4, 1], "only one seeded fish"), ([9, 9], [0, 0], "no seeded fish was")],
)
def test_a_missing_variance_is_stated(seeded, returned, reason, method):
    with pytest.warns(tg.TagglmWarning, match=reason):
        row = tg.reporting_rates({"seeded": seeded, "returned": returned}, total_cages=5, method=method, n=20).iloc[0]
    assert row[["se", "lower", "upper", "cv"]].isna().all()
    assert reason in row["note"]
    assert row["estimate"] == np.mean(np.divide(returned, seeded))


def test_a_season_of_one_cage_in_all_has_its_binomial_variance():
    assert_allclose(tg.reporting_rates({"seeded": 10, "returned": 4}, total_cages=1)["se"], np.sqrt(0.24 / 9))
