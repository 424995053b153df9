"""The text of a spreadsheet's cell, and the marks that stand where a cell has lost its value."""

import re

import pandas as pd

#: What stands in a workbook's cell whose formula was saved with no value.
UNCALCULATED = "#UNCALCULATED!"
#: A spreadsheet's error, in any language. It says that the value is lost, and not that there was none.
ERROR_CELL = "(?:#[A-Z\u00a1\u00bf][^ #]{2,14}[!?]|#{3,}|ERR: ?[0-9]{3})"


def cell_text(cell: object) -> str:
    """Return a cell's text as it was written, so that a code which became a float has no decimal point."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def cell_texts(column: pd.Series) -> pd.Series:
    """Return the text of each cell of a column, and leave its missing values missing."""
    return column.astype(object).map(cell_text, na_action="ignore")


def is_error(text: str) -> bool:
    return text.startswith(("#", "E")) and re.fullmatch(ERROR_CELL, text) is not None
