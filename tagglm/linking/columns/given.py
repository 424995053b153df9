"""What the user said of a sheet's columns, checked and put in one form."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from tagglm.core.data.errors import DataError, quoted, require_choice, within
from tagglm.core.data.table import Table, column_list, column_named
from tagglm.linking.questions import Questions
from tagglm.tables.columns import date_parts
from tagglm.tables.columns.profile import SheetProfile
from tagglm.tables.columns.sheet_columns import ROLES

#: For each role, its column or columns; False for none; or one value for every fish.
Roles = dict[str, Any]
#: The keys of each sheet that name no column, but say how to read one.
CHOICES = {
    "releases": ("recaptured", "repeated", "rewards", "odd_dates", "own_series", "fill_dates"),
    "recaptures": ("let_go", "kept", "cut_off", "unread", "tag_on", "exact", "odd_dates", "fill_dates"),
}
_MOST = {"tag": 2, "series": 2, "tags": 2, "reward": 2}


@dataclass
class SheetDraft:
    """The "releases" or the "recaptures", with the `roles` that their columns have been given so far."""

    name: str
    profile: SheetProfile
    roles: Roles


def checked(
    sheet: str, frame: pd.DataFrame, given: Mapping[str, Any] | None, across: bool, questions: Questions
) -> Roles:
    """Check the user's roles, giving each its column as the sheet spells it, a list of columns, or False for none.

    A date in parts is a tuple. The releases' "date" may be one `date` for all, and their "tags" one number for all.
    If the recaptures lie `across` the rows of the releases, a role may have a column for each recapture.
    """
    if given is not None and not isinstance(given, Mapping):
        raise DataError(f'Give the columns of the {sheet} as a dict, as in {{"tag": "TagNum"}}.')
    roles = {}
    for role, value in (given or {}).items():
        with questions.gathering(), within(f"the {sheet}"):
            require_choice(role, [*ROLES[sheet], *CHOICES[sheet]], "role of a column:")
            if role in CHOICES[sheet]:
                roles[role] = value
            elif value is None or value is False or (isinstance(value, list) and not value):
                roles |= {} if role == "date" else {role: False}
            elif value is True:
                raise DataError(f'"{role}" takes the name of a column, or false for none.')
            else:
                roles[role] = _stated(sheet, frame, role, value) or _columns(frame, role, value, across)
    require_choice(roles.get("odd_dates", "use"), ["use", "leave out"], "value of odd_dates:")
    return roles


def columns_in(roles: Roles, role: str) -> list[Any]:
    """Return the columns that have a role, of which there may be none."""
    return column_list(roles.get(role) or None)


def is_stated(value: Any) -> bool:
    """Whether a role has one value for every fish, in place of a column."""
    return isinstance(value, date) or (isinstance(value, int) and not isinstance(value, bool))


def _stated(sheet: str, frame: pd.DataFrame, role: str, value: Any) -> Any:
    if sheet != "releases" or not isinstance(value, str | int | date) or value in frame:
        return None
    if role == "tags" and isinstance(value, int):
        require_choice(value, [1, 2], "number of tags on every fish:")
        return value
    if role == "date" and isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        try:
            return date.fromisoformat(value)
        except ValueError:
            raise DataError(f'"{value}" is no date. Write it as year, month and day, as in 2003-12-31.') from None
    return value if role == "date" and isinstance(value, date) else None


def _columns(frame: pd.DataFrame, role: str, value: Any, across: bool) -> Any:
    columns = [column_named(name, frame.columns) for name in column_list(value)]
    if role == "tag" and len(columns) == 1 and f"{columns[0]} (second)" in frame:  # It has two numbers in a cell.
        columns.append(f"{columns[0]} (second)")
    for name in columns:
        Table(frame).column(name)
    if len(set(columns)) < len(columns) and role != "series":
        raise DataError(f'"{role}" names a column twice. Name each once.')
    if role.endswith("date") and len(columns) > 1:
        if parts := date_parts.in_order(frame, columns):
            return parts
        if not across and len(columns) == 3:
            return tuple(columns)
    if len(columns) > _MOST.get(role, 1) and not across:
        single = "one column, or a year, a month and a day" if role.endswith("date") else "one column"
        most = "one or two columns" if role in _MOST else single
        raise DataError(f'"{role}" takes {most}, and not {quoted(columns)}.')
    return columns if len(columns) > 1 or role == "tag" else columns[0]
