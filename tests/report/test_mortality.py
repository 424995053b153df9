import html
import re

import matplotlib.pyplot as plt
import pytest

import tagglm as tg
from tagglm.cli import main


@pytest.fixture
def options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = tg.simulators.programme(1, cohorts=1, released=600)
    data.fish.to_csv("fish.csv", index=False)
    data.releases.rename(columns={"release_age": "Age at release", "tagger": "Tagger"}).to_csv("out.csv", index=False)
    data.returns.to_csv("back.csv", index=False)
    data.reporting.dropna().drop(columns="fishery").to_csv("surface.csv", index=False)
    text = "report fish.csv --releases out.csv --returns back.csv --reporting surface=surface.csv,longline=0.6"
    return [*text.split(), "--formula", "initial ~ 1; rate ~ tagger"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")
def test_the_report_states_the_f_that_its_python_gives(options, tmp_path, capsys):
    assert main([*options, "--natural-mortality", "1=.34,2=.3,3=.27,4=.24,5=.22"]) == 0
    assert "Natural mortality is taken as exact" in " ".join(capsys.readouterr().out.split())
    page, scope = (tmp_path / "report.html").read_text("utf-8"), {}
    exec(html.unescape(re.search(r"<pre><code>(.*)</code></pre>", page, re.DOTALL)[1]), scope)
    plt.close("all")
    for row in scope["mortality"].estimates().head(4).itertuples():
        assert f">{row.estimate:.3f}</td><td>{row.lower:.3f}\xa0to\xa0{row.upper:.3f}<" in page
    assert "For a stock assessment" in page


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], 'also needs "--natural-mortality"'),
        (["--natural-mortality", "1=.3"], "--natural-mortality has no value for age 2"),
        (["--natural-mortality", "high"], "takes numbers"),
        (["--natural-mortality", ".3", "--reporting", "cages"], "only with --cages"),
        (["--natural-mortality", ".3", "--fisheries", "surface=0"], "--fisheries surface=0,longline=0.5"),
    ],
)
def test_what_mortality_lacks_is_named_as_an_option(options, capsys, more, message):
    assert main([*options, *more]) == 1
    assert message in capsys.readouterr().err
