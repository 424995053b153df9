import base64
import re

import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tagglm.cli import main
from tests.fish import field_file, no_shedding, simulated_fish
from tests.report.pages import Page
from tests.studies import reward_table


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(source, *options):
        if isinstance(source, pd.DataFrame):
            source.to_csv("fish.csv", index=False)
            source = "fish.csv"
        assert main(["report", str(source), *options]) == 0
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return write


def rows(analysis, table, index):
    return analysis.tables[table].set_index(index)


def assert_reproduces(page):
    scope = {}
    exec(page.script, scope)
    assert f"{scope['fit'].llf:,.3f}" in page.text
    return scope["fit"]


@pytest.mark.slow
def test_the_seeding_example_is_one_offline_page_in_the_promised_order(report):
    page = report("--example=seeding")
    order = [page.text.index(heading) for heading in ("Tags shed", "Figure 1", "Contents", "Python that")]
    assert order == sorted(order)
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 4
    assert all(base64.b64decode(link.removeprefix("data:image/png;base64,"))[1:4] == b"PNG" for link in images)
    scope = {}
    exec(page.script, scope)
    assert scope["fit"].model.formula == "initial ~ C(tagger) + C(season)"
    assert scope["taggers"].model.formula == "initial ~ C(season) + (1 | tagger)"
    rates = tg.analyse(example="seeding").tables["shedding-seeding-rates"].set_index("season")
    assert rates.loc[2006, "estimate"] == pytest.approx(0.218, abs=5e-4)
    assert list(scope["rates"]["upper"]) == pytest.approx(list(rates["upper"]))


def test_a_users_own_cages_get_their_rate_from_the_reports_model(tmp_path):
    cages = tg.simulators.seeding_study(3, seeded_cages=1).cages
    cages[["cage", "seeded", "returned"]].rename(columns={"seeded": "No. Tagged"}).to_csv(
        tmp_path / "c.csv", index=False
    )
    rate = tg.analyse(pd.DataFrame({"both": [81], "one": [18]}), cages=tmp_path / "c.csv").headlines[-1]
    assert rate.estimate == pytest.approx(cages["returned"].item() / 10 / 0.99) and np.isnan(rate.lower)


@pytest.mark.slow
def test_the_groups_w_is_shown_for_the_time_that_the_cages_had(report):
    cages = {"tagger": ["x", "y"], "shedding_group": "g", "days": 365.25, "seeded": 10, "returned": [4, 6]}
    pd.DataFrame(cages).to_csv("cages.csv", index=False)
    returns = pd.DataFrame({"tagger": ["x", "y"], "years": 2, "both": 81, "one": 38})  # Q is 0.81 at two years.
    report(returns, "--cages", "cages.csv", "--formula", "rate ~ C(tagger)", "--export", "out")
    assert pd.read_csv("out/shedding-seeding-groups.csv")["estimate"].item() == pytest.approx(1 / 0.99)


def test_a_cage_whose_tagger_has_no_returns_is_told_how_to_borrow(tmp_path, capsys):
    returns, cages, output = (str(tmp_path / name) for name in ("returns.csv", "cages.csv", "report.html"))
    pd.DataFrame({"tagger": ["x", "y"], "both": [81, 30], "one": [18, 40]}).to_csv(returns, index=False)
    pd.DataFrame({"tagger": ["x", "z"], "seeded": 10, "returned": 4}).to_csv(cages, index=False)
    assert main(["report", returns, "--cages", cages, "-o", output]) == 1
    message = capsys.readouterr().err
    assert "1 row (3): [tagger z]" in message
    assert "in a column shedding_group" in message


@pytest.mark.slow
def test_a_formula_with_a_random_effect_is_reported_with_its_league(report):
    caught = tg.simulators.tagger_study(1, taggers=5, caught=500)
    page = report(caught[caught["tags"] > 0].drop(columns="true_rate"), "--formula", "rate ~ (1 | tagger)")
    assert assert_reproduces(page).model.formula == "rate ~ (1 | tagger)"
    assert page.tags.count("img") == 3  # Retention, the league and the residuals.


@pytest.mark.slow
def test_planted_effects_are_found_and_the_fish_lost_are_counted():
    everyone = simulated_fish(5000, initial=[0.9] * 3, keep_bare=True)
    analysis = tg.analyse(everyone[everyone["tags"] > 0].drop(columns=["left", "right", "cage"]))
    fit = analysis.fits["shedding"]
    assert fit.model.formulas["rate"] == "length + C(tagger)" and "initial" in fit.model.designs
    assert (rows(analysis, "shedding-terms", "name").loc["gear", "pvalue"] > 0.05).all()
    lower, upper = fit.fish_lost().loc[0, ["lower", "upper"]]
    assert lower < (everyone["tags"] == 0).sum() < upper


@pytest.mark.slow
def test_field_data_get_their_reference_models():
    lobster, pike, turtle = (tg.analyse(field_file(name)) for name in ("lobster", "pike", "leatherback"))
    assert lobster.fits["shedding"].model.curve.name == "constant"
    assert lobster.fits["shedding"].fish_lost()["estimate"].item() == pytest.approx(3.4, abs=0.05)
    assert pike.headlines[0].estimate == pytest.approx(0.019, abs=5e-4)
    assert rows(pike, "shedding-terms", "name").loc["length", "pvalue"] == pytest.approx(0.15, abs=0.005)
    assert turtle.fits["shedding"].model.curve.name == "weibull"
    assert rows(turtle, "shedding-comparison", "model").loc["Weibull", "llf"] == pytest.approx(-1226.064, abs=1e-3)
    bears = tg.analyse(field_file("bears"), permanent_mark=True)
    assert "sex" in bears.fits["shedding"].model.covariates
    assert bears.tables["shedding-checks"]["pvalue"].iloc[-1] < 0.05 and "fit" in [x.topic for x in bears.cautions]


@pytest.mark.slow
def test_names_and_cells_are_shown_as_text_and_never_run(report, tmp_path):
    column, level = "x'); open('made', 'w'); ('<b>", "<script>alert(1)</script>"
    fish = simulated_fish(2000)[["tags", "years", "tagger"]].replace({"tagger": {"A": level}})
    page = report(fish.rename(columns={"tagger": column}))
    assert not {"script", "b"} & set(page.tags)
    assert level in page.text and column in page.text
    assert assert_reproduces(page).model.covariates == [column]
    assert not (tmp_path / "made").exists()


def test_a_covariate_with_gaps_is_tested_where_present_and_costs_no_fish(fish):
    analysis = tg.analyse(fish[["tags", "years", "tagger"]].assign(tagger=fish["tagger"].mask(fish.index < 100)))
    assert set(analysis.tables["shedding-terms"]["fish"]) == {len(fish) - 100}
    assert analysis.fits["shedding"].nobs == len(fish)


def test_dropped_rows_are_listed_among_the_cautions():
    analysis = tg.analyse(no_shedding().assign(years=[1, np.nan, 2, 4]), drop_missing=True)
    assert ['"years"' in caution for caution in analysis.cautions if caution.topic == "data"] == [True]
    assert analysis.fits["shedding"].nobs == 119


def test_a_factor_with_few_losses_a_level_is_tested_by_simulation():
    fish = pd.DataFrame({"cage": np.repeat(np.arange(12), 3), "tags": [1, 1, 1] + [1, 1, 2] * 2 + [2] * 27})
    assert tg.analyse(fish).tables["shedding-terms"]["method"].tolist() == ["parametric bootstrap"]


def test_a_step_in_a_few_fish_is_not_reported_as_a_weibull_curve():
    analysis = tg.analyse(pd.DataFrame({"tags": [2] * 8 + [1] * 4, "years": np.linspace(0.3, 3, 12)}))
    assert "Weibull" not in set(analysis.tables["shedding-comparison"]["model"])
    assert analysis.fits["shedding"].model.curve.name != "weibull"


def test_two_spellings_of_one_level_are_among_the_warnings(report, fish):
    page = report(fish[["tags", "years"]].assign(gear=fish["gear"].mask(fish.index < 40, "Net")))
    assert '"Net" is read as "net" in 40 rows' in page.text


def test_a_formula_is_reported_as_given(report, fish):
    page = report(fish, "--formula", "rate ~ gear", "--curve", "weibull")
    assert assert_reproduces(page).model.formula == "rate ~ gear; shape ~ 1"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "phrase"),
    [
        ({"tags": [2] * 12, "years": np.arange(12) / 2}, "No tag was lost"),
        ({"tags": [1] * 12, "years": np.arange(12) / 2}, "no upper limit"),
        ({"tags": [1, 2, 2] * 4, "years": 1}, "same time at liberty"),
        ({"tags": [1, 2, 2] * 4, "years": np.arange(12) / 2}, "lost a tag at time zero"),
        ({"tags": [2]}, "no test of the fit"),
    ],
)
def test_thin_data_get_a_report_that_says_what_is_missing(report, table, phrase):
    page = report(pd.DataFrame(table))
    assert phrase in page.text
    assert not re.search(r"\bnan\b", page.text)


@pytest.mark.slow
def test_the_cod_example_reports_both_rates_and_says_that_it_is_simulated(report):
    page = report("--example=cod", "--change-at=15", "--covariates=region")
    fit = assert_reproduces(page)
    assert "Simulated data" in page.text and page.tags.count("img") == 5
    assert fit.model.options["handled"] == "gear == 'gillnet'"


@pytest.mark.slow
def test_a_difference_in_reporting_between_regions_is_found(report):
    rates = {"3Psc": 0.7, "3KL": 0.3}
    returns = tg.simulators.cod_study(0, single=rates, double=rates, size=3, table="returns")
    page = report(returns, "--covariates=region,length", "--curve=exponential")
    assert assert_reproduces(page).model.formula.startswith(
        "single ~ C(region); double ~ C(region); handling ~ 1; rate ~ 1"
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")
@pytest.mark.parametrize(
    ("absent", "phrase"),
    [
        (["high", "released_high"], "cannot be estimated: that needs high-reward"),
        (["one", "both", "released_double"], "say nothing of shedding"),
    ],
)
def test_a_study_that_lacks_a_type_of_tag_reports_the_rest(report, absent, phrase):
    page = report(tg.datasets.load("cod_simulated").drop(columns=absent), "--covariates=region")
    assert phrase in page.text
    assert not re.search(r"\bnan\b", page.text)
    assert_reproduces(page)


@pytest.mark.slow
def test_the_farm_example_finds_weibull_stages():
    analysis = tg.analyse(example="farm")
    assert analysis.fits["shedding"].model.shedding.name == "weibull in each stage"
    assert rows(analysis, "shedding-estimates", "parameter").loc["farm_shape", "lower"] > 1
    assert rows(analysis, "shedding-comparison", "model").loc["the same, in one stage", "delta"] > 10
    assert_reproduces(Page(analysis.to_html()))


def test_a_top_reward_that_is_too_low_is_pointed_out():
    too_low, enough = (tg.analyse(reward_table(reporting=(0.2, 0.4, rate, 0.8), size=2)) for rate in (0.55, 0.8))
    assert [caution.topic for caution in too_low.cautions].count("estimate") == 1
    assert "estimate" not in [caution.topic for caution in enough.cautions]
    assert too_low.fits["reporting"].model.by == ["year"]


def test_the_striped_bass_reach_a_report():
    analysis = tg.analyse(field_file("striped_bass_rewards"))
    assert analysis.headlines[0].estimate == pytest.approx(0.33867, abs=1e-5)
    assert analysis.fits["reporting"].llf == pytest.approx(-3688.115, abs=1e-3)
