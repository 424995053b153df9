"""Which of a table's other columns are worth trying as covariates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tagglm.core.data.errors import warn
from tagglm.core.data.table import PLAIN_NUMBERS, Table, is_code_name, name_words
from tagglm.tables import names
from tagglm.tables.columns.flags import runs_by_one
from tagglm.tables.columns.layout import Layout
from tagglm.tables.personal import personal_columns

_RESTATING = [names.TAGS, names.TOTALS, names.WEIGHTS, *names.COUNTS.values(), names.PAIRS.replace("/", " ")]
_PERIODS = {"year", "season", "month", "quarter", "cohort"}
_NOT_COVARIATES = {"id", "no", "number", "serial", "date", "note", "notes", "comment", "comments", "remarks"}
_GROUPS = "group batch treatment experiment team crew trip cruise lot lote grupo groupe gruppe code type category"
_MOST_LEVELS, _MOST_GROUPS = 100, 8


@dataclass
class Covariates:
    """The columns that shedding or reporting might depend on, and why each other column was passed over."""

    factors: list[str] = field(default_factory=list)
    numeric: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)


def find_covariates(frame: pd.DataFrame, layout: Layout, wanted: Sequence[str] | None = None) -> Covariates:
    """Sort the other columns into factors and numeric covariates. `wanted` overrides the guess from names."""
    table, covariates = Table(frame), Covariates()
    restated = names.find(frame, " ".join(_RESTATING))
    for name in wanted or []:
        table.column(name)
    others = frame.columns.drop(layout.columns)
    personal = personal_columns(frame[others]) if wanted is None else {}
    # A trial's sheet describes each fish at the end too, and what follows from a loss cannot explain it.
    is_wide_trial = layout.is_of_one_tag and len(others) > _MOST_GROUPS
    for name in others:
        if name in personal:
            reason: str | None = "it may hold finders' personal details"
            if 1 < frame[name].nunique() <= _MOST_GROUPS:
                warn(f'"{name}" is not tried as a covariate, since {reason}. To try it, list it in --covariates.')
        elif wanted is not None:
            reason = None if name in wanted else "not among the covariates asked for"
        elif is_wide_trial and not _is_of_tagging(name):
            reason = "in a trial with so many columns, only those named for the tagging are tried"
        else:
            reason = _reason_to_skip(table, name, restated, names.time_columns(frame))
        if reason is None and frame[name].nunique() < 2:
            reason = "it has only one value"
        if reason is not None:
            covariates.skipped[name] = reason
        elif table.is_numeric(name) and not is_numeric_code(frame[name]):
            covariates.numeric.append(name)
        else:
            covariates.factors.append(name)
    return covariates


def _is_of_tagging(name: str) -> bool:
    is_size = names.has_word(name, "length weight") and not names.has_word(name, "final end dif diff delta ratio tag")
    return is_size or is_code_name(name) or names.has_word(name, "type treatment group method position placement")


def is_numeric_code(column: pd.Series) -> bool:
    """Whether whole numbers are labels: by the column's name, or because they are only 0 and 1, or 1 and 2."""
    values, last = np.sort(column.dropna().unique()), set(name_words(column.name)[-1:])
    if not len(values) or (values % 1 != 0).any():
        return False
    is_group = numbers_a_few_groups(column) and (len(values) == 2 or names.has_word(column.name, f"{_GROUPS} release"))
    return bool(is_code_name(column.name) or _PERIODS & last or (last & set(_GROUPS.split())) or is_group)


def numbers_a_few_groups(column: pd.Series) -> bool:
    """Whether a column runs from 0 or 1 to a small number, under a name that is no measurement's."""
    values = np.sort(column.dropna().unique())
    numbered = 1 < len(values) <= _MOST_GROUPS and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    return numbered and not names.is_measure(column.name) and len(column) > 2 * len(values)


def _reason_to_skip(table: Table, name: str, restated: Collection[str], times: Collection[str]) -> str | None:
    column, words = table.column(name), name_words(name)
    if name in restated:
        return "it seems to restate the tags or the number of fish"
    if name in times:
        return "it is another measure of the time at liberty"
    is_counter = runs_by_one(column, fewest_rows=6)
    if not is_code_name(name) and (_NOT_COVARIATES & set(words) or words in (["tag"], ["fish"]) or is_counter):
        return "it seems to be an identifier, a date or a note"
    if table.is_numeric(name) and not is_numeric_code(column):
        return None
    values, present = table.parsed(name), ~table.missing(name)
    if not is_code_name(name) and table.looks_numeric(name):
        remedy = f'{PLAIN_NUMBERS} Or add --ignore "{name}"; or, if they are labels, list it in --covariates.'
        table.require(name, np.isfinite(values) | ~present, "a number", remedy)
    levels = column.nunique()
    if levels > _MOST_LEVELS or (levels > 20 and levels > present.sum() / 2):
        return f"it has {levels:,} different values, too many for a factor"
    return None
