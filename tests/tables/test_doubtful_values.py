import warnings
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import tagglm as tg
from tagglm.tables.dates import as_dates
from tagglm.tables.files.totals import summed_rows
from tests.tables.files.test_formats import cells, read

DAYS = [date(2002, 1, 3) + timedelta(days=37 * k) for k in range(30)]


def workbook(tmp_path, rows, merge=None, epoch=None, **options):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    if merge:
        book.active.merge_cells(merge)
    book.save(tmp_path / "book.xlsx")
    return cells(tg.read_table(tmp_path / "book.xlsx", **options))


def test_serials_in_a_1904_workbook_count_from_1904(tmp_path):
    serial = (date(2003, 1, 1) - date(1904, 1, 1)).days
    assert workbook(tmp_path, [["date", "n"], [serial, 1]], epoch=CALENDAR_MAC_1904)["date"] == [
        pd.Timestamp(2003, 1, 1)
    ]


def test_numbers_typed_as_text_in_a_workbook_are_read_as_in_csv(tmp_path):
    rows = [["length", "n"], ["1,250", 1], ["50,5", 2], [60.25, 3]]
    assert workbook(tmp_path, rows)["length"] == [1.25, 50.5, 60.25]


def test_a_merged_cell_has_its_value_in_every_row(tmp_path):
    assert workbook(tmp_path, [["tagger", "n"], ["A", 1], [None, 2], ["B", 4]], merge="A2:A3")["tagger"] == list("AAB")


@pytest.mark.parametrize(("cell", "said"), [("#REF!", 'the error "#REF!"'), ("=1+1", "saved with no value")])
def test_an_error_or_an_uncalculated_formula_is_missing_and_said(tmp_path, cell, said):
    with pytest.warns(tg.DataWarning, match=rf"{said} in 1 row \(3\)"):
        assert workbook(tmp_path, [["length", "n"], [50.5, 1], [cell, 2]])["length"] == [50.5, None]


def test_a_few_half_converted_dates_are_asked_about(tmp_path):
    rows = [["date", "n"], [date(2003, 2, 1), 1], ["25/03/2003", 2]]
    with pytest.warns(tg.DataWarning, match="swapped_dates=True"):
        workbook(tmp_path, rows)
    with pytest.warns(tg.DataWarning, match="swapped back"):
        assert workbook(tmp_path, rows, swapped_dates=True)["date"][0] == pd.Timestamp(2003, 1, 2)
    assert workbook(tmp_path, rows, swapped_dates=False)["date"][0] == pd.Timestamp(2003, 2, 1)


@pytest.mark.parametrize(
    "months",
    [
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada grudnia",
        "I II III IV V VI VII VIII IX X XI XII",
    ],
)
def test_months_are_read_in_other_languages(months):
    written = pd.Series([f"{day.day} {months.split()[day.month - 1]} {day.year}" for day in DAYS])
    assert list(as_dates(written).dt.date) == DAYS


@pytest.mark.filterwarnings("ignore:.*has packed dates")
@pytest.mark.parametrize("form", ["%d%m%y", "%m%d%y", "%y%m%d", "%d%m%Y", "%Y%m%d"])
def test_packed_dates_are_read_without_their_leading_zero(form):
    assert list(as_dates(pd.Series([int(f"{day:{form}}") for day in DAYS])).dt.date) == DAYS


def test_two_digit_years_that_may_come_first_are_asked_about():
    written = pd.Series([f"{day:%y/%m/%d}" for day in DAYS])
    with pytest.raises(tg.DataError, match="year first or last"):
        as_dates(written)
    assert list(as_dates(written, "ymd").dt.date) == DAYS


def test_no_order_is_offered_for_a_column_that_mixes_two():
    mixed = pd.Series([f"{day:{'%d/%m/%Y' if k % 2 else '%m/%d/%Y'}}" for k, day in enumerate(DAYS)])
    for order in (None, "dmy"):
        with pytest.raises(tg.DataError, match="No setting can tell"):
            as_dates(mixed, order)


def test_a_header_may_give_the_order(tmp_path):
    assert read(tmp_path, "Date (mm/dd/yyyy),n\n01/02/2003,1\n")["Date (mm/dd/yyyy)"] == [pd.Timestamp(2003, 1, 2)]


def test_a_databases_dummy_date_is_no_date(tmp_path):
    with pytest.warns(tg.DataWarning, match="there is no date"):
        assert read(tmp_path, "when,n\n9999-12-31,1\n2003-01-02,2\n")["when"] == [None, pd.Timestamp(2003, 1, 2)]


def test_a_first_row_that_is_a_fish_is_kept(tmp_path):
    with pytest.warns(tg.DataWarning, match="has no header"):
        assert read(tmp_path, "101,2003-01-01\n102,2003-01-02\n")["column 1"] == [101, 102]


def test_a_total_in_any_language_is_known_by_its_sums(tmp_path):
    with pytest.warns(tg.DataWarning, match=r"1 row \(5\) is not read"):
        assert read(tmp_path, "who,both,one\na,30,4\nb,41,9\nc,12,5\nkaikki,83,18\n")["both"] == [30, 41, 12]


@given(st.integers(0, 10_000), st.integers(3, 300))
def test_fish_are_not_mistaken_for_totals(seed, size):
    rng = np.random.default_rng(seed)
    columns = [rng.choice(["both", "one", "all", ""], size), np.arange(size) + 1, rng.integers(1, 3, size)]
    columns += [rng.integers(1, 900, size), 985121012340000 + rng.integers(1000, size=size), rng.integers(40, 90, size)]
    assert not summed_rows([own.astype(str).astype(object) for own in columns]).any()


def test_nothing_is_said_of_the_values_of_a_column_of_people(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read(tmp_path, "Angler,Kontakt,n\nTesty Placeholder,a@example.org,1\ntesty placeholder,A@example.org,2\n")


@pytest.mark.parametrize(
    "content",
    [
        "reward,released,returned\n0,100,10\n5,100,15\n10,100,20\n50,300,45\n",
        "who,both,one\nAB,10,4\nCD,12,3\nEF,9,4\nGH,31,11\n",
    ],
)
def test_a_last_row_like_the_others_is_kept_though_small_or_round_numbers_add_up(tmp_path, content):
    assert [len(column) for column in read(tmp_path, content).values()] == [4, 4, 4]


def test_one_999_may_be_true_but_several_are_a_code(tmp_path):
    rows = "days,tags\n" + "".join(f"{days},1\n" for days in (30, 80, 150, 225, 999))
    assert read(tmp_path, rows)["days"][-1] == 999
    with pytest.warns(tg.DataWarning, match="999 is taken to mean missing in 2 rows"):
        assert read(tmp_path, rows + "999,2\n")["days"][-1] is None
