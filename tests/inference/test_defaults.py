"""A default that may miss its level simulates, or warns and names the call that holds it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tagglm as tg
from tests.fish import COUNTS, fit
from tests.studies import tagger_fish

pytestmark = pytest.mark.filterwarnings("error::tagglm.CalibrationWarning")


def pair(both, returns, **arguments):
    table = pd.DataFrame({"group": np.arange(len(both)), "both": both, "one": returns - np.array(both), "half": 0.5})
    return [tg.DoubleTagModel(f"initial ~ {f}", table, counts=COUNTS, **arguments).fit() for f in ("1", "C(group)")]


@pytest.mark.slow
def test_a_sparse_test_is_simulated_and_agrees_with_a_simulation_by_hand():
    both = [10, 10, 10, 10, 10, 10, 9, 9, 8, 8, 7, 6]
    small, large = pair(both, 10)
    test = tg.lr_test(small, large)
    kept = np.random.default_rng(0).binomial(10, np.mean(both) / 10, (20_000, 12))
    statistics = 2 * (
        stats.binom.logpmf(kept, 10, kept / 10) - stats.binom.logpmf(kept, 10, kept.mean(1, keepdims=True) / 10)
    )
    assert test.method == "parametric bootstrap" == tg.anova(large)["method"].item()
    assert test.pvalue == pytest.approx(np.mean(statistics.sum(axis=1) >= test.statistic - 1e-9), rel=0.6)
    assert test.pvalue > stats.chi2.sf(test.statistic, test.df)


def test_a_full_table_keeps_chi_square_and_a_sparse_one_that_cannot_be_simulated_warns():
    assert tg.lr_test(*pair([80, 70, 85], 100)).method == "chi-square"
    with pytest.warns(tg.CalibrationWarning, match="too sparse"):
        tg.lr_test(*pair([10, 9, 6], 10, freq_weights="half"))


def test_pooling_taggers_who_differ_is_noticed():
    unlike, alike = tagger_fish(1, rate_sd=0.7), tagger_fish(1, rate_sd=0.0)
    with pytest.warns(tg.CalibrationWarning, match=r"rate ~ \(1 \| tagger\)"):
        fit("initial ~ 1", unlike).fish_lost()
    assert fit("initial ~ 1", alike).fish_lost()["estimate"].item() > 0
    assert fit("rate ~ (1 | tagger)", unlike).fish_lost()["estimate"].item() > 0


@pytest.mark.parametrize(
    ("design", "reason"),
    [({"retention": 0.5, "seeded": 20}, "share a correction"), ({"seeded_cages": 7, "taggers": 1}, "under 12 cages")],
)
def test_a_narrow_seeding_interval_is_noticed(design, reason):
    cages = tg.simulators.seeding_study(1, **design).cages
    shedding = tg.DoubleTagModel("initial ~ tagger", cages, counts=COUNTS).fit()
    with pytest.warns(tg.CalibrationWarning, match=reason):
        tg.reporting_rates(cages, shedding=shedding, total_cages=36)


def test_cages_that_differ_are_noticed_unless_the_fit_allows_for_that():
    unlike, alike = (tg.simulators.seeding_study(1, correlation=x).cages for x in (0.2, 0.0))
    with pytest.warns(tg.CalibrationWarning, match="overdispersed=True"):
        tg.SeedingModel("", unlike).fit()
    fits = [tg.SeedingModel("", alike).fit(), tg.SeedingModel("", unlike).fit(scale=2.0)]
    assert not any(x.problems() for x in [*fits, tg.SeedingModel("", unlike, overdispersed=True).fit()])


def doubts_about_programme(seed, **design):
    study = tg.simulators.anglers(seed, **design)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        linked = tg.link_recaptures(study.releases, study.recaptures)
        tg.ProgrammeModel("initial ~ tagger; rate ~ tagger; reporting ~ fishery", linked).fit().mortality()
    return [str(item.message) for item in caught if item.category is tg.CalibrationWarning]


@pytest.mark.slow
@pytest.mark.parametrize(("design", "advice"), [({"trip_sd": 0.5}, "cluster"), ({"length_effect": 0.06}, "Longer")])
def test_fish_that_differ_in_a_programme_are_noticed(design, advice):
    assert any(advice in text for text in doubts_about_programme(1, **design))


@pytest.mark.slow
def test_programmes_whose_fish_are_alike_are_seldom_warned():
    # Any one programme may be warned by chance, so the count is tested against a rate of 10%.
    warned = sum(bool(doubts_about_programme(seed)) for seed in range(1, 21))
    assert stats.binomtest(warned, 20, 0.1, alternative="greater").pvalue > 0.05
