"""Dates that are kept as a year, a month and a day in columns of their own."""

from collections.abc import Hashable, Iterator, Sequence
from datetime import date
from typing import Any

import pandas as pd

from tagglm.tables import names
from tagglm.tables.cell_text import cell_text
from tagglm.tables.columns.flags import Levels
from tagglm.tables.date_cells import whole_year
from tagglm.tables.months import month_numbers

_NAMES = {
    "year": "year yr yy yyyy y ano anio annee an jahr jaar anno ar aar vuosi",
    "month": "month mon mo mnd mm m mes mois monat maand mese maned manad kuukausi",
    "day": "day dy dd d dia jour tag dag giorno paiva",
}
_PARTS = {word: part for part, words in _NAMES.items() for word in words.split()}


def _named_part(name: Hashable) -> tuple[str | None, str]:
    """Return any part of a date that a header names, and the rest of it, which the other two parts must share."""
    words = names.plain_words(name)
    parts = ((_PARTS[word], " ".join(words[:k] + words[k + 1 :])) for k, word in enumerate(words) if word in _PARTS)
    return next(parts, (None, ""))


def _possible_parts(column: pd.Series) -> set[str]:
    """Which parts a column's values could be. A stray value in a hundred is allowed."""
    if column.dtype.kind in "mMb" or not 0 < column.head(2000).nunique() <= 150:
        return set()
    levels = Levels(column.dropna().head(20_000))
    is_worded = column.nunique() <= 30 and all(len(word) >= 3 for word in levels.words[:-1])
    months = month_numbers([x.rstrip(".") for x in levels.words if is_worded and x.rstrip(".").isalpha()])
    numbers = pd.Series(levels.numbers({x: months[x.rstrip(".")] for x in levels.words if x.rstrip(".") in months}))
    spans = {"year": (1900, date.today().year + 100), "month": (1, 12), "day": (1, 31), "short year": (0, 99)}
    return {part for part, span in spans.items() if (numbers.between(*span) & (numbers % 1 == 0)).mean() >= 0.95}


def in_order(frame: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[Hashable, ...] | None:
    """Order columns as (year, month) or (year, month, day), if their headers or values settle which is which."""
    wanted = list(_NAMES)[: len(columns)]
    named = {_named_part(name)[0]: name for name in columns}
    if len(columns) in (2, 3) and set(named) == set(wanted):
        return tuple(named[part] for part in wanted)
    possible = {name: _possible_parts(frame[name]) for name in columns}
    years, rest = [x for x in columns if "year" in possible[x]], [x for x in columns if "year" not in possible[x]]
    if len(columns) not in (2, 3) or len(years) != 1 or not all("day" in possible[name] for name in rest):
        return None
    months = [name for name in rest if "month" in possible[name]]
    if len(months) == 1 or (months and columns[0] == years[0]):
        return (years[0], months[0], *(name for name in rest if name != months[0]))
    return None


def split_dates(frame: pd.DataFrame) -> Iterator[tuple[Hashable, ...]]:
    """Each set of columns that the headers name as the parts of one date, or three side by side that could be."""
    groups: dict[str, dict[str, Any]] = {}
    for name in frame:
        part, rest = _named_part(name)
        if part and {part, f"short {part}"} & _possible_parts(frame[name]):
            groups.setdefault(rest, {}).setdefault(part, name)
    whole = [group for group in groups.values() if "year" in group and "month" in group]
    named = [tuple(group[part] for part in _NAMES if part in group) for group in whole]
    yield from named
    taken, columns = {name for parts in named for name in parts}, list(frame)
    years = {name for name in columns if frame[name].dtype.kind in "iuf" and "year" in _possible_parts(frame[name])}
    for three in (columns[k : k + 3] for k in range(len(columns) - 2)):
        if years & {three[0], three[2]} and not taken & set(three) and (ordered := in_order(frame, three)):
            meaningful = [x for x in three if names.is_measure(x) and not _named_part(x)[0]]
            if not meaningful and "month" not in _possible_parts(frame[ordered[2]]):
                taken |= set(three)
                yield ordered


def joined(frame: pd.DataFrame, parts: Sequence[Hashable]) -> pd.Series:
    """Join the columns of a date's parts into one text, such as 2003-2-1; or 2003-2 where the day is blank."""
    codes, distinct = pd.MultiIndex.from_frame(frame[list(parts)].astype(object).fillna("")).factorize()
    texts = []
    for cells in distinct:
        year, *rest = (cell_text(cell).strip() for cell in cells)
        if year.isdigit() and len(year) <= 2:
            year = str(whole_year(int(year)))
        texts.append("-".join([year, *rest]).rstrip("-") or None)
    return pd.Series(pd.Series(texts, dtype=object).to_numpy()[codes], frame.index, name=", ".join(map(str, parts)))
