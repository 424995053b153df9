"""Unpacking and parsing an .rds or .rda file, within a limit on its size. None of it is run."""

from __future__ import annotations

import bz2
import gzip
import lzma
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from tagglm.tables.files.limits import CELL_BYTES, require_small

_PACKINGS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_TWO_INTEGERS = struct.Struct(">ii")
_CHUNK = 1 << 24


def decoded(text: bytes, flags: int) -> str:
    """Decode one of R's texts: as Latin-1 if R marked it so, and otherwise in the writer's own encoding."""
    try:
        return text.decode("latin-1" if flags & CharFlags.LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


class _QuickParser(ParserXDR):
    """A parser that reads a vector of texts straight into a list, where the library makes objects for each text."""

    def __init__(self, data: bytes, start: int, constructors: Any) -> None:
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=constructors)  # type: ignore[arg-type]
        self._data = data
        self.file.seek(start)

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[Any]:
        data, at = self._data, self.file.tell()
        length, first = _TWO_INTEGERS.unpack_from(data, at) if at + 8 <= len(data) else (0, 0)
        if length <= 0 or first & 0xFF != RObjectType.CHAR.value:
            return super()._parse_vector_value(reference_list, bytecode_rep_list)
        texts: list[str | None] = []
        seen: dict[bytes, str] = {}
        at += 4
        for _ in range(length):
            flags, size = _TWO_INTEGERS.unpack_from(data, at)
            at += 8
            if size < 0:
                texts.append(None)
                continue
            raw = data[at : at + size]
            at += size
            texts.append(seen.get(raw) or seen.setdefault(raw, decoded(raw, flags >> 12)))
        self.file.seek(at)
        return texts


def _unpacked(path: Path, max_megabytes: float) -> bytes:
    with path.open("rb") as file:
        start = file.read(6)
    opener = next((unpack for mark, unpack in _PACKINGS.items() if start.startswith(mark)), open)
    chunks: list[bytes] = []
    with opener(path, "rb") as file:
        while chunk := file.read(_CHUNK):
            chunks.append(chunk)
            require_small(path, sum(map(len, chunks)), max_megabytes, at_least=True)
    return b"".join(chunks)


def r_object(path: Path, max_megabytes: float) -> RObject:
    """The object of an .rds file, or the named list of the objects in an .rda file."""
    data, expanded = _unpacked(path, max_megabytes), [0.0]
    if data.startswith(tuple(_PACKINGS)):
        raise ValueError("it is compressed twice")

    def limited(build: Callable[[RObject], Any]) -> Callable[[RObject], Any]:
        def expand(state: RObject) -> Any:  # R stores 1:n as three numbers, however large n is.
            expanded[0] += float(state.value[0]) * CELL_BYTES
            require_small(path, len(data) + expanded[0], max_megabytes)
            return build(state)

        return expand

    constructors = {name: limited(build) if b"compact" in name else build for name, build in DEFAULT_ALTREP_MAP.items()}
    start = 5 if data.startswith(b"RD") else 0
    if data[start : start + 2] == b"X\n":
        return _QuickParser(data, start + 2, constructors).parse_all().object
    return parse_data(data, altrep_constructor_dict=constructors, extension=path.suffix.lower()).object
