"""The table of parameters on their natural scale."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.cells import combine, is_within
from tagglm.core.data.errors import listed
from tagglm.core.data.table import Table, as_frame, column_list
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.intervals import Interval, uses_profile
from tagglm.inference.estimation.prediction import Prediction

# A sparse parameter with more rows than this would take minutes to profile.
_MOST_PROFILED = 12


class Grid(NamedTuple):
    """A row for each combination of factor levels that has fish, with numeric covariates at their mean.

    `groups` gives each fitted row's place in `rows`, or -1; `labels` are the columns that vary between them;
    and `fish` counts the fish of each.
    """

    rows: pd.DataFrame
    groups: np.ndarray
    labels: list[Any]
    fish: np.ndarray
    #: For each column of which a level has several values, as with I(length > 50), what to call each row's values.
    spans: Mapping[Any, list[str]] = {}

    def shown(self) -> pd.DataFrame:
        """Give the rows as a table shows them, so that one value does not seem to stand for itself alone."""
        return self.rows.assign(**self.spans)


def reference_grid(model: BaseModel, parameters: Collection[str], by: Any = None) -> Grid:
    """Make a row for each combination of some parameters' factors, split further by the column or columns `by`."""
    names = model.designs.behind(parameters)
    designs = [model.designs[name] for name in names]
    factors = [factor for design in designs for factor in design.factors.values()]
    table, size = Table(model.design_frame), len(model.design_frame)
    by = column_list(by)
    for name in (name for name in by if name in model.filled_in):
        Table(model.frame).require_present(name, "Give those rows a label of their own, or group by another column.")
    columns = [
        name for design in designs for name in design.columns if name != model.designs.variant or not model.variant
    ]
    columns = list(dict.fromkeys([*columns, *by]))
    in_factors = {name for factor in factors if factor.levels is not None for name in factor.columns}
    labels = [name for name in columns if name in in_factors or name in by or not table.is_numeric(name)]
    keys = [table.groups([name]) for name in labels if name in by or not table.is_numeric(name)]
    for name, design in zip(names, designs, strict=True):
        encoded = model.designs.encode(name)
        keys += [part for code in design.categorical for part in encoded[code].reshape(-1, size)]
    fish = model.design_fish * model.designs.scopes.get(names[0], True) if len(names) == 1 else model.design_fish
    occupied = np.flatnonzero(fish > 0)
    group = combine([key[occupied] for key in keys], len(occupied))

    # A factor such as I(length > 50) spans many values of its column. The middle one stands for the level.
    order = np.lexsort([*(table.levels(name)[0][occupied] for name in labels), group])
    sizes = np.bincount(group)
    rows = model.design_frame[columns].iloc[occupied[order[np.cumsum(sizes) - (sizes + 1) // 2]]].reset_index(drop=True)
    for name in columns:
        if name not in labels:
            rows[name] = np.average(table.parsed(name), weights=fish)
    groups = np.full(size, -1)
    groups[occupied] = group
    measured = {name for factor in factors if factor.levels is None for name in factor.columns}
    spans = {
        name: [_span(values) for _, values in table.column(name).iloc[occupied].groupby(group)]
        for name in labels
        if name not in measured and not is_within(group, table.levels(name)[0][occupied])
    }
    return Grid(rows, groups, labels, np.bincount(group, model.counted_fish()[occupied]), spans)


def _span(values: pd.Series) -> str:
    """Name the values that some rows have: a few of them, or else their range."""
    distinct = [f"{x:g}" if isinstance(x, float) else str(x) for x in np.sort(values.unique())]
    return listed(distinct) if len(distinct) <= 4 else f"{distinct[0]} to {distinct[-1]}"


def beside(covariates: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Join covariates and results row by row. A covariate that has a result's name gains an underscore."""
    covariates = covariates.rename(columns=lambda name: f"{name}_" if name in results else name)
    return pd.concat([covariates.reset_index(drop=True), results.reset_index(drop=True)], axis=1)


def estimates(fit: BaseResults, data: Any, alpha: float, method: str) -> pd.DataFrame:
    """Tabulate a fit's parameters on their natural scale, for `TagResults.estimates`."""
    uses_profile(method)

    def describe(prediction: Prediction) -> pd.DataFrame:
        is_many = (
            data is None
            and prediction.which in fit.model.sparse_parameters
            and len(prediction.predicted) > _MOST_PROFILED
        )
        return prediction.summary_frame(alpha, "wald" if is_many else method)

    return stacked(each_parameter(fit, data, describe))


def each_parameter(
    fit: BaseResults, data: Any, describe: Callable[[Prediction], pd.DataFrame], warns: bool = True
) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Give, for each parameter, the covariates of its rows of estimates and what `describe` makes of those rows."""
    model = fit.model
    given = None if data is None else as_frame(data)
    shown = [*model.covariates, *([model.designs.variant] if model.designs.varies(list(model.designs)) else [])]
    parts, warns = [], warns and given is not None
    for parameter in model.parameters:
        name = parameter.name
        if model.formulas[name] == parameter.default or parameter.scales:  # The parameters that it scales include it.
            continue
        grid = (
            reference_grid(model, [name])
            if given is None
            else Grid(given.reset_index(drop=True), np.zeros(0), [], np.zeros(0))
        )
        rows = grid.rows
        table = describe(
            Prediction(fit, rows, name, warn_new_groups=warns, warn_unidentified=warns, in_scope=given is None)
        )
        covariates = grid.shown().loc[table.index, [column for column in rows if column in shown]]
        parts.append((covariates, table.assign(parameter=name)))
    return parts


def stacked(parts: Iterable[tuple[pd.DataFrame, pd.DataFrame]], last: Sequence[str] = Interval._fields) -> pd.DataFrame:
    """One table from each parameter's covariates and results, which ends with the columns `last`."""
    tables, numeric_results = [], set()
    for covariates, results in parts:
        # Whole-number codes must not turn into floats where another parameter leaves them blank.
        covariates = covariates.astype({c: object for c in covariates if covariates[c].dtype.kind in "iub"})
        tables.append(beside(covariates, results))
        numeric_results.update(results.select_dtypes("number"))
    table, ends = pd.concat(tables, ignore_index=True), ["parameter", *last]
    middle = sorted((column for column in table if column not in ends), key=lambda column: column in numeric_results)
    return table[["parameter", *middle, *last]]
