"""A shedding fit's W for the rows of another table, with errors that those rows share."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, UnknownLevelError, quoted, warn
from tagglm.core.data.table import Table
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults, check_alpha
from tagglm.core.parameters.jet import Jet, as_jet, expit
from tagglm.core.parameters.quantities import Quantity
from tagglm.core.parameters.values import Values
from tagglm.corrections.lookup import CorrectionRows, SheddingCorrection, normal_draw, one_of
from tagglm.inference.estimation.intervals import boundary_limits
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.resampling.refits import Precision, refit
from tagglm.inference.resampling.simulation import draw_counts
from tagglm.inference.shedding.hooks import HasRetentionCurve
from tagglm.inference.shedding.taggers import warn_if_pooled

_SINGLE = "tagglm single"
# A refit that puts retention at zero gives a W above this.
_ENDLESS = 1e6


class _CorrectionLookup(NamedTuple):
    """The prediction of W, the columns that it depends on, and the errors of groups that the fit never saw."""

    prediction: Prediction
    columns: list[Any]
    of_new_groups: list[Array]
    is_random: bool


def seeded_weights(fit: BaseResults, fish: CorrectionRows) -> SheddingCorrection:
    """Look up each row's W and its uncertainty in a shedding fit, for `TagResults.seeded_weights`."""
    prediction, columns, of_new_groups, random = _look_up(fit, fish)
    if not fit.converged:
        raise DataError("The shedding fit did not converge, so its W cannot be used. Simplify it.")
    warn_if_pooled(fit)
    values = prediction.predicted
    fish.refuse_unknown(np.isnan(values), columns)
    fish.require_finite(values, columns)
    cov_root = np.column_stack([prediction.cov_root(), *_at_boundaries(fit, prediction), *of_new_groups])
    refittable = fit.cov_type == "nonrobust" and fit.scale == 1 and not random and not (fit.model.fish % 1).any()
    draw = partial(_refitted, fit, prediction) if refittable else partial(normal_draw, values, cov_root)
    return SheddingCorrection(values, cov_root, draw)


def weights_from_draws(fit: BaseResults, points: Array, fish: CorrectionRows) -> SheddingCorrection:
    """Look up each row's W in draws from a posterior. W is their median, since it may have no mean."""
    prediction, columns, of_new_groups, _ = _look_up(fit, fish)
    draws = prediction.at_each(points)
    values = np.median(draws, axis=0)
    fish.refuse_unknown(np.isnan(values), columns)
    fish.require_finite(values, columns)
    for cov_root in of_new_groups:
        of_group = normal_draw(values, cov_root, np.random.default_rng(0), len(draws))
        draws = 1 + (draws - 1) * (of_group - 1) / (values - 1)
    logs = np.log(np.minimum(draws, _ENDLESS))
    _, sizes, directions = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)
    kept = sizes > 1e-3 * sizes[0]
    cov_root = values[:, None] * directions[kept].T * sizes[kept] / np.sqrt(len(draws))
    return SheddingCorrection(values, cov_root, partial(one_of, draws), draws)


def _look_up(fit: BaseResults, fish: CorrectionRows) -> _CorrectionLookup:
    model = fit.model
    if not isinstance(model, HasRetentionCurve):
        raise DataError(f"shedding= must model the loss of tags, and {type(model).__name__} does not.")
    quantity = _weight_of_each(model)
    rows = fish.with_clocks(model.clocks if model.shedding.parameters else {}, model.time_unit)
    random = model.designs.random.columns if model.designs.random_behind(quantity.parameters) else ()
    used = [name for design in model.designs.behind(quantity.parameters) for name in model.designs[design].columns]
    columns = [name for name in model.covariates if name in (*used, *random) and name not in model.clocks.values()]
    if absent := [name for name in columns if name not in rows]:
        raise DataError(
            f"Shedding depends on {quoted(absent)}, which this table lacks.\n"
            "Add it. The result of find_groups does so with its assign()."
        )
    fish.refuse_unknown(Table(rows).missing_any(columns), columns)
    if model.designs.varies(quantity.parameters) and (fish.tags == 1).any():
        warn(
            f"Tags A and B differ in the shedding fit, and the single tags of {fish.table.rows(fish.tags == 1)} are "
            "taken as A. To treat the two alike, leave tag out of its formulas.",
            DataWarning,
        )
    predict = partial(Prediction, fit, rows, "weight", extra={_SINGLE: (fish.tags == 1).astype(float)})
    try:
        prediction = predict(quantity=quantity)
    except UnknownLevelError as error:
        fish.refuse_unknown(error.rows[: len(rows)], columns)
        raise
    parts = []
    if random and model.designs.grouping and (new := model.designs.grouping.encode(Table(rows)) < 0).any():
        warn(
            f"The shedding fit has no double-tagged returns for {fish.describe(new, columns)}. Each gets the W of a "
            "new group, and the spread between groups adds to its variance.",
            DataWarning,
        )
        values = prediction.predicted
        lost, squared = 1 - 1 / values, 1 - 1 / predict(quantity=_squared(quantity)).predicted
        groups = pd.get_dummies(np.where(new, Table(rows).groups(random), np.nan)).to_numpy()
        parts.append((values**2 * np.sqrt(np.maximum(squared - lost**2, 0)))[:, None] * groups)
    return _CorrectionLookup(prediction, columns, parts, bool(random))


def _weight_of_each(model: BaseModel) -> Quantity:
    def log_odds_lost(values: Values, inputs: Mapping[str, Array]) -> Any:
        single = model.shedding.log_odds_of_each(values, inputs)[0]
        return np.where(inputs[_SINGLE] > 0, single, model.shedding.log_odds_lost_both(values, inputs))

    return model.quantities()["weight"]._replace(function=log_odds_lost)


def _squared(quantity: Quantity) -> Quantity:
    """Turn a quantity that is the log-odds of a probability into the log-odds of that probability's square."""

    def log_odds(values: Values, inputs: Mapping[str, Array]) -> Jet:
        plain = as_jet(quantity.function(values, inputs))
        return plain + np.log(expit(plain)) - np.log1p(expit(plain))

    return quantity._replace(function=log_odds)


def _at_boundaries(fit: BaseResults, prediction: Prediction) -> Sequence[Array]:
    """Give W an error for each parameter at a boundary, taking the way to its 95% limit as 1.96 standard errors."""
    limits = boundary_limits(fit, 0.05) if fit.at_boundary else []
    points = [fit.optimum.likelihood.random.extend(theta) for theta in limits if theta is not None]
    return [(prediction.at(point) - prediction.predicted) / check_alpha(0.05) for point in points]


def _refitted(fit: BaseResults, prediction: Prediction, rng: np.random.Generator) -> Array:
    """W from a refit to as many returns in each row, with their tags drawn again. NaN if the refit fails."""
    likelihood = fit.optimum.likelihood.with_counts(draw_counts(fit, rng))
    best = refit(likelihood, Precision.COEFFICIENTS, fit.optimum)
    weights = prediction.at(likelihood.random.extend(best.theta))
    return np.where(weights > _ENDLESS, np.inf, weights) if best.converged else weights * np.nan
