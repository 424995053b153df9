"""Linking a sheet of recaptures to a sheet of releases."""

from __future__ import annotations

from collections.abc import Mapping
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
from tagglm.linking.ledger import LOGGED, Rules, is_fault
from tagglm.linking.questions import Questions
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sheets.layouts import Layout, Options, laid_out
from tagglm.tables.columns.profile import Profile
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
    options = Options(
        release_columns, recapture_columns, rules, repeats, reused, ignore_zeros, pool_taggers, date_order
    )
    with within("the releases"):
        out = Profile(_whole(releases))
    with within("the recaptures"):
        back = None if recaptures is None else Profile(_whole(recaptures))
    return link(out, back, options, Questions(in_settings=False))


def _whole(data: Any) -> pd.DataFrame:
    frame = as_frame(data)
    for name in frame.columns[frame.columns.duplicated()]:
        Table(frame).column(name)
    return frame


def link(releases: Profile, recaptures: Profile | None, options: Options, questions: Questions) -> Linked:
    """It goes as far as it can past each open question, so that all are asked at once."""
    require_choice(options.repeats, ["first", "last"], "value of repeats=")
    require_choice(options.reused, ["latest", "exclude"], "value of reused=")
    if not len(releases.frame):
        raise DataError("In the releases: There are no rows.")
    layout = laid_out(releases, recaptures, options, questions)
    out, back, calendar = layout.out, layout.back, Calendar(layout.out, layout.back, questions)
    _screen_releases(layout, options.rules.get("releases"), calendar, questions)
    rewards = None
    with questions.gathering():
        rewards = rewards_of(out, questions)
    release, named = _matched(layout, options, questions)
    identified = back.ledger.kept.copy()
    if "date" not in back.columns and "time" in back.columns:
        back.date_from_times(np.where(identified, out.days[release], np.nan))
    calendar.screen(back)
    times = times_at_liberty(out, back, release, identified, questions)
    put_on = tags_put_on(out, back, release, questions)
    tags = tags_retained(out, back, put_on, (release, named), identified, options.repeats, questions)
    returned = np.bincount(release[identified], minlength=len(out.frame)) > 0
    rewards = None if rewards is None else unless_paid_only(rewards, returned, out, questions)
    layout.has_rewards = rewards is not None
    if layout.across is None:
        _mention_dead_releases(out, returned, questions)
    _require_some_used(out, back, questions)
    questions.require_answers()

    own = {"release_date": (dates := as_datetimes(out.days)), "release_year": pd.array(dates.year, dtype="Int64")}
    own |= {"tags_per_fish": put_on} | ({} if rewards is None else {"reward": rewards})
    tagged = _with(out.frame.drop(columns=layout.moved), own, out.columns.values())
    fish = _joined(
        tagged, back, release, tags | times | fates.let_go_and_clipped(back.profile, back.columns, back.choices)
    )
    identified &= _screened(back, fish, identified, options.rules.get("recaptures"))
    tagged["returned"] = np.bincount(release[identified], minlength=len(tagged)) > 0
    if options.pool_taggers:
        tagged["tagger_group"] = _pooled(out, fish[back.ledger.kept], options.pool_taggers)
        fish["tagger_group"] = tagged["tagger_group"].to_numpy()[release]
    linked = Linked(layout, tagged, fish, options.rules.get("shedding"), questions.doubts)
    _say_what_is_left_out(linked, questions)
    questions.warn_of_doubts()
    return linked


def _screen_releases(layout: Layout, rules: Rules | None, calendar: Calendar, questions: Questions) -> None:
    out, events = layout.out, layout.logged
    with questions.gathering():
        out.ledger.screen(out.frame, rules)
    if events is not None and (rows := events.rows & out.ledger.kept).any():
        out.ledger.leave_out(rows, LOGGED)
        marked = f', where "{events.column}" is {quoted(events.levels)},' * (events.column is not None)
        questions.say(
            f"Of the releases, {out.rows(rows)}{marked} are the crew's own recaptures of tagged fish. They are not "
            "counted as new fish, nor as returns from the fishery.",
            "releases",
            {"repeated": "reused"},
        )
    if "tag" in out.columns:
        _leave_out_untagged(out)
        out.leave_out_unnumbered()
        out.ledger.leave_out(out.errors != "", "unreadable tag number", out.errors)
    calendar.screen(out)


def _leave_out_untagged(out: Sheet) -> None:
    """A log of every fish handled has kinds of row that never have a number, and those are no fault."""
    if (name := out.columns.get("event")) is not None and not personal_columns(out.frame[[name]]):
        bare = pd.Series((out.cells == 0) & (out.words == "") & (out.errors == ""))
        never = bare.groupby(pd.factorize(out.frame[name])[0]).transform("all").to_numpy()
        cells = np.full(len(never), "", dtype=object)
        cells[never] = [f"{name} is {quotable(value)}" for value in out.frame[name][never]]
        out.ledger.leave_out(never, "not tagged", cells)


def _mention_dead_releases(out: Sheet, returned: Array, questions: Questions) -> None:
    if (found := fates.dead_at_release(out.profile, ~returned)) is not None:
        name, value = found
        if (rows := (out.frame[name] == value).to_numpy(dtype=bool, na_value=False) & out.ledger.kept).any():
            questions.say(
                f'In the releases, "{name}" is "{quotable(value)}" in {out.rows(rows)}, and none of those fish came '
                "back. They are counted as released. If they were not, leave them out by a rule, or F is too low."
            )


def _matched(layout: Layout, options: Options, questions: Questions) -> matching.Match:
    out, back = layout.out, layout.back
    if layout.across is not None:
        release = layout.release
        matching.check_releases(
            out, matching.coded(out.numbers, out.numbers[:, :0], options.ignore_zeros)[0], questions
        )
        back.ledger.leave_out(~out.ledger.kept[release], "its release was left out", out.ledger.reasons[release])
        return matching.Match(release, np.zeros((2, len(release)), dtype=bool))
    hints = matching.reconcile(out, back, options.ignore_zeros, questions)
    codes = matching.coded(out.numbers, back.numbers, options.ignore_zeros)
    matching.check_releases(out, codes[0], questions)
    back.leave_out_unnumbered()
    return matching.match(out.ledger, back.ledger, codes, (out.days, back.days), hints, options.reused)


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


def _say_what_is_left_out(linked: Linked, questions: Questions) -> None:
    faults = linked.counts().query("status == 'left out'")
    if len(faults := faults[faults["reason"].map(is_fault).astype(bool)]):
        each = "; ".join(
            f"{x.rows:,} {x.sheet[:-1] if x.rows == 1 else x.sheet}: {x.reason}" for x in faults.itertuples()
        )
        questions.say(f"Some rows are left out ({each}). The audit lists them.")
    noted = linked.counts().query("sheet == 'recaptures' and status == 'of which'")
    # A few such rows are in any programme, and only the audit has them.
    for line in (
        noted[noted["rows"] >= np.maximum(0.01 * noted["remaining"], 5)].itertuples() if questions.in_settings else []
    ):
        questions.say(f"{line.rows:,} recaptures are used with a doubt ({line.reason}). The audit lists them.")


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
    restated = [own for own in map(back.columns.get, ("date", "tags")) if not isinstance(own, list | tuple | None)]
    theirs = back.frame.drop(columns=restated)
    theirs = theirs.rename(columns={name: f"recapture_{name}" for name in theirs if name in ours})
    columns = {name: column.array for frame in (ours, theirs) for name, column in frame.items()}
    return _with(pd.DataFrame(columns, back.frame.index), worked_out, [])


def _screened(back: Sheet, fish: pd.DataFrame, identified: Array, rules: Rules | None) -> Array:
    """Apply the rules, and give the rows that still count as a return: the one used, or else those with no time."""
    undated = identified & ~back.ledger.kept & np.isin(back.ledger.reasons, TIMELESS)
    back.ledger.screen(fish, rules)
    return back.ledger.kept | undated


def _pooled(out: Sheet, fish: pd.DataFrame, least: int) -> Array:
    if "tagger" not in out.columns:
        raise DataError('pool_taggers needs the column of taggers. Name it as "tagger" among those of the releases.')
    name = out.columns["tagger"]
    returns = fish.loc[(fish["tags_per_fish"] == 2) & fish["tags"].notna(), name].value_counts()
    large = out.frame[name].isin(returns.index[returns >= least])
    return np.where(large, out.frame[name].astype(str).str.removesuffix(".0").to_numpy(dtype=object), _POOLED)
