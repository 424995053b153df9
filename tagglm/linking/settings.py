"""The options of the commands, and tagglm.toml, which can set most of them.

`Request` declares each option once. The parser, the types that tagglm.toml accepts and the flags in messages follow
from it. `tagglm --help` reads it, so this module imports scientific libraries only inside its functions.
"""

# ruff: noqa: RUF009 (the calls in `Request` make dataclass fields, and share no value)

import argparse
import math
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from datetime import date, datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

from tagglm.core.data.errors import DataError, require_choice, within
from tagglm.linking.questions import SETTINGS_FILE

NAME = SETTINGS_FILE

_TEXT, _FLAG, _WHOLE, _NUMBER = (str,), (bool,), (int,), (int, float)
_LIST, _TABLE, _NAMES = (list,), (dict,), (str, list)
_ROLE, _VALUES = (str, list, bool), (str, int, bool, list)
_PARSING: dict[tuple[type, ...], dict[str, Any]] = {_FLAG: {"action": "store_true"}, _NUMBER: {"type": float}}
_PARSING[_LIST] = {"type": lambda text: text.split(",")}
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", date: "a date"}
_WORDS |= {list: "a list in [ ]", dict: "a table in { }"}


@dataclass(frozen=True)
class OptionSpec:
    """How one option is written on the command line and in tagglm.toml."""

    metavar: str | None
    help: str
    #: The types that it may have in tagglm.toml.
    types: tuple[type, ...] = _TEXT
    #: The part of --help that lists it.
    group: str = ""
    #: Arguments of argparse's `add_argument`, where the types do not imply them.
    parsing: dict[str, Any] = field(default_factory=dict)
    #: How to write it as key=value pairs, if it takes those.
    pairs: str = ""
    #: Whether it is a formula or a condition, which must be checked before it runs if a file gave it.
    is_code: bool = False
    #: Whether it says what a table's columns hold. Linked sheets need no such option.
    is_layout: bool = False
    #: Whether the library's messages call it ``name=``, for which the command line shows its flag.
    in_messages: bool = False

    def parser_arguments(self) -> dict[str, Any]:
        """Return the arguments with which argparse adds this option. It is None unless the user gives it."""
        shown = {"help": self.help, "metavar": self.metavar} if self.metavar else {"help": self.help}
        return shown | {"default": None} | (self.parsing or _PARSING.get(self.types, {}))


def _option(*arguments: Any, **keywords: Any) -> Any:
    return field(default=None, metadata={"spec": OptionSpec(*arguments, **keywords)})


def _change_time(text: str) -> float | str:
    try:
        return text if text == "estimate" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f'must be a time or "estimate", not "{text}"') from None


_response = partial(_option, group="response", is_layout=True)
_column = partial(_option, group="columns", is_layout=True)
_reporting = partial(_option, group="reporting")
_model = partial(_option, group="model")
_mortality = partial(_option, group="mortality")
_reading = partial(_option, group="reading", in_messages=True)


@dataclass
class Request:
    """What the user asked for: a file, and the options. A field's name is its flag and its key in tagglm.toml."""

    file: str | None = None
    example: str | None = _option(
        "NAME",
        "packaged data in place of a file: seeding; or anglers, programme, cod, farm or mortality, all simulated",
    )
    settings: str | None = _option("TOML", "default: the tagglm.toml beside the tables, if any")
    cages: str | None = _option("FILE", "a table of seeded cages, for the reporting rate by season")
    formula: str | None = _option(None, "report this model, and choose none", is_code=True)
    covariates: str | list[str] | None = _option("COLS", "try only these columns, joined by commas", _NAMES)

    tags: str | list[str] | None = _response(
        "COL", "tags on each fish (1 or 2); or LEFT,RIGHT with 1 or 0 in each", _NAMES
    )
    counts: str | dict[str, str] | None = _response(
        "MAP",
        "both=COL,one=COL; or both=COL,a=COL,b=COL; or single=,one=,both=,high=",
        _TABLE,
        pairs="outcome=column pairs, as in --counts both=n2,one=n1",
        in_messages=True,
    )
    present: str | None = _response("COL", "in a trial of one tag on each fish, whether it was still on")
    lost: str | None = _response("COL", "in such a trial, whether the tag was lost")
    kind: str | None = _response("COL", "each return's type: single, one, both or high")
    returned: str | None = _response("COL", "tags returned, in a table of rewards")

    time: str | dict[str, str] | None = _column(
        "COL",
        "the time at liberty; or ocean=COL,farm=COL for stages",
        _TEXT + _TABLE,
        pairs="one column, or pairs as in ocean=COLUMN,farm=COLUMN",
    )
    time_unit: str | None = _column("UNIT", "days, weeks, months or years, if the name does not say")
    weights: str | None = _column("COL", "how many fish each row stands for")
    ignore: list[str] | None = _option("COLS", "columns to leave out", _NAMES, "columns", {"action": "append"})

    released: str | dict[str, str] | None = _reporting(
        "MAP",
        "single=COL,double=COL,high=COL; or COL, for rewards",
        _TEXT + _TABLE,
        pairs="one column, or pairs as in single=COLUMN,high=COLUMN",
        is_layout=True,
        in_messages=True,
    )
    handled: str | None = _reporting(
        "TEST", "where capture may pull a tag off (default: gillnets), or none", is_code=True, in_messages=True
    )
    reward: str | None = _reporting("COL", "each row's reward", is_layout=True)
    by: str | list[str] | None = _reporting("COLS", "the columns that tell release groups apart, for rewards", _NAMES)
    certain: str | None = _reporting("TEST", "tags taken as always reported (default: the top reward)", is_code=True)
    high_reporting: float | None = _reporting(
        "RATE", "the share of those reported (default: 1)", _NUMBER, in_messages=True
    )

    curve: str | None = _model("NAME", "constant, exponential, bayliff-mobrand, weibull or kirkwood")
    change_at: float | str | None = _model(
        "TIME",
        "when the hazard changes, or estimate",
        _NUMBER + _TEXT,
        parsing={"type": _change_time},
        in_messages=True,
    )
    permanent_mark: bool | None = _model(None, "animals with no tag left are still recognised", _FLAG, is_layout=True)
    drop_missing: bool | None = _model(None, "leave out rows with a missing value, and list them", _FLAG)

    releases: str | None = _option("FILE", "cohort, release_age, released and perhaps tagger")
    returns: str | None = _option("FILE", "cohort, release_age, year, fishery, returned and tagger")
    reporting: str | None = _mortality(
        "RATES",
        "a number, a file, cages or rewards; or by fishery, as in surface=cages,longline=0.65",
        _NUMBER + _TEXT + _TABLE,
        pairs="surface=cages,longline=0.65",
    )
    natural_mortality: str | None = _mortality(
        "M", "a number; or by age, as in 1=0.34,2=0.3", _NUMBER + _TABLE, pairs="1=0.34,2=0.3", in_messages=True
    )
    natural_mortality_cv: float | None = _mortality("CV", "its uncertainty (default: none)", _NUMBER)
    fisheries: str | None = _mortality(
        "TIMES", "when in the year, as in surface=0,longline=0.5", _NUMBER + _TABLE, pairs="surface=0,longline=0.5"
    )
    cluster: str | None = _mortality("COL", "the school or release event, to resample in place of fish")

    sheet: str | None = _option("NAME", "one sheet of a workbook", in_messages=True)
    date_order: str | None = _reading(None, "if the dates do not show it", parsing={"choices": ["dmy", "mdy", "ymd"]})
    na_values: list[str] | None = _reading("CODES", "further codes for a missing value, joined by commas", _LIST)
    encoding: str | None = _reading("NAME", "if it is neither Unicode nor Windows-1252")
    decimal: str | None = _reading("MARK", "a point or a comma, if the numbers do not show it")
    max_megabytes: float | None = _reading("MB", "the most to unpack (default: 250)", _NUMBER)
    swapped_dates: bool | None = _reading(
        None,
        "whether a spreadsheet swapped the day and month of the dates that it converted",
        _FLAG,
        parsing={"action": argparse.BooleanOptionalAction},
    )
    time_zone: str | None = _reading("NAME", "of times that R saved with none, as in Australia/Hobart")
    as_written: bool | None = _reading(None, "keep what looks like a total, or 9999", _FLAG)

    def given(self, names: Iterable[str]) -> dict[str, Any]:
        """Return the values of the named options, leaving out any that the user did not give."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def reading(self) -> dict[str, Any]:
        """Return the arguments of `read_table` that the user gave."""
        return self.given(schema()["reading"])


OPTIONS: dict[str, OptionSpec] = {item.name: item.metadata["spec"] for item in fields(Request) if item.metadata}
#: The keys of [mortality] that say how to divide linked fish into cohorts.
#: The keys of [mortality], besides `formula`, that only the joint model reads.
JOINT: dict[str, tuple[type, ...]] = {"end": (str, date), "mixing_days": _WHOLE, "clipped": _NUMBER}
JOINT |= dict.fromkeys(["survives_tagging", "release_mortality"], _NUMBER + _TABLE)
SLICING = {"cuts": _LIST, "youngest": _WHOLE, "november_december": _FLAG, "reward": _NUMBER}
Settings = dict[str, Any]


def flag(name: str) -> str:
    """Spell an option's name as its flag, such as --time-unit."""
    return f"--{name.replace('_', '-')}"


def options_in(group: str) -> list[str]:
    """Return the names of the options in one part of --help."""
    return [name for name, spec in OPTIONS.items() if spec.group == group]


@cache
def schema() -> dict[str, Any]:
    """Return the types that each key of each section of tagglm.toml may have. "*" stands for a name of the user's."""
    from tagglm.core.formulas.expressions import FromFile
    from tagglm.tables.columns.kinds import KINDS
    from tagglm.tables.columns.sheet_columns import ROLES
    from tagglm.tables.files.column_types import ReadOptions

    def options(*names: str) -> dict[str, Any]:
        return {name: (FromFile,) if OPTIONS[name].is_code else OPTIONS[name].types for name in names}

    rules = {"rules": {"*": (FromFile,)}}
    model = options("formula", "curve", "covariates", "ignore", "change_at")
    model |= options("counts", "time", "time_unit", "weights", "drop_missing")
    assumptions = options("natural_mortality", "reporting") | {"shedding": _TEXT + _TABLE} | options("fisheries")
    return {
        "title": _TEXT,
        "files": dict.fromkeys([*KINDS, "ignore"], _NAMES),
        "reading": options(*ReadOptions._fields),
        "releases": dict.fromkeys(ROLES["releases"], _ROLE)
        | {"date": (*_NAMES, date), "tags": _ROLE + _WHOLE, "recaptured": _VALUES, "repeated": _TEXT}
        | {"odd_dates": _TEXT, "own_series": _FLAG, "fill_dates": _FLAG, "rewards": {"*": _NUMBER + _TEXT}, **rules},
        "recaptures": dict.fromkeys(ROLES["recaptures"], _ROLE)
        | dict.fromkeys(["let_go", "kept", "cut_off", "unread", "tag_on"], _VALUES)
        | {"date": _NAMES, "exact": _FLAG, "odd_dates": _TEXT, "fill_dates": _FLAG, **rules}
        | {"repeats": _TEXT, "reused": _TEXT, "ignore_zeros": _FLAG},
        "shedding": model | options("tags", "present", "lost", "permanent_mark") | {"pool_taggers": _WHOLE} | rules,
        "export": {"personal_details": _FLAG, "leave_out": _NAMES},
        "assessment": {"programs": _NAMES}
        | dict.fromkeys(["fleets", "areas", "lengths"], _LIST)
        | dict.fromkeys(["area", "sex"], _TEXT)
        | dict.fromkeys(["seasons", "periods_per_year", "oldest_age", "mixing_periods", "max_periods"], _WHOLE)
        | {"years": _NUMBER, "let_go": _FLAG},
        "reporting": model
        | options("by")
        | {"high_reward": _NUMBER}
        | options("high_reporting", "handled", "certain", "kind", "released", "returned", "reward"),
        "mortality": assumptions
        | SLICING
        | options("natural_mortality_cv", "cluster")
        | options("formula")
        | JOINT
        | {"last_year": _WHOLE, "oldest_age": _WHOLE, "scenarios": {"*": assumptions}},
    }


def __getattr__(name: str) -> dict[str, Any]:
    """Build `SCHEMA` when it is first used, since it needs the scientific libraries."""
    if name != "SCHEMA":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return schema()


def read_settings(path: Path | None) -> Settings:
    """Read and check tagglm.toml. Every section is there, if only empty, and formulas and conditions are `FromFile`."""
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
    if given.get("assessment") == {}:  # An empty section still asks for the files.
        given["assessment"] = {"programs": []}
    with within(str(path)):
        return {name: {} for name, keys in schema().items() if isinstance(keys, dict)} | _checked(given, schema(), "")


def with_sections(settings: Settings, sections: Mapping[str, Any]) -> Settings:
    """Check some sections that were given in Python, and lay their keys over those of tagglm.toml."""
    given = _checked(_plain(sections), schema(), "")
    return settings | {name: settings[name] | x if isinstance(x, dict) else x for name, x in given.items()}


def _plain(value: Any) -> Any:
    """Convert Python's and NumPy's other containers, numbers and dates to the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, datetime):
        return value.date()
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, tuple | range) else value


def _checked(value: Any, allowed: Any, where: str) -> Any:
    from tagglm.core.formulas.expressions import FromFile

    types = _TABLE if isinstance(allowed, dict) else allowed
    value = FromFile(value) if FromFile in types and isinstance(value, str) else value
    if type(value) not in types:
        words = [_WORDS.get(kind, "text in quotes") for kind in types if not (kind is int and float in types)]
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
