"""Formatting numbers, intervals and lists for a report, and picking out the parts of a table of estimates."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from tagglm.inference.estimation.intervals import Interval


def number(value: float) -> str:
    """Format a value to three significant figures, or as a whole number if it is large.

    >>> number(0.00066753), number(1234.5), number(float("inf")), number(float("nan"))
    ('0.000668', '1,234', '∞', 'n/a')
    """
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 100 <= abs(value) < 1e9 or value in (0, 1):
        return f"{value:,.0f}"
    return f"{value:.5g}" if 0.999 <= value < 1 else f"{value:#.3g}".rstrip(".")


def percent(share: float) -> str:
    """Format a share as a percentage.

    >>> percent(0.16667), percent(0.00038), percent(0)
    ('16.7%', '0.038%', '0%')
    """
    if math.isnan(share):
        return "n/a"
    return (
        f"{100 * share:.1f}%" if share >= 0.01 else f"{100 * share:.2g}%" if share >= 1e-6 or not share else "<0.0001%"
    )


def p_value(p: float) -> str:
    """Format a p value, with a third figure near 0.05.

    >>> p_value(0.2239), p_value(0.0496), p_value(3e-13)
    ('0.22', '0.0496', '< 0.001')
    """
    if math.isnan(p):
        return "n/a"
    return "< 0.001" if p < 0.001 else f"{p:.3g}" if 0.045 < p < 0.055 else f"{p:#.2g}"


def p_phrase(p: float) -> str:
    return f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"


def cell(value: object) -> str:
    """Format a covariate's value, which is blank where it does not apply."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.0f}" if value.is_integer() else f"{value:.4g}"
    return "" if value is None else str(value)


def rounding(row: Mapping[str, float], show: Callable[[float], str]) -> Callable[[float], str]:
    """Make `percent` or `number` keep only the digits that an estimate's interval supports.

    The last digit kept is the first of the distance to the nearer limit, or the second if the first is a 1.

    >>> rounding({"estimate": 0.2437, "lower": 0.21, "upper": 0.28}, number)(0.2437)
    '0.24'
    """
    scale, sign = (100, "%") if show is percent else (1, "")
    gaps = [gap for end in ("lower", "upper") if 1e-9 < (gap := scale * abs(row[end] - row["estimate"])) < math.inf]
    if not gaps or show not in (percent, number):
        return show
    digits = -math.floor(math.log10(min(gaps) / 2))
    digits = max(digits, 0) if sign else digits

    def rounded(value: float) -> str:
        if not math.isfinite(value) or value == 0 or digits > 6:
            return show(value)
        if round(scale * value, digits) == 0:  # A small limit is not written as 0, which would mean a boundary.
            return f"{scale * value:.1g}{sign}" if scale * value > 1e-4 else show(value)
        return f"{round(scale * value, digits):,.{max(digits, 0)}f}{sign}"

    return rounded


def interval(row: Mapping[str, float], show: Callable[[float], str] = percent, level: int = 95) -> str:
    show = rounding(row, show) if "estimate" in row else show
    return f"{level}% interval {show(row['lower'])} to {show(row['upper'])}"


def stated(row: Mapping[str, float], show: Callable[[float], str] = percent, words: str = "", level: int = 95) -> str:
    """Format an estimate, any `words` that say what it is, and its interval.

    >>> stated({"estimate": 0.2031, "lower": 0.1, "upper": 0.3}, words="of tags")
    '20% of tags (95% interval 10% to 30%)'
    """
    return f"{rounding(row, show)(row['estimate'])}{words and ' '}{words} ({interval(row, show, level)})"


def joined(items: Sequence[str], word: str = "and") -> str:
    """Join items as a sentence would list them.

    >>> joined(["a", "b", "c"], "or")
    'a, b or c'
    """
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {word} {items[-1]}"


def levels(row: pd.Series, names: Sequence[str]) -> str:
    """Name the group that a row of a table stands for, as in "tagger A, sex F", from the columns `names`."""
    return ", ".join(f"{name} {cell(row[name])}" for name in names if cell(row[name]))


def covariate_columns(columns: Iterable[str]) -> list[str]:
    """Return those columns of a table of estimates that say which group each row is for."""
    return [name for name in columns if name not in ("parameter", *Interval._fields)]


def complement(share: pd.Series | pd.DataFrame) -> dict[str, pd.Series]:
    """Return the estimate and limits of one minus a share, such as the tags shed from those retained."""
    return {"estimate": 1 - share["estimate"], "lower": 1 - share["upper"], "upper": 1 - share["lower"]}


def ranges(rows: pd.DataFrame, phrase: Callable[[pd.Series], str]) -> str:
    """Say how far some rows' estimates range, with a `phrase` for the lowest and for the highest."""
    low, high = rows.loc[rows["estimate"].idxmin()], rows.loc[rows["estimate"].idxmax()]
    return f"ranges from {phrase(low)} to {phrase(high)}"


def share_with_limits(estimate: float, se: float) -> dict[str, float]:
    """Give a share an interval that is symmetric on the logit scale."""
    with np.errstate(all="ignore"):
        lower, upper = special.expit(special.logit(estimate) + 1.96 * np.array([-se, se]) / (estimate * (1 - estimate)))
    return {"estimate": estimate, "lower": lower, "upper": upper}
