"""Reading a .tag file of MULTIFAN-CL."""

import math
import re
from os import PathLike
from typing import Any

import pandas as pd

from tagglm.core.data.errors import require_choice
from tagglm.tables.exchange.groups import Group, Return, long_table
from tagglm.tables.exchange.lines import Line, Lines

#: The numbers of periods that divide a year into whole months.
PERIODS_IN_YEAR = (1, 2, 3, 4, 6, 12)
_HEADER = "the number of release groups, the first length, the number of length bins and their width"
_RETURN = "a length at release, and the fishery, year, month and number of its returns"
_PROGRAMME = re.compile(r"Tag_program[ \t]+(\S[^\n]*)", re.IGNORECASE)


def _month(line: Line, year: float, month: float) -> int:
    return 12 * line.whole(year, "the year", 0, 9999) + line.whole(month, "the month", 1, 12) - 1


def read_multifan_cl(
    path: str | PathLike[str], *, by_fleet: bool = False, periods_per_year: int | None = None
) -> pd.DataFrame:
    """Read a .tag file of MULTIFAN-CL as a table for `BrownieModel` or `HoenigModel`, with ``by="group"``.

    Parameters
    ----------
    path : str or Path
    by_fleet : bool
        Give each fishery that returned a tag its own rows, for ``HoenigModel(fishery="fishery")``.
    periods_per_year : {1, 2, 3, 4, 6, 12}, optional
        By default the file's months show it: a file that uses only months 2, 5, 8 and 11 is by quarter.

    Returns
    -------
    DataFrame
        `group`, `region`, any `programme` that the comments name, `release`, `year`, perhaps `fishery`, `released`
        and `returned`. A group's lengths are added together. With several periods in a year, times have fractions,
        as in 2001.25, and the models need ``periods_per_year=``.

    Raises
    ------
    DataError
        With the number of the line at which the file is cut short or malformed.
    """
    lines = Lines(path)
    head = lines.take(_HEADER)
    size, _, bins, _ = head.numbers(_HEADER, 4)
    size, bins = head.whole(size, "the number of release groups", 1), head.whole(bins, "the number of length bins", 1)
    counts = [line.whole(x, "a number of lines") for x, line in lines.vector(size, "the groups' lines of returns")]
    groups, returns = list[Group](), list[Return]()
    for k, count in enumerate(counts):
        line = lines.take(f"release group {k + 1}")
        fields = line.numbers(what := f"the region, year and month of release group {k + 1}")
        # With several sexes or species, flags of 0 and 1 follow the month.
        region, year, month = fields[:3] if len(fields) > 3 and set(fields[3:]) <= {0, 1} else line.numbers(what, 3)
        labels: dict[str, Any] = {"group": k + 1, "region": line.whole(region, "the region", 1)}
        labels |= {"programme": named[1].strip()} if (named := _PROGRAMME.search(line.above)) else {}
        period, by_length = _month(line, year, month), lines.vector(bins, f"the releases by length of group {k + 1}")
        groups.append(Group(line, period, math.fsum(at.fish(x, "a release") for x, at in by_length), labels))
        for _ in range(count):
            line = lines.take(f"the last of the {count} lines of returns of group {k + 1}")
            _, fishery, year, month, returned = line.numbers(_RETURN, 5)
            fleet = line.whole(fishery, "the fishery", 1)
            returns.append(Return(line, k, _month(line, year, month), fleet, line.fish(returned, "the return")))
    if (extra := lines.peek()) is not None:
        raise extra.fault(
            f"the {size} release groups have ended, but the file goes on. Correct the counts at its head."
        )
    months = [*(group.period for group in groups), *(item.period for item in returns)]
    if periods_per_year is None:
        periods_per_year = lines.stated_periods() or 12 // math.gcd(12, *(month - months[0] for month in months))
    require_choice(periods_per_year, PERIODS_IN_YEAR, "number of periods in a year")
    length = 12 // int(periods_per_year)
    groups = [group._replace(period=group.period // length) for group in groups]
    returns = [item._replace(period=item.period // length) for item in returns]
    return long_table(groups, returns, int(periods_per_year), by_fleet)
