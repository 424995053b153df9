import json
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from tagglm.cli import main
from tests.fish import fit, no_immediate_loss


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


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (None, ["report", "absent.csv"], "absent.csv: No such file"),
        (None, ["report", "."], "is a folder"),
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
