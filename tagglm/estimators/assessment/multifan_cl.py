"""Writing the .tag file of MULTIFAN-CL, with the blocks for its .ini file and the flags to set."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows
from tagglm.core.data.errors import DataError, require_whole, warn
from tagglm.core.data.table import Table
from tagglm.corrections.lookup import Borrow
from tagglm.estimators.assessment.constant_loss import POOR
from tagglm.estimators.assessment.ini_values import flags_to_set, reporting_values
from tagglm.estimators.assessment.parameter_lines import as_comment
from tagglm.estimators.assessment.placing import Placing
from tagglm.estimators.assessment.values import HIGH, Values, histories_of
from tagglm.estimators.assessment.written import AssessmentFiles, as_rows
from tagglm.linking.fish.linked import Linked

_BLOCKS = {
    "tag fish rep": "rate",
    "tag fish rep group flags": "flag",
    "tag_fish_rep active flags": "active",
    "tag_fish_rep target": "target",
    "tag_fish_rep penalty": "penalty",
}
_MOST_BINS = 2000


def _length_bins(placing: Placing, lengths: Any) -> tuple[float, int, float]:
    """Give each fish its `bin`, and return the first length, the number of bins and their width."""
    if "length" not in placing.fish:
        raise DataError(
            'MULTIFAN-CL takes releases by length, and these have none. Name that column as "length" in linking.'
        )
    placing.leave_out(Table(placing.fish).missing("length"), "its length at release is not known")
    values = Table(placing.fish).non_negative("length")
    if lengths is None:
        width = float(max(np.ceil(np.ptp(values) / 100), 1))
        first = width * (values.min() // width)
        lengths = (first, int((values.max() - first) // width) + 1, width)
        warn(
            f"The length bins must be those of the .frq file. "
            f"They are taken as lengths=({first:g}, {lengths[1]}, {width:g})."
        )
    is_numeric = np.shape(lengths) == (3,) and np.asarray(lengths).dtype.kind in "iuf"
    if not (is_numeric and lengths[0] >= 0 and lengths[1] in range(1, _MOST_BINS) and lengths[2] > 0):
        raise DataError(
            f"lengths= is the first length, the number of bins and their width, as in (10, 95, 2), not {lengths!r}."
        )
    first, count, width = lengths
    placing.fish = placing.fish.assign(bin=np.floor((values - first) / width + 1e-9).astype(int))
    placing.leave_out(~placing.fish["bin"].between(0, count - 1), "its length is outside the length bins")
    return first, int(count), width


def _tag_file(placing: Placing, groups: pd.DataFrame, names: Sequence[str], bins: tuple[float, int, float]) -> str:
    (first, count, width), months = bins, 12 // placing.periods_per_year

    def month(season: Any) -> Any:
        return (season - 1) * months + (months + 1) // 2

    released = np.zeros((len(groups), count))
    np.add.at(released, (placing.fish["group"].to_numpy() - 1, placing.fish["bin"].to_numpy()), 1)
    released *= groups[["release_multiplier"]].to_numpy()
    returns = placing.returns(["bin"])
    returns = returns.assign(length=first + width * returns["bin"], month=month(returns["season"]))
    by_group = dict(iter(returns.groupby("group")[["length", "fleet", "year", "month", "returned"]]))
    fleets = ", ".join(f"{k} {as_comment(name)}" for k, name in enumerate(placing.fleets, start=1))
    parts = [
        f"# Tag data, written by tagglm. Periods in a year: {placing.periods_per_year}\n# Fisheries: {fleets}\n"
        "# Releases are reduced by each group's immediate loss.\n"
        f"# RELEASE GROUPS    STARTING LENGTH    NUMBER INTERVALS    INTERVAL LENGTH\n{as_rows([[len(groups), *bins]])}"
        f"# TAG RECOVERIES\n{as_rows([[len(by_group.get(k, ())) for k in groups['group']]])}"
    ]
    for k, region, year, season in groups[["group", "region", "year", "season"]].itertuples(index=False):
        parts += [f"#\n#  {k} - RELEASE REGION    YEAR    MONTH{names[k - 1]}\n{region} {year} {month(season)}\n"]
        parts += [as_rows(released[k - 1 : k])]
        if k in by_group:
            parts += ["# LENGTH RELEASE    FISHERY    RECAP YEAR    RECAP MONTH    NUMBER\n", as_rows(by_group[k])]
    return "".join(parts)


def _ini_blocks(shed: Array, rates: pd.DataFrame, sets: Array, fleets: int, mixing: int) -> str:
    """Write the blocks. `rates` has `fleets` rows for each set, and `sets` has each row's set of them."""
    tag_flags = np.zeros((len(shed), 10))
    tag_flags[:, :2] = mixing, 1
    blocks = {"tag flags": tag_flags, "tag shed rate": [shed]}
    blocks |= {title: rates[name].to_numpy().reshape(-1, fleets)[sets] for title, name in _BLOCKS.items()}
    head = "# Written by tagglm for version 1007 of the .ini file. These blocks follow the number of age classes.\n"
    return head + "".join(f"# {title}\n{as_rows(block)}" for title, block in blocks.items())


def write_multifan_cl(
    linked: Linked,
    fit: Any,
    folder: str | PathLike[str],
    *,
    fleets: Sequence[Any] | None = None,
    reporting: Any = None,
    periods_per_year: int = 4,
    lengths: Sequence[float] | None = None,
    region: Any = None,
    regions: Sequence[Any] | None = None,
    mixing_periods: int | None = None,
    years: float | None = None,
    end: Any = None,
    let_go: bool = False,
    subset: Any = None,
    borrow: Borrow | None = None,
) -> AssessmentFiles:
    """Write MULTIFAN-CL's tags.tag, the blocks of its .ini file in tags.ini, and the flags to set in tags.flags.

    A release group is the fish of one region and period that share their reporting rates, so fish with the high
    reward have groups of their own. Each group's releases are reduced by its immediate loss, and so are fractional.

    Parameters
    ----------
    linked, fit, folder, fleets, reporting, mixing_periods, years, end, let_go, subset, borrow
        As in `write_stock_synthesis`. `fleets` are the fisheries of the .frq file.
    periods_per_year : {1, 2, 3, 4, 6, 12}
        Each period is written as its middle month: 2, 5, 8 and 11 for quarters.
    lengths : (first, number, width)
        The length bins of the .frq file, in the sheet's unit. Without them, bins that cover the fish are taken.
    region, regions : optional
        The column of the releases that has the region, and its labels in order unless they are numbers.

    Returns
    -------
    AssessmentFiles
        Its `groups` also have their `tag_shed_rate` and `release_multiplier`; and `catch_error`, the most by which
        MULTIFAN-CL's own catch equation lowers the returns that it expects when tags are shed.
    """
    placing = Placing(linked, histories_of(linked, fit), subset, periods_per_year)
    values = Values(fit, reporting, placing)
    placing.require_one_species()
    regions_of, bins = placing.areas(region, regions, "region"), _length_bins(placing, lengths)
    placing.place_returns(fleets, end or values.end, let_go)
    by = values.keys()
    groups = placing.groups({"region": regions_of} | {name: placing.fish[name] for name in by if name != "region"})
    loss, sets = values.loss(groups, years, borrow), Table(groups).groups(by)
    shed = loss.table["rate"].to_numpy().clip(0) / periods_per_year
    # After mixing, the program uses the first group's rate in every group's catch.
    more = {"tag_shed_rate": shed, "release_multiplier": 1 - loss.table["initial_loss"]}
    loss = loss._replace(table=loss.table.assign(**more, catch_error=np.expm1(-2 * np.maximum(shed, shed[0]))))
    if (worst := -loss.table["catch_error"].min()) > POOR:
        warn(
            f"With these rates of shedding, MULTIFAN-CL's own catch equation expects up to {worst:.0%} too few "
            "returns. That is not compensated for. Shorter periods make it less."
        )
    fish_of_set = placing.fish.iloc[first_rows(placing.fish["group"].to_numpy() - 1)].iloc[first_rows(sets)]
    rates = values.reporting(fish_of_set)
    written = reporting_values(rates)
    names = [
        "   Tag_program  " + as_comment(", ".join(_label(name, row[name]) for name in by)) if by else ""
        for _, row in groups.iterrows()
    ]
    mixing = values.mixing_periods if mixing_periods is None else require_whole(mixing_periods, "mixing_periods", 0)
    pooled = np.bincount(sets, groups["released"]).argmax()
    flags = flags_to_set(written).itertuples(index=False)
    texts = {
        "tags.tag": _tag_file(placing, loss.table, names, bins),
        "tags.ini": _ini_blocks(shed, written, np.append(sets, pooled), len(placing.fleets), mixing),
        "tags.flags": "".join(f"{kind} {number} {value} # {meaning}\n" for kind, number, value, meaning in flags),
    }
    return AssessmentFiles(folder, "multifan-cl", texts, loss, rates, placing.unplaced())


def _label(name: Any, value: Any) -> str:
    if name == HIGH:
        return "high reward" if value else "ordinary reward"
    return str(value) if isinstance(value, str) else f"{name} {value}"
