"""What a report works out from a fit of shedding: the share of tags shed at round times, and how taggers compare."""

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas, right_side
from tagglm.inference.comparison.terms import fit_with_formulas
from tagglm.inference.estimation.estimates import beside, reference_grid
from tagglm.inference.estimation.prediction import Prediction
from tagglm.report.numbers import complement
from tagglm.results.fit import TagResults
from tagglm.tables.names import tagger_column

_FEWEST_TAGGERS = 3


class TagsShed:
    """The share of tags shed by some round times, for each group of fish.

    `times` has the round times of each column of time, and `table` the share shed by each, with other times at 0.
    """

    def __init__(self, fit: TagResults, method: str) -> None:
        model = fit.model
        self.grid = reference_grid(model, model.quantities()[model.retention_quantity].parameters)
        clocks = model.clocks if model.shedding.parameters else {}
        self.times = {name: _round_times(model.input_values[key], model.fish) for key, name in clocks.items()}
        moments = [dict.fromkeys(self.times, 0.0) | {name: t} for name, times in self.times.items() for t in times]
        count = len(moments) or 1
        rows = self.grid.rows.loc[self.grid.rows.index.repeat(count)].reset_index(drop=True)
        for name in self.times:
            rows[name] = [moment[name] for moment in moments] * len(self.grid.rows) if moments else 0.0
        method = "profile" if method == "profile" and len(rows) <= 60 else "delta"
        retention = Prediction(fit, rows, model.retention_quantity, method).summary_frame()
        shed = pd.DataFrame(complement(retention) | {"fish": self.grid.fish.repeat(count)[retention.index]})
        self.table: pd.DataFrame = beside(rows.loc[retention.index], shed)


def _round_times(times: Array, fish: Array) -> list[float]:
    """Return round times within the data, near the median, the upper decile and the longest."""
    order = np.argsort(times)
    order = order[times[order] > 0]
    if not fish[order].any():
        return []
    share = np.cumsum(fish[order]) / fish[order].sum()
    return sorted({_round_down(time) for time in times[order][np.searchsorted(share, [0.5, 0.9, 1 - 1e-9])]})


def _round_down(value: float) -> float:
    """Round down to 1, 2, 3 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(f"{max(step for step in (1, 2, 3, 5) if step * power <= value * (1 + 1e-9)) * power:.6g}")


class TaggerLeague:
    """A comparison of taggers, from the report's model with a random effect for the tagger.

    If that cannot be fitted well, `fit` is the report's model itself and `shrunken` is false.
    """

    def __init__(self, fit: TagResults, column: str) -> None:
        model, self.column = fit.model, column
        names = [name for name in _shedding_parameters(fit) if column in model.designs[name].columns]

        def without_tagger(name: str) -> str:
            design = model.designs[name]
            kept = [t for t in design.terms if not any(column in design.factors[f.code].columns for f in t.factors)]
            return right_side(kept)

        right_sides = {name: without_tagger(name) for name in names}
        mixed = fit
        if model.designs.grouping is None:
            changes: Formulas = {name: f"{side} + (1 | {reference(column)})" for name, side in right_sides.items()}
            mixed = fit_with_formulas(fit, changes)
        by_tagger = mixed.model.designs.random.columns == (column,)
        self.shrunken = by_tagger and mixed.converged and not mixed.optimum.laplace_diagnostics.poor
        self.fit: TagResults = mixed if self.shrunken else fit
        pooled = fit_with_formulas(fit, {**right_sides, **dict.fromkeys(model.designs.random.sd_names.values(), 0.0)})
        #: The mean W of the returns: as fitted, with the taggers pooled, and had a new tagger tagged the same fish.
        self.weights = {"fitted": _mean_weight(fit)} | ({"pooled": _mean_weight(pooled)} if pooled.converged else {})
        if self.shrunken and column not in _fixed_columns(mixed):
            self.weights["new"] = _mean_weight(mixed, model.frame.drop(columns=column))


def _mean_weight(fit: TagResults, rows: pd.DataFrame | None = None) -> float:
    returns = fit.model.returns_of_fish_with(fit.model.tags_on_each)
    weights = Prediction(fit, rows, "weight").predicted
    return float(np.average(weights[returns > 0], weights=returns[returns > 0]))


def _shedding_parameters(fit: TagResults) -> list[str]:
    return fit.model.designs.behind(fit.model.quantities()["weight"].parameters)


def _fixed_columns(fit: TagResults) -> set[str]:
    return {column for name in _shedding_parameters(fit) for column in fit.model.designs[name].columns}


def league_of(fit: TagResults, tagger: str | None) -> TaggerLeague | None:
    """Compare the taggers, if there are three or more and shedding depends on them."""
    designs = fit.model.designs
    random = designs.random.columns if designs.random_behind(fit.model.quantities()["weight"].parameters) else ()
    column = tagger_column(sorted(_fixed_columns(fit) | set(random)), tagger)
    if column is None or len(random) > 1 or fit.model.frame[column].nunique() < _FEWEST_TAGGERS:
        return None
    return TaggerLeague(fit, column)
