"""Reading the recovery matrices and live-dead encounter histories of a .inp file of MARK."""

import re
from collections import Counter
from collections.abc import Sequence
from os import PathLike

import pandas as pd

from tagglm.core.data.errors import DataWarning, require_whole, warn
from tagglm.tables.exchange.groups import Group, Return, long_table
from tagglm.tables.exchange.lines import Line, text_lines

_MATRIX = re.compile(r"recovery matrix(?: group ?= ?([0-9]{1,6}))?", re.IGNORECASE)
_HISTORY = re.compile(r"(?:[01.][01])+")
Recoveries = tuple[list[Group], list[Return], int]


def _statements(path: str | PathLike[str]) -> list[Line]:
    """Divide a file at its semicolons, leaving out the comments between /* and */."""
    statements, words, start, comment = list[Line](), list[str](), 0, 0
    for number, text in enumerate(texts := text_lines(path), start=1):
        for piece in re.split(r"(/\*|\*/|;)", text):
            if comment or piece == "/*":
                comment = 0 if piece == "*/" else comment or number
            elif piece == ";":
                statements += [Line(str(path), start, words)] * bool(words)
                words = []
            elif piece.strip():
                start = start if words else number
                words += piece.split()
    if comment:
        raise Line(str(path), comment, []).fault("the comment that begins here has no */ to end it.")
    if words:
        raise Line(str(path), start, []).fault("no semicolon ends this line. The file may have been cut short.")
    if not statements:
        raise Line(str(path), len(texts), []).fault("the file ends with no recovery matrix or encounter history.")
    return statements


def _matrices(statements: Sequence[Line]) -> Recoveries:
    heads = [k for k, line in enumerate(statements) if _MATRIX.fullmatch(" ".join(line.words))]
    groups, returns, years, seen = list[Group](), list[Return](), 0, set[int]()
    for first, end in zip(heads, [*heads[1:], len(statements)], strict=True):
        head, *rows = statements[first:end]
        number = int(re.sub(r"\D", "", " ".join(head.words)) or len(seen) + 1)
        if number in seen:
            raise head.fault(f"group {number} already has a matrix. Give each group its own number.")
        seen.add(number)
        if len(rows) < 2:
            raise head.fault("this matrix needs a row for each release, and then a row of the numbers released.")
        last, years = rows.pop(), years or len(rows[0].words)
        for k, row in enumerate(rows):
            counts = [row.whole(x, "a recovery") for x in row.numbers("one release's recoveries in each year")]
            counts = counts[k:] if len(counts) == years and not any(counts[:k]) else counts
            if len(counts) != years - k:
                raise row.fault(
                    f"release {k + 1} should have recoveries for {max(years - k, 0)} years, and has {len(counts)}. "
                    "Look for a missing number or semicolon."
                )
            returns += [Return(row, len(groups) + k, k + step, 1, count) for step, count in enumerate(counts)]
        released = last.numbers("the number released in each year, which ends the matrix", len(rows))
        groups += [Group(last, k, last.fish(x, "a release"), {"group": number}) for k, x in enumerate(released)]
    return groups, returns, years


def _count_of_groups(statements: Sequence[Line], rows: Sequence[list[float]]) -> int:
    """Tell the groups' frequencies from individual covariates, which follow them on each line."""
    if len(rows[0]) == 1:
        return 1
    is_whole = not any(value % 1 for row in rows for value in row)
    is_summary = len({line.words[0] for line in statements}) == len(rows) and any(row[0] > 1 for row in rows)
    if is_whole and (is_summary or all(sum(map(bool, row)) == 1 for row in rows)):
        warn(
            f"The {len(rows[0])} numbers after each history are taken as the fish of {len(rows[0])} groups. If some "
            "are covariates, give groups= to read_mark.",
            DataWarning,
        )
        return len(rows[0])
    raise statements[0].fault(
        f"{len(rows[0])} numbers follow the history, and some seem to be covariates. Say how many of them count "
        "the fish of a group, as in read_mark(path, groups=1)."
    )


def _histories(statements: Sequence[Line], count: int | None) -> Recoveries:
    first, rows = statements[0], []
    for line in statements:
        if not _HISTORY.fullmatch(line.words[0]) or len(line.words[0]) != len(first.words[0]):
            raise line.fault(
                "it should begin with a live-dead history such as 100001, with two digits for every year; or a line "
                '"recovery matrix group=1;" should come first.'
            )
        frequencies = line._replace(words=line.words[1:])
        rows.append(frequencies.numbers("each group's fish after the history", max(len(first.words) - 1, 1)))
    if (count := count or _count_of_groups(statements, rows)) > len(rows[0]):
        raise first.fault(f"only {len(rows[0])} numbers follow the history, so there cannot be {count} groups.")
    released, recovered, seen_again = Counter[tuple[int, int]](), [], 0
    places: dict[tuple[int, int], Line] = {}
    for line, row in zip(statements, rows, strict=True):
        live, dead = line.words[0][::2], line.words[0][1::2]
        if "1" not in live or dead.count("1") > 1 or -1 < dead.find("1") < live.rfind("1"):
            raise line.fault(
                "a fish must be released before its recovery, and cannot be met after it. Correct the history. "
                "Histories of live recaptures alone cannot be read as recoveries."
            )
        for group, value in enumerate(row[:count], start=1):
            if value < 0:
                raise line.fault("a negative count marks fish that were removed, which a recovery table cannot hold.")
            if fish := line.whole(value, "the number of fish"):
                released[key := (group, live.find("1"))] += fish
                places.setdefault(key, line)
                recovered += [(line, key, dead.find("1"), fish)] * ("1" in dead)
                seen_again += fish * (live.count("1") > 1)
    if not released:
        raise first.fault("no history has any fish.")
    if seen_again:
        warn(
            f"{seen_again:,} fish were also recaptured alive. The table has only first releases and dead recoveries.",
            DataWarning,
        )
    order = {key: k for k, key in enumerate(sorted(released))}
    groups = [Group(places[key], key[1], released[key], {"group": key[0]}) for key in order]
    return groups, [Return(line, order[key], year, 1, n) for line, key, year, n in recovered], len(first.words[0]) // 2


def read_mark(path: str | PathLike[str], *, first_year: int = 1, groups: int | None = None) -> pd.DataFrame:
    """Read MARK's recovery matrices, or its live-dead histories, as a table for `BrownieModel` or `HoenigModel`.

    Parameters
    ----------
    path : str or Path
        A .inp file.
    first_year : int
        The year of the first occasion, which the file does not give. Occasions are taken as a year apart.
    groups : int, optional
        How many of the numbers after a history count fish. Any others are individual covariates, and are left out.

    Returns
    -------
    DataFrame
        `release`, `year`, `released` and `returned`. If the file has several groups it also has `group`, and the
        models need ``by="group"``.

    Raises
    ------
    DataError
        With the number of the line at which the file is cut short or malformed.
    """
    first_year, groups = require_whole(first_year, "first_year", 0), groups and require_whole(groups, "groups")
    statements = _statements(path)
    is_matrix = _MATRIX.fullmatch(" ".join(statements[0].words))
    releases, returns, years = _matrices(statements) if is_matrix else _histories(statements, groups)
    table = long_table(releases, returns, 1, False, years - 1)
    table[["release", "year"]] += first_year
    return table if table["group"].nunique() > 1 else table.drop(columns="group")
