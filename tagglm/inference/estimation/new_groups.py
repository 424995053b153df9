"""Predicting for a tagger, or other group of a random effect, that the fit has not seen."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataWarning, quoted, warn
from tagglm.core.data.table import Table
from tagglm.core.model.base import BaseModel
from tagglm.core.parameters.jet import TINY, Jet, as_jet, expit
from tagglm.core.parameters.quantities import Quantity
from tagglm.core.parameters.values import Values

#: The input that marks such rows.
NEW = "tagglm new group"
# Gauss-Hermite nodes along each of one, two, or more effects.
_NODES = (61, 25, 11)
_MOST_AT_ONCE = 50_000


def groups_of(model: BaseModel, table: Table, warn_of_new: bool) -> Array:
    """Number each row's group, with -1 for a new one. A name that the fit does not know may be a typing mistake."""
    grouping = model.designs.grouping
    assert grouping is not None
    if table.frame is model.design_frame:
        return grouping.codes
    groups = grouping.encode(table)
    if (groups < 0).any() and set(grouping.columns) & set(table.frame) and warn_of_new:
        warn(
            f"The fit has no fish for the {quoted(grouping.columns)} of {table.rows(groups < 0)}, so the prediction "
            "there is for a new group. If that is not meant, correct the names.",
            DataWarning,
        )
    return groups


def over_new_groups(model: BaseModel, quantity: Quantity, random: Sequence[str]) -> Quantity:
    """The quantity with its chance averaged over the spread between groups, in the rows marked `NEW`.

    So W is 1 / E[Q (2 - Q)], which is finite though E[W] is not.
    """
    sd_names, scaled = model.designs.random.sd_names, model.designs.scaled
    points, weights = special.roots_hermitenorm(_NODES[min(len(random), len(_NODES)) - 1])
    nodes = np.array(list(product(points, repeat=len(random))))
    shares = np.prod(list(product(weights / weights.sum(), repeat=len(random))), axis=1)
    nodes, shares = nodes[shares > 1e-18], shares[shares > 1e-18]

    def function(values: Values, inputs: Mapping[str, Array]) -> Any:
        rows = len(inputs[NEW])
        chance, rest = Jet(0.0), Jet(0.0)
        for batch in np.array_split(np.arange(len(nodes)), min(-(-len(nodes) * rows // _MOST_AT_ONCE), len(nodes))):
            shifts: dict[str, Any] = {}
            for name, z in zip(random, nodes[batch].T, strict=True):
                for moved in scaled.get(name, [name]):
                    shifts[moved] = values[sd_names[name]] * np.outer(z, inputs[NEW]) + shifts.get(moved, 0.0)
            log_odds = as_jet(quantity.function(values.shifted(shifts, model.links), inputs))
            chance += _weighted_sum(expit(log_odds), shares[batch], rows)
            rest += _weighted_sum(expit(-log_odds), shares[batch], rows)
        return np.log(chance + TINY) - np.log(rest + TINY)

    return quantity._replace(function=function, parameters=[*quantity.parameters, *(sd_names[n] for n in random)])


def _weighted_sum(jet: Jet, shares: Array, rows: int) -> Jet:
    return jet.mapped(lambda entry: shares @ np.broadcast_to(entry, (len(shares), rows)))
