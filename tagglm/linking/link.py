"""Linking a sheet of recaptures to a sheet of releases."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError, DataWarning, require_choice, warn
from tagglm.core.jet import Array
from tagglm.core.table import Table, column_list
from tagglm.core.time_units import DAYS_IN
from tagglm.linking import matching, sheets
from tagglm.linking.ledger import Rules, is_fault
from tagglm.linking.linked import Linked
from tagglm.linking.sheets import Sheet

_POOLED = "ZZ"
# A fish with one of these faults was still returned.
_TIMELESS = ["no date", "unreadable date", "recaptured before release", "harvested before capture"]


def link_recaptures(
    releases: Any,
    recaptures: Any = None,
    *,
    release_columns: Mapping[str, Any] | None = None,
    recapture_columns: Mapping[str, Any] | None = None,
    release_rules: Rules | None = None,
    recapture_rules: Rules | None = None,
    shedding_rules: Rules | None = None,
    repeats: str = "first",
    reused: str = "latest",
    ignore_zeros: bool = False,
    pool_taggers: int | None = None,
    date_order: str | None = None,
) -> Linked:
    """Match recaptures to releases on either tag, and work out the tags retained and the time at liberty.

    Every row is used, or listed in the result's `audit` with its reason.

    Parameters
    ----------
    releases, recaptures : table
        A row for each fish tagged, and for each return, with one or two tag numbers and a date. Without `recaptures`,
        they lie across the rows of the releases, in columns such as R1Date and R1Tag.
    release_columns, recapture_columns : dict, optional
        The column for any role that its name does not show. For releases the roles are "tag" (one or two), "date",
        "tags" (how many were put on, if two share a number), "reward", "length", "age" and "tagger". For recaptures
        they are "tag", "date", "tags" (how many the fish had), "fishery", and "farm_date" (if the date is that of
        harvest) or "harvest_date" (if it is that of capture).
    release_rules, recapture_rules, shedding_rules : dict, optional
        Conditions that a row must meet, by name, such as ``{"measured": "length > 0"}``; or functions of the table.
        The last two kinds see the columns of `Linked.fish`, and the last applies only to `Linked.double_tags`.
    repeats : {"first", "last"}
        Which recapture to use, of a fish that was caught more than once.
    reused : {"latest", "exclude"}
        A number that was on several fish belongs to the last one released before the recapture; or such a recapture
        is left out.
    ignore_zeros : bool
        Whether 00123 and 123 are the same tag.
    pool_taggers : int, optional
        Adds a column `tagger_group`, in which taggers with fewer double-tagged returns than this are "ZZ".
    date_order : {"dmy", "mdy", "ymd"}, optional

    Returns
    -------
    Linked

    Warns
    -----
    DataWarning
        If rows are left out for any reason but a rule or a repeat.

    Examples
    --------
    >>> releases = {"tag1": ["01", "03"], "tag2": ["02", "04"], "date": "2003-01-01"}
    >>> recaptures = {"tag": ["02", "03", "04"], "date": ["2003-03-01", "2004-01-01", "2004-01-01"]}
    >>> link_recaptures(releases, recaptures).fish[["tags", "tag_a", "tag_b", "days"]].to_numpy().tolist()
    [[1.0, 0.0, 1.0, 59.0], [2.0, 1.0, 1.0, 365.0]]
    """
    require_choice(repeats, ["first", "last"], "value of repeats=")
    require_choice(reused, ["latest", "exclude"], "value of reused=")
    out = sheets.release_sheet(releases, release_columns, date_order)
    out.ledger.screen(out.frame, release_rules)
    out.ledger.leave_out((out.numbers == "").all(axis=0), "no tag number")
    out.leave_out_undated()
    if recaptures is None:
        back, release, roles = sheets.unfolded(out, recapture_columns, date_order)
        matching.check_releases(out.ledger, matching.coded(out.numbers, back.numbers, ignore_zeros)[0], out.days)
        back.ledger.leave_out(~out.ledger.kept[release], "its release was left out", out.ledger.reasons[release])
        named = np.zeros((2, len(release)), dtype=bool)
    else:
        back = sheets.recapture_sheet(recaptures, recapture_columns, date_order)
        codes, roles = matching.coded(out.numbers, back.numbers, ignore_zeros), back.columns
        matching.check_releases(out.ledger, codes[0], out.days)
        hints = matching.zero_hints(
            out.numbers, back.numbers, ~(np.isin(codes[1], codes[0]) & (codes[1] >= 0)).any(axis=0)
        )
        release, named = matching.match(out.ledger, back.ledger, codes, (out.days, back.days), hints, reused)

    identified = back.ledger.kept.copy()
    times = _times(out, back, release, identified)
    put_on = sheets.tags_put_on(out, back)
    tags = _tags_retained(out, back, put_on[release], release, named, identified, repeats)
    skipped = [] if recaptures is not None else [name for own in roles.values() for name in own]
    tagged = _with(out.frame.drop(columns=skipped), _of_releases(out, put_on), out.columns.values())
    fish = _joined(tagged, back, release, tags | times)
    identified &= _screened(back, fish, identified, recapture_rules)
    tagged["returned"] = np.bincount(release[identified], minlength=len(tagged)) > 0
    if pool_taggers:
        tagged["tagger_group"] = _pooled(out, fish[back.ledger.kept], pool_taggers)
        fish["tagger_group"] = tagged["tagger_group"].to_numpy()[release]

    linked = Linked(out, back, roles, tagged, fish, shedding_rules)
    faults = linked.counts().query("status == 'left out'")
    if len(faults := faults[faults["reason"].map(is_fault).astype(bool)]):
        each = "; ".join(
            f"{x.rows:,} {x.sheet[:-1] if x.rows == 1 else x.sheet}: {x.reason}" for x in faults.itertuples()
        )
        warn(f"Some rows are left out ({each}). The audit lists them.", DataWarning)
    return linked


def _times(out: Sheet, back: Sheet, release: Array, identified: Array) -> dict[str, Any]:
    """Leaves out the recaptures that have no possible time at liberty."""
    back.leave_out_undated()
    into, harvest = back.days_of("farm_date"), back.days_of("harvest_date")
    unreadable = (back.written("farm_date") & np.isnan(into)) | (back.written("harvest_date") & np.isnan(harvest))
    back.ledger.leave_out(unreadable, "unreadable date", "that of the farm or harvest")
    caught, seen = np.where(np.isnan(into), back.days, into), np.where(np.isnan(harvest), back.days, harvest)
    start = np.where(identified, out.days[release], np.nan)
    back.ledger.leave_out(
        caught < start, "recaptured before release", [f"by {x:.0f} days" if x > 0 else "" for x in start - caught]
    )
    back.ledger.leave_out(seen < caught, "harvested before capture")
    times = {"recapture_date": _dates(caught), "days": seen - start, "years": (seen - start) / DAYS_IN["years"]}
    farmed = {"farm_date", "harvest_date"} & back.columns.keys()
    stages = {"ocean": caught - start, "farm": seen - caught} if farmed else {}
    return times | {f"{name}_{unit}": x / DAYS_IN[unit] for name, x in stages.items() for unit in ("days", "years")}


def _dates(days: Array) -> Any:
    return pd.to_datetime(days, unit="D").as_unit("us")


def _tags_retained(
    out: Sheet, back: Sheet, put_on: Array, release: Array, named: Array, identified: Array, repeats: str
) -> dict[str, Array]:
    """Leaves out all but one row of each fish, and gives that one the tags of any that came back apart."""
    ledger, twins = back.ledger, put_on > (out.numbers != "").sum(axis=0)[release]
    dated, size = ledger.kept.copy(), len(release)
    order = np.lexsort([back.days if repeats == "first" else -back.days, ~dated, release])
    order = order[identified[order]]
    lead = np.arange(size)
    lead[order] = pd.Series(order).groupby(release[order]).transform("first").to_numpy(dtype=np.intp)
    later, same_day = identified & (lead != np.arange(size)), back.days == back.days[lead]
    # A tag that is returned later was on the fish at the first recapture, but one returned earlier says nothing.
    adds = later & (named & ~named[:, lead]).any(axis=0) & (dated | np.isnan(back.days))
    apart = adds & (same_day | (~(named & named[:, lead]).any(axis=0) & (repeats == "first")))
    whose = np.array([f"see row {label}" for label in back.frame.index[lead]], dtype=object)
    ledger.leave_out(apart, "the other tag of a fish, joined to its row", whose)
    ledger.leave_out(later, "repeat recapture", whose)
    named = named.copy()
    named[:, lead[apart]] = True

    written = np.where(twins, back.cells, (back.numbers != "").sum(axis=0))
    one_column = len(column_list(back.columns.get("tag"))) < 2
    by_number = np.minimum(np.maximum(named.sum(axis=0), written), put_on)
    tags = np.where(named.any(axis=0) & ~(twins & one_column), by_number, np.where(put_on == 1, 1.0, np.nan))
    if "tags" in back.columns:
        counted = Table(back.frame).parsed(back.columns["tags"])
        usable = np.isin(counted, [1, 2]) & (counted <= put_on)
        ledger.note(
            usable & (counted < tags), "it has more tag numbers than its count of tags, and the numbers are used"
        )
        ledger.note(
            ~usable & back.written("tags"), "impossible count of tags", back.frame[back.columns["tags"]].to_numpy()
        )
        # Beside a column of counts, a lone number need not mean a lone tag.
        lone = (tags == 1) & (put_on == 2) & (back.written("tags") | one_column)
        tags = np.where(usable, np.fmax(counted, tags), np.where(lone, np.nan, tags))
    which = np.where(tags == 2, 1.0, np.where(named.any(axis=0) & (tags == 1) & ~twins, named, np.nan))
    return {"tags": tags, "tag_a": which[0], "tag_b": which[1]}


def _of_releases(out: Sheet, put_on: Array) -> dict[str, Any]:
    dates = _dates(out.days)
    own = {"release_date": dates, "release_year": pd.array(dates.year, dtype="Int64")}
    own |= {"tags_per_fish": put_on}
    return own | ({"reward": out.rewards()} if "reward" in out.columns else {})


def _with(frame: pd.DataFrame, columns: Mapping[str, Any], sources: Any) -> pd.DataFrame:
    """A column of the sheet that has a new one's name gains "_written", unless the new one is made from it."""
    made_from = [name for name in sources if name in ("release_date", "recapture_date", "reward", "tags_per_fish")]
    taken = [*columns, "returned", "tagger_group"]
    return frame.rename(columns={n: f"{n}_written" for n in frame if n in taken and n not in made_from}).assign(
        **columns
    )


def _joined(tagged: pd.DataFrame, back: Sheet, release: Array, worked_out: dict[str, Any]) -> pd.DataFrame:
    """A row for each recapture. Its own columns gain "recapture_" where the releases have the same name."""
    ours = tagged.iloc[release].set_axis(back.frame.index).assign(release_row=tagged.index[release].to_flat_index())
    theirs = back.frame.drop(columns=[back.columns["date"], *column_list(back.columns.get("tags"))])
    theirs = theirs.rename(columns={name: f"recapture_{name}" for name in theirs if name in ours})
    columns = {name: column.array for frame in (ours, theirs) for name, column in frame.items()}
    return _with(pd.DataFrame(columns, back.frame.index), worked_out, [])


def _screened(back: Sheet, fish: pd.DataFrame, identified: Array, rules: Rules | None) -> Array:
    """Apply the rules, and give the rows that still count as a return: the one used, or else those with no time."""
    undated = identified & ~back.ledger.kept & np.isin(back.ledger.reasons, _TIMELESS)
    back.ledger.screen(fish, rules)
    return back.ledger.kept | undated


def _pooled(out: Sheet, fish: pd.DataFrame, least: int) -> Array:
    if "tagger" not in out.columns:
        raise DataError('pool_taggers needs the column of taggers. Name it as "tagger" among those of the releases.')
    name = out.columns["tagger"]
    returns = fish.loc[(fish["tags_per_fish"] == 2) & fish["tags"].notna(), name].value_counts()
    large = out.frame[name].isin(returns.index[returns >= least])
    return np.where(large, out.frame[name].astype(str).str.removesuffix(".0").to_numpy(dtype=object), _POOLED)
