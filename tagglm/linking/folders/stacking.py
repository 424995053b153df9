"""Stacking the sheets of several years into one, as if they had been kept in one file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.errors import quoted
from tagglm.core.data.table import column_list, column_named
from tagglm.linking.columns.dating import settled_dates
from tagglm.linking.questions import Questions
from tagglm.linking.sources import Source
from tagglm.tables import names
from tagglm.tables.cell_text import cell_texts
from tagglm.tables.columns import sheet_columns
from tagglm.tables.dates import Known, dates_of
from tagglm.tables.files.column_types import spelled_alike
from tagglm.tables.files.grid import Remark, column_of

_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000, "in": 25.4, "inches": 25.4}


def stacked(sources: Sequence[Source], settings: Mapping[str, Any], questions: Questions) -> Source:
    """Each row is labelled with its number and its sheet. A column that a sheet lacks is blank in its rows."""
    if len(sources) == 1:
        return sources[0]
    widest = max(sources, key=lambda source: len(source.profile.frame.columns))
    frames, remarks = [], []
    for source in sources:
        renamed = _aligned(source, widest, questions)
        frames.append(_in_units(_with_dates(source, settings, questions), renamed, source.name, questions))
        frames[-1].index = source.profile.frame.index.astype(str) + f" of {source.name}"
        remarks += [
            Remark(renamed.get(own.column, own.column), f"In {source.name}: {own.text}") for own in source.remarks
        ]
    every, sizes = list(dict.fromkeys(name for own in frames for name in own)), [len(own) for own in frames]
    absent = {name: np.repeat([name not in own for own in frames], sizes) for name in every}
    for name in every:
        having = [own for own in frames if name in own and own[name].notna().any()]
        if len({"f" if own[name].dtype.kind in "iu" else own[name].dtype.kind for own in having}) > 1:
            for own in having:
                own[name] = cell_texts(own[name])
        for own in (own for own in frames if having and name in own and own[name].isna().all()):
            del own[name]  # A blank column has no type of its own.
    frame = pd.concat(frames)
    frame = frame[[name for name in dict.fromkeys([*widest.profile.frame, *frame]) if name in frame]]
    for name in (name for name in frame if frame[name].dtype.kind == "O" and not names.is_tag_number(name)):
        column = column_of(name, cell_texts(frame[name]).fillna("").to_numpy(object))
        frame[name] = spelled_alike(column, frame.index, remarks).labels(frame.index).array
    code = f"pd.concat([{', '.join(source.code for source in sources)}], ignore_index=True)"
    title = (
        " and ".join(source.name for source in sources)
        if len(sources) <= 3
        else f"{sources[0].name} to {sources[-1].name}"
    )
    return Source(
        title, frame, code, remarks=remarks, absent={name: rows for name, rows in absent.items() if rows.any()}
    )


def _in_units(frame: pd.DataFrame, renamed: Mapping[Any, Any], source: str, questions: Questions) -> pd.DataFrame:
    """Under the other sheet's headers, and with lengths in its unit."""
    for name, own in renamed.items():
        ours, theirs = (
            next((x for x in names.plain_words(header) if x in _MILLIMETRES), None) for header in (name, own)
        )
        if ours and theirs and ours != theirs and frame[name].dtype.kind in "iuf":
            frame[name] = frame[name] * _MILLIMETRES[ours] / _MILLIMETRES[theirs]
            questions.say(f'"{name}" of {source} is converted from {ours} to {theirs}.')
    return frame.rename(columns=renamed)


def _roles(source: Source) -> Iterator[list[Any]]:
    """A sheet's columns of tag numbers, of dates, of rewards and of each other role, always in this order."""
    profile, frame = source.profile, source.profile.frame
    numbers = [name for name in profile.identifiers if names.mentions_tag(name) or not profile.is_counter(name)]
    yield [name for name in numbers if names.mentions_tag(name) or profile.keys(name).uniqueness > 0.9]
    yield [name for name in profile.dates if name in frame]
    yield [name for name in frame if names.is_reward(name)]
    for sheet, roles in sheet_columns.ROLES.items():
        usual = sheet_columns.usual_columns(frame, sheet)
        yield from ([usual[role]] if role in usual else [] for role in roles)


def _aligned(source: Source, model: Source, questions: Questions) -> dict[Any, Any]:
    """The name that the `model` sheet gives each column that this sheet spells or calls otherwise."""
    keys = {names.key_of(name): name for name in model.profile.frame}
    found = {
        x: x if x in model.profile.frame else keys[names.key_of(x)]
        for x in source.profile.frame
        if names.key_of(x) in keys or x in model.profile.frame
    }
    found = {name: own for name, own in found.items() if own == name or own not in source.profile.frame}
    guessed: dict[Any, Any] = {}
    for k, (ours, theirs) in enumerate(
        zip(_roles(source), _roles(model), strict=True) if len(found) < len(source.profile.frame.columns) else []
    ):
        ours = [name for name in ours if name not in found | guessed]
        theirs = [name for name in theirs if name not in (found | guessed).values()]
        if k == 0:  # Tag numbers are of one shape, unless both headers say that they are tags.
            shapes = set().union(*map(model.profile.shape, theirs))
            ours = [name for name in ours if names.mentions_tag(name) or source.profile.shape(name) & shapes]
        if k == 1 and ours and theirs and len(ours) + len(theirs) > 2:
            questions.ask(
                f"{source.name} has dates in {quoted(ours)}, and {model.name} in {quoted(theirs)}, so the two cannot "
                "be stacked. Give the columns the same headers in both."
            )
        guessed |= dict(zip(ours, theirs, strict=False))
    if guessed:
        each = "; ".join(f'"{name}" as "{own}"' for name, own in guessed.items())
        questions.say(f"To stack {source.name} with {model.name}, its columns are taken so: {each}.")
    return found | guessed


def _with_dates(source: Source, settings: Mapping[str, Any], questions: Questions) -> pd.DataFrame:
    """Each sheet may write dates its own way, so they are read before stacking. Unreadable cells stay as they are."""
    frame, reading = source.profile.frame.copy(), settings["reading"]
    known = Known(reading.get("date_order"), reading.get("swapped_dates"))
    given = [settings[sheet].get("date") for sheet in sheet_columns.ROLES]
    named = [column_named(column_list(own)[0], frame.columns) for own in given if len(column_list(own)) == 1]
    for name in (x for x in frame if (x in source.profile.dates or x in named) and frame[x].dtype.kind != "M"):
        codes, dates = dates_of(frame[name])
        parsed = settled_dates(dates, known, source.name, questions, may_ask=not sheet_columns.is_paperwork(name))
        days = dates.likeliest() if parsed is None else parsed
        whole = (days.notna() & ~dates.month_only)[codes]
        frame[name] = np.where(whole, days.strftime("%Y-%m-%d").to_numpy(object)[codes], frame[name].astype(object))
    return frame
