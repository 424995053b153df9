import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.fish import fit, model, plain_llf

RIGHT_SIDES = [
    "tagger * length",
    "0 + tagger + gear",
    "tagger:gear + np.log(length)",
    "C(tagger, Sum) * center(length)",
    "C(tagger, Treatment('B')):bs(length, df=4) + gear",
    "C(cage // 10, Poly) + I(length > 80) + standardize(length):I(length / 100)",
    "I(length - length.mean())",
]


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_the_compact_design_is_patsys(fish, right):
    design = patsy.dmatrix(right, fish)
    ours = model(f"rate ~ {right}", fish)
    beta = np.random.default_rng(0).normal(size=design.shape[1]) * 0.3 / np.abs(design).max(axis=0)
    assert ours.exog_names == [f"rate:{name}" for name in design.design_info.column_names]
    assert_allclose(ours.loglike(beta), plain_llf(np.exp(-np.exp(design @ beta) * fish["years"]), fish["tags"]))


@pytest.mark.parametrize("right", RIGHT_SIDES[:-1])
def test_new_rows_are_coded_as_the_fitted_ones_were(fish, right):
    result = fit(f"rate ~ {right}", fish)
    assert_allclose(result.predict(fish.iloc[[7, 3]]), result.predict()[[7, 3]])


def test_a_term_that_depends_on_the_whole_column_refuses_new_rows(fish):
    with pytest.raises(tg.DataError, match=r"whole column(.|\n)*center"):
        fit("rate ~ I(length - length.mean())", fish).predict(fish.head(3))


@pytest.mark.parametrize(
    "formula",
    [
        "initial ~ gear\n  rate ~ tagger +\n length",
        ["rate ~ tagger + length", "initial ~ gear"],
        {"initial": "gear", "rate": "~ tagger + length"},
    ],
)
def test_formulas_may_be_lines_a_list_or_a_dict(fish, formula):
    assert model(formula, fish).formulas.keys() == {"initial", "rate"}
    assert_allclose(fit(formula, fish).params, fit("initial ~ gear; rate ~ tagger + length", fish).params)


def test_the_callers_variables_functions_and_vectors_are_in_scope(fish):
    cut, girth = 85, fish["length"] ** 2  # noqa: F841

    def tenth(x):
        return x / 10

    ours = tg.DoubleTagModel.from_formula(
        "rate ~ I(length > cut) + tenth(girth)", fish, tags="tags", time="years", subset=fish["gear"] == "net"
    )
    columns = fish.assign(big=fish["length"] > 85, g=fish["length"] ** 2 / 10).query("gear == 'net'")
    assert_allclose(ours.fit().params, fit("rate ~ big + g", columns).params)


def test_odd_column_names_are_quoted_and_may_hold_separators(fish):
    renamed = fish.rename(columns={"length": "size; (cm)", "gear": "C"})
    assert_allclose(fit("rate ~ Q('size; (cm)') + C(Q('C'))", renamed).llf, fit("rate ~ length + gear", fish).llf)


@pytest.mark.parametrize("dtype", [object, "string", "category", pd.CategoricalDtype(["C", "A", "B"])])
def test_object_string_and_category_columns_give_one_fit(fish, dtype):
    expected, result = fit("rate ~ tagger", fish), fit("rate ~ tagger", fish.astype({"tagger": dtype}))
    assert_allclose(result.llf, expected.llf)
    assert_allclose(result.predict(fish), expected.predict(), rtol=1e-7)


def test_nullable_types_give_the_same_fit(fish):
    formula = "rate ~ tagger + center(length) + C(cage % 2)"
    assert_allclose(fit(formula, fish.convert_dtypes()).params, fit(formula, fish).params)


def test_a_numeric_tagger_code_used_as_a_number_warns(fish):
    with pytest.warns(tg.DataWarning, match=r"C\(cage\)"):
        model("rate ~ cage", fish)


def test_an_identifier_as_a_factor_is_refused_at_once(fish):
    with pytest.raises(tg.DataError, match="identifier"):
        model("rate ~ C(length)", fish)
