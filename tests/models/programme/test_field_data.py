"""Jiang's striped bass against optima found independently, and two programmes' real sheets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tests.models.programme.helpers import NO_SHEDDING, rows

FOLDER = Path(__file__).parents[4] / "shared" / "field-data"
pytestmark = pytest.mark.skipif(not FOLDER.exists(), reason="the field data are absent")
TWO_M = "natural ~ I(year >= 2000)"
MODELS = {
    "a": f"fishing ~ fate * C(year); {TWO_M}",
    "b": "fishing ~ fate * C(year)",
    "c": f"fishing ~ harvest_by_period; {TWO_M}",
    "d": f"fishing ~ release_by_period; {TWO_M}",
    "e": f"fishing ~ fate * C(period); {TWO_M}",
    "f": "fishing ~ fate * C(year); natural ~ I(year >= 1999)",
}


@pytest.fixture(scope="module")
def jiang():
    table = pd.read_csv(FOLDER / "jiang_2007.csv").melt(["release", "year", "released"], None, "fate", "returned")
    period, kept = np.digitize(table["year"], [1995, 2000]), table["fate"] == "harvested"
    return table.assign(
        period=period,
        harvest_by_period=table["fate"] + np.where(kept, period, table["year"]).astype(str),
        release_by_period=table["fate"] + np.where(kept, table["year"], period).astype(str),
    )


@pytest.fixture(scope="module")
def fits(jiang):
    arguments = {"fishery": "fate", "reporting": 0.43, "deaths": {"released_alive": 0.09}}
    return {name: tg.HoenigModel.from_formula(formula, jiang, **arguments).fit() for name, formula in MODELS.items()}


def optimum(name, quantity):
    return pd.read_csv(FOLDER / "jiang_2007_optimum.csv").query("model == @name and quantity == @quantity")


@pytest.mark.parametrize("name", MODELS)
def test_hoenigs_model_reaches_every_estimate_of_each_optimum(fits, name):
    table = fits[name].mortality(["year", "fishery"])
    kept, let_go = (table[table["fishery"] == fate] for fate in ("harvested", "released_alive"))
    found = {
        "fishing_mortality": rows(kept),
        "tag_mortality": rows(let_go, "capture"),
        "survival": rows(kept, "survival"),
    }
    found |= {"natural_mortality": rows(kept, "natural"), "total_mortality": rows(kept, "total")}
    for quantity, estimates in found.items():
        np.testing.assert_allclose(
            estimates[["estimate", "se"]], optimum(name, quantity)[["estimate", "se"]], rtol=1e-4
        )
    assert fits[name].llf == pytest.approx(optimum(name, "survival")["llf"].iloc[0], abs=1e-6)


def test_the_average_of_five_models(fits):
    average = tg.average({name: fits[name] for name in "abcde"})
    # The reference counts one more parameter in AICc's correction, which moves a weight by 0.0002.
    assert list(average.weights) == pytest.approx([0.8747, 0, 0.1252, 0.0001, 0], abs=3e-4)
    harvest = rows(average.mortality(["year", "fishery"])).query("year == 2003 and fishery == 'harvested'")
    assert list(harvest.iloc[0][["estimate", "se"]]) == pytest.approx([0.19544, 0.03909], abs=1e-5)


def test_the_same_counts_written_out_as_sheets_give_the_optimum(jiang):
    sizes = jiang.groupby("release")["released"].first()
    years = sizes.index.repeat(sizes)
    releases = pd.DataFrame(
        {"tag": [f"{y}T{k}" for y, size in sizes.items() for k in range(size)], "date": [f"{y}-01-01" for y in years]}
    )
    returns = jiang.loc[jiang.index.repeat(jiang["returned"])]
    tags = returns["release"].astype(str) + "T" + returns.groupby("release").cumcount().astype(str)
    recaptures = pd.DataFrame({"tag": tags, "date": returns["year"].astype(str) + "-07-15", "fate": returns["fate"]})
    linked = tg.link_recaptures(releases, recaptures.reset_index(drop=True))
    formula = f"capture ~ C(year); let_go ~ C(year); {TWO_M}; release_mortality = 0.09; {NO_SHEDDING}"
    fit = tg.ProgrammeModel.from_formula(
        formula, linked, reporting=0.43, period="year", mixing_days=0, end="2003-12-31"
    ).fit()
    assert fit.llf == pytest.approx(-12044.595363, abs=1e-5)
    expected = optimum("a", "total_mortality")[["estimate", "se"]]
    np.testing.assert_allclose(rows(fit.mortality(), "total")[["estimate", "se"]], expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tagglm.DataWarning")
def test_the_sturgeon_give_the_reporting_rates_of_their_rewards_and_show_two_species():
    linked = tg.read_programme(FOLDER / "raw" / "sturgeon")
    arguments = {"subset": "release_year >= 1998", "certain": "reward >= 100", "missing": "drop"}
    fit = tg.ProgrammeModel.from_formula(NO_SHEDDING, linked, **arguments).fit()
    assert list(fit.predict({"reward": [20, 50]}, "reporting")) == pytest.approx([0.50, 0.75], abs=0.02)
    assert fit.residuals(by="Species").set_index("Species").loc["Green", "residual"] < -5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tagglm.DataWarning")
def test_fifty_years_of_striped_bass_fit_with_every_return_counted():
    linked = tg.read_programme([FOLDER / "raw" / name for name in ("StriperAll.rds", "SBAnglerReturns.rds")])
    formula = f"{NO_SHEDDING}; natural ~ C(year // 10); reporting ~ C(reward) + year"
    fit = tg.ProgrammeModel.from_formula(formula, linked, certain="reward >= 100", missing="drop").fit()
    cells = fit.residuals(by="reward")
    assert fit.converged and cells["observed"].sum() == linked.releases.dropna(subset="reward")["returned"].sum()
    assert cells["expected"].sum() == pytest.approx(cells["observed"].sum(), rel=0.02)
