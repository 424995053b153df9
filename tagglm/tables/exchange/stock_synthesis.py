"""Reading the tag section of a data file of Stock Synthesis 3.30."""

import re
from os import PathLike

import pandas as pd

from tagglm.core.data.errors import DataWarning, require_whole, warn
from tagglm.tables.exchange.groups import Group, Return, long_table
from tagglm.tables.exchange.lines import Line, Lines

DO_TAGS = re.compile(r"(?<![a-z])do[ _]?tags", re.IGNORECASE)
_RELEASE = "a tag group's number, area, year, season, placeholder, sex, age and fish released"
_RETURN = "a tag group's number, and the year, season, fleet and number of its returns"
_SEXES = ("both", "female", "male")


def _section(lines: Lines) -> int:
    """Find the line that begins the tag data: by its comment, or else by the shape of the lines that follow."""
    widths = [len(line.words) for line in lines.all]
    for k, line in enumerate(lines.all):
        if widths[k] == 1 and DO_TAGS.search(line.comment):
            return k
    for k, line in enumerate(lines.all):
        header = {"1": 5, "2": 6}.get(line.words[0], 0)
        if header and widths[k : k + header + 1] == [1] * header + [8]:
            return k
    raise lines.end.fault('the file ends with no tag data, which begin with a line such as "1 # do tags".')


def _calendar(lines: Lines) -> tuple[int, int]:
    """Read the last year and the seasons in a year from the head of a whole data file."""
    lines.whole("the model's first year", -9999, 9999)
    last_year, seasons = lines.whole("the model's last year", -9999, 9999), lines.whole("the seasons in a year", 1, 52)
    months = [value for value, _ in lines.vector(seasons, "the months in each season")]
    if max(months) > 1.05 * min(months):
        warn(f"The seasons of {lines.end.path} differ in length, and the table takes them as equal.", DataWarning)
    if 1.1 < sum(months) < 11.9 or (sum(months) == 1 and seasons == 1):
        warn(
            f"Each year of {lines.end.path} lasts only {sum(months):g} months, so rates from this table are for that "
            "time and not for a calendar year.",
            DataWarning,
        )
    return last_year, seasons


def read_stock_synthesis(
    path: str | PathLike[str], *, by_fleet: bool = False, seasons: int | None = None
) -> pd.DataFrame:
    """Read the tag data of Stock Synthesis 3.30 as a table for `BrownieModel` or `HoenigModel`, with ``by="group"``.

    Parameters
    ----------
    path : str or Path
        A whole data file, or its tag section alone.
    by_fleet : bool
        Give each fleet that returned a tag its own rows, for ``HoenigModel(fishery="fishery")``.
    seasons : int, optional
        The seasons in a year, for a tag section alone. A whole file states them.

    Returns
    -------
    DataFrame
        `group`, `area`, `sex`, `release_age`, `release`, `year`, perhaps `fishery`, `released` and `returned`. The
        rows run to the model's last year. With several seasons, times have fractions, as in 2001.25, and the models
        need ``periods_per_year=``.

    Raises
    ------
    DataError
        With the number of the line at which the file is cut short or malformed.
    """
    lines, last_year = Lines(path), None
    seasons = lines.stated_periods() if seasons is None else require_whole(seasons, "seasons")
    if start := _section(lines):
        last_year, seasons = _calendar(lines)
    lines.place = start
    if not (kind := lines.whole("the switch for tag data", 0, 2)):
        raise lines.all[start].fault("the switch for tag data is 0, so this file has none.")
    size, rows = lines.whole("the number of tag groups", 1), lines.whole("the number of lines of returns")
    for what in ("the periods of mixing", "the most periods to follow", "the fewest returns in a group")[: kind + 1]:
        lines.whole(what)
    releases = [(line := lines.take(f"tag group {k + 1}"), line.numbers(_RELEASE, 8)) for k in range(size)]
    listed = [(line := lines.take(f"line {k + 1} of the returns"), line.numbers(_RETURN, 5)) for k in range(rows)]
    # In a whole file more sections follow, so one that ends here has been cut short.
    following = lines.take("the sections that follow the tag data") if start else lines.peek()
    if following is not None and len(following.words) > 1:
        raise following.fault(f"the file says that it has {rows} lines of returns, and this seems to be another.")
    if seasons is None:
        seasons = int(min(max(1, *(x[3] for _, x in releases), *(x[2] for _, x in listed)), 52))
        if seasons > 1:
            warn(
                f"{path} does not say how many seasons a year has. They are taken as {seasons}, the latest that it "
                "uses. If that is wrong, give seasons= to read_stock_synthesis.",
                DataWarning,
            )

    def period(line: Line, year: float, season: float) -> int:
        return line.whole(year, "the year", -9999, 9999) * seasons + line.whole(season, "the season", 1, seasons) - 1

    groups, returns = list[Group](), list[Return]()
    for line, (_, area, year, season, _, sex, age, released) in releases:
        labels = {"group": len(groups) + 1, "area": line.whole(area, "the area", 1)}
        of_fish = {"sex": _SEXES[line.whole(sex, "the sex", 0, 2)], "release_age": line.whole(age, "the age")}
        groups.append(Group(line, period(line, year, season), line.fish(released, "the release"), labels | of_fish))
    for line, (group, year, season, fleet, returned) in listed:
        place, when = line.whole(group, "the tag group", 1, size) - 1, period(line, year, season)
        returns.append(Return(line, place, when, line.whole(fleet, "the fleet", 1), line.fish(returned, "the return")))
    return long_table(groups, returns, seasons, by_fleet, None if last_year is None else (last_year + 1) * seasons - 1)
