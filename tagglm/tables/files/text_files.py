"""The cells of a text file, whatever its encoding and separator."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import islice
from pathlib import Path

from tagglm.core.data.errors import DataError, DataWarning, warn

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_WINDOWS = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0xA0)}
_DECLARED = re.compile(r'"?sep=(.)"?\s*?(?=[\r\n])')
_SAMPLE = 60


def decoded(path: Path, encoding: str | None) -> str:
    """Read a file as text, in the encoding that is given or that its bytes show."""
    raw = path.read_bytes()
    known = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if known is None and b"\0" in (head := raw[:4096]):
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 3 or min(even, odd) > len(head) / 40:
            raise DataError(f"{path} is not a table in a known format or encoding. Save the sheet as CSV (UTF-8).")
        known = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(known or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if known:
            raise DataError(f"{path} cannot be read as {known}: {error}. Save the sheet as CSV (UTF-8).") from None
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. Check any accented names, or give encoding=.",
            DataWarning,
        )
        text = raw.decode("latin-1").translate(_WINDOWS)
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))  # One spelling for each accented name.


def _separator(text: str) -> str:
    """The mark that splits most rows into the same number of cells, and the first such row too."""
    lines = [line for line in text[:200_000].splitlines()[: 4 * _SAMPLE] if line.strip()]

    def score(mark: str) -> tuple[int, int]:
        try:
            widths = [len(row) for row in islice(csv.reader(lines, delimiter=mark, skipinitialspace=True), _SAMPLE)]
        except csv.Error:
            return 0, 0
        counted = Counter(width for width in widths if width > 1)
        whole = mark != " " or len(set(widths)) == 1
        return max(((count, width) for width, count in counted.items() if whole), default=(0, 0))

    best = max(",;\t|", key=score)
    return best if score(best)[0] or not score(" ")[0] else " "


def text_rows(path: Path, encoding: str | None) -> list[list[str]]:
    """A list of cells for each row that a spreadsheet would show."""
    text = decoded(path, encoding)
    if declared := _DECLARED.match(text):
        text = text[declared.end() :].removeprefix("\r").removeprefix("\n")
    rows: list[list[str]] = []
    try:
        separator = declared[1] if declared else _separator(text)
        rows.extend(csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise DataError(f"Cannot read row {len(rows) + 1} of {path}: {error}. Look for an unclosed quote.") from None
    return rows
