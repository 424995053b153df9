"""Files that R itself wrote, by from_r/write.R."""

from pathlib import Path

import pandas as pd
import pytest

import tagglm as tg
from tests.tables.files.test_formats import cells

FROM_R = Path(__file__).parent / "from_r"


@pytest.mark.parametrize("name", ["classes.rds", "with-a-function.rda"])
def test_each_class_of_column_keeps_its_meaning(name):
    with pytest.warns(tg.DataWarning) as caught:
        found = cells(tg.read_table(FROM_R / name))
    assert found == {
        "tag": ["9851210123456789", "985121012345679", None],
        "released": [pd.Timestamp(2019, 1, 1), pd.Timestamp(2019, 7, 1), None],
        "caught": [pd.Timestamp(2020, 1, 1, 6, 30), pd.Timestamp(2020, 7, 2), None],
        "out": [365, 1.5, None],
        "weeks": [2, 1, None],
        "size": [-1, 0, 1],
        "tagger": ["Åsa", "Bo", None],
        "kept": [True, False, None],
        "day": [pd.Timestamp(2019, 1, 1), pd.Timestamp(1969, 12, 31), None],
        "order": [1, 2, 3],
    }
    said = " ".join(str(item.message) for item in caught)
    assert "midnight east of Greenwich" in said and '"out" in hours' in said and '"extras" holds lists' in said


@pytest.mark.filterwarnings("ignore::tagglm.DataWarning")
def test_a_file_that_r_saved_as_text_is_read_too():
    assert cells(tg.read_table(FROM_R / "classes-as-text.rds"))["out"] == [365, 1.5, None]


def test_times_of_day_with_no_zone_ask_for_one():
    with pytest.warns(tg.DataWarning, match="may be a day out.*time_zone="):
        tg.read_table(FROM_R / "times-of-day.rds")
    local = tg.read_table(FROM_R / "times-of-day.rds", time_zone="Australia/Sydney")
    assert local["caught"][0] == pd.Timestamp(2019, 1, 1, 6, 30)
    with pytest.raises(tg.DataError, match='Unknown time zone "Sidney"'):
        tg.read_table(FROM_R / "times-of-day.rds", time_zone="Sidney")
