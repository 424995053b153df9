"""Checking that a model can give what was observed, and that a user's own model does what the core assumes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, ImpossibleOutcomeError, quoted
from tagglm.core.data.table import Table

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel

_LARGEST_OFFSET = 50.0
_PROBED_ROWS = 6


def refuse_huge_offsets(model: BaseModel) -> None:
    """Raise if an offset seems to be on the natural scale."""
    for name in (name for name in model.links if name in model.designs and model.links[name].name != "identity"):
        for factor in (factor for factor in model.designs[name].factors.values() if factor.is_offset):
            if (largest := factor.fitted.max()) > _LARGEST_OFFSET:
                raise DataError(
                    f'"{factor.code}" reaches {largest:,.0f}, and an offset is added on the {model.links[name].name} '
                    f'scale.\nTake its logarithm, as in "offset(np.log({factor.expression.offset()}))".'
                )


def refuse_impossible(model: BaseModel, table: Table) -> None:
    """Raise if the starting values give no probability to the outcome of some rows."""
    likelihood = model.likelihood
    rows = likelihood.conditional.impossible_rows(likelihood.random.extend(likelihood.centre), model.weighted_counts)
    if rows.any():
        raise ImpossibleOutcomeError(
            f"The model gives no probability to what was observed in {table.rows(rows)}.\n"
            + model.explain_impossible(rows)
        )


@np.errstate(all="ignore")
def check_log_weights(model: BaseModel) -> None:
    """Raise unless a user's own `log_weights` gives a weight for each outcome, and works row by row."""
    if str(type(model).log_weights.__module__).startswith("tagglm."):
        return
    likelihood, name = model.likelihood, f"{type(model).__name__}.log_weights"
    predictors = likelihood.predictors
    rows = np.unique(np.linspace(0, predictors.size - 1, _PROBED_ROWS).astype(np.intp))
    rows = rows.repeat(2) if len(rows) == 1 else rows
    nudges = np.linspace(0, 0.01, len(rows))  # So that a mean of a parameter differs from each row's own value.
    etas = [
        predictors.linear(s, likelihood.centre)[rows] + nudges * likelihood.units[s.parameter] for s in predictors.slots
    ]

    def weights(some: slice) -> Array:
        values = predictors.values([eta[some] for eta in etas], differentiate=False)
        found = likelihood.log_weights(values, {key: x[rows[some]] for key, x in predictors.inputs.items()})
        return np.array([np.broadcast_to(weight.value, len(rows[some])) for weight in found], dtype=float)

    try:
        together = weights(slice(None))
    except (TypeError, AttributeError, ValueError) as error:
        raise DataError(
            f"{name} failed ({error}).\nIts parameters carry their derivatives, so use only arithmetic and NumPy's "
            "exp, log, expm1, log1p, sqrt, logaddexp, where, minimum and maximum, row by row. "
            "Return a list, with a weight for each outcome."
        ) from error
    if len(together) != len(model.outcomes):
        raise DataError(f"{name} gives {len(together)} weights, and needs one for each of {quoted(model.outcomes)}.")
    alone = np.hstack([weights(slice(k, k + 1)) for k in range(len(rows))])
    if not np.allclose(alone - alone.max(axis=0), together - together.max(axis=0), rtol=1e-7, equal_nan=True):
        raise DataError(
            f"{name} must work row by row, but a row's weights depend on the other rows, as they do with a mean or a "
            "maximum.\nRows are merged, sorted and taken in parts. Compute that number once, in prepare()."
        )
