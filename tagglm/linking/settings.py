"""tagglm.toml: what it may hold, and reading it."""

from __future__ import annotations

import math
import tomllib
from datetime import date
from pathlib import Path
from typing import Any

from tagglm.core.data.errors import DataError, require_choice, within
from tagglm.core.formulas.expressions import FromFile
from tagglm.linking.questions import SETTINGS_FILE
from tagglm.tables.columns.kinds import KINDS
from tagglm.tables.columns.sheet_columns import ROLES

NAME = SETTINGS_FILE

_TEXT, _FLAG, _WHOLE, _NUMBER = (str,), (bool,), (int,), (int, float)
_LIST, _TABLE, _NAMES, _CODE = (list,), (dict,), (str, list), (FromFile,)
_WORDS = {str: "text in quotes", bool: "true or false", int: "a whole number", float: "a number"}
_WORDS |= {list: "a list in [ ]", dict: "a table in { }", FromFile: "text in quotes", date: "a date"}
_ROLE, _VALUES = (str, list, bool), (str, int, bool, list)

_OF_MODELS: dict[str, Any] = {
    "formula": _CODE,
    "curve": _TEXT,
    "covariates": _NAMES,
    "ignore": _NAMES,
    "change_at": _NUMBER + _TEXT,
}
_OF_MODELS |= {"counts": _TABLE, "time": _TEXT + _TABLE, "time_unit": _TEXT, "weights": _TEXT, "drop_missing": _FLAG}
ASSUMPTIONS: dict[str, Any] = {"natural_mortality": _NUMBER + _TABLE, "reporting": _NUMBER + _TEXT + _TABLE}
ASSUMPTIONS |= {"shedding": _TEXT + _TABLE, "fisheries": _NUMBER + _TABLE}
SLICING = {"cuts": _LIST, "youngest": _WHOLE, "november_december": _FLAG, "reward": _NUMBER}

#: The types that each key of each section may have. "*" stands for a name of the user's.
SCHEMA: dict[str, Any] = {
    "title": _TEXT,
    "files": dict.fromkeys([*KINDS, "ignore"], _NAMES),
    "reading": {"na_values": _LIST, "date_order": _TEXT, "encoding": _TEXT, "decimal": _TEXT, "max_megabytes": _NUMBER}
    | {"swapped_dates": _FLAG, "time_zone": _TEXT, "as_written": _FLAG},
    "releases": dict.fromkeys(ROLES["releases"], _ROLE)
    | {"date": (*_NAMES, date), "tags": _ROLE + _WHOLE, "recaptured": _VALUES, "repeated": _TEXT, "odd_dates": _TEXT}
    | {"own_series": _FLAG, "fill_dates": _FLAG, "rewards": {"*": _NUMBER + _TEXT}, "rules": {"*": _CODE}},
    "recaptures": dict.fromkeys(ROLES["recaptures"], _ROLE)
    | {
        "date": _NAMES,
        "let_go": _VALUES,
        "kept": _VALUES,
        "unread": _VALUES,
        "tag_on": _VALUES,
        "exact": _FLAG,
        "odd_dates": _TEXT,
    }
    | {"fill_dates": _FLAG, "rules": {"*": _CODE}, "repeats": _TEXT, "reused": _TEXT, "ignore_zeros": _FLAG},
    "shedding": _OF_MODELS
    | {"tags": _NAMES, "present": _TEXT, "lost": _TEXT, "permanent_mark": _FLAG, "pool_taggers": _WHOLE}
    | {"rules": {"*": _CODE}},
    "export": {"personal_details": _FLAG, "leave_out": _NAMES},
    "reporting": _OF_MODELS
    | {"by": _NAMES, "high_reward": _NUMBER, "high_reporting": _NUMBER, "handled": _CODE, "certain": _CODE}
    | {"kind": _TEXT, "released": _TEXT + _TABLE, "returned": _TEXT, "reward": _TEXT},
    "mortality": ASSUMPTIONS
    | SLICING
    | {"natural_mortality_cv": _NUMBER, "cluster": _TEXT, "last_year": _WHOLE, "oldest_age": _WHOLE}
    | {"scenarios": {"*": ASSUMPTIONS}},
}
Settings = dict[str, Any]


def read_settings(path: Path | None) -> Settings:
    """Every section is there, if only empty. Formulas and conditions are `FromFile`."""
    given: dict[str, Any] = {}
    if path is not None:
        raw = path.read_bytes()
        try:
            given = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        except UnicodeDecodeError:
            raise DataError(f"{path} is not UTF-8. Save it in that encoding.") from None
        except tomllib.TOMLDecodeError as error:
            raise DataError(
                f"{path} cannot be read: {error}. Put text in straight quotes, fill in any word in capitals, and give "
                "each key and each [section] once."
            ) from None
    with within(str(path)):
        return {name: {} for name, own in SCHEMA.items() if isinstance(own, dict)} | _checked(given, SCHEMA, "")


def _checked(value: Any, allowed: Any, where: str) -> Any:
    types = _TABLE if isinstance(allowed, dict) else allowed
    value = FromFile(value) if types == _CODE and isinstance(value, str) else value
    if type(value) not in types:
        words = [_WORDS[own] for own in types if not (own is int and float in types)]
        raise DataError(f"{where} must be {' or '.join(words)}, not {value!r}.")
    if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        raise DataError(f"{where} must be a plain list.")
    if isinstance(value, list) and allowed[:2] == _NAMES and not all(isinstance(item, str) for item in value):
        raise DataError(f"{where} must be a list of names in quotes, not {value!r}.")
    if isinstance(value, float) and math.isnan(value):
        raise DataError(f"{where} must be a number, not nan.")
    if not isinstance(allowed, dict):
        return value
    for key in [] if "*" in allowed else value:
        require_choice(key, allowed, f"key of [{where}]:" if where else "section or key")
    return {k: _checked(x, allowed.get(k, allowed.get("*")), f"{where}.{k}".lstrip(".")) for k, x in value.items()}
