"""Recognising, from its columns' names, what kind of study a table is from and what each column holds."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, quoted, warn
from tagglm.core.data.table import Table, name_words
from tagglm.core.data.time_units import bracketed_unit
from tagglm.core.formulas.expressions import reference
from tagglm.tables import names
from tagglm.tables.columns.flags import as_flags, counts_in, flags_in, runs_by_one
from tagglm.tables.columns.layout import Layout

_UNITS = {"dal": "days", "yrs": "years", "wks": "weeks", "day": "days", "week": "weeks", "month": "months"}


def recognise(frame: pd.DataFrame, given: Layout) -> Layout:
    """Return the layout of a table: the columns that the user has `given`, and the others by their headers.

    >>> recognise(pd.DataFrame({"Days at liberty": [3], "No. of tags": [2]}), Layout()).arguments()
    {'tags': 'No. of tags', 'time': 'Days at liberty'}
    """
    layout = replace(given)
    layout.spell_as(frame.columns)
    for name in [*layout.columns, *(layout.by or [])]:
        Table(frame).column(name)
    if _is_of_rewards(frame, layout):
        return _rewards(frame, layout)
    if not (layout.is_of_one_tag or _return_types(frame, layout) or layout.tags or layout.counts):
        double = _double_tags(frame)
        if double and isinstance(double.tags, str) and names.key_of(double.tags) == "retained":
            if names.find(frame, names.LOST) and _single_tags(frame, layout):
                double = None
            elif not _is_yes_or_no(frame[double.tags]):
                text = f'"{double.tags}" is taken as the number of tags left of two, and not as a code for yes or no.'
                warn(text, DataWarning)
        if double is None and not _single_tags(frame, layout):
            raise DataError(
                f"Cannot tell which column records the tags. The first row names {quoted(frame.columns, 20)}.\n"
                "Name it with --tags COLUMN (1 or 2 a fish), --tags LEFT,RIGHT (1 or 0 each) "
                "or --counts both=COLUMN,one=COLUMN. For a trial of one tag on each fish, use --present COLUMN. For a "
                "study of reporting, name the releases with --released."
            )
        layout.tags, layout.counts = (double.tags, double.counts) if double else (None, layout.counts)
    if isinstance(layout.tags, str) and _is_yes_or_no(frame[layout.tags]):
        layout.present, layout.tags = layout.tags, None
        warn(f'"{layout.present}" is never 2, so each fish is taken to have had one tag, present or lost.', DataWarning)
    rest = frame.drop(columns=layout.columns)
    if layout.time is None:
        layout.time = _time(rest) or (_time_in_trial(frame, layout) if layout.is_of_one_tag else None)
    if isinstance(layout.time, str) and layout.time_unit is None:
        layout.time_unit = _UNITS.get(names.key_of(layout.time))
    if layout.freq_weights is None and layout.counts is None:
        counters = [name for name in rest if rest[name].dtype.kind in "iu" and runs_by_one(rest[name], fewest_rows=6)]
        rest = rest.drop(columns=counters)
        layout.freq_weights = next(iter(names.find(rest, names.WEIGHTS)), None)
        for name in names.find(rest, names.TOTALS) if layout.freq_weights is None else []:
            raise DataError(
                f'"{name}" may be the number of fish in each row. If it is, add --weights {name}; '
                f"if each row is one fish, add --ignore {name}."
            )
    return layout


def _time(frame: pd.DataFrame) -> str | dict[str, str] | None:
    whole, stages = names.time_columns(frame), names.stage_columns(frame)
    if whole and stages:
        option = ",".join(f"{stage}={name}" for stage, name in stages.items())
        warn(f'"{whole[0]}" is taken as the one clock. For a clock in each stage, add --time "{option}".', DataWarning)
    return whole[0] if whole else stages or None


def _double_tags(frame: pd.DataFrame) -> Layout | None:
    counts = names.find_each(frame, names.COUNTS)
    for form in (("both", "a", "b"), ("both", "one")):
        if set(form) <= counts.keys():
            return Layout(counts={outcome: counts[outcome] for outcome in (*form, "none") if outcome in counts})
    for pair in names.PAIRS.split():
        both = [name for key in pair.split("/") for name in names.find(frame, key)[:1]]
        # Columns such as tag1 and tag2 often hold the tags' numbers instead.
        if len(both) == 2 and all(frame[name].value_counts().head(2).sum() > 0.8 * len(frame) for name in both):
            return Layout(tags=tuple(both))
    tags = names.find(frame, f"{names.TAGS} n")
    return Layout(tags=tags[0]) if tags else None


def _is_yes_or_no(column: pd.Series) -> bool:
    flags = as_flags(column)
    return flags is not None and bool((flags == 0).any()) and not (counts_in(column) == 2).any()


def _single_tags(frame: pd.DataFrame, layout: Layout) -> bool:
    """Fill in the layout if the table is a trial of one tag on each fish."""
    columns = names.find_each(frame, {"present": names.PRESENT + " kept", "lost": names.LOST})
    flags = {role: name for role, name in columns.items() if as_flags(frame[name]) is not None}
    if len(columns) == 2 and flags != columns and all(frame[x].dtype.kind in "iuf" for x in columns.values()):
        layout.counts = columns
    elif flags:
        setattr(layout, *next(iter(flags.items())))
    return layout.is_of_one_tag


def _time_in_trial(frame: pd.DataFrame, layout: Layout) -> str | None:
    """Choose a trial's time of the check among its durations. The day on which a tag was lost is not that time."""
    known = frame[frame[layout.columns].notna().all(axis=1)]
    if not layout.counts:
        known = known[np.isfinite(flags_in(known[layout.columns[0]]))]
    timed = [name for name in frame if name not in layout.columns and bracketed_unit(name)]
    timed = [name for name in timed if not names.has_word(name, "age retention retained loss lost shed expelled")]
    if len(timed := [name for name in timed if known[name].notna().mean() > 0.9]) > 1:
        raise DataError(
            f"Which column has the time from tagging to the check: {quoted(timed)}?\n"
            f'Name it with --time; or under [shedding] in tagglm.toml, write time = "COLUMN".'
        )
    return next(iter(timed or names.find(frame, "day week month")), None)


def _kind_column(frame: pd.DataFrame) -> str | None:
    """A column that is nearly all the four words, so that the model can point out the rest."""
    for name in (name for name in frame if frame[name].dtype.kind == "O" and frame[name].head(5000).nunique() < 1000):
        shares = frame[name].value_counts(normalize=True).rename(lambda word: str(word).strip().lower())
        known = shares[shares.index.isin(list(names.RETURN_TYPES))]
        if known.sum() > 0.8 and "both" in known and {"single", "high"} & set(known.index):
            return name
    return None


def _return_types(frame: pd.DataFrame, layout: Layout) -> bool:
    """Fill in the layout if the table has the four types of return."""
    asked = layout.kind or layout.released or {"single", "high"} & set(layout.counts or {})
    if not asked and (layout.tags is not None or layout.counts is not None):
        return False
    counts, released = names.find_each(frame, names.RETURN_TYPES), names.find_each(frame, names.RELEASE_TYPES)
    counted = len(counts) > 1 and bool({"single", "high"} & counts.keys())
    kind = layout.kind or (None if counted or layout.counts else _kind_column(frame))
    # With no releases beside them, words such as "single" and "both" may just describe double-tagged fish.
    if not asked and not (kind and not _double_tags(frame)) and not ((kind or counted) and len(released) > 1):
        if len(counts) == len(names.RETURN_TYPES):
            warn(
                f"{quoted([counts['single'], counts['high']])} are not used, since the numbers released were not "
                "found. To estimate reporting too, add --released single=COLUMN,double=COLUMN,high=COLUMN.",
                DataWarning,
            )
        return False
    layout.kind, layout.released = kind, layout.released or released
    if not layout.released:
        raise DataError(
            "These returns need the numbers released beside them. "
            "Name those columns with --released single=COLUMN,double=COLUMN,high=COLUMN."
        )
    if kind is None and layout.counts is None:
        if not counted:
            raise DataError(
                "Cannot tell where the returns are. Name them with --kind COLUMN (single, one, both or high in "
                "each row), or --counts single=COLUMN,one=COLUMN,both=COLUMN,high=COLUMN."
            )
        layout.counts = counts
    layout.handled = gillnets(frame) if layout.handled is None else layout.handled
    layout.handled = None if str(layout.handled).lower() == "none" else layout.handled
    return True


def gillnets(frame: pd.DataFrame) -> str | None:
    """Return a condition for the gillnets among other gears: only they pull tags off, Cadigan and Brattey assume."""
    for name in (name for name in frame if "gear" in name_words(name)):
        gears = frame[name].dropna().unique().tolist()
        nets = [gear for gear in gears if "gillnet" in names.key_of(gear)]
        if 0 < len(nets) < len(gears):
            return f"{reference(name)} == {nets[0]!r}" if len(nets) == 1 else f"{reference(name)} in {nets!r}"
    return None


def _is_of_rewards(frame: pd.DataFrame, layout: Layout) -> bool:
    if layout.returned or layout.certain or layout.reward or isinstance(layout.released, str):
        return True
    named = layout.tags or layout.counts or layout.kind or layout.released or _double_tags(frame)
    return not named and all(names.find(frame, keys) for keys in (names.RELEASED, names.RETURNED, names.REWARD))


def _rewards(frame: pd.DataFrame, layout: Layout) -> Layout:
    usual = names.find_each(frame, {"released": names.RELEASED, "returned": names.RETURNED, "reward": names.REWARD})
    for role in ("released", "returned", "reward"):
        setattr(layout, role, getattr(layout, role) or usual.get(role))
        if not isinstance(getattr(layout, role), str):
            raise DataError(
                f"A table of rewards needs --{role} COLUMN. The first row names {quoted(frame.columns, 20)}."
            )
    table = Table(frame[frame[layout.reward].notna()])
    if layout.certain is None:
        remedy = (
            f"Or say which tags are always reported, as in --certain \"{reference(str(layout.reward))} == 'high'\"."
        )
        top = table.numbers(layout.reward, f"Write rewards as plain numbers. {remedy}").max()
        layout.certain = f"{reference(str(layout.reward))} == {top:.15g}"
    if layout.by is None:
        layout.by = _release_groups(table, layout) or None
    return layout


def _release_groups(table: Table, layout: Layout) -> list[str]:
    """Columns that are the same for several rewards, taken until each reward is in a group only once."""
    by: list[str] = []
    frame = table.frame

    def repeated(columns: list[Hashable]) -> Array:
        return frame.duplicated(columns, keep=False).to_numpy()

    for name in frame.columns.drop(layout.columns):
        levels = frame.groupby([*by, name], dropna=False)[layout.reward].transform("nunique")
        if repeated([*by, layout.reward]).any() and frame[name].nunique() > 1 and np.mean(levels > 1) > 0.5:
            by.append(name)
    if (twice := repeated([*by, layout.reward])).any():
        raise DataError(
            f'A "{layout.reward}" appears twice in one release group, in {table.rows(twice)}.\n'
            "Name the columns that tell the groups apart with --by, or add up those rows."
        )
    return by
