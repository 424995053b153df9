"""The part of a report that compares taggers."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas, right_side
from tagglm.inference.comparison.terms import fit_with_formulas
from tagglm.inference.estimation.prediction import Prediction
from tagglm.results.fit import TagResults
from tagglm.tables.names import tagger_column

_FEWEST_TAGGERS = 3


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
