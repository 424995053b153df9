"""Small files that would unpack to gigabytes are read or refused within a cap of 2 GB."""

import gzip
import os
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.tables.files.test_r_files import FROM_R

READ = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
import tagglm as tg
try:
    print(tg.read_table(sys.argv[1]).shape)
except tg.DataError as error:
    print(error)
"""


def commas(path, end=""):
    path.write_text("tags,days\n" + "2,100\n1,200\n" * 25_000 + "2,300" + "," * 16_000 + end + "\n")


def wide_header(path):
    path.write_text("tags,days" + "," * 16_000 + "\n" + "2,100\n" * 50_000)


def parquet_rows(path):
    block = pa.table({"tags": np.ones(10_000_000, dtype=np.int8)})
    with pq.ParquetWriter(path, block.schema) as writer:
        for _ in range(30):
            writer.write_table(block)


def parquet_text(path):
    notes = pa.DictionaryArray.from_arrays(np.zeros(100_000, dtype=np.int32), ["x" * 50_000])
    pq.write_table(pa.table({"note": notes}), path, store_schema=False)


def rds_zeros(path):
    header = b"X\n" + struct.pack(">5i", 2, 0x40200, 0x20300, 14, 400_000_000)
    path.write_bytes(gzip.compress(header) + gzip.compress(bytes(32_000_000)) * 100)


def ods_repeats(path):
    cell = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="1000"/>'
    sheet = (
        f'<table:table table:name="a"><table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f"{sheet}</table:table>")


def copy_of(source):
    return lambda path: path.write_bytes(source.read_bytes())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(
    ("name", "write", "outcome"),
    [
        ("commas.csv", commas, "(50001, 2)"),
        ("far.csv", lambda path: commas(path, "x"), "Clear the stray cells"),
        ("header.csv", wide_header, "(50000, 2)"),
        ("stray.xlsx", copy_of(Path(__file__).parents[2] / "cases/stray-cell/stray-XFD5000.xlsx"), "column XFD"),
        ("repeats.ods", ods_repeats, "the limit is 250 MB"),
        ("rows.parquet", parquet_rows, "the limit is 250 MB"),
        ("text.parquet", parquet_text, "the limit is 250 MB"),
        ("zeros.rds", rds_zeros, "more than the limit of 250 MB"),
        ("sequence.rds", copy_of(FROM_R / "a-billion-rows.rds"), "the limit is 250 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value else "",
)
def test_a_small_file_cannot_exhaust_the_memory(tmp_path, name, write, outcome):
    write(tmp_path / name)
    assert (tmp_path / name).stat().st_size < 6e6
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", READ, tmp_path / name], capture_output=True, text=True, env=environment)
    assert outcome in run.stdout, run.stderr
