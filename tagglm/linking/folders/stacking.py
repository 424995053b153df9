"""Stacking the sheets of several years into one, as if they had been kept in one file."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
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
from tagglm.tables.dates import DateSettings, dates_of
from tagglm.tables.files.column_types import spelled_alike
from tagglm.tables.files.grid import Remark, column_of

_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000, "in": 25.4, "inches": 25.4}


def stacked(sources: Sequence[Source], settings: Mapping[str, Any], questions: Questions) -> Source:
    """Stack sheets, labelling each row with its number and sheet. A column that a sheet lacks is blank there."""
    if len(sources) == 1:
        return sources[0]
    widest = max(sources, key=lambda source: len(source.profile.frame.columns))
    frames, remarks = [], []
    for source in sources:
        renamed = _aligned(source, widest, questions)
        frames.append(_in_units(_with_dates(source, settings, questions), renamed, source.name, questions))
        frames[-1].index = source.profile.frame.index.astype(str) + f" of {source.name}"
        remarks += [Remark(renamed.get(name, name), f"In {source.name}: {text}") for name, text in source.remarks]
    every, sizes = list(dict.fromkeys(name for part in frames for name in part)), [len(part) for part in frames]
    lacked = [name for name in every if any(name not in part for part in frames if len(part))]
    absent = {name: np.repeat([name not in part for part in frames], sizes) for name in lacked}
    for name in every:
        having = [part for part in frames if name in part and part[name].notna().any()]
        if len({"f" if part[name].dtype.kind in "iu" else part[name].dtype.kind for part in having}) > 1:
            for part in having:
                part[name] = cell_texts(part[name])
        for part in (part for part in frames if having and name in part and part[name].isna().all()):
            del part[name]  # A blank column has no type of its own.
    frame = pd.concat(frames)
    frame = frame[[name for name in dict.fromkeys([*widest.profile.frame, *frame]) if name in frame]]
    for name in (name for name in frame if frame[name].dtype.kind == "O" and not names.is_tag_number(name)):
        column = column_of(name, cell_texts(frame[name]).fillna("").to_numpy(object))
        frame[name] = spelled_alike(column, frame.index, remarks).array
    code = f"pd.concat([{', '.join(source.code for source in sources)}], ignore_index=True)"
    titles = [source.name for source in sources]
    title = " and ".join(titles) if len(titles) <= 3 else f"{titles[0]} to {titles[-1]}"
    return Source(title, frame, code, remarks=remarks, absent=absent)


def _length_unit(header: Hashable) -> str | None:
    return next((word for word in names.plain_words(header) if word in _MILLIMETRES), None)


def _in_units(frame: pd.DataFrame, renamed: Mapping[Any, Any], source: str, questions: Questions) -> pd.DataFrame:
    """Give a sheet the other sheet's headers, and convert its lengths to their unit."""
    for name, new_name in renamed.items():
        unit, new_unit = _length_unit(name), _length_unit(new_name)
        if unit and new_unit and unit != new_unit and frame[name].dtype.kind in "iuf":
            frame[name] = frame[name] * _MILLIMETRES[unit] / _MILLIMETRES[new_unit]
            questions.say(f'"{name}" of {source} is converted from {unit} to {new_unit}.')
    return frame.rename(columns=renamed)


def _roles(source: Source) -> Iterator[tuple[str, list[Any]]]:
    """A sheet's columns of tag numbers, of dates, of rewards and of each other role, always in this order."""
    profile, frame = source.profile, source.profile.frame
    numbers = [name for name in profile.identifiers if names.mentions_tag(name) or not profile.is_counter(name)]
    yield "tag numbers", [name for name in numbers if names.mentions_tag(name) or profile.keys(name).uniqueness > 0.9]
    yield "dates", [name for name in profile.dates if name in frame]
    yield "rewards", [name for name in frame if names.is_reward(name)]
    for sheet, roles in sheet_columns.ROLES.items():
        usual = sheet_columns.usual_columns(frame, sheet)
        yield from ((role, column_list(usual.get(role))) for role in roles)


def _aligned(source: Source, model: Source, questions: Questions) -> dict[Any, Any]:
    """The name that the `model` sheet gives each column that this sheet spells or calls otherwise."""
    columns, model_columns = source.profile.frame.columns, model.profile.frame.columns
    by_key = {names.key_of(name): name for name in model_columns}
    renamed = {name: name if name in model_columns else by_key.get(names.key_of(name)) for name in columns}
    renamed = {old: new for old, new in renamed.items() if new == old or (new is not None and new not in columns)}
    if len(renamed) == len(columns):
        return renamed
    guessed: dict[Any, Any] = {}
    for (role, unmatched), (_, free) in zip(_roles(source), _roles(model), strict=True):
        unmatched = [name for name in unmatched if name not in renamed | guessed]
        free = [name for name in free if name not in (renamed | guessed).values()]
        if role == "tag numbers":  # Tag numbers are of one shape, unless both headers say that they are tags.
            shapes = set().union(*map(model.profile.shape, free))
            unmatched = [name for name in unmatched if names.mentions_tag(name) or source.profile.shape(name) & shapes]
        if role == "dates" and unmatched and free and len(unmatched) + len(free) > 2:
            questions.ask(
                f"{source.name} has dates in {quoted(unmatched)}, and {model.name} in {quoted(free)}, so the two "
                "cannot be stacked. Give the columns the same headers in both."
            )
        guessed |= dict(zip(unmatched, free, strict=False))
    if guessed:
        each = "; ".join(f'"{name}" as "{new}"' for name, new in guessed.items())
        questions.say(f"To stack {source.name} with {model.name}, its columns are taken so: {each}.")
    return renamed | guessed


def date_settings_in(settings: Mapping[str, Any]) -> DateSettings:
    return DateSettings(settings["reading"].get("date_order"), settings["reading"].get("swapped_dates"))


def _with_dates(source: Source, settings: Mapping[str, Any], questions: Questions) -> pd.DataFrame:
    """Read a sheet's dates before stacking, since each may write them its own way. Unreadable cells are kept."""
    frame, date_settings = source.profile.frame.copy(), date_settings_in(settings)
    given = [settings[sheet].get("date") for sheet in sheet_columns.ROLES]
    named = [column_named(column_list(date)[0], frame.columns) for date in given if len(column_list(date)) == 1]
    for name in (x for x in frame if (x in source.profile.dates or x in named) and frame[x].dtype.kind != "M"):
        codes, dates = dates_of(frame[name])
        matters = not sheet_columns.is_paperwork(name)
        parsed = settled_dates(dates, date_settings, source.name, questions, may_ask=matters)
        days = dates.likeliest() if parsed is None else parsed
        whole = (days.notna() & ~dates.month_only)[codes]
        frame[name] = np.where(whole, days.strftime("%Y-%m-%d").to_numpy(object)[codes], frame[name].astype(object))
    return frame
