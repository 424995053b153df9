"""Telling whether a file is the tag data of another program."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from tagglm.tables.exchange.mark import read_mark
from tagglm.tables.exchange.multifan_cl import read_multifan_cl
from tagglm.tables.exchange.stock_synthesis import DO_TAGS, read_stock_synthesis

_SEARCHED_BYTES = 20_000_000
_IS_COMMENTED = re.compile(r"#[^\n]{0,40}" + DO_TAGS.pattern + r"|\A\W*V3\.30", re.IGNORECASE)


def reader_of(path: Path) -> tuple[Callable[..., pd.DataFrame], dict[str, Any]] | None:
    """Give the function that reads such a file, and the options with which it keeps every fleet."""
    suffix = path.suffix.lower()
    if suffix == ".inp":
        return read_mark, {}
    if suffix == ".tag":
        return read_multifan_cl, {"by_fleet": True}
    if suffix == ".dat" and path.is_file():  # Many plain tables are so named too.
        with path.open("rb") as file:
            suffix = ".ss" if _IS_COMMENTED.search(file.read(_SEARCHED_BYTES).decode("latin-1")) else suffix
    return (read_stock_synthesis, {"by_fleet": True}) if suffix in (".ss", ".ss_new") else None
