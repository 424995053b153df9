import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tagglm as tg

pytestmark = pytest.mark.filterwarnings("ignore:Some rows are left out")

RELEASES = {"tag1": ["01", "03", "05"], "tag2": ["02", "04", None], "date": "2003-01-01", "length": [50, 0, 70]}


def link(*rows, releases=RELEASES, columns=("tag1", "tag2", "date"), **options):
    return tg.link_recaptures(releases, pd.DataFrame(rows, columns=list(columns)), **options)


def reasons(linked, sheet="recaptures"):
    return linked.audit.query("sheet == @sheet").set_index("row")["reason"].to_dict()


def assert_adds_up(linked, releases, recaptures):
    out = linked.audit.query("status == 'left out'")
    for sheet, frame, used in (("releases", releases, linked.releases), ("recaptures", recaptures, linked.fish)):
        assert sorted([*used.index, *out.loc[out["sheet"] == sheet, "row"]]) == list(frame.index)
        rows = linked.counts().query("sheet == @sheet").groupby("status")["rows"].sum()
        assert rows["read"] == len(frame) == rows["used"] + rows.get("left out", 0) and rows["used"] == len(used)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_programme_with_every_fault_gives_back_the_truth_and_lists_each(seed):
    sheets = tg.simulators.sheets(seed, released=3000, farmed=0.3, faults=5)
    with pytest.warns(tg.DataWarning, match="5 recaptures: unknown tag"):
        linked = tg.link_recaptures(sheets.releases, sheets.recaptures)
    columns = ["tags", "tag_a", "tag_b", "ocean_days", "farm_days"]
    found = linked.fish.set_index("release_row").sort_index()[columns].astype(int)
    pd.testing.assert_frame_equal(found, sheets.truth[columns].astype(int))
    expected = {
        "separate rows": "the other tag of a fish, joined to its row",
        "repeat": "repeat recapture",
        "unknown tag": "unknown tag",
        "two fish": "tags of two different fish",
        "before release": "recaptured before release",
        "reused number": "reused tag number, taken as its latest release",
    }
    assert reasons(linked) == sheets.faults.set_index("row")["fault"].map(expected).to_dict()
    assert_adds_up(linked, sheets.releases, sheets.recaptures)


TAG, DAY = st.sampled_from([None, *"ABCDEF"]), st.sampled_from([None, "soon", "2003-01-01", "2003-06-01", "2004-01-01"])


@pytest.mark.slow
@given(*[st.lists(st.tuples(TAG, TAG, DAY), max_size=8)] * 2)
def test_however_bad_the_sheets_every_row_is_used_or_listed_once(out, back):
    first = ("Y", "Z", "2003-01-01")
    releases, recaptures = (pd.DataFrame([first, *rows], columns=["tag1", "tag2", "date"]) for rows in (out, back))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.DataWarning)
        linked = tg.link_recaptures(releases, recaptures)
    assert_adds_up(linked, releases, recaptures)
    fish = linked.fish
    assert fish["release_row"].is_unique and (fish["days"] >= 0).all() and (fish["tags"] <= fish["tags_per_fish"]).all()


def test_either_tag_finds_the_fish_in_either_column_and_any_case():
    fish = link(("02", None, "2003-01-11"), ("04", " 03", "2004-01-01"), (None, "05", "2003-02-01")).fish
    assert fish[["release_row", "tags", "tag_a", "tag_b", "days"]].to_numpy().tolist() == [
        [0, 1, 0, 1, 10],
        [1, 2, 1, 1, 365],
        [2, 1, 1, 0, 31],
    ]
    assert len(link(("ab1", None, "2003-02-01"), releases={"tag": ["AB1"], "date": "2003-01-01"}).fish) == 1


@pytest.mark.parametrize(("repeats", "days", "tags"), [("first", 31, 2), ("last", 365, 1)])
def test_one_of_repeat_recaptures_is_used(repeats, days, tags):
    linked = link(("01", None, "2004-01-01"), ("01", "02", "2003-02-01"), repeats=repeats)
    assert linked.fish[["days", "tags"]].to_numpy().tolist() == [[days, tags]]
    assert list(reasons(linked).values()) == ["repeat recapture"]


def test_a_reused_number_belongs_to_the_last_fish_released_before_the_recapture():
    releases = {"tag": ["7", "7"], "date": ["2003-01-01", "2005-01-01"]}
    rows = [("7", None, "2004-01-01"), ("7", None, "2006-01-01")]
    assert list(link(*rows, releases=releases).fish["release_row"]) == [0, 1]
    assert reasons(link(*rows, releases=releases, reused="exclude"))[1] == "reused tag number"


def test_lost_leading_zeros_are_restored_where_only_one_number_can_be_meant():
    with pytest.warns(tg.DataWarning, match='"1" is taken as "01"'):
        assert list(link(("1", "2", "2003-02-01")).fish["tags"]) == [2]
    assert list(link(("1", "2", "2003-02-01"), ignore_zeros=True).fish["tags"]) == [2]
    exact = link(("1", "2", "2003-02-01"), recapture_columns={"exact": True})
    assert exact.fish.empty and exact.audit["detail"].item() == "it is nearly 02"
    rivals = link(("1", None, "2003-02-01"), releases={"tag": ["01", "001"], "date": "2003-01-01"})
    assert reasons(rivals) == {0: "unknown tag"}


def test_a_count_of_tags_says_what_a_lone_number_cannot():
    rows = [("01", 2, "2003-02-01"), ("03", None, "2003-02-01")]
    linked = link(*rows, columns=("tag", "tags", "date"))
    assert list(linked.double_tags()["tags"]) == [2]
    assert reasons(linked, "double-tagged returns") == {1: "no count of tags"}


def test_two_tags_may_share_a_number():
    releases, day = {"tag1": ["11", "12", "13"], "date": "2003-01-01"}, "2003-02-01"
    twice = link(("11", "11", day), ("12", None, day), releases=releases | {"tag2": ["11", "12", None]})
    assert list(twice.double_tags()["tags"]) == [2, 1] and twice.fish["tag_a"].isna().sum() == 1
    rows, columns = [("11", 2, day), ("12", 1, day), ("13", 1, day)], ("tag", "tags", "date")
    counted = link(*rows, releases=releases | {"n_tags": [2, 2, 1]}, columns=columns)
    assert list(counted.double_tags()["tags"]) == [2, 1]
    with pytest.warns(tg.DataWarning, match="every fish is taken as double-tagged"):
        assert list(link(*rows, releases=releases, columns=columns).double_tags()["tags"]) == [2, 1, 1]
    uncounted = link(("11", day), releases=releases | {"n_tags": 2}, columns=("tag", "date"))
    assert uncounted.double_tags().empty


def test_rules_leave_out_rows_by_name_and_a_release_takes_its_recapture_with_it():
    rows = [("01", None, "2003-01-05"), ("03", None, "2004-01-01"), ("05", None, "2004-01-01")]
    linked = link(*rows, release_rules={"measured": "length > 0"}, recapture_rules={"mixed": lambda x: x["days"] > 30})
    assert reasons(linked, "releases") == {1: 'fails the rule "measured"'}
    assert reasons(linked) == {0: 'fails the rule "mixed"', 1: "its release was left out"}
    assert list(linked.releases["returned"]) == [False, True]


def test_a_rule_may_compare_dates_and_guard_against_a_label_that_is_absent():
    releases = RELEASES | {"injury": "slight", "date": pd.to_datetime(["2003-01-01", "2003-01-01", "2002-01-01"])}
    rules = {"sound": "injury != 'severe'", "recent": "date >= '2003-01-01'"}
    with pytest.warns(tg.DataWarning, match='"severe", which "injury" never is'):
        linked = link(("01", None, "2003-02-01"), releases=releases, release_rules=rules)
    assert reasons(linked, "releases") == {2: 'fails the rule "recent"'}


def test_dates_whose_order_is_unknown_are_never_guessed():
    with pytest.raises(tg.DataError, match='date_order="dmy"'):
        link(("01", None, "02/03/2003"))
    assert [link(("01", None, "02/03/2003"), date_order=x).fish["days"].item() for x in ("dmy", "mdy")] == [60, 33]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"release_columns": {"date": "when"}}, 'In the releases: .*"when"'),
        ({"release_columns": {"day": "date"}}, 'Did you mean "date"'),
        ({"release_rules": {"big": "size > 3"}}, 'the rule "big" of the releases'),
        ({"releases": {"number": ["1"], "date": "2003-01-01"}}, "which column has the tag numbers"),
        ({"pool_taggers": 30}, "column of taggers"),
    ],
)
def test_a_mistake_names_its_sheet_and_column(options, message):
    with pytest.raises(tg.DataError, match=message):
        link(("01", None, "2003-02-01"), **options)


def test_recaptures_across_the_row_give_what_two_sheets_do():
    wide = pd.DataFrame(RELEASES).assign(R1Date=["2003-02-01", None, "2003-03-01"], R1Tag=[2, None, 1])
    linked = tg.link_recaptures(wide.assign(R2Date=["2004-01-01", None, None], R2Tag=[1, None, None]))
    assert linked.fish[["release_row", "tags", "days"]].to_numpy().tolist() == [[0, 2, 31], [2, 1, 59]]
    assert linked.occasions().to_numpy().tolist() == [[1, 2, 1, 1], [2, 1, 0, 1]]


@pytest.fixture(scope="module")
def large():
    sheets = tg.simulators.sheets(3, released=60_000, faults=0)
    return sheets, tg.link_recaptures(sheets.releases, sheets.recaptures)


def test_the_tables_for_each_model_have_the_true_counts(large):
    sheets, linked = large
    out = sheets.releases.assign(year=sheets.releases["date"].dt.year)
    back = out.loc[sheets.truth.index].join(sheets.truth)
    rewards = linked.reward_table().groupby("reward")[["released", "returned"]].sum()
    assert rewards.to_numpy().T.tolist() == [list(table.groupby("reward").size()) for table in (out, back)]
    kinds = linked.return_types()
    assert (kinds["kind"] == "both").sum() == (back["tags"] == 2).sum()
    assert kinds.groupby("release_year")["released_high"].first().tolist() == list(
        out.query("reward == 100").groupby("year").size()
    )
    cohorts, returned = linked.cohort_tables(cuts=[70, 90, 110], youngest=2)
    low = back.query("reward == 0")
    assert cohorts["released"].sum() == (out["reward"] == 0).sum()
    by_cohort = low.groupby(low["year"] - low["release_age"]).size()
    assert returned.groupby("cohort")["returned"].sum().to_dict() == by_cohort.to_dict()


def test_from_the_sheets_to_the_true_reporting_rate_and_f(large):
    _, linked = large
    formula = "initial ~ tagger; rate ~ tagger"
    shedding = tg.BayliffMobrandModel(formula, linked.double_tags(), tags="tags", time="years").fit()
    released = {kind: f"released_{kind}" for kind in ("single", "double", "high")}
    types = tg.CadiganBratteyModel(formula, linked.return_types(), kind="kind", released=released, time="years").fit()
    reporting = tg.mean_reporting(types)
    assert abs(reporting["estimate"].item() - 0.6) < 3 * reporting["se"].item() < 0.05
    tables = linked.cohort_tables("tagger", cuts=[70, 90, 110], youngest=2, averaged="length")
    assert tables[1]["length"].nunique() <= 20
    found = tg.attrition(*tables, shedding, reporting, 0.25, linked.fishery_times(), seed=1, n=200).estimates()
    assert np.median(found["estimate"]) == pytest.approx(0.3, rel=0.08)


def test_a_return_with_no_fishery_still_counts():
    rows = [("01", "2003-02-01", 7), ("03", "2003-07-03", None)]
    with pytest.warns(tg.DataWarning, match="say nothing of shedding"):
        linked = link(*rows, releases=RELEASES | {"age": 2}, columns=("tag", "date", "fleet"))
    assert linked.cohort_tables()[1].set_index("fishery")["returned"].to_dict() == {"7": 1, "not recorded": 1}
    assert linked.fishery_times() == {"7": round(31 / 366, 3), "not recorded": 0.5}


def test_what_biases_f_is_said():
    releases = {"tag": ["1", "2"], "date": "2003-07-01", "age": 2}
    linked = link(("1", None, "2003-07-02"), releases=releases, recapture_rules={"mixed": "days > 30"})
    with pytest.warns(tg.DataWarning) as caught:
        linked.cohort_tables()
    said = " ".join(str(item.message) for item in caught)
    assert "later values too high" in said and "count as never caught" in said
