"""Writing the tag sections of the data and control files of Stock Synthesis 3.30."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError, require_whole
from tagglm.core.data.table import Table
from tagglm.corrections.lookup import Borrow
from tagglm.estimators.assessment.fleets import name_key, one_for_each_fleet
from tagglm.estimators.assessment.parameter_lines import as_comment, as_text, default_lines, loss_lines, reporting_lines
from tagglm.estimators.assessment.placing import Placing
from tagglm.estimators.assessment.values import HIGH, Values, histories_of
from tagglm.estimators.assessment.written import AssessmentFiles, as_rows
from tagglm.linking.fish.linked import Linked

_SEXES = {"f": 1, "female": 1, "m": 2, "male": 2}
_NO_SEX = ("u", "unknown", "both", "?", "i", "immature", "juvenile")
# The first six numbers of Stock Synthesis's own default lines.
_OVERDISPERSION, _DECAY = (1, 10, 2, 2, 0.001, 1), (-4, 0, 0, 0, 2, 6)


def _ages(placing: Placing, oldest_age: int | None) -> pd.Series:
    if "release_age" not in placing.fish:
        raise DataError(
            "A tag group of Stock Synthesis is of one age, and the releases have no ages.\n"
            "Give cuts=, the lengths that divide the ages, and youngest=, the first of those ages."
        )
    placing.leave_out(Table(placing.fish).missing("release_age"), "its age at release is not known")
    table = Table(placing.fish)
    ages = table.whole_numbers(
        "release_age", "Give each fish's age in whole years, or take ages from lengths, with cuts=."
    )
    table.require("release_age", ages >= 0, "0 or more", "Leave an age blank if it is not known.")
    oldest = np.inf if oldest_age is None else require_whole(oldest_age, "oldest_age", 0)
    return pd.Series(np.minimum(ages, oldest).astype(int), placing.fish.index)


def _sexes(placing: Placing, column: Any) -> pd.Series:
    if column is None:
        return pd.Series(0, placing.fish.index)
    labels = placing.column(column)
    codes = labels.astype(object).map(name_key, na_action="ignore").map(_SEXES | dict.fromkeys(_NO_SEX, 0))
    remedy = "Write F or M, and leave it blank if it is not known."
    Table(placing.fish).require(labels.name, (codes.notna() | labels.isna()).to_numpy(), "a sex", remedy)
    return codes.fillna(0).astype(int)


def _data_section(placing: Placing, groups: pd.DataFrame, mixing: int, most: int | None) -> str:
    returns, seasons = placing.returns(), placing.periods_per_year
    periods_out = (placing.periods("recapture_date") - placing.periods("release_date"))[placing.fish["returned"]]
    most = (
        max(int(periods_out.max(initial=0)), mixing) + 1
        if most is None
        else require_whole(most, "max_periods", max(mixing, 1))
    )
    fleets = ", ".join(f"{k} {as_comment(name)}" for k, name in enumerate(placing.fleets, start=1))
    releases = groups.assign(tfill=999)[["group", "area", "year", "season", "tfill", "sex", "age", "released"]]
    return (
        f"# Tag data, written by tagglm. Periods in a year: {seasons}\n# Fleets: {fleets}\n"
        f"1 # do tags (0/1/2)\n{len(groups)} # N tag groups\n{len(returns)} # N recap events\n"
        f"{mixing} # mixing periods, in seasons\n{most} # max periods, in seasons\n"
        f"#<TG> area year seas <tfill> sex age Nrelease\n{as_rows(releases)}"
        f"#_TG year seas fleet Nrecap\n{as_rows(returns)}"
    )


def write_stock_synthesis(
    linked: Linked,
    fit: Any,
    folder: str | PathLike[str],
    *,
    fleets: Sequence[Any] | None = None,
    reporting: Any = None,
    seasons: int = 1,
    area: Any = None,
    areas: Sequence[Any] | None = None,
    sex: Any = None,
    cuts: Sequence[float] | None = None,
    youngest: int | None = None,
    oldest_age: int | None = None,
    mixing_periods: int | None = None,
    max_periods: int | None = None,
    years: float | None = None,
    end: Any = None,
    let_go: bool = False,
    subset: Any = None,
    borrow: Borrow | None = None,
) -> AssessmentFiles:
    """Write tags.dat and tags.ctl, the tag sections of the data and control files of Stock Synthesis 3.30.

    A tag group is the fish of one area, year, season, sex and age. Its loss is the mean over its own fish, whatever
    their taggers and numbers of tags. Fish with the high reward are left out, since a fleet has one reporting rate,
    unless `reporting` gives a rate for each reward.

    Parameters
    ----------
    linked : Linked
        The programme's sheets, from `read_programme` or `link_recaptures`.
    fit
        The fit of a `ProgrammeModel`, whose deaths from tagging then count as immediate loss. Or shedding in any form
        that `attrition` takes, together with `reporting`.
    folder : str or Path
        Files of the same names in it are replaced. It also gets tables of the groups, the rates and the fish left out.
    fleets : list
        Every fleet with catch, in the assessment's order, named as the recaptures name them. It may be left out if
        they are called by their numbers, or if there is only one.
    reporting : optional
        Reporting rates, as `hand_over` takes them. They replace those of a `ProgrammeModel`.
    seasons : {1, 2, 3, 4, 6, 12}
        The equal seasons of a year that begins on 1 January.
    area, areas : optional
        The column of the releases that has the area, and its labels in the assessment's order unless they are numbers.
    sex : str, optional
        The column that has F or M. A group is otherwise of both sexes.
    cuts, youngest, oldest_age : optional
        Ages from lengths, as in `slice_cohorts`, if the sheet has none; and the assessment's plus group.
    mixing_periods, max_periods : int, optional
        In seasons. By default the first covers the fit's `mixing_days`, or 90 days, and the second every return.
    years : float, optional
        The time over which a constant rate of loss should match the curve. By default it covers 95% of the returns.
    end : date, optional
        The assessment's last day. By default it is the end of a `ProgrammeModel`'s study.
    let_go : bool
        Whether to count the returns of fish that were let go alive, if the assessment's catch includes such fish.
    subset : str or mask, optional
        The releases to write, such as one species.
    borrow : optional
        For taggers that the shedding fit lacks, as in `SeedingModel`.

    Returns
    -------
    AssessmentFiles
    """
    placing = Placing(linked, histories_of(linked, fit, cuts, youngest), subset, seasons)
    values = Values(fit, reporting, placing)
    placing.require_one_species()
    placing.leave_out(placing.fish[HIGH], "it has the high reward, and a fleet has only one reporting rate")
    keys = {"area": placing.areas(area, areas, "area"), "sex": _sexes(placing, sex), "age": _ages(placing, oldest_age)}
    placing.place_returns(fleets, end or values.end, let_go)
    groups = placing.groups(keys)
    loss, by = values.loss(groups, years, borrow), values.keys()
    sets = (
        placing.fish.groupby(by, observed=True).size().reset_index(name="fish") if by else pd.DataFrame({"fish": [1]})
    )
    rates = one_for_each_fleet(values.reporting(sets), sets["fish"].to_numpy().repeat(len(placing.fleets)))
    lines = [
        loss_lines(loss.table, loss.most_lost),
        default_lines("TG_overdispersion_", _OVERDISPERSION, [""] * len(groups)),
        reporting_lines(rates),
        default_lines("TG_rpt_decay_fleet:_", _DECAY, placing.fleets),
    ]
    mixing = values.mixing_periods if mixing_periods is None else require_whole(mixing_periods, "mixing_periods", 0)
    control = "1 # TG_custom: 1 = read these lines\n#_LO HI INIT PRIOR PR_SD PR_type PHASE, and seven that are unused\n"
    texts = {
        "tags.dat": _data_section(placing, groups, mixing, max_periods),
        "tags.ctl": control + "".join(map(as_text, lines)),
    }
    return AssessmentFiles(folder, "stock-synthesis", texts, loss, rates, placing.unplaced())
