"""The coordinates in which the likelihood is maximised.

Users see patsy's coefficients, beta. The optimiser sees theta, in which each parameter's design is
orthonormal over the fish and has no aliased column. A step then means the same whatever the units of a
covariate or the reference level, and one threshold can tell a flat direction from a curved one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from tagglm.core.data.arrays import Array
from tagglm.core.predictors.linear import Predictors

_ALIASED = 1e-9


class Coordinates:
    """The map between beta and theta: ``theta = to_theta @ beta`` and ``beta = to_beta @ theta``.

    As in R, a column that earlier columns already span is `aliased`, and its coefficient is held at zero.
    """

    def __init__(self, predictors: Predictors, shares: Array) -> None:
        self.beta_blocks: dict[str, slice] = {}
        self.blocks: dict[str, slice] = {}
        forward, backward, aliased, lengths = [], [], [], []
        columns = rank = 0
        for name in dict.fromkeys(slot.parameter for slot in predictors.slots):
            slots = predictors.of(name)
            root = np.vstack([predictors.root(slot, shares / len(slots)) for slot in slots])
            triangle, kept = _triangulate(root)
            inverse = np.zeros(triangle.T.shape)
            inverse[kept] = np.linalg.inv(triangle[:, kept])
            self.beta_blocks[name] = slice(columns, columns := columns + len(kept))
            self.blocks[name] = slice(rank, rank := rank + len(triangle))
            forward.append(triangle)
            backward.append(inverse)
            aliased.append(~kept)
            lengths.append(np.linalg.norm(root, axis=0))
        self.rank = rank
        self.to_theta = linalg.block_diag(*forward) if forward else np.zeros((0, 0))
        self.to_beta = linalg.block_diag(*backward) if backward else np.zeros((0, 0))
        self.aliased = np.concatenate([np.zeros(0, dtype=bool), *aliased])
        #: A column for each aliased coefficient: a change of beta that moves no fish's predictor.
        self.null = (np.eye(columns) - self.to_beta @ self.to_theta)[:, self.aliased]
        length = np.concatenate([np.zeros(0), *lengths])
        rounding = np.abs(self.null) * length[:, None] <= 1e-7 * length[self.aliased]
        self.null[rounding & ~self.aliased[:, None]] = 0.0

    def outside_span(self, predictors: Predictors) -> Array:
        """Which rows, not yet adopted, have a predictor that depends on an aliased coefficient."""
        outside = np.zeros(predictors.size, dtype=bool)
        for slot in predictors.slots:
            sizes = replace(slot, basis=[np.abs(z) for z in slot.basis], loadings=np.abs(slot.loadings))
            for null in self.null[self.beta_blocks[slot.parameter]].T:
                if null.any():
                    outside |= np.abs(predictors.times(slot, null)) > 1e-7 * predictors.times(sizes, np.abs(null))
        return outside

    def adopt(self, predictors: Predictors) -> None:
        """Rewrite the slots of some rows, so that they multiply theta."""
        for slot in predictors.slots:
            slot.block = self.blocks[slot.parameter]
            slot.loadings = slot.loadings @ self.to_beta[self.beta_blocks[slot.parameter], slot.block]


def _triangulate(root: Array) -> tuple[Array, Array]:
    """R of a QR decomposition that passes over dependent columns, and which columns it kept."""
    lengths = np.linalg.norm(root, axis=0)
    triangle: Any = np.linalg.qr(root, mode="r")
    width = root.shape[1]
    if len(triangle) == width and (np.abs(triangle.diagonal()) > _ALIASED * lengths).all():
        return triangle, np.ones(width, dtype=bool)
    basis = np.zeros((len(triangle), 0))
    kept = np.zeros(width, dtype=bool)
    for j, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # A second pass restores the digits that the first cancelled.
        if (length := np.linalg.norm(rest)) > _ALIASED * lengths[j]:
            basis, kept[j] = np.column_stack([basis, rest / length]), True
    return basis.T @ triangle, kept
