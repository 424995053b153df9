import hashlib
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import tagglm as tg
from tagglm.cli import main
from tests.report.pages import Page
from tests.tables.files.saving import WAYS

pytestmark = pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")

SHEETS = tg.simulators.sheets(5, released=900)
DOUBLES = SHEETS.releases.dropna(subset="tag2").drop(columns="reward")
QUICK = '[shedding]\nformula = "initial ~ 1; rate ~ 1"\n'


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()


def put(settings=None, **tables):
    for name, table in tables.items():
        table.to_csv(f"data/{name}.csv", index=False)
    if settings is not None:
        Path("data/tagglm.toml").write_text(settings, encoding="utf-8")


def report(*arguments):
    assert main(["report", *map(str, arguments), "--export", "out"]) == 0
    return Page(Path("report.html").read_text("utf-8"))


def run(page):
    exec(page.script, scope := {})
    plt.close("all")
    return scope


def counts(sheet):
    table = pd.read_csv("out/audit-counts.csv").query("sheet == @sheet")
    return dict(zip(table["reason"].fillna(table["status"]), table["rows"], strict=True))


@pytest.mark.slow
def test_the_example_programme_runs_every_analysis_and_its_python_agrees():
    page = report("--example", "programme", "--figure-format", "svg")
    sheets, fishing = tg.simulators.sheets(2003), pd.read_csv("out/mortality-fishing.csv")
    assert counts("recaptures")["used"] == len(sheets.truth) and "could not be estimated" not in page.text
    joint = pd.read_csv("out/programme-mortality.csv").query("parameter == 'fishing' and not partial")
    assert joint["estimate"].mean() == pytest.approx(0.3, rel=0.1)
    assert ((fishing["lower"] < 0.3) & (fishing["upper"] > 0.3)).mean() > 0.8
    again = run(page)["mortality"].estimates()
    pd.testing.assert_frame_equal(again[["estimate", "lower", "upper"]], fishing[["estimate", "lower", "upper"]])
    scenarios = pd.read_csv("out/mortality-scenarios.csv")
    assert (scenarios["All reported"] < scenarios["estimate"]).all()
    assert len(list(Path("out").glob("figure-*.svg"))) == page.tags.count("img")
    data = (tg.datasets.path("programme_simulated") / "releases.csv").read_bytes()
    for text in ("Simulated data", hashlib.sha256(data).hexdigest(), f"pandas {pd.__version__}", "Seed0"):
        assert text in page.text
    assert str(Path(tg.__file__).parent.parent) not in page.text


@pytest.mark.slow
def test_a_workbook_a_folder_and_two_named_files_give_the_same_fit():
    put(out=DOUBLES, back=SHEETS.recaptures)
    with pd.ExcelWriter("book.xlsx") as book:
        SHEETS.recaptures.to_excel(book, sheet_name="Sheet1", index=False)
        DOUBLES.to_excel(book, sheet_name="Sheet2", index=False)
    fit = tg.DoubleTagModel(
        "", tg.link_recaptures(DOUBLES, SHEETS.recaptures).double_tags(), tags="tags", time="years"
    ).fit()
    for source in (["data"], ["book.xlsx"], ["data/back.csv", "--releases", "data/out.csv"]):
        page = report(*source, "--formula", "rate ~ 1")
        assert pd.read_csv("out/shedding-estimates.csv")["estimate"].item() == pytest.approx(
            fit.estimates().estimate[0]
        )
        assert run(page)["fit"].params.to_numpy() == pytest.approx(fit.params.to_numpy())
        assert "Reporting. It needs high-reward tags" in page.text and "It needs a reporting rate" in page.text


@pytest.mark.slow
def test_tidy_tables_in_a_folder_give_shedding_seeding_and_mortality():
    data = tg.simulators.programme(1, cohorts=1, released=600)
    cages = pd.DataFrame({"cage": range(12), "seeded": 10, "returned": [5, 6, 7] * 4, "years": 0.4})
    natural = pd.DataFrame(data.natural_mortality.items(), columns=["Age", "M"])
    settings = QUICK + '[mortality]\nreporting = { surface = "cages", longline = { estimate = 0.6, se = 0.05 } }\n'
    put(settings, fish=data.fish, a=data.releases, b=data.returns, c=cages, d=natural, notes=cages[["cage", "years"]])
    page = report("data")
    scope, fishing = run(page), pd.read_csv("out/mortality-fishing.csv")
    assert list(scope["mortality"].estimates()["upper"]) == pytest.approx(list(fishing["upper"]), nan_ok=True)
    assert "notes.csv12not used" in page.text and "Data audit. It needs" in page.text


def test_single_tags_with_rewards_reach_f_with_published_shedding():
    singles = tg.simulators.sheets(2, released=8000, faults=0)
    releases = singles.releases[singles.releases["tag2"].isna()].drop(columns="tag2")
    settings = "[mortality]\nnatural_mortality = 0.25\ncuts = [70, 90, 110]\nyoungest = 2\n"
    recaptures = singles.recaptures[singles.recaptures["tag1"].isin(releases["tag1"])].drop(columns="tag2")
    put(settings + "shedding = { initial = 0.93, rate = 0.13 }\n", releases=releases, recaptures=recaptures)
    fishing = run(report("data"))["mortality"].estimates()
    assert list(fishing["estimate"]) == pytest.approx(list(pd.read_csv("out/mortality-fishing.csv")["estimate"]))
    assert fishing["estimate"].median() == pytest.approx(0.3, abs=0.07)


@pytest.mark.slow
def test_farm_dates_give_a_clock_for_each_stage_and_still_an_f():
    farmed = tg.simulators.sheets(2, released=2000, farmed=0.5, faults=0)
    settings = '[shedding]\nformula = "ocean_rate ~ 1"\n'
    settings += "[mortality]\nnatural_mortality = 0.25\nreporting = 0.6\ncuts = [70, 90, 110]\nyoungest = 2\n"
    put(settings, releases=farmed.releases.assign(reward=0), recaptures=farmed.recaptures)
    assert isinstance(run(report("data"))["fit"].model, tg.TwoStageModel)
    assert pd.read_csv("out/mortality-fishing.csv")["estimate"].median() == pytest.approx(0.35, abs=0.1)


def test_settings_name_odd_columns_and_stack_several_sheets():
    odd = DOUBLES.rename(columns={"tag1": "Marque G", "tag2": "Marque D", "date": "Jour", "tagger": "Qui"})
    put(a=odd[:200], b=odd[200:], c=SHEETS.recaptures.rename(columns={"date": "Quand"}))
    settings = '[files]\nreleases = ["a.csv", "b.csv"]\nrecaptures = "c.csv"\n[recaptures]\ndate = "Quand"\n'
    settings += '[releases]\ntag = ["Marque G", "Marque D"]\ndate = "Jour"\nrules = { big = "length > 78" }\n'
    put(settings + '[shedding]\nformula = "rate ~ Qui"\n')
    assert run(report("data"))["fit"].model.covariates == ["Qui"]
    assert counts("releases")['fails the rule "big"'] == (odd["length"] <= 78).sum()
    assert pd.read_csv("out/audit.csv")["row"].str.endswith(" of b.csv").any()


@pytest.mark.slow
def test_init_drafts_settings_that_change_nothing_and_never_overwrites(capsys):
    put(releases=DOUBLES.rename(columns={"length": 'a "b"\n[c]'}))
    WAYS["excel"](SHEETS.recaptures, Path("data/recaptures"))
    report("data", "--formula", "rate ~ 1")
    before = Path("out/shedding-estimates.csv").read_text()
    assert main(["init", "data"]) == 0
    draft = tomllib.loads(text := Path("data/tagglm.toml").read_text("utf-8"))
    assert draft["files"] == {"releases": "releases.csv", "recaptures": "recaptures.xlsx"}
    assert draft["releases"]["tag"] == ["tag1", "tag2"]
    report("data", "--formula", "rate ~ 1")
    assert Path("out/shedding-estimates.csv").read_text() == before
    assert main(["init", "data"]) == 1 and "exists already" in capsys.readouterr().err
    assert Path("data/tagglm.toml").read_text("utf-8") == text


@pytest.mark.slow
def test_a_lone_table_that_a_model_can_take_is_linked_only_after_init(capsys):
    fish = tg.link_recaptures(DOUBLES, SHEETS.recaptures).double_tags()
    put(fish=fish[["tag1", "release_date", "recapture_date", "tags"]].rename(columns={"tag1": "tag_id"}))
    assert run(report("data/fish.csv"))["fit"].model.curve.name == "constant"
    assert "run tagglm init" in capsys.readouterr().err and main(["init", "data/fish.csv"]) == 0
    expected = tg.DoubleTagModel("", fish, tags="tags", time="years").fit()
    assert run(report("data/fish.csv", "--formula", "rate ~ 1"))["fit"].llf == pytest.approx(expected.llf)


def test_settings_name_the_columns_of_a_table_that_is_ready_for_a_model():
    put('[shedding]\ncounts = { both = "x", one = "y" }\n', fish=pd.DataFrame({"x": [30, 10], "y": [15, 5]}))
    assert run(report("data"))["fit"].predict()[0] == pytest.approx(0.8)


@pytest.mark.slow
def test_cages_that_the_sheets_cannot_serve_leave_the_rest_of_the_report():
    cages = pd.DataFrame({"cage": range(12), "seeded": 10, "returned": [5, 6, 7] * 4})
    put(QUICK, releases=DOUBLES, recaptures=SHEETS.recaptures, cages=cages)
    assert "Add a column of times" in report("data").text
    put(cages=cages.assign(years=0.4))
    assert "taken to shed tags as those at sea do" in report("data").text


def test_sheets_that_suit_no_model_still_get_their_audit():
    put(releases=DOUBLES.drop(columns="tag2"), recaptures=SHEETS.recaptures.drop(columns="tag2"))
    page = report("data")
    assert counts("recaptures")["read"] == len(SHEETS.recaptures) and "Shedding. It needs" in page.text


def test_sheets_in_which_nothing_links_are_an_error_that_shows_their_numbers(capsys):
    put(
        releases=DOUBLES,
        recaptures=SHEETS.recaptures.assign(tag1=[f"X{k + 90_000}" for k in SHEETS.recaptures.index], tag2=None),
    )
    assert main(["report", "data"]) == 1
    text = capsys.readouterr().err
    assert "can be used: unknown tag" in text and '"X90000"' in text and not Path("report.html").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("[sheding]\n", 'Did you mean "shedding"'),
        ("[mortality]\nnatural_mortality = 'high'\n", "mortality.natural_mortality must be a number or a table"),
        ("[releases\n", "line 1"),
        ('[files]\nreleases = "../secret.csv"\n', 'Unknown table under [files] in tagglm.toml: "../secret.csv"'),
        ("[shedding]\nformula = \"rate ~ I(length + len(open('made', 'w').name))\"\n", "cannot contain"),
        ("[releases.rules]\nx = \"length > len(open('made', 'w').name)\"\n", "cannot contain"),
        ("[shedding.rules]\nx = \"length.to_csv('made')\"\n", "cannot contain"),
        ('[shedding]\nformula = "rate ~ lenght"\n', 'Did you mean "length"'),
        ('[releases]\ndate = "when"\n', '"when"'),
        ('[shedding]\ntime = "days"\n', '"time" does not apply'),
    ],
)
def test_a_fault_in_the_settings_is_named_and_nothing_is_run_or_written(capsys, settings, message):
    put(settings, releases=DOUBLES, recaptures=SHEETS.recaptures)
    assert main(["report", "data"]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["data"]


def test_a_tag_number_as_a_factor_is_refused(capsys):
    sheets = tg.simulators.sheets(1, released=15_000, faults=0)
    put('[shedding]\nformula = "rate ~ tag1"\n', releases=sheets.releases, recaptures=sheets.recaptures)
    assert main(["report", "data"]) == 1
    assert "If it is an identifier, leave it out" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"releases": DOUBLES, "releases_old": DOUBLES}, [], "each look like the release sheet"),
        ({"releases": DOUBLES}, [], "allow no analysis"),
        ({}, [], "has no table"),
        ({"releases": DOUBLES}, ["-o", "data/releases.csv"], "would overwrite"),
        ({"releases": DOUBLES}, ["--export", "data"], "a folder of its own"),
    ],
)
def test_a_folder_that_cannot_be_reported_says_why(capsys, tables, options, message):
    put(**tables)
    assert main(["report", "data", *options]) == 1
    assert message in capsys.readouterr().err
