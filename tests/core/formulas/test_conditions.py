import numpy as np
import pandas as pd
import pytest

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
