"""Showing results: whole at 80 columns in a terminal, and as tables in a notebook."""

import html
import textwrap
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd

WIDTH = 80
_MOST_COLUMNS = 40
F = TypeVar("F", bound=Callable[..., Any])


class ResultTable(pd.DataFrame):
    """A data frame that prints every column. pandas would leave out the middle ones, which hold the estimates."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return ResultTable

    def __repr__(self) -> str:
        options = ("display.max_columns", _MOST_COLUMNS, "display.max_colwidth", WIDTH - 12)
        with pd.option_context(*options, "display.width", (pd.get_option("display.width") or WIDTH) - 3):
            return repr(self._with_blank_labels())

    def _with_blank_labels(self) -> pd.DataFrame:
        """Blank each covariate that a row's parameter does not depend on, so that NaN only means "not estimated"."""
        shown, names = pd.DataFrame(self).copy(), list(self.columns)
        if "parameter" in names and "estimate" in names and self.columns.is_unique:
            for name in names[names.index("parameter") + 1 : names.index("estimate")]:
                if shown[name].isna().any():
                    shown[name] = shown[name].astype(object).where(shown[name].notna(), "")
        return shown


def prints_whole(function: F) -> F:
    """Make a function return any data frame as a `ResultTable`."""

    @wraps(function)
    def wrapped(*arguments: Any, **keywords: Any) -> Any:
        result = function(*arguments, **keywords)
        return ResultTable(result) if isinstance(result, pd.DataFrame) else result

    return cast(F, wrapped)


class Displayed:
    """A result that is shown as some sentences and tables."""

    def _shown(self) -> Iterable[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = self._shown()
        return "\n".join(textwrap.fill(part, WIDTH) if isinstance(part, str) else _as_text(part) for part in parts)

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part.to_html(**_options(part))
            for part in self._shown()
        )


def _options(table: pd.DataFrame) -> dict[str, Any]:
    is_numbered = isinstance(table.index, pd.RangeIndex)
    return {"index": not is_numbered, "max_rows": pd.get_option("display.max_rows"), "float_format": _number}


def _number(value: float) -> str:
    return (
        f"{value:.3f}"
        if 100 <= abs(value) < 1e9 and value % 1
        else f"{value:.0f}"
        if 1e3 <= abs(value) < 1e9
        else f"{value:.4g}"
    )


def _as_text(table: pd.DataFrame) -> str:
    text = table.to_string(**_options(table), max_colwidth=WIDTH - 12)
    if max(map(len, text.splitlines())) <= WIDTH:
        return text
    return table.to_string(**_options(table) | {"index": True}, max_colwidth=WIDTH - 12, line_width=WIDTH - 3)
