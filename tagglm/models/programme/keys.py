"""The values by which fish are sorted into classes: the columns in use, with measurements cut into bins."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine
from tagglm.core.data.errors import DataWarning
from tagglm.core.data.table import Table, is_code_name
from tagglm.core.formulas.expressions import expressions_of
from tagglm.core.formulas.factors import Factor
from tagglm.inference.shedding.binned import equal_bins
from tagglm.models.programme.classes import COHORT

if TYPE_CHECKING:
    from tagglm.models.programme.model import ProgrammeModel


def bin_means(values: Array, bins: int, splits: Sequence[Array]) -> Array:
    """Replace each value by the mean of its bin. Bins hold equal numbers of fish, and are cut where a split changes."""
    codes = combine([equal_bins(values, np.ones(len(values)), bins), *splits], len(values))
    return (np.bincount(codes, values) / np.bincount(codes))[codes]


def keys_of(model: ProgrammeModel, frame: pd.DataFrame, used: Collection[Any]) -> pd.DataFrame:
    """Give the columns of each fish that the variables `used` depend on."""
    table = Table(frame)
    keys = {name: frame[name] for name in frame if name in used and name not in model.design_variables}
    if "years_out" in used:
        keys["release_year"] = frame["release_date"].dt.year
    if "age" in used:
        ages = table.whole_numbers("release_age", "Give ages in whole years, or take them from lengths with cuts=.")
        keys[COHORT] = frame["release_date"].dt.year - ages
    exact = {*model.random_columns, "release_year", COHORT}
    exact |= {key for estimate in model.outside_estimates for key in estimate.keys}
    for name in [name for name in keys if name not in exact and table.is_numeric(name)]:
        if model.bins and not is_code_name(name) and frame[name].nunique() > model.bins:
            means = bin_means(table.numbers(name), model.bins, _levels_made_from(model, name, table))
            keys[name] = pd.Series(means, frame.index)
    return pd.DataFrame(keys, frame.index)


def _levels_made_from(model: ProgrammeModel, name: Any, table: Table) -> list[Array]:
    """Give each fish's level of every factor that is made from a numeric column, as I(length > 50) is."""
    codes = [
        term.code
        for term in expressions_of(model.formulas)
        if name in term.operands and not set(term.operands) & set(model.design_variables)
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # They are given when the designs are built.
        factors = [Factor(code, table, model.variables, np.ones(len(table), dtype=bool)) for code in codes]
    return [factor.fitted for factor in factors if factor.levels is not None]
