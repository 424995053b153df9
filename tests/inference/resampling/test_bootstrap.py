import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.fish import simulated_fish
from tests.studies import recoveries

COUNTS = {"both": "both", "one": "one"}


def by_fish(formula, fish, **options):
    return tg.BayliffMobrandModel.from_formula(formula, fish, tags="tags", time="years").fit(**options)


def test_each_refit_is_the_maximum_for_its_own_fish():
    fish = simulated_fish(2500, initial=(0.9, 0.992, 0.85))
    fit = by_fish("initial ~ tagger; rate ~ tagger + length", fish)
    found, counts = fit.bootstrap(12, seed=3), fit.model.weighted_counts
    for rng, (_, params) in zip(np.random.default_rng(3).spawn(12), found.params.iterrows(), strict=True):
        times = np.bincount(np.nonzero(counts)[1], rng.multinomial(len(fish), np.full(len(fish), 1 / len(fish))))
        model = tg.BayliffMobrandModel.from_formula(
            fit.model.formula, fish, tags="tags", time="years", freq_weights=times
        )
        assert model.fit().llf - model.loglike(params) < 1e-6
    assert 0 < found.at_boundary.any(axis=1).sum() < 12


@pytest.mark.slow
def test_bca_matches_scipys_for_a_skewed_quantity():
    one = np.r_[np.ones(25), np.zeros(175)]
    fit = tg.DoubleTagModel.from_formula("", {"tags": 2 - one}, tags="tags").fit()
    found = fit.bootstrap(3000, seed=1)

    def lost(sample, axis):
        share = sample.mean(axis=axis)
        return (share / (2 - share)) ** 2

    for method in ("percentile", "bca"):
        theirs = stats.bootstrap([one], lost, n_resamples=20_000, method=method, confidence_level=0.9, random_state=1)
        ours = found.predict({"none": [0]}, "lost_all", 0.1, method)
        # As counts of fish with one tag, the limits are the same or neighbours.
        counts = [
            400 / (1 + np.array(x) ** -0.5) for x in (ours[["lower", "upper"]].iloc[0], theirs.confidence_interval)
        ]
        assert_allclose(*counts, atol=1.01)
    function = found.interval(lambda params: {"lost": (1 + np.exp(params.iloc[0])) ** -2}, 0.1, "bca")
    assert_allclose(function.loc["lost"], ours.iloc[0])


def test_bca_corrects_bias_and_skew_as_efrons_formula_says():
    from tagglm.inference.resampling.percentiles import bca_limits

    # A scale estimated as chi-square on 19 df has an exact interval, which BCa nearly reaches and percentiles miss.
    draws = stats.chi2.ppf((np.arange(40_000)[:, None] + 0.5) / 40_000, 19) / 19
    assert_allclose(bca_limits(draws, np.ones(1), draws, 0.1)[:, 0], 19 / stats.chi2.ppf([0.95, 0.05], 19), rtol=0.01)


def test_the_cluster_bootstrap_matches_the_sandwich():
    rng = np.random.default_rng(1)
    both = rng.binomial(40, rng.beta(6, 3, 60))
    model = tg.DoubleTagModel.from_formula("", {"both": both, "one": 40 - both, "cage": range(60)}, counts=COUNTS)
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "cage"})
    found = model.fit().bootstrap(800, seed=1, cluster="cage")
    assert_allclose(found.bse, robust.bse, rtol=0.08)
    assert found.bse.item() > 1.7 * model.fit().bse.item()
    assert robust.bootstrap(20, seed=1, method="cluster").params.equals(found.params.head(20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: by_fish("initial = 0.85", simulated_fish()).model, {"method": "parametric"}),
        (lambda: tg.BrownieModel.from_formula("", recoveries(), by="release_age"), {"method": "fish"}),
        (lambda: tg.SeedingModel.from_formula("", {"seeded": [200, 300], "returned": [90, 130]}), {"method": "fish"}),
        (
            lambda: tg.SeedingModel.from_formula("", tg.datasets.load("seeding_cages").head(80), overdispersed=True),
            {"cluster": ["season", "cage"]},
        ),
    ],
)
def test_each_method_gives_the_standard_error_of_a_model_that_fits(build, options):
    fit = build().fit()
    assert_allclose(fit.bootstrap(300, seed=1, **options).bse.iloc[0], fit.bse.iloc[0], rtol=0.13)


def test_estimates_on_the_natural_scale_reach_a_boundary_and_leave_out_what_a_refit_lacks():
    table = pd.DataFrame({"tagger": list("xyz"), "both": [60, 20, 1], "one": [20, 1, 1]})
    fit = tg.DoubleTagModel.from_formula("initial ~ tagger", table, counts=COUNTS).fit()
    with pytest.warns(tg.TagglmWarning, match="too few fish"):
        found = fit.bootstrap(200, seed=1)
    rows = found.estimates().set_index("tagger")
    assert rows["upper"]["y"] == pytest.approx(1)
    assert rows["left_out"].tolist() == [0, 0, found.params["initial:tagger[T.z]"].isna().sum()]
    assert rows["left_out"]["z"] > 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cluster"}, "needs cluster="),
        ({"method": "fish", "cluster": "release"}, "only with"),
        ({"cluster": "year"}, "whole release groups"),
        ({"method": "jackknife"}, "Unknown method"),
    ],
)
def test_a_bootstrap_that_would_be_wrong_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tg.BrownieModel.from_formula("", recoveries(), by="release_age").fit().bootstrap(5, **options)
