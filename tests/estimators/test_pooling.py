import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tagglm as tg
from tests import fish as simulated
from tests.fish import COUNTS


@pytest.mark.parametrize(("retention", "bias"), [((0.9, 0.3), -1 / 4), ((0.9, 0.6), -1 / 28), ((0.6, 0.3), -3 / 28)])
def test_the_papers_bias_fractions_are_met(retention, bias):
    assert_allclose(tg.pooling_bias(retention, [0.25, 0.75]).bias, bias, rtol=1e-12)


@given(st.lists(st.tuples(st.floats(0.05, 1), st.floats(1, 100)), min_size=1, max_size=6))
def test_pooling_any_number_of_taggers_underestimates_fish_lost(groups):
    q, fish = np.array(groups).T
    two, one = fish @ q**2, fish @ (2 * q * (1 - q))
    effect = tg.pooling_bias(q, fish)
    expected = [fish.sum() / (two + one), 2 * two / (2 * two + one), 1 + one**2 / (4 * two * (two + one))]
    assert_allclose(effect[:3], expected, rtol=1e-9)
    assert_allclose(effect.bias, expected[2] / expected[0] - 1, atol=1e-12)
    assert effect.bias <= 0


def test_apparent_retention_rises_once_the_poor_taggers_fish_have_lost_their_tags():
    poor = np.linspace(1, 0, 1001)
    apparent = tg.pooling_bias([np.ones_like(poor), poor], [0.25, 0.75]).apparent_retention
    assert_allclose(poor[apparent.argmin()], 0.5 / 1.5, atol=1e-3)


def test_bias_by_interval_sums_each_fits_weights(fish):
    fish = fish[(fish["tagger"] != "A") | (fish["years"] <= 4)]
    pooled, grouped = simulated.fit("rate ~ 1", fish), simulated.fit("rate ~ tagger", fish.iloc[::-1])
    table = tg.bias_by_interval(pooled, grouped, "tagger", [1, 4]).set_index(["tagger", "from"])
    for tagger in ("B", "total"):
        rows = fish[fish["years"].between(1, 4) & ((fish["tagger"] == tagger) | (tagger == "total"))]
        separate, shared = (np.sum(1 / (q * (2 - q))) for q in (grouped.predict(rows), pooled.predict(rows)))
        assert_allclose(table.loc[(tagger, 1)], [4, len(rows), separate, shared, shared / separate - 1])
    assert table["bias"].isna().pipe(lambda absent: absent.index[absent].tolist()) == [("A", 4), ("total", 4)]


def test_two_groups_are_compared_on_2_df_and_then_on_1(fish):
    fish = fish[fish["tagger"] != "C"]
    pooled = simulated.fit("initial ~ 1", fish)
    table = tg.compare_groups(pooled, "tagger")
    apart = sum(simulated.best_bayliff_mobrand(part) for _, part in fish.groupby("tagger"))
    assert table["df"].tolist() == [2, 1, 1]
    assert_allclose(table["statistic"].iloc[0], 2 * (apart - simulated.best_bayliff_mobrand(fish)), atol=1e-5)
    assert_allclose(table.loc["rate", "llf"], simulated.fit("initial ~ 1; rate ~ tagger", fish).llf)
    assert len(tg.compare_groups(pooled, "gear")) == 1


@pytest.mark.parametrize(
    ("rows", "by", "statistic"),
    [([0, 1], "tagger", 27.996), ([2, 3], "tagger", 0.157), ([2, 3, 4], "is_c", 95.095), ([5, 6], "tagger", 39.290)],
)
def test_table_6_of_the_1991_paper_is_reproduced(rows, by, statistic):
    table = tg.datasets.load("tagger_recoveries").assign(is_c=lambda t: t["tagger"] == "C")
    test = tg.recovery_test(table.iloc[rows], by)
    assert (round(test.statistic, 3), test.df) == (statistic, 1)


def test_more_recovered_than_were_at_large_is_refused():
    with pytest.raises(tg.DataError, match=r'"later" must be at most "released" less "early".*1 row \(1\)'):
        tg.recovery_test({"tagger": ["x", "y"], "released": 10, "early": 4, "later": [6, 7]}, "tagger")


def test_retention_that_rises_with_time_gets_a_warning_until_the_taggers_are_told_apart():
    years = np.array([0.5, 1, 2, 4, 8])
    q = np.exp(-np.outer([0.01, 0.7], years)).ravel()
    counts = {"both": (600 * q**2).round(), "one": (1200 * q * (1 - q)).round()}
    fish = pd.DataFrame({"tagger": np.repeat(["good", "poor"], 5), "years": np.tile(years, 2), **counts})
    pooled = simulated.fit("rate ~ 1", fish, counts=COUNTS)
    for call in (pooled.binned_retention, pooled.plot_retention):
        with pytest.warns(tg.TagglmWarning, match="Binned retention rises"):
            call()
    binned = pooled.binned_retention("tagger")
    assert_allclose(binned["estimate"][:8], q[:8], atol=0.005)
