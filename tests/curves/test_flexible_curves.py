import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate

import tagglm as tg
from tagglm.curves import Change, Piecewise, Spline
from tests.fish import COUNTS, fit, simulated_fish


@pytest.mark.parametrize("curve", [Piecewise([0.5, 1, 3]), Spline(4, knots=[1, 3]), Change(1.5, "weibull")], ids=repr)
@given(values=st.lists(st.floats(0.5, 2), min_size=4, max_size=4), time=st.floats(0.01, 5))
def test_the_cumulative_hazard_is_the_integral_of_the_hazard(curve, values, time):
    named = {parameter.name: value for parameter, value in zip(curve.parameters, values, strict=True)}
    corners = [at for at in (0.5, 1, 1.5, 3) if at < time]
    area = integrate.quad(lambda t: curve.hazard(np.array([t]), **named)[0], 0, time, points=corners or None)[0]
    assert_allclose(curve.cumulative_hazard(np.array([time]), **named), area, rtol=1e-6)


def test_a_step_for_each_time_gives_the_retention_of_the_counts():
    counts = pd.DataFrame({"years": [1, 2, 4], "both": [81, 30, 9], "one": [18, 15, 9]})
    q = 2 * counts["both"] / (2 * counts["both"] + counts["one"])
    table = fit("", counts, counts=COUNTS, curve=Piecewise([1, 2])).estimates()
    assert_allclose(table["estimate"], -np.diff(np.log([1, *q])) / [1, 1, 2], rtol=1e-6)


def test_a_step_in_which_retention_seems_to_rise_has_a_rate_of_zero():
    counts = pd.DataFrame({"years": [1, 2, 4], "both": [30, 81, 9], "one": [15, 18, 9]})
    table = fit("", counts, counts=COUNTS, curve=Piecewise([1, 2])).estimates()
    assert table["at_boundary"].tolist() == [False, True, False]
    assert 0 == table["estimate"][1] < table["upper"][1] < 0.1


def test_a_spline_follows_a_hazard_that_no_named_curve_has():
    rng = np.random.default_rng(0)
    years = rng.uniform(0, 4, 60_000)
    tags = rng.binomial(2, np.exp(-(0.3 * years - 0.125 * years**2 + 0.0625 / 3 * years**3)))
    result = fit("", pd.DataFrame({"years": years, "tags": tags}).query("tags > 0"), curve=Spline(5))
    times = np.array([0.3, 2, 3.5])
    table = result.get_prediction({"years": times}, "hazard").summary_frame(alpha=0.01)
    truth = 0.05 + 0.0625 * (times - 2) ** 2
    assert ((table["lower"] < truth) & (truth < table["upper"]) & (table["upper"] < 2.5 * truth)).all()
    assert (np.diff(result.predict({"years": np.linspace(0, 9, 200)})) <= 0).all()


def test_a_spline_does_not_depend_on_the_unit_or_the_grouping_of_rows():
    fish = simulated_fish(initial=[1] * 3).round({"years": 1}).query("years > 0")
    counts = fish.groupby(["years", "tags"], as_index=False).size().assign(days=lambda rows: 365 * rows["years"])
    assert_allclose(
        fit("", counts, curve=Spline(5), time="days", freq_weights="size").llf, fit("", fish, curve=Spline(5)).llf
    )


def test_flexible_curves_contain_the_exponential_with_its_covariates():
    fish = simulated_fish(3000, initial=[1] * 3)
    plain, coarse, fine, smooth = (
        fit("rate ~ tagger + length", fish, curve=curve)
        for curve in (None, Piecewise([1]), Piecewise([1, 3]), Spline(3))
    )
    assert [tg.lr_test(*pair).df for pair in [(plain, fine), (coarse, fine), (plain, smooth)]] == [2, 1, 2]
    assert_allclose(fine.params["rate:length"], plain.params["rate:length"], atol=0.001)
    with pytest.raises(ValueError, match="not nested"):
        tg.lr_test(fit("", fish, curve=Piecewise([2])), fine)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Piecewise([2, 1]), "increasing"),
        (lambda: Piecewise([0, 1]), "above zero"),
        (lambda: Spline(1), "2 or more"),
        (lambda: Spline(5, knots=[1]), "needs 3 knots"),
        (lambda: fit("", {"years": [1, 2], "tags": [1, 2]}, curve=Spline(4)), "the fish have 2"),
    ],
)
def test_a_mistake_is_explained(build, message):
    with pytest.raises(tg.DataError, match=message):
        build()
