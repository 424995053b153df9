"""Linking a sheet of recaptures to a sheet of releases."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted, require_choice, within
from tagglm.core.data.table import Table, as_frame
from tagglm.linking.columns import fates
from tagglm.linking.fish import matching
from tagglm.linking.fish.linked import Linked
from tagglm.linking.fish.put_on import tags_put_on
from tagglm.linking.fish.retained import tags_retained
from tagglm.linking.fish.rewards import rewards_of, unless_paid_only
from tagglm.linking.fish.times import TIMELESS, Calendar, as_datetimes, times_at_liberty
from tagglm.linking.ledger import LEFT_OUT, LOGGED, Rules, is_fault, on_rows
from tagglm.linking.questions import Questions
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sheets.events import Events
from tagglm.linking.sheets.layouts import Options, laid_out
from tagglm.tables.columns.profile import Profile
from tagglm.tables.dates import Known
from tagglm.tables.personal import personal_columns, quotable

_POOLED = "ZZ"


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

    The columns are told by their values, with their headers as further evidence. Every row is used, or listed in
    the result's `audit` with its reason. To start from files, use `read_programme`.

    Parameters
    ----------
    releases, recaptures : table
        A row for each fish tagged, and for each return, with one or two tag numbers and a date. Without `recaptures`,
        they lie across the rows of the releases, or are rows of their own among them.
    release_columns, recapture_columns : dict, optional
        The column for any role that is not found, or False for none. For releases the roles are "tag" (one or two),
        "series", "date", "tags" (how many were put on), "reward", "length", "age", "tagger" and "event". For
        recaptures they are "tag", "series", "date", "tags" (how many the fish had, or a flag for each), "present",
        "fishery", "fate", "clipped", "recaptured", "farm_date" and "harvest_date". The dicts also take the other keys
        of [releases] and [recaptures] in tagglm.toml that say how to read a column, such as "rewards".
    release_rules, recapture_rules, shedding_rules : dict, optional
        Conditions that a row must meet, by name, such as ``{"measured": "length > 0"}``; or functions of the table.
        The last two kinds see the columns of `Linked.fish`, and the last applies only to `Linked.double_tags`.
    repeats : {"first", "last"}
        Which recapture to use, of a fish that was caught more than once.
    reused : {"latest", "exclude"}
        A number that was on several fish belongs to the last one released before the recapture; or such a recapture
        is left out.
    ignore_zeros : bool
        Whether 00123 and 123 are always the same tag. Otherwise they are only if no other number could be meant.
    pool_taggers : int, optional
        Adds a column `tagger_group`, in which taggers with fewer double-tagged returns than this are "ZZ".
    date_order : {"dmy", "mdy", "ymd"}, optional

    Returns
    -------
    Linked

    Raises
    ------
    DataError
        With every question that the sheets leave open, and the argument that answers each.

    Warns
    -----
    DataWarning
        For each of the result's `doubts`, and if rows are left out for any reason but a rule or a repeat.

    Examples
    --------
    >>> releases = {"tag1": ["01", "03"], "tag2": ["02", "04"], "date": "2003-01-01"}
    >>> recaptures = {"tag": ["02", "03", "04"], "date": ["2003-03-01", "2004-01-01", "2004-01-01"]}
    >>> link_recaptures(releases, recaptures).fish[["tags", "tag_a", "tag_b", "days"]].to_numpy().tolist()
    [[1.0, 0.0, 1.0, 59.0], [2.0, 1.0, 1.0, 365.0]]
    """
    rules = {"releases": release_rules, "recaptures": recapture_rules, "shedding": shedding_rules}
    dates = Known(date_order)
    options = Options(release_columns, recapture_columns, rules, repeats, reused, ignore_zeros, pool_taggers, dates)
    release_sheet = _profiled(releases, "the releases")
    recapture_sheet = None if recaptures is None else _profiled(recaptures, "the recaptures")
    return link(release_sheet, recapture_sheet, options, Questions(in_settings=False))


def _profiled(data: Any, title: str) -> Profile:
    with within(title):
        frame = as_frame(data)
        for name in frame.columns[frame.columns.duplicated()]:
            Table(frame).column(name)
        return Profile(frame)


def link(release_sheet: Profile, recapture_sheet: Profile | None, options: Options, questions: Questions) -> Linked:
    """Link one sheet or two, going as far as possible past each open question so that all are asked at once."""
    require_choice(options.repeats, ["first", "last"], "value of repeats=")
    require_choice(options.reused, ["latest", "exclude"], "value of reused=")
    if not len(release_sheet.frame):
        raise DataError("In the releases: There are no rows.")
    sheets = laid_out(release_sheet, recapture_sheet, options, questions)
    out, back = sheets.out, sheets.back
    calendar = Calendar(out, back)
    _screen_releases(out, sheets.logged, options.rules.get("releases"))
    calendar.screen(out)
    rewards = None
    with questions.gathering():
        rewards = rewards_of(out)
    if sheets.across is None:
        match = matching.match(out, back, options.ignore_zeros, options.reused)
    else:
        match = matching.match_across(out, back, sheets.release, options.ignore_zeros)
    release, _, identified = match
    start = np.where(identified, out.days[release], np.nan)
    if "date" not in back.columns and "time" in back.columns:
        back.date_from_times(start)
    calendar.screen(back)
    times = times_at_liberty(out, back, release, start)
    put_on = tags_put_on(out, back, release)
    tags = tags_retained(out, back, put_on, match, options.repeats)
    returned = np.bincount(release[identified], minlength=len(out.frame)) > 0
    rewards = None if rewards is None else unless_paid_only(rewards, returned, out)
    if sheets.across is None:
        _mention_dead_releases(out, returned)
    _require_some_used(out, back, questions)
    questions.require_answers()

    added = {"release_date": (dates := as_datetimes(out.days)), "release_year": pd.array(dates.year, dtype="Int64")}
    added |= {"tags_per_fish": put_on} | ({} if rewards is None else {"reward": rewards})
    tagged = _with(out.frame.drop(columns=sheets.moved), added, out.columns.values())
    fate = fates.let_go_and_clipped(back.profile, back.columns, back.choices)
    fish = _joined(tagged, back, release, tags | times | fate)
    # A fish counts as returned by the row that is used, or else by one that lacks only a possible time.
    timeless = ~back.ledger.kept & np.isin(back.ledger.reasons, TIMELESS)
    back.ledger.screen(fish, options.rules.get("recaptures"))
    tagged["returned"] = np.bincount(release[identified & (back.ledger.kept | timeless)], minlength=len(tagged)) > 0
    if options.pool_taggers:
        tagged["tagger_group"] = _pooled(out, fish[back.ledger.kept], options.pool_taggers)
        fish["tagger_group"] = tagged["tagger_group"].to_numpy()[release]
    linked = Linked(sheets, tagged, fish, options.rules.get("shedding"), has_rewards=rewards is not None)
    _say_what_is_left_out(linked.counts(), questions)
    questions.warn_of_doubts()
    return linked


def _screen_releases(out: Sheet, logged: Events | None, rules: Rules | None) -> None:
    """Leave out the releases that fail a rule, that are `logged` recaptures, or that have no tag number."""
    with out.questions.gathering():
        out.ledger.screen(out.frame, rules)
    if logged is not None and (rows := logged.rows & out.ledger.kept).any():
        out.ledger.leave_out(rows, LOGGED)
        marked = "" if logged.column is None else f', where "{logged.column}" is {quoted(logged.levels)},'
        out.questions.say(
            f"Of the releases, {out.rows(rows)}{marked} are the crew's own recaptures of tagged fish. They are not "
            "counted as new fish, nor as returns from the fishery.",
            "releases",
            {"repeated": "reused"},
        )
    if "tag" in out.columns:
        _leave_out_untagged(out)
        out.leave_out_unnumbered()
        out.ledger.leave_out(out.errors != "", "unreadable tag number", out.errors)


def _leave_out_untagged(out: Sheet) -> None:
    """A log of every fish handled has kinds of row that never have a number, and those are no fault."""
    if (name := out.columns.get("event")) is not None and not personal_columns(out.frame[[name]]):
        bare = pd.Series((out.cells == 0) & (out.words == "") & (out.errors == ""))
        never = bare.groupby(pd.factorize(out.frame[name])[0]).transform("all").to_numpy()
        details = (f"{name} is {quotable(value)}" for value in out.frame[name][never])
        out.ledger.leave_out(never, "not tagged", on_rows(never, details))


def _mention_dead_releases(out: Sheet, returned: Array) -> None:
    if (found := fates.dead_at_release(out.profile, ~returned)) is not None:
        name, value = found
        if (rows := (out.frame[name] == value).to_numpy(dtype=bool, na_value=False) & out.ledger.kept).any():
            out.questions.say(
                f'In the releases, "{name}" is "{quotable(value)}" in {out.rows(rows)}, and none of those fish came '
                "back. They are counted as released. If they were not, leave them out by a rule, or F is too low."
            )


def _require_some_used(out: Sheet, back: Sheet, questions: Questions) -> None:
    """From files, a result with no fish is an error. `link_recaptures` returns it, with its audit."""
    for sheet in (own for own in (out, back) if questions.in_settings and not own.ledger.kept.any()):
        if not questions.open and len(sheet.frame):
            reasons = pd.Series(sheet.ledger.reasons).value_counts()
            each = "; ".join(f"{reason} ({count:,})" for reason, count in reasons.items())
            examples = (
                f"In the {own.name}, {quoted(own.columns['tag'])} has numbers such as "
                f'"{own.numbers[own.numbers != ""][0]}".'
                for own in (out, back)
                if (own.numbers != "").any() and "tag" in own.columns and reasons.index[0] == "unknown tag"
            )
            questions.ask(" ".join([f"None of the {len(sheet.frame):,} {sheet.name} can be used: {each}.", *examples]))


def _say_what_is_left_out(counts: pd.DataFrame, questions: Questions) -> None:
    if faults := [line for line in counts.itertuples() if line.status == LEFT_OUT and is_fault(line.reason)]:
        each = "; ".join(f"{x.rows:,} {x.sheet[:-1] if x.rows == 1 else x.sheet}: {x.reason}" for x in faults)
        questions.say(f"Some rows are left out ({each}). The audit lists them.")
    for line in counts.query("sheet == 'recaptures' and status == 'of which'").itertuples():
        # A few such rows are in any programme, and only the audit has them.
        if questions.in_settings and line.rows >= max(0.01 * line.remaining, 5):
            questions.say(f"{line.rows:,} recaptures are used with a doubt ({line.reason}). The audit lists them.")


def _with(frame: pd.DataFrame, columns: Mapping[str, Any], sources: Iterable[object]) -> pd.DataFrame:
    """A column of the sheet that has a new one's name gains "_written", unless the new one is made from it."""
    made_from = [name for name in sources if name in ("release_date", "recapture_date", "reward", "tags_per_fish")]
    taken = [*columns, "returned", "tagger_group"]
    renamed = {name: f"{name}_written" for name in frame if name in taken and name not in made_from}
    return frame.rename(columns=renamed).assign(**columns)


def _joined(tagged: pd.DataFrame, back: Sheet, release: Array, worked_out: dict[str, Any]) -> pd.DataFrame:
    """A row for each recapture. Its own columns gain "recapture_" where the releases have the same name."""
    ours = tagged.iloc[release].set_axis(back.frame.index).assign(release_row=tagged.index[release].to_flat_index())
    restated = [own for own in map(back.columns.get, ("date", "tags")) if not isinstance(own, list | tuple | None)]
    theirs = back.frame.drop(columns=restated)
    theirs = theirs.rename(columns={name: f"recapture_{name}" for name in theirs if name in ours})
    columns = {name: column.array for frame in (ours, theirs) for name, column in frame.items()}
    return _with(pd.DataFrame(columns, back.frame.index), worked_out, [])


def _pooled(out: Sheet, fish: pd.DataFrame, least: int) -> Array:
    if "tagger" not in out.columns:
        raise DataError('pool_taggers needs the column of taggers. Name it as "tagger" among those of the releases.')
    name = out.columns["tagger"]
    returns = fish.loc[(fish["tags_per_fish"] == 2) & fish["tags"].notna(), name].value_counts()
    large = out.frame[name].isin(returns.index[returns >= least])
    return np.where(large, out.frame[name].astype(str).str.removesuffix(".0").to_numpy(dtype=object), _POOLED)
