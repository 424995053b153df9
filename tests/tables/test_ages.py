import numpy as np
import pandas as pd
import pytest

import tagglm as tg


def growth(age):
    return 184 * (1 - np.exp(-0.17 * (age + 1)))


def test_slicing_a_growth_curve_recovers_the_cohort_at_any_time_of_year():
    rng = np.random.default_rng(0)
    ages, days = rng.integers(1, 5, 500), rng.integers(365, size=500)
    lengths = growth(ages + days / 365) + rng.uniform(-5, 5, 500)
    fish = pd.DataFrame({"length": lengths, "date": pd.Timestamp("2003-01-01") + pd.to_timedelta(days, "D")})
    plain, moved = (tg.slice_cohorts(fish, growth, november_december=rule) for rule in (False, True))
    assert plain["cohort"].tolist() == moved["cohort"].tolist() == (2003 - ages).tolist()
    assert moved["release_age"].tolist() == (ages + (days >= 334)).tolist()


@pytest.mark.parametrize(
    ("rule", "years", "cohort"), [(False, [2004, 2004, 2003], 2001), (True, [2004, 2005, 2004], 2002)]
)
def test_november_and_december_can_count_in_the_next_year(rule, years, cohort):
    fish = {"length": 70, "date": "2003-12-05", "back": ["2004-10-31", "2004-11-01", "2003-12-09", None]}
    table = tg.slice_cohorts(fish, cuts=[40, 70, np.inf], recaptured="back", november_december=rule)
    assert (table["cohort"].unique().tolist(), table["release_age"].unique().tolist()) == ([cohort], [2])
    assert table["year"].tolist() == [*years, pd.NA]
    assert table["age"][:3].tolist() == [year - cohort for year in years]


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"length": [60, 600]}, {"growth": growth}, r"600 in 1 row \(1\)"),
        ({"length": [60, 30]}, {"cuts": [40, 70]}, r"30 in 1 row \(1\)"),
        ({"length": [60, None]}, {"cuts": [40, 70]}, '"length" is missing'),
        ({"date": ["2003-01-02", "01/02/2003"]}, {"growth": growth}, "day and month"),
        ({"back": ["2003-01-01", None]}, {"growth": growth, "recaptured": "back"}, "before its release"),
        ({"cohort": [1, 2]}, {"growth": growth}, "overwritten"),
        ({}, {"cuts": [70, 40]}, "must rise"),
        ({}, {}, "either growth="),
    ],
)
def test_what_cannot_be_aged_is_refused(columns, arguments, message):
    with pytest.raises(tg.DataError, match=message):
        tg.slice_cohorts({"length": [60, 60], "date": "2003-02-01"} | columns, **arguments)
