"""Merging identical rows, and sorting them into cells that share every factor level."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError

_SAMPLE = 20_000


class Cells:
    """A run of rows sorted by cell. Sums over cells are then contiguous, which is several times faster."""

    def __init__(self, codes: Array) -> None:
        self.codes = codes
        self.starts = np.flatnonzero(np.append(len(codes) > 0, codes[1:] != codes[:-1]))
        self.present = codes[self.starts]
        #: The cells that are present, as a slice, which is faster. Cells are numbered without gaps.
        self.span = slice(int(codes[0]), int(codes[-1]) + 1) if len(codes) else slice(0)
        self.sizes = np.diff(self.starts, append=len(codes))

    def broadcast(self, per_cell: Array) -> Array:
        """Give each row the value of its cell."""
        return per_cell[self.span].repeat(self.sizes)

    def sum(self, per_row: Array | float) -> Array:
        """Total a value over the rows of each cell that is present."""
        if getattr(per_row, "ndim", 0) == 0:
            return per_row * self.sizes
        return np.add.reduceat(per_row, self.starts)


def combine(codes: Sequence[Array], size: int) -> Array:
    """Number the combinations of several codes that occur, from zero, in sorted order."""
    joint = np.zeros(size, dtype=np.intp)
    for code in codes:
        joint = joint * (code.max(initial=0) + 1) + code if joint.any() else code
        if joint.max(initial=0) <= 4 * size:
            occurs = np.bincount(joint) > 0
            joint = joint if occurs.all() else (np.cumsum(occurs) - 1)[joint]
        else:
            joint = np.unique(joint, return_inverse=True)[1]
    return joint


def is_within(fine: Array, coarse: Array) -> bool:
    """Tell whether rows that share a `fine` code always share a `coarse` one. Codes are zero or more."""
    coarse_of_fine = np.zeros(fine.max(initial=0) + 1, dtype=coarse.dtype)
    coarse_of_fine[fine] = coarse
    return bool((coarse_of_fine[fine] == coarse).all())


def same_groups(a: Array, b: Array) -> bool:
    """Whether two codes divide the rows alike."""
    return is_within(a, b) and is_within(b, a)


def merge(cell: Array, numbers: Sequence[Array]) -> tuple[Array, Array]:
    """Merge identical rows. Return the rows that are kept, sorted by cell, and which of them stands for each row."""
    size = len(cell)
    if _worth_merging(cell, numbers):
        inverse = combine([cell, *(pd.factorize(values)[0] for values in numbers)], size)
        chosen = np.zeros(inverse.max(initial=-1) + 1, dtype=np.intp)
        chosen[inverse] = np.arange(size)
        return chosen, inverse
    chosen = np.argsort(cell.astype(np.min_scalar_type(cell.max())), kind="stable")  # A radix sort, if narrow.
    inverse = np.empty(size, dtype=np.intp)
    inverse[chosen] = np.arange(size)
    return chosen, inverse


def _worth_merging(cell: Array, numbers: Sequence[Array]) -> bool:
    """Tell whether a sample of the rows repeats enough to repay merging, which costs about one evaluation."""
    if len(cell) <= _SAMPLE // 10:
        return True
    glimpse = np.random.default_rng(0).choice(len(cell), 1000, replace=False, shuffle=False)
    if any(len(pd.unique(values[glimpse])) == len(glimpse) for values in numbers) and len(cell) <= 10 * _SAMPLE:
        return False  # With no repeat among so many, that column has hundreds of thousands of values.
    stride = -(-len(cell) // _SAMPLE)
    mixed = cell[::stride].astype(float)
    for i, values in enumerate(numbers):
        mixed = mixed + np.sqrt(i + np.pi) * values[::stride]
    repeats = 1 - len(pd.unique(mixed)) / len(mixed)
    return repeats * stride > 0.2


def first_rows(codes: Array) -> Array:
    """For each code, the first row that has it."""
    if not len(codes) or codes.dtype.kind != "i" or codes.min() < 0 or codes.max() > 4 * len(codes):
        return np.unique(codes, return_index=True)[1]
    first = np.full(codes.max() + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first[first < len(codes)]


def cut_points(cuts: Any, values: Array) -> Array:
    """Check the values that divide some bins, and keep those that lie within the range of the `values`."""
    points = np.asarray(cuts)
    if points.ndim != 1 or points.dtype.kind not in "iuf" or not (np.diff(points) > 0).all():
        raise DataError(f"The values that divide the bins must be rising numbers, not {cuts!r}.")
    is_inside = (points >= values.min()) & (points < values.max())
    # As in R's cut, the lowest of several may be the outer edge of the first bin.
    is_inside[:1] &= len(points) == 1 or points[:1] > values.min()
    if not is_inside.any():
        raise DataError(f"None of {cuts!r} divides the values, which run from {values.min():g} to {values.max():g}.")
    return points[is_inside].astype(float)
