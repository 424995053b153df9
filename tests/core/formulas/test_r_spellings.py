"""What an R user types does what it does in R, or is refused with the spelling to use."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.fish import fit, model, simulated_fish

FISH = simulated_fish(600).assign(length=lambda rows: rows["length"].round().astype(int), power=2)
FISH["fork length"] = FISH["length"]


@pytest.mark.parametrize(
    ("in_r", "in_python"),
    [
        ("length + I(length^2)", "length + I(length**2)"),
        ("I(2 * length^2 / 1000 + cage)", "I(2 * length**2 / 1000 + cage)"),
        ("I((length - 80)^2)", "I((length - 80)**2)"),
        ("I(length^-1)", "I(1 / length)"),
        ("(gear + tagger + length)^2", "gear * tagger + gear * length + tagger * length"),
        ("log(length) + sqrt(cage + 1)", "np.log(length) + np.sqrt(cage + 1)"),
        ("offset(log(length, 10))", "offset(np.log10(length))"),
        ("factor(cage > 10) + as.factor(gear)", "C(cage > 10) + gear"),
        ("poly(length, 2)", "length + I(length**2)"),
        ("poly(length, 2, raw=TRUE)", "length + I(length**2)"),
        ("I(tagger %in% c('A', 'B'))", "I(tagger != 'C')"),
        ("tagger %in% c('A')", "I(tagger == 'A')"),
        ("gear + tagger %in% gear", "gear / tagger"),
        ("ifelse(length > 80, length, 80)", "pmax(length, 80)"),
        ("`fork length`", "length"),
        ("I((length > 80) ^ (cage > 10))", "I((length > 80) != (cage > 10))"),
    ],
)
def test_a_formula_means_what_it_does_in_r(in_r, in_python, tmp_path):
    ours, plain = fit(f"rate ~ {in_r}", FISH), fit(f"rate ~ {in_python}", FISH)
    assert_allclose(ours.predict(FISH.head(7)), plain.predict(FISH.head(7)), rtol=1e-6)
    ours.save(tmp_path / "fit.json")
    assert_allclose(tg.load(tmp_path / "fit.json").params, ours.params)


def test_poly_has_the_columns_that_r_gives():
    # R 4.2: poly(c(1, 2, 4, 8), 2)
    in_r = [[-0.5128776, -0.3263767, 0.0466252, 0.7926291], [0.5296271, -0.1059254, -0.7679594, 0.3442576]]
    table = {"x": [1, 2, 4, 8], "both": 5, "one": 2, "years": 1}
    assert_allclose(
        model("rate ~ poly(x, 2)", table, counts={"both": "both", "one": "one"}).exog.T[1:], in_r, atol=1e-7
    )


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("rate ~ length^2", r"write I\(length\^2\)"),
        ("rate ~ I(length^power)", r"write \*\*"),
        ("rate ~ I(length > 70 & length < 90)", "each comparison in brackets"),
        ("rate ~ I(!(length > 70))", "Compare with 0"),
        ("rate ~ I(cage %in% 1:5)", "List its values"),
        ("rate ~ relevel(gear, 'net')", "Treatment"),
        ("rate ~ .", "update"),
        ("tags ~ gear", "not the response"),
        ("cbind(both, one) ~ gear", "not the response"),
        ("initial = rate", "cannot be set equal"),
    ],
)
def test_what_cannot_mean_the_same_is_refused_with_the_spelling(formula, advice):
    with pytest.raises(tg.DataError, match=advice):
        model(formula, FISH)


@pytest.mark.parametrize("rows", [FISH, FISH.assign(length=FISH["length"].mask(FISH["length"] < 60))])
@pytest.mark.parametrize(
    ("in_r", "query"),
    [
        ("tagger %in% c('A', 'B') && length^2 > 6400", "tagger != 'C' and length > 80"),
        ("!(gear == 'net') || length > 90", "gear != 'net' or length > 90"),
    ],
)
@pytest.mark.filterwarnings("ignore:subset= keeps")
def test_a_subset_means_what_it_does_in_r(in_r, query, rows):
    assert model("", rows, subset=in_r).nobs == len(rows.query(query))


@pytest.mark.parametrize("subset", ["gear != 'nett'", "~gear.isin(['nett'])", "!(gear %in% c('nett'))"])
def test_a_misspelt_level_in_a_subset_is_named(subset):
    with pytest.warns(tg.DataWarning, match='Did you mean "net"'):
        model("", FISH, subset=subset)


def test_a_fit_saved_with_an_exclusive_or_opens_as_it_was_fitted(tmp_path):
    first, path = fit("rate ~ I(np.bitwise_xor(length, 2))", FISH), tmp_path / "fit.json"
    first.save(path)
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"formulas": content["formulas"] | {"rate": "I(length ^ 2)"}}))
    with pytest.warns(tg.TagglmWarning, match="exclusive or"):
        assert np.array_equal(tg.load(path).predict().round(9), first.predict().round(9))
