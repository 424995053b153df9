"""Recognising a table of yearly recoveries, whether it has a row for each year of return or a column for each."""

import re
from typing import Any, NamedTuple

import pandas as pd

from tagglm.tables import names

_RELEASE = (
    "release releaseyear yearreleased yearofrelease relyear tagyear taggingyear yeartagged yearbanded bandingyear"
)
_YEAR = "year recoveryyear returnyear recaptureyear yearofrecovery yearrecovered yearreturned recyear"
_RELEASED = f"{names.RELEASED} n tagged marked banded numbertagged numberreleased nreleased releases"
_RETURNED = f"{names.RETURNED} recovered recoveries nrecovered numberrecovered"
_NUMBERED = re.compile(r"(?:x|y|yr|year)?[ _.]?(\d{1,4})(?:\.0)?", re.IGNORECASE)


class RecoveryColumns(NamedTuple):
    """The new name of each column that has a role, and any others. A triangle's years are named by their numbers."""

    renamed: dict[Any, str]
    others: list[Any]

    @property
    def is_triangle(self) -> bool:
        return "returned" not in self.renamed.values()


def recovery_columns(frame: pd.DataFrame) -> RecoveryColumns | None:
    """Say what the columns of a table of yearly recoveries hold, or return None if it is some other table.

    >>> recovery_columns(pd.DataFrame(columns=["Year", "Tagged", "X2001", "X2002"])).renamed
    {'Year': 'release', 'Tagged': 'released', 'X2001': '2001', 'X2002': '2002'}
    """
    release, year, released, returned = (names.find_bare(frame, x) for x in (_RELEASE, _YEAR, _RELEASED, _RETURNED))
    years = {name: match[1] for name in frame if (match := _NUMBERED.fullmatch(str(name).strip()))}
    numbers = sorted(map(int, years.values()))
    if len(years) > 1 and released and numbers == list(range(numbers[0], numbers[0] + len(years))):
        renamed = dict.fromkeys([*release, *year][:1], "release") | {released[0]: "released"} | years
    elif release and year and released and returned:
        renamed = {release[0]: "release", year[0]: "year", released[0]: "released", returned[0]: "returned"}
    else:
        return None
    return RecoveryColumns(renamed, [name for name in frame if name not in renamed])
