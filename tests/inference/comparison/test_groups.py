import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import tagglm as tg
from tagglm.inference.comparison import partitions
from tests import fish as simulated
from tests.fish import COUNTS
from tests.studies import reward_model, seeding_fit, seeding_tables


def every_partition(levels):
    if not levels:
        yield []
        return
    for rest in every_partition(levels[1:]):
        yield [[levels[0]], *rest]
        for i in range(len(rest)):
            yield [*rest[:i], [levels[0], *rest[i]], *rest[i + 1 :]]


def labels(partition):
    return {level: f"g{i}" for i, block in enumerate(partition) for level in block}


@pytest.mark.parametrize(("tagger", "aic"), [(3, 137.991), (4, 420.254), (5, 171.513), (6, 297.334)])
def test_table_a2_is_met_for_the_papers_groups(tagger, aic):
    assert round(seeding_fit("initial ~ shedding_group * tag", subset=f"tagger == {tagger}").aic, 3) == aic


def test_the_true_minima_are_found_and_their_column_refits():
    found = tg.find_groups(seeding_fit("initial ~ tag"), "season", within="tagger")
    best = found.table.query("rank == 1").set_index("tagger")
    assert best.loc[3:6, "aic"].round(3).tolist() == [137.991, 416.930, 171.513, 295.140]
    assert best.loc[6, "groups"] == ((2004, 2007), (2005, 2008))
    group = found.column  # noqa: F841
    counts, (returns, cages) = simulated.COUNTS_APART, seeding_tables()
    assert_allclose(
        tg.DoubleTagModel.from_formula("initial ~ group * tag", returns, counts=counts).fit().aic, found.aic
    )
    assert found.assign(cages)["group"].isna().to_numpy().nonzero()[0].tolist() == [6]
    assert "A search overfits" in str(found)
    assert "(1 | tagger:season)" in " ".join(str(found).split())


@given(st.integers(1, 6), st.integers(0, 1000))
def test_the_runners_up_of_a_sum_are_those_of_a_full_listing(count, seed):
    blocks = partitions.every_block(count)
    costs = dict(zip(blocks, np.random.default_rng(seed).normal(size=len(blocks)), strict=True))
    listed = sorted(map(partitions.tidy, every_partition(list(range(count)))), key=lambda p: sum(map(costs.get, p)))
    assert partitions.best_sums(costs, count, 4) == listed[:4]


def test_groups_that_share_other_coefficients_are_searched_exactly():
    fish = simulated.simulated_fish(700, initial=[0.9] * 5, rate=(0.1, 0.16, 0.2, 0.3, 0.12))
    found = tg.find_groups(simulated.model("rate ~ tagger + length", fish), "tagger")
    aics = [
        simulated.fit("rate ~ tagger + length", fish.assign(tagger=fish["tagger"].map(labels(partition)))).aic
        for partition in every_partition(list("ABCDE"))
    ]
    assert_allclose(found.aic, min(aics))
    assert found.table["exact"].all()


def test_beyond_twelve_levels_merging_reaches_the_best_split_of_ordered_shares():
    rng = np.random.default_rng(4)
    both = rng.binomial(60, rng.choice([0.4, 0.6, 0.85], 16))
    table = pd.DataFrame({"tagger": np.arange(16), "both": both, "one": 60 - both})
    found = tg.find_groups(tg.DoubleTagModel.from_formula("", table, counts=COUNTS), "tagger")
    ordered, best = np.sort(both), [0.0]  # With one parameter and equal sizes, the best groups are runs.
    for stop in range(1, 17):
        runs = [(start, ordered[start:stop].sum(), 60 * (stop - start)) for start in range(stop)]
        best.append(
            min(best[i] + 2 - 2 * (special.xlogy(k, k / n) + special.xlogy(n - k, 1 - k / n)) for i, k, n in runs)
        )
    assert_allclose(found.aic, best[-1])
    assert not found.table["exact"].any()


def test_rewards_can_be_pooled_although_the_model_uses_their_column():
    model = reward_model()
    found = tg.find_groups(model, "reward")
    same = reward_model("reporting ~ group", found.assign(model.frame)).fit()
    assert_allclose(found.aic, same.aic)
    assert found.aic <= model.fit().aic + 1e-6


def test_a_slope_is_not_taken_for_a_factor(fish):
    with pytest.raises(tg.DataError, match=r"write C\(length\)"):
        tg.find_groups(simulated.model("rate ~ length", fish), "length")
