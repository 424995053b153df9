import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tagglm.core.data.table import Table
from tagglm.core.formulas.conditions import Condition, parse_condition

ROWS = pd.DataFrame({"gear": list("abcab"), "reward": [0, 20, 50, 100, 100], "in net": [1, 0, 0, 1, 0]})


@pytest.mark.parametrize(
    "text",
    [
        "gear == 'a'",
        "reward == 100 | reward == 50",
        "gear != 'a' & reward > 20",
        "gear in ['a', 'c'] and not reward == 0",
        "gear not in ('a',) or 20 <= reward < 100",
        "~(gear == 'b')",
        "`in net` == 1",
    ],
)
def test_a_condition_means_what_it_means_to_pandas(text):
    condition = Condition("handled", parse_condition("handled", text), Table(ROWS), {})
    expected = ROWS.eval(text).to_numpy(dtype=float)
    assert np.array_equal(condition.holds(Table(ROWS)), expected)
    assert np.array_equal(condition.holds(Table(ROWS.tail(1))), expected[-1:])


@pytest.mark.parametrize(
    "column", [[1, 0, 0, 1, 0], [True, False, False, True, False], ["yes", "no", "no", "yes", "no"]]
)
def test_a_column_of_flags_is_a_condition(column):
    rows = ROWS.assign(**{"in net": column})
    condition = Condition("handled", parse_condition("handled", "in net", rows), Table(rows), {})
    assert condition.holds(Table(rows)).tolist() == [1, 0, 0, 1, 0]


FISH = ROWS.assign(tags=[2, 1, 2, 2, 1], length=[50, np.nan, 60, 70, 80])


def rows_chosen(subset, **variables):
    return tg.DoubleTagModel("", FISH, tags="tags", subset=subset, variables=variables).frame.index.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "gear != 'a' & reward > 20",
        "gear == ['a', 'c']",
        "gear.isin(['a'])",
        "`in net` == 1",
        "not length > 55",
        "index < 3",
        "sqrt(reward) > 5",
    ],
)
@pytest.mark.filterwarnings("ignore:subset= keeps")
def test_a_subset_chooses_the_rows_that_a_pandas_query_does(text):
    assert rows_chosen(text, index=99) == FISH.query(text).index.tolist()


@pytest.mark.parametrize("text", ["reward > cut", "reward > @cut", "length > cut + 10", "chosen"])
def test_a_subset_sees_the_callers_variables(text):
    assert rows_chosen(text, cut=40, chosen=FISH["reward"] > 40) == [2, 3, 4]


def test_a_subset_warns_of_a_label_that_no_row_has_and_names_a_misspelt_column():
    with pytest.warns(tg.DataWarning, match='looks for "aa" in "gear".*Did you mean "a"'):
        assert len(rows_chosen("gear != 'aa'")) == len(FISH)
    with pytest.raises(tg.DataError, match='Did you mean "reward"'):
        rows_chosen("rewrd > 20")
