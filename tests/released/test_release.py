"""What was released at 6c59632 keeps working. The files beside this one were written by that release."""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import tagglm as tg
from tagglm.linking.settings import SCHEMA
from tests.released.interface import command_line, python_names, settings_keys

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface-6c59632.json").read_text("utf-8"))
NEEDS_ITS_LIBRARIES = pytest.mark.skipif(
    int(pd.__version__.split(".")[0]) < 3, reason="A pickle made with pandas 3 does not open in older versions"
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some rows are left out")  # The README links sheets that have errors.
@pytest.mark.parametrize("page", sorted((HERE / "manual").glob("*.txt")), ids=lambda path: path.stem)
def test_the_python_of_the_released_manual_still_runs(page, capsys):
    exec(page.read_text("utf-8"), {})
    plt.close("all")
    assert "estimate" in capsys.readouterr().out


def breaks(released, now):
    """How a call that suited the released arguments could fail with today's."""
    by_position = [own for own in released if own[1].startswith("POSITIONAL")]
    if [own[0] for own in now[: len(by_position)]] != [own[0] for own in by_position]:
        yield "the order of its arguments changed"
    today = {name: (kind, default) for name, kind, default in now}
    for name, kind, default in released:
        if name not in today or today[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is gone"
        elif default not in ("required", today[name][1]):
            yield f"the default of {name} changed"
    known = {own[0] for own in released}
    for name, kind, default in now:
        if name not in known and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_every_released_name_argument_and_hook_is_still_there():
    now = python_names()
    assert [name for name in RELEASED["python"] if name not in now] == []
    assert "TagModel.log_weights" in RELEASED["python"]
    assert [(name, why) for name, own in RELEASED["python"].items() for why in breaks(own, now[name])] == []


def test_a_renamed_or_newly_required_argument_would_be_noticed():
    released = [["path", "POSITIONAL_OR_KEYWORD", "required"], ["sheet", "KEYWORD_ONLY", "None"]]
    assert list(breaks(released, [released[0], ["page", "KEYWORD_ONLY", "required"]])) == [
        "sheet is gone",
        "page is new and required",
    ]


@pytest.mark.parametrize(("section", "now"), [("command line", command_line()), ("settings", settings_keys(SCHEMA))])
def test_every_released_option_and_setting_still_takes_what_it_took(section, now):
    assert [name for name, own in RELEASED[section].items() if name not in now or set(own) - set(now[name])] == []


@NEEDS_ITS_LIBRARIES
def test_a_posterior_pickled_by_the_release_opens_whole():
    saved = HERE.parent / "saved"
    posterior = pickle.loads((saved / "posterior-6c59632-simulated.pickle").read_bytes())
    expected = pd.read_csv(saved / "posterior-6c59632-simulated.csv")
    columns = ["parameter", "estimate", "se", "lower", "upper"]
    pd.testing.assert_frame_equal(posterior.summary()[columns], expected[columns], check_dtype=False)
    assert len(posterior.predict({"tagger": ["A", "B"], "years": [2.0, 2.0]})) == 2


@NEEDS_ITS_LIBRARIES
def test_released_pickles_of_every_model_link_and_kind_of_shedding_open_and_can_be_saved(tmp_path):
    saved = HERE.parent / "saved"
    posteriors = pickle.loads((saved / "posteriors-6c59632-made-up.pickle").read_bytes())
    expected = pd.read_csv(saved / "posteriors-6c59632-made-up.csv")
    reopened = []
    for posterior in posteriors:
        posterior.save(tmp_path / "posterior.json")
        reopened.append(tg.load(tmp_path / "posterior.json"))
    for opened in (posteriors, reopened):
        summaries = pd.concat([posterior.summary()[list(expected)] for posterior in opened], ignore_index=True)
        pd.testing.assert_frame_equal(summaries, expected, check_dtype=False)
