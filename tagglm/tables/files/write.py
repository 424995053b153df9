"""Writing a table that a spreadsheet will open safely."""

from __future__ import annotations

import re
from os import PathLike
from typing import Any

import pandas as pd

from tagglm.core.data.files import write_whole

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a CSV file for a spreadsheet, in UTF-8 and without the index.

    Text that begins with ``=``, ``+``, ``-`` or ``@`` gains a leading apostrophe, so that it is not run as a formula.

    Examples
    --------
    >>> import pandas as pd
    >>> import tagglm as tg
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tg.write_table(pd.DataFrame({"tagger": ["=1+1"], "effect": [-0.5]}), path := pathlib.Path(folder, "t.csv"))
    ...     path.read_text("utf-8-sig").split()
    ['tagger,effect', "'=1+1,-0.5"]
    """
    safe = table.set_axis(range(table.shape[1]), axis=1)
    for place in (place for place in safe if safe[place].dtype.kind == "O"):
        safe[place] = pd.Series([_as_text(cell) for cell in safe[place].tolist()], safe.index, dtype=object)
    header = [_as_text(str(name)) for name in table.columns]
    write_whole(path, safe.to_csv(index=False, header=header, lineterminator="\r\n").encode("utf-8-sig"))
