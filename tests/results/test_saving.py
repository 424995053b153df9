import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.curves.test_curves import OwnWeibull
from tests.fish import COUNTS, fit, no_immediate_loss, no_shedding
from tests.studies import cod_model, farm_model, reward_model, seeding_fit, seeding_tables

SAVED_IN_FORMAT_2 = ["cod-simulated", "farm-simulated", "rewards-made-up"]
NEW = {"years": [0.5, 3], "length": [70, 95], "tagger": ["C", "A"], "gear": "net"}


def through_file(result, path, **options):
    result.save(path / "fit.json")
    return tg.load(path / "fit.json", **options)


def through_pickle(result, path):
    return pickle.loads(pickle.dumps(result))


@pytest.fixture
def rich(fish):
    cut, knots = 85, np.array([75.0, 85.0])  # noqa: F841
    fish = fish.assign(caught=pd.Timestamp("2020-03-01"), note=None, gear=pd.Categorical(fish["gear"], ["net", "hook"]))
    formula = (
        "initial ~ tag + gear; rate ~ tagger + I(length > cut) + bs(np.log(length), knots=np.log(knots), degree=1)"
    )
    arguments = {"tags": ("left", "right"), "time": "years", "links": {"initial": "probit"}}
    model = tg.BayliffMobrandModel.from_formula(
        formula, fish, freq_weights=1 + fish["cage"] % 2, subset="cage > 0", **arguments
    )
    return model.fit(cov_type="cluster", cov_kwds={"groups": fish["cage"]})


@pytest.mark.parametrize("copy", [through_file, through_pickle])
def test_a_fit_comes_back_whole(rich, tmp_path, copy):
    again = copy(rich, tmp_path)
    assert type(again.model) is type(rich.model)
    assert str(again.summary()) == str(rich.summary())
    pd.testing.assert_frame_equal(again.model.frame, rich.model.frame, check_dtype=False)
    pd.testing.assert_frame_equal(again.get_prediction(NEW).summary_frame(), rich.get_prediction(NEW).summary_frame())
    pd.testing.assert_frame_equal(again.residuals(), rich.residuals(), check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("opener", ["tagglm.load('fit.json')", "pickle.load(open('fit.pickle', 'rb'))"])
def test_a_saved_fit_predicts_on_new_data_in_a_new_process(rich, tmp_path, opener):
    rich.save(tmp_path / "fit.json")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(rich))
    code = f"import pickle, tagglm; print({opener}.predict({NEW!r}).tolist())"
    output = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert_allclose(json.loads(output.stdout), rich.predict(NEW))


@pytest.mark.parametrize("copy", [through_file, through_pickle])
@pytest.mark.filterwarnings("ignore::tagglm.IdentifiabilityWarning")
@pytest.mark.parametrize(
    ("formula", "data", "curve"),
    [
        ("initial ~ 1", no_immediate_loss(), None),
        ("", no_shedding(), "kirkwood"),
        ("initial ~ 1", no_shedding().assign(years=1), None),
        ("initial = 0.9; rate = 0.1", no_shedding(), None),
    ],
)
def test_boundaries_and_gaps_survive(tmp_path, copy, formula, data, curve):
    result = fit(formula, data, counts=COUNTS, curve=curve)
    again = copy(result, tmp_path)
    assert (again.boundary, again.unidentified, again.df_model) == (
        result.boundary,
        result.unidentified,
        result.df_model,
    )
    pd.testing.assert_frame_equal(again.estimates(), result.estimates())


def test_a_file_of_format_1_opens():
    """Its rows are Table A1 of Hearn and Eveson (2009), and tagger 1's estimates are those of Table A3."""
    result = tg.load(Path(__file__).parents[1] / "saved" / "format-1.json")
    assert_allclose(result.predict({"tagger": 1}), [[31 / 33, 31 / 34]])
    assert (result.nobs, result.scale, result.at_boundary) == (622, 1.25, True)


def test_files_of_format_2_open():
    folder = Path(__file__).parents[1] / "saved"
    cod, farm, rewards = (tg.load(folder / f"format-2-{name}.json") for name in SAVED_IN_FORMAT_2)
    assert_allclose(cod.predict({"weeks": [20], "gear": "trap"}), np.exp(-15 * 0.007074 - 5 * 0.003544), rtol=1e-4)
    assert (cod.model.high_reporting, cod.boundary) == (0.95, ["handling:Intercept"])
    assert_allclose(farm.predict({"ocean_years": [2], "farm_years": [0.5]}), 0.717728, rtol=1e-5)
    assert_allclose(rewards.predict(), [240 / 800, 60 / 100, 1])


def test_files_of_format_3_open():
    """A seeding fit holds its shedding fit, here one with a random effect and an assumed dependence."""
    folder = Path(__file__).parents[1] / "saved"
    seeding, published = (tg.load(folder / f"format-3-{name}.json") for name in ("seeding", "retention-made-up"))
    assert seeding.model.shedding_source.model.formula == "initial ~ (1 | tagger); dependence = 2"
    assert_allclose([seeding.llf, *seeding.bse], [-71.26406, 0.44046, 1.043886], rtol=1e-5)
    assert_allclose(published.predict(), 0.4 / (0.9 * np.exp(-0.1)))


@pytest.mark.parametrize("travel", [through_file, through_pickle])
def test_a_seeding_fit_keeps_the_uncertainty_of_its_shedding(tmp_path, travel):
    borrow = [({"tagger": 10}, {"tagger": np.int64(7)})]
    shedding = seeding_fit("initial ~ (1 | tagger)")
    result = tg.SeedingModel("reporting ~ (1 | season)", seeding_tables()[1], shedding=shedding, borrow=borrow).fit()
    again = travel(result, tmp_path)
    assert_allclose([again.llf, *again.bse], [result.llf, *result.bse], rtol=1e-6)
    assert_allclose(again.predict({"season": [2004]}), result.predict({"season": [2004]}))


def test_a_formula_in_a_nested_shedding_fit_is_checked_too(tmp_path):
    content = json.loads((Path(__file__).parents[1] / "saved" / "format-3-seeding.json").read_text())
    content["options"]["shedding"]["formulas"]["initial"] = "I(print(tagger))"
    (tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(tg.DataError, match="cannot contain"):
        tg.load(tmp_path / "fit.json")


@pytest.mark.parametrize("travel", [through_file, through_pickle])
@pytest.mark.parametrize(
    "build",
    [
        lambda: cod_model("single ~ region; rate ~ length", change_at="estimate", change_between=(5, 40)),
        lambda: cod_model(handled=tg.datasets.load("cod_simulated")["gear"] == "gillnet", subset="weeks > 2"),
        lambda: farm_model("rate ~ tagger", curve={"ocean": tg.curves.Spline(3), "farm": "weibull"}),
        lambda: reward_model("reporting ~ np.log1p(reward)", certain="reward >= top", variables={"top": 100}),
    ],
)
def test_every_model_comes_back_whole(build, travel, tmp_path):
    result = build().fit()
    again, rows = travel(result, tmp_path), result.model.frame.tail(8)
    assert (type(again.model), again.df_model) == (type(result.model), result.df_model)
    assert_allclose(again.bse, result.bse, rtol=1e-5)
    assert_allclose(again.predict(rows, "probabilities"), result.predict(rows, "probabilities"))


@pytest.mark.parametrize("condition", ["open('made', 'w')", "reward.to_csv('made') or reward == 100"])
def test_a_condition_in_a_file_is_checked_before_it_runs(tmp_path, monkeypatch, condition):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "fit.json"
    reward_model().fit().save(path)
    path.write_text(path.read_text().replace('"reward == 100"', json.dumps(condition)))
    with pytest.raises(tg.DataError, match="cannot contain"):
        tg.load(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_users_curve_must_be_supplied_and_be_the_same(fish, tmp_path):
    result = fit("", fish, curve=OwnWeibull())
    assert_allclose(through_file(result, tmp_path, curve=OwnWeibull()).predict(), result.predict())
    with pytest.raises(tg.DataError, match=r"curve=OwnWeibull\(\)"):
        through_file(result, tmp_path)
    with pytest.raises(tg.DataError, match="not the one that was fitted"):
        through_file(result, tmp_path, curve="kirkwood")


def test_a_formula_that_could_not_be_opened_is_refused_when_saving(fish, tmp_path):
    for formula, variables in (("rate ~ f(length)", {"f": lambda x: x / 2}), ("rate ~ length.abs()", {})):
        with pytest.raises(tg.DataError, match="as a column"):
            fit(formula, fish, variables=variables).save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


def edited(fish, path, change):
    fit("rate ~ length", fish.assign(exec=1.0)).save(path)
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))
    return path


@pytest.mark.parametrize(
    "term",
    [
        "open('made', 'w')",
        'exec(\'open("made", "w")\')',
        "np.save('made', length)",
        "length.to_csv('made')",
        "I([open('made', 'w') for x in length])",
        "Q('open')('made', 'w')",
        "I(length.__class__)",
        "I(length + 9**9**9)",
        "C([0] * 10**12)",
    ],
)
def test_a_formula_in_a_file_is_checked_before_it_runs(fish, tmp_path, monkeypatch, term):
    monkeypatch.chdir(tmp_path)
    path = edited(fish, tmp_path / "fit.json", lambda content: content["formulas"].update(rate=term))
    with pytest.raises(tg.DataError, match="cannot contain"):
        tg.load(path)
    assert list(tmp_path.iterdir()) == [path]


def test_format_4_opens_unchanged():
    folder = Path(__file__).parents[1] / "saved"
    brownie, hoenig = (tg.load(folder / f"format-4-{name}-simulated.json") for name in ("brownie", "hoenig"))
    assert (brownie.nobs, len(brownie.model.frame), brownie.model.frame.index[-1]) == (3000, 30, "added: 1 2001 2005")
    assert_allclose(brownie.predict({"age": 3}, "survival"), 0.59228777, rtol=1e-6)
    assert_allclose([*hoenig.params, *hoenig.bse], [-1.1366892, -0.9507967, 0.0639829, 0.0879183], rtol=1e-5)
    assert hoenig.model.shedding_source.curves[2].values == {"initial": 0.8, "rate": 0.2}


def test_an_option_in_a_file_cannot_become_a_query(fish, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = edited(
        fish, tmp_path / "fit.json", lambda content: content["options"].update(subset="length.to_csv('made')")
    )
    assert tg.load(path).nobs == len(fish)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content.update(version=99), "Upgrade"),
        (lambda content: content.pop("beta"), "damaged"),
        (lambda content: content.clear(), "not a fit"),
    ],
)
def test_a_file_that_cannot_be_opened_says_why(fish, tmp_path, change, message):
    with pytest.raises(tg.DataError, match=message):
        tg.load(edited(fish, tmp_path / "fit.json", change))
