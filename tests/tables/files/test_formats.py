import numpy as np
import pandas as pd
import pytest
import rdata

import tagglm as tg
from tagglm.linking.folders.sorting import TableSorter
from tagglm.linking.questions import Questions
from tagglm.linking.settings import read_settings
from tagglm.linking.sources import Source
from tests.fish import field_file, simulated_fish
from tests.studies import reward_table
from tests.tables.files.saving import WAYS

SHEETS, COHORTS = tg.simulators.sheets(1, released=200, farmed=0.5, faults=0), tg.simulators.programme(1, cohorts=1)
TABLES = {
    "releases": SHEETS.releases.assign(length=SHEETS.releases["length"].mask(SHEETS.releases.index == 3) + 0.5),
    "recaptures": SHEETS.recaptures,
    "double_tags": simulated_fish(60)[["tagger", "years", "tags"]].round(4),
    "return_types": tg.datasets.load("cod_simulated").head(60),
    "rewards": reward_table(),
    "cages": tg.datasets.load("seeding_cages"),
    "cohort_releases": COHORTS.releases.head(30),
    "cohort_returns": COHORTS.returns.head(30),
    "reporting_rates": COHORTS.reporting.round(4),
    "natural_mortality": pd.DataFrame({"age": [1, 2], "M": [0.34, 0.3]}),
}


def cells(frame):
    return {name: [None if pd.isna(x) else x for x in column] for name, column in frame.items()}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_every_kind_of_table_reads_as_the_clean_one(tmp_path, way):
    read = {kind: tg.read_table(WAYS[way](table, tmp_path / kind)) for kind, table in TABLES.items()}
    assert {kind: cells(table) for kind, table in read.items()} == {kind: cells(x) for kind, x in TABLES.items()}
    shouted = {kind: table.rename(columns=lambda name: name.upper().replace("_", " ")) for kind, table in read.items()}
    sources = [Source(kind, table, "") for kind, table in shouted.items()]
    found = TableSorter(sources, {}, read_settings(None), Questions(True)).kinds
    assert {kind: [source.name for source in own] for kind, own in found.items()} == {kind: [kind] for kind in TABLES}


def test_a_workbook_of_several_tables_needs_its_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for kind in ("rewards", "cages"):
            TABLES[kind].to_excel(book, sheet_name=kind.title(), index=False)
    with pytest.raises(tg.DataError, match=r'"Rewards", "Cages"\. Choose one with sheet='):
        tg.read_table(path)
    assert all(cells(tg.read_table(path, sheet=sheet)) == cells(TABLES["cages"]) for sheet in ("cages", 1))
    with pytest.raises(tg.DataError, match='Did you mean "Cages"'):
        tg.read_table(path, sheet="cage")


def test_r_files_are_read_with_tag_numbers_as_text(tmp_path):
    table = pd.DataFrame({"tag": [10234.0, 10235.0], "tags": [2, 1], "length": [50.5, np.nan]})
    rdata.write_rds(tmp_path / "one.rds", table)
    rdata.write_rda(tmp_path / "two.rda", {"fish": table, "other": table.head(1)})
    expected = {"tag": ["10234", "10235"], "tags": [2, 1], "length": [50.5, None]}
    assert cells(tg.read_table(tmp_path / "one.rds")) == expected
    assert cells(tg.read_table(tmp_path / "two.rda", sheet="fish")) == expected


def test_the_raw_lobsters_and_turtles_are_read_as_published():
    raw = field_file("lobster").parent / "raw"
    lobsters, turtles = tg.read_table(raw / "AA_Data.rda"), tg.read_table(raw / "outLR.rda")
    assert len(lobsters) == len(pd.read_csv(field_file("lobster")))
    assert turtles["ID"].nunique() >= len(pd.read_csv(field_file("leatherback")))


def read(tmp_path, content, **options):
    (tmp_path / "fish.csv").write_text(content, encoding="utf-8")
    return cells(tg.read_table(tmp_path / "fish.csv", **options))


def test_dates_that_do_not_show_their_order_ask_for_it(tmp_path):
    content = "tag,date\n1001,01/02/2003\n1002,03/04/2003\n"
    with pytest.warns(tg.DataWarning, match="cannot be told apart.\n.*date_order"):
        assert read(tmp_path, content) == {"tag": ["1001", "1002"], "date": ["01/02/2003", "03/04/2003"]}
    assert read(tmp_path, content, date_order="mdy")["date"][0] == pd.Timestamp(2003, 1, 2)
    with pytest.warns(tg.DataWarning, match='day first in "13/02/2003", and the month first in "02/13/2003"'):
        read(tmp_path, "tag,date\n1001,13/02/2003\n1002,02/13/2003\n")


def test_na_is_missing_in_text_only_if_listed(tmp_path):
    assert read(tmp_path, "tagger,n\nNA,1\nB,-1\n", na_values=["NA", -1]) == {"tagger": [None, "B"], "n": [1, None]}


def test_levels_that_differ_in_case_are_one_with_a_warning(tmp_path):
    with pytest.warns(tg.DataWarning, match=r'"NET" is read as "net" in 1 row \(3\)'):
        assert read(tmp_path, "gear,n\nnet,1\nNET,2\nnet,1\n")["gear"] == ["net"] * 3


def test_a_total_is_not_a_fish(tmp_path):
    with pytest.warns(tg.DataWarning, match="it is a total"):
        assert read(tmp_path, "tagger,both\nA,3\nB,4\nTotal,7\n")["both"] == [3, 4]


def test_a_file_past_the_limit_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(251_000_000)
    with pytest.raises(tg.DataError, match="251 MB, and the limit is 250 MB"):
        tg.read_table(tmp_path / "huge.csv")


def test_text_that_a_spreadsheet_would_run_is_written_as_text(tmp_path):
    table = pd.DataFrame({"=x": pd.Categorical(["=1+1", "@a", "-b", "-2", None]), "y": [-1.5, 2, 3, 4, 1 / 3]})
    tg.write_table(table, tmp_path / "out.csv")
    assert cells(pd.read_csv(tmp_path / "out.csv")) == {"'=x": ["'=1+1", "'@a", "'-b", "-2", None], "y": list(table.y)}
