import pandas as pd
import pytest

import tagglm as tg
from tagglm.tables.columns.covariates import find_covariates
from tagglm.tables.columns.layout import Layout
from tagglm.tables.columns.recognise import recognise


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["Tags Retained", "DaysAtLiberty"], {"tags": "Tags Retained", "time": "DaysAtLiberty"}),
        (["LEFT", "RIGHT", "tags", "year"], {"tags": ("LEFT", "RIGHT")}),
        (["n1", "n2", "DAL"], {"counts": {"both": "n2", "one": "n1"}, "time": "DAL", "time_unit": "days"}),
        (["r_A", "r_B", "r_AB", "Total"], {"counts": {"both": "r_AB", "a": "r_A", "b": "r_B"}}),
        (["tags", "count", "weight"], {"tags": "tags", "freq_weights": "count"}),
    ],
)
def test_usual_names_are_recognised(columns, expected):
    assert recognise(pd.DataFrame(1, range(3), columns), Layout()).arguments() == expected


def test_columns_of_tag_numbers_are_not_taken_for_presence(fish):
    table = fish[["tags"]].assign(tag1=fish.index + 100, tag2=fish.index + 9000)
    assert recognise(table, Layout()).tags == "tags"


def test_a_column_that_may_count_fish_is_not_guessed_at():
    with pytest.raises(tg.DataError, match="--weights n"):
        recognise(pd.DataFrame({"tags": [1, 2], "n": [30, 70]}), Layout())


def test_covariates_are_sorted_and_the_rest_get_a_reason(fish):
    table = fish.assign(fish_id=fish.index * 7, days=fish["years"] * 365, season=2000 + fish["cage"] % 3, sea="S")
    found = find_covariates(table, recognise(table, Layout()))
    assert (found.factors, found.numeric) == (["tagger", "gear", "cage", "season"], ["length"])
    assert set(found.skipped) == {"tags", "fish_id", "days", "sea"}


def test_release_groups_are_the_columns_that_rewards_share():
    table = pd.DataFrame({"Reward ($)": [0, 50] * 4, "Tagged": 90, "Returns": range(8), "rate": range(8)})
    table = table.assign(year=[1, 1, 2, 2] * 2, river=["x"] * 4 + ["y"] * 4, weather=list("aabbccdd"))
    layout = recognise(table, Layout())
    assert (layout.by, layout.certain) == (["year", "river"], "Q('Reward ($)') == 50")


def test_four_types_of_return_with_no_releases_are_fitted_as_double_tags_with_a_warning():
    with pytest.warns(tg.DataWarning, match="add --released"):
        layout = recognise(pd.DataFrame(1, range(3), ["single", "one", "both", "high"]), Layout())
    assert layout.counts == {"both": "both", "one": "one"}


def test_a_table_of_double_tags_stays_one_whatever_else_it_holds():
    table = pd.DataFrame({"tags": [1, 2], "state": ["single", "both"], "years": 2, "t_ocean": 1.5, "t_farm": 0.5})
    with pytest.warns(tg.DataWarning, match='add --time "ocean=t_ocean,farm=t_farm"'):
        assert recognise(table, Layout()).arguments() == {"tags": "tags", "time": "years"}
