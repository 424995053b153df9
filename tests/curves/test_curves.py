import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.core.model.test_model import Gamma
from tests.fish import best_llf, fit


class OwnWeibull(tg.curves.Curve):
    parameters = (tg.Parameter("rate", tg.LOG), tg.Parameter("shape", tg.LOG))

    def cumulative_hazard(self, time, rate, shape):
        return rate * time**shape


@pytest.mark.parametrize("per_year", [1, 365.25])
def test_a_users_two_line_curve_matches_the_built_in_one(fish, per_year):
    fish["years"] *= per_year
    fish.loc[0, ["years", "tags"]] = [0.0, 2]
    custom, built_in = (fit("rate ~ tagger", fish, curve=curve) for curve in (OwnWeibull(), "weibull"))
    assert_allclose([custom.params, custom.bse], [built_in.params, built_in.bse], rtol=1e-6)
    actual, expected = (r.get_prediction(fish[1:9], "hazard").summary_frame().iloc[:, :4] for r in (custom, built_in))
    assert_allclose(actual, expected, rtol=1e-6)


def test_a_curve_with_numerical_derivatives_reaches_its_maximum(fish):
    result = fit("", fish, curve=Gamma)
    time = fish["years"].to_numpy()
    best = best_llf(lambda r, s: stats.gamma.sf(time, s, scale=1 / r), fish["tags"], [0.1, 1], [(1e-4, 9), (0.01, 9)])
    assert_allclose(result.llf, best, atol=1e-7)
    rate, shape = np.exp(result.params)
    gamma = stats.gamma(shape, scale=1 / rate)
    assert_allclose(result.predict({"years": [2]}, "hazard"), gamma.pdf(2) / gamma.sf(2), rtol=1e-6)


@pytest.mark.parametrize("curve", ["exponential", "weibull", "kirkwood"])
def test_the_hazard_is_the_slope_of_minus_log_retention(fish, curve):
    result = fit("", fish, curve=curve)
    low, high = -np.log(result.predict({"years": [1.5 - 1e-5, 1.5 + 1e-5]}))
    assert_allclose(result.predict({"years": 1.5}, "hazard"), (high - low) / 2e-5, rtol=1e-7)


def test_at_time_zero_nothing_is_shed_although_the_weibull_hazard_is_infinite(fish):
    result = fit("", fish, curve="weibull")
    assert [result.predict({"years": 0}, which).item() for which in ("retention", "hazard")] == [1, np.inf]
    assert list(result.get_prediction({"years": 0}).summary_frame().iloc[0]) == [1, 0, 1, 1, False]
