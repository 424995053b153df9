"""Reading the cells of a column of tag numbers, not all of which are numbers."""

from functools import cached_property

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.tables.cell_text import ERROR_CELL, cell_text, cell_texts

#: What a cell can be. A `WORD` stands for no tag, and `UNREAD` for a tag that was there but whose number was not read.
NUMBER, BLANK, WORD, UNREAD, ERROR, ROUNDED = range(6)

#: No fish is handled more often than this.
MOST_CATCHES = 20
_BLANKS = ["", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE", "-", "--", ".", "0", "\u2013", "\u2014", "<NA>"]
_NO_TAG = ["?", "LOST", "MISSING", "SHED", "UNKNOWN", "NOTAG", "NIL"]
_ILLEGIBLE = "IL+[EI][GS]IB|ILEG[IÍ]V|UNREAD|NOTREAD|UNLESER|NICHTLES|ONLEESB|ULESELIG|IKKELES|NOLEG|WORN|FADED"
_UNREAD = f".*(?:{_ILLEGIBLE}).*|PRESENT|YES"
_CODE = r"0+|-\d+(?:\.\d+)?"
_TWO = r"([A-Za-z-]*\d{3,}) ?[/,;&+] ?([A-Za-z-]*\d{3,})"
_TEXT = "string[pyarrow]"


def loosely(numbers: pd.Series) -> pd.Series:
    """Remove the punctuation and leading zeros of tag numbers, which people and spreadsheets drop.

    >>> loosely(pd.Series(["AB-00120", "007", "3D9.1BF"])).tolist()
    ['AB120', '7', '3D91BF']
    """
    bare = numbers.astype(_TEXT).str.replace(r"[-_./#:'+*,]", "", regex=True)
    return bare.str.replace(r"^([A-Z]*)0+([1-9])", r"\1\2", regex=True)


def digits_of(loose: pd.Series) -> pd.Series:
    """Remove the letters in front of tag numbers that `loosely` has tidied."""
    return loose.str.replace(r"^[A-Z]+0*([1-9])", r"\1", regex=True)


def shapes_of(numbers: pd.Series) -> pd.Series:
    """Write each digit as 9 and each letter as A, which shows whether two columns hold one kind of number."""
    return numbers.astype(_TEXT).str.replace(r"[0-9]", "9", regex=True).str.replace(r"[A-Z]", "A", regex=True)


def two_in_a_cell(column: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """Split a column with cells such as "10001/10002" into its first and second numbers, or else return None.

    A series and its number, as in "2003/0415", are not two, since the series repeats.
    """
    if column.dtype.kind != "O" or not column.dropna().head(300).astype(str).str.fullmatch(_TWO).any():
        return None
    halves = cell_texts(column).astype(object).str.extract(f"^{_TWO}$")
    pairs = halves.dropna().drop_duplicates()
    alike = (shapes_of(pairs[0].str.upper()) == shapes_of(pairs[1].str.upper())).mean() > 0.8
    if len(pairs) < max(3, 0.05 * column.count()) or not alike or (pairs.nunique() < 0.9 * len(pairs)).any():
        return None
    return halves[0].fillna(column.astype(object)), halves[1]


class TagCells:
    """A column's distinct cells: as `written`, as a `number` in upper case without spaces, and of what `kind`.

    `codes` says which of them each row has, and `counts` how many rows have each.
    """

    def __init__(self, column: pd.Series) -> None:
        codes, values = pd.factorize(column)
        self.codes = np.where(codes < 0, len(values), codes)
        self.counts = np.bincount(self.codes, minlength=len(values) + 1)
        is_text = values.dtype.kind in "iu" or isinstance(values.dtype, pd.StringDtype)
        texts = pd.Series(values if is_text else [*map(cell_text, values.tolist())]).astype(_TEXT)
        self.written = pd.concat([texts, pd.Series([""], dtype=_TEXT)], ignore_index=True)
        #: Whether every cell is a plain whole number that needs no tidying, which spares many passes over them.
        self._is_plain = bool(texts.str.fullmatch(r"0*[1-9]\d{0,10}").all())
        if self._is_plain:
            self.number, self.kind = self.written, np.append(np.full(len(texts), NUMBER), BLANK)
            return
        number = self.written.str.upper().str.replace("[\\s\u00a0]|^'", "", regex=True)
        self.number, rounded = _in_full(number.str.replace(r"^(\d+)[.,]00?$", r"\1", regex=True))
        self.kind = self._kinds(rounded)

    def _matches(self, pattern: str) -> Array:
        # Without the brackets, pandas 2 would anchor only the first and the last alternative.
        return self.number.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)

    def _kinds(self, rounded: Array) -> Array:
        kind = np.where(rounded, ROUNDED, NUMBER)
        blank = self.number.isin(_BLANKS).to_numpy(dtype=bool)
        lettered = ~self._matches(r".*\d.*|[A-F]{8,}") & ~blank
        # Where no cell has a digit, the tags may be told apart by letters alone.
        has_digits = (~lettered & ~blank).sum() >= max(lettered.sum() / 4, 1)
        often = self.counts[lettered].sum() > 2 * lettered.sum()
        means_none = self._matches(_CODE) | self.number.isin(_NO_TAG).to_numpy(dtype=bool)
        kind[(lettered & (has_digits or often)) | means_none] = WORD
        # A sentence with a number in it is no tag, unless the tags have such a legend.
        sentence = self.written.str.contains(r"@|[A-Za-z]{3,}\b.* [A-Za-z]{3,}").to_numpy(dtype=bool) & ~lettered
        kind[sentence & (sentence.sum() <= max(0.2 * (~lettered & ~blank).sum(), 1) < (~blank).sum())] = WORD
        kind[(lettered & self._matches(_UNREAD)) | self._matches(r"[A-Z-]*(?:\d+\?+\d*|\?+\d+)")] = UNREAD
        kind[self.written.str.fullmatch(ERROR_CELL).to_numpy(dtype=bool)] = ERROR
        kind[blank] = BLANK
        return kind

    @cached_property
    def loose(self) -> pd.Series:
        return self.number.str.lstrip("0") if self._is_plain else loosely(self.number)

    @cached_property
    def too_common(self) -> Array:
        """Which numbers are on far more rows than the others are, as a placeholder such as 9999 is."""
        numbers = self.kind == NUMBER
        if numbers.sum() < 3:
            return np.zeros(len(numbers), dtype=bool)
        usual = np.quantile(self.counts[numbers], 0.8, method="lower")
        nines = self.number.isin(["9" * k for k in range(3, 16)]).to_numpy(dtype=bool) & (self.counts > usual)
        return numbers & (nines | (self.counts > max(MOST_CATCHES, 5 * usual)))

    def rows(self, *kinds: int) -> Array:
        return np.isin(self.kind, kinds)[self.codes]

    def by_row(self, texts: pd.Series, kind: int = NUMBER) -> Array:
        """Give each row the one of `texts` that belongs to its distinct cell, or "" if that is of another `kind`."""
        return np.where(self.kind == kind, texts.to_numpy(dtype=object), "")[self.codes]

    def examples(self, rows: Array) -> list[str]:
        """The distinct cells of some rows, the commonest first."""
        return self.written.iloc[pd.Series(self.codes[rows]).value_counts().index].tolist()


def _in_full(number: pd.Series) -> tuple[pd.Series, Array]:
    """Write out numbers such as 9.85121E+14 if no digit is lost, and mark those that a spreadsheet has rounded."""
    powers = number.str.fullmatch(r"\d(?:[.,]\d+)?E\+\d\d?").to_numpy(dtype=bool)
    long = number.str.fullmatch(r"\d{12,}").to_numpy(dtype=bool)
    ends_in_zeros = long & number.str.endswith("00000").to_numpy(dtype=bool)
    rounded = ends_in_zeros & (ends_in_zeros.sum() > long.sum() / 2)
    if not powers.any():
        return number, rounded
    parts = number[powers].str.replace(r"[.,]", "", regex=True).str.split("E+", regex=False)
    full = [digits.ljust(int(power) + 1, "0") for digits, power in parts]
    lost = np.array([int(power) + 1 - len(digits) for digits, power in parts])
    if (np.median(lost) == 0 and max(map(len, full)) <= 15) or max(map(len, full)) < 8:
        return number.mask(powers, pd.Series(full, number.index[powers], dtype=_TEXT)), rounded
    return number, rounded | powers
