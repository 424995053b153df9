"""Other people's files, as they publish them. The counts and estimates are from the field data's README."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.fish import field_file
from tests.report.test_programme import counts, here, put, report  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")


def raw(*names):
    for name in names:
        shutil.copy(field_file("lobster").parent / "raw" / name, "data")


@pytest.mark.slow
def test_the_kelp_bass_sheet_reaches_a_report_with_its_published_counts():
    raw("KB_Double_tagging_data_etm.csv")
    for source in ("data", "data/KB_Double_tagging_data_etm.csv"):
        page = report(source)
        assert "All 673 releases" in page.text and "a date for 115 fish" in page.text
        assert "two for 87 and one for 27" in page.text


@pytest.mark.slow
@pytest.mark.parametrize("settings", [None, '[releases.rules]\ntagged = "TagAction == 1"\n'])
def test_the_striped_bass_sheets_reach_the_reference_counts_and_fit(settings):
    raw("StriperAll.rds", "SBAnglerReturns.rds")
    put(settings)
    page, releases, returns = report("data"), counts("releases"), counts("recaptures")
    assert (releases["used"], releases["no tag number"]) == (305_147, 13)
    assert (returns["read"], returns["no date"], returns["recaptured before release"]) == (52_586, 286, 34)
    assert "305,160" in page.text and "from 66,585 fish" in page.text and "-3,688.115" in page.text
    rates = pd.read_csv("out/reporting-estimates.csv")["estimate"]
    assert list(rates) == pytest.approx([0.33867, 0.62357, 0.96378], abs=1e-5)


@pytest.mark.slow
def test_the_sturgeon_log_is_accounted_for_and_gives_the_reference_rates():
    raw("sturgeon/SturgeonAll.rds", "sturgeon/AnglerTagReturn.rds")
    report("data")
    expected = {"read": 27_836, "the crew's own recapture": 281, "not tagged": 5733, "used": 20_169}
    expected |= {"a word in place of a tag number": 1501, "no tag number": 152, "reused tag number": 2 * 127}
    assert counts("releases") == expected and counts("recaptures")["read"] == 3397
    put('[releases.rules]\nrecent = "RelYear >= 1998"\n[reporting]\nhigh_reward = 100\n')
    report("data")
    rates = pd.read_csv("out/reporting-estimates.csv").set_index("reward")["estimate"]
    assert [rates[20], rates[50]] == pytest.approx([0.50, 0.75], abs=0.02)


@pytest.mark.slow
def test_the_trout_link_by_fish_and_have_two_tags_where_they_have_two_rewards():
    raw("trout/capture.rda", "trout/recapture.rda")
    page = report("data")
    assert "All 245 releases" in page.text and "40 had both tags and 9 had one" in page.text
    assert counts("recaptures")["impossible count of tags"] == 5 and "has a value in both" in page.text
    rate = pd.read_csv("out/shedding-estimates.csv").iloc[0]
    assert list(rate[["estimate", "lower", "upper"]]) == pytest.approx([0.1357, 0.0618, 0.2632], abs=1e-4)
    assert pd.read_csv(Path("out/linked-fish.csv"))["let_go"].sum() == 13


def test_the_salmon_trial_leaves_out_its_controls():
    raw("salmon_tank_trial.csv")
    text = report("data").text
    assert "Of 115 fish with one tag each, 75 still had it and 40 had lost it" in text
    assert "never tagged: 60 rows" in text and "no result for some fish: 5 rows" in text
