"""The data frames in R's files, with each class of column given its meaning."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject, RObjectType

from tagglm.core.data.errors import DataError
from tagglm.core.data.time_units import DAYS_IN, time_unit_of
from tagglm.tables.files.grid import Remark
from tagglm.tables.files.other_files import reading_as
from tagglm.tables.files.r_objects import decoded, r_object

_DAYS_IN = DAYS_IN | {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24}
_ATOMS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
# Midnight in New Zealand's summer is 11:00 UTC of the day before. Midnight in Hawaii is 10:00 UTC of the same day.
_DATE_LINE = pd.Timedelta(hours=11)


def r_frames(path: Path, max_megabytes: float, zone: str | None) -> dict[str, tuple[pd.DataFrame, list[Remark]]]:
    """Each data frame by its name, with remarks on its columns. Anything else in the file is passed over."""
    with reading_as(path, "a file of R's"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The library warns of the parts of functions, which are not read.
        whole = r_object(path, max_megabytes)
        named = {path.stem: whole} if _is_frame(whole) else _items(whole)
        return {name: _Frame(own, zone).read() for name, own in named.items() if _is_frame(own)}


def _text(cell: Any) -> str | None:
    if not isinstance(cell, RObject):
        return cell
    return None if cell.value is None else decoded(cell.value, cell.info.gp)


def _pairs(node: RObject | None) -> dict[str, RObject]:
    """One of R's pairlists, such as the attributes of an object."""
    found = {}
    while node is not None and node.info.type is RObjectType.LIST:
        if node.tag is not None:
            found[str(_text((node.tag.referenced_object or node.tag).value))] = node.value[0]
        node = node.value[1]
    return found


def _texts(thing: RObject, attribute: str) -> list[Any]:
    own = _pairs(thing.attributes).get(attribute)
    return [*map(_text, own.value)] if own is not None and own.info.type is RObjectType.STR else []


def _items(thing: RObject) -> dict[str, RObject]:
    is_list = thing.info.type is RObjectType.VEC
    return dict(zip(_texts(thing, "names"), thing.value, strict=False)) if is_list else _pairs(thing)


def _is_frame(thing: RObject) -> bool:
    return thing.info.type is RObjectType.VEC and "data.frame" in _texts(thing, "class")


def _numbers(thing: RObject) -> Any:
    return np.ma.filled(np.ma.asarray(thing.value).astype(float), np.nan)


class _Frame:
    def __init__(self, thing: RObject, zone: str | None) -> None:
        self._thing, self._zone = thing, zone
        self._remarks: list[Remark] = []

    def read(self) -> tuple[pd.DataFrame, list[Remark]]:
        named = zip(_texts(self._thing, "names"), self._thing.value, strict=True)
        columns = [pd.Series(values, name=name) for key, own in named for name, values in self._columns(str(key), own)]
        return pd.concat(columns, axis=1) if columns else pd.DataFrame(), self._remarks

    def _columns(self, name: str, thing: RObject) -> Iterator[tuple[str, Any]]:
        """A matrix, such as `scale` makes, gives a column for each of its own. A list gives none."""
        values, shape = self._values(name, thing), _pairs(thing.attributes).get("dim")
        if values is None:
            self._remarks.append(Remark(name, f'"{name}" holds lists or functions, and is not read.'))
        elif shape is None or len(shape.value) != 2 or shape.value[1] == 1:
            yield name, values
        else:
            rows, width = map(int, shape.value)
            yield from ((f"{name}.{k + 1}", values[k * rows : (k + 1) * rows]) for k in range(width))

    def _values(self, name: str, thing: RObject) -> Any:
        classes, kind = _texts(thing, "class"), thing.info.type
        if "POSIXlt" in classes:
            part = {key: _numbers(own) for key, own in _items(thing).items() if own.info.type in _ATOMS}
            days = pd.to_datetime({"year": part["year"] + 1900, "month": part["mon"] + 1, "day": part["mday"]})
            return (days + pd.to_timedelta(3600 * part["hour"] + 60 * part["min"] + part["sec"], unit="s")).to_numpy()
        if kind is RObjectType.STR:
            return pd.Series([*map(_text, thing.value)], dtype=object).infer_objects().array
        if kind not in _ATOMS:
            return None
        if "factor" in classes:
            levels, codes = pd.Series(_texts(thing, "levels"), dtype=object), np.ma.filled(thing.value, 0) - 1
            labels = pd.Categorical(levels, levels.dropna().unique(), ordered="ordered" in classes)
            return labels.take(codes, allow_fill=True)
        if "integer64" in classes:
            whole = np.ma.getdata(thing.value).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        if "Date" in classes:
            return pd.to_datetime(_numbers(thing) * 86400, unit="s", errors="coerce").to_numpy()
        if "POSIXct" in classes:
            return self._times(name, thing)
        if "difftime" in classes:
            return self._durations(name, thing)
        if kind is RObjectType.LGL:
            return pd.arrays.BooleanArray(np.ma.getdata(thing.value), np.ma.getmaskarray(thing.value))
        return _numbers(thing) if np.ma.is_masked(thing.value) else np.ma.getdata(thing.value)

    def _times(self, name: str, thing: RObject) -> Any:
        """With no zone in the file, R showed them on the clock of whoever saved it, which is not known here."""
        times = pd.to_datetime(_numbers(thing), unit="s", errors="coerce")
        if zone := next(iter(_texts(thing, "tzone")), "") or self._zone:
            try:
                return times.tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
            except (KeyError, ValueError):
                raise DataError(f'Unknown time zone "{zone}". Write it as in "Australia/Hobart".') from None
        clocks = (times - times.normalize()).dropna().unique()
        shifted = (clocks + pd.Timedelta(hours=1)) % pd.Timedelta(days=1)  # Summer time in London is 23:00 UTC.
        at_midnight = (
            len(clocks) and not (clocks.seconds % 900).any() and shifted.max() - shifted.min() <= pd.Timedelta(hours=1)
        )
        remedy = 'To say whose clock they are on, give time_zone=, such as "Australia/Hobart".'
        if not at_midnight:
            text = f'"{name}" has times of day but no time zone. They are read as UTC, so a date may be a day out.'
            self._remarks += [Remark(name, f"{text} {remedy}")] * bool(len(clocks))
            return times.to_numpy()
        if (clocks >= _DATE_LINE).any():
            text = (
                f'"{name}" has no time zone. Its times are those of midnight east of Greenwich, and are read as such.'
            )
            self._remarks.append(Remark(name, f"{text} {remedy}"))
        return (times - _DATE_LINE + pd.Timedelta(days=1)).normalize().to_numpy()

    def _durations(self, name: str, thing: RObject) -> Any:
        """In the unit that the column's name gives, if it gives one, and otherwise in days or weeks."""
        (stored,) = _texts(thing, "units")
        unit = time_unit_of(name) or (stored if stored in DAYS_IN else "days")
        if stored != unit or unit != (time_unit_of(name) or "days"):
            self._remarks.append(Remark(name, f'R stored "{name}" in {stored}, and it is read in {unit}.'))
        return _numbers(thing) * _DAYS_IN[stored] / _DAYS_IN[unit]
