"""Sheets that do not mean what they first seem to. The fish are simulated, by tests.linking.keeping."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tagglm.cli import main
from tests.linking.folders.keeping import simulated_fish

FISH = simulated_fish(np.random.default_rng(3), one_day=False)
FISH = FISH.assign(tag1=[f"A{1000 + k}" for k in FISH.index], tag2=[f"A{5000 + k}" for k in FISH.index])
FISH["tag2"] = FISH["tag2"].where(FISH["put_on"] == 2)
CAUGHT = FISH.dropna(subset="caught").sort_values("caught")
RELEASES = FISH[["tag1", "tag2", "released"]].rename(columns={"released": "date"})
SEEN = CAUGHT[["tag1", "tag2"]].where(CAUGHT[["flag1", "flag2"]].to_numpy()).assign(date=CAUGHT["caught"])
COPIED = CAUGHT[["tag1", "tag2"]].assign(date=CAUGHT["caught"])
ONE_NUMBER = pd.DataFrame({"tag": SEEN["tag1"].fillna(SEEN["tag2"]), "date": SEEN["date"]})
DAYS = (CAUGHT["caught"] - CAUGHT["released"]).dt.days
TRUTH = (len(FISH), sorted(zip(DAYS, CAUGHT["put_on"], CAUGHT["count"], strict=True)))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(settings="", **sheets):
    for name, sheet in ({"out": RELEASES, "back": SEEN} | sheets).items():
        if sheet is not None:
            sheet.to_csv(f"{name}.csv", index=False)
    Path("tagglm.toml").unlink(missing_ok=True)
    if settings:
        Path("tagglm.toml").write_text(settings, encoding="utf-8")


def read(settings="", **sheets):
    put(settings, **sheets)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.DataWarning)
        return tg.read_programme(".")


def asked(settings="", **sheets):
    with pytest.raises(tg.DataError) as caught:
        read(settings, **sheets)
    return str(caught.value)


def result(linked):
    return len(linked.releases), sorted(map(tuple, linked.fish[["days", "tags_per_fish", "tags"]].to_numpy()))


def said(linked):
    return " ".join(linked.doubts)


def yes_or_no(flags, yes, no):
    return np.where(flags, yes, no)


PER_TAG = FISH.reset_index(names="fish_id").melt(["fish_id", "released"], ["tag1", "tag2"], value_name="tag").dropna()
SAME_RESULT = {
    "both numbers copied, with a count": {"back": COPIED.assign(n_tags=CAUGHT["count"])},
    "both numbers copied, with flags": {
        "back": COPIED.assign(
            T1_STAT=yes_or_no(CAUGHT["flag1"], "P", "A"), T2_STAT=yes_or_no(CAUGHT["flag2"], "P", "A")
        )
    },
    "a count of the tags posted in": {
        "back": SEEN.assign(tags_returned=CAUGHT["count"] * (np.arange(len(SEEN)) % 3 > 0))
    },
    "a count under an unknown header": {"back": ONE_NUMBER.assign(kpl=CAUGHT["count"])},
    "two numbers in a cell": {
        "back": ONE_NUMBER.assign(tag=(SEEN["tag1"] + "/" + SEEN["tag2"]).fillna(ONE_NUMBER["tag"]))
    },
    "a row for each tag": {"out": PER_TAG.drop(columns="variable").sort_values("fish_id")},
    "the fish's ID beside its tags": {
        "out": RELEASES.assign(nr=FISH.index + 70_000),
        "back": SEEN.assign(nr=CAUGHT.index + 70_000),
    },
    "the days at liberty for a date": {
        "back": SEEN.drop(columns="date").assign(release_date=CAUGHT["released"], days=DAYS)
    },
    "a date of receipt beside the catch": {
        "back": SEEN.rename(columns={"date": "Fangdatum"}).assign(Eingang=SEEN["date"] + pd.Timedelta(days=40))
    },
    "a list of the tags in stock": {
        "out": None,
        "releases": RELEASES,
        "stock": pd.DataFrame({"tag": [f"A{k}" for k in range(1000, 6000)], "date": "2010-01-05"}),
    },
}


@pytest.mark.parametrize("way", SAME_RESULT)
def test_another_way_of_keeping_the_sheets_gives_the_same_fish(way):
    assert result(read(**SAME_RESULT[way])) == TRUTH


def test_a_year_with_one_column_of_numbers_says_nothing_of_shedding():
    early = SEEN["date"].dt.year <= 2012
    linked = read(back=None, back2012=ONE_NUMBER[early], back2013=SEEN[~early])
    doubles = CAUGHT[~early].query("put_on == 2")
    assert len(linked.fish) == len(CAUGHT) and sorted(linked.double_tags()["tags"]) == sorted(doubles["count"])


def test_one_number_for_every_fish_is_no_evidence_of_shedding():
    linked = read(back=ONE_NUMBER)
    assert linked.double_tags().empty and "say nothing of shedding" in said(linked)


def test_an_error_cell_is_neither_a_tag_nor_a_shed_one():
    both = SEEN.index[SEEN["tag1"].notna() & SEEN["tag2"].notna()][0]
    linked = read(back=SEEN.assign(tag2=SEEN["tag2"].mask(SEEN.index == both, "#REF!")))
    assert len(linked.double_tags()) == (CAUGHT["put_on"] == 2).sum() - 1
    assert "#REF!" in list(linked.audit["detail"])


def test_an_illegible_tag_was_still_on():
    both = SEEN["tag1"].notna() & SEEN["tag2"].notna() & (np.arange(len(SEEN)) < 20)
    assert result(read(back=SEEN.assign(tag2=SEEN["tag2"].mask(both, "illisible")))) == TRUTH
    assert (
        result(read('[recaptures]\nunread = "epäselvä"', back=SEEN.assign(tag2=SEEN["tag2"].mask(both, "epäselvä"))))
        == TRUTH
    )


def test_fish_are_not_all_taken_as_double_tagged_if_one_group_never_has_two():
    out = FISH[["tag1", "released"]].assign(batch=np.where(FISH["put_on"] == 2, "x7", "x9"))
    assert '"batch" is "x9"' in asked(out=out, back=COPIED.drop(columns="tag2").assign(tags=CAUGHT["count"]))


def test_one_tag_beside_a_permanent_number_is_a_retention_trial():
    out = FISH[["released"]].assign(fish_id=FISH.index + 70_000)
    linked = read(out=out, back=COPIED[["date"]].assign(fish_id=CAUGHT.index + 70_000, tag_present=CAUGHT["flag1"]))
    assert linked.single_tags()["present"].sum() == CAUGHT["flag1"].sum() and linked.double_tags().empty


def with_fates(*codes, column="Disposition"):
    return SEEN.assign(**{column: np.resize(np.array(codes, dtype=object), len(SEEN))})


@pytest.mark.parametrize(
    ("codes", "settings", "unclear"),
    [
        (["H", "RC", "RT"], "", ["RC", "RT"]),
        (["K", "CR"], "", ["CR"]),
        (["Kept", "Returned"], "", ["Returned"]),
        ([1, 2, 3], "", ["1", "2", "3"]),
        (["H", "RC", "RT"], '[recaptures]\nlet_go = "RC"', ["RT"]),
    ],
)
def test_fates_that_are_not_understood_are_asked_about_and_never_taken_as_kept(codes, settings, unclear):
    message = asked(settings, back=with_fates(*codes))
    assert re.findall(r'"(\w+)" \(\d+\)', message) == unclear and 'let_go = ["CODE", ...]' in message
    with pytest.warns(tg.DataWarning, match="taken as unknown"):
        tg.link_recaptures(RELEASES, with_fates(*codes))


def test_one_column_of_codes_gives_both_the_fate_and_the_clipping():
    linked = read('[recaptures]\nlet_go = "RT"\ncut_off = "RC"\nkept = []', back=with_fates("H", "RC", "RT"))
    assert linked.fish["let_go"].head(3).tolist() == [False, True, True] and not linked.doubts
    assert linked.fish["clipped"][1:3].tolist() == [True, False]


def test_the_codes_of_a_column_of_clipping_say_nothing_of_the_fates():
    back = with_fates(1, 2).assign(state=np.resize([3, 3, 3, 1], len(SEEN)))
    settings = '[recaptures]\nkept = 1\nlet_go = 2\nclipped = "state"'
    assert '"state" is not yes or no' in said(read(settings, back=back))
    fish = read(f"{settings}\ncut_off = 1", back=back).fish.head(4)
    assert fish["let_go"].tolist() == [False, True] * 2 and fish["clipped"].tolist() == [False, False, False, True]


def test_blanks_beside_only_one_fate_are_asked_about_or_said():
    released, kept = with_fates("Released", None), with_fates("Kept", None)
    assert "Does a blank mean kept" in asked(back=released)
    assert read('[recaptures]\nkept = ""', back=released).fish["let_go"].head(2).tolist() == [True, False]
    assert read("[recaptures]\nkept = []", back=released).fish["let_go"].head(2).tolist() == [True, pd.NA]
    assert "every fish is taken as kept" in said(read(back=kept))
    assert read('[recaptures]\nlet_go = ""', back=kept).fish["let_go"].head(2).tolist() == [False, True]
    assert "all are taken as let go" in said(read("[recaptures]\nkept = []", back=released))


def test_many_blanks_among_both_fates_are_said_and_are_asked_about_if_they_look_like_the_kept_fish():
    assert not read(back=with_fates(*["Kept", "Released"] * 5, None)).doubts
    assert "as often as the others" in said(read(back=with_fates("Kept", "Released", None)))
    assert "Does a blank mean kept" in asked(back=with_fates(*["Y", None] * 10, "N", column="Released"))
    back = with_fates("Kept", "Released", None).assign(fishery=np.resize(["anglers", "anglers", "nets"], len(SEEN)))
    assert 'gives no fate for "nets"' in asked(back=back)
    assert read('[recaptures]\nkept = ""', back=back).fish["let_go"].head(3).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("column", "kept", "let_go"),
    [
        ("K/R", "K", "R"),
        ("C&R", "N", "Y"),
        ("Put back?", "No", "Yes"),
        ("Returned to water", "No", "Yes"),
        ("Creeled", "Y", "N"),
        ("Disposition", "Kept fish", "Kept tag, released fish"),
        ("Disposition", "kept, not released", "Tag retained, fish released"),
        ("Disposition", "kept alive", "let it go"),
    ],
)
def test_fates_are_read_as_anglers_record_them(column, kept, let_go):
    linked = read(back=with_fates(kept, let_go, column=column))
    assert linked.fish["let_go"].head(2).tolist() == [False, True] and not linked.doubts


@pytest.mark.parametrize(
    ("column", "values", "is_said"),
    [
        ("Action", ["Retained", "Returned"], True),
        ("Release condition", ["good", "fair", None], True),
        ("Notes", [f"{length} in, {fate}" for length in range(20, 40) for fate in ("kept", "released")], True),
        ("Released by", ["AB", "CD"], False),
        ("Port", ["Harvey Bay", "Eden", "Albany"], False),
        ("Side", ["L", "R"], False),
    ],
)
def test_an_unread_column_that_may_hold_fates_is_named(column, values, is_said):
    linked = read(back=with_fates(*values, column=column))
    assert (f'"{column}" may say whether' in said(linked)) == is_said and linked.fish["let_go"].isna().all()


def test_a_rare_fate_or_a_code_that_no_fish_has_is_said():
    assert '"lost at sea"' in said(read(back=with_fates(*["kept", "released"] * 20, "lost at sea")))
    free_text = said(read(back=with_fates(*["kept", "released"] * 20, *(f"ring me {k}" for k in range(9)))))
    assert "taken as unknown" in free_text and "ring me" not in free_text
    assert 'let_go names "R"' in said(read('[recaptures]\nlet_go = "R"', back=with_fates("kept", "released")))
    assert 'fate = "COLUMN"' in asked('[recaptures]\nlet_go = "R"')
    assert not read("[recaptures]\nfate = false", back=with_fates(1, 2, 3)).doubts


def test_the_table_for_shedding_has_taggers_under_their_usual_name():
    out = RELEASES.assign(Crew=np.resize(["x", "y"], len(RELEASES)))
    fish = read('[releases]\ntagger = "Crew"', out=out).double_tags()
    assert len(fish) and fish["tagger"].equals(fish["Crew"])
    with pytest.raises(tg.DataError, match=r'write tagger = "HEADER" under \[releases\]'):
        tg.DoubleTagModel.from_formula("initial ~ tagger", read(out=out).double_tags(), tags="tags")


@pytest.mark.parametrize(
    ("column", "values", "settings"),
    [
        ("Outcome", ["Released alive", "kept", "released dead", None], ""),
        ("Destino", ["liberado", "sacrificado", "muerto", "?"], ""),
        ("Kept", ["N", "Y", "Y", None], ""),
        ("x", [7, 8, 8, 9], '[recaptures]\nfate = "x"\nlet_go = 7\nkept = 8'),
    ],
)
def test_a_fish_is_let_go_kept_or_of_unknown_fate(column, values, settings):
    back = SEEN.assign(**{column: np.resize(np.array(values, dtype=object), len(SEEN))})
    fish = read(settings, back=back.assign(tags_cut_off=np.resize(["yes", "no", None], len(SEEN)))).fish
    assert fish["let_go"].head(4).tolist() == [True, False, False, pd.NA]
    assert fish["clipped"].head(3).tolist() == [True, False, pd.NA]


def test_rewards_come_from_ranges_in_the_settings_or_from_a_list():
    high = FISH.loc[FISH["reward"] > 0, "tag1"]
    ranges = pd.DataFrame({"from": [high.iloc[0]], "to": [high.iloc[-1]], "reward": "$100"})
    stated = f'[releases.rewards]\n"{high.iloc[0]} to {high.iloc[-1]}" = 100\nother = 0'
    for linked in (read(stated), read(prizes=ranges), read(prizes=FISH[["tag1", "reward"]])):
        assert list(linked.releases["reward"]) == list(FISH["reward"])


def test_rewards_that_were_paid_say_nothing_of_reporting():
    linked = read(out=RELEASES.assign(reward=np.where(FISH["caught"].notna(), "20", "")))
    assert not linked.has_rewards and "rewards that were paid" in said(linked)


def test_a_date_years_from_the_others_is_a_question():
    back = SEEN.assign(date=SEEN["date"].mask(SEEN.index == SEEN.index[0], pd.Timestamp("2024-05-01")))
    assert 'odd_dates = "leave out"' in asked(back=back)
    assert [
        len(read(f'[recaptures]\nodd_dates = "{x}"', back=back).fish) - len(SEEN) for x in ("leave out", "use")
    ] == [-1, 0]


def test_a_table_or_a_column_of_known_numbers_is_never_unused_in_silence():
    linked = read(
        out=RELEASES.assign(old=FISH["tag1"].shift(5).where(FISH.index % 9 == 0)), lab=COPIED[["tag1"]].assign(x=1.5)
    )
    assert '"old" holds released tag numbers' in said(linked) and "lab.csv is not used" in said(linked)
    assert '"lab.csv"' in said(read('[files]\nreleases = "out.csv"\nrecaptures = "back.csv"'))


def test_every_question_is_in_one_message_and_init_writes_its_answers(capsys):
    out = RELEASES.drop(columns="date").assign(reward=np.where(FISH["reward"] > 0, "cap", "0"))
    message = asked(out=out, back=SEEN.assign(date=[f"0{k % 9 + 1}/0{k % 7 + 1}/2015" for k in range(len(SEEN))]))
    answers = {'date = "YYYY-MM-DD"': "date = 2011-02-14", 'date_order = "dmy"': 'date_order = "dmy"'}
    answers["rewards = { cap = AMOUNT }"] = "rewards = { cap = 15 }"
    assert "There are 3 questions" in message and all(line in message for line in answers)
    assert main(["init"]) == 0 and "Answer its 3 questions" in capsys.readouterr().out
    draft = Path("tagglm.toml").read_text("utf-8")
    assert "date" not in tomllib.loads(draft)["releases"]
    for line, answer in answers.items():
        draft = draft.replace(f"\n# {line}\n", f"\n{answer}\n")
    linked = read(draft, out=None, back=None)
    assert len(linked.fish) == len(SEEN) and set(linked.releases["reward"]) == {0, 15}


def test_names_in_settings_and_rules_match_without_regard_to_case_or_spaces():
    settings = '[releases]\ntagger = "the crew"\nrules = { big = "fork_length > 500" }'
    linked = read(settings, out=RELEASES.assign(**{"The Crew": FISH["tagger"], "Fork Length": FISH["length"]}))
    assert linked.columns["releases"]["tagger"] == "The Crew" and len(linked.releases) == (FISH["length"] > 500).sum()


def test_the_recovery_table_is_the_cross_table_of_years():
    years = pd.crosstab(CAUGHT["released"].dt.year, CAUGHT["caught"].dt.year)
    expected = tg.recovery_table(years, released=FISH.groupby(FISH["released"].dt.year).size().to_numpy())
    linked = read(out=RELEASES.assign(tagger=FISH["tagger"]))
    pd.testing.assert_frame_equal(linked.recovery_table(), expected, check_dtype=False)
    split = (
        linked.recovery_table(by="Tagger").groupby(["release", "year"], as_index=False)[["released", "returned"]].sum()
    )
    pd.testing.assert_frame_equal(split, expected, check_dtype=False)


def test_finders_details_under_unknown_headers_stay_out_of_the_export(capsys):
    people = np.resize(["Testy Placeholder", "Sample Nobody"], len(SEEN))
    back = SEEN.assign(q1=people, q2="555-010-0199", q3=[name.split()[1] for name in people], gear="net", lat=-42.5)
    put('[shedding]\nformula = "rate ~ 1"', back=back.assign(tag2=back["tag2"].fillna("ask nobody@example.org")))
    Path("report").mkdir()
    assert main(["report", ".", "-o", "report/page.html", "--export", "report"]) == 0
    files = [path for path in Path("report").iterdir() if path.suffix != ".png"]
    output = "".join([*capsys.readouterr(), *(path.read_text("utf-8") for path in files)]).lower()
    assert [text for text in ("placeholder", "sample nobody", "555-010", "example.org") if text in output] == []
    assert {"gear", "lat"} <= set(pd.read_csv("report/linked-fish.csv"))


def test_a_samples_number_on_some_returns_is_no_second_tag():
    out = FISH[["tag1", "released"]].assign(vial=FISH.index + 700_000)
    linked = read(out=out, back=COPIED.drop(columns="tag2").assign(vial=out["vial"].where(FISH.index % 2 == 0)))
    assert linked.double_tags().empty and len(linked.fish) == len(CAUGHT) and '"vial" is not taken' in said(linked)


def test_a_row_for_each_fish_may_have_an_end_date_for_all_and_a_flag():
    sheet = RELEASES.assign(end=FISH["caught"].fillna(pd.Timestamp("2016-12-31")), event=FISH["caught"].notna())
    linked = read('[recaptures]\ndate = "end"\nrecaptured = "event"', out=sheet, back=None)
    assert sorted(linked.fish["days"]) == sorted(DAYS)


def test_a_count_beside_numbered_recaptures_is_of_the_tags_put_on():
    counts = FISH["count"].where(FISH["caught"].notna())
    sheet = RELEASES.drop(columns="tag2").assign(n_tags=FISH["put_on"], R1Date=FISH["caught"], R1Tag=counts)
    assert result(read(out=sheet, back=None)) == TRUTH


def test_numbers_that_came_back_and_went_out_again_are_reused_without_a_question():
    again = RELEASES.loc[CAUGHT.index[:20]].assign(date=pd.Timestamp("2016-01-04"))
    assert result(read(out=pd.concat([RELEASES, again]))) == (len(FISH) + 20, TRUTH[1])
    never_seen = RELEASES.drop(CAUGHT.index).head(20).assign(date=pd.Timestamp("2016-01-04"))
    assert 'repeated = "reused"' in asked(out=pd.concat([RELEASES, never_seen]))
