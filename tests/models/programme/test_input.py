"""The histories that the model reads, and what it says of bad input."""

import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tests.models.programme.helpers import GIVEN, NO_SHEDDING, histories, model, one_release, study, yearly_fit

RELEASES = pd.DataFrame({"tag": [f"A{k}" for k in range(6)], "date": "2020-01-10", "age": 3, "month": "January"})
RECAPTURES = pd.DataFrame(
    {
        "tag": ["A1", "A1", "A2", "A3", "A4", "A4"],
        "date": ["2020-09-01", "2020-05-01", None, "2019-12-01", None, "2020-08-01"],
        "gear": ["net", "hook", "net", "hook", "hook", "net"],
        "fate": ["kept", "released", None, "kept", "released", "kept"],
    }
)
pytestmark = pytest.mark.filterwarnings("ignore:Some rows are left out")


def test_a_history_has_the_first_dated_report_or_else_an_undated_one():
    fish = tg.link_recaptures(RELEASES, RECAPTURES, recapture_columns={"fishery": "gear"}).histories()
    assert list(fish["returned"]) == [False, True, True, True, True, False]
    assert list(fish["recapture_date"].dt.month.fillna(0)) == [0, 5, 0, 0, 8, 0]
    assert list(fish["fishery"].fillna("")) == ["", "hook", "net", "hook", "net", ""]
    assert list(fish["let_go"].astype("Float64").fillna(-1)) == [-1, 1, -1, 0, 0, -1]
    assert list(fish["release_age"]) == [3] * 6 and "release_month" in fish and "month" not in fish


def test_a_link_by_the_last_recapture_gives_no_histories():
    with pytest.raises(tg.DataError, match='without repeats = "last"'):
        tg.link_recaptures(RELEASES, RECAPTURES, repeats="last").histories()


def test_the_order_of_the_fish_and_the_types_of_their_columns_change_nothing():
    fish = histories().sample(frac=1, random_state=1)
    as_text = fish.assign(**{name: fish[name].dt.strftime("%Y-%m-%d") for name in ("release_date", "recapture_date")})
    as_text = as_text.assign(
        let_go=fish["let_go"].map({True: "yes", False: "no"}), fishery=fish["fishery"].astype("category")
    )
    fit = model(data=as_text.rename(columns={"release_date": "Release Date"}), period="year").fit()
    assert fit.llf == pytest.approx(yearly_fit().llf, abs=1e-7)


def test_an_earlier_end_is_the_study_as_it_stood_then():
    fish = histories(undated=0.0)
    then = fish[fish["release_date"] <= "2018-12-31"]
    then = then.assign(returned=then["recapture_date"] <= "2018-12-31")
    then = then.assign(recapture_date=then["recapture_date"].where(then["returned"]))
    with pytest.warns(tg.DataWarning, match=f"{len(fish) - len(then):,} fish were released after the study's end"):
        early = model(data=fish, end="2018-12-31", period="year").fit()
    assert early.llf == pytest.approx(model(data=then, end="2018-12-31", period="year").fit().llf)
    assert "first reported after the study's end" in str(early.summary())


def test_undated_returns_that_may_be_after_the_end_get_a_warning():
    with pytest.warns(tg.DataWarning, match="have no date, and all count as made by 2017-12-31"):
        model(data=histories(undated=0.2), subset="release_year < 2018", end="2017-12-31", period="year")


def test_the_defaults_follow_the_subset_and_the_sheets():
    built = model("", end=None)
    assert built.options["end"] == str(histories()["recapture_date"].max().date())
    assert built.formulas["capture"] == "fishery * C(year) + fishery:C(month)" and built.formulas["unmixed"] == "1"
    assert built.formulas["clipped"] == pytest.approx(0.5, abs=0.05) and built.formulas["let_go"] == "fishery"
    three = histories().assign(reward=lambda fish: fish["reward"] + 20 * (fish["tags_per_fish"] == 2))
    assert model("", three).formulas["reporting"] == "C(reward)"
    assert model("", three, subset="reward < 100").options["certain"] == "reward >= 20"
    assert model("", three, certain="reward >= 20", period="quarter").formula.endswith(
        "reporting ~ 1; clipped = " + f"{built.formulas['clipped']}; initial ~ 1; rate ~ 1"
    )


ONE = one_release({"2020-07-01": 5}, released=20)


@pytest.mark.parametrize(
    ("formula", "data", "arguments", "message"),
    [
        ("", ONE, {"shedding": tg.Retention(1.0)}, "reporting rate must be given"),
        ("", ONE, {"reporting": 0.5}, "No fish was given two tags"),
        ("", ONE.drop(columns="recapture_date"), {}, 'no column "recapture_date"'),
        ("", ONE.assign(release_date="01/02/2020"), {}, '"release_date" must be a date.*20 rows'),
        (
            NO_SHEDDING,
            ONE.assign(release_date="2020-08-01"),
            {"reporting": 1},
            r'no earlier than "release_date".*5 rows',
        ),
        (NO_SHEDDING, ONE.assign(returned=False), {"reporting": 1}, '"returned" must be true'),
        (NO_SHEDDING, ONE.assign(tags_per_fish=3), {"reporting": 1}, '"tags_per_fish" must be 1 or 2'),
        (NO_SHEDDING, ONE, {"reporting": 1, "end": "2020-02-01"}, "No fish was reported by 2020-02-01"),
        (NO_SHEDDING, ONE, {"reporting": 50}, "not percentages"),
        ("", None, {"end": "31/12/2021"}, 'written as in "2020-05-31"'),
        ("", None, {"end": 2021}, 'written as in "2020-05-31"'),
        ("", None, {"end": "2001-01-01"}, "the first release is on 2016"),
        ("", None, {"period": "week"}, 'Unknown period "week"'),
        ("", None, {"mixing_days": -3}, "mixing_days must be a whole number"),
        ("", None, {"freq_weights": "length"}, "a row for each fish"),
        ("natural ~ fishery", None, {}, 'natural cannot depend on "fishery"'),
        ("rate ~ year", None, {}, "set at tagging"),
        ("capture ~ age", None, {}, "no ages"),
        ("capture ~ let_go", None, {}, "describes the report"),
        ("capture ~ lenght", None, {}, 'Did you mean "length"'),
        ("let_go = 0", None, {}, "Those fish were let go"),
        ("unmixed ~ 1", None, {"mixing_days": 0}, "mixing_days, which is 0"),
        ("rate ~ 1", None, {"shedding": tg.Retention(0.9)}, "leave out rate"),
        ("", None, {"reporting": {"anglers": 0.5}}, r"no estimate for \[fishery nets\]"),
        ("", None, {"reporting": 0.5, "known": {"reporting": 0.4}}, "Keep one"),
        ("capture ~ hooks", None, {"effort": {"year": [2016], "hooks": [1]}}, r'no "hooks" for \[year 2017\]'),
        ("capture ~ hooks", None, {"effort": {"year": [2016] * 2, "hooks": [1, 2]}}, "Add them up"),
    ],
)
def test_bad_input_gets_its_remedy(formula, data, arguments, message):
    with pytest.raises(tg.DataError, match=message):
        model(formula, data, **arguments)


def test_the_returns_alone_are_refused():
    with pytest.raises(tg.DataError, match="only the fish that came back"):
        model(GIVEN, study()[0].fish)


def test_the_packaged_anglers_are_the_simulated_ones():
    folder, simulated = tg.datasets.path("anglers_simulated"), tg.simulators.anglers(2016)
    for name in ("releases", "recaptures"):
        assert (folder / f"{name}.csv").read_text().splitlines() == getattr(simulated, name).to_csv(
            index=False
        ).splitlines()
    assert np.round(simulated.truth.groupby("year")["fishing"].sum(), 2).tolist() == [
        0.24,
        0.24,
        0.31,
        0.23,
        0.17,
        0.16,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda fish: {"subset": "fishery != 'nets'"}, 'subset= uses "fishery", which describes the report'),
        (lambda fish: {"subset": fish["fishery"].fillna("") != "nets"}, "and every one was returned"),
        (lambda fish: {"data": fish[fish["returned"]]}, "a row for every fish released"),
        (lambda fish: {"certain": 100}, 'certain= is a condition, such as "reward >= 100"'),
        (lambda fish: {"certain": "reward >= 1000"}, "picks no fish. The rewards are"),
        (lambda fish: {"formula": "fishing ~ C(year)"}, 'Write "capture" in place of "fishing"'),
        (lambda fish: {"formula": "", "reporting": {"estimate": 1, "se": 0.1}}, "reporting= has an estimate of 1"),
        (
            lambda fish: {"formula": "", "data": fish.drop(columns="fishery"), "reporting": {"nets": 0.3}},
            "no column that is known as the fishery",
        ),
    ],
)
def test_a_slip_that_would_bias_the_fit_is_refused(arguments, message):
    with pytest.raises(tg.DataError, match=message):
        model(**arguments(histories()), period="year")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda fish: {"data": fish.drop(columns="fishery")}, '"fishery" has only one level'),
        (lambda fish: {"formula": "capture ~ C(Year)", "data": fish.assign(Year=fish["release_year"])}, 'write "year"'),
        (lambda fish: {"end": "2023-12-31"}, "No fish was reported in the last 2.0 years"),
        (lambda fish: {"reporting": 0.4}, 'vary with "fishery", so reporting= is taken as its average'),
    ],
)
def test_a_likely_slip_gets_a_warning(arguments, message):
    with pytest.warns(tg.DataWarning, match=message):
        model(**arguments(histories()), period="year")


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        ("offset(hooks)", {}, "Take its logarithm"),
        ("offset(np.log(hooks))", {"hooks": [900.0] * 7 + [-999.0] + [900.0] * 4}, r"In effort=.* 1 row \(7\)"),
        ("offset(np.log(hooks))", {"fishery": ["Nets"] * 6 + ["anglers"] * 6}, 'no rows for the fishery "nets"'),
    ],
)
def test_a_fault_in_the_effort_is_named_as_the_table_has_it(term, change, message):
    effort = {"fishery": ["nets"] * 6 + ["anglers"] * 6, "year": [*range(2016, 2022)] * 2, "hooks": 900.0} | change
    with pytest.raises(tg.DataError, match=message):
        model(f"capture ~ fishery + {term}", effort=effort, period="year")


def test_a_fishery_called_unknown_is_a_blank():
    fish = histories().astype({"fishery": object})
    hidden = fish["returned"] & (np.arange(len(fish)) % 5 == 0)
    blank, named = (fish.assign(fishery=fish["fishery"].mask(hidden, word)) for word in (None, "Unknown "))
    assert model(data=named, period="year").fit().llf == pytest.approx(model(data=blank, period="year").fit().llf)


def test_lengths_and_taggers_have_their_usual_names_whatever_the_headers():
    releases = RELEASES.assign(**{"TL (cm)": range(40, 46), "Tagged by": list("aabbcc")})
    fish = tg.link_recaptures(releases, RECAPTURES).histories()
    assert list(fish["length"]) == [*range(40, 46)] and list(fish["tagger"]) == list("aabbcc")
