"""A release sheet or a recapture sheet, with its tag numbers and dates read, and those that cannot be true doubted."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted, rows_phrase
from tagglm.core.data.table import Table, column_list
from tagglm.core.data.time_units import DAYS_IN, time_unit_of
from tagglm.linking.columns import roles
from tagglm.linking.columns.dating import settled_dates, shown
from tagglm.linking.columns.given import CHOICES, SheetDraft, is_stated
from tagglm.linking.columns.tag_counts import counted_tags
from tagglm.linking.ledger import Ledger, on_rows
from tagglm.linking.questions import Answer, Questions
from tagglm.tables import names
from tagglm.tables.columns import tag_cells
from tagglm.tables.columns.profile import Numbering, day_numbers
from tagglm.tables.dates import DateSettings, dates_of
from tagglm.tables.personal import quotable

_DITTOS = ['"', "''", "\u3003", "ditto", "do", "do.", "idem", "id."]
_PLAINLY_NONE = re.compile(r"no ?tag|nil|lost|shed|gone|missing|single|absent|^[-0x]|^s[ia]ns? |^kein|^ingen|perdid")


class Sheet:
    """A sheet whose `columns` have their roles. `stated` has the value of any role that is the same for all fish.

    `numbers` has two rows of tag numbers, in which one that is written twice stands once, and `cells` counts each
    row's tags as written, with those whose number was `unread`. `days` counts from 1970, with NaN for no date.
    """

    def __init__(self, draft: SheetDraft, date_settings: DateSettings, questions: Questions) -> None:
        name, given = draft.name, draft.roles
        self.name, self.profile, self.frame = name, draft.profile, draft.profile.frame
        self._date_settings, self.questions = date_settings, questions
        self.choices = {key: given[key] for key in CHOICES[name] if key in given}
        #: The roles that the user says the sheet has no column for.
        self.declined = {role for role, value in given.items() if value is False}
        given = {role: value for role, value in given.items() if value and role not in self.choices}
        self.stated = {role: value for role, value in given.items() if is_stated(value)}
        self.columns = {role: value for role, value in given.items() if role not in self.stated}
        #: The columns of a release sheet that describe the recaptures across its rows.
        self.of_recaptures: list[Any] = []
        size = len(self.frame)
        self.days, self.month_only = self.read_dates("date")
        self.numbers = np.full((2, size), "", dtype=object)
        #: For each row: any word that stands in place of a tag number, and any error cell that does.
        self.words, self.errors = np.full(size, "", dtype=object), np.full(size, "", dtype=object)
        self.unread = np.zeros(size, dtype=int)
        for side, numbering in enumerate(roles.numberings_of(self.columns)):
            self._read_numbers(side, numbering)
        if name == "releases":
            self._doubt_repeated_numbers()
        self.cells = (self.numbers != "").sum(axis=0) + self.unread
        self.numbers[1, self.numbers[0] == self.numbers[1]] = ""
        self.ledger = Ledger(name, self.frame.index, self.numbers.copy())
        if "fish" in self.columns:
            self._join_rows_of_a_fish()
        self._say_what_stacked_sheets_lack()

    def _join_rows_of_a_fish(self) -> None:
        """Where each tag has a row of its own, a fish's first row takes both numbers."""
        first = self.profile.first_rows(self.columns["fish"])
        second = (first != np.arange(len(first))) & (self.days == self.days[first])
        self.numbers[1, first[second]] = self.numbers[0, second]
        self.cells[first[second]] += self.cells[second]
        self.numbers[0, second] = ""
        self.ledger.leave_out(second, "the other tag of a fish, joined to its row")

    def lacks(self, role: str) -> Array:
        """Which rows are from a stacked sheet that has no column for a role, or only one of its two."""
        absent = self.profile.absent
        each = [absent[name] for name in self.columns_in(role) if name in absent]
        return np.logical_or.reduce([np.zeros(len(self.frame), dtype=bool), *each])

    def _say_what_stacked_sheets_lack(self) -> None:
        meanings = {"tag": "those fish are taken as single-tagged", "reward": "their rewards are unknown"}
        for role in ("date", *meanings) if self.name == "releases" else ("date",):
            if (rows := self.lacks(role)).any():
                lacking = quoted(name for name in self.columns_in(role) if name in self.profile.absent)
                cause = f"Some sheets of the {self.name} have no column {lacking}, in {self.rows(rows)}"
                if role == "date":
                    self.questions.ask(f"{cause}. Give the date of {self.name[:-1]} the same header in every sheet.")
                else:
                    self.say(f"{cause}, so {meanings[role]}. If it has another header there, rename it.")

    def counted_tags(self) -> tuple[Array, Array | None]:
        """Each row's count of tags, with NaN for none; and if there is a flag for each tag, those flags."""
        return counted_tags(self.profile, self.columns.get("tags"), self.choices.get("tag_on"))

    def columns_in(self, role: str) -> list[Any]:
        return column_list(self.columns.get(role))

    def rows(self, mask: Array) -> str:
        return rows_phrase(self.frame.index[mask])

    def some(self, mask: Array) -> str:
        """Begin a sentence about some rows, as in "Of the releases, 2 rows (4, 9)"."""
        return f"Of the {self.name}, {self.rows(mask)}"

    def say(self, text: str, *otherwise: Answer) -> None:
        """Say how something was read, with any settings in this sheet's section that would read it otherwise."""
        self.questions.say(text, self.name, *otherwise)

    def ask_if_able(self, text: str, meanwhile: str, *answers: Answer) -> None:
        """Ask a question that has a default, and whose answers go in this sheet's section."""
        self.questions.ask_if_able(text, meanwhile, self.name, *answers)

    def _read_numbers(self, side: int, numbering: Numbering) -> None:
        name, cells = numbering.column, self.profile.cells(numbering.column)
        self.numbers[side] = self.profile.numbers(*numbering)
        unread_words = [str(word).upper().replace(" ", "") for word in column_list(self.choices.get("unread"))]
        unread = cells.rows(tag_cells.UNREAD) | cells.number.isin(unread_words).to_numpy(dtype=bool)[cells.codes]
        words = cells.rows(tag_cells.WORD) & ~unread
        self.numbers[side, unread] = ""
        subject = f'In the {self.name}, "{name}" has'
        if name in self.profile.seconds:
            self.say(f"{subject} two numbers in some cells, which are taken as two tags.")
        self.unread += unread
        self.errors += cells.by_row(cells.written, tag_cells.ERROR)
        self.words[words] = [quotable(text) for text in cells.written.to_numpy(dtype=object)[cells.codes[words]]]
        if words.any():
            examples = cells.examples(words)
            shown_words = list(dict.fromkeys(map(quotable, examples)))
            cause = f"{subject} {quoted(shown_words, 6)} in {self.rows(words)}."
            unclear = [word for word in shown_words if not _PLAINLY_NONE.search(word.lower()) and word in examples]
            could_be_a_tag = self.name == "recaptures" and len(self.columns["tag"]) == 2 and "tags" not in self.columns
            otherwise = [{"unread": unclear[0]}] if unclear and could_be_a_tag else []
            meaning = "there was no tag, and not a tag whose number nobody read" if otherwise else "there was no tag"
            self.say(f"{cause} That is taken to mean that {meaning}.", *otherwise)
        if unread.any() and not unread_words:
            self.say(
                f"{subject} {quoted(map(quotable, cells.examples(unread)), 6)} in "
                f"{self.rows(unread)}. That is taken as a tag that was on the fish, though its number is not known."
            )
        if (rounded := cells.rows(tag_cells.ROUNDED)).any():
            self._doubt_rounded(name, rounded, cells.examples(rounded)[0])

    def _doubt_rounded(self, name: Hashable, rounded: Array, example: str) -> None:
        rows = self.rows(rounded)
        cause = f'In the {self.name}, a spreadsheet has rounded the numbers of "{name}", as in {example}, in {rows}.'
        if rounded.sum() > max(2, 0.02 * len(rounded)):
            self.questions.ask(
                f"{cause} Their last digits are lost, and no setting can bring them back. Export the sheet again from "
                "its source, with that column formatted as text."
            )
        else:
            self.say(f"{cause} Each is taken as a tag whose number is not known.")
        self.unread += rounded

    def _doubt_repeated_numbers(self) -> None:
        """Take a number such as 9999, on many fish where the others are on one each, to stand for no tag."""
        for side, numbering in enumerate(roles.numberings_of(self.columns)):
            cells, keys = self.profile.cells(numbering.column), self.profile.keys(*numbering)
            numbers = self.numbers[side]
            is_placeholder = cells.too_common[cells.codes]
            counts = np.append(keys.counts, 0)
            if len(rows := np.flatnonzero(counts[keys.places] > 3)) and np.mean(counts <= 3) >= 0.8:
                repeats = pd.DataFrame({"day": self.days[rows], "other": self.numbers[1 - side, rows]})
                size, distinct = (groups := repeats.groupby(numbers[rows])).size(), groups.nunique()
                many_fish = ((size > 5) & (distinct["day"] < size)) | (distinct["other"] > 3)
                is_placeholder |= np.isin(numbers, size.index[many_fish])
            if is_placeholder.any():
                examples = quoted(cells.examples(is_placeholder), 6)
                self.words[is_placeholder], numbers[is_placeholder] = numbers[is_placeholder], ""
                self.say(
                    f'In the releases, "{numbering.column}" has {examples} in {self.rows(is_placeholder)}. No '
                    "tag is on so many fish, so it is taken to mean that there was no tag."
                )

    def read_dates(self, role: str) -> tuple[Array, Array]:
        """Return a role's dates as whole days, and which of them are known only to the month."""
        size = len(self.frame)
        if role not in self.columns:
            day = day_numbers([pd.Timestamp(self.stated[role]).tz_localize(None)])[0] if role in self.stated else np.nan
            return np.full(size, day), np.zeros(size, dtype=bool)
        column = self.profile.date_column(self.columns[role])
        column = self._filled_down(column) if role == "date" else column
        if column.dtype.kind == "M":
            return day_numbers(column.dt.tz_localize(None)), np.zeros(size, dtype=bool)
        codes, dates = dates_of(column)
        texts = [name for name in self.profile.dates if name in self.frame and self.frame[name].dtype.kind == "O"]
        others = (dates_of(self.frame[name])[1] for name in texts if name != column.name)
        parsed = settled_dates(dates, self._date_settings, f"the {self.name}", self.questions, others)
        days, month_only = day_numbers(dates.likeliest() if parsed is None else parsed)[codes], dates.month_only[codes]
        if parsed is None:
            return days, month_only
        if month_only.any():
            self.say(
                f"In the {self.name}, {shown(self.columns[role])} gives only the month in {self.rows(month_only)}. "
                "The middle of the month is used, so those times at liberty may be two weeks out."
            )
        self._require_readable(role, column, days)
        return days, month_only

    def _filled_down(self, column: pd.Series) -> pd.Series:
        """Fill in dates, or ask whether to, where only a day's first row has one and the rest are blank or ditto."""
        gaps = column.isna() | (column.isin(_DITTOS) if column.dtype.kind == "O" else False)
        if self.choices.get("fill_dates"):
            return column.mask(gaps).ffill()
        has_gaps = gaps.sum() >= max(5, 0.3 * len(gaps)) and not gaps.iloc[0]
        is_likely = has_gaps and column[~gaps].nunique() > 0.9 * (~gaps).sum()
        if is_likely and self.name == "releases" and "fill_dates" not in self.choices:
            self.ask_if_able(
                f"In the releases, {shown(self.columns['date'])} has no date in {self.rows(gaps.to_numpy())}. Does "
                "each take the date above it?",
                "They are left out.",
                {"fill_dates": True},
                {"fill_dates": False},
            )
        return column

    def _require_readable(self, role: str, column: pd.Series, days: Array) -> None:
        unreadable = self.written(role) & np.isnan(days) & ~column.isin(_DITTOS).to_numpy()
        if unreadable.sum() > np.isfinite(days).sum():
            others = [name for name in self.profile.dates if name != self.columns[role]]
            self.ask_if_able(
                f"In the {self.name}, {shown(self.columns[role])} has no date that can be read in "
                f'{self.rows(unreadable)}, as in "{quotable(column[unreadable].iloc[0])}". Write dates as 2003-12-31, '
                "or name the column that has them.",
                "Those rows are left out.",
                *({role: name} for name in others),
            )

    def written(self, role: str) -> Array:
        """Which rows have anything in a role's column."""
        if role not in self.columns or (role == "date" and self.choices.get("fill_dates")):
            return np.full(len(self.frame), role in self.stated or role in self.columns)
        return ~np.all([Table(self.frame).missing(name) for name in self.columns_in(role)], axis=0)

    def leave_out_unnumbered(self) -> None:
        bare = (self.numbers == "").all(axis=0)
        self.ledger.leave_out(bare & (self.errors != ""), "unreadable tag number", self.errors)
        self.ledger.leave_out(bare & (self.words != ""), "a word in place of a tag number", self.words)
        self.ledger.leave_out(bare, "no tag number")

    def date_from_times(self, start: Array) -> None:
        """Date the recaptures by their time at liberty, from `start`, each one's day of release."""
        name = self.columns["time"]
        unit = time_unit_of(name) or "days"
        if not time_unit_of(name) and names.key_of(name) != "dal" and not names.has_word(name, "days"):
            self.questions.ask(f'The unit of "{name}" is not known. Put it in the header, as in "{name} (weeks)".')
        self.days = start + np.round(Table(self.frame).parsed(name) * DAYS_IN[unit])
        self.say(f'The recaptures have no date of their own, so it is the release date plus "{name}", in {unit}.')

    def leave_out_undated(self) -> None:
        if "date" not in self.columns and "time" in self.columns:
            return self.ledger.leave_out(np.isnan(self.days), "no date")
        self.ledger.leave_out(~self.written("date"), "no date")
        if (unreadable := np.isnan(self.days) & self.ledger.kept).any() and "date" in self.columns:
            cells = self.profile.date_column(self.columns["date"])[unreadable]
            self.ledger.leave_out(unreadable, "unreadable date", on_rows(unreadable, map(quotable, cells)))
