import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tagglm as tg
from tagglm.core.data.cells import is_within

# All these counts are made up.
DOUBLES = {"row": list("abc"), "both": [81, 30, 12], "one": [18, 15, 0]}
REWARDS = pd.DataFrame(
    {"year": [1, 1, 2, 2], "reward": [0, 100, 0, 100], "released": [900, 100, 800, 90], "returned": [70, 20, 30, 25]}
)
REWARD_COLUMNS = {"released": "released", "returned": "returned", "by": "year", "certain": "reward == 100"}
RECOVERIES = tg.recovery_table([[100, 60, 20], [90, 50], [70]], released=[1000, 1000, 1000])

SATURATED = {
    "rows": lambda: tg.DoubleTagModel.from_formula("initial ~ row", DOUBLES, counts={"both": "both", "one": "one"}),
    "sets": lambda: tg.RewardModel.from_formula("reporting ~ C(year)", REWARDS, **REWARD_COLUMNS),
    "releases": lambda: tg.BrownieModel.from_formula(
        "recovery ~ cell; survival = 0.5", RECOVERIES.assign(cell=list("abcdef"))
    ),
}


@pytest.mark.parametrize("kind", SATURATED)
def test_the_saturated_value_is_the_likelihood_of_a_fit_with_a_coefficient_for_every_cell(kind):
    model = SATURATED[kind]()
    assert model.structure.saturated_llf(model.weighted_counts) == pytest.approx(model.fit().llf, abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "units"), [("rows", [0, 1, 2]), ("sets", [0, 0, 1, 1]), ("releases", [0, 0, 0, 1, 1, 2])]
)
def test_the_independent_units_are_rows_release_groups_or_releases(kind, units):
    assert SATURATED[kind]().structure.units.tolist() == units


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 2)), max_size=8))
def test_one_grouping_is_within_another_if_none_of_its_groups_meets_two(pairs):
    fine, coarse = np.array(pairs, dtype=int).reshape(-1, 2).T
    assert is_within(fine, coarse) == (len(set(pairs)) == len(set(fine)))


def test_a_reward_model_with_a_random_effect_reports_its_standard_deviation():
    fit = tg.RewardModel.from_formula("reporting ~ (1 | year)", REWARDS, **REWARD_COLUMNS).fit()
    sd = fit.estimates(method="wald").set_index("parameter").loc["reporting_sd", "estimate"]
    assert sd == pytest.approx(np.exp(fit.params["reporting_sd:Intercept"]), abs=1e-5)
    assert "standard deviation" in str(fit.summary())
