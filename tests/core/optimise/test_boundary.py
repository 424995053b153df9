import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.fish import (
    COUNTS,
    best_bayliff_mobrand,
    fit,
    model,
    no_immediate_loss,
    no_shedding,
    one_row_a_fish,
    simulated_fish,
)

CUTOFF = stats.chi2.isf(0.05, 1)


@pytest.mark.parametrize(
    ("data", "name", "value", "other", "inner"),
    [(no_immediate_loss(), "initial", 1, "rate", "lower"), (no_shedding(), "rate", 0, "initial", "upper")],
)
@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_a_boundary_fit_reaches_the_supremum_and_keeps_the_other_error(data, name, value, other, inner, method):
    result = model("initial ~ 1", data, counts=COUNTS).fit(method=method)
    fixed = fit({"initial": "1", name: value}, data, counts=COUNTS)
    assert result.converged and result.at_boundary and result.boundary == [f"{name}:Intercept"]
    assert result.df_model == 2
    assert_allclose([result.llf, result.model.loglike(result.params)], fixed.llf, atol=1e-9)
    assert_allclose(result.bse[f"{other}:Intercept"], fixed.bse[f"{other}:Intercept"], rtol=1e-6)
    table = result.estimates().set_index("parameter")
    row = table.loc[name]
    assert row["at_boundary"] and not table.loc[other, "at_boundary"]
    assert row["estimate"] == value == row["upper" if inner == "lower" else "lower"]
    at_limit = best_bayliff_mobrand(one_row_a_fish(data), **{name: (row[inner], row[inner])})
    assert_allclose(2 * (result.llf - at_limit), CUTOFF, atol=1e-3)
    assert "boundary" in str(result.summary())


@pytest.mark.parametrize("reference", ["A", "B", "C"])
def test_taggers_on_different_boundaries_get_the_answers_of_their_own_fits(reference):
    parts = {"A": no_immediate_loss(), "B": no_shedding(), "C": no_shedding().assign(one=[5, 9, 10, 16])}
    data = pd.concat([part.assign(tagger=name) for name, part in parts.items()], ignore_index=True)
    term = f"C(tagger, Treatment('{reference}'))"
    result = fit(f"initial ~ {term}; rate ~ {term}", data, counts=COUNTS)
    own = [fit("initial ~ 1", part, counts=COUNTS) for part in parts.values()]
    expected = pd.concat([one.estimates() for one in own]).sort_values("parameter", kind="stable")
    table = result.estimates()
    assert_allclose([result.llf, result.df_model], [sum(one.llf for one in own), 6])
    assert list(table["at_boundary"]) == [True, False, False, False, True, False]
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(table[columns], expected[columns], rtol=1e-4)


def test_with_no_tag_lost_the_limit_has_a_closed_form():
    result = fit("", pd.DataFrame({"tags": [2] * 40}), time=None)
    both = np.exp(-CUTOFF / 2 / 40)
    assert_allclose(
        result.estimates().loc[0, ["estimate", "lower", "upper"]].astype(float), [1, 2 * both / (1 + both), 1]
    )
    assert result.llf == pytest.approx(0, abs=1e-9)


def test_with_no_fish_keeping_both_tags_retention_is_zero_and_the_weight_infinite():
    result = fit("", pd.DataFrame({"tags": [1] * 9, "years": np.arange(1, 10)}))
    row = result.estimates().iloc[0]
    assert row["at_boundary"] and row["estimate"] == np.inf and 0 < row["lower"] < np.inf
    assert (result.predict() == 0).all() and np.isinf(result.predict(which="weight")).all()


@pytest.mark.parametrize("start", [[35.0, -2.0], [2.0, -40.0], [30.0, -30.0]])
def test_a_start_on_a_false_boundary_is_left(fish, start):
    ours = model("initial ~ 1", fish)
    ours.likelihood.starts = []
    assert_allclose(ours.fit(start_params=start).llf, best_bayliff_mobrand(fish), atol=1e-6)


@given(
    seed=st.integers(0, 10_000),
    n=st.sampled_from([15, 60, 300]),
    initial=st.sampled_from([1, 0.95]),
    rate=st.sampled_from([0, 0.02, 0.3]),
)
def test_sparse_data_reach_the_maximum_that_a_bounded_search_finds(seed, n, initial, rate):
    fish = simulated_fish(n, seed, [initial], [rate])
    result = fit("initial ~ 1", fish)
    assert result.converged
    assert_allclose(result.llf, best_bayliff_mobrand(fish), atol=1e-6)


def test_a_covariate_that_separates_the_fish_is_a_boundary():
    fish = pd.DataFrame({"length": np.arange(20.0), "tags": [2] * 15 + [1] * 5})
    result = fit("initial ~ length", fish, time=None)
    assert result.boundary == ["initial:Intercept", "initial:length"]
    assert list(result.predict()) == [1] * 15 + [0] * 5
    for method in ("delta", "profile"):
        shortest = result.get_prediction({"length": 0}, method=method).summary_frame().iloc[0]
        assert shortest["at_boundary"] and shortest["lower"] < 1


@pytest.mark.parametrize(("curve", "limits"), [("weibull", [False, True]), ("kirkwood", [True, True])])
def test_a_curve_with_a_shape_runs_to_the_constant_one(curve, limits):
    result, constant = (fit("", no_shedding(), counts=COUNTS, curve=name) for name in (curve, "constant"))
    assert_allclose(result.llf, constant.llf, atol=1e-7)
    assert list(result.estimates()["at_boundary"]) == limits
    assert_allclose(result.get_prediction().se, constant.get_prediction().se, rtol=1e-5)


def test_kirkwood_runs_to_the_exponential_curve():
    result, exponential = (fit("", no_immediate_loss(), counts=COUNTS, curve=c) for c in ("kirkwood", "exponential"))
    assert_allclose([result.llf, result.bse.iloc[0]], [exponential.llf, exponential.bse.iloc[0]], rtol=1e-6)
    assert result.estimates().loc[1, "estimate"] == np.inf


@pytest.mark.parametrize("start", [None, [1.5, -5.0], [5.0, -2.0]])
def test_one_time_at_liberty_names_both_parameters_whatever_the_start(start):
    data = pd.DataFrame({"years": [2.0], "both": [80], "one": [20]})
    with pytest.warns(tg.IdentifiabilityWarning, match=r"initial:Intercept, rate:Intercept.*same time"):
        result = model("initial ~ 1", data, counts=COUNTS).fit(start_params=start)
    constant = fit("", data, counts=COUNTS, curve="constant")
    assert result.params.isna().all() and result.estimates()["estimate"].isna().all()
    assert_allclose([result.aic, *result.get_prediction().se], [constant.aic, *constant.get_prediction().se])
    with pytest.warns(tg.IdentifiabilityWarning, match="do not determine"):
        assert_allclose(result.predict({"years": [2, 3]}), [160 / 180, np.nan])


def test_one_time_at_liberty_for_one_tagger_leaves_the_others_estimated(fish):
    fish.loc[fish["tagger"] == "C", "years"] = 1.0
    formula = "initial ~ tagger; rate ~ tagger"
    with pytest.warns(tg.IdentifiabilityWarning):
        result = fit(formula, fish)
    assert result.unidentified == ["initial:tagger[T.C]", "rate:tagger[T.C]"]
    assert result.df_model == 5
    assert_allclose(result.bse.dropna(), fit(formula, fish[fish["tagger"] != "C"]).bse, rtol=1e-6)


def test_an_aliased_term_is_named_and_costs_nothing(fish):
    fish["inches"] = fish["length"] / 2.54
    with pytest.warns(tg.IdentifiabilityWarning, match="rate:inches is aliased with rate:length"):
        result = fit("rate ~ length + inches", fish)
    plain = fit("rate ~ length", fish)
    assert np.isnan(result.params["rate:inches"])
    assert_allclose([*result.bse.dropna(), result.aic], [*plain.bse, plain.aic])
    assert_allclose(result.model.loglike(result.params), plain.llf)
    assert_allclose(result.predict(fish), plain.predict())
    with pytest.warns(tg.IdentifiabilityWarning):
        assert np.isnan(result.predict({"years": 1, "length": 80, "inches": 5})).all()


@pytest.mark.parametrize("levels", ["ABCZ", "ZABC"])
def test_an_empty_level_is_named_even_if_it_was_the_reference(fish, levels):
    plain = fit("rate ~ tagger", fish)
    with pytest.warns(tg.IdentifiabilityWarning, match=r"No fish bears on rate:tagger\[T.Z\]"):
        result = fit("rate ~ tagger", fish.astype({"tagger": pd.CategoricalDtype(list(levels))}))
    assert_allclose([*result.params.dropna(), result.aic], [*plain.params, plain.aic])
    with pytest.warns(tg.IdentifiabilityWarning):
        assert np.isnan(result.predict({"years": 1, "tagger": "Z"})).all()


def test_shape_is_unidentified_once_rate_is_zero():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit("", pd.DataFrame({"tags": 2, "years": np.linspace(0.2, 5, 30)}), curve="weibull")
    assert [item.category for item in caught] == [tg.IdentifiabilityWarning]
    assert (result.boundary, result.unidentified, result.df_model) == (["rate:Intercept"], ["shape:Intercept"], 1)
