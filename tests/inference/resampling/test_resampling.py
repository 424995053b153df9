import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.fish import COUNTS, fit, no_immediate_loss, one_row_a_fish, simulated_fish


def test_the_bootstrap_keeps_each_fish_with_its_time(fish):
    result = fit("initial ~ 1; rate ~ length", fish)
    boot = result.bootstrap(300, seed=1)
    assert boot.params.shape == (300, 3) and boot.n_failed == 0
    assert_allclose(boot.bse, result.bse, rtol=0.15)
    assert (np.abs(boot.conf_int() - result.conf_int()).max(axis=1) < 0.7 * result.bse).all()


def test_the_bootstrap_of_counts_draws_fish_and_not_rows():
    result = fit("", no_immediate_loss(), counts=COUNTS)
    assert_allclose(result.bootstrap(400, seed=1).bse, fit("", one_row_a_fish(no_immediate_loss())).bse, rtol=0.15)


def test_one_seed_gives_one_answer_for_any_number_of_jobs(fish):
    result = fit("rate ~ tagger", fish)
    pd.testing.assert_frame_equal(result.bootstrap(7, seed=3).params, result.bootstrap(7, seed=3, n_jobs=2).params)


def test_refits_at_a_boundary_give_an_infinite_limit():
    boot = fit("initial ~ 1", no_immediate_loss(), counts=COUNTS).bootstrap(40, seed=1)
    assert boot.conf_int().loc["initial:Intercept", 1] == np.inf
    assert np.isfinite(boot.conf_int().loc["rate:Intercept"]).all()


def test_a_level_that_a_refit_did_not_draw_is_missing_and_counted():
    data = pd.DataFrame({"tagger": ["A", "B"], "both": [80, 1], "one": [20, 1]})
    with pytest.warns(tg.TagglmWarning, match="too few fish"):
        boot = fit("initial ~ tagger", data, counts=COUNTS, time=None).bootstrap(60, seed=1)
    assert boot.params.iloc[:, 0].notna().all() and boot.params.iloc[:, 1].isna().any()


@pytest.mark.parametrize(
    "form", [{"tags": "tags"}, {"tags": ("left", "right")}, {"tags": "tags", "permanent_mark": True}]
)
def test_a_simulated_table_is_like_the_input_and_refits_to_the_same_values(form):
    fish = simulated_fish(20_000, keep_bare="permanent_mark" in form)
    result = fit("initial ~ 1; rate ~ tagger", fish, **form)
    simulated = result.simulate(seed=2)
    response = list(np.atleast_1d(form["tags"]))
    pd.testing.assert_frame_equal(simulated.drop(columns=response), fish.drop(columns=response))
    pd.testing.assert_frame_equal(simulated, result.simulate(seed=2))
    assert not simulated[response].equals(fish[response])
    assert (
        np.abs(fit("initial ~ 1; rate ~ tagger", simulated, **form).params - result.params) < 3.5 * result.bse
    ).all()


def test_simulation_keeps_totals_and_draws_weighted_fish_separately():
    data = no_immediate_loss()
    simulated = fit("", data, counts=COUNTS).simulate(0)
    assert list(simulated["both"] + simulated["one"]) == list(data["both"] + data["one"])
    weighted = pd.DataFrame({"tags": [2, 1], "n": [3000, 1000]})
    simulated = fit("", weighted, time=None, freq_weights="n").simulate(0)
    assert simulated["n"].sum() == 4000
    assert_allclose((simulated["tags"][:3000] == 2).mean(), 0.75, atol=0.03)
    with pytest.raises(tg.DataError, match="whole fish"):
        fit("", weighted.assign(n=[1.5, 2]), time=None, freq_weights="n").simulate(0)
