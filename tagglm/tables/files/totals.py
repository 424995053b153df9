"""Finding the rows of a table that are sums of its other rows, and so are not fish."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import rows_phrase
from tagglm.tables.months import unaccented

_TOTAL = re.compile(r"(grand )?(totals?|sum)\b.{0,12}")
_TOTAL_WORD = re.compile(
    r".*(total|totaal|gesamt|summe|somme|\bsuma|\bsoma\b|summa|yhteensa|samtals|razem|\u0438\u0442\u043e\u0433"
    r"|\u8a08|\u8ba1).*"
)
# These may also be the name of a group, so more of the row's numbers must bear them out.
_PERHAPS_TOTAL = re.compile(r"(all|alle|overall|combined|pooled|sum|todos|todas|tous|toutes|tutti|ensemble)\b.*")
#: A longer table lists fish one by one, and only its last row's label is looked at.
MOST_SUMMED = 5000
DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+")
_LEAST_SUM, _SURPRISE, _LEAST_TAG_NUMBER = 10, 200, 1e6


def is_total_label(text: str) -> bool:
    return _TOTAL.fullmatch(text.casefold()) is not None


def left_out(source: str, rows: Array | pd.Index) -> str:
    """Return the warning that some rows of a table are not read, because they are totals."""
    verb, subject = ("is", "it") if len(rows) == 1 else ("are", "each")
    return (
        f"In {source}, {rows_phrase(rows)} {verb} not read, since {subject} is a total of other rows. "
        "If that is wrong, give as_written=True."
    )


def summed_rows(cells: Sequence[Array]) -> Array:
    """Which rows are a total, at the top or the bottom, or a subtotal of the rows just above. `cells` are columns."""
    size = len(cells[0])
    frame = pd.DataFrame(dict(enumerate(cells)), dtype=object)
    numbers = frame.apply(
        lambda column: pd.to_numeric(column.str.replace(r"[ ,](?=\d{3}\b)", "", regex=True), "coerce")
    )
    # Tag numbers and row numbers are not added up.
    steps = numbers.diff().iloc[1:]
    is_amount = (numbers.median() < _LEAST_TAG_NUMBER) & ~((steps == 1).mean() > 0.7)
    is_numeric = ((numbers.notna().sum() > size / 2) & is_amount).to_numpy()
    if size < 3 or not is_numeric.any():
        return np.zeros(size, dtype=bool)
    words = frame.where(numbers.isna(), "").to_numpy()
    says_total, hints = (
        np.array([any(form.fullmatch(unaccented(x)) for x in row if x) for row in words])
        for form in (_TOTAL_WORD, _PERHAPS_TOTAL)
    )
    labelled = says_total | hints
    dated = np.array([any(map(DATE.match, row)) for row in words])
    blank = frame == ""
    unlabelled = blank.loc[:, blank.mean() < 0.5].any(axis=1).to_numpy()
    values, is_total = numbers.loc[:, is_numeric].fillna(0).to_numpy(dtype=float), np.zeros(size, dtype=bool)
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])

    def is_sum(row: int, totals: Array, counts: Array, at_an_end: bool) -> bool:
        """Small numbers often add up by chance, so the less its label says, the more a row's numbers must."""
        equal = np.isclose(totals, values[row], rtol=0, atol=1e-6) & (values[row] > 0)
        matches, surprise = equal.sum(axis=1), np.where(equal, values[row], 1.0).prod(axis=1)
        if says_total[row] or hints[row]:
            least = 1 if says_total[row] else max(min(2, len(values[row])), len(values[row]) / 2)
            return bool(((counts >= 2) & (matches >= least) & ((surprise >= _LEAST_SUM) | (matches >= 2))).any())
        if dated[row]:
            return False
        if unlabelled[row]:
            return bool(((counts >= 2) & (matches >= 2) & (surprise >= _SURPRISE * (1 if at_an_end else size))).any())
        # With no word for it, a total still needs a label, and one that stands out or sums that are beyond chance.
        lengths = [(len(column[row]), {*map(len, np.delete(column, row))}) for column in words.T if column[row]]
        enough = _SURPRISE if any(length not in others for length, others in lengths) else _SURPRISE**2
        return at_an_end and bool(lengths) and bool(((counts >= 3) & (matches >= 2) & (surprise >= enough)).any())

    since = 0
    for row in np.flatnonzero(labelled | unlabelled).tolist():
        starts = np.arange(max(since, row - 200), row) if labelled[row] else np.array([since])
        if is_sum(row, sums[row] - sums[starts], row - starts, False):
            is_total[row], since = True, row + 1
    for row in (size - 1, 0):
        others = ~is_total & (np.arange(size) != row)
        is_total[row] |= is_sum(row, values[others].sum(axis=0, keepdims=True), np.array([others.sum()]), True)
    return is_total
