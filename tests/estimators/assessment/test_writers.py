"""The written files are parsed here, and put through each program's equations, without the readers' help."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tagglm as tg
from tagglm.cli import main
from tests.fish import FIELD_DATA

pytestmark = pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")
FLEETS, FISHING, NATURAL = ["line", "seine"], np.array([0.08, 0.17]), 0.3
RATES = {"fishery": ["seine", "line"], "estimate": [0.7, 0.4], "se": [0.03, 0.05]}
CURVES = {"A": (0.98, 0.05), "B": (0.8, 0.16)}
SHEDDING = {name: tg.Retention(*values) for name, values in CURVES.items()}


@pytest.fixture(scope="module")
def linked():
    """Simulated sheets, in which the two taggers' shares and the double tags differ between years."""
    rng, size = np.random.default_rng(1), 3000
    year = rng.integers(2001, 2004, size)
    fish = pd.DataFrame({"tag1": [f"A{k}" for k in range(size)], "date": pd.to_datetime([f"{y}-01-01" for y in year])})
    fish["tag2"] = fish["tag1"].str.replace("A", "B").where(rng.random(size) < (year - 2000) / 4)
    fish["tagger"] = np.where(rng.random(size) < (year - 2000) / 4, "B", "A")
    fish = fish.assign(
        age=rng.integers(2, 4, size).astype(float), length=rng.integers(40, 80, size), area=rng.integers(1, 3, size)
    )
    fish.loc[:4, "age"] = np.nan
    days = rng.exponential(365 / 0.55, size).astype(int) + 1
    caught = fish[["tag1", "tag2"]].assign(
        date=fish["date"] + pd.to_timedelta(days, "D"), fishery=rng.choice(FLEETS, size)
    )
    caught["tag2"] = caught["tag2"].where(rng.random(size) < 0.9 * np.exp(-days / 1500))
    caught = caught[(rng.random(size) < 0.25) & (caught["date"] < "2007-01-01")].reset_index(drop=True)
    caught.loc[10:12, "fishery"] = "trawl"
    return tg.link_recaptures(fish, caught)


def numbers(path):
    return [[*map(float, words)] for line in path.read_text().splitlines() if (words := line.partition("#")[0].split())]


def tagged(fish, times):
    initial, rate = np.array([CURVES[name] for name in fish["tagger"]]).T[..., None]
    return (1 - (1 - initial * np.exp(-rate * times)) ** fish[["tags_per_fish"]].to_numpy()).sum(axis=0)


def exact_returns(with_a_tag, reporting, length, periods):
    """Integrate the returns of each fleet in each period."""
    times = (np.arange(periods * 50) + 0.5) * length / 50
    at_risk = (with_a_tag(times) * np.exp(-(FISHING.sum() + NATURAL) * times)).reshape(periods, 50).mean(axis=1)
    return np.outer(at_risk * length, FISHING * reporting)


def synthesis_returns(folder, periods):
    """Give each tag group's release line, and the yearly returns that Stock Synthesis would expect."""
    data, lines = numbers(folder / "tags.dat"), numbers(folder / "tags.ctl")[1:]
    size = int(data[1][0])
    assert np.shape(lines) == (3 * size + 2 * len(FLEETS), 14)

    def values(first, count):
        found = []
        for line in lines[first : first + count]:
            phase = line[6]
            found.append(
                found[-1] if phase == -1000 else lines[first + int(-1001 - phase)][2] if phase < -1000 else line[2]
            )
        return special.expit(found)

    for release, initial, chronic in zip(data[5 : 5 + size], values(0, size), values(size, size), strict=True):
        total = FISHING.sum() + NATURAL + chronic
        alive = release[7] * (1 - initial) * np.exp(-total * np.arange(periods))
        yield release, np.outer(alive * -np.expm1(-total) / total, FISHING * values(3 * size, len(FLEETS)))


def test_stock_synthesis_would_expect_the_returns_of_each_groups_own_fish(linked, tmp_path):
    written = tg.write_stock_synthesis(linked, SHEDDING, tmp_path, fleets=FLEETS, reporting=RATES, area="area", years=4)
    fish, stated = linked.releases, written.groups["worst_error"].abs()
    assert 0.002 < stated.max() < 0.03
    for (release, expected), error in zip(synthesis_returns(tmp_path, 4), stated, strict=True):
        group = fish[(fish["area"] == release[1]) & (fish["release_year"] == release[2]) & (fish["age"] == release[6])]
        assert len(group) == release[7]
        assert_allclose(expected, exact_returns(lambda t, x=group: tagged(x, t), [0.4, 0.7], 1, 4), rtol=error)


def test_a_joint_fits_deaths_from_tagging_are_in_the_immediate_loss(linked, tmp_path):
    formula = "capture ~ 1; natural = 0.3; survives_tagging = 0.85; initial ~ tagger"
    fit = tg.ProgrammeModel(formula, linked, reporting=0.6, period="year", mixing_days=0).fit()
    written = tg.write_stock_synthesis(linked, fit, tmp_path, fleets=FLEETS, years=3)
    for (release, expected), error in zip(synthesis_returns(tmp_path, 3), written.groups["worst_error"], strict=True):
        group = linked.releases.query(f"release_year == {release[2]} and age == {release[6]}")

        def with_a_tag(times, group=group):
            kinds = group.groupby(["tagger", "tags_per_fish"]).size().items()
            return 0.85 * sum(
                n * (1 - (1 - fit.predict({"tagger": name, "years": times}, "retention")) ** tags)
                for (name, tags), n in kinds
            )

        assert_allclose(expected, exact_returns(with_a_tag, 0.6, 1, 3), rtol=abs(error))


def test_multifan_would_expect_them_too_within_the_error_of_its_catch_equation(linked, tmp_path):
    options = {"fleets": FLEETS, "reporting": RATES, "lengths": (40, 20, 2), "years": 3}
    groups = tg.write_multifan_cl(linked, SHEDDING, tmp_path, **options).groups
    tag, ini = numbers(tmp_path / "tags.tag"), numbers(tmp_path / "tags.ini")
    size, total, place = int(tag[0][0]), (FISHING.sum() + NATURAL) / 4, 2
    assert [len(line) for line in ini] == [10] * size + [size] + [2] * (5 * size + 5)
    for k, count in enumerate(tag[1]):
        (_, year, month), released, shed = tag[place], sum(tag[place + 1]), ini[size]
        place += 2 + int(count)
        alive = released * np.exp(-(total + shed[k]) * np.arange(12))
        for in_catch in (shed[k], shed[0]):  # While mixing, and after.
            caught = np.exp(np.log(-np.expm1(-total)) - in_catch - (np.log(total) + in_catch))
            expected = np.outer(alive * caught, FISHING / 4 * ini[size + 1 + k])
            fish = linked.releases.query(f"release_year == {year}")
            ratio = expected / exact_returns(lambda t, x=fish: tagged(x, t), [0.4, 0.7], 0.25, 12)
            error = abs(groups["worst_error"][k])
            assert month == 2
            assert (1 + groups["catch_error"][k]) * (1 - error) <= ratio.min() <= ratio.max() <= 1 + error


def test_every_fish_is_written_or_listed_and_the_files_read_back(linked, tmp_path):
    options = {"fleets": FLEETS, "reporting": RATES}
    with pytest.warns(tg.DataWarning, match='5 releases .*age.*3 returns .*"trawl" is not among the fleets'):
        unplaced = tg.write_stock_synthesis(linked, SHEDDING, tmp_path, seasons=4, **options).unplaced
    table = tg.read_stock_synthesis(tmp_path / "tags.dat", by_fleet=True)
    assert table.drop_duplicates("group")["released"].sum() == 3000 - 5
    kept = linked.histories().drop(unplaced["release_row"]).query("returned")
    when = kept["recapture_date"].dt.year + (kept["recapture_date"].dt.quarter - 1) / 4
    counts = kept.groupby([when, kept["fishery"].map(FLEETS.index) + 1]).size().to_dict()
    assert table.query("returned > 0").groupby(["year", "fishery"])["returned"].sum().to_dict() == counts

    groups = tg.write_multifan_cl(linked, SHEDDING, tmp_path, region="area", **options).groups
    table = tg.read_multifan_cl(tmp_path / "tags.tag")
    assert_allclose(table.drop_duplicates("group")["released"], groups["released"] * groups["release_multiplier"])
    assert (groups["released"].sum(), table["returned"].sum()) == (3000, len(linked.fish) - 3)


def test_a_fleet_with_returns_needs_a_rate_and_names_need_an_order(linked, tmp_path):
    with pytest.raises(tg.DataError, match='"trawl" returned tags'):
        tg.write_stock_synthesis(linked, SHEDDING, tmp_path, fleets=[*FLEETS, "trawl"], reporting=RATES)
    with pytest.raises(tg.DataError, match="Give fleets="):
        tg.write_multifan_cl(linked, SHEDDING, tmp_path, reporting=RATES)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not FIELD_DATA.is_dir(), reason="The field data are not here")
def test_the_control_lines_come_in_the_order_of_a_real_file(linked, tmp_path):
    def kinds(path):
        lines = [line.partition("#") for line in path.read_text().splitlines() if "# TG_" in line]
        return list(dict.fromkeys((len(x.split()), label.split()[0].rstrip("0123456789")) for x, _, label in lines))

    tg.write_stock_synthesis(linked, SHEDDING, tmp_path, fleets=FLEETS, reporting=RATES)
    assert kinds(tmp_path / "tags.ctl") == kinds(FIELD_DATA / "formats" / "control.ss")
    tg.write_multifan_cl(linked, SHEDDING, tmp_path, fleets=FLEETS, reporting=RATES)
    ours, real = (
        [x for x in path.read_text().splitlines() if x.startswith("# tag")]
        for path in (tmp_path / "tags.ini", FIELD_DATA / "formats" / "yft.ini")
    )
    assert ours[2:] == real


@pytest.mark.slow
def test_the_report_exports_them_if_the_settings_ask(tmp_path):
    (tmp_path / "settings.toml").write_text('[assessment]\nfleets = ["nets", "anglers"]\nprograms = "multifan_cl"\n')
    arguments = [
        "--settings",
        str(tmp_path / "settings.toml"),
        "-o",
        str(tmp_path / "r.html"),
        "--export",
        str(tmp_path / "out"),
    ]
    assert main(["report", str(tg.datasets.path("anglers_simulated")), *arguments]) == 0
    table = tg.read_multifan_cl(tmp_path / "out" / "assessment" / "tags.tag", by_fleet=True)
    unplaced = pd.read_csv(tmp_path / "out" / "assessment" / "multifan-cl-unplaced.csv")
    returns = tg.read_programme(tg.datasets.path("anglers_simulated")).releases["returned"].sum()
    assert table["returned"].sum() + unplaced["returned"].sum() == returns


def test_pooled_rates_have_the_error_of_their_weighted_mean(linked, tmp_path):
    rates = {"tagger": ["A", "B"], "estimate": [0.2, 0.6], "SE": 0.02}
    with pytest.warns(tg.TagglmWarning, match='by "tagger" are pooled'):
        found = tg.write_stock_synthesis(linked, SHEDDING, tmp_path, fleets=FLEETS, reporting=rates).reporting
    share = linked.releases.dropna(subset="age")["tagger"].value_counts(normalize=True).sort_index().to_numpy()
    assert_allclose(found[["estimate", "se"]], [[share @ [0.2, 0.6], 0.02 * np.linalg.norm(share)]] * 2)
