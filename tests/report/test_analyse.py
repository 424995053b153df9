"""The objects that `analyse` returns, against simulated truth, closed forms and the models fitted by hand."""

import json
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tagglm.cli import main
from tests.report.pages import Page

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")


def headline(analysis, name):
    return next(item for item in analysis.headlines if item.name == name)


def fishing(analysis):
    return analysis.tables["programme-mortality"].query("parameter == 'fishing'").set_index("year")


def run_script(analysis, **scope):
    exec(Page(analysis.to_html()).script, scope)
    plt.close("all")
    return scope


@cache
def anglers():
    return tg.analyse(example="anglers", release_mortality=0.1, end="2021-12-31")


def one_year(returned, released=1000, **columns):
    """Linked sheets of fish that were tagged on 1 January, and of which the first few came back in July."""
    releases = pd.DataFrame({"tag": [f"A{k}" for k in range(released)], "date": "2020-01-01"} | columns)
    return tg.link_recaptures(releases, {"tag": [f"A{k}" for k in returned], "date": ["2020-07-01"] * len(returned)})


@pytest.mark.slow
def test_sheets_without_ages_or_m_give_the_true_f_and_list_what_is_assumed():
    analysis, truth = anglers(), tg.simulators.anglers(2016).truth.groupby("year")["fishing"].sum()
    assert fishing(analysis)["estimate"].mean() == pytest.approx(truth.mean(), rel=0.1)
    assert headline(analysis, "fishing").lower < truth.mean() < headline(analysis, "fishing").upper
    pd.testing.assert_frame_equal(analysis.tables["programme-mortality"], analysis.fits["programme"].mortality())
    assumed = analysis.tables["programme-assumptions"].set_index("name")
    assert set(assumed.index) == {"survives_tagging", "high_reporting", "release_mortality", "clipped", "mixing_days"}
    assert assumed.loc["release_mortality", "value"] == "10%"


@pytest.mark.slow
def test_the_sensitivity_is_the_model_fitted_with_that_value_and_the_python_repeats_the_fit(tmp_path):
    analysis, fit = anglers(), anglers().fits["programme"]
    by_hand = fit.model.with_formulas({"survives_tagging": 0.8}).fit().mortality(None).set_index("parameter")
    tried = analysis.tables["programme-sensitivity"].query("name == 'survives_tagging'")["estimate"].item()
    assert tried == pytest.approx(by_hand.loc["fishing", "estimate"], rel=1e-4)
    assert run_script(analysis)["programme"].llf == pytest.approx(fit.llf)
    written = {path.stem for path in analysis.export(tmp_path) if path.suffix == ".csv"}
    assert written == set(analysis.tables) and len(repr(analysis).splitlines()) <= 25
    assert "<iframe" in analysis._repr_html_()


def test_one_year_of_returns_gives_the_corrected_exploitation_rate():
    analysis = tg.analyse(one_year(range(100)), reporting=0.5, end="2020-12-31")
    assert headline(analysis, "exploitation").estimate == pytest.approx(0.2, rel=0.01)
    assert {"natural", "reporting", "shedding"} <= set(analysis.tables["programme-assumptions"]["name"])
    assert analysis.cautions[0].topic == "estimate" and "natural_mortality" in analysis.cautions[0]


def test_each_species_gets_its_own_f_and_one_with_too_few_returns_is_named():
    linked = one_year(
        [*range(100), *range(1000, 1300), 2000], 2100, Species=["cod"] * 1000 + ["ling"] * 1000 + ["eel"] * 100
    )
    analysis = tg.analyse(linked, reporting=1, natural_mortality=0, mortality={"end": "2020-12-31", "shedding": "none"})
    found = fishing(analysis).set_index("species")["estimate"]
    assert found.to_dict() == pytest.approx({"cod": -np.log(0.9), "ling": -np.log(0.7)}, rel=0.02)
    assert (
        analysis.fits["programme"] is analysis.fits["programme: ling"]
        and "Fishing mortality for eel" in analysis.not_run
    )
    assert run_script(analysis, linked=linked)["programme2"].llf == pytest.approx(analysis.fits["programme: cod"].llf)


def test_finders_details_in_sheets_that_the_user_linked_are_not_exported():
    recaptures = {"tag": ["A1", "A2"], "date": "2020-07-01", "Angler": ["Testy Placeholder", "Other Placeholder"]}
    linked = tg.link_recaptures({"tag": [f"A{k}" for k in range(9)], "date": "2020-01-01"}, recaptures)
    assert "Angler" not in tg.analyse(linked).tables["linked-fish"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"natural_mortalty": 0.2}, 'Did you mean "natural_mortality"'),
        ({"mortality": {"mixing_days": "long"}}, "must be a whole number"),
        ({"reporting": 0.5, "survives_tagging": 85}, "survives_tagging"),
        ({"reporting": 0.5, "end": "31/12/2020"}, "2020-05-31"),
        ({"reporting": 0.5, "mortality": {"formula": "capture ~ I(len(open('made', 'w').name))"}}, "cannot contain"),
        ({"releases": {"date": "when"}}, "linked already"),
    ],
)
def test_a_fault_in_the_keywords_is_named(settings, message):
    with pytest.raises(tg.DataError, match=message):
        tg.analyse(one_year(range(100)), **settings)


def test_fish_released_in_december_are_not_at_risk_before_then():
    analysis = tg.analyse(CASES / "december-releases")
    assert fishing(analysis)["estimate"][2019] == pytest.approx(0.583, rel=0.1)
    assert any(caution.topic == "cross-check" and "start of the year" in caution for caution in analysis.cautions)


def test_fish_that_are_let_go_are_captures_and_not_deaths():
    analysis = tg.analyse(CASES / "catch-and-release")
    rates = analysis.tables["programme-mortality"].query("year == 2019").set_index("parameter")["estimate"]
    assert rates["capture"] == pytest.approx(0.459, rel=0.05) and rates["fishing"] == pytest.approx(
        rates["capture"] / 10
    )
    assert "release_mortality" in analysis.cautions[0]


def test_an_assessment_gets_the_loss_of_single_tags_for_single_tagged_fish():
    loss = tg.analyse(CASES / "assessment-loss-single-tags").tables["mortality-loss"]
    assert list(loss.loc[0, ["initial_loss", "rate"]]) == pytest.approx([0.1, 0.2])


def test_a_few_late_tags_with_a_higher_reward_cost_no_years():
    analysis = tg.analyse(CASES / "late-top-reward")
    assert analysis.fits["reporting"].nobs == 154
    assert headline(analysis, "reported")[2:5] == pytest.approx((0.503, 0.357, 0.700), abs=1e-3)


def test_ages_with_no_returns_are_not_given_an_f_of_zero():
    analysis = tg.analyse(CASES / "old-releases-zero-f")
    assert (fishing(analysis)["estimate"] > 0.05).all() and " 0 at age" not in Page(analysis.to_html()).text


def test_taggers_who_differ_are_said_to_differ():
    analysis = tg.analyse(CASES / "taggers-differ-denied")
    assert "tagger" in analysis.fits["shedding"].model.covariates
    assert "no more than chance would explain." not in Page(analysis.to_html()).text


def test_a_long_table_of_recoveries_gives_survival_and_with_a_reporting_rate_f():
    analysis = tg.analyse(CASES / "recovery-table-in-report")
    assert [item.estimate for item in analysis.headlines] == pytest.approx([0.5, 0.1])
    hoenig = tg.analyse(CASES / "recovery-table-in-report", reporting=0.4)
    # A quarter of the fish are caught in a year and half die, so F is half of Z.
    assert [item.estimate for item in hoenig.headlines] == pytest.approx([np.log(2) / 2] * 2)
    assert run_script(hoenig)["recovery_fit"].llf == pytest.approx(hoenig.fits["recoveries"].llf)


@pytest.mark.parametrize("file", ["recovery-triangle/returns.csv", "r-list/study.rda"])
def test_a_triangle_or_an_r_list_is_the_matrix_typed_by_hand(file, capsys):
    table = tg.recovery_table([[61, 40, 22], [70, 47], [52]], [800, 900, 700])
    expected = tg.BrownieModel.from_formula("", table).fit().llf
    analysis = tg.analyse(CASES / file)
    assert [analysis.fits["recoveries"].llf, run_script(analysis)["recovery_fit"].llf] == pytest.approx([expected] * 2)
    capsys.readouterr()
    assert main(["fit", str(CASES / file), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["llf"] == pytest.approx(expected)


def test_the_order_of_a_triangles_columns_does_not_matter():
    table = tg.read_table(CASES / "recovery-triangle/returns.csv")
    fits = [tg.analyse(frame).fits["recoveries"] for frame in (table, table.iloc[:, ::-1])]
    assert fits[0].llf == pytest.approx(fits[1].llf)


def test_a_further_column_of_a_triangle_makes_groups():
    table = {"Sex": list("FFMM"), "Year": [2001, 2002] * 2, "Tagged": 1000, "2001": [100, None, 200, None]}
    analysis = tg.analyse(pd.DataFrame(table | {"2002": [50, 100, 60, 200]}))
    found = analysis.tables["recoveries-estimates"].set_index(["parameter", "Sex"])["estimate"]
    assert list(found) == pytest.approx([0.5, 0.3, 0.1, 0.2])
    assert [item.estimate for item in analysis.headlines] == pytest.approx([0.5, 0.3])


def test_each_species_may_be_given_its_own_natural_mortality():
    linked = one_year([*range(100), *range(1000, 1300)], 2000, Species=["cod"] * 1000 + ["ling"] * 1000)
    table = tg.analyse(linked, reporting=1, natural_mortality={"cod": 0.1, "ling": 0.4}, end="2020-12-31").tables
    natural = table["programme-mortality"].query("parameter == 'natural'").set_index("species")["estimate"]
    assert natural.to_dict() == pytest.approx({"cod": 0.1, "ling": 0.4})


def test_a_setting_that_nothing_uses_gets_a_caution():
    analysis = tg.analyse(CASES / "recovery-table-in-report", reporting=0.4, survives_tagging=0.5, last_year=2002)
    assert any('"survives_tagging", "last_year"' in caution for caution in analysis.cautions)


@pytest.mark.slow
def test_trips_that_differ_are_taken_as_clusters():
    study = tg.simulators.anglers(1, trip_sd=0.6)
    linked = tg.link_recaptures(study.releases, study.recaptures)
    analysis = tg.analyse(linked, shedding={"formula": "initial ~ 1; rate ~ 1"})
    by_hand = analysis.fits["programme"].model.fit(cov_type="cluster").mortality()
    np.testing.assert_allclose(analysis.tables["programme-mortality"]["se"], by_hand["se"], rtol=1e-6)


@pytest.mark.slow
def test_each_species_gets_its_own_shedding_reporting_and_attrition():
    rng, size = np.random.default_rng(5), 12_000
    is_cod, high = np.arange(size) % 2 == 0, rng.random(size) < np.where(np.arange(size) % 2, 0.15, 0.5)
    truth = {
        "cod": {"fishing": 0.2, "shed": 0.1, "reported": 0.8},
        "ling": {"fishing": 0.5, "shed": 0.3, "reported": 0.3},
    }
    fishing_rate, shed, reported = (np.where(is_cod, truth["cod"][x], truth["ling"][x]) for x in truth["cod"])
    years = rng.exponential(1 / (fishing_rate + 0.2))
    kept = rng.random((2, size)) < (1 - shed) ** years
    seen = (rng.random(size) < fishing_rate / (fishing_rate + 0.2)) & (high | (rng.random(size) < reported))
    seen &= kept.any(axis=0) & (years < 2.99)
    tags = {f"tag{k + 1}": pd.Series([f"{'AB'[k]}{i}" for i in range(size)]) for k in (0, 1)}
    releases = pd.DataFrame(tags).assign(
        date="2020-01-01", age=2, reward=100 * high, Species=np.where(is_cod, "cod", "ling")
    )
    recaptures = pd.DataFrame({name: column.where(on) for (name, column), on in zip(tags.items(), kept, strict=True)})
    recaptures["date"] = (pd.Timestamp("2020-01-02") + pd.to_timedelta(365 * years, "D")).date
    analysis = tg.analyse(tg.link_recaptures(releases, recaptures[seen]), natural_mortality=0.2, mixing_days=0)
    found = analysis.tables["programme-species"].set_index(["species", "parameter"])["estimate"]
    attrition = analysis.tables["mortality-fishing"].groupby("Species")["estimate"].median()
    for species, values in truth.items():
        assert found[species][list(values)].to_dict() == pytest.approx(values, rel=0.15)
        assert attrition[species] == pytest.approx(values["fishing"], rel=0.2)
    assert "Species" in analysis.fits["reporting"].model.covariates


def test_a_triangle_is_found_below_a_title(tmp_path):
    rows = [
        "Tag returns",
        "",
        "Year,Tagged,2001,2002,2003",
        "2001,1000,100,50,25",
        "2002,1000,,100,50",
        "2003,1000,,,100",
    ]
    (tmp_path / "returns.csv").write_text("\n".join(rows))
    assert headline(tg.analyse(tmp_path / "returns.csv"), "survival").estimate == pytest.approx(0.5)


def test_a_reporting_rate_that_could_be_anything_is_no_headline():
    table = pd.DataFrame({"reward": [0, 100], "released": [1, 200], "returned": [0, 40]})
    assert tg.analyse(table).headlines == []
