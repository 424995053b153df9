import json
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tagglm as tg
from tagglm.cli import main
from tests.fish import FIELD_DATA

FORMATS = FIELD_DATA / "formats"
REAL = pytest.mark.skipif(not FORMATS.is_dir(), reason="The field data are not here")
# The counts in these four files are made up.
SYNTHESIS = """#V3.30
2001 # first year
2003 # last year
2 # seasons
6 6 # months
1 1 1 1 0 surface
1 # Do_tags
2
3
0
10
1 1 2001 1 999 0 2 1000
2 1 2002 2 999 1 3 500.5
1 2001 1 1 82
1 2002 2 3 48
2 2003 1 1 80
0 # morphs
999
"""
MULTIFAN = """# header
2 10 3 2
2 1
# 1 - RELEASE REGION YEAR MONTH Tag_program P
1 2001 8
10.5 20 30
12 6 2001 11 4
14 9 2002 2 1
# 2 - RELEASE REGION YEAR MONTH Tag_program Q
2 2001 11
0 40
5
12 6 2001 11 7
"""
MATRIX = "/* two\nages */\nrecovery matrix group=1;\n30 12 05;\n41 20;\n500 600;\n"
MATRIX += "Recovery Matrix Group = 2;\n9 4 1;\n0 8 3;\n100 110;\n"
HISTORIES = "100000 453;\n110000 30;\n100100 12;\n/* a */ 100001 5;\n001100 41;\n001001 20;\n001000 539;\n"
FILES = {
    "synthesis": (tg.read_stock_synthesis, SYNTHESIS),
    "multifan": (tg.read_multifan_cl, MULTIFAN),
    "matrix": (tg.read_mark, MATRIX),
    "histories": (tg.read_mark, HISTORIES),
}


def read(folder, kind, text=None, **options):
    (path := folder / "file").write_bytes((FILES[kind][1] if text is None else text).encode())
    return FILES[kind][0](path, **options)


def test_seasons_and_fleets_of_stock_synthesis(tmp_path):
    table = read(tmp_path, "synthesis", by_fleet=True)
    returns = table.query("returned > 0")[["group", "release", "year", "fishery", "released", "returned"]]
    assert_allclose(
        returns, [[1, 2001, 2001, 1, 1000, 82], [1, 2001, 2002.5, 3, 1000, 48], [2, 2002.5, 2003, 1, 500.5, 80]]
    )
    assert (table["year"].max(), len(table)) == (2003.5, 2 * (6 + 3))
    bare = "\n".join(line.partition("#")[0] for line in SYNTHESIS.splitlines())
    assert read(tmp_path, "synthesis", bare, by_fleet=True).equals(table)


def test_quarters_and_programmes_of_multifan(tmp_path):
    table = read(tmp_path, "multifan")
    assert_allclose(
        table.query("group == 1")[["year", "released", "returned"]],
        [[2001.5, 60.5, 0], [2001.75, 60.5, 4], [2002, 60.5, 1]],
    )
    assert table["programme"].tolist() == list("PPPQQ")


def test_marks_two_layouts_give_one_table(tmp_path):
    expected = tg.recovery_table([[30, 12, 5], [41, 20]], [500, 600], first_year=1990)
    matrices = read(tmp_path, "matrix", first_year=1990)
    assert_allclose(matrices.query("group == 1")[list(expected)], expected)
    assert matrices.query("group == 2")["returned"].tolist() == [9, 4, 1, 8, 3]
    assert_allclose(read(tmp_path, "histories", first_year=1990), expected)


def test_covariates_are_not_taken_for_fish(tmp_path):
    text = "1100 1 45;\n1000 1 52;\n0011 1 47;\n"
    with pytest.raises(tg.DataError, match="groups=1"):
        read(tmp_path, "histories", text)
    assert read(tmp_path, "histories", text, groups=1)["released"].tolist() == [2, 2, 1]


@pytest.mark.parametrize(
    ("kind", "old", "new", "line"),
    [
        ("synthesis", "2 2003 1 1 80\n0 # morphs\n999\n", "2 2003 1 1 8", 16),
        ("synthesis", "2 2003 1 1", "2 2001 1 1", 16),
        ("synthesis", "2\n3\n0", "2\n2\n0", 16),
        ("synthesis", "1 2002 2 3", "1 2002 3 3", 15),
        ("multifan", "12 6 2001 11 7\n", "", 12),
        ("multifan", "10.5 20 30", "10,5 20 30", 6),
        ("multifan", "11 4", "11 400", 7),
        ("matrix", "41 20;", "41 20 7;", 5),
        ("matrix", "100 110;", "100 110", 10),
        ("histories", "100100", "110010", 3),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, kind, old, new, line):
    with pytest.raises(tg.DataError, match=f"^Line {line} of"):
        read(tmp_path, kind, FILES[kind][1].replace(old, new))


_PIECES = st.sampled_from(
    ["", " ", "\n", "\r", ";", "#", "/*", "-", "-1", "0", "7", ".5", "1e99", "999999999", "nan", "²", "x", "\0"]
)


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 12, 400]), _PIECES), min_size=1, max_size=3))
def test_a_damaged_file_gives_a_sound_table_or_a_clear_error(tmp_path, kind, edits):
    text = FILES[kind][1]
    for place, removed, added in edits:
        text = text[: (start := int(place * len(text)))] + added + text[start + removed :]
    try:
        with warnings.catch_warnings(action="ignore", category=tg.DataWarning):
            table = read(tmp_path, kind, text)
    except tg.DataError as error:
        assert str(error).startswith("Line ") or "encoding" in str(error) or "cannot be read as utf" in str(error)
    else:
        assert (table["year"] >= table["release"]).all()
        assert table["returned"].between(0, table["released"] + 1e-6).all()


def test_brownies_model_by_quarter_gives_a_yearly_survival():
    table = tg.recovery_table([[100, 50, 25], [100, 50], [100]], [1000] * 3, first_year=0)
    table[["release", "year"]] = 2001 + table[["release", "year"]] / 4
    fit = tg.BrownieModel("", table, periods_per_year=4).fit()
    assert_allclose(fit.estimates(method="wald")["estimate"], [0.5**4, 0.1], rtol=1e-6)


@REAL
def test_the_real_files_have_their_published_counts():
    synthesis, yellowfin = (
        tg.read_stock_synthesis(FORMATS / "data_boot_new.ss"),
        tg.read_multifan_cl(FORMATS / "yft.tag"),
    )
    assert (synthesis["group"].nunique(), synthesis["returned"].sum()) == (38, 898)
    assert (yellowfin["group"].nunique(), yellowfin["returned"].sum()) == (140, 22877)
    assert np.round(yellowfin.drop_duplicates("group")["released"].sum(), 1) == 99593.8
    assert_allclose(tg.BrownieModel("", tg.read_mark(FORMATS / "brownadt.inp")).fit().llf, -4329.1193, atol=1e-4)


@REAL
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "returns"), [("brownadt.inp", "1,066"), ("data_boot_new.ss", "898"), ("yft.tag", "22,877")]
)
def test_the_report_runs_on_each_real_file(tmp_path, name, returns):
    assert main(["report", str(FORMATS / name), "-o", str(tmp_path / "report.html")]) == 0
    assert f"{returns} recoveries" in (tmp_path / "report.html").read_text()


def test_the_command_line_takes_a_reporting_rate_for_each_fleet(tmp_path, capsys):
    (path := tmp_path / "data.ss").write_text(SYNTHESIS)
    assert main(["fit", str(path), "--reporting", "1=0.6,3=0.4", "--natural-mortality", "0.2", "--json"]) == 0
    options = {"by": "sex", "fishery": "fishery", "reporting": {1: 0.6, 3: 0.4}, "periods_per_year": 2}
    fit = tg.HoenigModel("natural = 0.2", tg.read_stock_synthesis(path, by_fleet=True), **options).fit()
    assert_allclose(json.loads(capsys.readouterr().out)["llf"], fit.llf)
