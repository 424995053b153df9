"""The part of a report that compares taggers."""

from __future__ import annotations

from typing import Any

import numpy as np

from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas, right_side
from tagglm.inference.comparison.terms import fit_with_formulas
from tagglm.inference.estimation.prediction import Prediction
from tagglm.results.fit import TagResults
from tagglm.tables.names import tagger_column

_FEWEST = 3


class League:
    """The report's model with a random effect for the tagger; or the model itself, if that cannot be fitted well."""

    def __init__(self, fit: TagResults, column: str) -> None:
        model, self.column = fit.model, column
        names = [name for name in _shedding(fit) if column in model.designs[name].columns]

        def without(name: str) -> str:
            design = model.designs[name]
            kept = [t for t in design.terms if not any(column in design.factors[f.code].columns for f in t.factors)]
            return right_side(kept)

        rights = {name: without(name) for name in names}
        mixed = fit
        if model.designs.grouping is None:
            changes: Formulas = {name: f"{right} + (1 | {reference(column)})" for name, right in rights.items()}
            mixed = fit_with_formulas(fit, changes)
        self.shrunken = (
            mixed.model.designs.random.columns == (column,) and mixed.converged and not mixed.optimum.doubt.poor
        )
        self.fit: TagResults = mixed if self.shrunken else fit
        pooled = fit_with_formulas(fit, {**rights, **dict.fromkeys(model.designs.random.sd_names.values(), 0.0)})
        #: The mean W of the returns: as fitted, with the taggers pooled, and had a new tagger tagged the same fish.
        self.weights = {"fitted": _mean_weight(fit)} | ({"pooled": _mean_weight(pooled)} if pooled.converged else {})
        if self.shrunken and column not in _fixed_columns(mixed):
            self.weights["new"] = _mean_weight(mixed, model.frame.drop(columns=column))


def _mean_weight(fit: TagResults, rows: Any = None) -> float:
    returns = fit.model.returns_of_fish_with(fit.model.tags_on_each)
    weights = Prediction(fit, rows, "weight").predicted
    return float(np.average(weights[returns > 0], weights=returns[returns > 0]))


def _shedding(fit: TagResults) -> list[str]:
    return fit.model.designs.behind(fit.model.quantities()["weight"].parameters)


def _fixed_columns(fit: TagResults) -> set[str]:
    return {column for name in _shedding(fit) for column in fit.model.designs[name].columns}


def league_of(fit: TagResults, tagger: str | None) -> League | None:
    """There is one if shedding depends on the tagger, of whom there are three or more."""
    designs = fit.model.designs
    random = designs.random.columns if designs.random_behind(fit.model.quantities()["weight"].parameters) else ()
    column = tagger_column(sorted(_fixed_columns(fit) | set(random)), tagger)
    if column is None or len(random) > 1 or fit.model.frame[column].nunique() < _FEWEST:
        return None
    return League(fit, column)
