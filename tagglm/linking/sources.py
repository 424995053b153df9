"""The tables that a command reads, with the Python that reads each again and the checksum of each file."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tagglm import datasets
from tagglm.tables.files.read import Reading, open_sheets, read_table


class Source(NamedTuple):
    """A table. Its `name` is for readers, and `aliases` are those by which tagglm.toml may choose it."""

    name: str
    frame: pd.DataFrame
    code: str
    aliases: tuple[str, ...] = ()


def call(function: str, *arguments: str, **options: Any) -> str:
    """Python for a call, whose `arguments` are already code.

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
        self.read: dict[str, Path] = {}

    def table(self, path: str, sheet: str | None = None) -> Source:
        options: dict[str, Any] = self._options | ({} if sheet is None else {"sheet": sheet})
        frame, self.read[path] = read_table(path, row_numbers=True, **options), Path(path)
        return Source(path if sheet is None else f"{path}:{sheet}", frame, call("tg.read_table", repr(path), **options))

    def tables(self, path: Path, name: str, code: str, required: bool = False) -> list[Source]:
        """Every table of a file. `code` is that of its path, and a file of one sheet may be `required` to be one."""
        sheets, found = open_sheets(path, Reading(**self._options)), []
        frames = {sheet: read(required and len(sheets) == 1) for sheet, read in sheets.items()}
        frames = {sheet: frame for sheet, frame in frames.items() if frame is not None}
        self.read[name] = path
        for sheet, frame in frames.items():
            own, choice = (f"{name}:{sheet}", {"sheet": sheet}) if len(frames) > 1 else (name, {})
            aliases = (own, sheet, f"{path.name}:{sheet}", *[path.name] * (not choice))
            found.append(Source(own, frame, call("tg.read_table", code, **choice, **self._options), aliases))
        return found

    def packaged(self, name: str, title: str) -> Source:
        self.read[f"{name}.csv"] = datasets.path(name)
        return Source(title, datasets.load(name), f"tg.datasets.load({name!r})")

    def checksums(self) -> dict[str, str]:
        """SHA-256, of all but pipes, which cannot be read twice."""
        return {name: _checksum(path) for name, path in self.read.items() if path.is_file()}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
