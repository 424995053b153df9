import json
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tagglm.cli import build_parser, main
from tagglm.linking.settings import OPTIONS, SCHEMA, Request
from tests.fish import fit, no_immediate_loss
from tests.studies import cod_model, farm_fish, farm_model, reward_model, reward_table


@pytest.fixture
def folder(tmp_path, monkeypatch, fish):
    monkeypatch.chdir(tmp_path)
    fish.drop(columns=["left", "right"]).to_csv("fish.csv", index=False)
    return tmp_path


def test_help_imports_no_scientific_library():
    command = [sys.executable, "-X", "importtime", "-m", "tagglm", "--help"]
    output = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in output.stderr.splitlines()}
    assert "report" in output.stdout and "tagglm" in imported
    assert not imported & {"numpy", "scipy", "pandas", "statsmodels", "patsy", "matplotlib", "seaborn", "joblib"}


def test_report_takes_every_declared_option_and_none_is_given_by_default():
    parsed = vars(build_parser().parse_args(["report", "fish.csv"]))
    assert Request(**{name: parsed[name] for name in OPTIONS}).given(OPTIONS) == {}


def test_every_option_is_a_setting_too_unless_it_says_what_to_read():
    keys = {key for section in ("reading", "shedding", "reporting", "mortality") for key in SCHEMA[section]}
    assert OPTIONS.keys() - keys == {"example", "settings", "sheet", "cages", "releases", "returns"}


@pytest.mark.slow
def test_fitting_does_not_import_seaborn(folder):
    code = "import sys, tagglm.cli; tagglm.cli.main(['fit', 'fish.csv']); print('seaborn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("False\n")


def test_fit_prints_the_columns_the_summary_and_the_estimates(folder, capsys, fish):
    assert main(["fit", "fish.csv", "rate ~ tagger", "--curve", "bayliff-mobrand"]) == 0
    output = capsys.readouterr().out
    for piece in ("time at liberty, in years", f"{fit('initial ~ 1; rate ~ tagger', fish).llf:.4f}", "at_boundary"):
        assert piece in output


def test_json_is_strict_and_holds_the_fit(folder, capsys):
    no_immediate_loss().set_axis(["t", "x", "y"], axis=1).to_csv("counts.csv", index=False)
    assert main(["fit", "counts.csv", "initial ~ 1", "--counts", "both=x,one=y", "--time", "t", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    expected = fit("initial ~ 1", no_immediate_loss(), counts={"both": "both", "one": "one"})
    assert_allclose([printed[key] for key in ("llf", "aic", "nobs")], [expected.llf, expected.aic, 187])
    assert_allclose(printed["params"]["rate:Intercept"], expected.params["rate:Intercept"])
    assert [(row["se"] is None, row["at_boundary"]) for row in printed["estimates"]] == [(True, True), (False, False)]


def cod(table="counts"):
    return tg.simulators.cod_study(1999, table=table)


def numbered(table):
    return table.set_axis([f"c{i}" for i in range(table.shape[1])], axis=1)


@pytest.mark.parametrize(
    ("table", "arguments", "expected"),
    [
        (cod, ["single ~ region"], lambda: cod_model("single ~ region")),
        (lambda: cod("returns"), ["--change-at", "15"], lambda: cod_model(change_at=15)),
        (cod, ["--handled", "none", "--high-reporting", "0.9"], lambda: cod_model(handled=None, high_reporting=0.9)),
        (
            lambda: numbered(cod("returns")),
            ["--kind=c7", "--released=single=c8,double=c9,high=c10", "--time=c4", "--handled=c6 == 'gillnet'"],
            cod_model,
        ),
        (lambda: farm_fish().drop(columns="years"), ["--curve", "weibull"], lambda: farm_model(curve="weibull")),
        (lambda: numbered(farm_fish()), ["--tags=c2", "--time=ocean=c0,farm=c1"], farm_model),
        (farm_fish, ["--time", "years", "--change-at", "1"], lambda: farm_model(time="years", change_at=1)),
        (reward_table, [], reward_model),
        (
            lambda: numbered(reward_table()),
            ["reporting ~ c1", "--reward=c1", "--released=c2", "--returned=c3", "--by=c0", "--certain=c1 >= 50"],
            lambda: reward_model("reporting ~ reward", certain="reward >= 50"),
        ),
    ],
)
def test_each_kind_of_table_gives_the_librarys_fit(folder, capsys, table, arguments, expected):
    table().to_csv("table.csv", index=False)
    assert main(["fit", "table.csv", *arguments, "--json"]) == 0
    printed, result = json.loads(capsys.readouterr().out), expected().fit()
    assert printed["model"] == type(result.model).__name__
    assert_allclose([printed["llf"], *printed["params"].values()], [result.llf, *result.params], rtol=1e-6)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (None, ["report", "absent.csv"], "absent.csv: No such file"),
        (None, ["fit", "."], "is a folder"),
        (None, ["report", "--example", "seding"], 'Did you mean "seeding"'),
        (None, ["report", "fish.csv", "-o", "fish.csv"], "would overwrite"),
        (None, ["report", "fish.csv", "-o", "absent/report.html"], "folder that exists"),
        (None, ["report", "fish.csv", "--time", "yers"], 'Did you mean "years"'),
        (None, ["report", "fish.csv", "--covariates", "tager"], 'Did you mean "tagger"'),
        (None, ["report", "fish.csv", "--curve", "wiebull"], 'Did you mean "weibull"'),
        (None, ["fit", "fish.csv", "rate ~ tager"], 'Did you mean "tagger"'),
        (None, ["fit", "fish.csv", "rate ~ np.lg(length)"], "Cannot evaluate"),
        (None, ["fit", "fish.csv", "rate ~ (length"], "Cannot read"),
        (None, ["fit", "fish.csv", "rate ~ 'length"], "Cannot read"),
        (None, ["fit", "fish.csv", "--counts", "both"], "outcome=column"),
        (None, ["fit", "fish.csv", "--high-reporting", "0.9"], "--high-reporting does not apply"),
        ("kind,weeks\nboth,1\nhigh,2\n", ["fit", "bad.csv"], "--released single=COLUMN"),
        ("kind,ms,md,mh\nboth,5,5,5\nhigh,5,5,0\n", ["fit", "bad.csv"], '1 row (3), but none was released: "mh"'),
        ("reward,released,returned\nNR,9,1\n5,9,3\n", ["fit", "bad.csv"], "--certain"),
        ("reward,released,returned\n0,9,1\n5,9,3\n5,9,2\n", ["fit", "bad.csv"], "with --by"),
        ("x,y\n1,2\n", ["report", "bad.csv"], "--tags COLUMN"),
        (
            "tags,years\n2,1\n0,1\n",
            ["report", "bad.csv"],
            "If these have one, add --permanent-mark.",
        ),
        ("tags,years\n2,1\n1,\n", ["report", "bad.csv"], "add --drop-missing"),
        ("tags,years\n2,1\n1,-4\n", ["report", "bad.csv"], "zero or more"),
        ("tags,length\n2,51\n1,49cm\n2,60\n", ["report", "bad.csv"], '"49cm" in 1 row (3)'),
        ("tags,years\n2,1\n1,0\n", ["report", "bad.csv", "--curve", "weibull"], "initial ~ 1"),
    ],
)
def test_a_mistake_ends_in_one_message_and_leaves_files_alone(folder, capsys, content, arguments, message):
    (folder / "bad.csv").write_text(content or "")
    (folder / "report.html").write_text("the last report")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(arguments) == 1
    output = capsys.readouterr()
    assert output.err.startswith("tagglm: error: ") and output.err.count("tagglm: ") == 1
    assert message in output.err and not output.out
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_wrong_option_exits_with_one_line(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["report", "fish.csv", "--tag-column", "n"])
    assert stop.value.code == 2 and capsys.readouterr().err.count("\n") == 1
