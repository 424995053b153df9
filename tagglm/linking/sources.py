"""The tables that a command reads, with the Python that reads each again and the checksum of each file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tagglm import datasets
from tagglm.core.data.arrays import Array
from tagglm.core.data.table import column_list
from tagglm.tables.columns.profile import SheetProfile
from tagglm.tables.exchange.recognise import reader_of
from tagglm.tables.files.column_types import ReadOptions
from tagglm.tables.files.grid import Remark
from tagglm.tables.files.read import read_sheet, read_sheets


@dataclass(eq=False)
class Source:
    """A table. Its `name` is for readers, and `aliases` are those by which tagglm.toml may choose it.

    Its `remarks` on doubtful values are held back until it is known which columns are used.
    """

    name: str
    frame: pd.DataFrame
    code: str
    aliases: tuple[str, ...] = ()
    remarks: Sequence[Remark] = ()
    #: For each column that only some of the stacked sheets have, the rows of the others.
    absent: Mapping[Any, Array] | None = None

    @cached_property
    def profile(self) -> SheetProfile:
        return SheetProfile(self.frame, self.absent)


def call(function: str, *arguments: str, **options: Any) -> str:
    """Write Python for a call, whose `arguments` are already code.

    >>> call("f", "table", by="year")
    "f(table, by='year')"
    """
    parts = [*arguments, *(f"{name}={value!r}" for name, value in options.items())]
    short = f"{function}({', '.join(parts)})"
    return short if len(short) <= 100 else "\n    ".join([f"{function}(", *(f"{part}," for part in parts)]) + "\n)"


class Files:
    """Reads every file with the same options of `read_table`. `read` has each one's path, by its name."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = dict(options)
        self._reading = ReadOptions(**self._options)._replace(na_values=column_list(options.get("na_values")))
        self.read: dict[str, Path] = {}

    def table(self, path: str, sheet: str | None = None) -> Source:
        if (source := self._of_another_program(Path(path), path, repr(path))) is not None:
            return source
        options: dict[str, Any] = self._options | ({} if sheet is None else {"sheet": sheet})
        (frame, remarks), self.read[path] = read_sheet(Path(path), sheet, self._reading), Path(path)
        name = path if sheet is None else f"{path}:{sheet}"
        return Source(name, frame, call("tg.read_table", repr(path), **options), (name,), remarks)

    def tables(self, path: Path, name: str, code: str, required: bool = False) -> list[Source]:
        """Read every table of a file. `code` is Python for its path, and a lone sheet may be `required` to be one."""
        if (source := self._of_another_program(path, name, code)) is not None:
            return [source]
        each, sources = read_sheets(path, self._reading, required=required), []
        self.read[name] = path
        for sheet, (frame, remarks) in each.items():
            label, choice = (f"{name}:{sheet}", {"sheet": sheet}) if len(each) > 1 else (name, {})
            aliases = (label, sheet, f"{path.name}:{sheet}", *([] if choice else [path.name]))
            reads_it = call("tg.read_table", code, **choice, **self._options)
            sources.append(Source(label, frame, reads_it, aliases, remarks))
        return sources

    def _of_another_program(self, path: Path, name: str, code: str) -> Source | None:
        if (found := reader_of(path)) is None:
            return None
        (reader, options), self.read[name] = found, path
        return Source(name, reader(path, **options), call(f"tg.{reader.__name__}", code, **options), (name, path.name))

    def packaged(self, name: str, title: str) -> Source:
        self.read[f"{name}.csv"] = datasets.path(name)
        return Source(title, datasets.load(name), f"tg.datasets.load({name!r})")

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of each file but pipes, which cannot be read twice."""
        return {name: _checksum(path) for name, path in self.read.items() if path.is_file()}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
