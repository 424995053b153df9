"""Workbooks, Parquet and R's files, through their libraries."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.errors import DataError
from tagglm.tables.files.grid import cell_text

_STARTS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1": "parquet"}
R_SUFFIXES = (".rds", ".rda", ".rdata")


def kind_of(path: Path) -> str:
    """One of "workbook", "parquet", "R" and "text". The first bytes decide, since exports are often misnamed."""
    with path.open("rb") as file:
        start = file.read(4) if path.is_file() else b""
    return _STARTS.get(start) or ("R" if path.suffix.lower() in R_SUFFIXES else "text")


def unpacked_size(path: Path) -> int:
    """The bytes in a zipped workbook's parts; 0 for any other file."""
    if not zipfile.is_zipfile(path):
        return 0
    with zipfile.ZipFile(path) as archive:
        return sum(part.file_size for part in archive.infolist())


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise DataError(f"{path} cannot be read as {kind} ({error}). Save the sheet as CSV (UTF-8).") from None


def workbook_rows(path: Path) -> dict[str, Callable[[], list[list[str]]]]:
    """For each sheet, a way to get its cells as text."""
    from python_calamine import CalamineWorkbook

    def rows(name: str) -> list[list[str]]:
        with _reading(path, "a workbook"):
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return [[cell_text(cell) for cell in row] for row in cells]

    with _reading(path, "a workbook"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    return {name: lambda name=name: rows(name) for name in book.sheet_names}  # type: ignore[misc]


def parquet_frame(path: Path) -> pd.DataFrame:
    with _reading(path, "Parquet"):
        frame = pd.read_parquet(path)
    return frame.reset_index(drop=frame.index.names == [None])


def _r_numbers(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _r_times(values: Any, attributes: Mapping[str, Any]) -> Any:
    """On the clock of the zone that the file names, or else UTC."""
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return pd.to_datetime(_r_numbers(values), unit="s", utc=True).tz_convert(zone).tz_localize(None).to_numpy()


def r_frames(path: Path) -> dict[str, pd.DataFrame]:
    """The data frames in an .rds or .rda file, by name. The library parses it, and runs none of it."""
    import rdata

    classes: dict[Any, Any] = {"Date": lambda days, _: _r_times(_r_numbers(days) * 86400, {}), "POSIXct": _r_times}
    with _reading(path, "a file of R's"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of each class, such as a tibble's, that it reads as a plainer one.
        parsed = rdata.parser.parse_file(path, extension=path.suffix.lower())
        found = rdata.conversion.convert(
            parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}, default_encoding="utf-8"
        )
    named = found if isinstance(found, dict) else {path.stem: found}
    return {str(name): frame for name, frame in named.items() if isinstance(frame, pd.DataFrame)}
