"""The awkward inputs of tests/cases, each against its right result. All their values are invented."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tagglm.cli import main
from tests.report.pages import Page

pytestmark = pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")
CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(case, **options):
    """The linked fish, and everything that was said of them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        linked = tg.read_programme(CASES / case, **options)
    return linked, " ".join(str(item.message) for item in caught)


def with_settings(case, text):
    shutil.copytree(CASES / case, "data")
    Path("data/tagglm.toml").write_text(text, encoding="utf-8")
    return Path("data").resolve()


def report(case, *options):
    assert main(["report", str(CASES / case), "--export", "out", *options]) == 0
    return Page(Path("report.html").read_text("utf-8"))


def refusal(capsys, *arguments):
    assert main([*map(str, arguments)]) == 1
    text = capsys.readouterr().err
    assert "not foreseen" not in text and not Path("report.html").exists()
    return text


def fitted(capsys, file, *options):
    assert main(["fit", str(CASES / file), "", "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def sizes(linked):
    doubles = linked.double_tags()
    return len(linked.releases), len(linked.fish), len(doubles), (doubles["tags"] == 2).sum()


def histories(linked):
    return sorted(map(tuple, linked.fish[["release_date", "days", "tags_per_fish", "tags"]].to_numpy()))


def test_the_clean_programme_matches_a_plain_join():
    releases, recaptures = (
        pd.read_csv(CASES / "clean" / f"{name}.csv", parse_dates=["date"]) for name in ("releases", "recaptures")
    )
    first_number = (
        recaptures["tag1"].fillna(recaptures["tag2"]).astype(int).pipe(lambda number: number - (number + 1) % 2)
    )
    days = recaptures["date"].to_numpy() - releases.set_index("tag1").loc[first_number, "date"].to_numpy()
    linked, text = read("clean")
    assert sizes(linked) == (400, 151, 105, 76) and text == ""
    assert list(linked.fish["days"]) == list(days // np.timedelta64(1, "D"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "text"),
    [
        ("sheet-a-year", ""),
        ("toml-recaptures-date-only", ""),
        ("toml-list-for-one-column", ""),
        ("header-with-format", ""),
        ("reward-with-comma", ""),
        ("reward-blank", "a blank is taken as no reward"),
        ("stacked-code-types", ""),
        ("stacked-tagger-case", '"BOB"'),
        ("recapture-says-no-tag", '"no tag" in 75 rows'),
        ("release-says-single", '"single" in 137 rows'),
        ("tag-as-float", ""),
        ("tag-hyphen-or-prefix", '"AB10001" is taken as "AB-10001"'),
        ("zeros-in-one-sheet", '"10001" is taken as "0010001"'),
        ("formulas-without-values", "those rewards are unknown"),
        ("excel-half-converted-dates", "They are swapped back"),
        ("packed-date-as-serial", "packed dates"),
        ("spanish-months", ""),
    ],
)
def test_another_way_of_writing_the_clean_programme_gives_its_fish(case, text):
    linked, warned = read(case)
    assert sizes(linked) == (400, 151, 105, 76) and histories(linked) == histories(read("clean")[0])
    assert text in warned and bool(text) == bool(warned)


@pytest.mark.slow
@pytest.mark.parametrize("word", ["nil", "X", "-999", "0.0", "9999", "sin marca", "tag 2 gone"])
@pytest.mark.parametrize("sheet", ["releases", "recaptures"])
def test_any_placeholder_for_a_second_tag_is_no_tag(sheet, word):
    shutil.copytree(CASES / "clean", "data")
    pd.read_csv(f"data/{sheet}.csv", dtype=str).fillna({"tag2": word}).to_csv(f"data/{sheet}.csv", index=False)
    assert histories(tg.read_programme("data")) == histories(read("clean")[0])


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("singles-counted-as-shed", (40, 30, 12, 10)),
        ("recaptures-in-release-log", (100, 40, 40, 30)),
        ("ordinary-headers", (30, 20, 20, 16)),
        ("no-tag-numbers", (60, 12, 0, 0)),
        ("tag-flags-traceback", (30, 16, 16, 12)),
        ("words-as-second-tag-recaptures", (30, 12, 12, 8)),
        ("later-catch-shows-both-tags", (30, 14, 14, 12)),
        ("future-date", (400, 150, 105, 76)),
    ],
)
def test_releases_recaptures_and_double_tags_are_counted_right(case, expected):
    assert sizes(read(case)[0]) == expected


@pytest.mark.parametrize(
    ("case", "days"),
    [
        ("recaptures-in-release-log", [365] * 40),
        ("returns-repeat-release-date", [100, 365]),
        ("same-day-rerelease", [365]),
        ("date-in-three-columns", [365, 395]),
    ],
)
def test_days_at_liberty_are_right(case, days):
    assert list(read(case)[0].fish["days"]) == days


def test_a_date_in_three_columns_needs_no_settings():
    assert list(tg.read_programme(with_settings("date-in-three-columns", "")).fish["days"]) == [365, 395]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["series-and-number", "reward-by-number-range"])
def test_half_the_standard_tags_are_reported(case):
    report(case)
    assert pd.read_csv("out/reporting-estimates.csv")["estimate"].item() == pytest.approx(0.5)


def test_rewards_in_any_form_reach_the_table_of_rewards():
    for case, top in (("reward-blank", 100), ("reward-with-comma", 1000)):
        assert read(case)[0].releases["reward"].value_counts().to_dict() == {0: 331, top: 69}


def test_flags_say_which_tag_was_lost():
    fish = read("tag-flags-traceback")[0].double_tags()
    assert ((fish["tag_a"] == 0).sum(), (fish["tag_b"] == 0).sum()) == (3, 1)


def test_fish_that_are_flagged_as_recovered_count_as_returned_without_a_date():
    linked = read("recovered-flag-no-date")[0]
    assert linked.releases["returned"].sum() == 20 and (linked.audit["reason"] == "no date").sum() == 8


def test_stacked_files_have_the_codes_that_one_file_would():
    assert set(read("stacked-code-types")[0].releases["tagger"]) == {"1", "2", "3", "X"}
    assert set(read("stacked-tagger-case")[0].releases["tagger"]) == {"Ann Lee", "Bob", "Cy"}


def test_init_keeps_every_year():
    shutil.copytree(CASES / "sheet-a-year", "data")
    assert main(["init", "data"]) == 0
    assert sizes(tg.read_programme("data")) == (400, 151, 105, 76)


def test_a_trial_of_single_tags_loses_a_quarter(capsys):
    assert tg.analyse(CASES / "single-tag-trial").headlines[0].estimate == pytest.approx(0.25)
    for options in ([], ["--permanent-mark"]):
        fit = fitted(capsys, "single-tag-trial/trial.csv", *options)
        assert fit["model"] == "SingleTagModel" and fit["estimates"][0]["estimate"] == pytest.approx(-np.log(0.75) / 90)


def test_a_group_that_is_numbered_is_a_factor():
    report("group-code-as-number")
    assert list(pd.read_csv("out/shedding-shed.csv")["estimate"].round(3)) == [0.017, 0.304]


@pytest.mark.slow
def test_the_tagger_that_the_settings_name_gets_tagger_effects():
    text = report("tagger-named-in-toml").text
    assert "How much do taggers differ?" in text and "Tagger effects. They need" not in text
    assert "differ by no more than chance" not in text


def test_fish_still_at_liberty_need_only_the_date_of_release(capsys):
    assert 'date = "YYYY-MM-DD"' in refusal(capsys, "report", CASES / "uncaught-fish-in-table")
    linked = tg.read_programme(with_settings("uncaught-fish-in-table", "[releases]\ndate = 2019-03-14\n"))
    assert sizes(linked) == (50, 24, 24, 20) and linked.fish["days"].iloc[0] == 30


def test_a_unit_in_brackets_is_the_unit_and_options_ignore_case(capsys):
    assert fitted(capsys, "unit-in-brackets/returns.csv", "--time", "held (DAYS)")["time_unit"] == "days"


@pytest.mark.parametrize("file", ["subtotal", "total-all", "total-first", "total-unlabelled", "notime-all"])
def test_totals_are_not_fish(capsys, file):
    fit = fitted(capsys, f"totals-counted-as-fish/{file}.csv")
    assert fit["nobs"] == (215 if file == "notime-all" else 4590) and "total of other rows" in fit["warnings"][0]


def test_a_point_that_marks_thousands_is_read_so(capsys):
    fit = fitted(capsys, "thousands-point/days-thousands-point-semicolon.csv")
    assert fit["llf"] == pytest.approx(fitted(capsys, "clean-table.csv")["llf"]) and "thousands" in fit["warnings"][0]


def test_9999_days_is_missing_unless_the_user_says_otherwise(capsys):
    text = refusal(capsys, "fit", CASES / "days-9999/days-9999.csv")
    assert "9999 is taken to mean missing in 6 rows" in text and "--drop-missing" in text
    assert fitted(capsys, "days-9999/days-9999.csv", "--drop-missing")["nobs"] == 99
    assert fitted(capsys, "days-9999/days-9999.csv", "--as-written")["nobs"] == 105


def test_a_doubt_is_on_the_terminal_and_above_the_findings(capsys):
    text = report("future-date").text
    assert text.index("such as 2103-07-01") < text.index("Contents") and "2103-07-01" in capsys.readouterr().err


def test_one_slip_does_not_set_the_order_of_dates(capsys):
    assert '"01/21/2001"' in refusal(capsys, "report", CASES / "one-typo-sets-date-order")
    linked = read("one-typo-sets-date-order", date_order="dmy")[0]
    assert linked.audit.query("sheet == 'releases'")["detail"].tolist() == ["01/21/2001"]
    assert linked.releases["release_date"].iloc[1] == pd.Timestamp(2002, 2, 12)


def test_each_sheet_keeps_the_order_of_dates_that_it_plainly_has():
    linked, text = read("date-order-contradicted", date_order="dmy")
    assert list(linked.fish["recapture_date"]) == list(read("clean")[0].fish["recapture_date"])
    assert linked.releases["release_date"].iloc[1] == pd.Timestamp(2002, 2, 12) and "plainly has the month" in text


def test_a_month_alone_is_a_date_known_to_the_month():
    linked, text = read("month-only")
    assert (linked.fish["days"] - read("clean")[0].fish["days"]).abs().max() <= 16 and "only the month" in text


@pytest.mark.slow
def test_no_finders_details_are_anywhere_in_the_output(capsys):
    report("angler-details-in-report")
    output = "".join(
        [*capsys.readouterr(), *(x.read_text("utf-8") for x in [Path("report.html"), *Path("out").glob("*.csv")])]
    )
    assert "placeholder" not in output.lower() and "example.org" not in output.lower()
    assert list(pd.read_csv("out/columns-left-out.csv")["column"]) == ["Angler", "Mail"]
    assert "Bait" in pd.read_csv("out/linked-fish.csv")
    report(with_settings("angler-details-in-report", "[export]\npersonal_details = true\n"))
    assert pd.read_csv("out/linked-fish.csv")["Angler"][0] == "Testy Placeholder"


@pytest.mark.parametrize(
    ("case", "phrases"),
    [
        ("rounded-pit-numbers", ["a spreadsheet has rounded", "9.85E+14"]),
        ("nothing-used-exit-0", ['"year"', '"2012"', 'date = ["year", "month", "day"]']),
        ("age-message", ["age in whole years", "total age"]),
        ("stray-cell", ["row 5,000 and column XFD", "row 1,048,576 and column Z"]),
        ("spline-df", ["over 1,000 coefficients"]),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(capsys, case, phrases):
    text = refusal(capsys, "report", CASES / case)
    assert [phrase for phrase in phrases if phrase not in text] == []


@pytest.mark.parametrize("term", ["I('%999999999d' % 1)", "I(tagger * 999999999)", "bs(length, 999 * 999 * 999)"])
def test_a_formula_that_would_exhaust_the_machine_is_refused(capsys, term):
    folder = with_settings("spline-df", f'[shedding]\nformula = "rate ~ {term}"\n')
    assert "cannot contain" in refusal(capsys, "report", folder)
