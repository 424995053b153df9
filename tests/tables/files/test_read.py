import pandas as pd
import pytest

import tagglm as tg

CLEAN = "tagger,years,tags\nÅsa,0.5,2\nB,1.25,1\n"
EXPECTED = {"tagger": ["Åsa", "B"], "years": [0.5, 1.25], "tags": [2, 1]}


def read(tmp_path, content, **options):
    (tmp_path / "fish.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return tg.read_table(tmp_path / "fish.csv", **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
    ],
)
def test_ordinary_ways_of_saving_give_the_clean_table(tmp_path, content):
    assert read(tmp_path, content).to_dict("list") == EXPECTED


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(tg.DataWarning, match="Windows-1252"):
        assert read(tmp_path, CLEAN.encode("cp1252")).to_dict("list") == EXPECTED


def test_na_is_missing_among_numbers_but_may_be_initials_in_text(tmp_path):
    with pytest.warns(tg.DataWarning, match='"tagger", "NA" is kept'):
        table = read(tmp_path, "tagger,length,number\nNA,NA,007\nB,3,010\n,,011\n")
    assert list(table["tagger"].fillna("blank")) == ["NA", "B", "blank"]
    assert list(table["length"].isna()) == [True, False, True]
    assert list(table["number"]) == ["007", "010", "011"]


def test_a_comma_that_may_mark_thousands_is_not_guessed_at(tmp_path):
    assert not pd.api.types.is_numeric_dtype(read(tmp_path, "days;tags\n1,234;2\n15;1\n")["days"])


def test_rows_can_be_numbered_as_in_a_spreadsheet(tmp_path):
    assert list(read(tmp_path, "tags,years\n2,1\n\n1,3\n", row_numbers=True).index) == [2, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("tags,years\n", "no rows"),
        ("tags,tags\n1,2\n", 'more than one column named "tags"'),
        ("tags,years\n2,1,5\n1,3\n", r"differs in 1 row \(2\)"),
        ("tags,years\n2,1\n1\n", r"differs in 1 row \(3\)"),
        ('tags,note\n2,"torn\n1,fine\n', "Close the quote"),
        (b"PK\x03\x04\x00\x00", "Save the sheet as CSV"),
    ],
)
def test_a_file_that_is_not_one_table_says_why(tmp_path, content, message):
    with pytest.raises(tg.DataError, match=message):
        read(tmp_path, content)
