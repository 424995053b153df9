"""Outside estimates of parameters, as a normal penalty that is added to a log-likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array


class Penalty(NamedTuple):
    """The penalty |rows @ theta - targets|² / 2. Each row is in units of its own standard error.

    A row that `is_vague` is no estimate. It only keeps a parameter that the data cannot estimate within reason, and
    whatever depends on it is reported as unidentified.
    """

    rows: Array
    targets: Array
    is_vague: Array

    @classmethod
    def none(cls, rank: int) -> Penalty:
        return cls(np.zeros((0, rank)), np.zeros(0), np.zeros(0, dtype=bool))

    def joined(self, other: Penalty) -> Penalty:
        return Penalty(*(np.concatenate(both) for both in zip(self, other, strict=True)))

    def redrawn(self, rng: np.random.Generator) -> Penalty:
        """Draw the outside estimates again from their uncertainty."""
        return self._replace(targets=self.targets + rng.standard_normal(len(self.targets)))

    def cost(self, theta: Array) -> float:
        """Compute what the penalty takes from the log-likelihood."""
        return float(np.sum((self.rows @ theta[: self.rows.shape[1]] - self.targets) ** 2) / 2)

    def applied(
        self, theta: Array, value: float, gradient: Array, informations: list[Array]
    ) -> tuple[float, Array, list[Array]]:
        """Add the penalty to a log-likelihood and its derivatives. Theta may be followed by random effects."""
        rows = np.pad(self.rows, [(0, 0), (0, len(theta) - self.rows.shape[1])])
        gradient = gradient - (rows @ theta - self.targets) @ rows
        return value - self.cost(theta), gradient, [information + rows.T @ rows for information in informations]
