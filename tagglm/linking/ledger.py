"""The account of a sheet's rows: each is used, or listed with its reason."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, suggestion, warn, within
from tagglm.core.data.table import Table
from tagglm.core.formulas.conditions import Condition, parse_condition
from tagglm.core.formulas.expressions import Expression, FromFile, require_safe
from tagglm.core.formulas.rows import resolve_names
from tagglm.tables.personal import quotable

LEFT_OUT, NOTED, FAILS = "left out", "used", "fails the rule"
LOGGED = "the crew's own recapture"
Rules = Mapping[str, str | Callable[[pd.DataFrame], Any]]
#: A status, a reason, the positions of the rows, and their detail.
_Entry = tuple[str, str, Array, str | Array]


def is_fault(reason: str) -> bool:
    """Whether a row that is listed for this reason shows an error in the sheets."""
    return not reason.startswith((FAILS, "repeat", "the other tag", "its release was left out", "not tagged", LOGGED))


def on_rows(rows: Array, texts: Iterable[str]) -> Array:
    """Return a text for each row of a sheet: `texts` in the `rows` of a mask, and "" in the others."""
    cells = np.full(len(rows), "", dtype=object)
    cells[rows] = list(texts)
    return cells


class Ledger:
    """The account of a sheet's rows. `kept` marks those still used, and a row is left out for its first reason."""

    def __init__(self, sheet: str, rows: pd.Index, numbers: Array) -> None:
        """`numbers` has two rows of tag numbers, as they were written."""
        self.sheet, self._rows, self.numbers = sheet, rows, numbers
        self.kept = np.ones(len(rows), dtype=bool)
        self.reasons = np.full(len(rows), "", dtype=object)
        self._entries: list[_Entry] = []

    def leave_out(self, rows: ArrayLike, reason: str, detail: ArrayLike = "") -> None:
        """Leave out the rows of a mask. `detail` is one text, or has one for each row of the sheet."""
        places = self._list(LEFT_OUT, rows, reason, detail)
        self.kept[places], self.reasons[places] = False, reason

    def note(self, rows: ArrayLike, reason: str, detail: ArrayLike = "") -> None:
        """List rows that are used, but should be checked."""
        self._list(NOTED, rows, reason, detail)

    def _list(self, status: str, rows: ArrayLike, reason: str, detail: Any) -> Array:
        places = np.flatnonzero(np.asarray(rows) & self.kept)
        if len(places):
            self._entries.append((status, reason, places, np.asarray(detail)[places] if np.ndim(detail) else detail))
        return places

    def screen(self, frame: pd.DataFrame, rules: Rules | None) -> None:
        """Leave out the rows for which a rule does not hold."""
        if rules is not None and not isinstance(rules, Mapping):
            raise DataError('Give rules as a dict of conditions by name, as in {"measured": "length > 0"}.')
        for name, rule in (rules or {}).items():
            if self.kept.any():
                with within(f'the rule "{name}" of the {self.sheet}'):
                    self.leave_out(~holds(frame, rule), f'{FAILS} "{name}"')

    def _standing(self) -> Iterator[_Entry]:
        """Yield the rows that are left out, then those that are noted. A note lapses if its row is left out later."""
        for status, reason, places, detail in sorted(self._entries, key=lambda entry: entry[0] == NOTED):
            if (stands := self.kept[places] == (status == NOTED)).any():
                yield status, reason, places[stands], detail[stands] if np.ndim(detail) else detail

    def listed(self) -> list[pd.DataFrame]:
        return [
            pd.DataFrame(
                {"sheet": self.sheet, "row": self._rows[places].to_flat_index(), "tag": _shown(self.numbers[:, places])}
                | {"status": status, "reason": reason, "detail": detail}
            )
            for status, reason, places, detail in self._standing()
        ]

    def counts(self) -> Iterator[tuple[str, str, str, int, int]]:
        """Yield the lines of the account: the sheet, a status, a reason, its rows, and the rows that remain."""
        left, entries = len(self.kept), [(status, reason, len(rows)) for status, reason, rows, _ in self._standing()]
        yield self.sheet, "read", "", left, left
        for status, reason, rows in entries:
            if status == LEFT_OUT:
                yield self.sheet, status, reason, rows, (left := left - rows)
        yield self.sheet, NOTED, "", left, left
        yield from ((self.sheet, "of which", reason, rows, left) for status, reason, rows in entries if status == NOTED)


def _shown(numbers: Array) -> Array:
    """Each row's numbers as one text."""
    texts = numbers[0] + np.where((numbers != "").all(axis=0), "/", "").astype(object) + numbers[1]
    return np.array([text if "@" not in text and len(text) <= 40 else quotable(text) for text in texts], dtype=object)


def holds(frame: pd.DataFrame, rule: Any) -> Array:
    """Which rows meet a condition, or a function of the table."""
    if callable(rule):
        mask = pd.array(np.asarray(rule(frame), dtype=object), dtype="boolean")
        if len(mask) != len(frame):
            raise DataError("It must give true or false for each row.")
        return mask.to_numpy(dtype=bool, na_value=False)
    expression = parse_condition("rule", str(rule), frame.columns).spelled_as(frame.columns)
    columns = resolve_names([expression], frame, {}, [], {})[0]
    # Tag numbers are kept as text, but may be compared with a number.
    numbered = [name for name in expression.compared_with_numbers() if name in frame and frame[name].dtype.kind == "O"]
    frame = frame.assign(**{name: Table(frame).parsed(name) for name in numbered if Table(frame).looks_numeric(name)})
    table = Table(frame)
    if isinstance(rule, FromFile):
        require_safe([expression], frame, {})
    # A row that lacks a value cannot be shown to pass.
    known = ~table.missing_any(columns)
    met, rows = np.zeros(len(frame), dtype=bool), Table(_with_labels(frame.loc[known, columns], expression))
    if known.any():
        met[known] = Condition("rule", expression, rows, {}).holds(rows) > 0
    return met


def _with_labels(rows: pd.DataFrame, expression: Expression) -> pd.DataFrame:
    """Warn of a label that no row has, and allow it. In a formula that is an error, but a rule may guard against it."""
    for name, label in expression.compared_labels():
        if name in rows and rows[name].dtype.kind == "O" and label not in (levels := Table(rows).levels(name)[1]):
            warn(f'A rule names "{label}", which "{name}" never is. {suggestion(label, levels)}', DataWarning)
            rows = rows.assign(**{name: pd.Categorical(rows[name], [*levels, label])})
    return rows


def count_labels(counts: pd.DataFrame) -> pd.Series:
    """Label each line of `Linked.counts` by its status and any reason, as in "left out: no date"."""
    return (counts["status"] + ": " + counts["reason"]).str.removesuffix(": ")
