"""Each vignette runs, and reaches the answer that its text states."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import tagglm as tg

FOLDER = Path(__file__).parents[1] / "vignettes"


def run(name):
    scope = runpy.run_path(str(FOLDER / f"{name}.py"))
    plt.close("all")
    return scope


def test_getting_started():
    scope = run("getting_started")
    assert round(scope["pooled"].fish_lost().loc[0, "estimate"]) == round(236**2 / (4 * 386)) == 36
    assert [round(x) for x in scope["fit"].fish_lost().loc[0, ["estimate", "lower", "upper"]]] == [54, 39, 75]


def test_pooling_bias():
    scope = run("pooling_bias")
    assert_allclose(scope["cases"]["tagglm"], scope["cases"]["printed"])
    assert_allclose(scope["table_6"]["tagglm"], scope["table_6"]["printed"], atol=0.006)
    assert [(scope["caught"]["tags"] == 0).sum(), *scope["lost"]["estimate"].round()] == [461, 296, 421]


@pytest.mark.slow
def test_tag_seeding():
    scope = run("tag_seeding")
    table = scope["table_a3"]
    assert list(abs(table["tagglm"] - table["printed"]) > 5e-5) == list(table["note"] == "misprint")
    assert [*scope["rates"]["estimate"].round(2)[[0, 3, 5]], *scope["without"]["estimate"].round(3)] == [
        *(0.66, 0.22, 0.55, 0.305)
    ]


def test_loss_and_reporting():
    scope = run("loss_and_reporting")
    table = scope["table_4"]
    assert table["printed"].between(table["lower"], table["upper"]).sum() == 7
    assert round(tg.lr_test(scope["steady"], scope["changing"]).pvalue, 3) == 0.056


@pytest.mark.slow
def test_ocean_and_farm():
    scope = run("ocean_and_farm")
    for decade, printed in {"1990s": [20.6, 0.37, 4.87], "2000s": [29.4, 1.34, 10.7]}.items():
        ours = scope["shares"][f"{decade} tagglm"]
        assert [round(x, 1 if x > 10 else 2) for x in ours] == printed
    assert round(scope["one_clock"].aic - scope["fit"].aic) == 267


def test_tag_attrition():
    scope = run("tag_attrition")
    assert_allclose(
        scope["table_10"].query("released > 500")[["percent_caught", "tagglm"]].diff(axis=1)["tagglm"], 0, atol=0.05
    )
    assert round((scope["widths"]["all errors"] / scope["widths"]["tagglm"]).median(), 1) == 1.8
    assert scope["shares"]["reporting"].mean() > 0.5


def test_spreadsheets_to_f():
    with pytest.warns(tg.DataWarning, match="left out|no usable date"):
        scope = run("spreadsheets_to_f")
    assert (scope["covered"].sum(), len(scope["covered"])) == (17, 18)
    assert round(scope["table"].query("age == 3")["estimate"].median(), 2) == 0.28


@pytest.mark.slow
def test_planning_a_study():
    scope = run("planning_a_study")
    assert scope["needed"] == 254 and list(scope["cvs"].round(2)) == [0.2, 0.2, 0.15]


def test_your_own_model():
    scope = run("your_own_model")
    assert [*scope["fit"].estimates()["estimate"].round(2), *scope["ratio"]["estimate"].round(1)] == [0.3, 0.1, 3.1]
