"""The lines of numbers in an input file of Stock Synthesis or MULTIFAN-CL, each with its place in the file."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from tagglm.core.data.errors import DataError, DataWarning
from tagglm.tables.files.limits import MAX_MEGABYTES, require_small
from tagglm.tables.files.text_files import decoded

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_LARGEST = 1e12


class Line(NamedTuple):
    """A line that has more than a comment. `above` is the comments between it and the line before."""

    path: str
    number: int
    words: list[str]
    comment: str = ""
    above: str = ""

    def fault(self, message: str) -> DataError:
        """Make an error that names this line."""
        return DataError(f"Line {self.number} of {self.path}: {message}")

    def numbers(self, what: str, count: int | None = None) -> list[float]:
        """Read the line as numbers, of which there may have to be exactly `count`."""
        for word in self.words:
            if len(word) > 40 or not _NUMBER.fullmatch(word) or abs(float(word)) > _LARGEST:
                raise self.fault(f'"{word[:20]}" cannot be read as a number. The line should have {what}.')
        if count is not None and len(self.words) != count:
            raise self.fault(
                f"it should have {what}, which is {count} number{'s' * (count > 1)}, and has {len(self.words)}. "
                "Correct it, or the count of such lines that the file gives earlier."
            )
        return [*map(float, self.words)]

    def whole(self, value: float, what: str, least: float = 0, most: float = _LARGEST) -> int:
        """Check that one of the line's numbers is whole and within a range."""
        if value % 1 or not least <= value <= most:
            span = f"from {least:g} to {most:g}" if most < _LARGEST else f"of {least:g} or more"
            raise self.fault(f"{what} must be a whole number {span}, not {value:g}.")
        return int(value)

    def fish(self, value: float, what: str) -> float:
        """Check that one of the line's numbers is a number of fish, which may be fractional."""
        if value < 0:
            raise self.fault(f"{what} cannot be {value:g}. It is a number of fish.")
        return value


def text_lines(path: str | PathLike[str]) -> list[str]:
    """Read a text file's lines, whatever its encoding and line endings."""
    file = Path(path)
    if file.is_dir():
        raise DataError(f"{file} is a folder. Name one of its files.")
    require_small(file, file.stat().st_size, MAX_MEGABYTES)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # Only comments can have accented letters.
        return re.split(r"\r\n|\r|\n", decoded(file, None).rstrip())


class Lines:
    """A file's lines, without the comments that follow #. `place` is that of the next line to be taken."""

    def __init__(self, path: str | PathLike[str]) -> None:
        texts, above = text_lines(path), list[str]()
        self.all: list[Line] = []
        self.place, self.end = 0, Line(str(path), len(texts), [])
        for number, text in enumerate(texts, start=1):
            data, _, comment = text.partition("#")
            if data.strip():
                self.all.append(Line(str(path), number, data.split(), comment, "\n".join(above)))
            above = [] if data.strip() else [*above[-20:], comment]

    def peek(self) -> Line | None:
        return self.all[self.place] if self.place < len(self.all) else None

    def take(self, what: str) -> Line:
        """Give the next line, or raise if the file has ended."""
        if (line := self.peek()) is None:
            raise self.end.fault(f"the file ends here, before {what}. It may have been cut short.")
        self.place += 1
        return line

    def whole(self, what: str, least: float = 0, most: float = _LARGEST) -> int:
        """Take a line that has one whole number."""
        line = self.take(what)
        return line.whole(line.numbers(what, 1)[0], what, least, most)

    def vector(self, size: int, what: str) -> list[tuple[float, Line]]:
        """Take so many numbers, which may run over several lines but must end with one."""
        values: list[tuple[float, Line]] = []
        while len(values) < size:
            line = self.take(f"the end of {what}")
            values += [(value, line) for value in line.numbers(what)]
            if len(values) > size:
                raise line.fault(
                    f"there should be {size} numbers for {what}, which begin on line {values[0][1].number}. By the end "
                    f"of this line there are {len(values)}."
                )
        return values

    def stated_periods(self) -> int | None:
        """Give the periods in a year, if a comment at the head of the file states them as tagglm does."""
        found = re.search(r"Periods in a year: ([1-9][0-9]?)\b", self.all[0].above if self.all else "")
        return int(found[1]) if found else None
