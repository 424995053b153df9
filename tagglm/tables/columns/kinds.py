"""Telling, from its name and columns, which of a programme's tables a table is."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from tagglm.core.errors import DataError
from tagglm.core.table import column_list
from tagglm.tables import names
from tagglm.tables.columns.cohorts import USUAL
from tagglm.tables.columns.layout import Layout
from tagglm.tables.columns.recognise import recognise
from tagglm.tables.columns.sheet_columns import across_the_row, has_release_date, recapture_date, tag_columns

KINDS = {
    "releases": "the release sheet",
    "recaptures": "the recapture sheet",
    "double_tags": "returns of double-tagged fish",
    "return_types": "returns of single, double and high-reward tags",
    "rewards": "releases and returns by reward",
    "cages": "seeded cages",
    "cohort_releases": "releases by cohort",
    "cohort_returns": "returns by cohort",
    "reporting_rates": "reporting rates",
    "natural_mortality": "natural mortality by age",
}
MORTALITY_NAMES = "naturalmortality m estimate"
# A sheet with the dates of both release and recapture, and one whose date could be either.
_BOTH, _EITHER = "both", "either"


def tidy_layout(frame: pd.DataFrame) -> Layout | None:
    """What the columns hold, if the table is ready for a model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They come again if it is used.
        try:
            return recognise(frame, Layout(freq_weights=next(iter(names.find(frame, names.TOTALS)), None)))
        except DataError:
            return None


def is_wide_sheet(frame: pd.DataFrame) -> bool:
    """Whether each row has a release and the dates of its recaptures, with no time at liberty worked out."""
    if not (tag_columns(frame) and has_release_date(frame) and across_the_row(frame)):
        return False
    layout = tidy_layout(frame)
    return layout is None or (layout.time is None and isinstance(layout.tags, str) and layout.freq_weights is None)


def _sheet(name: str, frame: pd.DataFrame, given: Mapping[str, Mapping[str, Any]]) -> str | None:
    for kind, roles in given.items():
        own = [column for role in ("tag", "date") for column in column_list(roles.get(role))]
        if own and set(own) <= set(frame) and not (kind == "releases" and _named_for(name) == "recaptures"):
            others = [column for role in ("tag", "date") for column in column_list(given["recaptures"].get(role))]
            if kind == "recaptures" or set(own) != set(others):
                return _BOTH if kind == "recaptures" and has_release_date(frame) else kind
    if not tag_columns(frame):
        return None
    caught = bool(recapture_date(frame) or across_the_row(frame))
    if has_release_date(frame):
        return _BOTH if caught else "releases"
    return "recaptures" if caught else _named_for(name) or (_EITHER if names.find(frame, "date") else None)


def _named_for(name: str) -> str | None:
    key = names.key_of(PurePath(name).name.rpartition(":")[2])
    if any(word in key for word in ("recap", "return", "recover", "caught")):
        return "recaptures"
    return "releases" if any(word in key for word in ("releas", "tagged", "deploy")) else None


def _summary(name: str, frame: pd.DataFrame) -> str | None:
    has = names.find_each(frame, USUAL).keys()
    if {"cohort", "release_age"} <= has and has & {"released", "returned"}:
        return "cohort_returns" if {"year", "returned"} <= has else "cohort_releases"
    seeding = names.find(frame, "seeded planted nseeded cage cageid cageno towcage") or "cage" in names.key_of(name)
    if seeding and names.find(frame, f"{names.RETURNED} noreturned"):
        return "cages"
    if {"released", "returned"} <= has and names.find(frame, names.REWARD):
        return "rewards"
    if (layout := tidy_layout(frame)) is not None:
        return "return_types" if layout.has_return_types else "double_tags"
    if names.find(frame, "age") and names.find(frame, "naturalmortality m"):
        return "natural_mortality"
    said = "report" in names.key_of(name) or names.find(frame, "reporting reportingrate")
    return "reporting_rates" if "estimate" in has and said else None


def kinds_of(tables: Mapping[str, pd.DataFrame], given: Mapping[str, Mapping[str, Any]]) -> dict[str, str | None]:
    """A key of `KINDS` for each table that has one. `given` names any columns of the "releases" and "recaptures".

    >>> kinds_of({"a": pd.DataFrame({"Tag": ["A1"], "Date tagged": ["2003-01-01"]})}, {})
    {'a': 'releases'}
    """
    found = {name: _sheet(name, frame, given) for name, frame in tables.items()}
    # Fewer fish come back than were released.
    for name in sorted((name for name in found if found[name] == _EITHER), key=lambda name: -len(tables[name])):
        found[name] = "recaptures" if "releases" in found.values() else "releases"
    linked = "releases" in found.values()
    for name, frame in tables.items():
        if found[name] == _BOTH:
            wide = tidy_layout(frame) is None or is_wide_sheet(frame)
            found[name] = "recaptures" if linked else "releases" if wide else None
        if found[name] is None or (found[name] == "recaptures" and not linked):
            found[name] = _summary(name, frame) or found[name]
    return found
