import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tagglm.cli import main
from tagglm.planning.returns import Departure, expected_returns, simulated_returns


def cv_of(design, parameter):
    return design.precision().query("parameter == @parameter")["cv"].item()


def test_seeding_has_the_binomial_cv_times_the_design_effect():
    design = tg.StudyDesign(seeded=200, initial=0.8, reporting=0.4, per_cage=20, cage_correlation=0.1)
    chance = 0.4 * 0.96
    assert_allclose(cv_of(design, "reporting"), np.sqrt((1 - chance) / chance / 200 * 2.9), rtol=1e-5)


def test_one_years_f_and_reporting_have_their_closed_forms():
    design = tg.StudyDesign(single=2000, high=400, years=1, initial=1, rate=1e-9, natural=0, fishing=0.3)
    caught = 1 - np.exp(-0.3)
    squares = [(1 - p) / p / n for p, n in ((caught, 400), (caught / 2, 2000))]
    assert_allclose(cv_of(design, "reporting"), np.sqrt(sum(squares)), rtol=1e-4)
    assert_allclose(cv_of(design, "fishing"), np.sqrt(squares[0]) * caught / (1 - caught) / 0.3, rtol=1e-4)


def test_the_rates_cv_is_the_integral_of_its_information():
    time = np.arange(0.0005, 5, 0.001)
    q = np.exp(-0.1 * time)
    returns, both = 3000 * 0.5 * 0.3 * np.exp(-0.5 * time) * q * (2 - q) * 0.001, q / (2 - q)
    information = returns @ ((2 * time * q / (2 - q) ** 2) ** 2 / (both * (1 - both)))
    assert_allclose(cv_of(tg.StudyDesign(double=3000, initial=1), "rate"), information**-0.5 / 0.1, rtol=1e-3)


def test_expected_returns_are_the_mean_of_fish_simulated_one_by_one():
    plan = tg.StudyDesign(double=60_000, single=30_000, high=20_000, seeded=20_000, release_years=2, initial=0.8)
    departure = Departure(0.3, 2.0, 1.0, 0.3)
    mean, drawn = expected_returns(plan, departure), simulated_returns(plan, np.random.default_rng(1), departure)

    def counts(returns):
        pairs = returns.doubles.groupby("poor")[["both", "one"]].sum().to_numpy().ravel()
        return np.r_[returns.yearly["returned"], pairs, returns.cages["returned"].sum()] / returns.scale

    assert np.abs((counts(drawn) - counts(mean)) / np.sqrt(counts(mean))).max() < 3.5


@pytest.mark.slow
def test_the_predicted_cv_is_within_a_tenth_of_the_simulated_one():
    table = tg.StudyDesign(single=2000, seeded=300, cage_correlation=0.05).simulate(400, seed=1)
    assert_allclose(table["predicted"], table["simulated"], rtol=0.1)
    assert table["quantity"].tolist() == ["reporting", "fishing"]


@pytest.mark.slow
def test_power_is_the_level_when_nothing_differs_and_is_confirmed_by_simulation():
    design = tg.StudyDesign(double=1500, initial=1, rate=0.2, poor_ratio=1.6, change_ratio=0.4)
    assert_allclose(design.with_changes(poor_ratio=1, change_ratio=1).power()["power"], 0.05, atol=1e-4)
    table = design.simulate(60, seed=1).query("measure == 'power'")
    assert (abs(table["predicted"] - table["simulated"]) < 3 * table["simulated_se"]).tolist() == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize(("of", "vary"), [("rate", "double"), ("reporting", "high"), ("fishing", "seeded")])
def test_the_fish_needed_are_the_fewest_that_reach_the_target(of, vary):
    design = tg.StudyDesign(double=3000)
    fish = design.fish_needed(0.12, of, vary)
    assert cv_of(design.with_changes(**{vary: fish}), of) <= 0.12 < cv_of(design.with_changes(**{vary: fish - 1}), of)


def test_a_target_that_another_source_limits_is_refused_with_the_best_cv():
    with pytest.raises(tg.DataError, match=r"its CV stays at 0\.\d+"):
        tg.StudyDesign(single=100, seeded=10).fish_needed(0.02, "fishing", "seeded")


@pytest.mark.parametrize(
    "arguments", [{}, {"double": -1}, {"double": 1.5}, {"high": 9, "reporting": 50}, {"high": 9, "release_years": 6}]
)
def test_an_impossible_plan_is_refused(arguments):
    with pytest.raises(tg.DataError):
        tg.StudyDesign(**arguments)


def test_the_command_prints_the_design(capsys):
    assert main(["design", "--seeded", "100", "--initial", "1"]) == 0
    assert "reporting seeding   0.5 0.05 10.0%" in capsys.readouterr().out
    assert main(["design", "--double", "500", "--json"]) == 0
    assert [row["test"] for row in json.loads(capsys.readouterr().out)["power"]] == ["poor tagger", "change of hazard"]
    assert main(["design"]) == 1
    assert "The plan has no fish" in capsys.readouterr().err


@pytest.mark.slow
def test_a_handful_of_high_rewards_is_enough_for_f_only_with_a_warning_that_m_must_be_exact():
    design = tg.StudyDesign(double=3000)
    with pytest.warns(tg.TagglmWarning, match="estimate_natural=True"):
        few = design.fish_needed(0.1, "fishing", "high")
    assert "rests on M being exact" in design.with_changes(high=few).precision()["note"].tolist()
    assert design.with_changes(estimate_natural=True).fish_needed(0.1, "fishing", "high") > 5 * few
    assert not design.with_changes(high=400).precision()["note"].any()


def test_a_cv_given_as_a_percentage_gets_a_warning():
    with pytest.warns(tg.TagglmWarning, match="For 10%, give 0.1"):
        tg.StudyDesign(seeded=10, initial=1).fish_needed(10, of="reporting", vary="seeded")
