import numpy as np
import pandas as pd
import pytest

import tagglm as tg

LONG = [[2001, 2001, 500, 30], [2001, 2002, 500, 12], [2001, 2003, 500, 0], [2002, 2002, 600, 41], [2002, 2003, 600, 9]]
WIDE = pd.DataFrame({"2001": [30, None], "2002": [12, 41], "2003": [0, 9]})


@pytest.mark.parametrize(
    "arguments",
    [
        ([[30, 12, 0], [41, 9]], [500, 600], 2001),
        (np.array([[30, 12, 0], [-1, 41, 9]]), np.array([500, 600]), 2001),
        (WIDE, [500, 600]),
        (WIDE.set_axis([2001, 2002]), pd.Series([500, 600])),
        (WIDE.add_prefix("X").assign(release=[2001, 2002], released=[500, 600]),),
    ],
)
def test_each_layout_of_a_matrix_gives_the_same_long_table(arguments):
    assert tg.recovery_table(*arguments).to_numpy().tolist() == LONG


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[30, 12], [41, 0]], [500, 600]), "before its release"),
        (([[30, None], [0, 41]], [500, 600]), "Write 0"),
        (([[30, 12, 1], [41]], [500, 600]), "one shorter"),
        (([[30, 12], [41]], [500]), "each of the 2 rows"),
        ((WIDE.assign(total=[42, 50]), [500, 600]), "total are not named for years"),
        ((WIDE.set_axis([2, 3]), [500, 600]), "one of the columns' years"),
    ],
)
def test_a_matrix_that_could_be_misread_is_refused(arguments, message):
    with pytest.raises(tg.DataError, match=message):
        tg.recovery_table(*arguments)
