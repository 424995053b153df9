"""The data frames in R's files, unpacked within a limit on their size. Nothing in the files is run."""

import bz2
import gzip
import lzma
import struct
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.time_units import DAYS_IN, time_unit_of
from tagglm.tables.files.grid import Contents, Remark
from tagglm.tables.files.limits import CELL_BYTES, require_small
from tagglm.tables.files.other_files import reading_as

_PACKINGS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_TWO_INTEGERS = struct.Struct(">ii")
_CHUNK = 1 << 24
_DAYS_IN = DAYS_IN | {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24}
_ATOMS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
# Midnight in New Zealand's summer is 11:00 UTC of the day before. Midnight in Hawaii is 10:00 UTC of the same day.
_DATE_LINE = pd.Timedelta(hours=11)


def _decoded(text: bytes, flags: int) -> str:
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
            texts.append(seen.get(raw) or seen.setdefault(raw, _decoded(raw, flags >> 12)))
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


def _r_object(path: Path, max_megabytes: float) -> RObject:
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


def r_frames(path: Path, max_megabytes: float, zone: str | None) -> dict[str, Contents]:
    """Each data frame by its name, with remarks on its columns. A list of recoveries becomes a frame too."""
    with reading_as(path, "a file of R's"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The library warns of the parts of functions, which are not read.
        contents = _r_object(path, max_megabytes)
        named = {path.stem: contents} if _is_frame(contents) else _items(contents)
        frames = {name: _FrameReader(zone).read(item) for name, item in named.items() if _is_frame(item)}
        lists = {path.stem: contents} | named
        return frames | {name: (x, []) for name, item in lists.items() if (x := _recoveries(item)) is not None}


def _text(cell: RObject | str | None) -> str | None:
    if not isinstance(cell, RObject):
        return cell
    return None if cell.value is None else _decoded(cell.value, cell.info.gp)


def _pairs(node: RObject | None) -> dict[str, RObject]:
    """Convert one of R's pairlists, such as the attributes of an object, to a dict."""
    pairs = {}
    while node is not None and node.info.type is RObjectType.LIST:
        if node.tag is not None:
            pairs[str(_text((node.tag.referenced_object or node.tag).value))] = node.value[0]
        node = node.value[1]
    return pairs


def _texts(node: RObject, attribute: str) -> list[Any]:
    vector = _pairs(node.attributes).get(attribute)
    return [*map(_text, vector.value)] if vector is not None and vector.info.type is RObjectType.STR else []


def _items(node: RObject) -> dict[str, RObject]:
    is_list = node.info.type is RObjectType.VEC
    return dict(zip(_texts(node, "names"), node.value, strict=False)) if is_list else _pairs(node)


def _is_frame(node: RObject) -> bool:
    return node.info.type is RObjectType.VEC and "data.frame" in _texts(node, "class")


def _numbers(node: RObject) -> Array:
    return np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)


def _recoveries(node: RObject) -> pd.DataFrame | None:
    """Read a list that has a matrix of yearly recoveries and a vector of the fish released, as a triangular table."""
    parts = {} if _is_frame(node) else {k: x for k, x in _items(node).items() if x.info.type in _ATOMS}
    shapes = {name: _pairs(item.attributes).get("dim") for name, item in parts.items()}
    matrices = {name: shape.value for name, shape in shapes.items() if shape is not None and len(shape.value) == 2}
    if len(matrices) != 1:
        return None
    ((name, shape),) = matrices.items()
    counts = _numbers(parts[name]).reshape(tuple(map(int, shape)), order="F")
    vectors = {k: _numbers(x) for k, x in parts.items() if shapes[k] is None and len(x.value) == len(counts)}
    years = {k: x for k, x in vectors.items() if len(x) > 1 and (np.diff(x) == 1).all()}
    released = [x for k, x in vectors.items() if k not in years]
    if len(released) != 1 or (np.tril(np.nan_to_num(counts), -1) > 0).any():
        return None
    labels = _pairs(parts[name].attributes).get("dimnames")
    named = (
        [_text(x) or "" for x in labels.value[1].value]
        if labels and labels.value[1].info.type is RObjectType.STR
        else [""]
    )
    first = int(named[0]) if named[0].isdigit() else int(next(iter(years.values()), [1])[0])
    table = pd.DataFrame({"release": first + np.arange(len(counts)), "released": released[0]})
    return table.join(pd.DataFrame(counts, columns=[str(first + k) for k in range(counts.shape[1])]))


class _FrameReader:
    """Gives each class of R's columns its meaning. `zone` is the clock of any times that were saved with none."""

    def __init__(self, zone: str | None) -> None:
        self._zone = zone
        self._remarks: list[Remark] = []

    def read(self, frame: RObject) -> Contents:
        named = zip(_texts(frame, "names"), frame.value, strict=True)
        columns = [column for name, node in named for column in self._columns(str(name), node)]
        return pd.concat(columns, axis=1) if columns else pd.DataFrame(), self._remarks

    def _columns(self, name: str, node: RObject) -> Iterator[pd.Series]:
        """Yield the columns that one of R's holds. A matrix, such as `scale` makes, gives several, and a list none."""
        values, shape = self._values(name, node), _pairs(node.attributes).get("dim")
        if values is None:
            self._remarks.append(Remark(name, f'"{name}" holds lists or functions, and is not read.'))
        elif shape is None or len(shape.value) != 2 or shape.value[1] == 1:
            yield pd.Series(values, name=name)
        else:
            rows, width = map(int, shape.value)
            yield from (pd.Series(values[k * rows : (k + 1) * rows], name=f"{name}.{k + 1}") for k in range(width))

    def _values(self, name: str, node: RObject) -> Any:
        classes, kind = _texts(node, "class"), node.info.type
        if "POSIXlt" in classes:
            part = {key: _numbers(item) for key, item in _items(node).items() if item.info.type in _ATOMS}
            days = pd.to_datetime({"year": part["year"] + 1900, "month": part["mon"] + 1, "day": part["mday"]})
            return (days + pd.to_timedelta(3600 * part["hour"] + 60 * part["min"] + part["sec"], unit="s")).to_numpy()
        if kind is RObjectType.STR:
            return pd.Series([*map(_text, node.value)], dtype=object).infer_objects().array
        if kind not in _ATOMS:
            return None
        if "factor" in classes:
            levels, codes = pd.Series(_texts(node, "levels"), dtype=object), np.ma.filled(node.value, 0) - 1
            labels = pd.Categorical(levels, levels.dropna().unique(), ordered="ordered" in classes)
            return labels.take(codes, allow_fill=True)
        if "integer64" in classes:
            whole = np.ma.getdata(node.value).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        if "Date" in classes:
            return pd.to_datetime(_numbers(node) * 86400, unit="s", errors="coerce").to_numpy()
        if "POSIXct" in classes:
            return self._times(name, node)
        if "difftime" in classes:
            return self._durations(name, node)
        if kind is RObjectType.LGL:
            return pd.arrays.BooleanArray(np.ma.getdata(node.value), np.ma.getmaskarray(node.value))
        return _numbers(node) if np.ma.is_masked(node.value) else np.ma.getdata(node.value)

    def _times(self, name: str, node: RObject) -> Array:
        """Convert R's times to a local clock. With no zone in the file, R used the saver's, which is unknown."""
        times = pd.to_datetime(_numbers(node), unit="s", errors="coerce")
        if zone := next(iter(_texts(node, "tzone")), "") or self._zone:
            try:
                return times.tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
            except (KeyError, ValueError):
                raise DataError(f'Unknown time zone "{zone}". Write it as in "Australia/Hobart".') from None
        clocks = (times - times.normalize()).dropna().unique()
        shifted = (clocks + pd.Timedelta(hours=1)) % pd.Timedelta(days=1)  # Summer time in London is 23:00 UTC.
        remedy = 'To say whose clock they are on, give time_zone=, such as "Australia/Hobart".'
        if not len(clocks):
            return times.to_numpy()
        if (clocks.seconds % 900).any() or shifted.max() - shifted.min() > pd.Timedelta(hours=1):  # Not all midnight.
            text = f'"{name}" has times of day but no time zone. They are read as UTC, so a date may be a day out.'
            self._remarks.append(Remark(name, f"{text} {remedy}"))
            return times.to_numpy()
        if (clocks >= _DATE_LINE).any():
            text = "Its times are those of midnight east of Greenwich, and are read as such."
            self._remarks.append(Remark(name, f'"{name}" has no time zone. {text} {remedy}'))
        return (times - _DATE_LINE + pd.Timedelta(days=1)).normalize().to_numpy()

    def _durations(self, name: str, node: RObject) -> Array:
        """Convert R's durations to the unit that the column's name gives, or else to days or weeks."""
        (stored,) = _texts(node, "units")
        unit = time_unit_of(name) or (stored if stored in DAYS_IN else "days")
        if stored != unit or unit != (time_unit_of(name) or "days"):
            self._remarks.append(Remark(name, f'R stored "{name}" in {stored}, and it is read in {unit}.'))
        return _numbers(node) * _DAYS_IN[stored] / _DAYS_IN[unit]
