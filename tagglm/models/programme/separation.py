"""Whether a programme's returns can tell natural mortality, reporting and deaths from tagging apart.

A tag that does not come back may have died with its fish or gone unreported, and returns show mainly the product. This
is judged before the fit, from the information at the starting values, so it does not depend on where the fit ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.penalty import Penalty
from tagglm.core.model.known import mean_predictor, penalty_on

if TYPE_CHECKING:
    from tagglm.core.model.base import BaseModel

#: Where the returns say less of M than this vague range does, the range stands in for it: a median, and a log sd.
TYPICAL_M, VAGUE_SD = 0.3, 1.0
# Standard errors on the log scale, beyond which M is poorly estimated, and the level of capture is confounded.
_POOR_M, _POOR_CAPTURE = 0.4, 0.25
_SUPPLY = {
    "natural": ("natural mortality", '"natural": {"estimate": 0.2, "se": 0.04}'),
    "survives_tagging": ("the share of fish that survive tagging", '"survives_tagging": {"estimate": 0.9, "se": 0.05}'),
    "high_reporting": ("the reporting of high rewards", '"high_reporting": {"estimate": 0.95, "se": 0.03}'),
    "reporting": ("the reporting rate", '"reporting": {"estimate": 0.5, "se": 0.05}'),
}


class Separation(NamedTuple):
    """The parameters that are `free` to trade off against capture, and the standard error of log M.

    If they are `confounded`, that has a column: the change in theta that makes capture e times as high at least cost.
    """

    free: Sequence[str]
    natural_se: float
    confounded: Array

    @property
    def lacks_natural(self) -> bool:
        return self.natural_se > VAGUE_SD

    @property
    def is_doubtful(self) -> bool:
        return self.natural_se > _POOR_M or self.confounded.size > 0

    def advice(self) -> str:
        """Say what the returns cannot settle, and what to supply."""
        names = [f"{_SUPPLY[name][0]} ({name})" for name in self.free]
        example = f"as in known={{{_SUPPLY[self.free[0]][1]}}}"
        if len(names) > 1:
            how_many = "one of them" if len(names) == 2 else "all but one of them"
            return (
                f"The returns cannot separate {', '.join(names[:-1])} and {names[-1]}, and F depends on how they are "
                f"divided. Supply {how_many}, {example}."
            )
        return (
            f"The returns say little of {names[0]}, which takes releases in several years and many returns. Supply it, "
            f"{example}. The exploitation rate of the first year, in mortality(), hardly depends on it."
        )


def separation_of(model: BaseModel, likelihood: Likelihood) -> Separation:
    """Judge a model from its likelihood, which has the penalty of any outside estimates."""
    given = {estimate.parameter for estimate in model.outside_estimates}
    candidates = [name for name in _SUPPLY if name != "reporting" or "reporting" not in model.designs.scopes]
    free = [name for name in candidates if name not in given and name in model.designs and model.designs[name].names]
    start, predictors = likelihood.starts[0], likelihood.predictors
    if "natural" not in free and len(free) < 2:
        return Separation(free, 0.0, likelihood.confounded)
    information = np.nan_to_num(likelihood.expected(start)) + 1e-4 * np.eye(len(start))

    def ridge(name: str) -> tuple[float, Array]:
        """Give the standard error of a parameter's mean level, and how theta moves with that level."""
        slot, row = predictors.of(name)[0], np.zeros(len(start))
        rates = np.abs(slot.link.backward(predictors.linear(slot, start)))[predictors.inverse]
        row[slot.block] = mean_predictor(predictors, name, model.design_fish * rates)[0] / likelihood.units[name]
        direction = np.linalg.solve(information, row)
        return float(np.sqrt(abs(row @ direction))), direction / max(row @ direction, 1e-300)

    confounded = likelihood.confounded
    if len(free) > 1 and "capture" in model.designs and (capture := ridge("capture"))[0] > _POOR_CAPTURE:
        confounded = capture[1][:, None]
    return Separation(free, ridge("natural")[0] if "natural" in free else 0.0, confounded)


def vague_natural(model: BaseModel, likelihood: Likelihood) -> Penalty:
    """Make the penalty that keeps M within reason where the returns cannot estimate it."""
    link, rank = model.links["natural"], likelihood.coordinates.rank
    eta, sd = float(link.forward(TYPICAL_M)), VAGUE_SD * likelihood.units["natural"]
    return penalty_on(likelihood.predictors, rank, "natural", model.design_fish, eta, sd, is_vague=True)
