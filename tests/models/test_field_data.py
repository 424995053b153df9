"""Other people's data, against maximum likelihood in R. The tolerances are the references' last digits."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.fish import COUNTS, field_file, fit

LOBSTER = ("lobster", {"counts": COUNTS, "time": "months"})
PIKE = ("pike", {"time": None})
TURTLE = ("leatherback", {"tags": ("left", "right")})
BEARS = ("bears", {"tags": ("left", "right"), "permanent_mark": True})


def fit_field(data, formula, curve=None):
    name, arguments = data
    table = pd.read_csv(field_file(name))
    if name == "leatherback":
        table["years"] = table["days"] / 365.25
    return fit(formula, table, curve=curve, **arguments)


@pytest.mark.parametrize(
    ("data", "formula", "curve", "llf", "estimates"),
    [
        (LOBSTER, "", "constant", -71.1941, [0.83333]),
        (LOBSTER, "", None, -84.8797, [0.025204]),
        (LOBSTER, "initial ~ 1", None, -71.1829, [0.83774, 0.00066753]),
        (PIKE, "", None, -25.4708, [0.98052]),
        (TURTLE, "", None, -1434.0749, [0.23837]),
        (TURTLE, "initial ~ 1", None, -1231.9866, [0.92817, 0.11287]),
        (TURTLE, "initial ~ 1; rate ~ tag", None, -1231.8628, [0.92816, 0.11576, 0.11002]),
        (TURTLE, "", "weibull", -1226.0644, [0.27541, 0.42502]),
        (TURTLE, "", "kirkwood", -1236.0758, [2.1788, 0.10622]),
        (BEARS, "initial ~ 1; rate ~ sex", None, -764.7480, [0.97281, 0.070275, 0.17597]),
    ],
)
def test_fits_match_r(data, formula, curve, llf, estimates):
    result = fit_field(data, formula, curve)
    assert_allclose(result.llf, llf, atol=5e-5, rtol=0)
    assert_allclose(result.estimates()["estimate"], estimates, rtol=5e-5)


def test_the_lobsters_profile_intervals_match_r():
    table = fit_field(LOBSTER, "initial ~ 1").estimates()
    assert_allclose(table[["lower", "upper"]], [[0.77255, 0.91377], [0, 0.011810]], rtol=5e-5)


def test_the_lobsters_weibull_shape_is_reported_as_a_boundary():
    result = fit_field(LOBSTER, "", "weibull")
    assert_allclose(result.llf, -71.1941, atol=5e-5, rtol=0)
    shape = result.estimates().iloc[1]
    assert shape["at_boundary"] and shape["estimate"] == 0 < shape["upper"] < 1


def test_standard_errors_match_r():
    pike = fit_field(PIKE, "initial ~ length")
    assert_allclose([pike.llf, *pike.params], [-24.4294, 8.1942, -0.15258], rtol=5e-5)
    assert_allclose(pike.bse, [2.956, 0.1008], rtol=5e-4)
    assert_allclose(fit_field(TURTLE, "initial ~ 1").bse, [0.0923, 0.0870], atol=5e-5)


def test_independence_predicts_too_few_bears_with_no_tag():
    lost = fit_field(BEARS, "initial ~ 1; rate ~ sex").fish_lost().iloc[0]
    assert (round(lost["estimate"], 1), lost["observed"]) == (61.4, 80)
