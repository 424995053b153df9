"""From groups of releases and their listed returns to a long table of recoveries."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.tables.exchange.lines import Line

_MOST_PERIODS, _MOST_ROWS = 500, 5_000_000


class Group(NamedTuple):
    """Fish that were released together. A period is the year times the periods in a year, plus those gone by."""

    line: Line
    period: int
    released: float
    labels: dict[str, Any]


class Return(NamedTuple):
    """Some returns of the group at one position."""

    line: Line
    group: int
    period: int
    fleet: int
    returned: float


def _check(groups: Sequence[Group], returns: Sequence[Return], last: int) -> None:
    totals = [0.0] * len(groups)
    for line, k, period, _, returned in returns:
        totals[k] += returned
        if period < groups[k].period:
            raise line.fault(f"these fish were caught before their release, which is on line {groups[k].line.number}.")
        if totals[k] > groups[k].released + 1e-9:
            raise line.fault(
                f"by here {totals[k]:g} fish have been returned from the {groups[k].released:g} released on line "
                f"{groups[k].line.number}. Correct one of the counts."
            )
    dated: list[Group | Return] = [*groups, *returns]
    if last - min(group.period for group in groups) >= _MOST_PERIODS:
        middle = np.median([item.period for item in dated])
        odd = max(dated, key=lambda item: abs(item.period - middle))
        raise odd.line.fault(
            f"with this year the file spans over {_MOST_PERIODS} periods. Correct it if it is mistyped."
        )


def long_table(
    groups: Sequence[Group], returns: Sequence[Return], periods_per_year: int, by_fleet: bool, last: int | None = None
) -> pd.DataFrame:
    """Give a row for each group and each period from its release to the `last`, and perhaps for each fleet."""
    starts = np.array([group.period for group in groups])
    last = max([starts.max(), *(item.period for item in returns), *([] if last is None else [last])])
    _check(groups, returns, last)
    fleets = sorted({item.fleet for item in returns} or {1}) if by_fleet else [0]
    sizes = (last + 1 - starts) * len(fleets)
    if sizes.sum() > _MOST_ROWS:
        raise groups[-1].line.fault(
            f"the table would have {sizes.sum():,} rows. Read fewer groups or fleets at a time."
        )
    firsts, places = np.cumsum(sizes) - sizes, {fleet: k for k, fleet in enumerate(fleets)}
    group, returned = np.repeat(np.arange(len(groups)), sizes), np.zeros(sizes.sum())
    for _, k, period, fleet, count in returns:
        returned[firsts[k] + (period - starts[k]) * len(fleets) + places[fleet * by_fleet]] += count
    step, place = np.divmod(np.arange(len(group)) - firsts[group], len(fleets))

    def tidy(values: Any) -> Any:
        return values if (values % 1).any() else values.astype(np.int64)

    table = pd.DataFrame([item.labels for item in groups], range(len(groups))).iloc[group].reset_index(drop=True)
    table["release"] = starts[group] / periods_per_year if periods_per_year > 1 else starts[group]
    table["year"] = (starts[group] + step) / periods_per_year if periods_per_year > 1 else starts[group] + step
    if by_fleet:
        table["fishery"] = np.array(fleets)[place]
    return table.assign(released=tidy(np.array([item.released for item in groups]))[group], returned=tidy(returned))
