"""Model averaging, against Burnham and Anderson's formulas worked out from each fit."""

import numpy as np
import pytest

import tagglm as tg

FISH = {
    "tagger": list("xxxyyy"),
    "years": [0.5, 2, 4] * 2,
    "both": [81, 60, 30, 70, 40, 20],
    "one": [14, 25, 22, 19, 28, 21],
}


def fit_of(formula, data=FISH, **arguments):
    return tg.DoubleTagModel.from_formula(
        formula, data, counts={"both": "both", "one": "one"}, time="years", **arguments
    ).fit()


@pytest.mark.parametrize("scale", [1, 2.5])
def test_the_weights_the_mean_and_the_unconditional_error(scale):
    fits = {"pooled": fit_of("rate ~ 1"), "tagger": fit_of("rate ~ tagger"), "weibull": fit_of("", curve="weibull")}
    size = np.array([1, 2, 2]) + (scale != 1)
    aicc = np.array([-2 * fit.llf / scale for fit in fits.values()]) + 2 * size * 430 / (430 - size - 1)
    weights = np.exp(-(aicc - aicc.min()) / 2) / np.exp(-(aicc - aicc.min()) / 2).sum()
    average, new = tg.average(fits, scale), {"tagger": ["y"], "years": [3]}
    each = [fit.get_prediction(new) for fit in fits.values()]
    values, errors = np.array([(p.predicted.item(), p.se.item()) for p in each]).T
    found = average.predict(new).iloc[0]
    assert list(average.weights) == pytest.approx(list(weights)) and found["estimate"] == pytest.approx(
        weights @ values
    )
    assert found["se"] ** 2 == pytest.approx(weights @ (scale * errors**2 + (values - weights @ values) ** 2))
    assert 0 < found["lower"] < found["estimate"] < found["upper"] < 1 and len(average.predict()) == 6


def test_estimates_have_a_row_for_each_level_of_any_fit_and_none_for_unlike_curves():
    pooled, apart = fit_of("initial ~ 1"), fit_of("initial ~ 1; rate ~ tagger")
    average = tg.average({"pooled": pooled, "apart": apart})
    expected = average.weights @ np.array([fit.predict({"tagger": ["x", "y"]}, "rate") for fit in (pooled, apart)])
    assert list(average.estimates().query("parameter == 'rate'")["estimate"]) == pytest.approx(list(expected))
    unlike = tg.average({"steady": pooled, "weibull": fit_of("initial ~ 1", curve="weibull")})
    assert list(unlike.estimates()["parameter"]) == ["initial"]


def test_one_fit_is_its_own_average_and_fits_to_other_rows_are_refused():
    fit = fit_of("rate ~ tagger")
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(tg.average({"only": fit}).estimates()[columns], fit.estimates(method="wald")[columns])
    with pytest.raises(ValueError, match="different rows"):
        tg.average({"all": fit, "some": fit_of("", subset="years > 1")})
    with pytest.raises(tg.DataError, match="does not estimate mortality"):
        tg.average({"only": fit}).mortality()
