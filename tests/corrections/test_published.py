import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tagglm as tg

TIME = np.array([0, 0.5, 4])


@pytest.mark.parametrize(
    ("values", "q", "hazard"),
    [
        ({"initial": 0.9}, np.full(3, 0.9), 0),
        ({"initial": 0.98, "rate": 0.108}, 0.98 * np.exp(-0.108 * TIME), 0.108),
        ({"rate": 0.2, "shape": 2, "curve": "weibull"}, np.exp(-0.2 * TIME**2), 0.4 * TIME),
        ({"rate": 0.2, "shape": 3, "curve": "kirkwood"}, (1 + 0.2 * TIME / 3) ** -3, 0.6 / (3 + 0.2 * TIME)),
        ({"rate": 0}, np.ones(3), 0),
    ],
)
def test_published_values_give_the_closed_forms(values, q, hazard):
    curve = tg.Retention(**values)
    assert_allclose(curve.predict(TIME), q)
    assert_allclose(curve.predict(TIME, "hazard"), hazard)
    assert_allclose(curve.predict(TIME, "lost_all"), (1 - q) ** 2)
    assert_allclose(curve.predict(TIME, "weight"), 1 / (q * (2 - q)))
    assert_allclose(curve.predict(TIME, "weight", tags_per_fish=1), 1 / q)


def test_the_ocean_curve_of_chambers_and_others_sheds_a_fifth_in_four_years():
    assert_allclose(1 - tg.Retention(rate=0.0837, shape=0.732, curve="weibull").predict(4), 0.206, atol=5e-4)


def test_times_are_converted_from_the_unit_in_their_name():
    weekly = tg.Retention(rate=0.003, time_unit="weeks")
    for data in ({"days": [70]}, pd.Series([70], name="days"), {"time": [10]}, 10):
        assert_allclose(weekly.predict(data), np.exp(-0.03))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"initial": 98}, "from 0 to 1"),
        ({"rate": -1}, "from 0 to inf"),
        ({"rate": 0.1, "shape": 2}, "Say which"),
        ({"rate": 0.1, "curve": "weibull"}, 'needs "shape"'),
        ({"rat": 0.1}, 'Did you mean "rate"'),
    ],
)
def test_impossible_values_are_refused(values, message):
    with pytest.raises(tg.DataError, match=message):
        tg.Retention(**values)
