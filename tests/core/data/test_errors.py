import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tests.fish import COUNTS, fit, model, no_shedding


def spoiled(fish, column, value):
    fish = fish.astype({column: object}) if isinstance(value, str) else fish.copy()
    fish[column] = fish[column].mask(fish.index.isin([14, 87]), value)
    return fish


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("tags", 0, r'"tags" must be 1 or 2, but is 0 in 2 rows \(14, 87\).\n.*permanent_mark=True'),
        ("tags", 3, r'"tags" must be 1 or 2, but is 3 in 2 rows \(14, 87\)'),
        ("tags", "two", r'"tags" must be a number, but is "two" in 2 rows \(14, 87\)'),
        ("years", -0.5, r'"years" must be zero or more, but is -0.5 in 2 rows \(14, 87\).\n.*dates'),
        ("years", np.inf, r'"years" must be a number, but is inf in 2 rows \(14, 87\)'),
        ("years", np.nan, r'"years" is missing in 2 rows \(14, 87\).\n.*missing="drop"'),
        ("length", "81cm", r'"length" must be a number, but is "81cm" in 2 rows \(14, 87\)'),
        ("length", np.nan, r'"length" is missing in 2 rows \(14, 87\)'),
        ("length", np.inf, r'"length" is not a finite number in 2 rows \(14, 87\)'),
        ("tagger", None, r'"tagger" is missing in 2 rows \(14, 87\)'),
        ("tagger", " ", r'"tagger" is missing in 2 rows \(14, 87\)'),
    ],
)
def test_a_bad_cell_is_named_with_its_column_and_rows(fish, column, value, message):
    with pytest.raises(tg.DataError, match=message):
        model("rate ~ tagger + length", spoiled(fish, column, value))


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("rate ~ lenght", {}, 'column "lenght". Did you mean "length"'),
        ("rate ~ np.log(Lenght)", {}, 'Did you mean "length"'),
        ("rate ~ type", {}, 'Unknown column "type"'),
        ("rte ~ length", {}, 'parameter "rte". Did you mean "rate"'),
        ("shape ~ 1", {}, 'Unknown parameter "shape"'),
        ("rate ~ C(gear, Treatment('nets'))", {}, 'Did you mean "net"'),
        ("rate ~ I(gear == 'hok')", {}, 'Did you mean "hook"'),
        ("rate ~ tags", {}, "is the response"),
        ("rate ~ tag", {}, "told apart"),
        ("rate ~ gear; rate ~ length", {}, "two formulas"),
        ("length", {}, "Cannot read the formula"),
        ("rate ~ length +", {}, "Cannot read the formula"),
        ("rate ~ gear initial ~ 1", {}, "Separate formulas"),
        ("rate = length", {}, "needs a number"),
        ("initial = 1.2", {}, "from 0 to 1"),
        ("rate ~ np.log(length - 80)", {}, "not a finite number in"),
        ("", {"time": "yeers"}, 'Did you mean "years"'),
        ("", {"time_unit": "weaks"}, 'Did you mean "weeks"'),
        ("", {"tags": "tag"}, 'Did you mean "tags"'),
        ("", {"tags": None}, "Say where the tags are recorded"),
        ("", {"tags": ("left", "left")}, "uses a column twice"),
        ("", {"tags": ("left", "tags")}, r'"tags" must be 1 \(present\) or 0'),
        ("", {"curve": "weibul"}, 'Did you mean "weibull"'),
        ("", {"curve": "weibull", "time": None}, "needs time="),
        ("", {"links": {"rate": "lg"}}, 'Did you mean "log"'),
        ("", {"missing": "omit"}, '"raise", "drop"'),
        ("", {"freq_weights": [1, 2]}, "one value for each"),
        ("", {"subset": "length > 1000"}, "no rows"),
        ("", {"subset": [99999]}, "that the table lacks"),
        ("rate = 0", {}, "Free a fixed parameter"),
    ],
)
def test_a_bad_formula_or_argument_says_what_to_do(fish, formula, arguments, message):
    with pytest.raises(tg.DataError, match=message):
        model(formula, fish, **arguments)


@pytest.mark.parametrize(("value", "message"), [(-3, "zero or more"), (2.5, "a whole number")])
def test_counts_must_be_whole_and_not_negative(value, message):
    with pytest.raises(tg.DataError, match=rf'"one" must be {message}, but is {value} in 1 row \(2\)'):
        model("", no_shedding().assign(one=[1, 2, value, 4]), counts=COUNTS)


def test_numbers_stored_as_text_do_not_become_a_factor(fish):
    with pytest.raises(tg.DataError, match="numbers stored as text"):
        model("rate ~ length", fish.assign(length=fish["length"].round(1).astype(str)))


@pytest.mark.parametrize("style", ["{:,.1f}", "1 {:03.0f}", "{:.0f},5"])
def test_numbers_with_marks_for_thousands_do_not_become_a_factor(fish, style):
    with pytest.raises(tg.DataError, match="plain numbers"):
        model("rate ~ length", fish.assign(length=(fish["length"].round(-1) * 20).map(style.format)))


def test_levels_that_differ_only_in_case_or_spaces_warn(fish):
    with pytest.warns(tg.DataWarning, match='"Net ", "net"'):
        model("rate ~ gear", spoiled(fish, "gear", "Net "))


def test_text_inside_a_transform_is_traced_to_its_rows(fish):
    with pytest.raises(tg.DataError, match=r'"length" must be a number, but is "\?" in 2 rows'):
        model("rate ~ np.log(length)", spoiled(fish, "length", "?"))


def test_durations_are_not_taken_for_nanoseconds(fish):
    with pytest.raises(tg.DataError, match="durations"):
        model("", fish.assign(years=pd.to_timedelta(fish["years"], unit="D")))
    with pytest.raises(tg.DataError, match="dates"):
        model("rate ~ caught", fish.assign(caught=pd.to_datetime(fish["cage"], unit="D")))


def test_a_misspelt_argument_gets_the_nearest_name(fish):
    with pytest.raises(TypeError, match='Did you mean "permanent_mark"'):
        model("", fish, permanent=True)


def test_a_rate_that_changes_with_time_gives_no_hazard(fish):
    with pytest.raises(tg.DataError, match="no hazard"):
        fit("rate ~ np.log(years)", fish).predict(which="hazard")


@pytest.mark.parametrize("curve", ["exponential", "weibull", "kirkwood"])
def test_one_tag_at_time_zero_asks_for_initial(fish, curve):
    fish.loc[[3, 4], ["years", "tags"]] = [[0.0, 1], [0.0, 2]]
    with pytest.raises(tg.DataError, match=r'1 row \(3\).\n.*Add "initial ~ 1"'):
        model("", fish, curve=curve)
    assert fit("initial ~ 1", fish, curve=curve).converged


def test_dropping_takes_a_row_from_every_formula_and_says_so(fish):
    gappy = spoiled(fish, "length", np.nan)
    with pytest.warns(tg.DataWarning, match=r'Dropped 2 of .*"length" is missing in 2 rows \(14, 87\)'):
        result = fit("initial ~ gear; rate ~ length", gappy, missing="drop")
    assert result.llf == fit("initial ~ gear; rate ~ length", fish.drop([14, 87])).llf


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"years": [1, 1], "tagger": ["A", "b"], "length": 80}, r'level "b" in 1 row \(1\).\nDid you mean "B"'),
        ({"years": [1], "tagger": "A"}, 'Unknown column "length"'),
        ({"years": [-1], "tagger": "A", "length": 80}, "zero or more"),
        ({"years": [1], "tagger": "A", "length": "long"}, '"length" must be a number'),
        ({"years": [1], "tagger": "A", "length": np.nan}, '"length" is missing'),
    ],
)
def test_new_rows_are_checked_too(fish, rows, message):
    with pytest.raises(tg.DataError, match=message):
        fit("rate ~ tagger + length", fish).predict(rows)
