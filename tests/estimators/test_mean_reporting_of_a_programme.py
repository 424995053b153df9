"""Reporting rates where fish are let go with their tags on, and so have further chances to be reported."""

import warnings

import numpy as np
import pytest

import tagglm as tg

pytestmark = pytest.mark.filterwarnings("ignore:Some rows are left out")
TRUE_RATE = 0.35


def sheets(released=40_000, **changes):
    options = {"reporting": (TRUE_RATE, TRUE_RATE), "let_go": 0.95, "clipped": 0.0, "release_mortality": 0.0} | changes
    study = tg.simulators.anglers(1, released=released, **options)
    return tg.link_recaptures(study.releases, study.recaptures)


@pytest.mark.slow
def test_rewards_alone_overstate_reporting_with_a_warning_and_the_joint_model_and_the_report_do_not():
    linked = sheets()
    with pytest.warns(tg.CalibrationWarning, match="later capture"):
        singles = linked.reward_table().query("tags_per_fish == 1")
    alone = tg.RewardModel.from_formula("", singles, by="release_year", certain="reward == 100").fit()
    assert alone.estimates()["lower"].item() > TRUE_RATE + 0.02
    joint = tg.mean_reporting(tg.ProgrammeModel.from_formula("reporting ~ fishery + C(tags)", linked).fit(), "reward")
    assert abs(joint["estimate"].item() - TRUE_RATE) < 2.5 * joint["se"].item() < 0.025
    headline = next(x for x in tg.analyse(linked, progress=False).headlines if x.name == "reported")
    assert headline.lower < TRUE_RATE < headline.upper and "joint model" in headline.scope


@pytest.mark.parametrize("changes", [{"let_go": 0.0}, {"clipped": 1.0}])
def test_there_is_no_warning_where_no_fish_goes_free_with_a_tag(changes):
    linked = sheets(2000, **changes)
    with warnings.catch_warnings():
        warnings.simplefilter("error", tg.CalibrationWarning)
        assert len(linked.reward_table()) and len(linked.return_types())


def test_a_joint_fits_mean_rate_is_its_returns_over_the_captures_behind_them():
    linked = sheets(3000, reporting=(0.6, 0.3))
    fit = tg.ProgrammeModel.from_formula("capture ~ fishery; reporting ~ fishery", linked, period="year").fit()
    each = fit.estimates(method="wald").query("parameter == 'reporting'")
    by_fishery = tg.mean_reporting(fit, "fishery").sort_values("fishery")
    np.testing.assert_allclose(by_fishery[["estimate", "se"]], each[["estimate", "se"]], rtol=1e-6)
    returns = linked.histories().query("returned and reward == 0")["fishery"].value_counts().sort_index().to_numpy()
    expected = returns.sum() / (returns / each["estimate"].to_numpy()).sum()
    np.testing.assert_allclose(tg.mean_reporting(fit)["estimate"], expected, rtol=1e-6)


def test_a_formula_that_pools_rewards_or_has_an_idle_release_mortality_warns():
    fish = sheets(2000, let_go=0.0).histories()
    fish["reward"] = fish["reward"].mask((fish["reward"] == 0) & (fish.index % 2 == 0), 20)
    with pytest.warns(tg.DataWarning, match=r"add C\(reward\)"):
        tg.ProgrammeModel.from_formula("reporting ~ fishery", fish)
    with pytest.warns(tg.DataWarning, match="release_mortality has no effect"):
        tg.ProgrammeModel.from_formula("release_mortality = 0.1", fish)
    assert "C(reward)" in tg.ProgrammeModel.from_formula("reporting ~ C(reward) + fishery", fish).formula
