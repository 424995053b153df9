"""Telling a file's format, and reading Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.tables.files.limits import CELL_BYTES, require_small

_STARTS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1": "parquet"}
R_SUFFIXES = (".rds", ".rda", ".rdata")


def kind_of(path: Path) -> str:
    """Tell a file's format: "workbook", "parquet", "R" or "text". Its first bytes decide, as many are misnamed."""
    with path.open("rb") as file:
        return _STARTS.get(file.read(4)) or ("R" if path.suffix.lower() in R_SUFFIXES else "text")


@contextmanager
def reading_as(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one message."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{path} cannot be read as {kind} ({error}). Save the sheet as CSV (UTF-8).") from None


def parquet_frame(path: Path, max_megabytes: float) -> pd.DataFrame:
    with reading_as(path, "Parquet"):
        _require_small_parquet(path, max_megabytes)
        frame = pd.read_parquet(path)
    return frame.reset_index(drop=frame.index.names == [None])


def _require_small_parquet(path: Path, max_megabytes: float) -> None:
    """Refuse a file that unpacks too large. Parquet stores a repeated value once, so few bytes can be many cells."""
    import pyarrow.compute
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    places = range(metadata.num_columns)
    parts = [metadata.row_group(i).column(k) for i in range(metadata.num_row_groups) for k in places]
    widths = {column.path: max(column.length, CELL_BYTES) for column in map(metadata.schema.column, places)}
    size = sum(max(part.num_values * widths[part.path_in_schema], part.total_uncompressed_size) for part in parts)
    require_small(path, size, max_megabytes)
    for name in {part.path_in_schema for part in parts if part.physical_type == "BYTE_ARRAY"}:
        for chunk in pyarrow.parquet.ParquetFile(path, read_dictionary=[name]).read([name]).column(0).chunks:
            while not hasattr(chunk, "dictionary") and hasattr(chunk, "values"):  # The column holds lists.
                chunk = chunk.values
            if hasattr(chunk, "dictionary"):
                lengths = pyarrow.compute.binary_length(chunk.dictionary).to_numpy(zero_copy_only=False)
                excess = np.maximum(lengths - CELL_BYTES, 0)
                size += int(excess[chunk.indices.drop_null().to_numpy()].sum(dtype=np.int64))
        require_small(path, size, max_megabytes)
