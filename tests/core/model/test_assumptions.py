"""What the core assumes of a user's own code is checked, and it asks no more of the data than it needs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.fish import model, simulated_fish
from tests.studies import farm_fish, farm_model

FISH = simulated_fish(200)


def curve(function, **more):
    members = {
        "parameters": (tg.Parameter("rate", tg.LOG),),
        "cumulative_hazard": lambda self, time, rate: function(time, rate),
    }
    return type("Own", (tg.curves.Curve,), members | more)()


@pytest.mark.parametrize(
    "function", [lambda t, r: r * t / t.max(), lambda t, r: np.mean(r) * t, lambda t, r: r * np.cumsum(t)]
)
def test_a_curve_that_looks_at_other_rows_is_refused(function):
    for build in (lambda own: model("", FISH, curve=own), lambda own: tg.Retention(rate=0.1, curve=own)):
        with pytest.raises(tg.DataError, match="row by row"):
            build(curve(function))


def test_a_curve_that_is_no_cumulative_hazard_gets_a_warning():
    with pytest.warns(tg.TagglmWarning, match="tags would grow back"):
        model("", FISH, curve=curve(lambda t, r: np.exp(-r * t)))
    with pytest.warns(tg.TagglmWarning, match="not the slope"):
        model("", FISH, curve=curve(lambda t, r: r * t**2, hazard=lambda self, time, rate: rate * time))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda p, x: [np.log(p) + x / x.mean(), 0.0], "row by row"),
        (lambda p, x: [np.log(p)], "one for each"),
        (lambda p, x: [np.sin(p), 0.0], "use only arithmetic"),
    ],
)
def test_a_model_whose_weights_break_the_rules_is_refused(weights, message):
    class Own(tg.TagModel):
        def configure(self):
            self.parameters, self.outcomes, self.inputs = (
                (tg.Parameter("p", tg.LOGIT),),
                {"a": "a", "b": "b"},
                {"x": "x"},
            )

        def log_weights(self, values, inputs):
            return weights(values["p"], inputs["x"])

    with pytest.raises(tg.DataError, match=message):
        Own("", {"a": [3, 4], "b": [5, 6], "x": [1, 2]})


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_covariate_may_be_missing_where_it_is_in_no_probability(missing):
    table = tg.recovery_table([[100, 50, 30], [100, 60], [100]], [1000] * 3, first_year=2001)
    table["winter"] = table["year"].map({2001: 1.0, 2002: 2.0})
    fit = tg.BrownieModel.from_formula("survival ~ winter", table, missing=missing).fit()
    assert fit.llf == pytest.approx(-1518.574601, abs=1e-6)
    with pytest.warns(tg.IdentifiabilityWarning):
        assert list(np.isnan(fit.predict(which="survival"))) == list(table["year"] == 2003)
    with pytest.raises(tg.DataError, match='"winter" is missing in 3 rows'):
        tg.BrownieModel.from_formula("recovery ~ winter", table)


def test_a_fish_that_never_reached_a_farm_needs_no_cage():
    fish = farm_fish().assign(cage=lambda rows: rows["tagger"].where(rows["farm_years"] > 0))
    assert_allclose(farm_model("farm_rate ~ cage", fish).fit().llf, farm_model("farm_rate ~ tagger", fish).fit().llf)
    fish.loc[fish["farm_years"].idxmax(), "cage"] = np.nan
    with pytest.raises(tg.DataError, match='"cage" is missing in 1 row'):
        farm_model("farm_rate ~ cage", fish)


def test_releases_may_be_fractional():
    releases = {"cohort": [2000], "release_age": [1], "released": [812.5]}
    returns = {"cohort": [2000], "release_age": [1], "year": [2001], "returned": [65]}
    found = tg.attrition(releases, returns, reporting=0.8, natural_mortality=0.2, fisheries=0.0, seed=1).estimates()
    assert found["estimate"].iloc[0] == pytest.approx(-np.log(0.9))
    table = tg.recovery_table([[65, 26], [65]], [812.5, 812.5])
    assert_allclose(tg.BrownieModel("", table).fit().estimates()["estimate"], [0.4, 0.08], rtol=1e-6)


def test_published_values_may_have_stages_and_rates_may_come_from_several_tables():
    published = tg.Retention(curve="weibull", ocean_rate=0.1, ocean_shape=0.8, farm_rate=0.7, farm_shape=2)
    cages = pd.DataFrame({"seeded": [10], "returned": [5], "ocean_years": [2.0], "farm_years": [0.5]})
    lost = 1 - np.exp(-0.1 * 2**0.8 - 0.7 * 0.25)
    assert_allclose(tg.cage_rates(cages, shedding=published)["weight"], 1 / (1 - lost**2))
    table = tg.recovery_table([[105, 48, 27], [95, 56], [101]], [1000] * 3, first_year=2001)
    later = pd.DataFrame({"year": [2002, 2003], "estimate": [0.5, 0.6]})
    joined, plain = (
        tg.HoenigModel("", table, reporting=x).fit() for x in ([{2001: 0.4}, later], {2001: 0.4, 2002: 0.5, 2003: 0.6})
    )
    assert_allclose(joined.params, plain.params)
