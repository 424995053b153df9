import numpy as np
import pytest
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg


def test_it_is_the_harmonic_mean_over_returns_with_the_delta_method_error():
    counts = {"single": [60], "one": [30], "both": [70], "high": [25]}
    released = {"single": 500, "double": 500, "high": 100}
    fit = tg.CadiganBratteyModel("", counts, counts={name: name for name in counts}, released=released).fit()

    def mean(coefficients):
        single, double = 1 / (1 + np.exp(-coefficients[:2]))
        return np.array([160 / (90 / single + 70 / double)])

    slope = approx_fprime(fit.params.to_numpy(), mean, centered=True).ravel()
    averaged = tg.mean_reporting(fit).iloc[0]
    assert averaged["estimate"] == pytest.approx(mean(fit.params.to_numpy()).item())
    assert averaged["se"] == pytest.approx(np.sqrt(slope @ fit.cov_params().to_numpy() @ slope), rel=1e-5)


def test_each_reward_gets_its_own_rate_and_the_certain_one_none():
    tags = {"reward": [0, 20, 100], "released": [1000, 200, 100], "returned": [80, 24, 20]}
    columns = {"released": "released", "returned": "returned", "certain": "reward == 100"}
    averaged = tg.mean_reporting(tg.RewardModel("reporting ~ C(reward)", tags, **columns).fit(), by="reward")
    assert averaged.set_index("reward")["estimate"].to_dict() == pytest.approx({0: 0.4, 20: 0.6})


def test_a_model_of_shedding_has_none(fish):
    with pytest.raises(tg.DataError, match="not a DoubleTagModel"):
        tg.mean_reporting(tg.DoubleTagModel("", fish, tags="tags").fit())
