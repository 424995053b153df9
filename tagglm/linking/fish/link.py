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
from tagglm.linking.fish.fate_doubts import doubt_fates
from tagglm.linking.fish.histories import FirstReports
from tagglm.linking.fish.linked import Linked
from tagglm.linking.fish.put_on import tags_put_on
from tagglm.linking.fish.retained import tags_retained
from tagglm.linking.fish.rewards import rewards_of, unless_paid_only
from tagglm.linking.fish.times import TIMELESS, Calendar, as_datetimes, times_at_liberty
from tagglm.linking.ledger import LEFT_OUT, LOGGED, Rules, is_fault, on_rows
from tagglm.linking.questions import Questions
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sheets.events import Events
from tagglm.linking.sheets.layouts import LinkOptions, laid_out
from tagglm.tables.columns.profile import SheetProfile
from tagglm.tables.dates import DateSettings
from tagglm.tables.personal import personal_columns, quotable

_POOLED = "ZZ"

#: How the doubt begins that counts the rows left out.
ROWS_LEFT_OUT = "Some rows are left out"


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
    >>> import tagglm as tg
    >>> releases = {"tag1": ["01", "03"], "tag2": ["02", "04"], "date": "2003-01-01"}
    >>> recaptures = {"tag": ["02", "03", "04"], "date": ["2003-03-01", "2004-01-01", "2004-01-01"]}
    >>> tg.link_recaptures(releases, recaptures).fish[["tags", "tag_a", "tag_b", "days"]].to_numpy().tolist()
    [[1.0, 0.0, 1.0, 59.0], [2.0, 1.0, 1.0, 365.0]]
    """
    rules = {"releases": release_rules, "recaptures": recapture_rules, "shedding": shedding_rules}
    dates = DateSettings(date_order)
    options = LinkOptions(release_columns, recapture_columns, rules, repeats, reused, ignore_zeros, pool_taggers, dates)
    release_sheet = _profiled(releases, "the releases")
    recapture_sheet = None if recaptures is None else _profiled(recaptures, "the recaptures")
    return link(release_sheet, recapture_sheet, options, Questions(in_settings=False))


def _profiled(data: Any, title: str) -> SheetProfile:
    with within(title):
        frame = as_frame(data)
        for name in frame.columns[frame.columns.duplicated()]:
            Table(frame).column(name)
        return SheetProfile(frame)


def link(first: SheetProfile, second: SheetProfile | None, options: LinkOptions, questions: Questions) -> Linked:
    """Link a release sheet and any `second` sheet. It goes on past each open question, to ask all at once."""
    require_choice(options.repeats, ["first", "last"], "value of repeats=")
    require_choice(options.reused, ["latest", "exclude"], "value of reused=")
    if not len(first.frame):
        raise DataError("In the releases: There are no rows.")
    sheets = laid_out(first, second, options, questions)
    releases, recaptures = sheets.releases, sheets.recaptures
    calendar = Calendar(releases, recaptures)
    _screen_releases(releases, sheets.logged, options.rules.get("releases"))
    calendar.screen(releases)
    rewards = None
    with questions.gathering():
        rewards = rewards_of(releases)
    if sheets.across is None:
        match = matching.match(releases, recaptures, options.ignore_zeros, options.reused)
    else:
        match = matching.match_across(releases, recaptures, sheets.release_rows, options.ignore_zeros)
    release_rows, _, identified = match
    start = np.where(identified, releases.days[release_rows], np.nan)
    if "date" not in recaptures.columns and "time" in recaptures.columns:
        recaptures.date_from_times(start)
    calendar.screen(recaptures)
    times = times_at_liberty(releases, recaptures, release_rows, start)
    put_on = tags_put_on(releases, recaptures, release_rows)
    tags = tags_retained(releases, recaptures, put_on[release_rows], match, options.repeats)
    returned = np.bincount(release_rows[identified], minlength=len(releases.frame)) > 0
    rewards = None if rewards is None else unless_paid_only(rewards, returned, releases)
    if sheets.across is None:
        _mention_dead_releases(releases, returned)
    fate = fates.let_go_and_clipped(recaptures.profile, recaptures.columns, recaptures.choices)
    doubt_fates(recaptures, fate)
    if questions.in_settings:  # `link_recaptures` returns even a result with no fish, for its audit.
        for sheet in (releases, recaptures):
            _require_some_used(sheet, (releases, recaptures))
    questions.require_answers()

    dates = as_datetimes(releases.days)
    added = {"release_date": dates, "release_year": pd.array(dates.year, dtype="Int64")}
    added |= {"tags_per_fish": put_on} | ({} if rewards is None else {"reward": rewards})
    tagged = _with(releases.frame.drop(columns=sheets.moved), added, releases.columns.values())
    fish = _joined(tagged, recaptures, release_rows, tags | times | fate)
    # A fish counts as returned by the row that is used, or else by one that lacks only a possible time.
    timeless = ~recaptures.ledger.kept & np.isin(recaptures.ledger.reasons, TIMELESS)
    recaptures.ledger.screen(fish, options.rules.get("recaptures"))
    is_return = identified & (recaptures.ledger.kept | timeless)
    tagged["returned"] = np.bincount(release_rows[is_return], minlength=len(tagged)) > 0
    if options.pool_taggers:
        tagged["tagger_group"] = _pooled(releases, fish[recaptures.ledger.kept], options.pool_taggers)
        fish["tagger_group"] = tagged["tagger_group"].to_numpy()[release_rows]
    first_reports = FirstReports(sheets, fish, release_rows, is_return, options.repeats)
    linked = Linked(sheets, tagged, fish, first_reports, options.rules.get("shedding"), rewards is not None)
    _say_what_is_left_out(linked.counts(), questions)
    questions.warn_of_doubts()
    return linked


def _screen_releases(releases: Sheet, logged: Events | None, rules: Rules | None) -> None:
    """Leave out the releases that fail a rule, that are `logged` recaptures, or that have no tag number."""
    with releases.questions.gathering():
        releases.ledger.screen(releases.frame, rules)
    if logged is not None and (rows := logged.rows & releases.ledger.kept).any():
        releases.ledger.leave_out(rows, LOGGED)
        marked = "" if logged.column is None else f', where "{logged.column}" is {quoted(logged.levels)},'
        releases.say(
            f"{releases.some(rows)}{marked} are the crew's own recaptures of tagged fish. They are not "
            "counted as new fish, nor as returns from the fishery.",
            {"repeated": "reused"},
        )
    if "tag" in releases.columns:
        _leave_out_untagged(releases)
        releases.leave_out_unnumbered()
        releases.ledger.leave_out(releases.errors != "", "unreadable tag number", releases.errors)


def _leave_out_untagged(releases: Sheet) -> None:
    """Leave out, as no fault, the kinds of row that never have a number in a log of every fish handled."""
    if (name := releases.columns.get("event")) is not None and not personal_columns(releases.frame[[name]]):
        bare = pd.Series((releases.cells == 0) & (releases.words == "") & (releases.errors == ""))
        never = bare.groupby(pd.factorize(releases.frame[name])[0]).transform("all").to_numpy()
        details = (f"{name} is {quotable(value)}" for value in releases.frame[name][never])
        releases.ledger.leave_out(never, "not tagged", on_rows(never, details))


def _mention_dead_releases(releases: Sheet, returned: Array) -> None:
    if (dead := fates.dead_at_release(releases.profile, ~returned)) is not None:
        name, value = dead
        if (rows := (releases.frame[name] == value).to_numpy(dtype=bool, na_value=False) & releases.ledger.kept).any():
            releases.say(
                f'In the releases, "{name}" is "{quotable(value)}" in {releases.rows(rows)}, and none of those fish '
                "came back. They are counted as released. If they were not, leave them out by a rule, or F is too low."
            )


def _require_some_used(sheet: Sheet, both: tuple[Sheet, Sheet]) -> None:
    """Ask why no row of a sheet can be used, if that is so and no other question may explain it."""
    if sheet.ledger.kept.any() or sheet.questions.open or not len(sheet.frame):
        return
    reasons = pd.Series(sheet.ledger.reasons).value_counts()
    each = "; ".join(f"{reason} ({count:,})" for reason, count in reasons.items())
    text = f"None of the {len(sheet.frame):,} {sheet.name} can be used: {each}."
    for either in both if reasons.index[0] == "unknown tag" else ():
        if "tag" in either.columns and len(numbers := either.numbers[either.numbers != ""]):
            text += f' In the {either.name}, {quoted(either.columns["tag"])} has numbers such as "{numbers[0]}".'
    sheet.questions.ask(text)


def _say_what_is_left_out(counts: pd.DataFrame, questions: Questions) -> None:
    if faults := [line for line in counts.itertuples() if line.status == LEFT_OUT and is_fault(line.reason)]:
        each = "; ".join(f"{x.rows:,} {x.sheet[:-1] if x.rows == 1 else x.sheet}: {x.reason}" for x in faults)
        is_undated = any(line.sheet == "recaptures" and line.reason in TIMELESS for line in faults)
        still = " A fish with no usable date of recapture still counts as returned." if is_undated else ""
        questions.say(f"{ROWS_LEFT_OUT} ({each}). The audit lists them.{still}")
    for line in counts.query("sheet == 'recaptures' and status == 'of which'").itertuples():
        # A few such rows are in any programme, and only the audit has them.
        if questions.in_settings and line.rows >= max(0.01 * line.remaining, 5):
            questions.say(f"{line.rows:,} recaptures are used with a doubt ({line.reason}). The audit lists them.")


def _with(frame: pd.DataFrame, columns: Mapping[str, Any], sources: Iterable[object]) -> pd.DataFrame:
    """Add columns. One of the sheet's with the same name gains "_written", unless the new one is made from it."""
    made_from = [name for name in sources if name in ("release_date", "recapture_date", "reward", "tags_per_fish")]
    taken = [*columns, "returned", "tagger_group"]
    renamed = {name: f"{name}_written" for name in frame if name in taken and name not in made_from}
    return frame.rename(columns=renamed).assign(**columns)


def _joined(tagged: pd.DataFrame, recaptures: Sheet, release_rows: Array, worked_out: dict[str, Any]) -> pd.DataFrame:
    """Join each recapture to its release. Its columns gain "recapture_" where the releases have the same name."""
    of_release = tagged.iloc[release_rows].assign(release_row=tagged.index[release_rows].to_flat_index())
    restated = [x for x in map(recaptures.columns.get, ("date", "tags")) if not isinstance(x, list | tuple | None)]
    shared = {name: f"recapture_{name}" for name in recaptures.frame if name in of_release}
    of_recapture = recaptures.frame.drop(columns=restated).rename(columns=shared)
    columns = {name: column.array for frame in (of_release, of_recapture) for name, column in frame.items()}
    return _with(pd.DataFrame(columns, recaptures.frame.index), worked_out, [])


def _pooled(releases: Sheet, fish: pd.DataFrame, least: int) -> Array:
    if "tagger" not in releases.columns:
        raise DataError('pool_taggers needs the column of taggers. Name it as "tagger" among those of the releases.')
    name = releases.columns["tagger"]
    returns = fish.loc[(fish["tags_per_fish"] == 2) & fish["tags"].notna(), name].value_counts()
    large = releases.frame[name].isin(returns.index[returns >= least])
    return np.where(large, releases.frame[name].astype(str).str.removesuffix(".0").to_numpy(dtype=object), _POOLED)
